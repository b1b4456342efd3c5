package store

import (
	"strconv"
	"testing"

	"github.com/dialtree/dialtree/internal/e164"
)

func TestRepeatedRowsAreJoinedEarlyAndInOrder(t *testing.T) {
	b := RangesBuilder[string]{EarlyJoin: last, TieByPosition: true}
	block := func(i int) e164.Range { return e164.Block(numberOf(uint64(430+i%3), 3), 6) }
	const rows = 3 * minRun
	for i := range rows {
		b.Add(block(i), strconv.Itoa(i))
	}
	b.Add(block(0), "")
	if held := len(b.ranges.rows[6]); held > minRun {
		t.Errorf("%d rows are held", held)
	}
	r, err := b.Build(last)
	if err != nil || r.Len() != 2 || r.Row(block(2)) != strconv.Itoa(rows-1) {
		t.Errorf("%d spans, the last with %q; %v", r.Len(), r.Row(block(2)), err)
	}
}
