package ereg

import (
	"bytes"
	"encoding/xml"
	"fmt"
	"math"
	"net/netip"
	"path/filepath"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/iris"
	"github.com/dialtree/dialtree/internal/iris/dchk"
	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/load/master"
	"github.com/dialtree/dialtree/internal/load/registration"
	"github.com/dialtree/dialtree/internal/registry"
	"github.com/dialtree/dialtree/internal/testenv"
	"github.com/dialtree/dialtree/internal/zone"
)

const origin = "3.4.e164.arpa."

// austria returns testdata/43.zone, with a table that has +436 and any 8 digits.
func austria(t testing.TB) *zone.Snapshot {
	t.Helper()
	job := &load.Job{}
	layer := master.Load(job, "testdata/43.zone", origin, "e164.arpa.")
	testenv.Must(t, job.Err())
	rule := &dns.NAPTR{
		Hdr: dns.RR_Header{Name: ".", Rrtype: dns.TypeNAPTR}, Flags: "u", Service: "E2U+sip", Regexp: "!.*!sip:a@b!",
		Replacement: ".",
	}
	wire := make([]byte, dns.Len(rule))
	end, err := dns.PackRR(rule, wire, 0, nil, false)
	testenv.Must(t, err)
	builder := zone.NewTableBuilder(zone.TableOptions{})
	builder.Add(zone.RowKey{First: e164.MustParse("43600000000"), Last: e164.MustParse("43699999999")},
		[][]byte{wire[end-int(rule.Hdr.Rdlength) : end]})
	table, err := builder.Build()
	testenv.Must(t, err)
	return zone.New(layer, []*zone.Table{table}, nil)
}

func loadData(t testing.TB, text string) *registry.Data {
	t.Helper()
	job := &load.Job{}
	data := registration.Load(job, []string{filepath.Join(testenv.Dir(t, testenv.Files{"r.yaml": text}), "r.yaml")}, nil)
	testenv.Must(t, job.Err())
	return data
}

// tester asks a server that has a site for each set of data.
type tester struct {
	endpoint iris.Endpoint
	exchange iris.Exchange
}

func newTester(source zone.Provider, maxResults int, data ...*registry.Data) *tester {
	zones := registry.NewZones(map[string]zone.Provider{origin: source})
	server := &iris.Server{Types: []iris.RegistryType{Type{}, dchk.Type{}}}
	for _, d := range data {
		server.Sites = append(server.Sites, &iris.Site{
			Zones: func() *registry.Zones { return zones }, Data: func() *registry.Data { return d }, MaxResults: maxResults,
		})
	}
	c := new(tester)
	c.endpoint.Server.Store(server)
	return c
}

// ask returns the response to a search set for each query, or the error's text.
func (c *tester) ask(access registry.Access, queries ...string) string {
	x := &c.exchange
	x.Reset()
	if err := x.Begin(&c.endpoint, netip.IPv6Loopback(), "", access); err != nil {
		return err.Error()
	}
	request, err := x.Read([]byte(`<i:request xmlns:i="` + iris.Namespace + `" xmlns="` + namespace + `"><i:searchSet>` +
		strings.Join(queries, "</i:searchSet><i:searchSet>") + "</i:searchSet></i:request>"))
	if err == nil {
		err = x.Answer(request, iris.Transport{MaxResponse: math.MaxInt})
	}
	if err != nil {
		return err.Error()
	}
	return string(x.Bytes())
}

func lookup(registryType, class, name string) string {
	return fmt.Sprintf(`<i:lookupEntity registryType="%s" entityClass="%s" entityName="%s"/>`, registryType, class, name)
}

// nest puts a text inside elements, the outermost first.
func nest(path, text string) string {
	name, rest, deeper := strings.Cut(path, "/")
	if deeper {
		text = nest(rest, text)
	}
	return "<" + name + ">" + text + "</" + name + ">"
}

func byPrefix(prefix string) string { return nest("findEnumsByE164/e164Prefix", prefix) }

func wantCount(t *testing.T, reply, text string, want int) {
	t.Helper()
	if got := strings.Count(reply, text); got != want {
		t.Errorf("%s comes %d times, want %d, in %.600s", text, got, want, reply)
	}
}

func TestSitesThatLoadTheSameFileAnswerOnce(t *testing.T) {
	t.Parallel()
	s, text := austria(t), testenv.Read(t, "testdata/registry.yaml")
	one, two := newTester(s, 100, loadData(t, text)), newTester(s, 100, loadData(t, text), loadData(t, text))
	for _, query := range []string{
		nest("findContacts/commonName/beginsWith", "help"), nest("findEnumsByContact/commonName/beginsWith", "help"),
		nest("findEnumsByHost/hostHandle/exactMatch", "h1"), byPrefix("431"), lookup("ereg1", "e164", "43123"),
	} {
		if got, want := two.ask(registry.Full, query), one.ask(registry.Full, query); got != want ||
			!strings.Contains(got, "entityName") {
			t.Errorf("%s\n got %s\nwant %s", query, got, want)
		}
	}
}

type unloaded struct{}

func (unloaded) Snapshot() *zone.Snapshot { return nil }

func TestZoneWithoutDataIsNeverNotFound(t *testing.T) {
	t.Parallel()
	c := newTester(unloaded{}, 100, loadData(t, testenv.Read(t, "testdata/registry.yaml")))
	for _, query := range []string{
		lookup("ereg1", "e164", "4312"), lookup("ereg1", "enum", "2.1."+origin), lookup("ereg1", "enum-handle", "e1"),
		lookup("ereg1", "host-name", "ns.9.1."+origin), lookup("dchk1", "domain-name", "3.2.1."+origin), byPrefix("4"),
		nest("findEnumsByHost/hostHandle/exactMatch", "h1"), nest("findEnumsByContact/contactHandle/exactMatch", "desk"),
	} {
		wantCount(t, c.ask(registry.Anonymous, query), "<iris:insufficientResources>", 1)
	}
}

// Half of the names start with "a" and half end with "z", and none does both.
func TestEffortLimit(t *testing.T) {
	testenv.Long(t)
	t.Parallel()
	const maxResults = 10
	const steps = registry.MaxSteps + 2*maxResults
	var text strings.Builder
	text.WriteString("contacts:\n- {contactHandle: one, commonName: only, public: commonName}\n")
	for i := range steps {
		fmt.Fprintf(&text, "- {contactHandle: a%d, commonName: a, public: commonName}\n"+
			"- {contactHandle: z%[1]d, commonName: z, public: commonName}\n", i)
	}
	c := newTester(austria(t), maxResults, loadData(t, text.String()))
	scan := nest("findContacts/commonName", nest("beginsWith", "a")+nest("endsWith", "z"))
	wantCount(t, c.ask(registry.Anonymous, scan), "<iris:answer/></iris:resultSet>", 1)
	wantCount(t, c.ask(registry.Anonymous, nest("findContacts/commonName/exactMatch", "only"), scan),
		"<iris:limitExceeded>", 1)

	// Searches that stop at the limit on results leave enough for many more.
	var wide []string
	for range iris.MaxSearchSets / 2 {
		wide = append(wide, byPrefix("+436"), nest("findContacts/commonName/beginsWith", "a"))
	}
	wantCount(t, c.ask(registry.Anonymous, wide...), "<searchTooWide", len(wide))
}

func FuzzQuery(f *testing.F) {
	c := newTester(austria(f), 20, loadData(f, testenv.Read(f, "testdata/registry.yaml")))
	for _, seed := range []string{
		lookup("ereg1", "e164", "+43 1 23"), lookup("ereg1", "enum", "9.1."+origin), lookup("ereg1", "contact-handle", "shy"),
		lookup("ereg1", "ipv6-address", "2001:db8::9"), lookup("ereg1", "host-name", "ns.example.org"),
		lookup("dchk1", "idn", "bücher.example"),
		nest("findEnumsByE164", nest("e164Prefix", "431234")+nest("specificity", "less")), byPrefix("+"),
		nest("findContacts", nest("commonName", nest("beginsWith", "h")+nest("endsWith", "k"))+nest("language", "fr")),
		nest("findEnumsByContact", nest("sip/inDomain", "voice.example")+nest("role", "registrant")),
		nest("findContacts/eMail/exactMatch", "a@b"), nest("findEnumsByHost/ipV4Address/exactMatch", "192.0.2.1"),
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, query string) {
		reply := []byte(c.ask(registry.Anonymous, query))
		if !bytes.HasPrefix(reply, []byte("<")) {
			return
		}
		if err := xml.Unmarshal(reply, new(struct{})); err != nil {
			t.Errorf("%v in %s", err, reply)
		}
		// The word is in every hidden text. Language tags and DCHK's names are echoed.
		if bytes.Contains(bytes.ToLower(reply), []byte("secret")) &&
			!strings.Contains(strings.ToLower(query), "language") && !strings.Contains(query, "dchk1") {
			t.Errorf("a hidden value is in %s", reply)
		}
	})
}

func BenchmarkSearchByPrefix(b *testing.B) {
	c := newTester(austria(b), 100, nil)
	for _, prefix := range []struct{ name, digits, want string }{
		{"100 numbers", "+436123456", "<enum "}, {"1000 numbers", "+43612345", "<searchTooWide"},
		{"100M numbers", "+436", "<searchTooWide"},
	} {
		b.Run(prefix.name, func(b *testing.B) {
			for query := byPrefix(prefix.digits); b.Loop(); {
				if reply := c.ask(registry.Anonymous, query); !strings.Contains(reply, prefix.want) {
					b.Fatal(reply)
				}
			}
		})
	}
}
