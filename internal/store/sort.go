package store

import (
	"math/bits"

	"github.com/dialtree/dialtree/internal/e164"
)

// maxInsertionSort is the most entries for which an insertion sort beats a radix pass.
const maxInsertionSort = 48

// sort orders the entries from start to end. It is a radix sort from the highest
// octet down, which needs no second array: a load's peak memory is its steady memory.
func (e *entries) sort(start, end int) {
	if end-start <= maxInsertionSort {
		e.insertionSort(start, end)
		return
	}
	differing, sorted := e.differingBits(start, end)
	if sorted {
		return
	}
	// A digit takes four bits. The buckets go by the two highest digits that differ.
	highestDigitEnd := (bits.Len64(uint64(differing)) + 3) / 4 * 4
	shift := max(highestDigitEnd-8, 0)
	for _, bucketEnd := range e.distribute(start, end, shift) {
		if bucketEnd-start > 1 {
			e.sort(start, bucketEnd)
		}
		start = bucketEnd
	}
}

// differingBits returns the bits in which any two of the numbers differ, and whether they are in order.
func (e *entries) differingBits(start, end int) (differing e164.Number, sorted bool) {
	sorted = true
	previous := e.at(start).number()
	for i := start + 1; i < end; i++ {
		number := e.at(i).number()
		differing |= number ^ previous
		sorted = sorted && previous <= number
		previous = number
	}
	return differing, sorted
}

// distribute orders the entries by the octet at shift, and returns where each octet's bucket ends.
func (e *entries) distribute(start, end, shift int) (ends [256]int) {
	for i := start; i < end; i++ {
		ends[byte(e.at(i).number()>>shift)]++
	}
	var next [256]int // This is where each bucket's unsettled entries start.
	at := start
	for bucket := range ends {
		next[bucket] = at
		at += ends[bucket]
		ends[bucket] = at
	}
	for bucket := range ends {
		for next[bucket] < ends[bucket] {
			// Each swap settles one entry. Sweeping on, and not chasing the entry
			// that was displaced, lets the memory reads overlap.
			for i := next[bucket]; i < ends[bucket]; i++ {
				here := e.at(i)
				home := byte(here.number() >> shift)
				there := e.at(next[home])
				*here, *there = *there, *here
				next[home]++
			}
		}
	}
	return ends
}

func (e *entries) insertionSort(start, end int) {
	for i := start + 1; i < end; i++ {
		moving := *e.at(i)
		j := i
		for ; j > start && e.at(j-1).number() > moving.number(); j-- {
			*e.at(j) = *e.at(j - 1)
		}
		*e.at(j) = moving
	}
}
