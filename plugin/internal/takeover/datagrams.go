package takeover

import (
	"net"
	"slices"
	"sync"
	"time"

	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/plugin"
	"github.com/coredns/coredns/plugin/pkg/proxyproto"
	"github.com/miekg/dns"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/dialtree/dialtree/internal/fastpath"
	"github.com/dialtree/dialtree/internal/udp"
	"github.com/dialtree/dialtree/plugin/internal/coredns"
)

// CoreDNS starts a goroutine for each datagram however many wait already, so its rate collapses under overload.
// Our servers read their UDP sockets through a fastpath.Chain instead.

const (
	// receiveBuffer holds about 2,500 queries. CoreDNS leaves the system's default, which holds a tenth of that
	// and overflows while a load has the core. With more, an overloaded chain would answer only stale queries.
	receiveBuffer = 1 << 20
	// maxUnderWay bounds the memory of an enum block whose replies wait for a socket or for the
	// log. A server block that forwards, or has no enum, may wait for slow servers, and has no
	// bound, as in CoreDNS.
	maxUnderWay = 4096
)

var dropped = promauto.NewCounterVec(prometheus.CounterOpts{
	Namespace: plugin.Namespace, Subsystem: "enum", Name: "dropped_total",
	Help: "UDP queries left unanswered because too many were waiting for the plugin chain.",
}, []string{"server"})

// ChainOf returns what the fast path needs to treat a datagram as if it had come to core's own socket.
func ChainOf(core *dnsserver.Server) fastpath.ChainConfig { return serverFor(core).chainConfig(nil) }

func (s *server) chainConfig(decorate dns.DecorateWriter) fastpath.ChainConfig {
	zones := make(map[string]int)
	for _, site := range s.sites {
		zones[site.Config.Zone] = maxUnderWay
	}
	for _, site := range s.sites {
		has := func(name string) bool { return coredns.Has(site.Block, name) }
		if !has("enum") || slices.ContainsFunc(forwarders, has) { // With views, several blocks have one zone.
			zones[site.Config.Zone] = 0
		}
	}
	drops := sync.OnceValue(func() prometheus.Counter { return dropped.WithLabelValues(s.core.Addr) })
	return fastpath.ChainConfig{
		Server: s.newDNSServer("udp", decorate), Zones: zones, CountDrop: func() { drops().Inc() },
	}
}

// ServePacket implements caddy.Server. It returns when the queries that it has read are answered, after Stop.
func (s *server) ServePacket(conn net.PacketConn) error {
	if conn == nil {
		return nil
	}
	if !s.beginReading(conn) {
		return conn.Close()
	}
	defer s.reading.Done()
	defer conn.Close()
	growReceiveBuffer(conn)
	chain := fastpath.StartChain(conn.LocalAddr(), s.chainConfig(s.decorate))
	err := chain.Read(conn)
	select {
	case <-chain.Stop():
	case <-time.After(stopGrace):
	}
	return err
}

// beginReading reports false if the server has stopped already.
func (s *server) beginReading(conn net.PacketConn) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.stopped {
		return false
	}
	s.datagrams = append(s.datagrams, conn)
	s.reading.Add(1)
	return true
}

// stopReading ends each call of ServePacket, and waits for that.
func (s *server) stopReading() {
	for _, conn := range s.datagrams {
		_ = conn.SetReadDeadline(time.Now()) // It fails only on a closed socket.
	}
	s.reading.Wait()
}

func growReceiveBuffer(conn net.PacketConn) {
	if proxied, ok := conn.(*proxyproto.PacketConn); ok {
		conn = proxied.PacketConn
	}
	if socket, ok := conn.(*net.UDPConn); ok {
		udp.GrowReceiveBuffer(socket, receiveBuffer)
	}
}
