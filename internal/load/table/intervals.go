package table

import (
	"github.com/tidwall/btree"

	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/store"
)

// An interval is a run of numbers of one length that have one value.
type interval[T comparable] struct {
	e164.Range
	value T
}

// intervals gives ranges of numbers values, at a cost that does not depend on their width.
// The zero T stands for no value. The zero intervals is empty, and needs fork before set.
type intervals[T comparable] struct {
	byLast *btree.Map[uint64, interval[T]] // The keys are the store.Position of the last numbers.
}

// fork returns a copy that can be changed. The two share their memory until then.
func (m intervals[T]) fork() intervals[T] { return intervals[T]{store.Fork(m.byLast)} }

func (m intervals[T]) len() int {
	if m.byLast == nil {
		return 0
	}
	return m.byLast.Len()
}

// all yields the intervals that have a value, in the order of store.Position.
func (m intervals[T]) all(yield func(interval[T]) bool) {
	if m.byLast != nil {
		m.byLast.Scan(func(_ uint64, found interval[T]) bool { return yield(found) })
	}
}

// eachOverlapping visits the intervals that have any of numbers, uncut.
func (m intervals[T]) eachOverlapping(numbers e164.Range, visit func(interval[T])) {
	if m.len() == 0 {
		return
	}
	m.byLast.Ascend(store.Position(numbers.First), func(_ uint64, found interval[T]) bool {
		overlaps := store.Position(found.First) <= store.Position(numbers.Last)
		if overlaps {
			visit(found)
		}
		return overlaps
	})
}

func (m intervals[T]) at(number e164.Number) (value T) {
	m.eachOverlapping(e164.Range{First: number, Last: number}, func(found interval[T]) { value = found.value })
	return value
}

// cut returns numbers in runs of one value each, with the runs that have none.
func (m intervals[T]) cut(numbers e164.Range) (runs []interval[T]) {
	from, done := numbers.First, false
	m.eachOverlapping(numbers, func(found interval[T]) {
		if from < found.First {
			before, _ := found.First.Previous()
			runs = append(runs, interval[T]{Range: e164.Range{First: from, Last: before}})
		}
		found.Range = e164.Range{First: max(found.First, from), Last: min(found.Last, numbers.Last)}
		runs = append(runs, found)
		from, _ = found.Last.Next()
		done = found.Last == numbers.Last
	})
	if !done {
		runs = append(runs, interval[T]{Range: e164.Range{First: from, Last: numbers.Last}})
	}
	return runs
}

// set gives numbers a value. The zero T removes their value.
func (m intervals[T]) set(numbers e164.Range, value T) {
	var overlapping []interval[T]
	m.eachOverlapping(numbers, func(found interval[T]) { overlapping = append(overlapping, found) })
	for _, old := range overlapping {
		m.byLast.Delete(store.Position(old.Last))
		if old.First < numbers.First {
			before, _ := numbers.First.Previous()
			m.put(old.First, before, old.value)
		}
		if numbers.Last < old.Last {
			after, _ := numbers.Last.Next()
			m.put(after, old.Last, old.value)
		}
	}
	var none T
	if value != none {
		m.put(numbers.First, numbers.Last, value)
	}
}

func (m intervals[T]) put(first, last e164.Number, value T) {
	m.byLast.Set(store.Position(last), interval[T]{e164.Range{First: first, Last: last}, value})
}
