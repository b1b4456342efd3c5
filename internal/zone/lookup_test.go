package zone

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/dnswire"
)

const austria = "3.4.e164.arpa."

func exampleZones(t *testing.T) (parent, child *Snapshot) {
	parent = New(build(t, austria, `
3.2.1     `+rule("a")+`
*.5       `+rule("wild")+`
2.4.5     `+rule("hole")+`
6         NS    ns.6
6         NS    ns.other
ns.6      A     192.0.2.1
ns.other  AAAA  2001:db8::1
7         DNAME 1.3.4.e164.arpa.
1.8       CNAME 2.8
2.8       CNAME 1.8
3.8       CNAME 9.9.9
4.8       CNAME 1.6
5.8       CNAME 1.carrier
6.8       CNAME elsewhere.example.
7.8       DNAME `+strings.Repeat("long.", 48)+`
carrier   NS    ns.example.net.
carrier   DS    1 13 2 00
text      TXT   "2"
_iris._udp SRV  0 0 715 ns.other
`), nil, nil)
	return parent, New(build(t, "carrier."+austria, "1 "+rule("b")), nil, nil)
}

func TestLookup(t *testing.T) {
	catalog := serve(exampleZones(t))
	for _, test := range []struct{ name, qtype, want string }{
		{"3.2.1", "NAPTR", "NOERROR aa|3.2.1/NAPTR"},
		{"3.2.1", "ANY", "NOERROR aa|3.2.1/NAPTR"},
		{"3.2.1", "A", "NOERROR aa||/SOA"},
		{"2.1", "NAPTR", "NOERROR aa||/SOA"},
		{"_udp", "SRV", "NOERROR aa||/SOA"},
		{"4.2.1", "NAPTR", "NXDOMAIN aa||/SOA"},
		{"9.9.5", "NAPTR", "NOERROR aa|9.9.5/NAPTR"},
		{"9.9.5", "TXT", "NOERROR aa||/SOA"},
		{"3.4.5", "NAPTR", "NXDOMAIN aa||/SOA"},
		{"1.6", "NAPTR", "NOERROR||6/NS 6/NS|ns.6/A ns.other/AAAA"},
		{"ns.6", "A", "NOERROR||6/NS 6/NS|ns.6/A ns.other/AAAA"},
		{"6", "DS", "NOERROR aa||/SOA"},
		{"carrier", "DS", "NOERROR aa|carrier/DS"},
		{"carrier", "SOA", "NOERROR aa|carrier/SOA"},
		{"3.2.7", "NAPTR", "NOERROR aa|7/DNAME 3.2.7/CNAME 3.2.1/NAPTR"},
		{"7", "NAPTR", "NOERROR aa||/SOA"},
		{"1.8", "NAPTR", "NOERROR aa|1.8/CNAME 2.8/CNAME"},
		{"3.8", "NAPTR", "NXDOMAIN aa|3.8/CNAME|/SOA"},
		{"3.8", "CNAME", "NOERROR aa|3.8/CNAME"},
		{"4.8", "NAPTR", "NOERROR aa|4.8/CNAME|6/NS 6/NS|ns.6/A ns.other/AAAA"},
		{"5.8", "NAPTR", "NOERROR aa|5.8/CNAME 1.carrier/NAPTR"},
		{"6.8", "NAPTR", "NOERROR aa|6.8/CNAME"},
		{"far-too-long-now.7.8", "NAPTR", "YXDOMAIN aa|7.8/DNAME"},
		{"TeXt", "TXT", "NOERROR aa|TeXt/TXT|/NS"},
		{"_iris._udp", "SRV", "NOERROR aa|_iris._udp/SRV||ns.other/AAAA"},
		{`\000.\001`, "A", "NXDOMAIN aa||/SOA"},
	} {
		reply := catalog.Query(test.name+"."+austria, dns.StringToType[test.qtype])
		wantEqual(t, test.name+" "+test.qtype, summary(reply, austria), test.want)
	}
	wantEqual(t, "negative TTL", catalog.Query("9."+austria, dns.TypeA).Ns[0].Header().Ttl, 300)
	wantEqual(t, "reply outside the zones", catalog.Query("4.4.e164.arpa.", dns.TypeA), nil)
}

func TestTruncation(t *testing.T) {
	var text strings.Builder
	for i := range 12 {
		fmt.Fprintf(&text, "1 NS ns%d.1\nns%[1]d.1 AAAA ::%[1]d\n2 NS ns%[1]d.1\n", i)
	}
	catalog := serve(New(build(t, austria, text.String()), nil, nil))
	ask := func(name string) *dns.Msg {
		var a Answer
		wire, _ := dnswire.PackName(nil, name+austria)
		catalog.Resolve(&a, &Question{Name: wire, Type: dns.TypeNAPTR})
		packed, reply := a.AppendTo(nil, 512), new(dns.Msg)
		if err := reply.Unpack(packed); err != nil || len(packed) > 512 {
			t.Fatalf("%d octets, %v", len(packed), err)
		}
		return reply
	}
	if reply := ask("1."); !reply.Truncated || len(reply.Ns) > 0 {
		t.Errorf("glue within the child must fit or set TC:\n%v", reply)
	}
	if reply := ask("2."); reply.Truncated || len(reply.Ns) != 12 || len(reply.Extra) == 0 {
		t.Errorf("other glue goes in as far as it fits:\n%v", reply)
	}
}

func TestLookupAllocatesNothing(t *testing.T) {
	parent, child := exampleZones(t)
	table := NewTableBuilder(TableOptions{Editable: true})
	table.Add(RowKey{digits("43900"), digits("43950"), false}, ruleData("block"))
	edited := must(table.Build()).Edit([]RowEdit{
		{Key: RowKey{digits("4399"), digits("4399"), false}, NAPTRs: ruleData("one")},
	})
	catalog := serve(New(parent.master, []*Table{edited}, nil), child)
	var a Answer
	buffer := make([]byte, 0, 1232)
	for _, name := range []string{"3.2.1", "4.2.1", "9.9.5", "1.6", "3.2.7", "0.1.9", "9.9", "1.carrier"} {
		wire, _ := dnswire.PackName(nil, name+"."+austria)
		q := Question{Name: wire, Type: dns.TypeNAPTR}
		wantEqual(t, "allocations for "+name, testing.AllocsPerRun(20, func() {
			catalog.Resolve(&a, &q)
			a.AppendTo(buffer, 1232)
		}), 0)
	}
}

func TestBuildFaults(t *testing.T) {
	var large strings.Builder
	for i := range 300 {
		fmt.Fprintf(&large, "1.1 TXT %d%s\n2.1 TXT x\n", i, strings.Repeat("x", 220))
	}
	for text, want := range map[string]string{
		"@ NS ns.example.net.":                       "no SOA",
		"@ SOA a. b. 1 1 1 1 1":                      "no NS",
		top + "@ SOA a. b. 2 1 1 1 1":                "more than one SOA",
		top + "1 SOA a. b. 2 1 1 1 1":                "not the top",
		top + "1 CNAME a.\n2 TXT x\n1 " + rule("a"):  "CNAME beside",
		top + "a CNAME a.\na CNAME b.":               "more than one CNAME",
		top + "1 DNAME a.\n2.1 TXT x":                "hides the names below",
		top + "i DNAME a.\n2.i TXT x":                "hides the names below",
		top + "1 DNAME a.\n2.i.1 TXT x":              "hides the names below",
		top + "1 DNAME a.\n1 NS a.":                  "beside a delegation",
		top + large.String():                         "65,000 octets",
		top + "a CNAME A.\na CNAME a.\n1 DNAME a.\n": "",
	} {
		_, err := tryBuild(t, austria, text)
		if (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("%.200q: got %v, want %q", text, err, want)
		}
	}
	if err := NewBuilder(austria, "e164.arpa.").AddRecord(record("4.4.e164.arpa. TXT x")); !errors.Is(err,
		ErrOutsideZone) {
		t.Errorf("a foreign name: %v", err)
	}
}

func TestOwnDigitsAreStoredOnce(t *testing.T) {
	var text strings.Builder
	for i := range 1000 {
		n := digits(fmt.Sprint(43664000000 + i*997))
		fmt.Fprintf(&text, "%s %s\n", n.Domain("e164.arpa."), rule(fmt.Sprintf("%s@0%s.example.net", n, n.String()[3:])))
	}
	s := New(build(t, austria, text.String()), nil, nil)
	size := 0
	for records := range s.master.numbers[0].Values {
		size += len(records)
	}
	if size > 1000 {
		t.Errorf("a thousand like rules take %d octets", size)
	}
	got := s.Records(digits("43664000997").Domain("e164.arpa."))[0].(*dns.NAPTR).Regexp
	wantEqual(t, "regexp", got, "!^.*$!sip:+43664000997@0664000997.example.net!")
}

func TestPresenceAndHosts(t *testing.T) {
	s, _ := exampleZones(t)
	for name, want := range map[string]Presence{
		"3.2.1": Published, "2.1": Absent, "9": Absent, "1.5": Published, "6": Published, "1.6": Elsewhere, "7": Published,
		"1.7": Elsewhere,
	} {
		wantEqual(t, name, s.Presence(name+"."+austria), want)
	}
	wantEqual(t, "served by", fmt.Sprint(slices.Collect(s.ServedBy("NS.6."+austria))), "[6.3.4.e164.arpa.]")
	wantEqual(t, "hosts at", fmt.Sprint(s.HostsAt(netip.MustParseAddr("192.0.2.1"))), "[ns.6.3.4.e164.arpa.]")
}

func TestDefaultApex(t *testing.T) {
	for origin, want := range map[string]string{
		"carrier.3.4.E164.arpa":      "e164.arpa.",
		"arpa.":                      "e164.arpa.",
		"enum.example.":              "enum.example.",
		"3.4.enum.example.":          "enum.example.",
		"6.c.3.4.enum.example.":      "enum.example.",
		"7.carrier.enum.example.":    "enum.example.",
		"7.unknown.enum.example.":    "unknown.enum.example.",
		"4.i.3.second.1.enum.local.": "second.1.enum.local.",
	} {
		wantEqual(t, origin, DefaultSuffix(origin, "carrier"), want)
	}
}

// FuzzRecord feeds a builder whatever a store or a primary might, and reads it back.
func FuzzRecord(f *testing.F) {
	for _, text := range []string{
		"5.4.3.2.1." + austria + rule("4312345@x"), "a." + austria + " MX 1 b.", "1." + austria + " DNAME b.",
	} {
		f.Add(record(strings.Replace(text, "NAPTR", " NAPTR", 1)).AppendWire(nil))
	}
	master := build(f, austria, "")
	f.Fuzz(func(t *testing.T, wire []byte) {
		r, rest, err := dnswire.CutRecord(string(wire))
		if err != nil {
			return
		}
		wantEqual(t, "length", len(r.AppendWire(nil))+len(rest), len(wire))
		editor := master.Edit()
		if editor.Add(r) != nil {
			return
		}
		layer, err := editor.Commit()
		if err != nil {
			return
		}
		s := New(layer, nil, nil)
		serve(s).Query("1."+r.Name(), r.Type)
		serve(s).Query(r.Name(), r.Type)
		found := r.Type == dns.TypeSOA
		for stored := range layer.All {
			found = found || stored.Type == r.Type && strings.EqualFold(stored.Data, r.Data)
		}
		if !found {
			t.Errorf("%#v was accepted and is gone", r)
		}
	})
}
