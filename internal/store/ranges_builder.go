package store

import (
	"cmp"
	"container/heap"
	"slices"
	"strings"

	"github.com/dialtree/dialtree/internal/e164"
)

// RangesBuilder collects rows, in any order, into a Ranges. The zero value is ready.
type RangesBuilder[V ~string] struct {
	// TieByPosition makes the order of the rows irrelevant: of two with one width, the
	// one that starts higher wins. Otherwise the one that was added later does.
	TieByPosition bool
	// EarlyJoin, if set, is applied now and then as rows are added, so that a row that
	// comes millions of times takes no more memory than one that comes once.
	EarlyJoin Join[V]

	ranges Ranges[V]
	values interner
	added  uint64
	joined [e164.MaxDigits + 1]int // how many rows of each length were left after the last EarlyJoin
}

// Add adds a row with a copy of value.
func (b *RangesBuilder[V]) Add(numbers e164.Range, value V) {
	b.added++
	row := Span[V]{numbers, V(b.values.at(b.values.intern(string(value)))), numbers.Count(), numbers.First, b.added}
	length := numbers.First.Len()
	rows := b.ranges.rows[length]
	rows = append(rows, row)
	if b.EarlyJoin != nil && len(rows) >= max(minRun, 4*b.joined[length]) {
		rows = joinRows(rows, b.EarlyJoin)
		b.joined[length] = len(rows)
	}
	b.ranges.rows[length] = rows
}

// Build returns the Ranges, with join applied to each row that was added more than once.
// A row whose value is then empty is left out. The builder is spent.
func (b *RangesBuilder[V]) Build(join Join[V]) (Ranges[V], error) {
	r := b.ranges
	for length, rows := range r.rows {
		r.rows[length] = joinRows(rows, join)
		if b.TieByPosition {
			for i := range r.rows[length] {
				row := &r.rows[length][i]
				row.order = uint64(row.First)
			}
		}
		r.spans[length] = flatten(r.rows[length])
	}
	return r, b.values.err
}

// joinRows sorts rows, and makes one of those with the same numbers.
func joinRows[V ~string](rows []Span[V], join Join[V]) []Span[V] {
	slices.SortFunc(rows, func(a, b Span[V]) int { return cmp.Or(compareSpans(a, b), cmp.Compare(a.order, b.order)) })
	joined := rows[:0]
	for start := 0; start < len(rows); {
		row := rows[start]
		end := start + 1
		for end < len(rows) && rows[end].Range == row.Range {
			end++
		}
		if end-start > 1 {
			var values []V
			for _, same := range rows[start:end] {
				values = append(values, same.Value)
				row.order = max(row.order, same.order)
			}
			row.Value = V(strings.Clone(string(join(values))))
		}
		if row.Value != "" {
			joined = append(joined, row)
		}
		start = end
	}
	return joined
}

// flatten gives each number to the row that wins it. It sweeps over the sorted rows,
// and ends a span wherever the winner ends or another row starts.
func flatten[V ~string](rows []Span[V]) []Span[V] {
	if !overlap(rows) {
		return rows // Rows and spans then share their memory.
	}
	spans := make([]Span[V], 0, len(rows))
	var open openRows[V]
	var at e164.Number
	for len(rows) > 0 || len(open) > 0 {
		if len(open) == 0 {
			at = rows[0].First
		}
		for ; len(rows) > 0 && rows[0].First == at; rows = rows[1:] {
			heap.Push(&open, &rows[0])
		}
		span := *open[0]
		span.First = at
		if len(rows) > 0 && rows[0].First <= span.Last {
			span.Last, _ = rows[0].First.Previous()
		}
		spans = append(spans, span)
		for len(open) > 0 && open[0].Last <= span.Last {
			heap.Pop(&open)
		}
		at, _ = span.Last.Next()
	}
	return spans
}

// overlap reports whether any two of the sorted rows have a number in common.
func overlap[V ~string](rows []Span[V]) bool {
	for i := 1; i < len(rows); i++ {
		if rows[i].First <= rows[i-1].Last {
			return true
		}
	}
	return false
}

// openRows is a heap of the rows that the sweep has entered, with the winner on top.
type openRows[V ~string] []*Span[V]

func (o *openRows[V]) Len() int      { return len(*o) }
func (o *openRows[V]) Swap(i, j int) { (*o)[i], (*o)[j] = (*o)[j], (*o)[i] }
func (o *openRows[V]) Push(row any)  { *o = append(*o, row.(*Span[V])) }

func (o *openRows[V]) Less(i, j int) bool {
	a, b := (*o)[i], (*o)[j]
	return a.Width < b.Width || a.Width == b.Width && a.order > b.order
}

func (o *openRows[V]) Pop() any {
	last := (*o)[len(*o)-1]
	*o = (*o)[:len(*o)-1]
	return last
}
