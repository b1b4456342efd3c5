package chain

import (
	"context"
	"slices"
	"strings"
	"testing"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/plugin/test"
	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/testenv"
	"github.com/dialtree/dialtree/internal/zone"
	"github.com/dialtree/dialtree/plugin/internal/coredns/corednstest"
)

func TestTheDNSSECPluginGuessesAtTypesUnlessGivenAProof(t *testing.T) {
	dir := testenv.Dir(t, nil)
	key := strings.TrimSpace(testenv.Exec(t, dir, "", "dnssec-keygen", "-q", "-a", "ED25519", "a.").Stdout)
	client := corednstest.Start(t, &corednstest.Spy{
		Setup: func(c *caddy.Controller) { ProveDenials(dnsserver.GetConfig(c)) },
		Serve: func(ctx context.Context, w dns.ResponseWriter, r *dns.Msg) {
			if r.Question[0].Name == "proved.a." {
				Prove(ctx, &zone.OnlineProof{NSEC: test.NSEC("proved.a. 1 IN NSEC \\000.proved.a. NAPTR RRSIG NSEC")})
			}
			denial := new(dns.Msg).SetReply(r)
			denial.Ns = []dns.RR{test.SOA("a. 1 IN SOA b. c. 1 1 1 1 1")}
			_ = w.WriteMsg(denial)
		},
	}, testenv.Block("a.", "dnssec {\nkey file "+dir+"/"+key+"\n}", "spy"))
	for name, listsNAPTR := range map[string]bool{"guessed.a.": false, "proved.a.": true} {
		reply := client.Exchange("tcp", testenv.Question(name, dns.TypeA).SetEdns0(1232, true))
		has := slices.ContainsFunc(reply.Ns, func(rr dns.RR) bool {
			nsec, ok := rr.(*dns.NSEC)
			return ok && slices.Contains(nsec.TypeBitMap, dns.TypeNAPTR)
		})
		if len(reply.Ns) != 4 || has != listsNAPTR {
			t.Errorf("ProveDenials: the reply for %s is\n%v", name, reply)
		}
	}
}
