package zone

import (
	"iter"
	"maps"
	"slices"

	"github.com/dialtree/dialtree/internal/store"
)

// This file keeps caches from holding an answer past a change that a table has announced.

// A ttlLimit caps the TTL of some numbers, whichever source answers for them, because their rows will soon change.
type ttlLimit struct {
	seconds uint32
	keys    *Table // from a keySetBuilder
}

// WithTTLLimits returns t with a highest TTL for the numbers of each of these keys, and for no others.
// A lookup takes one search for each different limit, so there should be few.
func (t *Table) WithTTLLimits(limits iter.Seq2[RowKey, uint32]) *Table {
	sets := make(map[uint32]*keySetBuilder)
	for k, seconds := range limits {
		if sets[seconds] == nil {
			sets[seconds] = new(keySetBuilder)
		}
		sets[seconds].add(k)
	}
	next := *t
	next.ttlLimits = nil
	for _, seconds := range slices.Sorted(maps.Keys(sets)) {
		next.ttlLimits = append(next.ttlLimits, ttlLimit{seconds, sets[seconds].build()})
	}
	return &next
}

// A keySetBuilder makes a Table that serves as a set of keys: its values are inSet, not records.
type keySetBuilder struct {
	singles, prefixes store.MapBuilder[recordSet]
	ranges            store.RangesBuilder[recordSet]
	prefixLengths     uint16
}

const inSet recordSet = "\x00"

func (b *keySetBuilder) add(k RowKey) {
	switch {
	case k.single():
		b.singles.Add(k.First, inSet)
	case k.Open:
		b.prefixes.Add(k.First, inSet)
		b.prefixLengths |= 1 << k.First.Len()
	default:
		b.ranges.Add(k.Range(), inSet)
	}
}

func (b *keySetBuilder) build() *Table {
	join := func([]recordSet) recordSet { return inSet }
	set := &Table{prefixLengths: b.prefixLengths}
	b.ranges.TieByPosition = true
	// Only an arena that is full can fail, and these have one value.
	set.singles.Map, _ = b.singles.Build(join)
	set.prefixes.Map, _ = b.prefixes.Build(join)
	set.ranges, _ = b.ranges.Build(join)
	return set
}

// ttlLimit returns the highest TTL that n may have, or 0 if there is no limit. With below, the
// limits of the names below n count too: a resolver may apply n's NXDOMAIN to those names
// (RFC 8020).
func (s *Snapshot) ttlLimit(n Name, below bool) (seconds uint32) {
	for i := range s.tables {
		table := &s.tables[i]
		for _, limit := range table.ttlLimits {
			if seconds != 0 && seconds <= limit.seconds {
				continue
			}
			isNumber := table.regions.hasNumberAt(n)
			marker, _ := limit.keys.match(n.Number)
			if isNumber && marker != "" || below && (placedTable{limit.keys, table.regions}).exists(n) {
				seconds = limit.seconds
			}
		}
	}
	return seconds
}

// limitedFor returns records that are not k's own, but that answer for it, under k's limit.
func (s *Snapshot) limitedFor(k key, records node, below bool) node {
	if slices.ContainsFunc(s.tables, func(t placedTable) bool { return t.ttlLimits != nil }) {
		records.maxTTL = s.ttlLimit(s.decode(k), below)
	}
	return records
}
