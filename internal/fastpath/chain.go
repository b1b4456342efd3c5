package fastpath

import (
	"net"
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/udp"
)

// These bound the memory under a flood of queries that are not ordinary. More are dropped.
const (
	// A reader empties its socket far faster than the chain answers, so the queue must hold a whole burst.
	maxQueued   = 4096
	maxInFlight = 4096
)

// A chain is a dns.Server that reads from a queue in place of a socket, so that
// a query that is handed over is parsed, verified and refused as any other.
type chain struct {
	local    net.Addr
	queue    chan datagram
	done     chan struct{} // closed when the last reply is out
	inFlight chan struct{}
}

// A sender is the net.Addr of a queued datagram. It knows the way back.
type sender struct {
	net.UDPAddr
	conn *udp.Conn
	peer udp.Peer
}

type datagram struct {
	packet []byte
	from   *sender
}

func startChain(local net.Addr, server *dns.Server, countDrop func()) *chain {
	c := &chain{
		local: local, queue: make(chan datagram, maxQueued),
		done: make(chan struct{}), inFlight: make(chan struct{}, maxInFlight),
	}
	handler := server.Handler
	server.PacketConn = c
	server.Handler = dns.HandlerFunc(func(w dns.ResponseWriter, m *dns.Msg) {
		select {
		case c.inFlight <- struct{}{}:
			defer func() { <-c.inFlight }()
			handler.ServeDNS(udpWriter{w}, m)
		default:
			countDrop()
		}
	})
	go func() {
		defer close(c.done)
		_ = server.ActivateAndServe() // ends with net.ErrClosed
	}()
	return c
}

func (c *chain) halfFull() bool {
	return len(c.queue) >= maxQueued/2 || len(c.inFlight) >= maxInFlight/2
}

// enqueue reports false if the queue is full.
func (c *chain) enqueue(packet []byte, conn *udp.Conn, peer *udp.Peer) bool {
	if len(c.queue) == maxQueued {
		return false
	}
	select {
	case c.queue <- datagram{slices.Clone(packet), &sender{*net.UDPAddrFromAddrPort(peer.Remote), conn, *peer}}:
		return true
	default:
		return false
	}
}

// ReadFrom goes on until the queue is empty, even when stopped.
func (c *chain) ReadFrom(p []byte) (int, net.Addr, error) {
	d, open := <-c.queue
	if !open {
		return 0, nil, net.ErrClosed
	}
	return copy(p, d.packet), d.from, nil
}

func (c *chain) WriteTo(p []byte, to net.Addr) (int, error) {
	back, _ := to.(*sender)
	return len(p), back.conn.Reply(p, back.peer)
}

// stop may be called only when nothing more will be queued.
func (c *chain) stop() { close(c.queue) }

func (c *chain) Close() error                     { return nil }
func (c *chain) LocalAddr() net.Addr              { return c.local }
func (c *chain) SetDeadline(time.Time) error      { return nil }
func (c *chain) SetReadDeadline(time.Time) error  { return nil }
func (c *chain) SetWriteDeadline(time.Time) error { return nil }

// udpWriter gives plugins the *net.UDPAddr by which they know the protocol.
type udpWriter struct{ dns.ResponseWriter }

func (w udpWriter) RemoteAddr() net.Addr {
	from, _ := w.ResponseWriter.RemoteAddr().(*sender)
	return &from.UDPAddr
}
