package check

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/dnswire"
	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/load/master"
	"github.com/dialtree/dialtree/internal/naptr"
	"github.com/dialtree/dialtree/internal/zone"
)

const (
	suffix  = "e164.arpa."
	austria = "3.4." + suffix
	// head takes lines 1 and 2.
	head = "@ SOA ns.example.net. h.example.net. 7 2 3 4 60\n NS ns.example.net.\n"
	rule = ` NAPTR 10 10 u E2U+sip "!^.*$!sip:a@example.net!" .` + "\n"
	cut  = " NS ns.example.net.\n"
)

func number(digits string) (n e164.Number) {
	for _, digit := range []byte(digits) {
		n = n.Append(digit - '0')
	}
	return n
}

// newTable takes rows such as 431, 4310-4319 and 431*.
func newTable(t testing.TB, label, regexp string, rows ...string) *zone.Table {
	t.Helper()
	data, err := naptr.Rule{Flags: "u", Service: "E2U+sip", Regexp: regexp}.AppendWire(nil)
	if err != nil {
		t.Fatal(err)
	}
	builder := zone.NewTableBuilder(zone.TableOptions{Label: label})
	for _, row := range rows {
		row, open := strings.CutSuffix(row, "*")
		ends := strings.Split(row, "-")
		builder.Add(zone.RowKey{First: number(ends[0]), Last: number(ends[len(ends)-1]), Open: open}, [][]byte{data})
	}
	built, err := builder.Build()
	if err != nil {
		t.Fatal(err)
	}
	return built
}

const plain = "!^.*$!sip:a@example.net!"

// newZone names the master file for its origin, and the tables t0, t1 and so on.
func newZone(t testing.TB, origin, text string, tables ...*zone.Table) Zone {
	t.Helper()
	z, job := Zone{Master: filepath.Join(t.TempDir(), origin+"db")}, &load.Job{}
	if err := os.WriteFile(z.Master, []byte(head+text), 0o644); err != nil {
		t.Fatal(err)
	}
	layer := master.Load(job, z.Master, origin, suffix)
	if layer == nil {
		t.Fatal(job.Err())
	}
	for i := range tables {
		z.Tables = append(z.Tables, fmt.Sprint("t", i))
	}
	z.Snapshot = zone.New(layer, tables, nil)
	return z
}

func run(zones ...Zone) *Report {
	return Collect(func() error {
		Offer(func(r *Report) { r.Zones(zones) })
		return nil
	})
}

// warns wants one warning for each pattern, which holds all of its parts between "…".
func warns(t *testing.T, r *Report, patterns ...string) {
	t.Helper()
	if len(r.Warnings) != len(patterns) {
		t.Errorf("got %q\nwant %q", r.Warnings, patterns)
		return
	}
	for i, pattern := range patterns {
		got := r.Warnings[i].Error()
		if slices.ContainsFunc(strings.Split(pattern, "…"), func(part string) bool { return !strings.Contains(got, part) }) {
			t.Errorf("got  %s\nwant %s", got, pattern)
		}
	}
}

func TestWildcardHoles(t *testing.T) {
	warns(t, run(newZone(t, austria, "*"+rule+"2.4"+rule)),
		"db:3: the wildcard *.3.4.e164.arpa.…+4340 gets NXDOMAIN, because 4.3.4.e164.arpa. exists…`numbers`")
	warns(t, run(newZone(t, austria, "*.1"+rule+"*.2"+rule, newTable(t, "", plain, "43155", "43255"))),
		"db:3: …+43150…(2 wildcards in all)")
	warns(t, run(newZone(t, austria, "*"+rule+"c BLR 4\n5.c.2.1"+rule)), "db:3: …+4310 ")

	warns(t, run(newZone(t, austria, "*"+rule+"4"+rule)))
	warns(t, run(newZone(t, austria, "*"+rule+"2.4"+rule+"*.4"+rule)))
	warns(t, run(newZone(t, austria, "*"+rule+"4"+cut+"ns.1.4 A 192.0.2.1\n")))
	warns(t, run(newZone(t, austria, "*"+rule,
		newTable(t, "", plain, "434*", "43422", "435000000000000-435999999999999"))))
}

func TestBranches(t *testing.T) {
	const child = "carrier." + austria
	for name, test := range map[string]struct {
		zones []Zone
		want  []string
	}{
		"in one zone":  {[]Zone{newZone(t, austria, "carrier BLR 2\n1.carrier"+rule)}, nil},
		"in the child": {[]Zone{newZone(t, austria, "carrier"+cut), newZone(t, child, "@ BLR 2\n1"+rule)}, nil},
		"position 0":   {[]Zone{newZone(t, "7."+suffix, "carrier BLR 0\n"), newZone(t, "7.carrier."+suffix, "1"+rule)}, nil},
		"position 4": {[]Zone{
			newZone(t, "1."+suffix, "carrier BLR 4\n4.9.7"+cut), newZone(t, "carrier.4.9.7.1."+suffix, "1"+rule),
		}, nil},
		"BLR on another server":  {[]Zone{newZone(t, "carrier.4.9.7.1."+suffix, "1"+rule)}, nil},
		"data on another server": {[]Zone{newZone(t, "7."+suffix, "carrier BLR 0\n")}, nil},
		"BLR further down":       {[]Zone{newZone(t, austria, "c.1 BLR 3\n2.c.1"+rule)}, nil},
		"no branches at all":     {[]Zone{newZone(t, austria, "lab"+cut+"version TXT 2\nnext"+rule)}, nil},
		"EBL for another label": {[]Zone{
			newZone(t, austria, `c TYPE65300 \# 14 02 0178 0465313634 0461727061 00`+"\n1.x"+rule),
		}, nil},

		"wrong position": {
			[]Zone{newZone(t, "1."+suffix, "carrier BLR 3\ncarrier.4.9.7"+cut)},
			[]string{"db:4: the BLR at carrier.1.e164.arpa.…after 3 digits…carrier.4.9.7.1.e164.arpa. has it after 4"},
		},
		"wrong position for a child's table": {
			[]Zone{newZone(t, child, "@ BLR 3\n", newTable(t, "carrier", plain, "4312"))},
			[]string{"t0: …after 3 digits…after 2"},
		},
		"no BLR": {
			[]Zone{newZone(t, suffix, "1.carrier.3.4"+rule+"1.carrier.4.4"+rule)},
			[]string{"db:3: the branch carrier has no BLR for +43…`branch carrier 2 +43`…(2 country codes in all)"},
		},
		"BLR left in the parent": {
			[]Zone{newZone(t, austria, "carrier BLR 2\n"+cut)},
			[]string{"db:3: carrier.3.4.e164.arpa. is never answered…delegation"},
		},
		"i without BLR": {[]Zone{newZone(t, austria, "1.i"+rule)}, []string{"db:3: …RFC 5527 clients need none…Kamailio"}},
		"i elsewhere":   {[]Zone{newZone(t, austria, "2.i.1"+rule)}, []string{"db:3: …no client finds 2.i.1.3.4"}},
		"two labels": {
			[]Zone{newZone(t, "7."+suffix, "c BLR 0\n"), newZone(t, "7.carrier."+suffix, "1"+rule)},
			[]string{"7.carrier.e164.arpa.db:3: …c.7.e164.arpa. is for the label c, so use one label"},
		},
		"empty":        {[]Zone{newZone(t, austria, "c TXT note\nc BLR 2\n")}, []string{"db:4: …no numbers under +43"}},
		"forms differ": {[]Zone{newZone(t, austria, "c BLR 2\nc TXT 3\n1.c"+rule)}, []string{"db:3: …both position 2 and 3"}},
		"other apex": {
			[]Zone{newZone(t, austria, `c TYPE65300 \# 6 02 0163 017800`+"\n1.c"+rule)}, []string{"db:3: …ebl clients to x."},
		},
		"out of reach": {[]Zone{newZone(t, austria, "c.4.3.2.1 BLR 6\n")}, []string{"db:3: no client looks"}},
	} {
		t.Run(name, func(t *testing.T) { warns(t, run(test.zones...), test.want...) })
	}
}

func TestHidden(t *testing.T) {
	rows := newTable(t, "", plain, "43150-43349", "4321", "4325*", "436")
	warns(t, run(newZone(t, austria, "2"+cut, rows)), "t0: +4321 is never…delegation 2.3.4.e164.arpa.…(102 hidden in all)")
	warns(t, run(newZone(t, austria, "6 DNAME example.net.\n", rows)))
	warns(t, run(newZone(t, austria, "7"+cut+"1.7"+rule)), "db:4: +4371 is never")
	warns(t, run(newZone(t, austria, "", rows), newZone(t, "6."+austria, "")),
		"t0: +436 is never…the zone 6.3.4.e164.arpa.")
}

func TestParentAndChildShareATable(t *testing.T) {
	rows := newTable(t, "", plain, "43150-43349")
	warns(t, run(newZone(t, austria, "2"+cut, rows), newZone(t, "2."+austria, "", rows)))
	warns(t, run(newZone(t, austria, "2"+cut, rows), newZone(t, "2."+austria, "0.0"+rule)),
		"t0: +43200 is never…(100 hidden in all)")
}

func TestAnswerSize(t *testing.T) {
	for _, size := range []int{512, 513} {
		text := func(filler int) string {
			return fmt.Sprintf("1 NAPTR 1 1 u E2U+sip !.*!sip:%s! .\n NAPTR 1 1 u E2U+sip !.*!sip:%s! .\n",
				strings.Repeat("a", 240), strings.Repeat("b", filler))
		}
		measure := func(z Zone) int {
			var answer zone.Answer
			name, _ := dnswire.PackName(nil, "1."+austria)
			zone.NewCatalog(map[string]zone.Provider{austria: z.Snapshot}).Resolve(&answer,
				&zone.Question{Name: name, Type: dns.TypeNAPTR})
			return len(answer.AppendTo(nil, dns.MaxMsgSize))
		}
		r := run(newZone(t, austria, text(size-measure(newZone(t, austria, text(0))))))
		if size == 512 {
			warns(t, r)
		} else {
			warns(t, r, "db:3: the answer for +431 takes 513 octets")
		}
	}
}

func TestClientProblems(t *testing.T) {
	text := `@ NAPTR 1 1 s DCHK1:iris.lwz "" _iris._udp` + "\n1" + rule + ` NAPTR 20 1 "" "" "" Next.Example.` + "\n"
	warns(t, run(newZone(t, austria, text, newTable(t, "", "/.*/sip:a@b/", "43200000000-43827999999", "439"))),
		"db:5: +431: Kamailio ignores a non-terminal", `t0: +439: …delimiter "/"…(628,000,001 answers in all)`)
}

// TestCountsAgainstAnswers compares the counts with the numbers that really get an answer.
func TestCountsAgainstAnswers(t *testing.T) {
	for seed := range uint64(60) {
		r := rand.New(rand.NewPCG(seed, 0))
		digits := func(length int) string { return "43" + fmt.Sprintf("%03d", r.IntN(400))[:length] }
		labels := []string{"", "c"}
		name := func(length int) string { return number(digits(length)).BranchDomain(labels[r.IntN(2)], 2, suffix) }
		text := "c BLR 2\n"
		for range r.IntN(40) {
			text += name(1+r.IntN(3)) + rule
		}
		for range r.IntN(4) {
			text += name(1+r.IntN(3)) + cut
		}
		var tables []*zone.Table
		for range r.IntN(5) {
			var rows []string
			for range r.IntN(12) {
				length := 1 + r.IntN(3)
				a, b := digits(length), digits(length)
				rows = append(rows, []string{a, a, min(a, b) + "-" + max(a, b)}[r.IntN(3)])
			}
			tables = append(tables, newTable(t, labels[r.IntN(2)], plain, rows...))
		}
		z := newZone(t, austria, text, tables...)

		got, want := map[string]uint64{"": 0, "c": 0}, map[string]uint64{"": 0, "c": 0}
		for _, tree := range run(z).Counts[0].Trees {
			got[tree.Label] = tree.Numbers
		}
		catalog := zone.NewCatalog(map[string]zone.Provider{austria: z.Snapshot})
		for length := 3; length <= 5; length++ {
			for n := range e164.Block(number("43"), length).All {
				for _, label := range labels {
					want[label] += uint64(min(len(catalog.Query(n.BranchDomain(label, 2, suffix), dns.TypeNAPTR).Answer), 1))
				}
			}
		}
		if !reflect.DeepEqual(got, want) {
			t.Errorf("seed %d: counted %v, but %v answer", seed, got, want)
		}
	}
}

func TestCounts(t *testing.T) {
	z := newZone(t, austria, "i BLR 2\n*.9"+rule+"8"+cut+"lab"+cut,
		newTable(t, "i", plain, "431*", "4*", "432000000000000-437999999999999", "44*"))
	want := []ZoneCounts{
		{
			Origin: austria, Serial: 7,
			Trees: []TreeCounts{{Wildcards: 1, Delegations: 1}, {Label: "i", Numbers: 6e12, Prefixes: 2}},
		},
	}
	if got := run(z, Zone{}).Counts; !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v", got)
	}
}

func TestCollect(t *testing.T) {
	Offer(func(*Report) { t.Error("an offer from outside a check ran") })
	r := Collect(func() error {
		for range 2 {
			Offer(func(r *Report) { r.Job().Faultf("shared", 3, "twice") })
		}
		Offer(func(r *Report) {
			job := r.Job()
			for line := range maxListed + 1 {
				job.Warnf("many", line, "warning")
			}
		})
		return errors.Join(errors.New("plugin/log: Corefile:4 - Error during parsing: bad"), errors.New("plain"))
	})
	want := []load.Fault{
		{File: "Corefile", Line: 4, Message: "plugin/log: bad"}, {Message: "plain"},
		{File: "shared", Line: 3, Message: "twice"},
	}
	if !slices.Equal(r.Faults, want) || r.FaultCount != 3 {
		t.Errorf("%d faults: %q", r.FaultCount, r.Faults)
	}
	if len(r.Warnings) != maxListed || r.WarningCount != maxListed+1 {
		t.Errorf("%d of %d warnings", len(r.Warnings), r.WarningCount)
	}
}

func BenchmarkZones(b *testing.B) {
	r := rand.New(rand.NewPCG(1, 1))
	var rows []string
	for i := range 200_000 {
		rows = append(rows, fmt.Sprint(436_000_000_000+r.Int64N(1e9)), fmt.Sprintf("436%06d000-436%06[1]d999", 3*i))
	}
	z := newZone(b, austria, "*"+rule+"1.1.6"+cut, newTable(b, "", plain, rows...))
	for b.Loop() {
		run(z)
	}
}
