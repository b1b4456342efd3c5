package resolver

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/testenv"
	"github.com/dialtree/dialtree/internal/zone"
)

func localCatalog(t testing.TB) *zone.Catalog {
	const origin = "3.4.e164.arpa."
	b := zone.NewBuilder(origin, "e164.arpa.")
	parser := dns.NewZoneParser(strings.NewReader(`$TTL 60
@ SOA a. b. 1 1 1 1 1
@ NS a.
c TXT "2"
1.c NAPTR 1 1 "u" "E2U+sip" "!^(.*)$!sip:\\1@carrier!" .
1 NAPTR 1 1 "u" "E2U+sip" "!^(.*)$!sip:\\1@user!" .
2 CNAME 1
3 NS ns.example.
4 CNAME elsewhere.example.
`), origin, "")
	for rr, ok := parser.Next(); ok; rr, ok = parser.Next() {
		testenv.Must(t, b.AddRR(rr))
	}
	layer, err := b.Build()
	testenv.Must(t, err)
	return zone.NewCatalog(map[string]zone.Provider{origin: zone.New(layer, nil, nil)})
}

func TestALocalLookupAsksOnlyTheZones(t *testing.T) {
	shared, err := New(nil, "e164.arpa", nil)
	testenv.Must(t, err)
	catalog := localCatalog(t)
	for _, test := range [][3]string{
		{"+431", "", "sip:+431@user"}, {"+431", "c", "sip:+431@carrier"}, {"+432", "", "sip:+432@user"},
		{"+439", "", "none"}, {"+431", "other", "none"},
		{"+4331", "", "delegated to ns.example."}, {"+434", "", "not served"}, {"+441", "", "not served"},
	} {
		result, err := shared.Over(catalog, nil).Resolve(t.Context(), e164.MustParse(test[0]), test[1])
		got := fmt.Sprint(err)
		switch referral, delegated := errors.AsType[Referral](err); {
		case delegated:
			got = "delegated to " + referral.Server
		case errors.Is(err, ErrNotServed):
			got = "not served"
		case err == nil && len(result.Routes) == 0:
			got = "none"
		case err == nil:
			got = result.Routes[0].URI
		}
		if got != test[2] {
			t.Errorf("%q: got %s", test, got)
		}
	}
}

func BenchmarkLocalLookup(b *testing.B) {
	shared, _ := New(nil, "e164.arpa", nil)
	catalog, number := localCatalog(b), e164.MustParse("+431")
	b.ReportAllocs()
	for b.Loop() {
		if result, _ := shared.Over(catalog, nil).Resolve(b.Context(), number, ""); len(result.Routes) != 1 {
			b.Fatal(result)
		}
	}
}
