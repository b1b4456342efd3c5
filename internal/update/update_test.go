package update

import (
	"fmt"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/dnswire"
	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/zone"
)

const origin = "3.4.e164.arpa."

func rule(host string) string { return `NAPTR 100 10 "u" "E2U+sip" "!^.*$!sip:` + host + `!" .` }

func parse(t testing.TB, text string) dns.RR {
	rr, err := dns.NewRR("$ORIGIN " + origin + "\n$TTL 60\n" + text)
	if err != nil {
		t.Fatal(err)
	}
	return rr
}

// example has the block +4366xx and, in the master file, +436699 and a delegation of +43667.
func example(t testing.TB, more ...string) *zone.Snapshot {
	b := zone.NewBuilder(origin, "e164.arpa.")
	for _, text := range append([]string{
		"@ SOA a. b. 1 1 1 1 1", "@ NS a.", `c TXT "2"`, "9.9.6.6.c " + rule("filed"), "9.9.6.6.c " + rule("filed2"),
		"7.6.6.c NS a.",
	}, more...) {
		if err := b.AddRR(parse(t, text)); err != nil {
			t.Fatal(err)
		}
	}
	master, err := b.Build()
	if err != nil {
		t.Fatal(err)
	}
	rows := zone.NewTableBuilder(zone.TableOptions{Label: "c", TTL: 60})
	record, _ := dnswire.FromRR(parse(t, "@ "+rule("block")))
	rows.Add(zone.RowKey{First: e164.MustParse("436600"), Last: e164.MustParse("436699")}, [][]byte{[]byte(record.Data)})
	table, _ := rows.Build()
	return zone.New(master, []*zone.Table{table}, nil)
}

var grants = []Grant{
	{"a.", "c", []e164.Number{e164.MustParse("4366")}}, {"user.", "", []e164.Number{e164.MustParse("4")}},
}

// message builds an update from lines like nsupdate's, and passes it over the wire.
func message(t testing.TB, lines string) *dns.Msg {
	m := new(dns.Msg).SetUpdate(origin)
	verbs := map[string]func([]dns.RR){
		"add": m.Insert, "delete": m.Remove, "deleteset": m.RemoveRRset, "deletename": m.RemoveName,
		"used": m.NameUsed, "unused": m.NameNotUsed, "has": m.RRsetUsed, "lacks": m.RRsetNotUsed, "is": m.Used,
	}
	for line := range strings.SplitSeq(lines, "; ") {
		verb, text, _ := strings.Cut(line, " ")
		if !strings.Contains(text, " ") {
			text += " " + rule("any")
		}
		verbs[verb]([]dns.RR{parse(t, text)})
	}
	wire, err := m.Pack()
	if err != nil || m.Unpack(wire) != nil {
		t.Fatal(err)
	}
	return m
}

func hosts(s *zone.Snapshot, name string) string {
	var all []string
	for _, rr := range s.Records(name + "." + origin) {
		if rule, ok := rr.(*dns.NAPTR); ok {
			all = append(all, strings.Trim(strings.TrimPrefix(rule.Regexp, "!^.*$!sip:"), "!"))
		}
	}
	return strings.Join(all, " ")
}

func TestUpdates(t *testing.T) {
	const n, filed = "1.1.6.6.c", "9.9.6.6.c"
	port := "add " + n + " " + rule("new")
	for _, test := range []struct {
		key, name string
		steps     []string
		want      string
	}{
		{"a.", n, []string{port}, "NOERROR new"},
		{"a.", "2.1.6.6.c", []string{port}, "NOERROR block"},
		{"a.", n, []string{port, "add " + n + " " + rule("two")}, "NOERROR new two"},
		{"a.", n, []string{port, "deleteset " + n + "; add " + n + " " + rule("two")}, "NOERROR two"},
		{"a.", n, []string{port, "delete " + n + " " + rule("new")}, "NOERROR block"},
		{"a.", n, []string{port, "deletename " + n, "deletename " + n}, "NOERROR block"},
		{"a.", n, []string{port, "add " + n + " CNAME a."}, "NOERROR new"},
		{"a.", n, []string{"deleteset " + n + " TXT x; " + port}, "NOERROR new"},
		{"a.", n, []string{"delete " + n + " " + rule("other") + "; " + port}, "NOERROR new"},
		{
			"a.", filed, []string{"delete " + filed + " " + rule("filed") + "; add " + filed + " " + rule("new")},
			"NOERROR new filed2",
		},
		{"a.", filed, []string{"add " + filed + " " + rule("new")}, "NOERROR new"},
		{"a.", filed, []string{"delete " + filed + " " + rule("filed")}, "NOERROR filed2"},
		{"a.", filed, []string{"deletename " + filed}, "REFUSED filed filed2"},

		{
			"a.", n, []string{"used " + n + "; has " + n + "; is " + n + " " + rule("block") + "; unused 1.6.6.c; " + port},
			"NOERROR new",
		},
		{"a.", n, []string{"unused " + n + "; " + port}, "YXDOMAIN block"},
		{"a.", n, []string{"used 1.6.6.c; " + port}, "NXDOMAIN block"},
		{"a.", n, []string{"lacks " + n + "; " + port}, "YXRRSET block"},
		{"a.", n, []string{"has " + n + " TXT x; " + port}, "NXRRSET block"},
		{"a.", n, []string{"is " + filed + " " + rule("filed") + "; " + port}, "NXRRSET block"},

		{"b.", n, []string{port}, "REFUSED block"},
		{"user.", n, []string{port}, "REFUSED block"},
		{"user.", "1.1", []string{"add 1.1 " + rule("new")}, "NOERROR new"},
		{"user.", n, []string{"add @ TXT x"}, "REFUSED block"},
		{"a.", n, []string{port + "; add 1.1.5.6.c"}, "REFUSED block"},
		{"a.", n, []string{port + "; add 1.1.6.6"}, "REFUSED block"},
		{"a.", n, []string{port + "; add 1.c.1.6.6"}, "REFUSED block"},
		{"a.", n, []string{port + "; add *.6.6.c"}, "REFUSED block"},
		{"a.", n, []string{port + "; add 1.7.6.6.c"}, "REFUSED block"},
		{"a.", n, []string{port + "; add 1.6.6.c NS a."}, "REFUSED block"},
		{"a.", n, []string{port + "; add 1.example."}, "NOTZONE block"},
		{"a.", n, []string{"add " + n + ` NAPTR 1 1 "u" "E2U+sip" "!(!x!" .`}, "REFUSED block"},
	} {
		s, rcode := example(t), dns.RcodeSuccess
		for _, step := range test.steps {
			if result, refusal := Apply(s, grants, test.key, message(t, step)); refusal != nil {
				rcode = refusal.Rcode
			} else {
				s = s.WithUpdates(result.Updates)
			}
		}
		if got := fmt.Sprint(dns.RcodeToString[rcode], " ", hosts(s, test.name)); got != test.want {
			t.Errorf("%s %q: got %q, want %q", test.key, test.steps, got, test.want)
		}
	}
}

// FuzzApply looks for an update that reaches past its key's numbers.
func FuzzApply(f *testing.F) {
	for _, lines := range []string{
		"used 1.1.6.6.c; add 1.1.6.6.c", "deleteset 9.9.6.6.c; add 9.9.6.6.c TXT x", "delete 1.1.6.6.c",
	} {
		wire, _ := message(f, lines).Pack()
		f.Add(wire)
	}
	s := example(f)
	f.Fuzz(func(t *testing.T, wire []byte) {
		m := new(dns.Msg)
		if m.Unpack(wire) != nil {
			return
		}
		result, refusal := Apply(s, grants, "a.", m)
		if refusal != nil {
			return
		}
		for record := range result.Updates.All {
			if !strings.HasSuffix("."+record.Name(), ".6.6.c."+origin) || len(result.Changed[record.Owner]) == 0 {
				t.Errorf("accepted %v", record.RR())
			}
		}
	})
}
