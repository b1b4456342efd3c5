package zone

import (
	"cmp"
	"container/heap"
	"slices"
	"sort"

	"github.com/dialtree/dialtree/internal/e164"
)

// A span is a range of numbers with the records of one row.
type span struct {
	e164.Range
	set   recordSet
	width uint64 // of the whole row: the narrowest row wins
	order uint64 // the highest wins a tie
}

// spans are of one length, sorted and disjoint.
type spans []span

func compareSpans(a, b span) int {
	return cmp.Or(cmp.Compare(a.First, b.First), cmp.Compare(a.Last, b.Last))
}

// from returns the first span that ends at or after number, or nil.
func (s spans) from(number e164.Number) *span {
	if i := sort.Search(len(s), func(i int) bool { return s[i].Last >= number }); i < len(s) {
		return &s[i]
	}
	return nil
}

// joinRows sorts rows, and adds up those with the same range.
func joinRows(rows []span, keepRepeats bool) []span {
	slices.SortFunc(rows, compareSpans)
	joined := rows[:0]
	for i := 0; i < len(rows); {
		row, start := rows[i], i
		for i++; i < len(rows) && rows[i].Range == row.Range; {
			i++
		}
		if i-start > 1 {
			var records []packedRecord
			for _, same := range rows[start:i] {
				records, row.order = same.set.split(records), max(row.order, same.order)
			}
			row.set = recordSet(appendSet(nil, records, keepRepeats))
		}
		joined = append(joined, row)
	}
	return joined
}

// flatten gives each number to the row that wins it. rows are as joinRows returns them.
func flatten(rows []span) spans {
	flat := make(spans, 0, len(rows))
	var open contenders
	for at := e164.Number(0); len(rows) > 0 || len(open) > 0; {
		if len(open) == 0 {
			at = rows[0].First
		}
		for ; len(rows) > 0 && rows[0].First == at; rows = rows[1:] {
			heap.Push(&open, &rows[0])
		}
		part := *open[0]
		part.First = at
		if len(rows) > 0 && rows[0].First <= part.Last {
			part.Last, _ = rows[0].First.Previous()
		}
		flat = append(flat, part)
		for len(open) > 0 && open[0].Last <= part.Last {
			heap.Pop(&open)
		}
		at, _ = part.Last.Next()
	}
	return flat
}

// contenders is a heap of overlapping rows, with the winner on top.
type contenders []*span

func (c *contenders) Len() int      { return len(*c) }
func (c *contenders) Swap(i, j int) { (*c)[i], (*c)[j] = (*c)[j], (*c)[i] }
func (c *contenders) Push(row any)  { *c = append(*c, row.(*span)) }

func (c *contenders) Less(i, j int) bool {
	a, b := (*c)[i], (*c)[j]
	return a.width < b.width || a.width == b.width && a.order > b.order
}

func (c *contenders) Pop() any {
	last := (*c)[len(*c)-1]
	*c = (*c)[:len(*c)-1]
	return last
}
