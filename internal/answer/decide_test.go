package answer

import (
	"fmt"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/dnswire"
	"github.com/dialtree/dialtree/internal/testenv"
	"github.com/dialtree/dialtree/internal/zone"
)

func TestVerdicts(t *testing.T) {
	b := zone.NewBuilder("example.", "example.")
	for _, text := range []string{
		"example. SOA a. b. 1 1 1 1 1", "example. NS a.", "1.example. TXT short",
		fmt.Sprintf("2.example. TXT %s %[1]s", strings.Repeat("x", 250)),
	} {
		rr, err := dns.NewRR(text)
		testenv.Must(t, err)
		testenv.Must(t, b.AddRR(rr))
	}
	layer, err := b.Build()
	testenv.Must(t, err)
	policy := &Policy{
		Catalog:      zone.NewCatalog(map[string]zone.Provider{"example.": zone.New(layer, nil, nil)}),
		SignedOnline: true,
		FallsThrough: func(name string) bool { return name == "3.example." },
	}
	withDO := zone.Question{DNSSECOK: true}
	for _, test := range []struct {
		name    string
		request Request
		verdict Verdict
		rcode   int
	}{
		{"1.example.", Request{}, Answer, dns.RcodeSuccess},
		{"4.example.", Request{}, Answer, dns.RcodeNameError},
		{"1.example.", Request{EDNS: EDNS{Present: true, Malformed: true}}, Answer, dns.RcodeFormatError},
		{"2.example.", Request{}, Truncate, dns.RcodeSuccess},
		{"2.example.", Request{Transport: Stream}, Answer, dns.RcodeSuccess},
		{"2.example.", Request{EDNS: EDNS{Present: true, UDPSize: 600}}, Answer, dns.RcodeSuccess},
		{"2.example.", Request{EDNS: EDNS{Present: true, UDPSize: 600}, SignatureSize: 100}, Truncate, dns.RcodeSuccess},
		{"1.example.", Request{Question: withDO}, Answer, dns.RcodeSuccess},
		{name: "1.example.", request: Request{Question: withDO, SkipsPlugins: true}, verdict: PassOn},
		{name: "3.example.", verdict: PassOn},
		{name: "other.", verdict: PassOn},
	} {
		x := Exchange{Request: test.request}
		x.Name, _ = dnswire.PackName(nil, test.name)
		x.Type = dns.TypeTXT
		verdict, wire := x.Decide(policy, nil)
		if sent := verdict == Answer || verdict == Truncate; verdict != test.verdict || sent != (len(wire) > 0) {
			t.Errorf("%+v: verdict %d with %d octets", test, verdict, len(wire))
		} else if reply := new(dns.Msg); sent && (reply.Unpack(wire) != nil || reply.Rcode != test.rcode) {
			t.Errorf("%+v: the reply is %v", test, reply)
		}
	}
}
