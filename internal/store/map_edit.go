package store

import (
	"cmp"
	"math/bits"
	"slices"
	"sort"
	"sync"

	"github.com/tidwall/btree"

	"github.com/dialtree/dialtree/internal/e164"
)

const (
	// maxWaiting is how many changes to one part wait in the overlay. More would make
	// rewriting cheaper for each, but one there takes the memory of 50 packed numbers.
	maxWaiting = 32

	// minWaste is the size of unused values that is never worth a pass over all numbers.
	minWaste = 1 << 20
)

// A change gives a key another value, or with "" removes it.
type change[V ~string] struct {
	key   key
	value V
}

// A sharedArena is the arena that a Map shares with all those that With makes from it.
// It is only added to, and each Map sees as much of it as there was when it was made.
type sharedArena struct {
	sync.Mutex
	interner
	recalled bool

	// These are the arena's size and the count of numbers at the start.
	startSize, startCount int
}

func newLineage(values *interner, count int) *sharedArena {
	// The hash table is left behind, since most maps are never changed.
	return &sharedArena{
		interner:  interner{arena: values.arena, used: values.used},
		startSize: values.size, startCount: count,
	}
}

// With returns m with these numbers replaced, or removed where the value is "". It may keep
// the values without a copy. It rewrites only the parts for which enough changes have come
// together, so its cost follows the changes and not the size of m. See MergeDue for the exception.
func (m *Map[V]) With(changes map[e164.Number]V) Map[V] {
	sorted := make([]Change[V], 0, len(changes))
	for number, value := range changes {
		sorted = append(sorted, Change[V]{number, value})
	}
	slices.SortFunc(sorted, func(a, b Change[V]) int { return comparePositions(a.Number, b.Number) })
	return m.WithSorted(sorted)
}

// Change gives a number another value. The zero value removes the number.
type Change[V ~string | uint32] struct {
	Number e164.Number
	Value  V
}

// Position orders numbers as they are stored: by their length, and then by their digits.
func Position(number e164.Number) uint64 { return bits.RotateLeft64(uint64(number), -4) }

func comparePositions(a, b e164.Number) int { return cmp.Compare(Position(a), Position(b)) }

// WithSorted is With for changes to different numbers, in the order of Position.
func (m *Map[V]) WithSorted(changes []Change[V]) Map[V] {
	if len(changes) == 0 {
		return *m
	}
	next := *m
	keyed := make([]change[V], len(changes))
	for i, c := range changes {
		keyed[i] = change[V]{keyOf(c.Number), c.Value}
		if c.Value != "" {
			next.lengths.add(keyed[i].key)
		}
	}
	next.apply(keyed)
	if next.wastes(2) {
		return next.Merged()
	}
	return next
}

// apply makes sorted changes in m, which nobody reads yet.
func (m *Map[V]) apply(changes []change[V]) {
	m.overlay = Fork(m.overlay)
	old := m.list
	var rewritten partList
	copied := 0 // how many of the old parts are accounted for in rewritten
	touched := false
	for len(changes) > 0 {
		at, from, to := old.territory(changes[0].key)
		own := changes[:sort.Search(len(changes), func(i int) bool { return changes[i].key > to })]
		changes = changes[len(own):]
		end := min(at+1, len(old.parts))
		var parts []*part
		ok := false
		if waiting := m.waitingBetween(from, to); len(waiting)+len(own) > maxWaiting {
			parts, ok = m.rewrite(old.parts[at:end], waiting, own)
		}
		if !ok {
			m.addToOverlay(own)
			continue
		}
		rewritten.addFrom(&old, copied, at)
		rewritten.add(parts...)
		copied, touched = end, true
	}
	if touched {
		rewritten.addFrom(&old, copied, len(old.parts))
		m.list = rewritten
	}
	if m.overlay.Len() == 0 {
		m.overlay = nil
	}
}

// waitingBetween returns the overlay's changes from one key to another.
func (m *Map[V]) waitingBetween(from, to key) (waiting []change[V]) {
	m.overlay.Ascend(from, func(k key, value V) bool {
		if k <= to {
			waiting = append(waiting, change[V]{k, value})
		}
		return k <= to
	})
	return waiting
}

func (m *Map[V]) addToOverlay(changes []change[V]) {
	for _, c := range changes {
		old, waited := m.overlay.Set(c.key, c.value)
		had := old != ""
		if !waited {
			_, had = m.list.get(c.key)
		}
		m.recount(had, c.value != "")
	}
}

// recount keeps count right when a number comes or goes.
func (m *Map[V]) recount(had, has bool) {
	if had {
		m.count--
	}
	if has {
		m.count++
	}
}

// territory returns the part that a change to k goes to, and the first and last key that go there too.
func (l *partList) territory(k key) (at int, from, to key) {
	at, to = max(len(l.parts)-1, 0), noKey
	if found := l.find(k); found < at {
		at, to = found, l.lasts[found]
	}
	if at > 0 {
		from = l.lasts[at-1] + 1
	}
	return at, from, to
}

// addFrom adds the parts of other from start to end, and makes room for all of its later ones.
func (l *partList) addFrom(other *partList, start, end int) {
	room := len(other.parts) - start + 1
	l.parts = append(slices.Grow(l.parts, room), other.parts[start:end]...)
	l.lasts = append(slices.Grow(l.lasts, room), other.lasts[start:end]...)
}

// scratch spares each rewrite 128 KiB of garbage.
var scratch = sync.Pool{New: func() any { return new([]entry) }}

// rewrite returns parts with the changes that have waited for them built in, and then the fresh ones. It takes
// the former out of the overlay. If the arena is full, it reports false and changes nothing.
func (m *Map[V]) rewrite(parts []*part, waiting, fresh []change[V]) ([]*part, bool) {
	if m.lineage == nil {
		m.lineage = new(sharedArena)
	}
	values := m.lineage
	values.Lock()
	defer values.Unlock()
	if !values.recalled {
		values.recall()
		values.recalled = true
	}
	buffer := scratch.Get().(*[]entry)
	defer scratch.Put(buffer)

	count, replaced := m.count, waiting
	entries, stored := (*buffer)[:0], readFrom(parts, 0)
	for len(waiting)+len(fresh) > 0 {
		k := min(firstKey(waiting), firstKey(fresh))
		entries = stored.appendBelow(entries, k)
		has := stored.key == k
		if has {
			stored.advance()
		}
		var value V
		if firstKey(waiting) == k {
			value, waiting = waiting[0].value, waiting[1:]
			has = value != ""
		}
		if firstKey(fresh) == k {
			value, fresh = fresh[0].value, fresh[1:]
			m.recount(has, value != "")
		}
		if value != "" {
			entries = append(entries, entry{k, values.intern(string(value))})
		}
	}
	entries = stored.appendBelow(entries, noKey)
	*buffer = entries
	if values.err != nil {
		m.count = count
		return nil, false
	}
	for _, c := range replaced {
		m.overlay.Delete(c.key)
	}
	m.values = values.arena
	return packByLength(entries, maxPart), true
}

func firstKey[V ~string](changes []change[V]) key {
	if len(changes) == 0 {
		return noKey
	}
	return changes[0].key
}

// wastes reports whether unused values may take more than factor times the memory that m needs.
func (m *Map[V]) wastes(factor int) bool {
	if m.lineage == nil {
		return false
	}
	needed := m.lineage.startSize
	if m.count < m.lineage.startCount {
		needed = int(float64(needed) * float64(m.count) / float64(m.lineage.startCount))
	}
	// Each number is allowed an octet, so that a pass over all of them is paid for by many changes.
	return m.values.size-needed > factor*(needed+m.count+minWaste)
}

// MergeDue reports that changes have left so many values unused that With will soon take a
// pass over all numbers to drop them. A caller that cannot wait for that calls Merged in the
// background. It never comes to this while the numbers only move between the same values.
func (m *Map[V]) MergeDue() bool { return m.wastes(1) }

// Merged returns an equal Map without unused values. It takes a pass over all numbers.
func (m *Map[V]) Merged() Map[V] {
	var out partWriter
	var values interner
	var c cursor[V]
	for length := range m.lengths.all {
		for m.seek(&c, 0, length); c.number != End; m.advance(&c) {
			value := string(c.changed)
			if value == "" {
				value = m.values.at(c.index)
			}
			out.add(entry{keyOf(c.number), values.intern(value)})
		}
	}
	if values.err != nil {
		return *m
	}
	return newMap[V](&out, &values)
}

// forking guards the B-tree's Copy, which marks its receiver. Readers never look at that mark.
var forking sync.Mutex

// Fork returns a B-tree that shares its nodes with tree, which may be nil, until it is written to.
func Fork[K cmp.Ordered, V any](tree *btree.Map[K, V]) *btree.Map[K, V] {
	if tree == nil {
		return new(btree.Map[K, V])
	}
	forking.Lock()
	defer forking.Unlock()
	return tree.Copy()
}
