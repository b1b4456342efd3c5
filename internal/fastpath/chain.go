package fastpath

import (
	"crypto/tls"
	"errors"
	"net"
	"os"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/dnswire"
	"github.com/dialtree/dialtree/internal/udp"
)

// A dns.Server starts a goroutine for each datagram as fast as it can read. Under overload it then spends
// the cores on reading and on the goroutines' stacks, and answers almost nothing. A Chain has the server read
// from a backlog, and only once the earlier queries have got a core. That needs no limit on queries that only
// wait for another server, and costs nothing while a core is idle.
const (
	// startsPerRound is how many goroutines are started before all of them must have begun to run.
	startsPerRound = 32
	// dropsPerTurn is how many queries the readers drop before they yield. Go resumes them after 61 other
	// goroutines, so they get about a quarter of the core. The kernel drops the rest, whatever their zone.
	dropsPerTurn = 200
	// dropsPerSharedTurn holds instead while others ask too. The flooded zone then pays for finding their queries.
	dropsPerSharedTurn = 2000
	// dropsUntilAlone is after how many drops in a row nobody else seems to ask.
	dropsUntilAlone = 1 << 16
)

// ChainConfig describes the plugin chains of one address.
type ChainConfig struct {
	// Server parses, verifies and answers the queries. It must have no socket, and not be started.
	Server *dns.Server
	// Zones has the zone of each server block, with the most queries that it may have under way, or 0 for any number.
	Zones map[string]int
	// CountDrop is called for each query that there is no room for.
	CountDrop func()
}

// Chain feeds datagrams to CoreDNS's plugin chains, no faster than the cores can answer them.
type Chain struct {
	backlog    *backlog
	countDrop  func()
	drops      atomic.Uint32
	dropsInRow atomic.Uint64 // since the last query that was no part of a flood
	done       chan struct{} // closed when the last reply is out
}

// A datagram is a query that has been queued. To the dns.Server it is also the address to reply to.
type datagram struct {
	packet []byte
	queue  *queue
	sender
}

// A sender is where a datagram has come from, and the way back.
type sender struct {
	net.Addr
	socket net.PacketConn
	peer   udp.Peer // set if socket is a *udp.Conn
}

// StartChain runs a server for the address local, until Stop.
func StartChain(local net.Addr, config ChainConfig) *Chain {
	c := &Chain{backlog: newBacklog(config.Zones), countDrop: config.CountDrop, done: make(chan struct{})}
	server, handler := config.Server, config.Server.Handler
	conn := &backlogConn{backlog: c.backlog, local: local}
	server.PacketConn = conn
	accept := server.MsgAcceptFunc
	if accept == nil {
		accept = dns.DefaultMsgAcceptFunc
	}
	// This is the first call in the goroutine of every datagram that has a whole header.
	server.MsgAcceptFunc = func(header dns.Header) dns.MsgAcceptAction {
		conn.notRunning.Done()
		return accept(header)
	}
	server.Handler = dns.HandlerFunc(func(w dns.ResponseWriter, m *dns.Msg) {
		d, _ := w.RemoteAddr().(*datagram)
		c.backlog.begin(d.queue)
		defer c.backlog.end(d.queue)
		handler.ServeDNS(udpWriter{w, d.Addr}, m)
	})
	go func() {
		defer close(c.done)
		_ = server.ActivateAndServe() // ends with net.ErrClosed
	}()
	return c
}

// Read queues the datagrams of a socket until that is closed or its read deadline passes.
// It returns an error only if it cannot begin.
func (c *Chain) Read(socket net.PacketConn) error {
	plain, ok := socket.(*net.UDPConn)
	if !ok {
		c.readSingly(socket)
		return nil
	}
	conn, err := udp.Wrap(plain)
	if err != nil {
		return err
	}
	_ = conn.Serve(MaxDatagram, func(_, packet []byte, peer *udp.Peer) []byte {
		c.add(packet, conn, peer, false)
		return nil
	})
	return nil
}

// readSingly is for a socket that a plugin has wrapped, as proxyproto does.
func (c *Chain) readSingly(socket net.PacketConn) {
	buffer := make([]byte, MaxDatagram)
	for {
		n, from, err := socket.ReadFrom(buffer)
		if errors.Is(err, net.ErrClosed) || errors.Is(err, os.ErrDeadlineExceeded) {
			return
		}
		if err == nil {
			c.pace(c.backlog.add(buffer[:n], false, func() sender { return sender{Addr: from, socket: socket} }))
		}
	}
}

func (c *Chain) add(packet []byte, conn *udp.Conn, peer *udp.Peer, fromStranger bool) {
	newSender := func() sender { return sender{net.UDPAddrFromAddrPort(peer.Remote), conn, *peer} }
	c.pace(c.backlog.add(packet, fromStranger, newSender))
}

// pace shares the core between a reader and the plugins, after each query that the reader has tried to queue.
func (c *Chain) pace(result admission) {
	switch result {
	case inShortQueue:
		c.noteOtherTraffic()
	case inLongQueue:
	case noRoom:
		c.countDrop()
		turn := uint32(dropsPerSharedTurn)
		if c.dropsInRow.Add(1) > dropsUntilAlone {
			turn = dropsPerTurn
		}
		if c.drops.Add(1)%turn == 0 {
			runtime.Gosched()
		}
	}
}

// noteOtherTraffic is for a query that is no part of a flood.
func (c *Chain) noteOtherTraffic() { c.dropsInRow.Store(0) }

// Stop accepts no more queries. The channel is closed once all accepted queries have been answered.
func (c *Chain) Stop() <-chan struct{} {
	c.backlog.close()
	return c.done
}

// A backlogConn is the socket that a Chain's server reads from, in one goroutine.
type backlogConn struct {
	backlog    *backlog
	local      net.Addr
	started    uint32
	notRunning sync.WaitGroup // the goroutines that wait for their first turn on a core
}

// ReadFrom implements net.PacketConn.
func (c *backlogConn) ReadFrom(p []byte) (int, net.Addr, error) {
	c.started++
	if c.started%startsPerRound == 0 {
		// To yield instead would give a table's load on the same core a time slice after each round.
		c.notRunning.Wait()
	}
	d := c.backlog.next()
	if d == nil {
		return 0, nil, net.ErrClosed
	}
	if len(d.packet) >= dnswire.HeaderSize {
		c.notRunning.Add(1)
	}
	return copy(p, d.packet), d, nil
}

// WriteTo implements net.PacketConn.
func (c *backlogConn) WriteTo(p []byte, to net.Addr) (int, error) {
	d, _ := to.(*datagram)
	if conn, ok := d.socket.(*udp.Conn); ok {
		return len(p), conn.Reply(p, d.peer)
	}
	return d.socket.WriteTo(p, d.Addr)
}

func (c *backlogConn) Close() error                     { return nil }
func (c *backlogConn) LocalAddr() net.Addr              { return c.local }
func (c *backlogConn) SetDeadline(time.Time) error      { return nil }
func (c *backlogConn) SetReadDeadline(time.Time) error  { return nil }
func (c *backlogConn) SetWriteDeadline(time.Time) error { return nil }

// udpWriter gives plugins the sender's own address, by whose type they know the protocol.
type udpWriter struct {
	dns.ResponseWriter
	remote net.Addr
}

// RemoteAddr implements dns.ResponseWriter.
func (w udpWriter) RemoteAddr() net.Addr { return w.remote }

// ConnectionState implements dns.ConnectionStater, by which plugins know that a writer leads straight to the client.
func (udpWriter) ConnectionState() *tls.ConnectionState { return nil }
