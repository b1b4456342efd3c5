package store

import (
	"math/bits"

	"github.com/dialtree/dialtree/internal/e164"
)

// An entry is all that one more number costs: 12 octets. The number is kept in two
// halves, because a 64-bit field would have the struct padded to 16.
type entry struct {
	high, low uint32
	ref       ref
}

func (e *entry) number() e164.Number { return e164.Number(e.high)<<32 | e164.Number(e.low) }

const (
	entryPageBits = 16
	entryPage     = 1 << entryPageBits
	fanout        = 16
)

// entries is an array in pages, so that it grows and is sorted without a second copy.
type entries struct {
	pages [][]entry
	len   int
	// levels[0] has every 16th number, levels[1] every 16th of those, and so on.
	// A search then touches a few cache lines, where bisection would touch dozens.
	levels [][]e164.Number
}

func (e *entries) at(i int) *entry { return &e.pages[i>>entryPageBits][i&(entryPage-1)] }

func (e *entries) add(number e164.Number, r ref) {
	page := e.len >> entryPageBits
	if page == len(e.pages) {
		e.pages = append(e.pages, newPage[entry](page, entryPage))
	}
	e.pages[page] = append(e.pages[page], entry{uint32(number >> 32), uint32(number), r})
	e.len++
}

// truncate keeps the first length entries, which are sorted, and indexes them.
func (e *entries) truncate(length int) {
	pages := (length + entryPage - 1) / entryPage
	clear(e.pages[pages:])
	e.pages, e.len = e.pages[:pages], length
	if rest := length % entryPage; rest > 0 {
		e.pages[pages-1] = e.pages[pages-1][:rest]
	}
	for stride := fanout; stride < length; stride *= fanout {
		level := make([]e164.Number, (length+stride-1)/stride)
		for i := range level {
			level[i] = e.at(i * stride).number()
		}
		e.levels = append(e.levels, level)
	}
}

// ceiling returns the index of the first entry that is not below number.
func (e *entries) ceiling(number e164.Number) int {
	if e.len == 0 {
		return 0
	}
	// Each level narrows the search to the 16 samples of the next that follow index at.
	at := 0
	for i := len(e.levels) - 1; i >= 0; i-- {
		level := e.levels[i]
		for _, sample := range level[at+1 : min(at+fanout, len(level))] {
			at += below(sample, number)
		}
		at *= fanout
	}
	leaf := e.pages[at>>entryPageBits][at&(entryPage-1):]
	for i := range min(fanout, len(leaf)) {
		at += below(leaf[i].number(), number)
	}
	return at
}

// below returns 1 if a < b, and else 0. It takes the borrow of a subtraction, since
// the processor would mispredict every second comparison.
func below(a, b e164.Number) int {
	_, borrowed := bits.Sub64(uint64(a), uint64(b), 0)
	return int(borrowed)
}
