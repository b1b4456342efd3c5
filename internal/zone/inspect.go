package zone

import (
	"cmp"
	"slices"
	"sort"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/naptr"
)

// This file surveys a whole snapshot. The cost follows its names and rows, not
// the numbers that the rows cover.

// NoTable is the Table of a Spot that is not a table's.
const NoTable = -1

// Spot is a number, or a wildcard below one, and where it comes from.
type Spot struct {
	Entry
	Position int // of Label
	Table    int // an index into the snapshot's tables, or NoTable
}

// Alike is numbers, wildcards or prefixes whose answers differ only in their own digits.
type Alike struct {
	First   Spot
	Count   uint64
	Records []Record // of First
}

// Hidden is rules that no query reaches, because of a delegation, a DNAME or a child zone.
type Hidden struct {
	Cut   string
	Type  uint16 // NS or DNAME; SOA for a child zone without a delegation
	First Spot
	Count uint64 // numbers, wildcards and prefixes
}

// Tally is what one label publishes. A number counts once, however many sources list it.
type Tally struct{ Numbers, Prefixes, Wildcards, Cuts uint64 }

// Sighting is the first sign of a branch in one country code and at one position.
type Sighting struct {
	Spot
	Rules bool // else the branch is only delegated
}

// Survey is what a snapshot holds.
type Survey struct {
	Tallies   map[string]*Tally // by label
	Branches  []Sighting
	Locators  []Spot // the names that hold a BLR
	Wildcards []Spot // that have rules
	Hidden    []Hidden
}

type surveyor struct {
	*Snapshot
	Survey
	report func(Alike)

	cuts     []barrier // the topmost, by key
	barriers map[Tree]barriers
	ranges   map[Tree]*[e164.MaxDigits + 1][]e164.Range // of all tables, sorted and disjoint
	alike    map[likeness]int
	pending  []Alike
	hidden   map[[2]int]int // by cut and table
	branches map[region]int
}

// Survey looks at all of s, and calls report for each group of like answers.
// children are the origins of other zones that are served with it.
func (s *Snapshot) Survey(children []string, report func(Alike)) Survey {
	v := &surveyor{
		Snapshot: s, Survey: Survey{Tallies: map[string]*Tally{}}, report: report,
		barriers: map[Tree]barriers{}, ranges: map[Tree]*[e164.MaxDigits + 1][]e164.Range{},
		alike: map[likeness]int{}, hidden: map[[2]int]int{}, branches: map[region]int{},
	}
	v.findCuts(children)
	v.countRanges()
	s.updates.all(v.visitName)
	s.master.all(func(n Name, records recordSet) bool { return s.updates.get(n) != "" || v.visitName(n, records) })
	for i, t := range s.tables {
		for _, r := range t.regions {
			v.visitTable(i, r)
		}
	}
	v.flush()
	return v.Survey
}

func (v *surveyor) tally(label string) *Tally {
	if v.Tallies[label] == nil {
		v.Tallies[label] = new(Tally)
	}
	return v.Tallies[label]
}

// A finding is a Spot before its name is encoded, which few need.
type finding struct {
	tree     Tree
	number   e164.Number
	wildcard bool
	table    int
}

func (v *surveyor) keyAt(f finding) key {
	k := encodeNumber(v.master.suffix, f.tree, f.number).key
	if f.wildcard {
		k += wildcardLabel
	}
	return k
}

func (v *surveyor) spot(f finding) Spot {
	return Spot{Entry{f.number, f.tree.Label, v.keyAt(f).String()}, f.tree.Position, f.table}
}

// visitName always returns true.
func (v *surveyor) visitName(n Name, records recordSet) bool {
	f := finding{table: NoTable, wildcard: n.key.isWildcard()}
	if f.wildcard {
		n = v.decode(n.key.parent())
	}
	if !n.Numeric || n.Tree.Label == "*" {
		return true
	}
	f.tree, f.number = n.Tree, n.Number
	rules := records.has(dns.TypeNAPTR) || records.has(dns.TypeCNAME)
	if !f.wildcard && n.key == v.master.origin {
		rules = slices.ContainsFunc(v.apex.appendRecords(nil, n.key), isRule)
	}
	top := !f.wildcard && n.Number.Len() == n.Tree.Position
	if top {
		for range blrsIn(n, records) {
			v.Locators = append(v.Locators, v.spot(f))
			break
		}
	}
	length := n.Number.Len()
	if f.wildcard {
		length++
	}
	if !rules || v.hide(f, length) || top && (n.Number == 0 || !v.IsNumber(n)) {
		return true
	}
	v.group(f, records, 1)
	switch {
	case top: // as often the target of a rule as a number
	case f.wildcard:
		v.tally(f.tree.Label).Wildcards++
		v.Wildcards = append(v.Wildcards, v.spot(f))
		v.present(f, true)
	default:
		v.countSingle(f)
		v.present(f, true)
	}
	return true
}

// isRule tells a NAPTR for calls from one that leads to another service of the zone, such as IRIS.
func isRule(r Record) bool {
	rr, ok := r.RR().(*dns.NAPTR)
	return ok && (rr.Flags+rr.Service == "" || len(naptr.FromRR(rr).Enumservices()) > 0)
}

func (v *surveyor) visitTable(i int, r region) {
	t := v.tables[i]
	t.singles.ascend(r.prefix, func(number e164.Number, records recordSet) bool {
		f := finding{tree: r.tree, number: number, table: i}
		if number.HasPrefix(r.prefix) && number.Len() >= r.minDigits() && !v.hide(f, number.Len()) {
			v.group(f, records, 1)
			v.present(f, true)
			if !v.listedBefore(f) {
				v.countSingle(f)
			}
		}
		return number.HasPrefix(r.prefix)
	})
	t.rangesUnder(r.prefix, r.minDigits(), func(numbers e164.Range) bool {
		f, visible := finding{tree: r.tree, number: numbers.First, table: i}, numbers.Count()
		v.barriersIn(r.tree).within(numbers, func(cut int, part e164.Range) {
			v.noteHidden(cut, finding{tree: r.tree, number: part.First, table: i}, part.Count())
			if visible -= part.Count(); part.First == f.number {
				f.number, _ = part.Last.Next()
			}
		})
		if visible > 0 {
			v.group(f, t.spans[f.number.Len()].from(f.number).set, visible)
			v.present(f, true)
		}
		return true
	})
	visitPrefix := func(prefix e164.Number, records recordSet) {
		f := finding{tree: r.tree, number: prefix.Pad(r.minDigits(), 0), table: i}
		if prefix.Len() < r.minDigits() || !v.hide(f, prefix.Len()+1) {
			v.group(f, records, 1)
			v.present(f, true)
			v.tally(r.tree.Label).Prefixes++
		}
	}
	if records, _ := t.matchOpen(r.prefix); records != "" && t.prefixes.get(r.prefix) == "" {
		visitPrefix(r.prefix, records)
	}
	t.prefixes.ascend(r.prefix, func(prefix e164.Number, records recordSet) bool {
		if prefix.HasPrefix(r.prefix) {
			visitPrefix(prefix, records)
		}
		return prefix.HasPrefix(r.prefix)
	})
}

// listedBefore reports whether a source that was visited earlier has counted a table's number.
func (v *surveyor) listedBefore(f finding) bool {
	n := Name{Tree: f.tree, Number: f.number, Numeric: true}
	for _, l := range [...]*Layer{v.updates, v.master} {
		if i := l.treeIndex(n); i >= 0 {
			if records := l.numbers[i].get(f.number); records.has(dns.TypeNAPTR) || records.has(dns.TypeCNAME) {
				return true
			}
		}
	}
	return slices.ContainsFunc(v.tables[:f.table], func(t placedTable) bool {
		return t.options.Label == f.tree.Label && t.singles.get(f.number) != ""
	})
}

func (v *surveyor) countSingle(f finding) {
	if byLength := v.ranges[f.tree]; byLength != nil {
		all := byLength[f.number.Len()]
		if i := sort.Search(len(all), func(i int) bool { return all[i].Last >= f.number }); i < len(all) && all[i].First <= f.number {
			return
		}
	}
	v.tally(f.tree.Label).Numbers++
}

// countRanges joins the ranges of all tables, and counts what no cut hides of them.
func (v *surveyor) countRanges() {
	for _, t := range v.tables {
		for _, r := range t.regions {
			t.rangesUnder(r.prefix, r.minDigits(), func(numbers e164.Range) bool {
				if v.ranges[r.tree] == nil {
					v.ranges[r.tree] = new([e164.MaxDigits + 1][]e164.Range)
				}
				all := &v.ranges[r.tree][numbers.First.Len()]
				*all = append(*all, numbers)
				return true
			})
		}
	}
	for t, byLength := range v.ranges {
		tally := v.tally(t.Label)
		for length := range byLength {
			byLength[length] = joinRanges(byLength[length])
			for _, numbers := range byLength[length] {
				tally.Numbers += numbers.Count()
				v.barriersIn(t).within(numbers, func(_ int, part e164.Range) { tally.Numbers -= part.Count() })
			}
		}
	}
}

func joinRanges(all []e164.Range) []e164.Range {
	slices.SortFunc(all, func(a, b e164.Range) int { return cmp.Compare(a.First, b.First) })
	joined := all[:0]
	for _, r := range all {
		if last := len(joined) - 1; last >= 0 && r.First <= joined[last].Last {
			joined[last].Last = max(joined[last].Last, r.Last)
		} else {
			joined = append(joined, r)
		}
	}
	return joined
}

type likeness struct {
	records  recordSet
	tree     Tree
	length   int
	wildcard bool
	table    int
}

// maxPending bounds the memory for zones in which no two numbers are alike.
const maxPending = 1 << 14

func (v *surveyor) group(f finding, records recordSet, count uint64) {
	like := likeness{records, f.tree, f.number.Len(), f.wildcard, f.table}
	if i, ok := v.alike[like]; ok {
		v.pending[i].Count += count
		return
	}
	if len(v.pending) == maxPending {
		v.flush()
	}
	v.alike[like] = len(v.pending)
	found := node{records, f.number, v.apex.zoneTTL}
	v.pending = append(v.pending, Alike{v.spot(f), count, found.appendRecords(nil, v.keyAt(f))})
}

func (v *surveyor) flush() {
	for _, alike := range v.pending {
		v.report(alike)
	}
	v.pending = v.pending[:0]
	clear(v.alike)
}

// present notes that a branch has something at f.
func (v *surveyor) present(f finding, rules bool) {
	if f.tree.Label == "" {
		return
	}
	r := region{f.number.CountryCode(), f.tree}
	if r.prefix.Len() == 3 && r.prefix.Value() == 883 { // RFC 5527 §5 splits this code
		r.prefix = f.number.Prefix(4)
	}
	if i, ok := v.branches[r]; !ok {
		v.branches[r] = len(v.Branches)
		v.Branches = append(v.Branches, Sighting{v.spot(f), rules})
	} else if rules && !v.Branches[i].Rules {
		v.Branches[i] = Sighting{v.spot(f), true}
	}
}
