package coredns

import (
	"context"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/plugin"
	_ "github.com/coredns/coredns/plugin/bind"
	"github.com/coredns/coredns/plugin/file"
	"github.com/coredns/coredns/plugin/metrics/vars"
	"github.com/coredns/coredns/plugin/pkg/edns"
	"github.com/coredns/coredns/plugin/pkg/nonwriter"
	_ "github.com/coredns/coredns/plugin/shed"
	"github.com/coredns/coredns/plugin/test"
	_ "github.com/coredns/coredns/plugin/tls"
	_ "github.com/coredns/coredns/plugin/transfer"
	"github.com/coredns/coredns/request"
	"github.com/miekg/dns"
	"github.com/prometheus/client_golang/prometheus/testutil"

	"github.com/dialtree/dialtree/internal/answer"
	"github.com/dialtree/dialtree/internal/fastpath"
	"github.com/dialtree/dialtree/internal/testenv"
)

// These tests check what CoreDNS does, and not what we do. If one fails after an upgrade,
// read the workaround that it names: it may need a change, or no longer be needed.

// A spy is a plugin that shows a test what CoreDNS gives it.
type spy struct {
	setup func(*caddy.Controller)
	serve func(context.Context, dns.ResponseWriter, *dns.Msg)
}

var currentSpy *spy

func (*spy) Name() string { return "spy" }

func (s *spy) ServeDNS(ctx context.Context, w dns.ResponseWriter, r *dns.Msg) (int, error) {
	if s.serve != nil {
		s.serve(ctx, w, r)
	}
	return dns.RcodeRefused, nil
}

func init() {
	dnsserver.Quiet, caddy.Quiet = true, true
	directives := slices.Clone(dnsserver.Directives)
	if err := dnsserver.SetDirectives(slices.Insert(directives, slices.Index(directives, "file"), "spy")); err != nil {
		panic(err)
	}
	plugin.Register("spy", func(c *caddy.Controller) error {
		s := currentSpy
		dnsserver.GetConfig(c).AddPlugin(func(plugin.Handler) plugin.Handler { return s })
		if s.setup != nil {
			s.setup(c)
		}
		return nil
	})
}

// start runs CoreDNS in this process, with @dns@ as a free port, and returns a client of it.
func start(t *testing.T, s *spy, corefile string) testenv.Client {
	currentSpy = s
	port := fmt.Sprint(testenv.Port(t))
	contents := []byte(strings.ReplaceAll(corefile, "@dns@", port))
	instance, err := caddy.Start(caddy.CaddyfileInput{ServerTypeName: "dns", Contents: contents})
	testenv.Must(t, err)
	t.Cleanup(func() {
		_ = instance.Stop()
		instance.ShutdownCallbacks()
	})
	client := testenv.At(t, "127.0.0.1:"+port)
	client.Exchange("tcp", testenv.Question("unserved.", dns.TypeA))
	return client
}

func TestStatementsIsNeededForNestedBlocks(t *testing.T) {
	const text = "spy {\nouter {\ninner\n}\nafter\n}"
	c := caddy.NewTestController("dns", text)
	c.Next()
	var seen []string
	for c.NextBlock() {
		seen = append(seen, c.Val())
		c.RemainingArgs()
	}
	if slices.Contains(seen, "after") {
		t.Errorf("NextBlock now reads past a nested block: %q", seen)
	}
	block := Statements(caddy.NewTestController("dns", text))[0].Block
	if len(block) != 2 || block[0].Block[0].Name != "inner" || block[1].Line != 5 {
		t.Errorf("got %+v", block)
	}
}

func TestSitesAndTheServerAreFound(t *testing.T) {
	var sites map[string][]Site
	var zones []string
	var before, after []plugin.Handler
	servers := make(chan *dnsserver.Server, 1)
	contexts := make(chan context.Context, 2)
	client := start(t, &spy{
		setup: func(c *caddy.Controller) {
			block := dnsserver.GetConfig(c)
			before = block.Handlers()
			OnServeUDP(block, func(server *dnsserver.Server) dns.DecorateWriter {
				servers <- server
				return nil
			})
			c.OnStartup(func() (err error) {
				sites, after = SitesByServer(c), block.Handlers()
				zones, err = CorefileZones()
				return err
			})
		},
		serve: func(ctx context.Context, _ dns.ResponseWriter, _ *dns.Msg) { contexts <- ctx },
	}, testenv.Block("a. b.", "spy")+testenv.Block("c."))
	client.Query("a.", dns.TypeA)
	server := <-servers
	if len(sites) != 1 || len(sites[server.Addr]) != 3 || ListenAddress(server) != client.Addr {
		t.Errorf("SitesByServer gives %v for the server %s", sites, server.Addr)
	}
	if fmt.Sprint(zones) != "[a. b. c.]" {
		t.Errorf("CorefileZones gives %v", zones)
	}
	if len(before) != 0 || len(after) != 1 {
		t.Errorf("Handlers: CoreDNS knows %v at setup, and %v at startup", before, after)
	}
	UDPServer(server).Handler.ServeDNS(new(test.ResponseWriter), testenv.Question("a.", dns.TypeA))
	theirs, ours := <-contexts, <-contexts // The spy asks for no server of ours, so CoreDNS has made the first.
	if depth := "WithValue"; strings.Count(fmt.Sprint(theirs), depth) != strings.Count(fmt.Sprint(ours), depth) ||
		theirs.Value(dnsserver.Key{}) != ours.Value(dnsserver.Key{}) ||
		theirs.Value(dnsserver.LoopKey{}) != ours.Value(dnsserver.LoopKey{}) {
		t.Error("UDPServer makes another context than CoreDNS")
	}
}

func TestShedTakesTheHookOfOnServeUDP(t *testing.T) {
	free := true
	start(t, &spy{setup: func(c *caddy.Controller) {
		free = OnServeUDP(dnsserver.GetConfig(c), func(*dnsserver.Server) dns.DecorateWriter { return nil })
	}}, testenv.Block("a.", "shed", "spy"))
	if free {
		t.Error("shed no longer guards the socket through that hook")
	}
}

func TestOnlyTheClientsOwnWriterLeadsToIt(t *testing.T) {
	verdicts := make(chan [3]bool, 1)
	start(t, &spy{serve: func(_ context.Context, w dns.ResponseWriter, r *dns.Msg) {
		wrapped := nonwriter.New(w)
		verdicts <- [3]bool{leadsToClient(w), leadsToClient(wrapped), leadsToClient(request.NewScrubWriter(r, wrapped))}
	}}, testenv.Block("a.", "spy")).Query("a.", dns.TypeA)
	if got := <-verdicts; got != [3]bool{true, false, false} {
		t.Errorf("leadsToClient gives %v for the client, a plugin, and a plugin that asks the server", got)
	}
}

func TestQUICIsCalledUDP(t *testing.T) {
	dir, err := test.WritePEMFiles(t)
	testenv.Must(t, err)
	type view struct {
		protocol  string
		transport answer.Transport
	}
	views := make(chan view, 1)
	port := fmt.Sprint(testenv.Port(t))
	start(t, &spy{serve: func(ctx context.Context, w dns.ResponseWriter, _ *dns.Msg) {
		state := request.Request{W: w}
		views <- view{state.Proto(), Replier{}.Transport(ctx, w)}
	}}, fmt.Sprintf("quic://a.:%s {\nbind 127.0.0.1\ntls %s/cert.pem %[2]s/key.pem\nspy\n}\n", port, dir)+
		testenv.Block("b."))
	if result := testenv.Exec(t, "", "", "kdig", "+quic", "@127.0.0.1", "-p", port, "a."); len(views) == 0 {
		t.Fatal(result)
	}
	if got := <-views; got != (view{"udp", answer.Stream}) {
		t.Errorf("CoreDNS and Transport see QUIC as %v", got)
	}
}

func TestScrubbingNeedsTheWorkaroundsOfSend(t *testing.T) {
	query := testenv.Question("a.", dns.TypeTXT).SetEdns0(4096, false)
	query.IsEdns0().Option = []dns.EDNS0{&dns.EDNS0_NSID{Code: dns.EDNS0NSID}}
	state := request.Request{Req: query, W: new(test.ResponseWriter)}
	if state.Scrub(&dns.Msg{Compress: true}).Compress {
		t.Error("CoreDNS now leaves a small reply compressed")
	}
	edns.SetSupportedOption(dns.EDNS0NSID)
	withoutOPT := new(dns.Msg)
	state.SizeAndDo(withoutOPT)
	if len(withoutOPT.IsEdns0().Option) != 1 {
		t.Error("CoreDNS no longer echoes a supported option")
	}
	withOPT := new(dns.Msg).SetEdns0(1232, false)
	state.SizeAndDo(withOPT)
	if opt := withOPT.IsEdns0(); len(opt.Option) > 0 || opt.UDPSize() != 4096 {
		t.Errorf("CoreDNS now echoes options into our OPT record, or keeps our size: %v", opt)
	}
	signed := &dns.Msg{Answer: []dns.RR{test.TXT("a. TXT" + strings.Repeat(" "+strings.Repeat("x", 250), 20))}}
	if state.Scrub(signed.SetTsig("k.", dns.HmacSHA256, 300, 1)).Truncated {
		t.Error("SignatureSize: CoreDNS now truncates a signed reply")
	}
}

func TestKeysArePooledAndRequirementsCanBeProbed(t *testing.T) {
	var blocks []*dnsserver.Config
	owned := make(chan bool, 2)
	client := start(t, &spy{
		setup: func(c *caddy.Controller) { blocks = append(blocks, dnsserver.GetConfig(c)) },
		serve: func(ctx context.Context, _ dns.ResponseWriter, _ *dns.Msg) {
			server, _ := ctx.Value(dnsserver.Key{}).(*dnsserver.Server)
			owned <- server.TsigSecret["first."] == "YQ==" && server.TsigSecret["both."] == "Yg=="
		},
	}, testenv.Block("a.", "tsig {\nsecret first. YQ==\nsecret both. YQ==\nrequire AXFR\n}", "spy")+
		testenv.Block("b.", "tsig {\nsecret both. Yg==\nrequire NAPTR\n}", "spy"))
	client.Query("a.", dns.TypeA)
	if !<-owned {
		t.Error("GuardKeys: the server no longer pools the keys of its blocks")
	}
	for i, want := range []bool{false, true} {
		if RequiresSignature(blocks[i].Handler("tsig"), fastpath.Ordinary) != want {
			t.Errorf("RequiresSignature is not %t for block %d", want, i)
		}
	}
}

func TestCountersAreThoseOfThePrometheusPlugin(t *testing.T) {
	for _, qtype := range slices.Sorted(maps.Keys(dns.TypeToString)) {
		if !fastpath.Ordinary(qtype) {
			continue
		}
		server := fmt.Sprint(time.Now().UnixNano(), qtype)
		state := request.Request{Req: testenv.Question("a.", qtype).SetEdns0(512, true), W: new(test.ResponseWriter)}
		vars.Report(server, state, "a.", "", "NOERROR", "spy", 100, time.Now())
		for _, counter := range Meters(server, "a.", "spy", fastpath.Kind{Type: qtype, DO: true}).Counters {
			if testutil.ToFloat64(counter) != 1 {
				t.Errorf("%s is not counted in %s", dns.Type(qtype), counter.Desc())
			}
		}
	}
}

func TestTheTransferPluginsRulesAreRead(t *testing.T) {
	var block *dnsserver.Config
	s := &spy{
		setup: func(c *caddy.Controller) { block = dnsserver.GetConfig(c) },
		serve: func(_ context.Context, w dns.ResponseWriter, r *dns.Msg) { _ = w.WriteMsg(new(dns.Msg).SetReply(r)) },
	}
	client := start(t, s, testenv.Block("a.", "transfer {\nto *\n}",
		"transfer b.a. {\nto 127.0.0.2 [::1]:5353\nsource 127.0.0.3\n}", "spy"))
	for origin, want := range map[string]string{
		"a.":     "{true [] invalid IP} true",
		"c.b.a.": "{false [127.0.0.2:53 [::1]:5353] 127.0.0.3} true",
		"other.": "{false [] invalid IP} false",
	} {
		if got := fmt.Sprint(TransferRuleOf(block, origin)); got != want {
			t.Errorf("TransferRuleOf: %s has %s, want %s", origin, got, want)
		}
	}
	if reply := client.Exchange("udp", new(dns.Msg).SetIxfr("a.", 1, "b.", "c.")); reply.Rcode != dns.RcodeRefused {
		t.Errorf("the transfer plugin no longer refuses IXFR over UDP: %v", reply)
	}
}

func TestStockZonesAreFoundAndReplacedWhole(t *testing.T) {
	const text = "@ 60 SOA ns noc %d 2 3 4 5\n@ 60 NS ns\n"
	dir := testenv.Dir(t, testenv.Files{"a": fmt.Sprintf(text, 1), "auto/db.b": fmt.Sprintf(text, 1)})
	var stock StockZones
	found := map[string]*file.Zone{}
	var early int
	start(t, &spy{setup: func(c *caddy.Controller) {
		look := func() {
			stock.Each(dnsserver.GetConfig(c), func(origin string, z *file.Zone) []string {
				found[origin] = z
				return nil
			})
		}
		c.OnStartup(func() error { look(); early = len(found); return nil })
		AfterFirstStartup(c, look)
	}}, testenv.Block(".", "spy", "file "+dir+"/a a. {\nreload 10ms\n}", "auto b. {\ndirectory "+dir+"/auto\n}"))
	if early != 1 || len(found) != 2 {
		t.Fatalf("AfterFirstStartup: %d zones are known at our startup, and %d after all", early, len(found))
	}
	_, before := Content(found["a."])
	testenv.Must(t, os.WriteFile(filepath.Join(dir, "a"), fmt.Appendf(nil, text, 2), 0o600))
	testenv.Eventually(t, func() error {
		if apex, names := Content(found["a."]); apex.SOA.Serial != 2 || names == before {
			return fmt.Errorf("Content: serial %d, and the same tree is %t", apex.SOA.Serial, names == before)
		}
		return nil
	})
}
