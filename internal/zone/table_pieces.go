package zone

import (
	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/store"
)

// This file is for a table in which the newest row decides, whatever its width. Its loader
// cuts the rows until the usual search (a single number, a range, the longest prefix) gives that result.

// Pieces are what is left of a table's ranges and open prefixes once newer rows have taken their share.
type Pieces struct {
	// Ranges do not overlap, and are in the order of store.Position. Each keeps the width of its whole row.
	Ranges   []store.Span[RecordSet]
	Prefixes map[e164.Number]RecordSet
	// Holes are numbers and prefixes for which the shorter prefixes above them do not answer.
	Holes []RowKey
}

// WithPieces returns t with these in place of all its ranges and prefixes.
func (t *Table) WithPieces(pieces Pieces) *Table {
	whole := &Table{options: t.options, singles: t.unfiltered().singles, ranges: store.RangesOf(pieces.Ranges)}
	whole.prefixes.Map = whole.prefixes.With(pieces.Prefixes)
	for prefix, records := range pieces.Prefixes {
		whole.prefixLengths |= 1 << prefix.Len()
		whole.mostRecords = max(whole.mostRecords, records.count())
	}
	for _, span := range pieces.Ranges {
		whole.mostRecords = max(whole.mostRecords, span.Value.count())
	}
	if len(pieces.Holes) > 0 {
		var holes keySetBuilder
		for _, k := range pieces.Holes {
			holes.add(k)
		}
		whole.holes = holes.build()
	}
	return t.withWhole(whole, func(audience Audience) store.Ranges[recordSet] {
		var own []store.Span[recordSet]
		for _, span := range pieces.Ranges {
			if span.Value = span.Value.of(audience); span.Value != "" {
				own = append(own, span)
			}
		}
		return store.RangesOf(own)
	})
}

// pastHole returns the first number after the longest open hole that has number, or store.End if none does.
func (t *Table) pastHole(number e164.Number) e164.Number {
	for length := number.Len(); length > 0 && t.holes != nil; length-- {
		if t.holes.prefixes.Get(number.Prefix(length)) != "" {
			return firstPast(number.Prefix(length))
		}
	}
	return store.End
}

// Hides reports whether s has records for each audience that beneath has any for. If not,
// the search of that audience would pass s, and come to beneath.
func (s recordSet) Hides(beneath RecordSet) bool {
	for record := range beneath.all {
		if s.of(record.audience()) == "" {
			return false
		}
	}
	return true
}
