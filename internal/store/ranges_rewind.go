package store

import (
	"slices"

	"github.com/dialtree/dialtree/internal/e164"
)

// Overwritten returns a Ranges in which these disjoint spans take their numbers from whatever has
// them in r. A span without a value leaves its numbers free. The result has no rows, and is only for lookups.
func (r *Ranges[V]) Overwritten(spans []Span[V]) Ranges[V] {
	var byLength [e164.MaxDigits + 1][]Span[V]
	for _, span := range spans {
		byLength[span.First.Len()] = append(byLength[span.First.Len()], span)
	}
	next := Ranges[V]{spans: r.spans}
	for length, over := range byLength {
		if len(over) > 0 {
			slices.SortFunc(over, compareSpans)
			next.spans[length] = overwrite(r.spans[length], over)
		}
	}
	return next
}

// overwrite merges two sorted lists of spans of one length. Where they overlap, over wins.
func overwrite[V ~string](under, over []Span[V]) []Span[V] {
	merged := make([]Span[V], 0, len(under)+2*len(over))
	for at, more := e164.Number(0).Pad(over[0].First.Len(), 0), true; more; {
		below, lastBelow := runAt(under, at)
		winner, last := runAt(over, at)
		if len(over) == 0 || over[0].First > at {
			winner = below
		}
		winner.Range = e164.Range{First: at, Last: min(last, lastBelow)}
		if winner.Value != "" {
			merged = append(merged, winner)
		}
		under, over = spansPast(under, winner.Last), spansPast(over, winner.Last)
		at, more = winner.Last.Next()
	}
	return merged
}
