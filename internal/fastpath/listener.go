package fastpath

import (
	"errors"
	"runtime"
	"sync"
	"sync/atomic"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/udp"
)

// ErrUnsupported is what Listen returns elsewhere than on Linux.
var ErrUnsupported = errors.New("fastpath needs Linux")

// Listener is one socket for each core, on an address that another server binds
// too, with SO_REUSEPORT. A program in the kernel steers all datagrams to ours.
// If its idea of their order is ever wrong, the other server answers instead.
type Listener struct {
	conns   []*udp.Conn
	earlier int
	target  atomic.Pointer[target]
	readers sync.WaitGroup
}

type target struct {
	router *Router
	chain  *chain
}

// Listen binds address, on which the other server has some earlier sockets already.
// Those keep all datagrams until Serve.
func Listen(address string, earlier int) (*Listener, error) {
	l := &Listener{earlier: earlier}
	for range runtime.GOMAXPROCS(0) {
		conn, err := listenShared(address)
		if err == nil {
			l.conns = append(l.conns, conn)
			err = steer(conn, 0, max(earlier, 1))
		}
		if err != nil {
			l.Close()
			return nil, err
		}
	}
	return l, nil
}

// Serve answers by router from now on, and gives all else to handler, with TSIG
// checked against secrets. It may be called again.
func (l *Listener) Serve(router *Router, handler dns.Handler, secrets map[string]string) error {
	if old := l.target.Swap(&target{router, startChain(l.conns[0].LocalAddr(), handler, secrets)}); old != nil {
		old.chain.stop()
		return nil
	}
	for _, conn := range l.conns {
		l.readers.Go(func() { l.read(conn) })
	}
	return steer(l.conns[0], l.earlier, len(l.conns))
}

func (l *Listener) read(conn *udp.Conn) {
	r := new(Responder)
	_ = conn.Serve(maxQuery, func(buffer, packet []byte, peer *udp.Peer) []byte { // ends when closed
		t := l.target.Load()
		reply := r.Respond(t.router, buffer, packet, peer.Remote.Addr().Is6())
		if reply == nil {
			t.chain.enqueue(packet, conn, peer)
		}
		return reply
	})
}

// Close leaves the address to the other server.
func (l *Listener) Close() {
	if len(l.conns) > 0 {
		stopSteering(l.conns[0])
	}
	for _, conn := range l.conns {
		_ = conn.Close()
	}
	l.readers.Wait()
	if t := l.target.Swap(nil); t != nil {
		t.chain.stop()
	}
}
