package store

import (
	"cmp"
	"slices"
	"sort"

	"github.com/dialtree/dialtree/internal/e164"
)

// Span is a run of numbers of one length that one row wins.
type Span[V ~string] struct {
	e164.Range
	Value V
	Width uint64 // counts the numbers of the whole row, of which the Span may be a part

	RowFirst e164.Number // The whole row starts here.

	order uint64 // between rows of equal width, the higher order wins
}

func compareSpans[V ~string](a, b Span[V]) int {
	return cmp.Or(cmp.Compare(a.First, b.First), cmp.Compare(a.Last, b.Last))
}

// Ranges gives ranges of numbers their values. It is immutable, and the zero value is
// empty. A range as it was added is called a row. Where rows overlap, the narrowest wins.
type Ranges[V ~string] struct {
	// Both arrays go by the numbers' length, and each list is sorted.
	rows  [e164.MaxDigits + 1][]Span[V]
	spans [e164.MaxDigits + 1][]Span[V] // the rows, cut so that none overlap
}

// RangesOf returns the Ranges whose rows are exactly these spans, so that a row may be what is left of
// a wider one. They must not overlap, and must be in the order of Position. It keeps the slice.
func RangesOf[V ~string](spans []Span[V]) Ranges[V] {
	var r Ranges[V]
	for len(spans) > 0 {
		length := spans[0].First.Len()
		size := sort.Search(len(spans), func(i int) bool { return spans[i].First.Len() > length })
		r.rows[length], r.spans[length] = spans[:size:size], spans[:size:size]
		spans = spans[size:]
	}
	return r
}

// from returns the spans of one length from the first that ends at or after number.
func (r *Ranges[V]) from(length int, number e164.Number) []Span[V] {
	spans := r.spans[length]
	return spans[sort.Search(len(spans), func(i int) bool { return spans[i].Last >= number }):]
}

// Len returns the count of spans.
func (r *Ranges[V]) Len() (count int) {
	for _, spans := range &r.spans {
		count += len(spans)
	}
	return count
}

// At returns the span that has number, or nil.
func (r *Ranges[V]) At(number e164.Number) *Span[V] {
	if spans := r.from(number.Len(), number); len(spans) > 0 && spans[0].First <= number {
		return &spans[0]
	}
	return nil
}

// Next returns the first number of any range from start on, or End.
func (r *Ranges[V]) Next(start e164.Number) e164.Number {
	found := End
	for length := range r.spans {
		if len(r.spans[length]) == 0 {
			continue
		}
		// This is the first number of this length that does not sort before start.
		first, ok := start.Pad(length, 0), true
		if start.Len() > length {
			first, ok = start.Prefix(length).Next()
		}
		if spans := r.from(length, first); ok && len(spans) > 0 {
			found = min(found, max(first, spans[0].First))
		}
	}
	return found
}

// Under yields the parts of the spans that start with prefix and have at least
// minLength digits. It reports whether it got through.
func (r *Ranges[V]) Under(prefix e164.Number, minLength int, yield func(Span[V]) bool) bool {
	for length := max(prefix.Len(), minLength); length <= e164.MaxDigits; length++ {
		for _, span := range r.from(length, prefix.Pad(length, 0)) {
			part, ok := span.Under(prefix)
			if !ok {
				break
			}
			span.Range = part
			if !yield(span) {
				return false
			}
		}
	}
	return true
}

// Overlapping yields the spans that have any of numbers, uncut.
func (r *Ranges[V]) Overlapping(numbers e164.Range, yield func(*Span[V]) bool) bool {
	spans := r.from(numbers.First.Len(), numbers.First)
	for i := 0; i < len(spans) && spans[i].First <= numbers.Last; i++ {
		if !yield(&spans[i]) {
			return false
		}
	}
	return true
}

// Rows yields each row whole, whether or not it wins any number.
func (r *Ranges[V]) Rows(yield func(e164.Range, V) bool) {
	for _, rows := range &r.rows {
		for _, row := range rows {
			if !yield(row.Range, row.Value) {
				return
			}
		}
	}
}

// Row returns the value of the row with exactly these numbers, or "".
func (r *Ranges[V]) Row(numbers e164.Range) V {
	rows := r.rows[numbers.First.Len()]
	if at, ok := slices.BinarySearchFunc(rows, Span[V]{Range: numbers}, compareSpans); ok {
		return rows[at].Value
	}
	return ""
}

// With returns r with these rows replaced, or removed where the value is "". It keeps
// the values without a copy. r must have been built with TieByPosition.
func (r *Ranges[V]) With(changes map[e164.Range]V) Ranges[V] {
	byLength := make(map[int][]Span[V])
	for numbers, value := range changes {
		length := numbers.First.Len()
		row := Span[V]{numbers, value, numbers.Count(), numbers.First, uint64(numbers.First)}
		byLength[length] = append(byLength[length], row)
	}
	next := *r
	for length, changed := range byLength {
		next.rows[length] = replaceRows(r.rows[length], changed)
		next.spans[length] = flatten(next.rows[length])
	}
	return next
}

// replaceRows returns a copy of the sorted rows with changed merged in. A row with no value goes.
func replaceRows[V ~string](rows, changed []Span[V]) []Span[V] {
	slices.SortFunc(changed, compareSpans)
	merged := make([]Span[V], 0, len(rows)+len(changed))
	for _, row := range changed {
		at, found := slices.BinarySearchFunc(rows, row, compareSpans)
		merged = append(merged, rows[:at]...)
		rows = rows[at:]
		if found {
			rows = rows[1:]
		}
		if row.Value != "" {
			merged = append(merged, row)
		}
	}
	return append(merged, rows...)
}
