package zone

import (
	"iter"
	"slices"

	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/store"
)

// This file lets the journal turn a snapshot back into an earlier one, as Everybody saw it.

// SpanWinner is the range that wins some numbers within its table. It has no NAPTRs if none does.
type SpanWinner struct {
	RowFirst e164.Number
	Width    uint64
	NAPTRs   [][]byte
}

// SpanChange is a run of numbers whose winner among a table's ranges has changed.
type SpanChange struct {
	Numbers       e164.Range
	Before, After SpanWinner
}

// SpanChanges yields where the ranges of two versions of a table answer differently, TTLs apart.
// A list of changed rows cannot tell that, since the order of the rows decides between ranges of one width.
func SpanChanges(old, next *Table) iter.Seq[SpanChange] {
	return func(yield func(SpanChange) bool) {
		for pair := range store.PairSpans(&old.ranges, &next.ranges) {
			if sameWinner(pair.Old, pair.Next) {
				continue
			}
			if !yield(SpanChange{pair.Numbers, spanWinnerOf(pair.Old), spanWinnerOf(pair.Next)}) {
				return
			}
		}
	}
}

func sameWinner(a, b *store.Span[recordSet]) bool {
	if a == nil || b == nil || a.Width != b.Width || a.RowFirst != b.RowFirst {
		return false
	}
	return a.Value == b.Value || slices.EqualFunc(spanWinnerOf(a).NAPTRs, spanWinnerOf(b).NAPTRs, slices.Equal)
}

func spanWinnerOf(span *store.Span[recordSet]) SpanWinner {
	if span == nil {
		return SpanWinner{}
	}
	winner := SpanWinner{RowFirst: span.RowFirst, Width: span.Width}
	for record := range span.Value.all {
		winner.NAPTRs = append(winner.NAPTRs, []byte(record.data()))
	}
	return winner
}

// rewound returns Everybody's view of t with other NAPTRs for some single numbers and open prefixes,
// and other winners for some disjoint runs of numbers. The result is only for lookups, and to be rewound further.
func (t *Table) rewound(rows map[RowKey][][]byte, spans map[e164.Range]SpanWinner) *Table {
	var builder setBuilder
	pack := func(k RowKey, naptrs [][]byte) recordSet {
		builder.packed = t.appendRow(builder.packed, k, naptrs)
		return recordSet([]byte(builder.take().of(Everybody)))
	}
	sets := make(map[RowKey]recordSet, len(rows))
	for k, naptrs := range rows {
		sets[k] = pack(k, naptrs)
	}
	var winners []store.Span[recordSet]
	for numbers, winner := range spans {
		records := pack(RowKey{Open: true}, winner.NAPTRs) // Not a single number, even if the run has only one.
		winners = append(winners, store.Span[recordSet]{
			Range: numbers, Value: records, Width: winner.Width, RowFirst: winner.RowFirst,
		})
	}

	next := *t
	next.whole, next.views, next.options.Audiences = nil, nil, nil
	singles, prefixes, _ := sortSets(sets)
	for prefix := range prefixes {
		next.prefixLengths |= 1 << prefix.Len()
	}
	next.singles = t.singles.rewound(singles)
	next.prefixes = t.prefixes.rewound(prefixes)
	next.ranges = t.ranges.Overwritten(winners)
	return &next
}

func (m *numberMap) rewound(changes map[e164.Number]recordSet) numberMap {
	if len(changes) == 0 {
		return *m
	}
	next := numberMap{Map: m.With(changes)}
	if m.filter == nil {
		return next
	}
	return m.following(next, changes)
}

// WithRewoundTable returns s with other rows and spans in the table at index i. It is only for lookups.
func (s *Snapshot) WithRewoundTable(i int, rows map[RowKey][][]byte, spans map[e164.Range]SpanWinner) *Snapshot {
	return s.WithTable(i, s.tables[i].rewound(rows, spans))
}

// WithEmptyTable returns s with no rows in the table at index i.
func (s *Snapshot) WithEmptyTable(i int) *Snapshot {
	return s.WithTable(i, &Table{options: TableOptions{Label: s.tables[i].options.Label}})
}

// WithMaster returns s with another master layer, whose branch location records place the tables anew.
func (s *Snapshot) WithMaster(master *Layer) *Snapshot {
	tables := make([]*Table, len(s.tables))
	for i, t := range s.tables {
		tables[i] = t.Table
	}
	return New(master, tables, s.positions).WithUpdates(s.updates)
}

// ExistsWithoutUpdates reports whether the master file or a table has records at or below n.
// Only such a name ends the reach of a wildcard.
func (s *Snapshot) ExistsWithoutUpdates(n Name) bool { return s.existsWithoutUpdates(n) }

// Replacing returns a Catalog of the same zones, each from the Provider that replace returns for it.
// A zone of another plugin stays Foreign.
func (c *Catalog) Replacing(replace func(origin string, zone Provider) Provider) *Catalog {
	next := &Catalog{zones: make(map[key]Provider, len(c.zones)), lengths: c.lengths}
	for origin, zone := range c.zones {
		if zone != Foreign {
			zone = replace(origin.String(), zone)
		}
		next.zones[origin] = zone
	}
	return next
}
