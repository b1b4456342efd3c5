package update

import (
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/compare"
	"github.com/dialtree/dialtree/internal/dnswire"
	"github.com/dialtree/dialtree/internal/export"
	"github.com/dialtree/dialtree/internal/testenv"
	"github.com/dialtree/dialtree/internal/zone"
)

const (
	routed = "1.1.6.6.c"   // Only the block has it.
	mixed  = "8.9.6.6.c"   // The master file gives it a rule and a TXT.
	filed  = "6.9.6.6.c"   // The master file gives it only a rule.
	alias  = "7.9.6.6.c"   // The master file gives it a CNAME.
	wild   = "1.1.8.6.6.c" // Only a wildcard of the master file has it.
	led    = "1.2.8.6.6.c" // A wildcard gives it a CNAME.
)

func mixedExample(t *testing.T) *zone.Snapshot {
	return example(t, mixed+" "+rule("filed"), mixed+" TXT filed", alias+" CNAME a.",
		filed+" "+rule("filed"), "*.1.8.6.6.c "+rule("wild"), "*.2.8.6.6.c CNAME a.")
}

// summary has the hosts of a name's rules, and then its other records.
func summary(s *zone.Snapshot, name string) string {
	parts := strings.Fields(hosts(s, name))
	for _, rr := range s.Records(name + "." + origin) {
		if fields := strings.Fields(rr.String()); fields[3] != "NAPTR" {
			parts = append(parts, fields[3]+"="+strings.Trim(fields[4], `"`))
		}
	}
	return strings.Join(parts, " ")
}

func TestUpdatesActByType(t *testing.T) {
	port, unport := "add N "+rule("new"), "deleteset N"
	const note, unnote = "add N TXT note", "deleteset N TXT x"
	for _, test := range []struct {
		name  string
		steps []string
		want  string
	}{
		{routed, []string{note}, "block TXT=note"},
		{routed, []string{note, port}, "new TXT=note"},
		{routed, []string{note, port, unport, unport}, "block TXT=note"},
		{routed, []string{note, port, unnote}, "new"},
		{routed, []string{"deletename N; " + note}, "block TXT=note"},
		{routed, []string{port + "; delete N " + rule("block")}, "new"},
		{routed, []string{"add N CNAME a."}, "CNAME=a."},
		{mixed, []string{port}, "new TXT=filed"},
		{mixed, []string{note}, "filed TXT=note"},
		{mixed, []string{note, unnote}, "filed TXT=filed"},
		{mixed, []string{unnote, unnote}, "filed"},
		{mixed, []string{unnote, port, unport}, "filed"},
		{mixed, []string{unnote, "deletename N"}, "filed TXT=filed"},
		{mixed, []string{unnote, unport}, "REFUSED filed"},
		{mixed, []string{unport}, "TXT=filed"},
		{mixed, []string{"deletename N; " + note, unnote}, "TXT=filed"},
		{mixed, []string{note, unport + "; " + unnote}, "TXT=filed"},
		{filed, []string{note, unport, unnote}, "REFUSED TXT=note"},
		{filed, []string{note, unport + "; " + unnote}, "REFUSED filed TXT=note"},
		{filed, []string{note, unport, "deletename N"}, "filed"},
		{filed, []string{port, note, unnote, unport}, "filed"},
		{mixed, []string{note + "; delete N TXT note"}, "filed TXT=filed"},
		{mixed, []string{"deletename N; " + port, "deletename N; " + port}, "new"},
		{alias, []string{port}, "new"},
		{alias, []string{note}, "REFUSED CNAME=a."},
		{alias, []string{"deleteset N CNAME a.; " + note}, "TXT=note"},
		{alias, []string{"deletename N; " + note}, "TXT=note"},
		{alias, []string{port, note, unport}, "REFUSED new TXT=note"},
		{alias, []string{port, note, unport + "; " + unnote}, "CNAME=a."},
		{led, []string{note}, "REFUSED "},
		{led, []string{port, note}, "new TXT=note"},
		{led, []string{port, note, unport}, "REFUSED new TXT=note"},
		{wild, []string{note}, "wild TXT=note"},
		{wild, []string{unport}, ""},
		{wild, []string{port + "; delete N " + rule("wild")}, "new"},
		{wild, []string{port + "; " + note}, "new TXT=note"},
		{wild, []string{port, note, unport}, "wild TXT=note"},
		{wild, []string{port, note, "deletename N"}, ""},
	} {
		s, refused := mixedExample(t), ""
		for _, step := range test.steps {
			step = strings.ReplaceAll(step, " N;", " "+test.name+";")
			step = strings.TrimSpace(strings.ReplaceAll(step+" ", " N ", " "+test.name+" "))
			result, refusal := Apply(s, grants, "a.", message(t, step))
			if refusal != nil {
				refused = dns.RcodeToString[refusal.Rcode] + " "
				continue
			}
			s = s.WithUpdates(result.Updates)
		}
		if got := refused + summary(s, test.name); got != test.want {
			t.Errorf("%s %q: got %q, want %q", test.name, test.steps, got, test.want)
		}
	}
}

func TestWithdrawingAnUpdateOfFormat1BringsBackAllTypes(t *testing.T) {
	record, _ := dnswire.FromRR(parse(t, mixed+" TXT note"))
	b := zone.NewUpdatesBuilder(origin, "e164.arpa.")
	testenv.Must(t, b.AddRecord(zone.Mask(record.Owner, dns.TypeANY)))
	testenv.Must(t, b.AddRecord(record))
	stored, err := b.BuildUpdates()
	testenv.Must(t, err)
	s := mixedExample(t).WithUpdates(stored)
	result, refusal := Apply(s, grants, "a.", message(t, "delete "+mixed+" TXT note"))
	if refusal != nil {
		t.Fatal(refusal.Reason)
	}
	before, after := summary(s, mixed), summary(s.WithUpdates(result.Updates), mixed)
	if before != "TXT=note" || after != "filed TXT=filed" {
		t.Errorf("%q became %q", before, after)
	}
}

// Only the master file answers at the top, so such an update would never be served.
func TestUpdateAtTheTopOfAZoneWithoutNSIsRefused(t *testing.T) {
	b := zone.NewBuilder(origin, "e164.arpa.")
	b.WithoutNS = true
	testenv.Must(t, b.AddRR(parse(t, "@ SOA a. b. 1 1 1 1 1")))
	master, err := b.Build()
	testenv.Must(t, err)
	_, refusal := Apply(zone.New(master, nil, nil), grants, "user.", message(t, "add @ "+rule("new")))
	if refusal == nil || !strings.Contains(refusal.Reason, "the zone's top") {
		t.Errorf("got the refusal %v", refusal)
	}
}

// answered returns a name's own records, or else a wildcard's.
func answered(s *zone.Snapshot, name string) []zone.Record {
	if own := s.WireRecords(name + "." + origin); len(own) > 0 {
		return own
	}
	return s.WildcardRecords(name + "." + origin)
}

// Whatever came before, an update leaves other types alone, and a secondary gets what is served.
func TestRandomUpdatesTouchOnlyTheirType(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	pick := func(choices ...string) string { return choices[random.IntN(len(choices))] }
	s := mixedExample(t)
	copied := make(map[zone.Record]bool)
	for record := range export.Of(s).All {
		copied[record] = true
	}
	for range 500 {
		name, value := pick(routed, mixed, wild, "2."+wild), pick("filed", "block", "wild", "new")
		record := name + " " + pick(rule(value), "TXT "+value)
		step := pick("add", "delete", "deleteset") + " " + record
		result, refusal := Apply(s, grants, "a.", message(t, step))
		if refusal != nil {
			continue
		}
		next := s.WithUpdates(result.Updates)
		touched := parse(t, record).Header().Rrtype
		for _, r := range answered(s, name) {
			if r.Type != touched && !slices.Contains(answered(next, name), r) {
				t.Fatalf("%s turned %q into %q", step, summary(s, name), summary(next, name))
			}
		}
		owner, _ := dnswire.PackName(nil, name+"."+origin)
		known := compare.Changes{Updates: compare.LayerNames(s.Updates(), next.Updates(), []string{string(owner)})}
		delta, _ := compare.Increment(s, next, known, 100)
		for _, r := range delta.Removed {
			delete(copied, r)
		}
		for _, r := range delta.Added {
			copied[r] = true
		}
		s = next
		exported := slices.Collect(export.Of(s).All)
		if len(exported) != len(copied) || slices.ContainsFunc(exported, func(r zone.Record) bool { return !copied[r] }) {
			t.Fatalf("after %s, the increments and the whole transfer differ", step)
		}
	}
}
