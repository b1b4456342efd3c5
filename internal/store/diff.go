package store

import (
	"iter"
	"slices"

	"github.com/tidwall/btree"

	"github.com/dialtree/dialtree/internal/e164"
)

// This file finds what differs between two versions of a Map or of Ranges.

// Difference is a number that has another value in the next version. An empty value stands for none.
type Difference[V ~string] struct {
	Number        e164.Number
	Before, After V
}

// Diff yields the numbers whose values differ in next, the shorter numbers first. equal is
// asked only about values that are not empty. The memory that the two maps share is skipped,
// so a map that With has made from m costs little more than its changes.
func (m *Map[V]) Diff(next *Map[V], equal func(before, after V) bool) iter.Seq[Difference[V]] {
	return func(yield func(Difference[V]) bool) {
		if m.overlay == next.overlay && sameMemory(m.list.parts, next.list.parts) {
			return
		}
		d := mapDiff[V]{equal: equal, yield: yield}
		d.old.Map, d.next.Map = m, next
		d.old.parts, d.next.parts = unsharedParts(m.list.parts, next.list.parts)
		d.old.startOverlay()
		d.next.startOverlay()
		for {
			k := min(d.old.change.key, d.next.change.key)
			if !d.compareStoredBelow(k) || k == noKey || !d.compareOverlaysAt(k) {
				return
			}
		}
	}
}

func sameMemory[T any](a, b []T) bool { return len(a) == len(b) && (len(a) == 0 || &a[0] == &b[0]) }

// unsharedParts returns the parts that only one of two sorted lists has.
func unsharedParts(old, next []*part) (onlyOld, onlyNext []*part) {
	for len(old) > 0 && len(next) > 0 {
		switch {
		case old[0] == next[0]:
			old, next = old[1:], next[1:]
		case old[0].first <= next[0].first:
			onlyOld, old = append(onlyOld, old[0]), old[1:]
		default:
			onlyNext, next = append(onlyNext, next[0]), next[1:]
		}
	}
	return append(onlyOld, old...), append(onlyNext, next...)
}

// A diffSide goes through one of the two maps: its unshared parts, and its overlay.
type diffSide[V ~string] struct {
	*Map[V]
	parts    []*part // not unpacked yet
	unpacked []entry // what is left of the current part
	buffer   []entry

	changes btree.MapIter[key, V]
	change  change[V] // the overlay's next one; noKey after the last
}

func (s *diffSide[V]) startOverlay() {
	s.change.key = noKey
	if s.overlay != nil {
		s.changes = s.overlay.Iter()
		s.noteChange(s.changes.First())
	}
}

func (s *diffSide[V]) noteChange(found bool) {
	s.change.key = noKey
	if found {
		s.change = change[V]{s.changes.Key(), s.changes.Value()}
	}
}

// peek returns the next stored entry. Its key is noKey after the last.
func (s *diffSide[V]) peek() entry {
	if len(s.unpacked) == 0 {
		s.unpackPart()
	}
	return s.unpacked[0]
}

func (s *diffSide[V]) unpackPart() {
	if len(s.parts) == 0 {
		s.unpacked = []entry{{key: noKey}}
		return
	}
	reader := s.parts[0].readerFrom(0)
	s.buffer = reader.appendBelow(slices.Grow(s.buffer[:0], s.parts[0].count), noKey)
	s.parts, s.unpacked = s.parts[1:], s.buffer
}

// takeStored passes the next stored entry if it has the key k, and returns its value.
func (s *diffSide[V]) takeStored(k key) V {
	e := s.peek()
	if e.key != k {
		return ""
	}
	s.unpacked = s.unpacked[1:]
	return V(s.values.at(e.value))
}

// take passes k in the parts and in the overlay, and returns its value.
func (s *diffSide[V]) take(k key) V {
	s.takeStored(k)
	if s.change.key != k {
		return s.Get(k.number()) // It may lie in a shared part.
	}
	value := s.change.value
	s.noteChange(s.changes.Next())
	return value
}

// The methods of a mapDiff report whether the caller wants more.
type mapDiff[V ~string] struct {
	old, next diffSide[V]
	equal     func(before, after V) bool
	yield     func(Difference[V]) bool

	// equalPairs remembers indexes of equal values. Millions of numbers mostly share a few
	// values, and two maps that were built apart have those at different indexes.
	equalPairs [1024]indexPair
}

type indexPair struct {
	old, next valueIndex
	known     bool
}

func (d *mapDiff[V]) compareStoredBelow(end key) bool {
	for {
		old, next := d.old.peek(), d.next.peek()
		k := min(old.key, next.key)
		if k >= end {
			return true
		}
		pair, slot := indexPair{old.value, next.value, true}, &d.equalPairs[int(old.value)%len(d.equalPairs)]
		if old.key == next.key && *slot == pair {
			d.old.unpacked, d.next.unpacked = d.old.unpacked[1:], d.next.unpacked[1:]
			continue
		}
		before, after := d.old.takeStored(k), d.next.takeStored(k)
		if d.same(before, after) {
			*slot = pair
		} else if !d.yield(Difference[V]{k.number(), before, after}) {
			return false
		}
	}
}

func (d *mapDiff[V]) compareOverlaysAt(k key) bool {
	before, after := d.old.take(k), d.next.take(k)
	return d.same(before, after) || d.yield(Difference[V]{k.number(), before, after})
}

func (d *mapDiff[V]) same(before, after V) bool {
	if before == "" || after == "" {
		return before == after
	}
	return d.equal(before, after)
}

// RangeDifference is numbers that have another row in the next version. A Span without a Value stands for none.
type RangeDifference[V ~string] struct {
	e164.Range
	Before, After Span[V]
}

func (d *RangeDifference[V]) differs(equal func(before, after V) bool) bool {
	// Where there is no row, the width is 0.
	return d.Before.Width != d.After.Width || d.Before.Width > 0 && !equal(d.Before.Value, d.After.Value)
}

// RowCount returns the count of rows.
func (r *Ranges[V]) RowCount() (count int) {
	for _, rows := range &r.rows {
		count += len(rows)
	}
	return count
}

// DiffRows yields the rows that differ in next, whether or not they win any number.
func (r *Ranges[V]) DiffRows(next *Ranges[V], equal func(before, after V) bool) iter.Seq[RangeDifference[V]] {
	return func(yield func(RangeDifference[V]) bool) {
		for length := range r.rows {
			before, after := r.rows[length], next.rows[length]
			if sameMemory(before, after) {
				continue
			}
			for len(before)+len(after) > 0 {
				var d RangeDifference[V]
				takeBefore := len(after) == 0 || len(before) > 0 && compareSpans(before[0], after[0]) <= 0
				if takeBefore {
					d.Range, d.Before, before = before[0].Range, before[0], before[1:]
				}
				if !takeBefore || len(after) > 0 && after[0].Range == d.Range {
					d.Range, d.After, after = after[0].Range, after[0], after[1:]
				}
				if d.differs(equal) && !yield(d) {
					return
				}
			}
		}
	}
}

// DiffSpans yields the runs of numbers whose winning row has another value or width in next.
func (r *Ranges[V]) DiffSpans(next *Ranges[V], equal func(before, after V) bool) iter.Seq[RangeDifference[V]] {
	return func(yield func(RangeDifference[V]) bool) {
		for length := range r.spans {
			before, after := r.spans[length], next.spans[length]
			if sameMemory(before, after) {
				continue
			}
			for at, more := e164.Number(0).Pad(length, 0), true; more; {
				var d RangeDifference[V]
				var lastBefore, lastAfter e164.Number
				d.Before, lastBefore = runAt(before, at)
				d.After, lastAfter = runAt(after, at)
				d.Range = e164.Range{First: at, Last: min(lastBefore, lastAfter)}
				if d.differs(equal) && !yield(d) {
					return
				}
				before, after = spansPast(before, d.Last), spansPast(after, d.Last)
				at, more = d.Last.Next()
			}
		}
	}
}

// Run returns the span that has number, if any does, and the last number of which the same is true.
func (r *Ranges[V]) Run(number e164.Number) (span Span[V], last e164.Number) {
	return runAt(r.from(number.Len(), number), number)
}

// runAt is Run for spans of which the first does not end before number.
func runAt[V ~string](spans []Span[V], number e164.Number) (span Span[V], last e164.Number) {
	switch {
	case len(spans) == 0:
		return Span[V]{}, e164.Number(0).Pad(number.Len(), 9)
	case spans[0].First > number:
		last, _ = spans[0].First.Previous()
		return Span[V]{}, last
	}
	return spans[0], spans[0].Last
}

func spansPast[V ~string](spans []Span[V], number e164.Number) []Span[V] {
	if len(spans) > 0 && spans[0].Last <= number {
		return spans[1:]
	}
	return spans
}

// Written returns the numbers of the whole row, of which s may be a part.
func (s Span[V]) Written() e164.Range {
	return e164.Range{First: s.RowFirst, Last: (keyOf(s.RowFirst) + key(s.Width-1)).number()}
}

// Pieces yields the rows that are only a part of what was written.
func (r *Ranges[V]) Pieces(yield func(Span[V]) bool) {
	for _, rows := range &r.rows {
		for _, row := range rows {
			if row.Count() != row.Width && !yield(row) {
				return
			}
		}
	}
}
