package store

import (
	"iter"
	"slices"

	"github.com/dialtree/dialtree/internal/e164"
)

// SpanPair is some numbers, and the span that has all of them in each of two Ranges, or nil.
type SpanPair[V ~string] struct {
	Numbers   e164.Range
	Old, Next *Span[V]
}

// PairSpans cuts the numbers of both Ranges into runs within which neither has a border.
// It passes over the lengths for which they share their spans.
func PairSpans[V ~string](old, next *Ranges[V]) iter.Seq[SpanPair[V]] {
	return func(yield func(SpanPair[V]) bool) {
		for length := range old.spans {
			a, b := old.spans[length], next.spans[length]
			shared := len(a) == len(b) && (len(a) == 0 || &a[0] == &b[0])
			if !shared && !pairSpans(a, b, yield) {
				return
			}
		}
	}
}

func pairSpans[V ~string](a, b []Span[V], yield func(SpanPair[V]) bool) bool {
	for from := e164.Number(0); len(a) > 0 || len(b) > 0; {
		first := max(from, min(startOf(a), startOf(b)))
		pair := SpanPair[V]{Numbers: e164.Range{First: first, Last: End}}
		pair.Old = narrowTo(&pair.Numbers, a)
		pair.Next = narrowTo(&pair.Numbers, b)
		if !yield(pair) {
			return false
		}
		if pair.Old != nil && pair.Old.Last == pair.Numbers.Last {
			a = a[1:]
		}
		if pair.Next != nil && pair.Next.Last == pair.Numbers.Last {
			b = b[1:]
		}
		from, _ = pair.Numbers.Last.Next() // After all nines, both lists are empty.
	}
	return true
}

func startOf[V ~string](spans []Span[V]) e164.Number {
	if len(spans) == 0 {
		return End
	}
	return spans[0].First
}

// narrowTo ends numbers at the next border of spans, and returns the span that has them, or nil.
func narrowTo[V ~string](numbers *e164.Range, spans []Span[V]) *Span[V] {
	if len(spans) == 0 {
		return nil
	}
	if spans[0].First <= numbers.First {
		numbers.Last = min(numbers.Last, spans[0].Last)
		return &spans[0]
	}
	before, _ := spans[0].First.Previous()
	numbers.Last = min(numbers.Last, before)
	return nil
}

// Overwritten returns a Ranges in which these disjoint spans take their numbers from whatever has
// them in r. A span without a value leaves its numbers free. The result has no rows, and is only for lookups.
func (r *Ranges[V]) Overwritten(spans []Span[V]) Ranges[V] {
	var byLength [e164.MaxDigits + 1][]Span[V]
	for _, span := range spans {
		byLength[span.First.Len()] = append(byLength[span.First.Len()], span)
	}
	next := Ranges[V]{spans: r.spans}
	for length, over := range byLength {
		if len(over) == 0 {
			continue
		}
		slices.SortFunc(over, compareSpans)
		merged := make([]Span[V], 0, len(r.spans[length])+2*len(over))
		pairSpans(r.spans[length], over, func(pair SpanPair[V]) bool {
			winner := pair.Next
			if winner == nil {
				winner = pair.Old
			}
			if winner.Value != "" {
				merged = append(merged, *winner)
				merged[len(merged)-1].Range = pair.Numbers
			}
			return true
		})
		next.spans[length] = merged
	}
	return next
}
