package zone

import (
	"fmt"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/dnswire"
	"github.com/dialtree/dialtree/internal/e164"
)

const top = "@ 3600 SOA ns.example.net. admin.example.net. 1 7200 900 1209600 300\n@ 3600 NS ns.example.net.\n"

// failer is what testing.T and rapid.T share.
type failer interface {
	Helper()
	Fatalf(format string, args ...any)
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func tryBuild(t failer, origin, text string) (*Layer, error) {
	t.Helper()
	b := NewBuilder(origin, DefaultSuffix(origin))
	parser := dns.NewZoneParser(strings.NewReader("$TTL 60\n"+text), origin, "")
	for rr, ok := parser.Next(); ok; rr, ok = parser.Next() {
		if err := b.AddRR(rr); err != nil {
			t.Fatalf("%v: %v", rr, err)
		}
	}
	if parser.Err() != nil {
		t.Fatalf("%v", parser.Err())
	}
	return b.Build()
}

func build(t failer, origin, text string) *Layer {
	t.Helper()
	layer, err := tryBuild(t, origin, top+text)
	if err != nil {
		t.Fatalf("%v", err)
	}
	return layer
}

func serve(zones ...*Snapshot) *Catalog {
	sources := make(map[string]Provider)
	for _, s := range zones {
		sources[s.Origin()] = s
	}
	return NewCatalog(sources)
}

func record(text string) Record { return must(dnswire.FromRR(must(dns.NewRR(text)))) }

func rule(host string) string { return `NAPTR 100 10 "u" "E2U+sip" "!^.*$!sip:` + host + `!" .` }

func ruleData(host string) [][]byte { return [][]byte{[]byte(record(". " + rule(host)).Data)} }

func digits(text string) e164.Number {
	n, ok := e164.FromDigits(text)
	if !ok {
		panic(text)
	}
	return n
}

// summary gives a reply in one line: the rcode, AA, and each section's owners and types.
func summary(m *dns.Msg, origin string) string {
	parts := []string{dns.RcodeToString[m.Rcode]}
	if m.Authoritative {
		parts[0] += " aa"
	}
	for _, section := range [][]dns.RR{m.Answer, m.Ns, m.Extra} {
		var records []string
		for _, rr := range section {
			owner := strings.TrimSuffix(strings.TrimSuffix(rr.Header().Name, origin), ".")
			records = append(records, fmt.Sprintf("%s/%s", owner, dns.Type(rr.Header().Rrtype)))
		}
		parts = append(parts, strings.Join(records, " "))
	}
	return strings.TrimRight(strings.Join(parts, "|"), "|")
}

func wantEqual[T comparable](t testing.TB, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s:\n got %v\nwant %v", what, got, want)
	}
}
