package zone

import (
	"slices"
)

// This file changes a table that was built as Editable, and reads its rows back.

// RowEdit adds or removes one row.
type RowEdit struct {
	Key    RowKey
	NAPTRs [][]byte
	Remove bool
}

// recordCounts says how many rows of one key give each record.
type recordCounts map[packedRecord]int

func (c recordCounts) set() recordSet {
	var records []packedRecord
	for record, count := range c {
		for range count {
			records = append(records, record)
		}
	}
	return recordSet(appendSet(nil, records, true))
}

// Edit returns an editable table with the edits made in order. Removing one of
// two equal rows leaves the other.
func (t *Table) Edit(edits []RowEdit) *Table {
	sets := make(map[RowKey]recordSet, len(edits))
	mostRecords := t.mostRecords
	for k, counts := range t.countAfter(edits) {
		sets[k] = counts.set()
		mostRecords = max(mostRecords, sets[k].count())
	}
	next := t.withSets(sets)
	next.mostRecords = mostRecords
	return next
}

// countAfter returns the records that each edited key has after the edits.
func (t *Table) countAfter(edits []RowEdit) map[RowKey]recordCounts {
	edited := make(map[RowKey]recordCounts, len(edits))
	for _, edit := range edits {
		counts := edited[edit.Key]
		if counts == nil {
			counts = recordCounts{}
			edited[edit.Key] = counts
			for _, record := range t.row(edit.Key).split(nil) {
				counts[record]++
			}
		}
		for _, record := range recordSet(t.appendRow(nil, edit.Key, edit.NAPTRs)).split(nil) {
			if !edit.Remove {
				counts[record]++
			} else if counts[record] > 0 {
				counts[record]--
			}
		}
	}
	return edited
}

// row returns the records of the rows with exactly this key, for all audiences.
func (t *Table) row(k RowKey) recordSet {
	t = t.unfiltered()
	switch {
	case k.single():
		return t.singles.Get(k.First)
	case k.Open:
		return t.prefixes.Get(k.First)
	}
	return t.ranges.Row(k.Range())
}

// MergeDue reports that an Edit will soon take a pass over the whole table,
// unless the caller goes on from Merged.
func (t *Table) MergeDue() bool { return t.singles.MergeDue() || t.prefixes.MergeDue() }

// Merged returns an equal table that has its edits built in.
func (t *Table) Merged() *Table {
	next := *t
	next.singles.Map = t.singles.Merged()
	next.prefixes.Map = t.prefixes.Merged()
	if t.whole == nil {
		return &next
	}
	whole := *t.whole
	whole.singles.Map, whole.prefixes.Map = next.singles.Map, next.prefixes.Map
	merged := whole.withViews(func(audience Audience, view *Table) {
		old := t.views[audience]
		view.singles.filter, view.prefixes.filter, view.ranges = old.singles.filter, old.prefixes.filter, old.ranges
	})
	next.whole, next.views = merged.whole, merged.views
	return &next
}

func (t *Table) allRows(yield func(RowKey, recordSet) bool) {
	for number, records := range t.singles.All {
		if !yield(RowKey{First: number, Last: number}, records) {
			return
		}
	}
	for prefix, records := range t.prefixes.All {
		if !yield(RowKey{First: prefix, Last: prefix, Open: true}, records) {
			return
		}
	}
	for numbers, records := range t.ranges.Rows {
		if !yield(RowKey{First: numbers.First, Last: numbers.Last}, records) {
			return
		}
	}
}

// Rows yields what a TableBuilder needs to make an equal editable table.
// naptrs is valid until the next yield.
func (t *Table) Rows(yield func(k RowKey, naptrs [][]byte) bool) {
	var records []packedRecord
	var naptrs [][]byte
	for k, set := range t.unfiltered().allRows {
		records = set.split(records[:0])
		naptrs = slices.Grow(naptrs[:0], len(records))[:len(records)]
		for i, record := range records {
			naptrs[i] = record.audience().Mark(record.appendData(naptrs[i][:0], k.First))
		}
		if !yield(k, naptrs) {
			return
		}
	}
}
