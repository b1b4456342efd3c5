package zone

import (
	"github.com/dialtree/dialtree/internal/e164"
)

// UpdatedFrom returns names that have updates or masks, for numbers from start on, in no order and perhaps
// repeated. Among them are the first count of each tree, so the caller can sort them into a page.
func (s *Snapshot) UpdatedFrom(start e164.Number, count int) (entries []Entry) {
	l := s.updates
	for i, tree := range l.trees {
		taken := 0
		l.numbers[i].Ascend(start, func(number e164.Number, _ recordSet) bool {
			entries = append(entries, encodeNumber(l.suffix, tree, number).entry())
			taken++
			return taken < count
		})
	}
	// Names that only have masks, and the top of a branch, are not kept by number.
	taken := make(map[Tree]int)
	byName := func(k key, _ recordSet) bool {
		if n := s.decode(k); n.Number >= start && taken[n.Tree] < count {
			entries = append(entries, n.entry())
			taken[n.Tree]++
		}
		return true
	}
	l.names.Scan(byName)
	clear(taken)
	l.hashed.Scan(byName)
	return entries
}

// MayHold reports whether the zone origin, whose numbers are encoded under suffix,
// may have the name of a number in the tree with this label.
func MayHold(origin, suffix string, number e164.Number, label string) bool {
	originKey, _ := keyOf(origin)
	suffixKey, _ := keyOf(suffix)
	top := decodeName(suffixKey, originKey).asAncestor(suffixKey)
	return top.Numeric && number.HasPrefix(top.Number) && (top.Tree.Label == "" || top.Tree.Label == label)
}
