package chain

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"testing"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/plugin"
	"github.com/coredns/coredns/plugin/test"
	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/testenv"
)

func TestACLAllowsWhatThePluginDoes(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 0))
	oneOf := func(texts ...string) string { return texts[random.IntN(len(texts))] }
	setUp, err := caddy.DirectiveAction("dns", "acl")
	testenv.Must(t, err)
	for range 200 {
		var corefile string
		for range 1 + random.IntN(3) {
			corefile += "acl " + oneOf("a.", "b.a.", "b.a. c.", ".") + " {\n"
			for range random.IntN(4) {
				corefile += fmt.Sprintln(oneOf("allow", "Allow", "block", "filter", "drop"),
					oneOf("", "type NAPTR", "TYPE A TXT", "type A *", "net 10.2.0.1 type SOA"),
					oneOf("", "net 10.0.0.0/8", "net 10.1.0.1 2001:db8::/32", "net 2001:db8::1", "net ::1 *",
						"net ::ffff:10.1.0.1"))
			}
			corefile += "}\n"
		}
		c := caddy.NewTestController("dns", corefile)
		testenv.Must(t, setUp(c))
		var passed bool
		handler := dnsserver.GetConfig(c).Plugin[0](plugin.HandlerFunc(
			func(context.Context, dns.ResponseWriter, *dns.Msg) (int, error) {
				passed = true
				return dns.RcodeSuccess, nil
			}))
		rules := ReadACL(&caddy.NewTestController("dns", corefile).Dispenser, nil)
		if rules == nil {
			t.Fatalf("the fast path would stay off beside\n%s", corefile)
		}
		for range 20 {
			asker := netip.MustParseAddr(oneOf("10.1.0.1", "10.2.0.1", "192.0.2.1", "2001:db8::1", "2001:db8::2", "::1"))
			name, qtype := oneOf("a.", "b.a.", "c."), dns.StringToType[oneOf("NAPTR", "TXT", "SOA")]
			passed = false
			w := &test.ResponseWriter{RemoteIP: asker.String()}
			_, _ = handler.ServeDNS(t.Context(), w, testenv.Question("x."+name, qtype))
			allows := rules.At(name)
			if allows(asker, qtype) != passed {
				t.Fatalf("the plugin passes %s %s from %s: %t, with\n%s", name, dns.Type(qtype), asker, passed, corefile)
			}
			if allocations := testing.AllocsPerRun(1, func() { allows(asker, qtype) }); allocations > 0 {
				t.Fatalf("%v allocations a query", allocations)
			}
		}
	}
}

func TestAnACLWithAnUnknownWordIsNotRead(t *testing.T) {
	for _, line := range []string{"permit", "allow view a", "allow net 10.0.0.1 time 1h", "allow type A class CH"} {
		if rules := ReadACL(&caddy.NewTestController("dns", "acl {\n"+line+"\n}").Dispenser, []string{"."}); rules != nil {
			t.Errorf("%q is read as %v", line, rules)
		}
	}
}
