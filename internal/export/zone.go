// Package export writes a snapshot out as a plain zone that answers alike, for a secondary.
//
// Closed rows become one name for each number. An open prefix becomes a wildcard,
// but any name below a wildcard's parent blocks it for the names beneath
// (RFC 4592 §2.2). So each such name gets a wildcard of its own and, if it has
// no records, the prefix's records as a filler. A wildcard of the user tree would
// also match a branch's label, so where a branch has no names it gets a guard.
// So does a prefix that `precedence newest` has removed from a shorter one.
// An update under a wildcard of the master file needs fillers too: see zone/fillers.go.
package export

import (
	"encoding/binary"
	"slices"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/zone"
)

// Zone is a snapshot as it is written out. It shows the records for everybody, not those for single clients.
type Zone struct {
	zone.Internals
	tables []*zone.Table
}

// Of returns s as it is written out. That costs nothing until it is read.
func Of(s *zone.Snapshot) *Zone {
	internals := zone.Internals{Snapshot: s}
	return &Zone{internals, internals.Tables()}
}

// A provenance is the listing that a name of the written-out zone stems from. Several
// listings may have one name, and only this one yields it.
type provenance struct {
	kind   zone.ListingKind
	source zone.Source
}

var (
	// fromPrefixes stands for the open prefixes of all tables together, since they share their wildcards.
	fromPrefixes = provenance{kind: zone.ListedPrefix}
	// fromWildcards is for the fillers and copies that updates under a wildcard need.
	fromWildcards = provenance{zone.ListedPrefix, zone.FromUpdates}
)

// An entry is what the written-out zone has at one name. The zero value is nothing.
type entry struct {
	records    zone.RecordSet
	from       provenance
	isWildcard bool // of an open prefix; it is under the TTL limit of its parent
	isGuard    bool
}

func (e entry) count() int {
	if e.isGuard {
		return 1
	}
	return e.records.Len()
}

func (z *Zone) entryAt(n zone.Name) entry {
	if glue, hidden := z.Hidden(n); hidden {
		return entry{records: glue, from: provenance{zone.ListedName, zone.FromMaster}}
	}
	if n.IsWildcard() {
		parent := z.Parent(n)
		if records, _ := z.OpenPrefixAt(parent); records != "" && z.BlocksWildcard(parent) {
			return entry{records: records, from: fromPrefixes, isWildcard: true}
		}
		if records := z.FillerAt(parent); records != "" {
			return entry{records: records, from: fromWildcards}
		}
	}
	records, source, kind := z.Winner(n)
	switch {
	case kind != zone.ListedPrefix:
		return entry{records: records, from: provenance{kind, source}}
	case records != "" && z.BlocksWildcard(n):
		return entry{records: records, from: fromPrefixes}
	case z.needsGuard(n):
		return entry{from: fromPrefixes, isGuard: true}
	}
	return entry{records: z.FillerAt(n), from: fromWildcards}
}

// At appends the records that the written-out zone has at n, other than NSEC3.
func (z *Zone) At(records []zone.Record, n zone.Name) []zone.Record {
	return z.appendEntry(records, n, z.entryAt(n))
}

func (z *Zone) appendEntry(records []zone.Record, n zone.Name, e entry) []zone.Record {
	switch {
	case e.isGuard:
		return append(records, zone.Record{Owner: n.Wire(), Type: dns.TypeHINFO, TTL: z.GuardTTL(), Data: guardData})
	case e.isWildcard:
		start := len(records)
		records = z.AppendRecords(records, e.records, z.Parent(n))
		for i := start; i < len(records); i++ {
			records[i].Owner = n.Wire()
		}
		return records
	}
	return z.AppendRecords(records, e.records, n)
}

// guardData is an HINFO's, which no ENUM client reads. A TXT would pass for a BLR.
const guardData = "\x06filler\x00"

// GuardTTL is that of the denial which a guard stands for (RFC 2308 §3).
func (z *Zone) GuardTTL() uint32 {
	soa := z.SOA()
	minimum := binary.BigEndian.Uint32([]byte(soa.Data[len(soa.Data)-4:])) // the SOA's last field
	return min(soa.TTL, minimum)
}

// needsGuard reports whether an open prefix's wildcard would answer for n, which is an unused top
// of a branch, or a longer prefix that has been removed from that one.
func (z *Zone) needsGuard(n zone.Name) bool {
	if n.Numeric && n.Number.Len() > n.Tree.Position {
		around, _ := z.OpenPrefixAt(z.Parent(n))
		return around != "" && !z.Exists(n)
	}
	isBranchTop := n.Numeric && n.Tree.Label != "" && n.Number.Len() == n.Tree.Position
	if !isBranchTop {
		return false
	}
	parent := z.Parent(n)
	records, _ := z.OpenPrefixAt(parent)
	return records != "" && !z.Exists(n) && slices.Contains(z.BranchesFrom(parent), n.Tree)
}

// BlocksWildcard reports whether n, which an open prefix covers, is a name of the written-out zone.
func (z *Zone) BlocksWildcard(n zone.Name) bool {
	for source := range z.sources {
		if z.ListsUnder(source, n) {
			return true
		}
	}
	for i := range z.tables {
		if r, ok := z.regionOf(zone.Source(i), n); ok && n.Number.Len() == r.MinDigits {
			return true // No wildcard can stand higher than a region's shortest numbers.
		}
	}
	return len(z.BranchesFrom(n)) > 0
}

// HasFillers reports false if it is sure that each name depends only on what the sources have at that name.
func (z *Zone) HasFillers() bool {
	hasPrefixes := func(t *zone.Table) bool { return t.Contents().Prefixes.Len() > 0 }
	return z.Master().HasWildcards() && z.Updates().Len() > 0 || slices.ContainsFunc(z.tables, hasPrefixes)
}

// sources yields the updates, the master file, and each table.
func (z *Zone) sources(yield func(zone.Source) bool) {
	for source := zone.FromUpdates; int(source) < len(z.tables); source++ {
		if !yield(source) {
			return
		}
	}
}

// regionOf returns the region of a table in which n is the name of a number.
func (z *Zone) regionOf(table zone.Source, n zone.Name) (zone.Region, bool) {
	regions := z.Regions(table, n.Number)
	if len(regions) == 1 && n.Numeric && regions[0].Tree == n.Tree && n.Number.Len() >= regions[0].MinDigits {
		return regions[0], true
	}
	return zone.Region{}, false
}
