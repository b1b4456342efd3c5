package enum

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/plugin"
	"github.com/coredns/coredns/plugin/test"
	"github.com/coredns/coredns/plugin/whoami"
	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/fastpath"
)

const testZone = `$TTL 60
@ SOA ns hostmaster 1 1 1 1 30
@ NS ns
ns A 192.0.2.1
c BLR 2
3.2.1 NAPTR 10 10 u E2U+sip "!^(.*)$!sip:\\1@example.net!" .
*.5 CNAME 3.2.7
7 DNAME 1
$GENERATE 1-9 6 NS ns$.6
$GENERATE 1-9 ns$.6 AAAA ::$
$GENERATE 1-12 8 NAPTR "$ 10 u E2U+sip !^.*\$!sip:more-than-512-octets@example.net! ."
$GENERATE 1-30 9 NAPTR "$ 10 u E2U+sip !^.*\$!sip:more-than-1232-octets@example.net! ."
`

// newServer returns a CoreDNS server with our handler, behind the plugins before.
func newServer(t testing.TB, options string, before ...plugin.Plugin) (*dnsserver.Server, *handler) {
	path := filepath.Join(t.TempDir(), "zone")
	if err := os.WriteFile(path, []byte(testZone), 0o600); err != nil {
		t.Fatal(err)
	}
	b, err := parseText(fmt.Sprintf("enum %q {\n%s\n}", path, options))
	if err != nil {
		t.Fatal(err)
	}
	b.Keys, b.Config.Zone = b.Keys[:1], "3.4.e164.arpa."
	b.handler = &handler{block: b}
	b.handler.next = whoami.Whoami{}
	withCookies := func(next plugin.Handler) plugin.Handler {
		return plugin.HandlerFunc(func(ctx context.Context, w dns.ResponseWriter, r *dns.Msg) (int, error) {
			return b.cookies.Intercept(ctx, w, r, next)
		})
	}
	b.Config.Plugin = append([]plugin.Plugin{withCookies}, before...)
	b.Config.AddPlugin(func(plugin.Handler) plugin.Handler { return b.handler })
	server, err := dnsserver.NewServer("dns://127.0.0.1:53", []*dnsserver.Config{b.Config})
	if err != nil {
		t.Fatal(err)
	}
	in := &instance{controller: b.controller, blocks: []*enumBlock{b}}
	t.Cleanup(in.Release)
	if err := in.prepareZones(new(instance)); err != nil {
		t.Fatal(err)
	}
	return server, b.handler
}

// named is a plugin that only passes queries on, as most do.
func named(name string) plugin.Plugin {
	return func(next plugin.Handler) plugin.Handler { return passer{name, next} }
}

type passer struct {
	name string
	next plugin.Handler
}

func (p passer) Name() string { return p.name }

func (p passer) ServeDNS(ctx context.Context, w dns.ResponseWriter, r *dns.Msg) (int, error) {
	return plugin.NextOrFailure(p.name, p.next, ctx, w, r)
}

// wireWriter keeps a reply as it would be sent.
type wireWriter struct {
	test.ResponseWriter
	wire []byte
}

func (w *wireWriter) Write(wire []byte) (int, error) {
	w.wire = append([]byte(nil), wire...)
	return len(wire), nil
}

func (w *wireWriter) WriteMsg(m *dns.Msg) (err error) {
	w.wire, err = m.Pack()
	return err
}

func (w *wireWriter) ConnectionState() *tls.ConnectionState { return nil }

func (w *wireWriter) RemoteAddr() net.Addr { return &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)} }

func unpack(t testing.TB, wire []byte) *dns.Msg {
	t.Helper()
	m := new(dns.Msg)
	if err := m.Unpack(wire); err != nil {
		t.Fatalf("%x: %v", wire, err)
	}
	for _, rr := range append(append(append([]dns.RR(nil), m.Answer...), m.Ns...), m.Extra...) {
		rr.Header().Rdlength = 0 // depends on compression
	}
	if opt := m.IsEdns0(); opt != nil && m.Response {
		for _, option := range opt.Option {
			if c, ok := option.(*dns.EDNS0_COOKIE); ok {
				c.Cookie = c.Cookie[:24] // The timestamp and the hash depend on the clock.
			}
		}
	}
	return m
}

func ask(t testing.TB, server *dnsserver.Server, m *dns.Msg) *dns.Msg {
	t.Helper()
	w := new(wireWriter)
	server.ServeDNS(context.Background(), w, m)
	return unpack(t, w.wire)
}

// comparePaths returns a check that whatever the fast path answers, the chain
// would accept and answer alike, with and without a plugin before ours.
func comparePaths(t testing.TB) func(t testing.TB, packet []byte) (fast bool) {
	alone, h := newServer(t, "")
	behind, _ := newServer(t, "", named("errors"))
	router := fastpath.NewRouter(map[string]*fastpath.Route{"3.4.e164.arpa.": {Policy: h.policy}})
	responder := new(fastpath.Responder)
	return func(t testing.TB, packet []byte) bool {
		reply, _ := responder.Respond(router, nil, packet, netip.MustParseAddr("127.0.0.1"))
		if reply == nil {
			return false
		}
		for _, server := range []*dnsserver.Server{alone, behind} {
			if got, want := unpack(t, reply).String(), ask(t, server, unpack(t, packet)).String(); got != want {
				t.Fatalf("%x: the fast path gives\n%s\nand the chain\n%s", packet, got, want)
			}
		}
		return true
	}
}

func randomQuery(random *rand.Rand) []byte {
	names := []string{"", "3.2.1.", "2.1.", "4.", "1.5.", "3.2.7.", "1.6.", "8.", "9.", "C.", "nS."}
	types := []uint16{dns.TypeNAPTR, dns.TypeTXT, dns.TypeANY, dns.TypeNS, dns.TypeSOA, dns.TypeA, 65300}
	m := new(dns.Msg).SetQuestion(names[random.IntN(len(names))]+"3.4.E164.arpa.", types[random.IntN(len(types))])
	m.RecursionDesired, m.CheckingDisabled, m.AuthenticatedData = random.IntN(2) == 0, random.IntN(2) == 0,
		random.IntN(2) == 0
	if random.IntN(3) > 0 {
		m.SetEdns0(uint16(random.IntN(2000)), random.IntN(2) == 0)
		if random.IntN(2) == 0 {
			m.IsEdns0().Option = []dns.EDNS0{&dns.EDNS0_COOKIE{Code: dns.EDNS0COOKIE, Cookie: "0123456789abcdef"}}
		}
	}
	packet, _ := m.Pack()
	return packet
}

func TestFastPathAnswersAsTheChain(t *testing.T) {
	compare, random := comparePaths(t), rand.New(rand.NewPCG(1, 1))
	for range 2000 {
		packet := randomQuery(random)
		if !compare(t, packet) {
			t.Fatalf("the fast path leaves out %x", packet)
		}
		packet[random.IntN(len(packet))] ^= 1 << random.IntN(8)
		compare(t, packet)
	}
}

func FuzzFastPathAnswersAsTheChain(f *testing.F) {
	random := rand.New(rand.NewPCG(1, 1))
	for range 20 {
		f.Add(randomQuery(random))
	}
	compare := comparePaths(f)
	f.Fuzz(func(t *testing.T, packet []byte) { compare(t, packet) })
}

func TestFastPathTakesOnlyOptionsThatTheChainAccepts(t *testing.T) {
	compare := comparePaths(t)
	taken := 0
	for code := range uint16(64) {
		for _, data := range [][]byte{nil, {0}, {0, 1, 0, 0}, {0, 1, 33, 0, 1, 2, 3, 4, 5}, {0, 2, 8, 129, 1}} {
			query := new(dns.Msg).SetQuestion("3.2.1.3.4.e164.arpa.", dns.TypeNAPTR).SetEdns0(1232, false)
			query.IsEdns0().Option = []dns.EDNS0{&dns.EDNS0_LOCAL{Code: code, Data: data}}
			if packet, _ := query.Pack(); compare(t, packet) {
				taken++
			}
		}
	}
	if taken < 250 {
		t.Errorf("the fast path takes only %d of the queries", taken)
	}
}

func TestFallthrough(t *testing.T) {
	server, _ := newServer(t, "fallthrough 4.3.4.e164.arpa")
	for name, passed := range map[string]bool{"1.4.": true, "3.2.1.": false, "1.1.": false} {
		reply := ask(t, server, new(dns.Msg).SetQuestion(name+"3.4.e164.arpa.", dns.TypeNAPTR))
		if strings.Contains(reply.String(), "SRV") != passed {
			t.Errorf("%s: got %v", name, reply)
		}
	}
}

func TestOnlyPlainUDPIsCappedBelowTheAskersSize(t *testing.T) {
	server, h := newServer(t, "")
	h.replier.PlainDNS = false
	for address, truncated := range map[string]bool{"dns://:53": true, "quic://:853": false} {
		w, ctx := new(wireWriter), context.WithValue(context.Background(), dnsserver.Key{}, &dnsserver.Server{Addr: address})
		server.ServeDNS(ctx, w, new(dns.Msg).SetQuestion("9.3.4.e164.arpa.", dns.TypeNAPTR).SetEdns0(4096, false))
		if reply := unpack(t, w.wire); reply.Truncated != truncated {
			t.Errorf("%s: got %v", address, reply)
		}
	}
}

type messageWriter struct{ wireWriter }

func (*messageWriter) Write([]byte) (int, error) { return 0, errors.ErrUnsupported }

func TestShedSeesEveryReply(t *testing.T) {
	server, _ := newServer(t, "", named("shed"))
	w := new(messageWriter)
	server.ServeDNS(context.Background(), w, new(dns.Msg).SetQuestion("3.2.1.3.4.e164.arpa.", dns.TypeNAPTR))
	if reply := unpack(t, w.wire); len(reply.Answer) != 1 {
		t.Error(reply)
	}
}
