package coredns

import (
	"context"
	"strings"
	"testing"
	"time"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/plugin"
	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/testenv"
)

// The spy neither binds nor intercepts here, so the servers are CoreDNS's own.
func TestTheStockServerNeedsTheWorkaroundsOfOurs(t *testing.T) {
	statuses := make(chan error, 8)
	client := start(t, &spy{
		setup: func(c *caddy.Controller) { configAt(c, 0, 0).TsigSecret = map[string]string{"key.": "YQ=="} },
		serve: func(_ context.Context, w dns.ResponseWriter, _ *dns.Msg) { statuses <- w.TsigStatus() },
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
	client := start(t, &spy{
		setup: func(c *caddy.Controller) {
			AfterGuards(c, note("after"))
			Ahead(c, note("first"))
			Ahead(c, note("second"))
		},
		serve: func(context.Context, dns.ResponseWriter, *dns.Msg) { seen <- "spy" },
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
