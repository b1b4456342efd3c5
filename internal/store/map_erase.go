package store

import (
	"sort"

	"github.com/dialtree/dialtree/internal/e164"
)

// This file reads and erases whole ranges of numbers in a Map. Each part that they touch is
// written once, however many numbers go, and none of those passes through the overlay.

// Within yields the numbers of a range, in order, and reports whether it got through.
func (m *Map[V]) Within(numbers e164.Range, yield func(e164.Number, V) bool) bool {
	var c cursor[V]
	for m.seek(&c, numbers.First, numbers.First.Len()); c.number <= numbers.Last; m.advance(&c) {
		value := c.changed
		if value == "" {
			value = V(m.values.at(c.index))
		}
		if !yield(c.number, value) {
			return false
		}
	}
	return true
}

// Without returns m less the numbers in ranges, which do not overlap and are in the order of Position.
// keep, if it is not nil, is asked about each such number, with the index of its range, and may spare it.
func (m *Map[V]) Without(ranges []e164.Range, keep func(inRange int, number e164.Number, value V) bool) Map[V] {
	next := *m
	next.overlay = Fork(m.overlay)
	for i, numbers := range ranges {
		for _, c := range next.waitingBetween(keyOf(numbers.First), keyOf(numbers.Last)) {
			if c.value != "" && (keep == nil || !keep(i, c.key.number(), c.value)) {
				next.addToOverlay([]change[V]{{key: c.key}})
			}
		}
	}
	if next.overlay.Len() == 0 {
		next.overlay = nil
	}
	next.list = m.list.without(ranges, func(inRange int, e entry) bool {
		if m.overlay != nil {
			if _, hidden := m.overlay.Get(e.key); hidden {
				return false // The overlay decides, and has been dealt with.
			}
		}
		if keep != nil && keep(inRange, e.key.number(), V(m.values.at(e.value))) {
			return true
		}
		next.count--
		return false
	})
	return next
}

// without returns l less the entries in ranges that keep does not spare.
func (l *partList) without(ranges []e164.Range, keep func(inRange int, e entry) bool) partList {
	buffer := scratch.Get().(*[]entry)
	defer scratch.Put(buffer)
	var next partList
	copied := 0 // how many of the old parts are accounted for in next
	for at, inRange := 0, 0; inRange < len(ranges); {
		at = max(at, l.find(keyOf(ranges[inRange].First)))
		if at == len(l.parts) {
			break
		}
		p := l.parts[at]
		if keyOf(ranges[inRange].Last) < p.first {
			inRange++
			continue
		}
		reader := p.readerFrom(0)
		*buffer = reader.appendBelow((*buffer)[:0], noKey)
		if kept := filterEntries(*buffer, ranges, inRange, keep); len(kept) < p.count {
			next.addFrom(l, copied, at)
			next.add(pack(kept, maxPart)...)
			copied = at + 1
		}
		at++
	}
	if copied == 0 {
		return *l
	}
	next.addFrom(l, copied, len(l.parts))
	return next
}

// filterEntries drops in place the sorted entries that are in the ranges from inRange on, unless keep spares them.
func filterEntries(entries []entry, ranges []e164.Range, inRange int, keep func(int, entry) bool) []entry {
	kept := entries[:0]
	for ; inRange < len(ranges) && len(entries) > 0; inRange++ {
		first, last := keyOf(ranges[inRange].First), keyOf(ranges[inRange].Last)
		start := sort.Search(len(entries), func(i int) bool { return entries[i].key >= first })
		kept, entries = append(kept, entries[:start]...), entries[start:]
		for ; len(entries) > 0 && entries[0].key <= last; entries = entries[1:] {
			if keep(inRange, entries[0]) {
				kept = append(kept, entries[0])
			}
		}
	}
	return append(kept, entries...)
}
