package fastpath

import (
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/answer"
	"github.com/dialtree/dialtree/internal/clients"
	"github.com/dialtree/dialtree/internal/udp"
)

// A steeredPair is an address with one socket for strangers and one for named clients.
type steeredPair struct {
	t        *testing.T
	first    *udp.Conn
	arrivals chan bool // It tells for each datagram whether it came to the named clients' socket.
}

func newSteeredPair(t *testing.T, address string) *steeredPair {
	p := &steeredPair{t: t, arrivals: make(chan bool, 1)}
	for _, named := range []bool{false, true} {
		conn, err := listenShared(address)
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { _ = conn.Close() })
		if !named {
			p.first, address = conn, conn.LocalAddr().String()
		}
		go func() {
			_ = conn.Serve(1, func(_, _ []byte, _ *udp.Peer) []byte {
				p.arrivals <- named
				return nil
			})
		}()
	}
	return p
}

func (p *steeredPair) steer(networks ...netip.Prefix) *clients.Gate {
	var roster clients.Roster
	for _, network := range networks {
		if err := roster.Add("a", network, 0); err != nil {
			p.t.Fatal(err)
		}
	}
	list := roster.List()
	if err := steer(p.first, newSteering(0, 1, []*clients.List{list})); err != nil {
		p.t.Fatal(err)
	}
	return clients.NewGate(list, clients.Strangers{}, nil)
}

// takesForNamed sends a datagram from an address on loopback to that same address.
func (p *steeredPair) takesForNamed(source netip.Addr) bool {
	port := p.first.LocalAddr().(*net.UDPAddr).Port
	conn, err := net.DialUDP("udp", &net.UDPAddr{IP: source.AsSlice()}, &net.UDPAddr{IP: source.AsSlice(), Port: port})
	if err != nil {
		p.t.Skipf("%v is not an address of this host: %v", source, err)
	}
	defer conn.Close()
	_, _ = conn.Write([]byte{0})
	select {
	case named := <-p.arrivals:
		return named
	case <-time.After(time.Minute):
		p.t.Fatalf("the datagram of %v has not arrived", source)
		return false
	}
}

func TestTheKernelSortsNamedClientsFromStrangers(t *testing.T) {
	p := newSteeredPair(t, ":0")
	random := rand.New(rand.NewPCG(1, 2))
	anyAddress := func() netip.Addr {
		return netip.AddrFrom4([4]byte{127, byte(1 + random.IntN(250)), byte(random.Uint32()), byte(random.Uint32())})
	}
	// Up to this many, the program fits under any usual net.core.optmem_max, and so is exact.
	const exactUpTo = 100
	for _, count := range []int{0, 1, 2, 3, 7, exactUpTo, maxSpans, 5000} {
		var networks []netip.Prefix
		for i := range count {
			ipv6 := netip.AddrFrom16([16]byte{0x20, 0x01, byte(i >> 7), byte(i << 1)})
			networks = append(networks, netip.PrefixFrom(anyAddress(), 24+random.IntN(9)).Masked(), netip.PrefixFrom(ipv6, 48))
		}
		gate := p.steer(networks...)
		sources := []netip.Addr{anyAddress()}
		for i := 0; i < min(len(networks), 2*exactUpTo); i += 2 {
			first := networks[i].Addr()
			sources = append(sources, first, first.Prev(), first.Next(), anyAddress())
		}
		strangersApart := 0
		for _, source := range sources {
			named, taken := gate.Identify(source).Client != "", p.takesForNamed(source)
			if named && !taken || taken && !named && count <= exactUpTo {
				t.Errorf("with %d networks, %v is named: %t, and is taken for it: %t", count, source, named, taken)
			}
			if !taken {
				strangersApart++
			}
		}
		if strangersApart == 0 {
			t.Errorf("with %d networks, all are taken for named clients", count)
		}
	}
}

func TestSteeringKeepsTheIPVersionsApart(t *testing.T) {
	p := newSteeredPair(t, ":0")
	ipv4, ipv6 := netip.MustParseAddr("127.0.0.1"), netip.IPv6Loopback()
	for network, want := range map[string][2]bool{
		"0.0.0.0/0": {true, false}, "::/0": {false, true}, "::1/128": {false, true},
		"255.255.255.255/32": {false, false}, "7f00:1::/32": {false, false}, "0.0.0.0/8": {false, false},
	} {
		p.steer(netip.MustParsePrefix(network))
		if got := [2]bool{p.takesForNamed(ipv4), p.takesForNamed(ipv6)}; got != want {
			t.Errorf("with %s, IPv4 and IPv6 are taken for named: %v", network, got)
		}
	}
}

func TestSteeringFollowsTheClients(t *testing.T) {
	l, other := listenBesideUnreadSocket(t)
	defer l.Close()
	var roster clients.Roster
	gate := clients.NewGate(roster.List(), clients.Strangers{}, nil)
	router := NewRouter(map[string]*Route{"test.": {Policy: &answer.Policy{Gate: gate}}})
	// The reply to a query that is handed over tells which socket has read it.
	tellSocket := func(w dns.ResponseWriter, query *dns.Msg) {
		reply := new(dns.Msg).SetReply(query)
		from := w.(udpWriter).ResponseWriter.RemoteAddr().(*datagram)
		l.mu.Lock()
		reply.Authoritative = slices.Index(l.conns, from.socket.(*udp.Conn)) >= l.cores
		l.mu.Unlock()
		_ = w.WriteMsg(reply)
	}
	if err := l.Serve(router, ChainConfig{Server: &dns.Server{Handler: dns.HandlerFunc(tellSocket)}}); err != nil {
		t.Fatal(err)
	}
	for _, network := range []string{"192.0.2.0/24", "127.0.0.1/32", "198.51.100.0/24"} {
		var next clients.Roster
		if err := next.Add("a", netip.MustParsePrefix(network), 0); err != nil {
			t.Fatal(err)
		}
		gate.SetList(next.List())
		client := dns.Client{Timeout: time.Minute}
		for deadline := time.Now().Add(time.Minute); ; {
			reply, _, err := client.Exchange(new(dns.Msg).SetQuestion("example.", dns.TypeA), other.LocalAddr().String())
			if err != nil || time.Now().After(deadline) {
				t.Fatalf("the steering has not followed to %s: %v", network, err)
			}
			if reply.Authoritative == (network == "127.0.0.1/32") {
				break
			}
		}
	}
}
