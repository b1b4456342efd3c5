package listen

import (
	"net"
	"net/netip"
	"sync"

	"github.com/dialtree/dialtree/internal/clients"
)

// Limit returns a TCP listener that has at most total connections open, and perNetwork of them from
// one /24 or /56. It closes any further one at once, so that the client can try another server.
// It first calls turnedAway, unless that is nil.
func Limit(l net.Listener, total, perNetwork int, turnedAway func()) net.Listener {
	return &limited{
		Listener: l, total: total, perNetwork: perNetwork, turnedAway: turnedAway, networks: make(map[netip.Addr]int),
	}
}

type limited struct {
	net.Listener
	total, perNetwork int
	turnedAway        func()

	mu       sync.Mutex
	open     int
	networks map[netip.Addr]int
}

// Accept implements net.Listener.
func (l *limited) Accept() (net.Conn, error) {
	for {
		conn, err := l.Listener.Accept()
		if err != nil {
			return nil, err
		}
		network := clients.Network(conn.RemoteAddr().(*net.TCPAddr).AddrPort().Addr())
		if l.enter(network) {
			return &countedConn{halfCloser: conn.(halfCloser), leave: sync.OnceFunc(func() { l.leave(network) })}, nil
		}
		if l.turnedAway != nil {
			l.turnedAway()
		}
		_ = conn.Close()
	}
}

func (l *limited) enter(network netip.Addr) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.open >= l.total || l.networks[network] >= l.perNetwork {
		return false
	}
	l.open++
	l.networks[network]++
	return true
}

func (l *limited) leave(network netip.Addr) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.open--
	l.networks[network]--
	if l.networks[network] == 0 {
		delete(l.networks, network)
	}
}

// A countedConn gives up its place when it is closed.
type countedConn struct {
	halfCloser
	leave func()
}

// Close implements net.Conn.
func (c *countedConn) Close() error {
	c.leave()
	return c.halfCloser.Close()
}
