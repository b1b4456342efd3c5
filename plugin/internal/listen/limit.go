package listen

import (
	"net"
	"sync"

	"github.com/dialtree/dialtree/internal/clients"
)

// Limit returns a TCP listener that has at most total connections open, and perNetwork of them from
// one /24 or /56. It closes any further one at once, so that the client can try another server.
// It first calls turnedAway, unless that is nil.
func Limit(l net.Listener, total, perNetwork int, turnedAway func()) net.Listener {
	return &limitedListener{Listener: l, limit: clients.NewConnectionLimit(total, perNetwork), turnedAway: turnedAway}
}

type limitedListener struct {
	net.Listener
	limit      *clients.ConnectionLimit
	turnedAway func()
}

// Accept implements net.Listener.
func (l *limitedListener) Accept() (net.Conn, error) {
	for {
		conn, err := l.Listener.Accept()
		if err != nil {
			return nil, err
		}
		client := conn.RemoteAddr().(*net.TCPAddr).AddrPort().Addr()
		if l.limit.Acquire(client) {
			release := sync.OnceFunc(func() { l.limit.Release(client) })
			return &countedConn{halfCloser: conn.(halfCloser), release: release}, nil
		}
		if l.turnedAway != nil {
			l.turnedAway()
		}
		_ = conn.Close()
	}
}

// A countedConn gives up its place when it is closed.
type countedConn struct {
	halfCloser
	release func()
}

// Close implements net.Conn.
func (c *countedConn) Close() error {
	c.release()
	return c.halfCloser.Close()
}
