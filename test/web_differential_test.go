package test

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/resolver"
	"github.com/dialtree/dialtree/internal/testenv"
)

// webRandomDigits draws on the labels of diffMaker, so that numbers meet its names.
func webRandomDigits(m *diffMaker, count int) (digits string) {
	for range count {
		digits += m.pick("0", "1", "1", "2", "2", "9")
	}
	return digits
}

func webRandomTable(m *diffMaker, country string) string {
	table := "number,prefix,host\n"
	for row := range 12 {
		key := m.pick("%s%s,", "%s%sx,", "%s%sxx,", ",%s%s")
		table += fmt.Sprintf(key+",row%d\n", country, webRandomDigits(m, 1+m.IntN(3)), row)
	}
	return table
}

func TestWebAgreesWithDNSOnRandomZones(t *testing.T) {
	t.Parallel()
	m := &diffMaker{Rand: rand.New(rand.NewPCG(18, 0))}
	files, lines := testenv.Files{}, []string{webDirective}
	var numbers []string
	for _, country := range []string{"+30", "+31", "+32", "+33", "+34", "+36", "+39", "+40", "+41", "+43"} {
		origin := testenv.Name(country, "e164.arpa")
		m.make(origin, 1)
		z := m.zones[len(m.zones)-1]
		m.add(z, "9.9."+origin, "NAPTR", `1 1 "" "" "" `+m.near(z))
		files[country] = z.text.String()
		tables := ""
		for i, label := range []string{"", "carrier", "carrier"} {
			name := fmt.Sprint(country, "-", i, ".csv")
			files[name] = webRandomTable(m, country)
			tables += fmt.Sprintf("numbers %s %s {\nnaptr 100 10 E2U+sip sip:{e164}@{host}.t%d\n}\n", name, label, i)
		}
		lines = append(lines, fmt.Sprintf("enum %s %s {\nbranch carrier 2\n%s}", country, origin, tables))
		for range 40 {
			numbers = append(numbers, country+webRandomDigits(m, m.IntN(5)))
		}
	}
	s := testenv.Start(t, testenv.Block("e164.arpa", lines...), files)
	admin := webAt(t, s.Address("admin"))
	list, err := json.Marshal(numbers)
	testenv.Must(t, err)

	seen := map[string]int{}
	for _, label := range []string{"", "carrier", "i"} {
		reply := webAt(t, s.Address("web")).want("POST /v1/numbers?branch="+label, string(list), 200)
		overHTTP := webDecode[[]resolver.Report](t, reply.body)
		printed := testenv.Exec(t, s.Dir, strings.Join(numbers, "\n"), testenv.Binary(t),
			"lookup", "-json", "-timeout", "20s", "-server", s.Addr, "-branch", label)
		overDNS := slices.Collect(strings.Lines(printed.Stdout))
		if len(overDNS) != len(numbers) || len(overHTTP) != len(numbers) {
			t.Fatalf("%d reports over HTTP, and over DNS %v", len(overHTTP), printed)
		}
		for i, got := range overHTTP {
			want := webDecode[resolver.Report](t, overDNS[i])
			if want.Status == resolver.StatusError {
				got.Reason, want.Reason = "", "" // Each names the server in its own way.
			}
			got.Warnings, want.Warnings = make([]string, len(got.Warnings)), make([]string, len(want.Warnings))
			if !reflect.DeepEqual(got, want) {
				t.Fatalf("HTTP says %+v\n DNS says %+v", got, want)
			}
			seen[fmt.Sprint(got.Status, got.Delegation != nil)]++
			if got.Status == resolver.StatusFound && i%3 == 0 {
				webWantServedRecords(t, s, admin, got, label)
			}
		}
	}
	if len(seen) < 4 {
		t.Errorf("the zones gave only %v", seen)
	}
}

// webWantServedRecords checks that the source which is said to win has the rules that DNS serves.
func webWantServedRecords(t *testing.T, s *testenv.Server, admin *webClient, report resolver.Report, label string) {
	reply, err := admin.try("GET", "/v1/explain/"+report.Number+"?branch="+label, "")
	testenv.Must(t, err)
	var explained, served []string
	for _, step := range webDecode[webExplained](t, reply.body).Steps {
		for _, source := range step.Sources {
			if source.Wins && len(explained) == 0 {
				explained = slices.DeleteFunc(source.Records, func(text string) bool { return !strings.HasPrefix(text, "NAPTR") })
			}
		}
	}
	for _, rr := range s.Exchange("tcp", testenv.Question(report.Domain, dns.TypeNAPTR)).Answer {
		if rr.Header().Rrtype == dns.TypeNAPTR {
			served = append(served, "NAPTR "+strings.TrimPrefix(rr.String(), rr.Header().String()))
		}
	}
	if !slices.Equal(explained, served) {
		t.Errorf("%s: the winner has %q, but DNS serves %q", report.Domain, explained, served)
	}
}
