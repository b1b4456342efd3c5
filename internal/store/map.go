package store

import (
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
	list   partList
	values arena
	// overlay has the changes that are not in the parts yet. An empty value in it hides an entry.
	overlay *btree.Map[key, V]
	// lengths has at least the lengths that occur.
	lengths lengthSet
	count   int
	// lineage takes the values that changes bring. It is nil while there are no parts.
	lineage *sharedArena
}

// Len returns the count of numbers.
func (m *Map[V]) Len() int { return m.count }

// Get returns the value of number, or "".
func (m *Map[V]) Get(number e164.Number) V {
	if m.lengths&(1<<number.Len()) == 0 {
		return ""
	}
	k := keyOf(number)
	if m.overlay != nil {
		if value, ok := m.overlay.Get(k); ok {
			return value
		}
	}
	if index, ok := m.list.get(k); ok {
		return V(m.values.at(index))
	}
	return ""
}

// A cursor goes through the numbers of one length, with the overlay laid over the parts.
type cursor[V ~string] struct {
	number e164.Number // End after the last
	// The number's value is changed if that is set, and else at index in the arena.
	changed V
	index   valueIndex

	length int
	stored entryReader
	change change[V] // the next one of the overlay
}

// seek puts c on the first number of the given length from start on.
func (m *Map[V]) seek(c *cursor[V], start e164.Number, length int) {
	k := firstKeyFrom(start, length)
	c.length = length
	c.stored = readFrom(m.list.parts[m.list.find(k):], k)
	c.change = m.changeFrom(k)
	m.advance(c)
}

func (m *Map[V]) changeFrom(k key) change[V] {
	found := change[V]{key: noKey}
	if m.overlay != nil {
		m.overlay.Ascend(k, func(k key, value V) bool {
			found = change[V]{k, value}
			return false
		})
	}
	return found
}

func (m *Map[V]) advance(c *cursor[V]) {
	for {
		k := min(c.stored.key, c.change.key)
		if k.length() != c.length {
			c.number = End
			return
		}
		c.number, c.changed, c.index = k.number(), "", c.stored.value
		if c.stored.key == k {
			c.stored.advance()
		}
		if c.change.key != k {
			return
		}
		c.changed = c.change.value
		c.change = m.changeFrom(k + 1)
		if c.changed != "" {
			return
		}
	}
}

// Ascend yields the numbers from start on, in order.
func (m *Map[V]) Ascend(start e164.Number, yield func(e164.Number, V) bool) {
	if m.count == 0 || start == End {
		return
	}
	var cursors [e164.MaxDigits + 1]cursor[V]
	used := 0
	for length := range m.lengths.all {
		m.seek(&cursors[used], start, length)
		used++
	}
	for {
		c := &cursors[0]
		for i := 1; i < used; i++ {
			if cursors[i].number < c.number {
				c = &cursors[i]
			}
		}
		if c.number == End {
			return
		}
		value := c.changed
		if value == "" {
			value = V(m.values.at(c.index))
		}
		if !yield(c.number, value) {
			return
		}
		m.advance(c)
	}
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
	if m.count == 0 || start == End {
		return End
	}
	found := End
	var c cursor[V]
	for length := range m.lengths.all {
		m.seek(&c, start, length)
		found = min(found, c.number)
	}
	return found
}

// Values yields the distinct values, in far fewer steps than All takes. Some may come
// twice, and some are only parts of a joined value, or have been replaced since.
func (m *Map[V]) Values(yield func(V) bool) {
	for _, r := range m.values.refs {
		if !yield(V(m.values.atRef(r))) {
			return
		}
	}
	if m.overlay != nil {
		m.overlay.Scan(func(_ key, value V) bool { return value == "" || yield(value) })
	}
}
