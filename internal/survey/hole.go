package survey

import (
	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/zone"
)

// Hole returns a number below a wildcard that it does not answer for, because the name
// blocker exists (RFC 4592 §2.2). The numbers that only lengthen a listed one
// do not count.
func Hole(s *zone.Snapshot, wildcard Location) (hole e164.Number, blocker string, found bool) {
	tree := zone.Tree{Label: wildcard.Label, Position: wildcard.Position}
	present, _ := children(s, s.NameOf(tree, wildcard.Number))
	return holeBelow(s, present)
}

// holeBelow searches below names that exist, and so keep the wildcard away.
func holeBelow(s *zone.Snapshot, names []zone.Name) (hole e164.Number, blocker string, found bool) {
	for _, n := range names {
		if s.AnswersAllBelow(n) {
			continue
		}
		present, missing := children(s, n)
		isWholeNumber := len(present) == 0 && len(s.Claims(n)) > 0
		if missing != 0 && !isWholeNumber {
			return missing, n.String(), true
		}
		if hole, blocker, found := holeBelow(s, present); found {
			return hole, blocker, true
		}
	}
	return 0, "", false
}

// children returns the numbers with one more digit than n that exist, and the first that does not, or 0.
func children(s *zone.Snapshot, n zone.Name) (present []zone.Name, missing e164.Number) {
	if n.Number.Len() == e164.MaxDigits {
		return nil, 0
	}
	for digit := range byte(10) {
		child := s.NameOf(n.Tree, n.Number.Append(digit))
		if s.Exists(child) {
			present = append(present, child)
		} else if missing == 0 {
			missing = child.Number
		}
	}
	return present, missing
}
