package survey

import (
	"cmp"
	"iter"
	"maps"
	"slices"
	"sort"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/zone"
)

// A cut is a delegation, a DNAME or a child zone. It hides the numbers that start with its own.
type cut struct {
	zone.Name
	rrtype uint16
}

// hides reports whether no query reaches a number of tree t. With below, the question
// is about the names below the number, as for a wildcard or an open prefix.
func (c *cut) hides(t zone.Tree, number e164.Number, below bool) bool {
	isOwnName := !below && number == c.Number && t == c.Tree
	if isOwnName && c.rrtype == dns.TypeDNAME {
		return false // A DNAME leaves its own name alone (RFC 6672 §2.3).
	}
	return number.HasPrefix(c.Number)
}

// cuts are the topmost cuts of a zone.
type cuts struct {
	all    []*cut
	byTree map[zone.Tree][]*cut // Each list is made when it is first needed, and is sorted by number.
}

// from returns the cuts of a tree from the last one at or before number on.
func (c *cuts) from(t zone.Tree, number e164.Number) []*cut {
	if len(c.all) == 0 {
		return nil
	}
	inTree, known := c.byTree[t]
	if !known {
		inTree = slices.DeleteFunc(slices.Clone(c.all), func(one *cut) bool { return !one.LeadsInto(t) })
		slices.SortFunc(inTree, func(a, b *cut) int { return cmp.Compare(a.Number, b.Number) })
		c.byTree[t] = inTree
	}
	after := sort.Search(len(inTree), func(i int) bool { return inTree[i].Number > number })
	return inTree[max(after-1, 0):]
}

// hiddenParts yields, in order, the parts of a range that a cut hides.
func (c *cuts) hiddenParts(t zone.Tree, numbers e164.Range) iter.Seq2[*cut, e164.Range] {
	return func(yield func(*cut, e164.Range) bool) {
		for _, one := range c.from(t, numbers.First) {
			if one.Number > numbers.Last {
				return
			}
			part, ok := numbers.Under(one.Number)
			if ok && one.hides(t, part.First, false) && !yield(one, part) {
				return
			}
		}
	}
}

func (v *surveyor) findCuts(children []string) {
	types := make(map[zone.Name]uint16)
	for _, child := range children {
		if name, inside := v.zone.ParseName(child); inside && !v.zone.IsApex(name) {
			types[name] = dns.TypeSOA
		}
	}
	for l := range v.zone.ListingsOf(zone.ListedName) {
		if !v.zone.HasCuts() {
			break
		}
		if l.Has(dns.TypeNS) && !v.zone.IsApex(l.Name) {
			types[l.Name] = dns.TypeNS
		} else if l.Has(dns.TypeDNAME) {
			types[l.Name] = dns.TypeDNAME
		}
	}
	v.cuts.byTree = make(map[zone.Tree][]*cut)
	for _, name := range slices.SortedFunc(maps.Keys(types), zone.Name.Compare) {
		if last := len(v.cuts.all) - 1; last >= 0 && name.Within(v.cuts.all[last].Name) {
			continue
		}
		if name.Numeric && types[name] != dns.TypeSOA {
			v.tally(name.Tree.Label).Cuts++
			v.noteBranch(subject{name, name, NoTable}, false)
		}
		v.cuts.all = append(v.cuts.all, &cut{v.zone.AsAncestor(name), types[name]})
	}
}

// hide reports whether a cut hides a subject, or with below the names below it, and notes it if so.
func (v *surveyor) hide(at subject, below bool) bool {
	n := at.number
	next := v.cuts.from(n.Tree, n.Number)
	if len(next) == 0 || !next[0].hides(n.Tree, n.Number, below) {
		return false
	}
	v.noteHidden(next[0], at, 1)
	return true
}

func (v *surveyor) noteHidden(c *cut, at subject, count uint64) {
	key := hiddenKey{c, at.table}
	i, known := v.hidden[key]
	if !known {
		i = len(v.Hidden)
		v.hidden[key] = i
		v.Hidden = append(v.Hidden, Hidden{Cut: c.String(), Type: c.rrtype, First: at.location()})
	}
	v.Hidden[i].Count += count
}
