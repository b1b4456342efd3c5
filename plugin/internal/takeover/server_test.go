package takeover

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/plugin"
	_ "github.com/coredns/coredns/plugin/shed"
	"github.com/coredns/coredns/plugin/test"
	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/testenv"
	"github.com/dialtree/dialtree/plugin/internal/coredns"
	"github.com/dialtree/dialtree/plugin/internal/coredns/corednstest"
)

func init() { claimants = append(claimants, "spy", "probe") }

// The spy claims nothing here, so the servers are CoreDNS's own.
func TestTheStockServerNeedsTheWorkaroundsOfOurs(t *testing.T) {
	statuses := make(chan error, 8)
	client := corednstest.Start(t, &corednstest.Spy{
		Setup: func(c *caddy.Controller) { coredns.ConfigAt(c, 0, 0).TsigSecret = map[string]string{"key.": "YQ=="} },
		Serve: func(_ context.Context, w dns.ResponseWriter, _ *dns.Msg) { statuses <- w.TsigStatus() },
	}, testenv.Block("a.", "spy"))

	long := testenv.Question("a.", dns.TypeA).SetEdns0(1232, false)
	long.IsEdns0().Option = []dns.EDNS0{&dns.EDNS0_PADDING{Padding: make([]byte, dns.MinMsgSize)}}
	if client.Exchange("udp", long).Rcode != dns.RcodeFormatError {
		t.Error("CoreDNS now reads a long datagram")
	}
	unknown := &dns.Msg{MsgHdr: dns.MsgHdr{Opcode: 15, AuthenticatedData: true}}
	if !client.Exchange("udp", unknown).AuthenticatedData {
		t.Error("CoreDNS no longer echoes flags to an unknown opcode")
	}
	signer := dns.Client{Timeout: testenv.Patience, TsigSecret: map[string]string{"Key.": "YQ=="}}
	signed := testenv.Question("a.", dns.TypeA).SetTsig("Key.", dns.HmacSHA256, fudge, time.Now().Unix())
	_, _, err := signer.Exchange(signed, client.Addr)
	testenv.Must(t, err)
	if <-statuses == nil {
		t.Error("CoreDNS now ignores the case of a key's name")
	}
}

func TestInterceptorsStandAheadOfAndAfterTheGuards(t *testing.T) {
	seen := make(chan string, 8)
	note := func(name string) Interceptor {
		return func(ctx context.Context, w dns.ResponseWriter, r *dns.Msg, next plugin.Handler) (int, error) {
			seen <- name
			return next.ServeDNS(ctx, w, r)
		}
	}
	client := corednstest.Start(t, &corednstest.Spy{
		Setup: func(c *caddy.Controller) {
			testenv.Must(t, Claim(c))
			AfterGuards(c, note("after"))
			Ahead(c, note("first"))
			Ahead(c, note("second"))
		},
		Serve: func(context.Context, dns.ResponseWriter, *dns.Msg) { seen <- "spy" },
	}, testenv.Block("a.", "tsig {\nrequire TXT\n}", "spy"))
	for qtype, want := range map[uint16]string{dns.TypeA: "first second after spy", dns.TypeTXT: "first second"} {
		client.Exchange("tcp", testenv.Question("a.", qtype))
		var order []string
		for len(seen) > 0 {
			order = append(order, <-seen)
		}
		if got := strings.Join(order, " "); got != want {
			t.Errorf("a query for %s passes %q, want %q", dns.Type(qtype), got, want)
		}
	}
}

func TestSitesAndTheServerAreFound(t *testing.T) {
	var sites map[string][]coredns.Site
	var zones []string
	var before, after []plugin.Handler
	servers := make(chan *dnsserver.Server, 1)
	contexts := make(chan context.Context, 2)
	client := corednstest.Start(t, &corednstest.Spy{
		Setup: func(c *caddy.Controller) {
			block := dnsserver.GetConfig(c)
			before = block.Handlers()
			OnServeUDP(block, func(server *dnsserver.Server) dns.DecorateWriter {
				servers <- server
				return nil
			})
			c.OnStartup(func() (err error) {
				sites, after = coredns.SitesByServer(c), block.Handlers()
				zones, err = coredns.CorefileZones()
				return err
			})
		},
		Serve: func(ctx context.Context, _ dns.ResponseWriter, _ *dns.Msg) { contexts <- ctx },
	}, testenv.Block("a. b.", "spy")+testenv.Block("c."))
	client.Query("a.", dns.TypeA)
	server := <-servers
	if len(sites) != 1 || len(sites[server.Addr]) != 3 || coredns.ListenAddress(server) != client.Addr {
		t.Errorf("SitesByServer gives %v for the server %s", sites, server.Addr)
	}
	if fmt.Sprint(zones) != "[a. b. c.]" {
		t.Errorf("CorefileZones gives %v", zones)
	}
	if len(before) != 0 || len(after) != 1 {
		t.Errorf("Handlers: CoreDNS knows %v at setup, and %v at startup", before, after)
	}
	ChainOf(server).Server.Handler.ServeDNS(new(test.ResponseWriter), testenv.Question("a.", dns.TypeA))
	theirs, ours := <-contexts, <-contexts // The spy asks for no server of ours, so CoreDNS has made the first.
	if depth := "WithValue"; strings.Count(fmt.Sprint(theirs), depth) != strings.Count(fmt.Sprint(ours), depth) ||
		theirs.Value(dnsserver.Key{}) != ours.Value(dnsserver.Key{}) ||
		theirs.Value(dnsserver.LoopKey{}) != ours.Value(dnsserver.LoopKey{}) {
		t.Error("ChainOf makes another context than CoreDNS")
	}
}

func TestShedTakesTheHookOfOnServeUDP(t *testing.T) {
	free := true
	corednstest.Start(t, &corednstest.Spy{Setup: func(c *caddy.Controller) {
		free = OnServeUDP(dnsserver.GetConfig(c), func(*dnsserver.Server) dns.DecorateWriter { return nil })
	}}, testenv.Block("a.", "shed", "spy"))
	if free {
		t.Error("shed no longer guards the socket through that hook")
	}
}
