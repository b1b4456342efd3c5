package compare

import (
	"iter"

	"github.com/dialtree/dialtree/internal/zone"
)

// This file compares the holes that `precedence newest` makes in open prefixes (see zone.Pieces).

// Holes yields the numbers and prefixes that have become a hole, with true, or are one no longer.
func (c *TableChanges) Holes() iter.Seq2[zone.RowKey, bool] {
	return func(yield func(zone.RowKey, bool) bool) {
		if c.before.Holes == c.after.Holes {
			return
		}
		keys := newTableChanges(c.before.Holes, c.after.Holes)
		always := func(_, _ zone.RecordSet) bool { return true }
		singles := keys.before.Singles.Diff(keys.after.Singles, always)
		ranges := keys.before.Ranges.DiffRows(keys.after.Ranges, always)
		for change := range rowChanges(singles, ranges, keys.before.Prefixes.Diff(keys.after.Prefixes, always)) {
			if !yield(change.Key, !change.After.IsZero()) {
				return
			}
		}
	}
}

// countHoles counts each new hole as a change to the prefix that it is in.
func (c *TableChanges) countHoles() {
	for _, isNew := range c.Holes() {
		if isNew {
			c.counts.add(true, true)
		}
	}
}

// compareHoles compares the names of the holes that have come or gone. Each number of
// a hole is a name of the written-out zone, since it must block the prefix's wildcard.
func (inc *increment) compareHoles(p tablePair) bool {
	if p.changes == nil {
		return true
	}
	t := p.sides[0]
	for key := range p.changes.Holes() {
		if key.Open {
			if !inc.comparePrefix(t, key.First, inc.prefixDiffers(noTTL)) {
				return false
			}
			continue
		}
		if key.Range().Count() > uint64(inc.limit) {
			return false
		}
		for number := range key.Range().All {
			if !inc.compareNumber(t, number) {
				return false
			}
		}
	}
	return true
}
