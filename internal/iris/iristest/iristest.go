// Package iristest gives the transports' tests something to serve.
package iristest

import (
	"net/netip"
	"strconv"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/iris"
	"github.com/dialtree/dialtree/internal/iris/dchk"
	"github.com/dialtree/dialtree/internal/iris/ereg"
	"github.com/dialtree/dialtree/internal/iris/xmltree"
	"github.com/dialtree/dialtree/internal/registry"
	"github.com/dialtree/dialtree/internal/zone"
)

// Published is the one number in the zone e164.arpa.
const Published = "7.6.5.4.3.2.1.4.6.6.3.4.e164.arpa"

// Client is an address to ask from.
var Client = netip.MustParseAddr("192.0.2.1")

// Endpoint serves DCHK and EREG for that zone, and fails the test if a request panics.
func Endpoint(t testing.TB) *iris.Endpoint {
	t.Helper()
	builder := zone.NewBuilder("e164.arpa.", "e164.arpa.")
	for _, text := range []string{
		"e164.arpa. SOA ns.example.net. noc.example.net. 1 2 3 4 5",
		"e164.arpa. NS ns.example.net.",
		Published + `. NAPTR 1 1 "u" "E2U+sip" "!^.*$!sip:a@example.net!" .`,
	} {
		rr, err := dns.NewRR(text)
		if err != nil || builder.AddRR(rr) != nil {
			t.Fatalf("cannot add %s", text)
		}
	}
	layer, err := builder.Build()
	if err != nil {
		t.Fatal(err)
	}
	zones := registry.NewZones(map[string]zone.Provider{"e164.arpa.": zone.New(layer, nil, nil)})
	site := &iris.Site{
		Zones: func() *registry.Zones { return zones }, Data: func() *registry.Data { return nil }, MaxResults: 100,
	}
	e := &iris.Endpoint{Log: func(line string) { t.Error(line) }}
	e.Server.Store(&iris.Server{
		Sites: []*iris.Site{site}, Types: []iris.RegistryType{dchk.Type{}, ereg.Type{}, special{}},
	})
	return e
}

// Request returns a DCHK request for names, as the dchk client words it.
func Request(names ...string) string {
	var sets strings.Builder
	for _, name := range names {
		sets.WriteString(`<iris1:searchSet><iris1:lookupEntity registryType="dchk1" entityClass="domain-name" ` +
			`entityName="` + name + `"/></iris1:searchSet>`)
	}
	return `<iris1:request xmlns:iris1="` + iris.Namespace + `">` + sets.String() + "</iris1:request>"
}

// Special returns a request for a registry type that panics on the name "panic",
// and else answers with that many octets of text.
func Special(name string) string {
	return strings.Replace(Request(name), "dchk1", special{}.Name(), 1)
}

type special struct{ dchk.Type }

func (special) Name() string { return "special-for-tests" }

func (special) Lookup(r *iris.Reply, _, name string) error {
	if name == "panic" {
		panic("as the test asked")
	}
	size, _ := strconv.Atoi(name)
	r.Leaf("filler", strings.Repeat("x", min(max(size, 0), 32<<20)))
	return nil
}

// Root parses a reply.
func Root(t testing.TB, document []byte) *xmltree.Element {
	t.Helper()
	root, err := xmltree.Parse(document)
	if err != nil {
		t.Fatalf("%v in %q", err, document)
	}
	return root
}
