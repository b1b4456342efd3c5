package test

import (
	"fmt"
	"net"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/testenv"
	"github.com/dialtree/dialtree/internal/testenv/daemon"
)

// A fastpathCase is a query, and the plugins that keep it off the fast path.
type fastpathCase struct {
	query   *dns.Msg
	leftFor []string // "all" if it always takes the chain
}

func fastpathCases() []fastpathCase {
	plain := testenv.Question
	withEDNS := func(name string, size uint16, options ...dns.EDNS0) *dns.Msg {
		query := plain(name, dns.TypeNAPTR).SetEdns0(size, false)
		query.IsEdns0().Option = options
		return query
	}
	subnet := func(family uint16, bits uint8, address string) dns.EDNS0 {
		return &dns.EDNS0_SUBNET{Code: dns.EDNS0SUBNET, Family: family, SourceNetmask: bits, Address: net.ParseIP(address)}
	}
	raw := func(code uint16, data ...byte) dns.EDNS0 { return &dns.EDNS0_LOCAL{Code: code, Data: data} }
	return []fastpathCase{
		{query: plain("1.test", dns.TypeNAPTR)},
		{query: plain("1.test", dns.TypeNAPTR)}, // A cache would have it by now.
		{query: plain("1.test", dns.TypeHINFO)},
		{query: plain("7.test", dns.TypeNAPTR)},
		{query: plain("8.test", dns.TypeNAPTR)},
		{query: withEDNS("8.test", 4096)},
		{query: withEDNS("9.test", 4096)},
		{withEDNS("7.test", 4096, raw(dns.EDNS0COOKIE, 1, 2, 3)), []string{"all"}},
		{query: withEDNS("1.test", 4096, subnet(1, 24, "192.0.2.0"))},
		{query: withEDNS("7.test", 1232, subnet(2, 56, "2001:db8::"), raw(dns.EDNS0PADDING, 0, 0))},
		{query: withEDNS("1.test", 1232, raw(dns.EDNS0ESU, []byte("sip:caller@example.net")...), raw(65001, 1))},
		{withEDNS("1.test", 1232, raw(dns.EDNS0SUBNET, 0, 9, 0, 0)), []string{"all"}},
		{withEDNS("1.test", 1232, raw(65002, 1)), []string{"all"}}, // The rewrite plugin has CoreDNS echo it.
		{withEDNS("1.test", 1232, raw(dns.EDNS0NSID)), []string{"nsid"}},
		{plain("1.test", dns.TypeANY), []string{"any"}},
		{plain("1.test", dns.TypeAAAA), []string{"dns64"}},
		{plain("host.test", dns.TypeA), []string{"loadbalance"}},
		{plain("1.child.test", dns.TypeNAPTR), []string{"loadbalance"}},
		{plain("1.moved.test", dns.TypeNAPTR), []string{"loadbalance"}},
	}
}

func TestFastpathGivesTheChainsRepliesAndMetricsBesideEachPlugin(t *testing.T) {
	t.Parallel()
	db := fastpathFiles["db"] + "host A 192.0.2.1\nchild NS host\nmoved DNAME test.\n"
	for i := range 30 {
		db += dnsRule("9", fmt.Sprint("user", i))
		if i < 16 { // These need compression to fit 1,232 octets.
			db += dnsRule("8", fmt.Sprint("some-longer-user", i))
		}
	}
	plugins := []string{
		"errors", "cache", "loadbalance", "any", "nsid node", "bufsize 600", "dns64 {\nallow_ipv4\n}",

		"errors\nhealth 127.0.0.1:@health@\nready 127.0.0.1:@ready@\ncache\nloop\nreload\nloadbalance\nbufsize",
	}
	corefile := testenv.Block("example", "rewrite edns0 local set 65002 x", "whoami")
	for i, lines := range plugins {
		const block = "test:@%s%c@ {\nbind 127.0.0.1\n%s\n%s\n%s\n}\n"
		corefile += fmt.Sprintf(block, "fast", 'a'+i, dnsPrometheus, lines, dnsEnum())
		corefile += fmt.Sprintf(block, "chain", 'a'+i, dnsPrometheus, lines, dnsEnum("fastpath off"))
	}
	s := testenv.Start(t, corefile, testenv.Files{"db": db})
	for i, lines := range plugins {
		t.Run(fmt.Sprint(i, strings.Fields(lines)[0]), func(t *testing.T) {
			fast, chain := s.Address(fmt.Sprintf("fast%c", 'a'+i)), s.Address(fmt.Sprintf("chain%c", 'a'+i))
			fastpathAwait(t, s, testenv.At(t, fast))
			if strings.Contains(lines, "loop") {
				fastpathAwaitLoopProbes(t, s, fast, chain)
			}
			fastpathCompare(t, s, lines, fast, chain)
		})
	}
}

// fastpathAwaitLoopProbes waits for the one query that the loop plugin sends to each address by itself.
func fastpathAwaitLoopProbes(t *testing.T, s *testenv.Server, addresses ...string) {
	for _, address := range addresses {
		testenv.Eventually(t, func() error {
			if s.Metrics().Sum("coredns_dns_responses_total", address, "NXDOMAIN") == 0 {
				return fmt.Errorf("the loop plugin has not asked %s", address)
			}
			return nil
		})
	}
}

func fastpathCompare(t *testing.T, s *testenv.Server, plugins, fast, chain string) {
	before, wantFast := s.Metrics(), 0.0
	for _, c := range fastpathCases() {
		var replies [2]dns.Msg
		for i, address := range []string{fast, chain} {
			wire := dnsWire(t, "udp", address, c.query)
			testenv.Must(t, replies[i].Unpack(wire))
			if len(wire) > 1232 {
				t.Errorf("%v: %s sends %d octets", c.query.Question, address, len(wire))
			}
		}
		if got, want := replies[0].String(), replies[1].String(); got != want {
			t.Errorf("to\n%v\nthe fast path replies\n%s\nand the chain\n%s", c.query, got, want)
		}
		if len(c.leftFor) == 0 || c.leftFor[0] != "all" && !strings.Contains(plugins, c.leftFor[0]) {
			wantFast++
		}
	}
	testenv.Eventually(t, func() error { // The chain counts after it replies.
		return fastpathEqualMetrics(before, s.Metrics(), fast, chain)
	})
	if got := s.Metrics().Sum(fastpathQueries, fast) - before.Sum(fastpathQueries, fast); got != wantFast {
		t.Errorf("the fast path has answered %v queries, want %v", got, wantFast)
	}
}

// fastpathEqualMetrics compares what each series of two addresses has grown by, except for times.
func fastpathEqualMetrics(before, after daemon.Metrics, fast, chain string) error {
	twins := strings.NewReplacer(fast, chain, chain, fast)
	for series := range after {
		isTime := strings.Contains(series, "_seconds_") && !strings.Contains(series, "_seconds_count")
		if isTime || strings.HasPrefix(series, "coredns_enum_") {
			continue
		}
		twin := twins.Replace(series)
		if got, want := after[series]-before[series], after[twin]-before[twin]; got != want {
			return fmt.Errorf("%s has grown by %v, but by %v on the other path", series, got, want)
		}
	}
	return nil
}

func TestCacheNeverHoldsOurAnswers(t *testing.T) {
	t.Parallel()
	s := testenv.Start(t, testenv.Block("test example", dnsPrometheus, "cache", "enum db test {\nreload 20ms\n}",
		"file db example"), fastpathFiles)
	for range 2 {
		s.Exchange("tcp", testenv.Question("1.test", dns.TypeNAPTR))
		s.Exchange("tcp", testenv.Question("1.example", dns.TypeNAPTR))
	}
	s.Write("db", dnsTop+dnsRule("1", "ported"))
	s.WaitFor("1.test", dns.TypeNAPTR, "sip:ported@")
	if reply := s.Exchange("tcp", testenv.Question("1.test", dns.TypeNAPTR)); !strings.Contains(reply.String(), "ported") {
		t.Errorf("after a porting, the chain answers %v", reply)
	}
	if hits := s.Metrics().Sum("coredns_cache_hits_total"); hits != 1 {
		t.Errorf("the cache has answered %v times, and not just once for the file plugin", hits)
	}
}

func TestTheStartSaysWhatTheStockLogCosts(t *testing.T) {
	t.Parallel()
	s := testenv.Start(t, testenv.Block("test", "log", dnsEnum()), fastpathFiles)
	s.WaitLog("Corefile:3", "times the CPU", "`log` in the clients plugin")
}
