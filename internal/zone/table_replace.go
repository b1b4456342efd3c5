package zone

import (
	"slices"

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
	next := *t
	singles := make(map[e164.Number]recordSet, len(sets))
	prefixes := make(map[e164.Number]recordSet)
	ranges := make(map[e164.Range]recordSet)
	for k, records := range sets {
		switch {
		case k.single():
			singles[k.First] = records
		case k.Open:
			prefixes[k.First] = records
			next.prefixLengths |= 1 << k.First.Len()
		default:
			ranges[k.Range()] = records
		}
	}
	next.singles = t.singles.With(singles)
	next.prefixes = t.prefixes.With(prefixes)
	next.ranges = t.ranges.With(ranges)
	return &next
}

// HasRow reports whether a Replaceable table has a row with exactly this key.
func (t *Table) HasRow(k RowKey) bool { return t.row(k) != "" }

// IsEmpty reports whether the table covers no number.
func (t *Table) IsEmpty() bool { return t.nextListed(0) == store.End }

// A ttlLimit caps the TTL of some numbers, whichever source answers for them, because their rows will soon change.
type ttlLimit struct {
	seconds uint32
	keys    *Table // It serves as a set: its values are limitedKey, not records.
}

const limitedKey recordSet = "\x00"

// WithTTLLimits returns t with a highest TTL for the numbers of each of these keys. 0 lifts a limit.
// A lookup takes one search for each different limit, so there should be few.
func (t *Table) WithTTLLimits(limits map[RowKey]uint32) *Table {
	groups := slices.Clone(t.ttlLimits)
	for _, seconds := range limits {
		if seconds > 0 && !slices.ContainsFunc(groups, func(g ttlLimit) bool { return g.seconds == seconds }) {
			groups = append(groups, ttlLimit{seconds, new(Table)})
		}
	}
	next := *t
	next.ttlLimits = nil
	for _, group := range groups {
		edits := make(map[RowKey]recordSet)
		for k, seconds := range limits {
			if seconds == group.seconds {
				edits[k] = limitedKey
			} else if group.keys.HasRow(k) {
				edits[k] = ""
			}
		}
		if group.keys = group.keys.withSets(edits); !group.keys.IsEmpty() {
			next.ttlLimits = append(next.ttlLimits, group)
		}
	}
	return &next
}
