package zone

import (
	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/store"
)

// A placedTable is a table, together with the regions of one zone in which its numbers have names.
type placedTable struct {
	*Table
	regions regions
}

// exists reports whether the table has records at or below n.
func (t placedTable) exists(n Name) bool {
	for _, r := range t.regions.overlapping(n.Number) {
		// If one number is a prefix of the other, max gives the longer.
		if n.LeadsInto(r.tree) && t.hasUnder(max(n.Number, r.prefix), r.minDigits()) {
			return true
		}
	}
	return false
}

// nextIn returns the first number from start on that the table covers in tree, or
// store.End. It looks only at the regions that have numbers which start with prefix.
func (t placedTable) nextIn(tree Tree, prefix, start e164.Number) e164.Number {
	for _, r := range t.regions.overlapping(prefix) {
		if r.tree != tree || firstPast(r.prefix) <= start {
			continue
		}
		number := t.next(max(start, r.prefix))
		for store.StartsWith(number, r.prefix) && number.Len() < r.minDigits() {
			number = t.next(nextInDNSOrder(number))
		}
		if store.StartsWith(number, r.prefix) {
			return number
		}
	}
	return store.End
}
