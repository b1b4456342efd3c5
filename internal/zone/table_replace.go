package zone

import (
	"iter"
	"strings"

	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/store"
)

// This file changes a table that was built as Replaceable, whole keys at a time.

// maxPacked bounds what a Packer recalls. North America has some 30,000 routing numbers.
const maxPacked = 1 << 16

// Packer packs the records of rows for tables with some options. Rows with the same route share their memory.
type Packer struct {
	table   Table // has only the options
	builder setBuilder
	known   map[recordSet]recordSet
}

// NewPacker returns a Packer, which is for one goroutine.
func NewPacker(options TableOptions) *Packer {
	return &Packer{table: Table{options: options}, known: make(map[recordSet]recordSet)}
}

// Pack returns the records of a row, given the wire data of its NAPTRs.
func (p *Packer) Pack(k RowKey, naptrs [][]byte) RecordSet {
	p.builder.packed = p.table.appendRow(p.builder.packed, k, naptrs)
	return p.keep(p.builder.take())
}

// Join returns the records of two rows with one key that add up.
func (p *Packer) Join(k RowKey, a, b RecordSet) (RecordSet, error) {
	joined := p.builder.join([]recordSet{a, b})
	if len(joined) > maxSetOctets {
		return "", KeyError{k, tooManyRecords}
	}
	return p.keep(joined), nil
}

func (p *Packer) keep(records recordSet) recordSet {
	kept, ok := p.known[records]
	if !ok {
		if len(p.known) == maxPacked {
			clear(p.known)
		}
		kept = recordSet(strings.Clone(string(records)))
		p.known[kept] = kept
	}
	return kept
}

// Replace returns a table in which each of these keys has exactly the given records, or is gone if there are none.
func (t *Table) Replace(rows map[RowKey]RecordSet) *Table {
	next := t.withSets(rows)
	next.mostRecords = t.mostRecords
	for _, records := range rows {
		next.mostRecords = max(next.mostRecords, records.count())
	}
	return next
}

// ReplaceNumbers is a quicker Replace for single numbers, which are in the order of store.Position.
func (t *Table) ReplaceNumbers(changes []store.Change[RecordSet]) *Table {
	if t.whole != nil {
		rows := make(map[RowKey]recordSet, len(changes))
		for _, c := range changes {
			rows[RowKey{First: c.Number, Last: c.Number}] = c.Value
		}
		return t.Replace(rows)
	}
	next := *t
	next.singles.Map = t.singles.WithSorted(changes)
	for _, c := range changes {
		next.mostRecords = max(next.mostRecords, c.Value.count())
	}
	return &next
}

// WithoutNumbers returns t less its single numbers in some ranges. See store.Map.Without.
func (t *Table) WithoutNumbers(
	ranges []e164.Range, keep func(inRange int, number e164.Number, records RecordSet) bool,
) *Table {
	whole := *t.unfiltered()
	whole.singles.Map = whole.singles.Without(ranges, keep)
	return t.withWhole(&whole, func(audience Audience) store.Ranges[recordSet] { return t.views[audience].ranges })
}

// withWhole returns the table that has the rows of whole, and t's limits on TTLs. See split for ranges.
func (t *Table) withWhole(whole *Table, ranges func(Audience) store.Ranges[recordSet]) *Table {
	whole.mostRecords = max(whole.mostRecords, t.mostRecords)
	next := whole.split(ranges)
	next.ttlLimits = t.ttlLimits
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

// Row returns the records of the row with exactly this key, for all audiences.
func (t *Table) Row(k RowKey) RecordSet { return t.row(k) }

// RowsWithin yields the single numbers and the prefixes that k covers, and the whole of each
// range that wins any of its numbers among the ranges.
func (t *Table) RowsWithin(k RowKey) iter.Seq2[RowKey, RecordSet] {
	t = t.unfiltered()
	return func(yield func(RowKey, RecordSet) bool) {
		yieldSpan := func(span *store.Span[recordSet]) bool {
			row := span.Written()
			return yield(RowKey{First: row.First, Last: row.Last}, span.Value)
		}
		yieldSingle := func(number e164.Number, records recordSet) bool {
			return yield(RowKey{First: number, Last: number}, records)
		}
		for numbers := range k.Ranges {
			if !t.ranges.Overlapping(numbers, yieldSpan) || !t.singles.Within(numbers, yieldSingle) {
				return
			}
		}
		if k.Open {
			t.prefixes.Under(k.First, func(prefix e164.Number, records recordSet) bool {
				return yield(RowKey{First: prefix, Last: prefix, Open: true}, records)
			})
		}
	}
}

// Ranges yields the numbers that k covers. An open prefix has a range for each length.
func (k RowKey) Ranges(yield func(e164.Range) bool) {
	if !k.Open {
		yield(k.Range())
		return
	}
	for length := k.First.Len(); length <= e164.MaxDigits; length++ {
		if !yield(e164.Block(k.First, length)) {
			return
		}
	}
}

// IsEmpty reports whether the table covers no number for anybody.
func (t *Table) IsEmpty() bool { return t.unfiltered().nextListed(0) == store.End }
