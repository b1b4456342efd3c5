package lookuplog

import (
	"encoding/json"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/clients"
	"github.com/dialtree/dialtree/internal/dnswire"
)

var testSuffixes = []string{"e164.arpa."}

// dnsEntry returns the entry for a query whose reply has NAPTRs with the given data.
func dnsEntry(t testing.TB, rules ...string) *clients.Entry {
	const name = "7.6.5.4.3.2.1.4.6.6.carrier.3.4.e164.arpa."
	reply := new(dns.Msg).SetQuestion(name, dns.TypeNAPTR)
	reply.Compress = true
	for _, rule := range rules {
		record, err := dns.NewRR(name + " NAPTR " + rule)
		if err != nil {
			t.Fatal(err)
		}
		reply.Answer = append(reply.Answer, record)
	}
	wire, err := reply.Pack()
	if err != nil {
		t.Fatal(err)
	}
	wireName, _ := dnswire.PackName(nil, name)
	return &clients.Entry{
		Client: "alpha", Asker: netip.MustParseAddr("192.0.2.1"), Protocol: clients.DNS,
		Lookup: clients.Lookup{WireName: wireName, Type: dns.TypeNAPTR, Reply: wire},
	}
}

const usualRule = `100 10 "u" "E2U+sip" "!^(.*)$!sip:\\1;npdi;rn=+4386002@mobile-b.example.net!" .`

func TestLineHasTheRoutesThatAClientWouldDerive(t *testing.T) {
	entry := dnsEntry(t, usualRule,
		`256 1 "u" "E2U+sip" "!^.*$!sip:last@x!" .`,
		`100 9 "U" "E2U+pstn:tel" "!^\\+43(.*)$!tel:0\\1!" .`,
		`1 1 "u" "E2U+sip" "!^\\+44!sip:other-number@x!" .`,
		`1 1 "u" "SIP+D2U" "!^.*$!sip:other-application@x!" .`,
		`1 1 "" "" "" next.example.`)
	now := time.Date(2026, 3, 2, 13, 4, 5, 67e6, time.FixedZone("", 3600))
	const want = `{"time":"2026-03-02T12:04:05.067Z","client":"alpha","address":"192.0.2.1","protocol":"dns",` +
		`"name":"7.6.5.4.3.2.1.4.6.6.carrier.3.4.e164.arpa.","type":"NAPTR","number":"+436641234567","tree":"carrier",` +
		`"outcome":"found","routes":["tel:06641234567","sip:+436641234567;npdi;rn=+4386002@mobile-b.example.net",` +
		`"sip:last@x"]}` + "\n"
	if got := string(new(formatter).format(entry, testSuffixes, now)); got != want {
		t.Errorf("got  %swant %s", got, want)
	}
}

func TestTheUsualLineAllocatesNothing(t *testing.T) {
	entry, f := dnsEntry(t, usualRule, usualRule), new(formatter)
	if allocations := testing.AllocsPerRun(10, func() { f.format(entry, testSuffixes, time.Now()) }); allocations > 0 {
		t.Errorf("a line takes %v allocations", allocations)
	}
}

// Whatever is asked and replied, the line is one line of JSON that is safe on a terminal, and gives the text back.
func FuzzLine(f *testing.F) {
	reply := dnsEntry(f, usualRule).Reply
	for cut := range len(reply) + 1 {
		f.Add("1.e164.arpa", reply[:cut])
	}
	for _, text := range []string{"", "\"\\\n\x1b[2J\x7f", "\xff\xc3", "é\u009b\u202e\U000e0001", "..e164.arpa."} {
		f.Add(text, reply)
	}
	f.Fuzz(func(t *testing.T, text string, reply []byte) {
		text = text[:min(len(text), maxName)]
		entry := &clients.Entry{Client: text, Lookup: clients.Lookup{Name: text, Routes: []string{text}, Reply: reply}}
		line := strings.TrimSuffix(string(new(formatter).format(entry, testSuffixes, time.Now())), "\n")
		var got struct {
			Client, Name string
			Routes       []string
		}
		err := json.Unmarshal([]byte(line), &got)
		want := string([]rune(text))
		isUnsafe := func(r rune) bool { return !unicode.IsGraphic(r) }
		if err != nil || got.Client != want || got.Name != want || !slices.Contains(got.Routes, want) ||
			strings.ContainsFunc(line, isUnsafe) {
			t.Errorf("%q gives %q, %v", text, line, err)
		}
	})
}

func BenchmarkLine(b *testing.B) {
	entry, f := dnsEntry(b, usualRule), new(formatter)
	for b.Loop() {
		f.format(entry, testSuffixes, time.Now())
	}
}
