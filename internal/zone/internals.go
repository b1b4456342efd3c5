package zone

import (
	"slices"

	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/store"
)

// Internals shows the single steps of a Snapshot's precedence. It is for packages export and
// compare, which must tell what a whole interval or prefix answers without asking for each number.
type Internals struct{ *Snapshot }

// Tables returns the tables, by Source.
func (s Internals) Tables() []*Table {
	tables := make([]*Table, len(s.tables))
	for i, t := range s.tables {
		tables[i] = t.Table
	}
	return tables
}

// Positions returns what New was given.
func (s Internals) Positions() Positions { return s.positions }

// TTL returns that of a table's records, before any limit.
func (s Internals) TTL(table Source) uint32 {
	if options := s.tables[table].options; !options.InheritTTL {
		return options.TTL
	}
	return s.apex.zoneTTL
}

// Overrides reports whether a table has `override`.
func (s Internals) Overrides(table Source) bool { return s.tables[table].options.Override }

// Region is the numbers of a table that start with Prefix. They all have their names in one tree.
type Region struct {
	Prefix    e164.Number
	Tree      Tree
	MinDigits int // Shorter numbers have no name in the zone.
}

// Regions returns the regions of a table that have numbers which start with prefix.
func (s Internals) Regions(table Source, prefix e164.Number) []Region {
	overlapping := s.tables[table].regions.overlapping(prefix)
	all := make([]Region, len(overlapping))
	for i, r := range overlapping {
		all[i] = Region{r.prefix, r.tree, r.minDigits()}
	}
	return all
}

// Winner returns the records that answer for exactly n, and the listing that they stem from.
// It does not look for cuts above n.
func (s Internals) Winner(n Name) (RecordSet, Source, ListingKind) {
	winner := s.winner(n)
	return winner.records, winner.Source, winner.rank.kind()
}

// OpenPrefixAt returns the records that n would get if the zone had only its open prefixes, and their table.
func (s Internals) OpenPrefixAt(n Name) (RecordSet, Source) {
	best := s.openPrefixAt(n)
	return best.records, best.Source
}

// RangeAt returns the records that n would get if the zone had only its ranges, and their table.
// The same holds for the numbers after n's, up to last.
func (s Internals) RangeAt(n Name) (records RecordSet, table Source, last e164.Number) {
	best, last := s.rangeAt(n)
	return best.records, best.Source, last
}

// FillerAt returns the records of the master file's wildcard over n, if n exists only through updates.
func (s Internals) FillerAt(n Name) RecordSet { return s.fillerAt(n) }

// Hidden reports whether a delegation or a DNAME lies above n. Only the master file's
// own records there, such as glue, are then part of the zone.
func (s Internals) Hidden(n Name) (glue RecordSet, hidden bool) {
	if over, ok := s.cutAbove(n.key); ok && over.key != n.key {
		return s.master.get(n), true
	}
	return "", false
}

// ListsUnder reports whether a source has a name, a row or a hole at or below n. An open prefix
// that starts above n does not count.
func (s Internals) ListsUnder(source Source, n Name) bool {
	if source.IsTable() {
		table := s.tables[source]
		if table.regions.hasNumberAt(n) {
			hasHole := table.holes != nil && store.StartsWith(table.holes.nextListed(n.Number), n.Number)
			return hasHole || store.StartsWith(table.nextListed(n.Number), n.Number)
		}
	}
	return s.reaches(source, n)
}

// BranchesFrom returns the configured branches that leave the user tree at or below n.
func (s Internals) BranchesFrom(n Name) (trees []Tree) {
	add := func(t Tree) {
		if n.Tree.Label == "" && t.Label != "" && t.Position >= n.Number.Len() && !slices.Contains(trees, t) {
			trees = append(trees, t)
		}
	}
	for _, t := range s.tables {
		for _, r := range t.regions.overlapping(n.Number) {
			add(r.tree)
		}
	}
	for branch, position := range s.positions {
		if n.Number.HasPrefix(branch.CountryCode) || branch.CountryCode.HasPrefix(n.Number) {
			add(Tree{branch.Label, position})
		}
	}
	return trees
}

// AppendRecords appends a set's records as n has them: with its digits, and under its TTL limit.
func (s Internals) AppendRecords(records []Record, set RecordSet, n Name) []Record {
	return s.node(n, set).appendRecords(records, n.key)
}

// Size returns how many single numbers and numbers of ranges a table has in the zone,
// and the most records that any of them has.
func (s Internals) Size(table Source) (numbers uint64, mostRecords int) {
	t := s.tables[table]
	for _, r := range t.regions {
		numbers += t.countUnder(r.prefix, r.minDigits())
	}
	return numbers, t.mostRecords
}
