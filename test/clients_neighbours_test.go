package test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/testenv"
)

func TestNoCacheKeepsAnAliasIntoAClosedBlock(t *testing.T) {
	t.Parallel()
	const named = "clients {\nclient alpha " + clientsAlpha + "\nclient beta " + clientsBeta + "\n}"
	const table = "numbers n.csv {\nnaptr 1 1 E2U+sip sip:usual@example\nnaptr 1 1 E2U+sip sip:own@example for alpha\n}"
	s := testenv.Start(t,
		testenv.Block("test", named, dnsEnum(table))+testenv.Block("plain", named, "enum plain")+
			testenv.Block("file", "cache", "file aliases")+testenv.Block("enum", "cache", "enum aliases"),
		testenv.Files{
			"db": dnsTop, "n.csv": "number\n+431\n", "plain": dnsTop + dnsRule("1", "usual"),
			"aliases": dnsTop + "lines CNAME 1.3.4.test.\nplain CNAME 1.plain.\n",
		})
	for _, origin := range []string{"file", "enum"} {
		for _, c := range []struct{ source, alias, want string }{
			{clientsAlpha, "lines", "sip:own@"}, {clientsBeta, "lines", "sip:usual@"}, {clientsStranger, "lines", ""},
			{clientsAlpha, "plain", "sip:usual@"}, {clientsStranger, "plain", ""},
		} {
			reply := clientsAsk(t, "udp", c.source, s.Addr, clientsQuery(c.alias+"."+origin)).String()
			if !strings.Contains(reply, c.want) || c.want == "" && strings.Contains(reply, "sip:") {
				t.Errorf("%s: want %q, got %s", c.source, c.want, reply)
			}
		}
	}
}

func TestAnAliasFromAPublicBlockIsBilledToTheCustomer(t *testing.T) {
	t.Parallel()
	s := testenv.Start(t,
		testenv.Block("test", dnsPrometheus, "clients {\nclient alpha "+clientsAlpha+"\n}", dnsEnum())+
			testenv.Block("public", "clients {\nothers allow\n}", "enum aliases"),
		testenv.Files{"db": fastpathFiles["db"], "aliases": dnsTop + "1 CNAME 1.test.\n"})
	if reply := clientsAsk(t, "udp", clientsAlpha, s.Addr, clientsQuery("1.public")); len(reply.Answer) != 2 {
		t.Fatal(reply)
	}
	clientsAwaitCount(t, s, "alpha", "found", 1)
}

// The cache has the whole answer from TCP, and leaves it to CoreDNS to make that fit in a datagram.
func TestALookupThatIsRetriedOverTCPIsBilledOnce(t *testing.T) {
	t.Parallel()
	db := dnsTop
	for i := range 12 {
		db += dnsRule("1", fmt.Sprint("user", i))
	}
	s := testenv.Start(t,
		testenv.Block("test", dnsPrometheus, "clients {\nclient alpha "+clientsAlpha+"\n}", "cache", "file db"),
		testenv.Files{"db": db})
	ask := func(network, source string, size uint16) *dns.Msg {
		query := cookieQuery("1.test", cookieOfClient)
		query.IsEdns0().SetUDPSize(size)
		return clientsAsk(t, network, source, s.Addr, query)
	}
	whole := ask("tcp", clientsAlpha, 512)
	whole.Compress = true
	size := uint16(whole.Len())
	if reply := ask("udp", clientsAlpha, size); reply.Truncated || len(reply.Answer) != 12 {
		t.Errorf("a reply that just fits: %v", reply)
	}
	if reply := ask("udp", clientsAlpha, size-1); !reply.Truncated || len(reply.Answer) > 0 || cookieIn(reply) == "" {
		t.Errorf("a reply that is too large: %v", reply)
	}
	if reply := ask("tcp", clientsStranger, 512); reply.Rcode != dns.RcodeRefused {
		t.Errorf("a stranger gets from the cache: %v", reply)
	}
	clientsAwaitCount(t, s, "alpha", "failed", 1)
	clientsAwaitCount(t, s, "alpha", "found", 2)
	if hits := s.Metrics().Sum("coredns_cache_hits_total"); hits != 2 {
		t.Errorf("the cache has answered %v times", hits)
	}
}
