package zone

import (
	"cmp"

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

// Rewind is what some keys of a table held in another version.
type Rewind struct {
	Rows  map[RowKey][][]byte       // the marked NAPTRs of single numbers and open prefixes, or none
	Spans map[e164.Range]SpanWinner // disjoint
	Holes map[RowKey]bool           // whether each was a hole in an open prefix
}

// rewound returns Everybody's view of t with r in it. The result is only for lookups, and to be rewound further.
func (t *Table) rewound(r Rewind) *Table {
	var builder setBuilder
	pack := func(k RowKey, naptrs [][]byte) recordSet {
		builder.packed = t.appendRow(builder.packed, k, naptrs)
		return recordSet([]byte(builder.take().of(Everybody)))
	}
	sets := make(map[RowKey]recordSet, len(r.Rows))
	for k, naptrs := range r.Rows {
		sets[k] = pack(k, naptrs)
	}
	var winners []store.Span[recordSet]
	for numbers, winner := range r.Spans {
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
	if len(r.Holes) > 0 {
		// Remove the old holes first, since a new hole may overlap them.
		next.holes = cmp.Or(t.holes, new(Table)).rewound(holeRows(r.Holes, false)).rewound(holeRows(r.Holes, true))
	}
	return &next
}

// holeRows returns either the added or the removed holes, as a change to a set of keys.
func holeRows(holes map[RowKey]bool, come bool) Rewind {
	var naptrs [][]byte
	if come {
		naptrs = [][]byte{make([]byte, 8)} // The shortest NAPTR. Any record would do.
	}
	r := Rewind{Rows: make(map[RowKey][][]byte), Spans: make(map[e164.Range]SpanWinner)}
	for k, isHole := range holes {
		if isHole != come {
			continue
		}
		if k.Open || k.single() {
			r.Rows[k] = naptrs
		} else {
			r.Spans[k.Range()] = SpanWinner{RowFirst: k.First, Width: k.Range().Count(), NAPTRs: naptrs}
		}
	}
	return r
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

// WithRewoundTable returns s with r in the table at index i. It is only for lookups.
func (s *Snapshot) WithRewoundTable(i int, r Rewind) *Snapshot {
	return s.WithTable(i, s.tables[i].rewound(r))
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
