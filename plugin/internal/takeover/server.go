package takeover

import (
	"context"
	"crypto/tls"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/core/dnsserver"
	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/bind"
	"github.com/dialtree/dialtree/plugin/internal/coredns"
)

// CoreDNS makes its dns.Server with no way to configure it. That reads only 512 octets of a datagram, minds the
// case of a key's name, echoes flags to an unknown opcode, and waits for ever for a client that does not read.
// So the sockets of UDP, TCP and TLS get a dns.Server of ours, which gives each request to CoreDNS's server.

const (
	// defaultWriteTimeout is how long a client may leave one message unread. CoreDNS's 5 s, which it does not
	// enforce, would cut off a secondary that pauses to store what it has got.
	defaultWriteTimeout = 30 * time.Second
	// stopGrace is how long requests may take once the server stops, as in CoreDNS.
	stopGrace = 5 * time.Second
	// reloadGrace is how long a reload waits for connections. A transfer that takes longer still goes on.
	reloadGrace = time.Second
)

// stockServer is what Caddy asks of each of CoreDNS's servers.
type stockServer interface {
	caddy.GracefulServer
	caddy.AfterStartup
}

// A server serves the sockets of one of CoreDNS's servers.
type server struct {
	stockServer
	core       *dnsserver.Server
	sites      []coredns.Site  // those on its address, in the Corefile's order
	zones      map[string]bool // the keys of the sites that have plugins
	tls        *tls.Config     // nil for plain DNS
	generation *generation
	context    context.Context
	decorate   dns.DecorateWriter // what a plugin wants done to replies over UDP, or nil

	// successor gets the requests that arrive between a handover and the stop. It is nil if the address is given up.
	successor atomic.Pointer[server]

	mu        sync.Mutex
	serving   []*dns.Server
	datagrams []net.PacketConn // the UDP sockets that are being read
	reading   sync.WaitGroup   // counts those, until their last replies are out
	stopped   bool
	stopping  sync.Once
}

// adopted finds the server that stands for one of CoreDNS's, until it stops.
var adopted sync.Map

// adopt returns the server that Caddy is to run in place of stock. On an unclaimed address, that is stock.
func (g *generation) adopt(stock caddy.Server, sites map[string][]coredns.Site) caddy.Server {
	var s *server
	switch stock := stock.(type) {
	case *dnsserver.Server:
		s = newServer(stock, g)
	case *dnsserver.ServerTLS:
		s = newServer(stock.Server, g)
		s.stockServer, s.tls = stock, *tlsConfigOf(stock)
	default:
		return stock
	}
	if !g.claimed[s.Address()] {
		return stock
	}
	s.sites, s.zones = sites[s.Address()], make(map[string]bool)
	for _, site := range s.sites {
		if len(site.Config.Plugin) > 0 {
			s.zones[site.Config.Zone] = true
		}
	}
	g.servers = append(g.servers, s)
	return s
}

func newServer(core *dnsserver.Server, g *generation) *server {
	// Plugins expect the context that CoreDNS makes for a request.
	ctx := context.WithValue(context.Background(), dnsserver.Key{}, core)
	ctx = context.WithValue(ctx, dnsserver.LoopKey{}, 0)
	return &server{stockServer: core, core: core, generation: g, context: ctx}
}

// serverFor returns the server that stands for core. One that Caddy does not run gets a lineage of its own.
func serverFor(core *dnsserver.Server) *server {
	found, _ := adopted.Load(core)
	if s, ok := found.(*server); ok {
		return s
	}
	return newServer(core, &generation{lineage: new(lineage)})
}

// OnServeUDP has start called when CoreDNS starts to serve a UDP socket of the server block. The
// hook is meant for decorating writers, but it is the only call that hands a plugin the server, and
// it comes after all that can fail a reload. It reports false if another plugin has the hook.
func OnServeUDP(block *dnsserver.Config, start func(*dnsserver.Server) dns.DecorateWriter) bool {
	if block.UDPDecorateWriterFunc != nil {
		return false
	}
	block.UDPDecorateWriterFunc = start
	return true
}

// prepareToServe runs at the handover, so that the fast path changes over at the same moment.
func (s *server) prepareToServe() {
	adopted.Store(s.core, s)
	// As in CoreDNS, the last server block's hook wins.
	for _, site := range slices.Backward(s.sites) {
		if hook := site.Config.UDPDecorateWriterFunc; hook != nil && coredns.IsPlainDNS(s.Address()) {
			s.decorate = hook(s.core)
			return
		}
	}
}

// yieldTo finds s's successor among the next generation's servers.
func (s *server) yieldTo(next []*server) {
	if at := slices.IndexFunc(next, func(other *server) bool { return other.Address() == s.Address() }); at >= 0 {
		s.successor.Store(next[at])
	}
}

// Listen implements caddy.Server.
func (s *server) Listen() (net.Listener, error) {
	listener, err := s.stockServer.Listen()
	if bind.IsTentative(s.hostPort(), err) {
		return s.listenEarly()
	}
	return listener, err
}

// ListenPacket implements caddy.Server.
func (s *server) ListenPacket() (net.PacketConn, error) {
	conn, err := s.stockServer.ListenPacket()
	if bind.IsTentative(s.hostPort(), err) {
		return s.listenPacketEarly()
	}
	return conn, err
}

// Serve implements caddy.Server.
func (s *server) Serve(listener net.Listener) error {
	stream := s.newDNSServer("tcp", nil)
	stream.Listener = writeTimeoutListener{listener, s.writeTimeout()}
	if s.tls != nil {
		stream.Listener = tls.NewListener(stream.Listener, withDoT(s.tls))
	}
	stream.MaxTCPQueries, stream.ReadTimeout = s.core.MaxTCPQueries, s.core.ReadTimeout
	stream.IdleTimeout = func() time.Duration { return s.core.IdleTimeout }
	return s.run(stream, listener.Close)
}

// run serves until Stop. A dns.Server ignores a shutdown that comes before it has started, and would then
// serve an old Corefile for ever, so the lock is held until it has.
func (s *server) run(inner *dns.Server, closeSocket func() error) error {
	s.mu.Lock()
	unlock := sync.OnceFunc(s.mu.Unlock)
	defer unlock()
	if s.stopped {
		return closeSocket()
	}
	s.serving = append(s.serving, inner)
	inner.NotifyStartedFunc = unlock
	return inner.ActivateAndServe()
}

// writeTimeout returns what the timeouts plugin has set, if it has.
func (s *server) writeTimeout() time.Duration {
	if slices.ContainsFunc(s.sites, func(site coredns.Site) bool { return site.Config.WriteTimeout != 0 }) {
		return s.core.WriteTimeout
	}
	return defaultWriteTimeout
}

// Stop implements caddy.GracefulServer. Caddy stops one server after the other, so that one slow
// client would keep all the later ones open. The first call therefore stops them all.
func (s *server) Stop() error {
	s.generation.stopServers()
	return nil
}

func (g *generation) stopServers() {
	var all sync.WaitGroup
	for _, s := range g.servers {
		all.Go(func() { s.stopping.Do(s.stop) })
	}
	all.Wait()
}

func (s *server) stop() {
	s.mu.Lock()
	s.stopped = true
	s.mu.Unlock()
	var all sync.WaitGroup
	all.Go(s.stopReading)
	grace := stopGrace
	if s.generation.replaced.Load() != nil {
		grace = reloadGrace
	}
	for _, inner := range s.serving {
		all.Go(func() {
			ctx, cancel := context.WithTimeout(context.Background(), grace)
			defer cancel()
			_ = inner.ShutdownContext(ctx) // It fails only if a client outlasts the grace.
		})
	}
	all.Wait()
	adopted.Delete(s.core)
}

// A writeTimeoutListener's connections are closed when a write takes too long.
type writeTimeoutListener struct {
	net.Listener
	timeout time.Duration
}

// Accept implements net.Listener.
func (l writeTimeoutListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	return &writeTimeoutConn{conn, l.timeout}, nil
}

type writeTimeoutConn struct {
	net.Conn
	timeout time.Duration
}

// Write implements net.Conn.
func (c *writeTimeoutConn) Write(p []byte) (int, error) {
	_ = c.SetWriteDeadline(time.Now().Add(c.timeout)) // If it fails, so does the write.
	n, err := c.Conn.Write(p)
	if err != nil {
		_ = c.Close() // After part of a message, nothing more could be understood.
	}
	return n, err
}
