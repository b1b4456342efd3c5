package zone

import (
	"bytes"
	"slices"

	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/store"
)

// Route is the records that many rows of a table have in common. They are packed and stored for the
// first row, and not read again for further rows. A Route is for one TableBuilder.
type Route struct {
	naptrs [][]byte
	digits digitFilter
	stored store.Interned // Only the TableBuilder touches this.
}

// NewRoute copies the wire data of a row's NAPTRs, which must be well formed. There must be at least one.
func NewRoute(naptrs [][]byte) Route {
	r := Route{naptrs: make([][]byte, len(naptrs))}
	all := bytes.Join(naptrs, nil)
	for i, marked := range naptrs {
		r.naptrs[i], all = slices.Clip(all[:len(marked)]), all[len(marked):]
		r.digits.add(marked)
	}
	return r
}

// NAPTRs returns what NewRoute was given. It may be called while a TableBuilder uses r.
func (r *Route) NAPTRs() [][]byte { return r.naptrs }

// A digitFilter is a Bloom filter of the runs of minSharedDigits digits in some records.
// It tells of nearly all numbers that the records do not hold their last digits (see digits.go).
type digitFilter uint64

// runMask covers a run of digits that take four bits each.
const runMask = 1<<(4*minSharedDigits) - 1

// filterOf returns the filter that has only one run, which sets up to three bits.
func filterOf(run uint64) digitFilter {
	const goldenRatio = 0x9e3779b97f4a7c15 // Multiplying by it spreads the digits over the top bits.
	hash := run * goldenRatio
	return 1<<(hash>>58) | 1<<(hash>>52%64) | 1<<(hash>>46%64)
}

func (f *digitFilter) add(data []byte) {
	var run uint64
	length := 0
	for _, octet := range data {
		if octet < '0' || octet > '9' {
			length = 0
			continue
		}
		run = (run<<4 | uint64(octet-'0')) & runMask
		length++
		if length >= minSharedDigits {
			*f |= filterOf(run)
		}
	}
}

// mayHold is false only if no record has digits of number that would be taken out.
func (f digitFilter) mayHold(number e164.Number) bool {
	lastDigits := uint64(number) >> (64 - 4*number.Len()) & runMask
	own := filterOf(lastDigits)
	return f&own == own
}
