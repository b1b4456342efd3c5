package store

import (
	"cmp"
	"sync"

	"github.com/tidwall/btree"

	"github.com/dialtree/dialtree/internal/e164"
)

// End is what Next returns when no number is left. It sorts after every number.
const End = ^e164.Number(0)

// StartsWith reports whether number, which may be End, starts with prefix.
func StartsWith(number, prefix e164.Number) bool {
	return number != End && number.HasPrefix(prefix)
}

// Map gives single numbers their values. It is immutable, and the zero value is empty.
// The empty value stands for "no such number".
type Map[V ~string] struct {
	entries entries
	values  arena
	// overlay has the changes since the entries were sorted. An empty value in it hides an entry.
	overlay *btree.Map[e164.Number, V]
	count   int
}

const (
	// minOverlay is how many changes are always cheaper to keep than to merge.
	minOverlay = 4096
	// overlayShare says that an overlay is merged when it has a sixteenth as many numbers
	// as the entries. A fixed share keeps the cost of a change independent of the size.
	overlayShare = 16
)

// Len returns the count of numbers.
func (m *Map[V]) Len() int { return m.count }

// Get returns the value of number, or "".
func (m *Map[V]) Get(number e164.Number) V {
	if m.overlay != nil {
		if value, ok := m.overlay.Get(number); ok {
			return value
		}
	}
	i := m.entries.ceiling(number)
	if i < m.entries.len && m.entries.at(i).number() == number {
		return V(m.values.at(m.entries.at(i).ref))
	}
	return ""
}

// Ascend yields the numbers from start on, in order.
func (m *Map[V]) Ascend(start e164.Number, yield func(e164.Number, V) bool) {
	i := m.entries.ceiling(start)
	going := true
	yieldEntriesBefore := func(end e164.Number) {
		for ; going && i < m.entries.len && m.entries.at(i).number() < end; i++ {
			going = yield(m.entries.at(i).number(), V(m.values.at(m.entries.at(i).ref)))
		}
	}
	if m.overlay != nil {
		m.overlay.Ascend(start, func(number e164.Number, value V) bool {
			yieldEntriesBefore(number)
			if i < m.entries.len && m.entries.at(i).number() == number {
				i++ // The overlay replaces this entry.
			}
			if going && value != "" {
				going = yield(number, value)
			}
			return going
		})
	}
	yieldEntriesBefore(End)
}

// All yields every number, in order.
func (m *Map[V]) All(yield func(e164.Number, V) bool) { m.Ascend(0, yield) }

// Under yields the numbers that start with prefix, in order, and reports whether it got through.
func (m *Map[V]) Under(prefix e164.Number, yield func(e164.Number, V) bool) bool {
	going := true
	m.Ascend(prefix, func(number e164.Number, value V) bool {
		if !number.HasPrefix(prefix) {
			return false
		}
		going = yield(number, value)
		return going
	})
	return going
}

// Next returns the first number from start on, or End.
func (m *Map[V]) Next(start e164.Number) e164.Number {
	found := End
	if m.count > 0 {
		m.Ascend(start, func(number e164.Number, _ V) bool {
			found = number
			return false
		})
	}
	return found
}

// Values yields the distinct values of a Map that is fresh from its builder, in far
// fewer steps than All takes. Some may come twice, and some only as parts of a joined value.
func (m *Map[V]) Values(yield func(V) bool) {
	for value := range m.values.all {
		if !yield(V(value)) {
			return
		}
	}
}

// With returns m with these numbers replaced, or removed where the value is "".
// It keeps the values without a copy.
func (m *Map[V]) With(changes map[e164.Number]V) Map[V] {
	if len(changes) == 0 {
		return *m
	}
	next := *m
	next.overlay = Fork(m.overlay)
	for number, value := range changes {
		if m.Get(number) != "" {
			next.count--
		}
		if value != "" {
			next.count++
		}
		next.overlay.Set(number, value)
	}
	if next.overlay.Len() <= max(minOverlay, next.entries.len/overlayShare) {
		return next
	}
	return next.Merged()
}

// MergeDue reports that m is halfway to the merge that With would make. A caller
// that cannot wait for that one calls Merged in the background.
func (m *Map[V]) MergeDue() bool {
	return m.overlay != nil && m.overlay.Len() > max(minOverlay, m.entries.len/(2*overlayShare))
}

// Merged returns an equal Map that has its changes built in. It takes a pass over all numbers.
func (m *Map[V]) Merged() Map[V] {
	if m.overlay == nil {
		return *m
	}
	var b MapBuilder[V]
	for number, value := range m.All {
		b.Add(number, value)
	}
	merged, err := b.Build(nil) // No number comes twice, so nothing is joined.
	if err != nil {
		return *m
	}
	return merged
}

// forking guards the B-tree's Copy, which marks its receiver. Readers never look at that mark.
var forking sync.Mutex

// Fork returns a B-tree that shares its nodes with tree, which may be nil, until it is written to.
func Fork[K cmp.Ordered, V ~string | struct{}](tree *btree.Map[K, V]) *btree.Map[K, V] {
	if tree == nil {
		return new(btree.Map[K, V])
	}
	forking.Lock()
	defer forking.Unlock()
	return tree.Copy()
}

// Join makes one value of those that were added for one key. They come in no
// particular order. The result need only be valid until the next call.
type Join[V ~string] func(values []V) V

// MapBuilder collects numbers, in any order, into a Map. The zero value is ready.
type MapBuilder[V ~string] struct {
	entries entries
	values  interner
}

// Add adds a number with a copy of value.
func (b *MapBuilder[V]) Add(number e164.Number, value V) {
	b.entries.add(number, b.values.intern(string(value)))
}

// Build returns the Map, with join applied to each number that was added more than once.
// The builder is spent.
func (b *MapBuilder[V]) Build(join Join[V]) (Map[V], error) {
	e := &b.entries
	e.sort(0, e.len)
	var values []V
	kept := 0
	for start := 0; start < e.len; kept++ {
		current := *e.at(start)
		end := start + 1
		for end < e.len && e.at(end).number() == current.number() {
			end++
		}
		if end-start > 1 {
			values = values[:0]
			for i := start; i < end; i++ {
				values = append(values, V(b.values.at(e.at(i).ref)))
			}
			current.ref = b.values.intern(string(join(values)))
		}
		*e.at(kept) = current
		start = end
	}
	e.truncate(kept)
	return Map[V]{entries: *e, values: b.values.arena, count: kept}, b.values.err
}
