package fastpath

import (
	"errors"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dialtree/dialtree/internal/clients"
	"github.com/dialtree/dialtree/internal/udp"
)

// Listener is one socket for each core, on an address that another server binds too, with
// SO_REUSEPORT. A BPF program steers all datagrams to our sockets. If it ever has the order of the
// sockets wrong, the other server answers instead. Named clients get a second socket for each core.
type Listener struct {
	address string
	earlier int
	cores   int

	mu      sync.Mutex // guards conns, and the program in the kernel
	conns   []*udp.Conn
	readers sync.WaitGroup

	target atomic.Pointer[target]
	// handing is held for reading while a query is queued, so that no query goes to a chain that
	// has stopped.
	handing sync.RWMutex
}

// MaxDatagram is how much of a request over UDP is read. A signed update can be long.
const MaxDatagram = 4096

type target struct {
	router  *Router
	chain   *Chain
	retired chan struct{} // closed, under mu, once the target no longer decides on the steering
}

// Listen binds address, on which the other server has its earlier sockets already.
// Call Serve at once, since datagrams arrive from now on.
func Listen(address string, earlier int) (*Listener, error) {
	l := &Listener{address: address, earlier: earlier, cores: runtime.GOMAXPROCS(0)}
	var err error
	l.conns, err = l.bindForEachCore()
	if err != nil {
		return nil, err
	}
	return l, nil
}

func (l *Listener) bindForEachCore() (conns []*udp.Conn, err error) {
	for range l.cores {
		conn, err := listenShared(l.address)
		if err != nil {
			closeAll(conns)
			return nil, err
		}
		conns = append(conns, conn)
	}
	return conns, nil
}

// Earlier returns how many sockets of the other server come before ours.
func (l *Listener) Earlier() int { return l.earlier }

// Serve answers by router from now on, and gives all else to the plugin chain. It may be called again, after a reload.
func (l *Listener) Serve(router *Router, chain ChainConfig) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	t := &target{router, StartChain(l.conns[0].LocalAddr(), chain), make(chan struct{})}
	l.handing.Lock()
	old := l.target.Swap(t)
	l.handing.Unlock()
	if old != nil {
		close(old.retired)
		old.chain.Stop()
	} else {
		l.startReaders(l.conns)
	}
	var bindErr error
	if len(router.gates) > 0 && len(l.conns) == l.cores {
		var forNamed []*udp.Conn
		forNamed, bindErr = l.bindForEachCore()
		l.conns = append(l.conns, forNamed...)
		l.startReaders(forNamed)
	}
	for _, gate := range router.gates {
		_, replaced := gate.List()
		go l.followClients(t, gate, replaced)
	}
	return errors.Join(bindErr, l.steerBy(router))
}

// steerBy is called under mu.
func (l *Listener) steerBy(router *Router) error {
	var lists []*clients.List
	if len(l.conns) > l.cores {
		for _, gate := range router.gates {
			list, _ := gate.List()
			lists = append(lists, list)
		}
	}
	return steer(l.conns[0], newSteering(l.earlier, l.cores, lists))
}

// followClients steers anew whenever a gate's clients are replaced, until t is.
func (l *Listener) followClients(t *target, gate *clients.Gate, replaced <-chan struct{}) {
	for {
		select {
		case <-t.retired:
			return
		case <-replaced:
		}
		_, replaced = gate.List()
		l.mu.Lock()
		select {
		case <-t.retired:
		default:
			_ = l.steerBy(t.router) // The old program then stays, and each of our sockets answers everybody.
		}
		l.mu.Unlock()
	}
}

func (l *Listener) startReaders(conns []*udp.Conn) {
	for _, conn := range conns {
		l.readers.Go(func() { l.read(conn) })
	}
}

func (l *Listener) read(conn *udp.Conn) {
	r := new(Responder)
	hasAnswered := false // since the last query that was handed over
	// Serve ends at the deadline that Close sets.
	_ = conn.Serve(MaxDatagram, func(buffer, packet []byte, peer *udp.Peer) (reply []byte) {
		handled := false
		defer func() {
			// A query that panics goes to the chain too, where CoreDNS survives it and reports it.
			_ = recover()
			if !handled {
				l.handOver(packet, conn, peer, hasAnswered)
			}
			hasAnswered = handled
		}()
		reply, handled = r.Respond(l.target.Load().router, buffer, packet, peer.Remote.Addr())
		return reply
	})
}

func (l *Listener) handOver(packet []byte, conn *udp.Conn, peer *udp.Peer, afterAnswer bool) {
	l.handing.RLock()
	defer l.handing.RUnlock()
	t := l.target.Load()
	if afterAnswer {
		t.chain.noteOtherTraffic()
	}
	t.chain.add(packet, conn, peer, t.router.isStranger(peer.Remote.Addr()))
}

const (
	// closeGrace is how long the queries that have arrived may take, as in CoreDNS.
	closeGrace = 5 * time.Second
	// lastArrivals is for datagrams that the kernel has given a socket but not yet queued.
	lastArrivals = 20 * time.Millisecond
)

// Close leaves the address to the other server, and answers what has arrived till then.
func (l *Listener) Close() {
	l.mu.Lock()
	defer l.mu.Unlock()
	defer closeAll(l.conns)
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
		close(t.retired)
		select {
		case <-t.chain.Stop():
		case <-time.After(time.Until(deadline)):
		}
	}
}

func closeAll(conns []*udp.Conn) {
	for _, conn := range conns {
		_ = conn.Close()
	}
}
