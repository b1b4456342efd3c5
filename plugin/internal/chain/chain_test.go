package chain

import (
	"context"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/plugin/metrics/vars"
	"github.com/coredns/coredns/plugin/pkg/edns"
	"github.com/coredns/coredns/plugin/pkg/nonwriter"
	"github.com/coredns/coredns/plugin/test"
	_ "github.com/coredns/coredns/plugin/tls"
	_ "github.com/coredns/coredns/plugin/transfer"
	"github.com/coredns/coredns/request"
	"github.com/miekg/dns"
	"github.com/prometheus/client_golang/prometheus/testutil"

	"github.com/dialtree/dialtree/internal/answer"
	"github.com/dialtree/dialtree/internal/fastpath"
	"github.com/dialtree/dialtree/internal/testenv"
	"github.com/dialtree/dialtree/plugin/internal/coredns/corednstest"
	"github.com/dialtree/dialtree/plugin/internal/takeover"
)

// These tests check what CoreDNS does, and not what we do. If one fails after an upgrade,
// read the workaround that it names: it may need a change, or no longer be needed.

func TestOnlyTheClientsOwnWriterLeadsToIt(t *testing.T) {
	verdicts := make(chan [3]bool, 1)
	corednstest.Start(t, &corednstest.Spy{Serve: func(_ context.Context, w dns.ResponseWriter, r *dns.Msg) {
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
	corednstest.Start(t, &corednstest.Spy{Serve: func(ctx context.Context, w dns.ResponseWriter, _ *dns.Msg) {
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
	client := corednstest.Start(t, &corednstest.Spy{
		Setup: func(c *caddy.Controller) { blocks = append(blocks, dnsserver.GetConfig(c)) },
		Serve: func(ctx context.Context, _ dns.ResponseWriter, _ *dns.Msg) {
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
	var rules TransferRules
	s := &corednstest.Spy{
		Setup: func(c *caddy.Controller) { rules = ReadTransferRules(takeover.Words(c, "transfer"), c.ServerBlockKeys) },
		Serve: func(_ context.Context, w dns.ResponseWriter, r *dns.Msg) { _ = w.WriteMsg(new(dns.Msg).SetReply(r)) },
	}
	client := corednstest.Start(t, s, testenv.Block("a.", "transfer {\nto *\n}",
		"transfer b.a. {\nto 127.0.0.2 [::1]:5353\nsource 127.0.0.3\n}", "spy"))
	for origin, want := range map[string]string{
		"a.":     "true [] invalid IP true",
		"c.b.a.": "false [127.0.0.2:53 [::1]:5353] 127.0.0.3 true",
		"other.": "false [] invalid IP false",
	} {
		rule, ok := rules.For(origin)
		if got := fmt.Sprint(rule.Anyone, rule.To, rule.SourceFor(netip.MustParseAddrPort("127.0.0.2:53")), ok); got != want {
			t.Errorf("%s has %s, want %s", origin, got, want)
		}
	}
	if reply := client.Exchange("udp", new(dns.Msg).SetIxfr("a.", 1, "b.", "c.")); reply.Rcode != dns.RcodeRefused {
		t.Errorf("the transfer plugin no longer refuses IXFR over UDP: %v", reply)
	}
}
