package export_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/dnswire"
	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/zone"
)

const top = "@ 3600 SOA ns.example.net. admin.example.net. 1 7200 900 1209600 300\n@ 3600 NS ns.example.net.\n"

// build returns a master file with an SOA, an NS and the given lines.
func build(t *testing.T, origin, lines string) *zone.Layer { return parse(t, origin, top+lines) }

func parse(t *testing.T, origin, text string) *zone.Layer {
	t.Helper()
	b := zone.NewBuilder(origin, zone.DefaultSuffix(origin))
	parser := dns.NewZoneParser(strings.NewReader("$TTL 60\n"+text), origin, "")
	for rr, ok := parser.Next(); ok; rr, ok = parser.Next() {
		wantEqual(t, rr.String(), b.AddRR(rr), nil)
	}
	wantEqual(t, "the parser's error", parser.Err(), nil)
	return must(b.Build())
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func serve(zones ...*zone.Snapshot) *zone.Catalog {
	sources := make(map[string]zone.Provider)
	for _, s := range zones {
		sources[s.Origin()] = s
	}
	return zone.NewCatalog(sources)
}

func record(text string) zone.Record { return must(dnswire.FromRR(must(dns.NewRR(text)))) }

func rule(host string) string { return `NAPTR 100 10 "u" "E2U+sip" "!^.*$!sip:` + host + `!" .` }

func ruleData(host string) [][]byte { return [][]byte{[]byte(record(". " + rule(host)).Data)} }

func digits(text string) e164.Number {
	n, ok := e164.FromDigits(text)
	if !ok {
		panic(text)
	}
	return n
}

// content gives a reply in full, for comparing two.
func content(m *dns.Msg) string {
	var lines []string
	for i, section := range [][]dns.RR{m.Answer, m.Ns, m.Extra} {
		for _, rr := range section {
			lines = append(lines, fmt.Sprint(i, " ", rr))
		}
	}
	slices.Sort(lines)
	return fmt.Sprintln(dns.RcodeToString[m.Rcode], m.Authoritative) + strings.Join(lines, "\n")
}

func wantEqual[T comparable](t testing.TB, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s:\n got %v\nwant %v", what, got, want)
	}
}
