package zone

import (
	"cmp"
	"sync/atomic"

	"github.com/dialtree/dialtree/internal/store"
)

// This file lets one table give different clients different records.
//
// Each record is marked with its Audience. The records of all audiences are stored under one key,
// so no key is stored twice. A view is a Table that shows one audience its own records, and hides
// the keys without a record for it. Callers get the view of Everybody, which holds the other views.

// Audience stands for the clients that get the same lines of a table.
type Audience uint8

const (
	// Everybody is all who have no lines of their own.
	Everybody Audience = 0
	// maxAudience is the highest that fits in a packedRecord.
	maxAudience Audience = 127
)

// Audiences gives each client that has lines of its own in a table its Audience, counting up from 1.
type Audiences map[string]Audience

// Count returns how many audiences there are, with Everybody.
func (a Audiences) Count() int {
	highest := Everybody
	for _, audience := range a {
		highest = max(highest, audience)
	}
	return int(highest) + 1
}

// Mark appends the audience to a NAPTR's wire data. That data ends in the root's zero octet, so a
// final octet that is not zero can only be a mark. Records for Everybody are not marked.
func (a Audience) Mark(data []byte) []byte {
	if a == Everybody {
		return data
	}
	return append(data, byte(a))
}

// CutAudience undoes Mark.
func CutAudience(marked []byte) (data []byte, audience Audience) {
	last := len(marked) - 1
	if marked[last] == 0 {
		return marked, Everybody
	}
	return marked[:last], Audience(marked[last])
}

// of returns the records for one audience. They stand together, since a set is sorted by audience first.
func (s recordSet) of(audience Audience) recordSet {
	for s != "" {
		record, rest := s.cut()
		if record.audience() >= audience {
			break
		}
		s = rest
	}
	size := 0
	for size < len(s) {
		record, _ := s[size:].cut()
		if record.audience() != audience {
			break
		}
		size += len(record)
	}
	return s[:size]
}

// unfiltered returns the table that has the records of all audiences.
func (t *Table) unfiltered() *Table { return cmp.Or(t.whole, t) }

// Views returns the table as each audience sees it, by Audience.
func (t *Table) Views() []*Table {
	if t.whole == nil {
		return []*Table{t}
	}
	return t.views
}

// split makes the views of a table that has the records of all audiences, and returns the view of
// Everybody. Overlapping ranges are cut differently for each audience, so the function ranges is
// asked for each. A table without audiences stays as it is.
func (t *Table) split(ranges func(Audience) store.Ranges[recordSet]) *Table {
	if len(t.options.Audiences) == 0 {
		return t
	}
	return t.withViews(func(audience Audience, view *Table) {
		view.singles = t.singles.filtered(audience)
		view.prefixes = t.prefixes.filtered(audience)
		view.ranges = ranges(audience)
	})
}

// withViews returns Everybody's view of t. Each view starts as a copy of t, and narrow makes it that of its audience.
func (t *Table) withViews(narrow func(Audience, *Table)) *Table {
	views := make([]*Table, t.options.Audiences.Count())
	for i := range views {
		view := *t
		narrow(Audience(i), &view)
		views[i] = &view
	}
	first := *views[Everybody]
	first.whole, first.views = t, views
	return &first
}

// withSetsInViews is withSets for a table that has views.
func (t *Table) withSetsInViews(sets map[RowKey]recordSet) *Table {
	whole := t.whole.withSets(sets)
	singles, prefixes, ranges := sortSets(sets)
	next := whole.withViews(func(audience Audience, view *Table) {
		old := t.views[audience]
		view.singles = old.singles.following(whole.singles, singles)
		view.prefixes = old.prefixes.following(whole.prefixes, prefixes)
		view.ranges = old.ranges.With(setsOf(audience, ranges))
	})
	next.ttlLimits = t.ttlLimits
	return next
}

func setsOf[K comparable](audience Audience, sets map[K]recordSet) map[K]recordSet {
	own := make(map[K]recordSet, len(sets))
	for k, records := range sets {
		own[k] = records.of(audience)
	}
	return own
}

// seenBy returns t as the named client sees it.
func (t *Table) seenBy(client string) *Table {
	audience := t.options.Audiences[client]
	if audience == Everybody {
		return t
	}
	view := *t.views[audience]
	view.ttlLimits, view.mostRecords = t.ttlLimits, t.mostRecords // Edits keep these two only in t.
	return &view
}

// clientViews are the versions of one Snapshot for the clients that its tables name. Each is made on first use.
type clientViews struct {
	places    map[string]int // shared by all versions of the zone that have the same tables' settings
	snapshots []atomic.Pointer[Snapshot]
}

func newClientViews(tables []*Table) clientViews {
	places := make(map[string]int)
	for _, table := range tables {
		for client := range table.options.Audiences {
			if _, ok := places[client]; !ok {
				places[client] = len(places)
			}
		}
	}
	return clientViews{places: places}.emptied()
}

// emptied returns the clientViews for the next version of the zone.
func (v clientViews) emptied() clientViews {
	return clientViews{v.places, make([]atomic.Pointer[Snapshot], len(v.places))}
}

// Clients yields the names of the clients that have lines of their own in any table, in no order.
func (s *Snapshot) Clients(yield func(string) bool) {
	for client := range s.views.places {
		if !yield(client) {
			return
		}
	}
}

// AudiencesOf returns a text that is equal for the clients that see the zone alike: their Audience in each table.
func (s *Snapshot) AudiencesOf(client string) string {
	audiences := make([]byte, len(s.tables))
	for i, t := range s.tables {
		audiences[i] = byte(t.options.Audiences[client])
	}
	return string(audiences)
}

// For returns the zone as the named client sees it. That is only for reading.
func (s *Snapshot) For(client string) *Snapshot {
	place, ok := s.views.places[client]
	if !ok {
		return s
	}
	if made := s.views.snapshots[place].Load(); made != nil {
		return made
	}
	own := *s
	own.views, own.tables = clientViews{}, nil
	for _, t := range s.tables {
		own.tables = append(own.tables, placedTable{t.seenBy(client), t.regions})
	}
	s.views.snapshots[place].Store(&own)
	return &own
}

// A clientProvider gives a zone as one client sees it.
type clientProvider struct {
	zone   Provider
	client string
}

// Snapshot implements Provider.
func (p clientProvider) Snapshot() *Snapshot {
	s := p.zone.Snapshot()
	if s == nil {
		return nil
	}
	return s.For(p.client)
}

// NewClientCatalog is like NewCatalog, for zones in whose tables the named clients may have lines of their own.
func NewClientCatalog(zones map[string]Provider, clients []string) *Catalog {
	c := NewCatalog(zones)
	c.byClient = make(map[string]*Catalog, len(clients))
	for _, client := range clients {
		own := make(map[string]Provider, len(zones))
		for origin, zone := range zones {
			own[origin] = zone
			if zone != Foreign {
				own[origin] = clientProvider{zone, client}
			}
		}
		c.byClient[client] = NewCatalog(own)
	}
	return c
}
