package test

import (
	"fmt"
	"net"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/testenv"
)

const fastpathQueries = "coredns_enum_fastpath_queries_total"

var fastpathFiles = testenv.Files{"db": dnsTop + dnsRule("1", "a")}

// fastpathShare asks for 1.test from many ports, and returns the share that the fast path answers.
func fastpathShare(s *testenv.Server, client testenv.Client) float64 {
	const queries = 64
	before := s.Metrics().Sum(fastpathQueries)
	for range queries {
		client.Expect("1.test", dns.TypeNAPTR, "sip:a@")
	}
	return (s.Metrics().Sum(fastpathQueries) - before) / queries
}

// fastpathAwait waits until the fast path gets every query, as it does a moment after a start or reload.
func fastpathAwait(t *testing.T, s *testenv.Server, client testenv.Client) {
	t.Helper()
	if runtime.GOOS != "linux" {
		t.Skip("fastpath needs Linux")
	}
	testenv.Eventually(t, func() error {
		if share := fastpathShare(s, client); share != 1 {
			return fmt.Errorf("the fast path answers %v of the queries to %s", share, client.Addr)
		}
		return nil
	})
}

// fastpathLoad keeps ordinary queries and others in flight until the test ends, and never asks twice.
func fastpathLoad(t *testing.T, addresses ...string) {
	var stop atomic.Bool
	var clients sync.WaitGroup
	for i := range 8 {
		conn, err := dns.Dial("udp", addresses[i%len(addresses)])
		testenv.Must(t, err)
		clients.Go(func() {
			defer conn.Close()
			client := dns.Client{Timeout: 20 * time.Second}
			for asked := 0; !stop.Load(); asked++ {
				query := testenv.Question("1.test", []uint16{dns.TypeNAPTR, dns.TypeDS}[asked%2])
				reply, _, err := client.ExchangeWithConn(query, conn)
				if err != nil || reply.Rcode != dns.RcodeSuccess || len(reply.Answer) != 1-asked%2 {
					t.Errorf("query %d to %s: %v, %v", asked, conn.RemoteAddr(), reply, err)
					return
				}
			}
		})
	}
	t.Cleanup(func() {
		stop.Store(true)
		clients.Wait()
	})
}

func TestFastpathLosesNoQueryAcrossReloads(t *testing.T) {
	t.Parallel()
	on, off := dnsEnum("fastpath"), dnsEnum("fastpath off")
	corefile := func(lines ...string) string { return testenv.Block("test", append(lines, dnsPrometheus)...) }
	s := testenv.Start(t, corefile(on), fastpathFiles)
	fastpathAwait(t, s, s.Client)
	fastpathLoad(t, s.Addr)
	taken, err := net.Listen("tcp", s.Address("taken"))
	testenv.Must(t, err)
	defer taken.Close()
	for i, step := range []struct {
		corefile    string
		taken, fast bool
	}{
		{corefile(on, "errors"), true, true},
		{corefile(on, "nonsense"), false, true},
		{corefile(on, "log"), false, true},
		{corefile(off) + testenv.Block("absent.test", "enum absent"), false, true},
		{corefile(off), true, false},
		{corefile(on) + "test:@taken@ {\nbind 127.0.0.1\nwhoami\n}\n", false, false}, // fails last of all, at binding
		{corefile(on), true, true},
		{corefile(on, "multisocket 3"), true, true},
		{corefile(on, "multisocket 3", "errors"), true, true},
		{corefile(off, "multisocket 3"), true, false},
		{corefile(on, "multisocket 3"), true, true},
	} {
		if s.TryReload(step.corefile) != step.taken {
			t.Fatalf("step %d: want taken = %t", i, step.taken)
		}
		testenv.Eventually(t, func() error {
			before := s.Metrics()
			for range 32 {
				s.Expect("1.test", dns.TypeTXT)
			}
			after := s.Metrics()
			if fast := after.Sum(fastpathQueries) > before.Sum(fastpathQueries); fast != step.fast {
				return fmt.Errorf("step %d: the fast path answers: %t", i, fast)
			}
			return nil
		})
	}
}

func TestFastpathTakesAllAfterReloads(t *testing.T) {
	t.Parallel()
	corefile := func(property string, sockets int) string {
		return testenv.Block("test", dnsPrometheus, dnsEnum(property), fmt.Sprint("multisocket ", sockets))
	}
	s := testenv.Start(t, corefile("fastpath off", 2), fastpathFiles)
	for _, sockets := range []int{2, 2, 4, 1} {
		s.Reload(corefile("fastpath", sockets))
		fastpathAwait(t, s, s.Client)
		if s.TryReload(corefile("fastpath off", 1) + testenv.Block("absent.test", "enum absent")) {
			t.Fatal("a zone without a file was accepted")
		}
		fastpathAwait(t, s, s.Client)
	}
	s.Reload(corefile("fastpath off", 1))
	if share := fastpathShare(s, s.Client); share != 0 {
		t.Errorf("turned off, the fast path answers %v of the queries", share)
	}
}

func TestFastpathOnEveryKindOfAddress(t *testing.T) {
	t.Parallel()
	if !testenv.InNamespace(t) {
		return
	}
	corefile := func(property string) string {
		lines := dnsPrometheus + "\n" + dnsEnum(property)
		return fmt.Sprintf("test:53 {\n%[1]s\n}\ntest:54 {\nbind 127.0.0.2 ::1\n%[1]s\n}\ntest:55 {\nbind 0.0.0.0\n"+
			"%[1]s\n}\n", lines)
	}
	// A client drops a reply that comes from another address than it asked.
	addresses := []string{"127.0.0.1:53", "127.0.0.9:53", "[::1]:53", "127.0.0.2:54", "[::1]:54", "127.0.0.9:55"}
	s := testenv.Start(t, corefile("fastpath"), fastpathFiles)
	for _, address := range addresses {
		fastpathAwait(t, s, testenv.At(t, address))
	}
	if got := s.Metrics().Sum("coredns_dns_requests_total", `family="2"`, `server="dns://:53"`); got < 64 {
		t.Errorf("%v queries over IPv6 are counted", got)
	}
	fastpathLoad(t, addresses...)
	for _, property := range []string{"fastpath", "fastpath off", "", "fastpath off"} {
		s.Reload(corefile(property))
	}
}

func TestFastpathLeavesTheRestToTheChain(t *testing.T) {
	t.Parallel()
	key := &dns.DNSKEY{
		Hdr: dns.RR_Header{Name: "test.", Rrtype: dns.TypeDNSKEY, Class: dns.ClassINET}, Flags: 257, Protocol: 3,
		Algorithm: dns.ECDSAP256SHA256,
	}
	private, err := key.Generate(256)
	testenv.Must(t, err)
	s := testenv.Start(t,
		testenv.Block("test", dnsPrometheus, dnsTSIG, "nsid node", "dnssec {\nkey file Ktest\n}",
			"enum db test {\nfastpath\nstate state\nupdate key +43\n}")+
			testenv.Block("2.test", "enum other")+testenv.Block("who.test", "whoami")+
			testenv.Block("version.bind", "chaos named"),
		testenv.Files{
			"db": fastpathFiles["db"], "other": dnsTop + dnsRule("1", "other"), "Ktest.key": key.String(),
			"Ktest.private": key.PrivateKeyString(private),
		})
	fastpathAwait(t, s, s.Client)
	before := s.Metrics().Sum(fastpathQueries)

	ported, err := dns.NewRR(dnsRule("1.3.4.test.", "ported"))
	testenv.Must(t, err)
	update := new(dns.Msg).SetUpdate("test.")
	update.Insert([]dns.RR{ported})
	signed := func(m *dns.Msg, key string) *dns.Msg { return m.SetTsig(key, dns.HmacSHA256, 300, time.Now().Unix()) }
	withNSID := testenv.Question("1.test", dns.TypeNAPTR).SetEdns0(1232, false)
	withNSID.IsEdns0().Option = []dns.EDNS0{&dns.EDNS0_NSID{Code: dns.EDNS0NSID}}
	chaos := testenv.Question("version.bind", dns.TypeTXT)
	chaos.Question[0].Qclass = dns.ClassCHAOS
	client := dns.Client{
		Timeout: testenv.Patience, TsigSecret: map[string]string{"key.": dnsSecret, "stranger.": dnsSecret},
	}
	for _, c := range []struct {
		query *dns.Msg
		want  string
	}{
		{testenv.Question("1.2.TEST", dns.TypeNAPTR), "sip:other@"},
		{testenv.Question("who.test", dns.TypeA), "_udp.who.test."},
		{testenv.Question("example", dns.TypeA), "REFUSED"},
		{testenv.Question("test", dns.TypeDNSKEY), key.PublicKey},
		{testenv.Question("1.test", dns.TypeNAPTR).SetEdns0(1232, true), "RRSIG"},
		{signed(testenv.Question("1.test", dns.TypeNAPTR), "key."), "TSIG PSEUDOSECTION"},
		{signed(testenv.Question("1.test", dns.TypeNAPTR), "stranger."), "NOTAUTH"},
		{withNSID, "(n)(o)(d)(e)"},
		{chaos, "named"},
		{new(dns.Msg).SetNotify("test."), "REFUSED"},
		{update.Copy(), "REFUSED"},
		{signed(update, "key."), "NOERROR"},
	} {
		reply, _, err := client.Exchange(c.query, s.Addr)
		if err != nil && c.want != "NOTAUTH" || !strings.Contains(reply.String(), c.want) {
			t.Errorf("%v: want %s, got %v, %v", c.query.Question, c.want, reply, err)
		}
	}
	s.Exchange("tcp", testenv.Question("1.test", dns.TypeNAPTR))
	s.Expect("1.3.4.test", dns.TypeNAPTR, "sip:ported@")
	if got := s.Metrics().Sum(fastpathQueries) - before; got != 1 {
		t.Errorf("the fast path answered %v queries, where only the last is ordinary", got)
	}
}

// fastpathObstacles are the directives that the fast path would bypass, by the name of their plugin.
var fastpathObstacles = map[string]string{
	"view":       "view inside {\nexpr true\n}",
	"rewrite":    "rewrite name a.test b.test",
	"log":        "log",
	"template":   "template IN A {\nrcode NXDOMAIN\n}",
	"minimal":    "minimal",
	"shed":       "shed",
	"proxyproto": "proxyproto {\nallow 127.0.0.9/32\ndefault skip\n}",
	"tsig":       "tsig {\nsecret key. " + dnsSecret + "\nrequire MX\n}",
}

func TestFastpathNeverBypassesAPolicy(t *testing.T) {
	t.Parallel()
	fast := testenv.Block("test", dnsPrometheus, dnsEnum("fastpath"))
	s := testenv.Start(t, fast, fastpathFiles)
	for name, directive := range fastpathObstacles {
		corefiles := []string{testenv.Block("test", directive, dnsEnum("fastpath"))}
		if name == "shed" || name == "proxyproto" { // These act on the socket, which all blocks of the address share.
			corefiles = append(corefiles, fast+testenv.Block("a.example b.example", directive, "whoami"))
		}
		for _, corefile := range corefiles {
			refusals := s.CountLog("Corefile:", "fastpath would bypass", "plugin "+name)
			if s.TryReload(corefile) {
				t.Fatalf("accepted:\n%s", corefile)
			}
			s.WaitLogCount(refusals+1, "Corefile:", "fastpath would bypass", "plugin "+name)
		}
	}
	// A block's second key may be the one that shares the listener.
	second := testenv.New(t, fast+"a.example:@other@ b.example:@dns@ {\nbind 127.0.0.1\nshed\nwhoami\n}\n", fastpathFiles)
	if log := second.StartRefused(); !strings.Contains(log, "the plugin shed") || !strings.Contains(log, "b.example") {
		t.Errorf("the refusal names neither plugin nor block: %s", log)
	}

	// A policy on another listener, in another block, or on transfers alone, loses nothing.
	const acl = "acl {\nblock\n}"
	s.Reload(testenv.Block("test", dnsPrometheus, "cache", "tsig {\nsecret key. "+dnsSecret+"\nrequire AXFR IXFR\n}",
		dnsEnum("fastpath")) +
		testenv.Block("2.test", acl, "log", "enum db") + testenv.Block("3.test", fastpathObstacles["template"], "enum db") +
		"test:@other@ {\nbind 127.0.0.1\n" + acl + "\nenum db\n}\n")
	fastpathAwait(t, s, s.Client)
	if reply := testenv.At(t, s.Address("other")).Query("1.test", dns.TypeNAPTR); reply.Rcode != dns.RcodeRefused {
		t.Errorf("the other listener's acl lets this pass: %v", reply)
	}
	if reply := s.Query("1.2.test", dns.TypeNAPTR); reply.Rcode != dns.RcodeRefused {
		t.Errorf("the other block's acl lets this pass: %v", reply)
	}
	if reply := s.Query("1.3.test", dns.TypeA); reply.Rcode != dns.RcodeNameError {
		t.Errorf("the other block's template has missed this: %v", reply)
	}
}

func TestFastpathIsOnWhereItChangesNothing(t *testing.T) {
	t.Parallel()
	plain := testenv.Block("test", dnsPrometheus, dnsEnum())
	s := testenv.Start(t, plain, fastpathFiles)
	fastpathAwait(t, s, s.Client)
	s.Reload(testenv.Block("test", dnsPrometheus, "errors", "acl {\nblock net 10.0.0.0/8\n}", dnsEnum(), "whoami"))
	fastpathAwait(t, s, s.Client)
	if count := s.CountLog("the fast path serves dns://" + s.Addr); count != 1 {
		t.Errorf("the log names the path %d times", count)
	}
	for name, directive := range fastpathObstacles {
		s.Reload(testenv.Block("test", dnsPrometheus, directive, dnsEnum()))
		s.WaitLog("the plugin chain serves dns://"+s.Addr, "plugin "+name)
		if share := fastpathShare(s, s.Client); share != 0 {
			t.Errorf("beside %s, the fast path answers %v of the queries", name, share)
		}
	}
	// Our hook on the socket must not displace that of an earlier block.
	s.Reload(testenv.Block("a.example", "shed", "whoami") + plain)
	s.WaitLog("the plugin chain serves dns://"+s.Addr, "plugin shed", "a.example")
	s.Expect("1.test", dns.TypeNAPTR, "sip:a@")
}
