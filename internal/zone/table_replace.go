package zone

import (
	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/store"
)

// This file changes a table that was built as Replaceable, whole keys at a time.

// Replace returns a table in which each of these keys has exactly the given NAPTRs, or is gone if there are none.
func (t *Table) Replace(rows map[RowKey][][]byte) *Table {
	sets := make(map[RowKey]recordSet, len(rows))
	// A day's changes have few routes between them.
	shared := make(map[recordSet]recordSet)
	mostRecords := t.mostRecords
	var builder setBuilder
	for k, naptrs := range rows {
		builder.packed = t.appendRow(builder.packed, k, naptrs)
		records := builder.take()
		if _, ok := shared[records]; !ok {
			kept := recordSet([]byte(records))
			shared[kept] = kept
			mostRecords = max(mostRecords, kept.count())
		}
		sets[k] = shared[records]
	}
	next := t.withSets(sets)
	next.mostRecords = mostRecords
	return next
}

// withSets returns t with the records of these keys replaced. It leaves mostRecords to the caller.
func (t *Table) withSets(sets map[RowKey]recordSet) *Table {
	if t.whole != nil {
		return t.withSetsInViews(sets)
	}
	next := *t
	singles, prefixes, ranges := sortSets(sets)
	for prefix := range prefixes {
		next.prefixLengths |= 1 << prefix.Len()
	}
	next.singles.Map = t.singles.With(singles)
	next.prefixes.Map = t.prefixes.With(prefixes)
	next.ranges = t.ranges.With(ranges)
	return &next
}

// sortSets parts sets by the kind of their keys.
func sortSets(
	sets map[RowKey]recordSet,
) (singles, prefixes map[e164.Number]recordSet, ranges map[e164.Range]recordSet) {
	singles = make(map[e164.Number]recordSet, len(sets))
	prefixes = make(map[e164.Number]recordSet)
	ranges = make(map[e164.Range]recordSet)
	for k, records := range sets {
		switch {
		case k.single():
			singles[k.First] = records
		case k.Open:
			prefixes[k.First] = records
		default:
			ranges[k.Range()] = records
		}
	}
	return singles, prefixes, ranges
}

// HasRow reports whether a Replaceable table has a row with exactly this key.
func (t *Table) HasRow(k RowKey) bool { return t.row(k) != "" }

// IsEmpty reports whether the table covers no number for anybody.
func (t *Table) IsEmpty() bool { return t.unfiltered().nextListed(0) == store.End }
