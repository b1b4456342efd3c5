package zone

import (
	"cmp"
	"maps"
	"slices"
	"sort"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/e164"
)

// This file finds the numbers that a cut hides, or that a wildcard misses.

// A barrier is a cut. In a tree, it hides the numbers that start with its own.
type barrier struct {
	Name
	rrtype uint16
	index  int // in surveyor.cuts
}

// hides takes a number's length apart, so that it can stand for a wildcard too.
func (b *barrier) hides(number e164.Number, length int, t Tree) bool {
	// A DNAME leaves its own name alone.
	return number.HasPrefix(b.Number) && (b.rrtype != dns.TypeDNAME || length > b.Number.Len() || b.Tree != t)
}

// barriers are those of one tree, sorted by number.
type barriers struct {
	tree Tree
	all  []*barrier
}

// from returns the barriers from the last one at or before number on.
func (b barriers) from(number e164.Number) []*barrier {
	return b.all[max(sort.Search(len(b.all), func(i int) bool { return b.all[i].Number > number })-1, 0):]
}

// within visits the hidden parts of a range in order.
func (b barriers) within(numbers e164.Range, visit func(cut int, part e164.Range)) {
	for _, cut := range b.from(numbers.First) {
		if cut.Number > numbers.Last {
			return
		}
		if part, ok := numbers.Under(cut.Number); ok && cut.hides(part.First, part.First.Len(), b.tree) {
			visit(cut.index, part)
		}
	}
}

func (v *surveyor) barriersIn(t Tree) barriers {
	b, ok := v.barriers[t]
	if !ok {
		b.tree = t
		for i := range v.cuts {
			if v.cuts[i].LeadsInto(t) {
				b.all = append(b.all, &v.cuts[i])
			}
		}
		slices.SortFunc(b.all, func(a, b *barrier) int { return cmp.Compare(a.Number, b.Number) })
		v.barriers[t] = b
	}
	return b
}

func (v *surveyor) findCuts(children []string) {
	types := make(map[key]uint16)
	for _, child := range children {
		if k, ok := keyOf(child); ok && k != v.master.origin && k.within(v.master.origin) {
			types[k] = dns.TypeSOA
		}
	}
	for _, l := range [...]*Layer{v.updates, v.master} {
		if l.cutDepths == 0 {
			continue
		}
		for n, records := range l.all {
			if n.key != l.origin && records.has(dns.TypeNS) {
				types[n.key] = dns.TypeNS
			} else if records.has(dns.TypeDNAME) {
				types[n.key] = dns.TypeDNAME
			}
		}
	}
	for _, k := range slices.Sorted(maps.Keys(types)) {
		if len(v.cuts) > 0 && k.within(v.cuts[len(v.cuts)-1].key) {
			continue
		}
		n := v.decode(k)
		if n.Numeric && types[k] != dns.TypeSOA {
			v.tally(n.Tree.Label).Cuts++
			v.present(finding{tree: n.Tree, number: n.Number, table: NoTable}, false)
		}
		n.Numeric = n.Numeric || v.master.suffix.within(k) // every number lies below
		v.cuts = append(v.cuts, barrier{n, types[k], len(v.cuts)})
	}
}

// hide reports whether a cut hides f, and notes it if so.
func (v *surveyor) hide(f finding, length int) bool {
	if len(v.cuts) == 0 {
		return false
	}
	next := v.barriersIn(f.tree).from(f.number)
	if len(next) == 0 || !next[0].hides(f.number, length, f.tree) {
		return false
	}
	v.noteHidden(next[0].index, f, 1)
	return true
}

func (v *surveyor) noteHidden(cut int, f finding, count uint64) {
	i, ok := v.hidden[[2]int{cut, f.table}]
	if !ok {
		i = len(v.Hidden)
		v.hidden[[2]int{cut, f.table}] = i
		v.Hidden = append(v.Hidden, Hidden{Cut: v.cuts[cut].key.String(), Type: v.cuts[cut].rrtype, First: v.spot(f)})
	}
	v.Hidden[i].Count += count
}

// Hole returns a number below a wildcard that gets NXDOMAIN, because the name
// blocker exists (RFC 4592 §2.2). The numbers that only lengthen a listed one
// do not count.
func (s *Snapshot) Hole(wildcard Spot) (hole e164.Number, blocker string, found bool) {
	t := Tree{wildcard.Label, wildcard.Position}
	var search func(n Name, covered bool) bool
	search = func(n Name, covered bool) bool {
		var present []Name
		var missing e164.Number
		for digit := byte(0); digit <= 9 && n.Number.Len() < e164.MaxDigits; digit++ {
			if child := encodeNumber(s.master.suffix, t, n.Number.Append(digit)); s.Exists(child) {
				present = append(present, child)
			} else if missing == 0 {
				missing = child.Number
			}
		}
		if !covered && missing != 0 && (len(present) > 0 || s.find(n).set == "") {
			hole, blocker = missing, n.key.String()
			return true
		}
		return slices.ContainsFunc(present, func(child Name) bool { return !s.settles(child) && search(child, false) })
	}
	found = search(encodeNumber(s.master.suffix, t, wildcard.Number), true)
	return hole, blocker, found
}

// settles reports whether something answers for all the numbers below n.
func (s *Snapshot) settles(n Name) bool {
	records := s.listed(n)
	if records.has(dns.TypeNS) || records.has(dns.TypeDNAME) || s.openPrefixAt(n) != "" || s.listed(s.decode(n.key+wildcardLabel)) != "" {
		return true
	}
	for _, t := range s.tables {
		if _, ok := t.regions.of(n); !ok {
			continue
		}
		for length := n.Number.Len() + 1; length <= e164.MaxDigits; length++ {
			block := e164.Block(n.Number, length)
			if row := t.spans[length].from(block.First); row != nil && row.First <= block.First && block.Last <= row.Last {
				return true
			}
		}
	}
	return false
}
