package store

import (
	"cmp"
	"math/bits"
	"slices"
)

const (
	// maxRadixBits keeps the counts of a pass, and the places that it writes to, in the processor's cache.
	maxRadixBits = 11
	// minRadixSort is the fewest entries for which clearing the counts pays.
	minRadixSort = 64
)

// A sorter sorts entries by key, and keeps those with one key in their order.
type sorter struct {
	entries []entry
	spare   []entry
}

// sort is a radix sort from the lowest bits up, over only the bits in which the keys differ.
func (s *sorter) sort() {
	if len(s.entries) < minRadixSort {
		slices.SortStableFunc(s.entries, func(a, b entry) int { return cmp.Compare(a.key, b.key) })
		return
	}
	lowest, highest, sorted := noKey, key(0), true
	for _, e := range s.entries {
		sorted = sorted && e.key >= highest
		lowest, highest = min(lowest, e.key), max(highest, e.key)
	}
	if sorted {
		return
	}
	if cap(s.spare) < len(s.entries) {
		s.spare = make([]entry, cap(s.entries))
	}
	s.spare = s.spare[:len(s.entries)]
	width := bits.Len64(uint64(highest - lowest))
	passes := (width + maxRadixBits - 1) / maxRadixBits
	step := (width + passes - 1) / passes
	for pass := range passes {
		distribute(s.spare, s.entries, lowest, uint(pass*step), 1<<step-1)
		s.entries, s.spare = s.spare, s.entries
	}
}

// distribute copies the entries in the order of some bits of their distance from lowest.
func distribute(to, from []entry, lowest key, shift uint, mask key) {
	var next [1 << maxRadixBits]uint32
	// These two change nothing, but spare the loops the compiler's checks.
	shift &= 63
	mask &= 1<<maxRadixBits - 1
	for _, e := range from {
		next[(e.key-lowest)>>shift&mask]++
	}
	var start uint32
	for digit, count := range next[:mask+1] {
		next[digit] = start
		start += count
	}
	for _, e := range from {
		digit := (e.key - lowest) >> shift & mask
		to[next[digit]] = e
		next[digit]++
	}
}
