package compare

import (
	"testing"

	"github.com/dialtree/dialtree/internal/store"
	"github.com/dialtree/dialtree/internal/zone"
)

// Under `precedence newest`, a later row cuts an earlier range into pieces.
func TestThePiecesOfARangeCountAsOneRow(t *testing.T) {
	wide, inner := keyOf(100, 199), keyOf(120, 129)
	whole := model{wide: {everybody: "a"}}.build(60, 1)
	piece := func(row zone.RowKey, first, last int) store.Span[zone.RecordSet] {
		return store.Span[zone.RecordSet]{
			Range: keyOf(first, last).Range(), Value: whole.Contents().Ranges.Row(wide.Range()),
			Width: row.Range().Count(), RowFirst: row.First,
		}
	}
	of := func(pieces ...store.Span[zone.RecordSet]) *zone.Table {
		return whole.WithPieces(zone.Pieces{Ranges: pieces})
	}
	gapped := of(piece(wide, 100, 119), piece(wide, 130, 199))
	ported := of(piece(wide, 100, 119), piece(inner, 120, 129), piece(wide, 130, 199))
	for name, test := range map[string]struct {
		old, next *zone.Table
		want      Counts
	}{
		"a part is removed":     {whole, gapped, Counts{Rows: 1, Changed: 1}},
		"a part is ported":      {whole, ported, Counts{Rows: 1, Added: 1, Changed: 1}},
		"the gap is filled":     {gapped, ported, Counts{Rows: 1, Added: 1}},
		"one piece goes":        {gapped, of(piece(wide, 100, 119)), Counts{Rows: 1, Changed: 1}},
		"all pieces go":         {ported, of(piece(inner, 120, 129)), Counts{Rows: 2, Removed: 1}},
		"the range takes it on": {ported, whole, Counts{Rows: 2, Removed: 1, Changed: 1}},
	} {
		if got := Tables(test.old, test.next).Counts(); got != test.want {
			t.Errorf("%s: got %+v, want %+v", name, got, test.want)
		}
	}
}
