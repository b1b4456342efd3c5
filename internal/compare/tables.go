package compare

import (
	"cmp"
	"iter"
	"maps"
	"slices"

	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/store"
	"github.com/dialtree/dialtree/internal/zone"
)

type (
	numberDifference = store.Difference[zone.RecordSet]
	rangeDifference  = store.RangeDifference[zone.RecordSet]
)

// TableChanges is what differs between two versions of a table.
// Another TTL changes no row: only Same and Increment heed it.
type TableChanges struct {
	old, next     *zone.Table
	before, after zone.Contents
	// audiences has Everybody first, and then what each named client is in the two versions.
	audiences []audiencePair

	counts  Counts
	singles iter.Seq[numberDifference]
}

type audiencePair struct{ before, after zone.Audience }

// Tables compares any two tables, also with other options. nil stands for a table without rows.
func Tables(old, next *zone.Table) *TableChanges {
	c := newTableChanges(old, next)
	c.singles = c.before.Singles.Diff(c.after.Singles, c.sameRoutes)
	c.count()
	return c
}

// TableKeys is Tables for a table that was made from old by edits of these keys only. They may repeat.
func TableKeys(old, next *zone.Table, keys []zone.RowKey) *TableChanges {
	// Under `precedence newest`, a wider key also takes away the single numbers inside it.
	isWide := func(k zone.RowKey) bool { return k.Open || k.First != k.Last }
	if len(keys) > maxKept || slices.ContainsFunc(keys, isWide) {
		return Tables(old, next)
	}
	c := newTableChanges(old, next)
	var singles []numberDifference
	for _, k := range keys {
		before, after := c.before.Singles.Get(k.First), c.after.Singles.Get(k.First)
		if !c.sameRoutes(before, after) {
			singles = append(singles, numberDifference{Number: k.First, Before: before, After: after})
		}
	}
	slices.SortFunc(singles, func(a, b numberDifference) int {
		return cmp.Or(cmp.Compare(a.Number.Len(), b.Number.Len()), cmp.Compare(a.Number, b.Number))
	})
	c.singles = slices.Values(slices.Compact(singles))
	c.count()
	return c
}

func newTableChanges(old, next *zone.Table) *TableChanges {
	c := &TableChanges{old: old, next: next, audiences: []audiencePair{{}}}
	if old == nil {
		c.old = new(zone.Table)
	}
	if next == nil {
		c.next = new(zone.Table)
	}
	c.before, c.after = c.old.Contents(), c.next.Contents()
	before, after := c.before.Options.Audiences, c.after.Options.Audiences
	for _, audiences := range []zone.Audiences{before, after} {
		for client := range audiences {
			if pair := (audiencePair{before[client], after[client]}); !slices.Contains(c.audiences, pair) {
				c.audiences = append(c.audiences, pair)
			}
		}
	}
	return c
}

// sameRoutes reports whether a row gives each client what it gave before.
func (c *TableChanges) sameRoutes(before, after zone.RecordSet) bool {
	for _, pair := range c.audiences {
		isIdentical := pair.before == pair.after && before == after
		if !isIdentical && !before.SameRoutes(pair.before, after, pair.after) {
			return false
		}
	}
	return true
}

func (c *TableChanges) count() {
	c.counts.Rows = c.before.Singles.Len() + c.before.Prefixes.Len()
	c.countSingles()
	for d := range c.prefixes() {
		c.counts.add(d.Before != "", d.After != "")
	}
	c.countRanges()
	c.countHoles()
}

// countSingles keeps the differences if they are few, which spares later readers the pass.
func (c *TableChanges) countSingles() {
	if had, has := c.before.Singles.Len(), c.after.Singles.Len(); had == 0 || has == 0 {
		c.counts.Removed, c.counts.Added = had, has
		return
	}
	var kept []numberDifference
	for d := range c.singles {
		c.counts.add(d.Before != "", d.After != "")
		if len(kept) < maxKept {
			kept = append(kept, d)
		}
	}
	if len(kept) == c.counts.differing() {
		c.singles = slices.Values(kept)
	}
}

// countRanges counts as one row the pieces that `precedence newest` has left of a range.
func (c *TableChanges) countRanges() {
	splitBefore, splitAfter := splitRows(c.before), splitRows(c.after)
	c.counts.Rows += c.before.Ranges.RowCount()
	for pieces := range maps.Values(splitBefore) {
		c.counts.Rows -= pieces - 1
	}
	counted := make(map[e164.Range]bool)
	countSplit := func(row e164.Range) {
		if !counted[row] {
			counted[row] = true
			had := splitBefore[row] > 0 || c.before.Ranges.Row(row) != ""
			has := splitAfter[row] > 0 || c.after.Ranges.Row(row) != ""
			c.counts.add(had, has)
		}
	}
	// isWhole counts a row that is split in either version, and else leaves it to the caller.
	isWhole := func(span store.Span[zone.RecordSet]) bool {
		if span.Value == "" {
			return false
		}
		if row := span.Written(); splitBefore[row]+splitAfter[row] > 0 {
			countSplit(row)
			return false
		}
		return true
	}
	for d := range c.ranges() {
		if had, has := isWhole(d.Before), isWhole(d.After); had || has {
			c.counts.add(had, has)
		}
	}
}

// splitRows returns how many pieces each range has that is no longer whole.
func splitRows(table zone.Contents) map[e164.Range]int {
	if table.Options.Editable {
		return nil // It has none, and a database's commits are too many for a pass over the ranges.
	}
	pieces := make(map[e164.Range]int)
	for piece := range table.Ranges.Pieces {
		pieces[piece.Written()]++
	}
	return pieces
}

func (c *TableChanges) prefixes() iter.Seq[numberDifference] {
	return c.before.Prefixes.Diff(c.after.Prefixes, c.sameRoutes)
}

func (c *TableChanges) ranges() iter.Seq[rangeDifference] {
	return c.before.Ranges.DiffRows(c.after.Ranges, c.sameRoutes)
}

// spans yields the runs of numbers in which the ranges give one audience something else.
func (c *TableChanges) spans(pair audiencePair) iter.Seq[rangeDifference] {
	before := c.old.Views()[pair.before].Contents().Ranges
	after := c.next.Views()[pair.after].Contents().Ranges
	return before.DiffSpans(after, func(a, b zone.RecordSet) bool { return a.SameRoutes(pair.before, b, pair.after) })
}

// ttlLimits yields each key that has come under a TTL limit or has left it, with that limit.
func (c *TableChanges) ttlLimits(yield func(zone.RowKey, uint32) bool) {
	limits := slices.AppendSeq(slices.Collect(maps.Keys(c.before.TTLLimits)), maps.Keys(c.after.TTLLimits))
	slices.Sort(limits)
	always := func(_, _ zone.RecordSet) bool { return true }
	for _, seconds := range slices.Compact(limits) {
		keys := newTableChanges(c.before.TTLLimits[seconds], c.after.TTLLimits[seconds])
		singles := keys.before.Singles.Diff(keys.after.Singles, always)
		ranges := keys.before.Ranges.DiffRows(keys.after.Ranges, always)
		for change := range rowChanges(singles, ranges, keys.before.Prefixes.Diff(keys.after.Prefixes, always)) {
			if !yield(change.Key, seconds) {
				return
			}
		}
	}
}

// Old returns the version before.
func (c *TableChanges) Old() *zone.Table { return c.old }

// Next returns the version after.
func (c *TableChanges) Next() *zone.Table { return c.next }

// Counts returns how many rows differ.
func (c *TableChanges) Counts() Counts { return c.counts }

// Same reports whether the versions have the same rows and serve them alike, TTLs and TTL limits included.
func (c *TableChanges) Same() bool {
	if c.counts.differing() > 0 {
		return false
	}
	for range c.ttlLimits {
		return false
	}
	for range c.Holes() {
		return false
	}
	// Where two ranges of equal width overlap, the later line wins. So a mere change of order can
	// change answers.
	for _, pair := range c.audiences {
		for range c.spans(pair) {
			return false
		}
	}
	before, after := c.before.Options, c.after.Options
	sameTTL := before.InheritTTL == after.InheritTTL && (before.InheritTTL || before.TTL == after.TTL)
	return c.counts.Rows == 0 || sameTTL && before.Label == after.Label && before.Override == after.Override
}

// Rows yields the rows that differ: single numbers, then ranges, then open prefixes. A range
// comes once and whole, unless `precedence newest` has split it.
func (c *TableChanges) Rows() iter.Seq[RowChange] {
	return rowChanges(c.singles, c.ranges(), c.prefixes())
}
