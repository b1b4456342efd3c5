package fastpath

import (
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/udp"
)

// Listener is one socket for each core, on an address that another server binds
// too, with SO_REUSEPORT. A program in the kernel steers all datagrams to ours.
// If its idea of their order is ever wrong, the other server answers instead.
type Listener struct {
	conns   []*udp.Conn
	earlier int
	target  atomic.Pointer[target]
	readers sync.WaitGroup
}

// MaxDatagram is how much of a request over UDP is read. A signed update can be long.
const MaxDatagram = 4096

type target struct {
	router *Router
	chain  *chain
}

// Listen binds address, on which the other server has its earlier sockets already.
// Call Serve at once, since datagrams arrive from now on.
func Listen(address string, earlier int) (*Listener, error) {
	l := &Listener{earlier: earlier}
	for range runtime.GOMAXPROCS(0) {
		conn, err := listenShared(address)
		if err != nil {
			l.closeSockets()
			return nil, err
		}
		l.conns = append(l.conns, conn)
	}
	return l, nil
}

// Earlier returns how many sockets of the other server come before ours.
func (l *Listener) Earlier() int { return l.earlier }

// Serve answers by router from now on, and gives all else to server, which must have no socket and
// not be started. It may be called again, with another server.
func (l *Listener) Serve(router *Router, server *dns.Server) error {
	if old := l.target.Swap(&target{router, startChain(l.conns[0].LocalAddr(), server)}); old != nil {
		old.chain.stop()
	} else {
		for _, conn := range l.conns {
			l.readers.Go(func() { l.read(conn) })
		}
	}
	return steer(l.conns[0], l.earlier, len(l.conns))
}

func (l *Listener) read(conn *udp.Conn) {
	r := new(Responder)
	// Serve ends at the deadline that Close sets.
	_ = conn.Serve(MaxDatagram, func(buffer, packet []byte, peer *udp.Peer) (reply []byte) {
		t := l.target.Load()
		handled := false
		defer func() {
			// A query that panics goes to the chain too, where CoreDNS survives it and reports it.
			_ = recover()
			// Strangers get only half of the queue, so that a flood of them leaves room for named clients.
			if !handled && (!t.chain.halfFull() || !t.router.isStranger(peer.Remote.Addr())) {
				t.chain.enqueue(packet, conn, peer)
			}
		}()
		reply, handled = r.Respond(t.router, buffer, packet, peer.Remote.Addr())
		return reply
	})
}

const (
	// closeGrace is how long the queries that have arrived may take, as in CoreDNS.
	closeGrace = 5 * time.Second
	// lastArrivals is for datagrams that the kernel has given a socket but not yet queued.
	lastArrivals = 20 * time.Millisecond
)

// Close leaves the address to the other server, and answers what has arrived till then.
func (l *Listener) Close() {
	defer l.closeSockets()
	stopSteering(l.conns[0])
	for _, conn := range l.conns {
		stopReceiving(conn)
	}
	deadline := time.Now().Add(closeGrace)
	for _, conn := range l.conns {
		for hasUnread(conn) && time.Now().Before(deadline) {
			time.Sleep(time.Millisecond)
		}
		_ = conn.SetReadDeadline(time.Now().Add(lastArrivals)) // fails only on a closed socket
	}
	l.readers.Wait()
	if t := l.target.Swap(nil); t != nil {
		t.chain.stop()
		select {
		case <-t.chain.done:
		case <-time.After(time.Until(deadline)):
		}
	}
}

func (l *Listener) closeSockets() {
	for _, conn := range l.conns {
		_ = conn.Close()
	}
}
