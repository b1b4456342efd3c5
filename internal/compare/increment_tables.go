package compare

import (
	"slices"

	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/export"
	"github.com/dialtree/dialtree/internal/store"
	"github.com/dialtree/dialtree/internal/zone"
)

// This file finds the names that the changes of tables bear on.

// A table is one table in one version of the zone.
type table struct {
	zone   *export.Zone
	source zone.Source
	*zone.Table
}

// ttlOf returns the TTL of a table's records, before any limit.
func ttlOf(z *export.Zone, source zone.Source) int64 { return int64(z.TTL(source)) }

// A TTL limit that is added or lifted changes the records whose TTL is above it. The next two
// values stand in for a limit where all records count as changed, or no record does.
const (
	anyTTL int64 = -1
	noTTL  int64 = 1 << 32
)

func tablesOf(z *export.Zone) (tables []table) {
	for i, t := range z.Tables() {
		tables = append(tables, table{z, zone.Source(i), t})
	}
	return tables
}

// tables returns the tables of both versions.
func (inc *increment) tables() []table { return append(tablesOf(inc.old), tablesOf(inc.next)...) }

// A tablePair is a table in both versions of the zone, or in only one.
type tablePair struct {
	sides   []table
	changes *TableChanges // nil if the table is the same in both
	// isWhole says that all rows count as changed: the table has come, gone or moved, or has another TTL.
	isWhole bool
}

func (p tablePair) isInBoth() bool    { return len(p.sides) == 2 }
func (p tablePair) isUntouched() bool { return p.changes == nil && !p.isWhole }

// pairTables finds each table's predecessor. Any choice is right that keeps the order of the tables,
// on which ties depend. A good choice spares the comparison of tables that have nothing in common.
func (inc *increment) pairTables(known map[int]*TableChanges) (pairs []tablePair) {
	olds, nexts := tablesOf(inc.old), tablesOf(inc.next)
	precedes := func(old, next table) bool {
		c := known[int(next.source)]
		return old.Table == next.Table || c != nil && c.old == old.Table && c.next == next.Table
	}
	for i, next := range nexts {
		at := slices.IndexFunc(olds, func(old table) bool { return precedes(old, next) })
		if at < 0 && len(olds) > 0 && !slices.ContainsFunc(nexts[i:], func(t table) bool { return precedes(olds[0], t) }) {
			at = 0
		}
		if at < 0 || !olds[at].isPlacedLike(next) {
			pairs = append(pairs, lone(next))
			continue
		}
		for _, gone := range olds[:at] {
			pairs = append(pairs, lone(gone))
		}
		old := olds[at]
		olds = olds[at+1:]
		pair := tablePair{sides: []table{old, next}, isWhole: ttlOf(inc.old, old.source) != ttlOf(inc.next, next.source)}
		switch {
		case old.Table == next.Table:
		case precedes(old, next):
			pair.changes = known[int(next.source)]
		default:
			pair.changes = Tables(old.Table, next.Table)
		}
		pairs = append(pairs, pair)
	}
	for _, gone := range olds {
		pairs = append(pairs, lone(gone))
	}
	return pairs
}

// isPlacedLike reports whether two tables give their numbers the same names, and rank alike.
func (t table) isPlacedLike(other table) bool {
	return t.zone.Overrides(t.source) == other.zone.Overrides(other.source) &&
		slices.Equal(t.zone.Regions(t.source, 0), other.zone.Regions(other.source, 0))
}

// lone returns the pair for a table that only one version has. Its changes serve only for its TTL limits.
func lone(t table) tablePair {
	return tablePair{sides: []table{t}, changes: newTableChanges(nil, t.Table), isWhole: true}
}

// singlesMayFit reports false if more single numbers get other routes than the limit has records.
func (inc *increment) singlesMayFit(p tablePair) bool {
	if p.isWhole || p.changes == nil || p.changes.counts.differing() <= inc.limit {
		return true
	}
	rerouted := 0
	for d := range p.changes.singles {
		if !isTransferred(d) {
			continue
		}
		for tree := range p.sides[0].inZone(e164.Range{First: d.Number, Last: d.Number}) {
			if inc.isRerouted(inc.next.NameOf(tree, d.Number)) {
				rerouted++
			}
		}
		if rerouted > inc.limit {
			return false
		}
	}
	return true
}

func (inc *increment) isRerouted(n zone.Name) bool {
	before, _, _ := inc.old.Winner(n)
	after, _, _ := inc.next.Winner(n)
	return !before.SameRoutes(zone.Everybody, after, zone.Everybody) && !inc.isHidden(n)
}

// planRanges plans the runs of numbers that get other records from a range.
func (inc *increment) planRanges(p tablePair) bool {
	if p.isWhole {
		return all(p.sides, func(t table) bool { return inc.planRangesUnder(t, inc.apex(), noTTL) })
	}
	if p.changes == nil {
		return true
	}
	for d := range p.changes.spans(audiencePair{}) {
		for tree, numbers := range p.sides[0].inZone(d.Range) {
			if !inc.plan(tree, numbers, noTTL) {
				return false
			}
		}
	}
	return true
}

// compareRows compares the names of the single numbers, the prefixes and the TTL limits that differ.
func (inc *increment) compareRows(p tablePair) bool {
	if p.changes != nil {
		for key, seconds := range p.changes.ttlLimits {
			if !inc.compareLimited(p.sides[0], key, int64(seconds)) {
				return false
			}
		}
	}
	if p.isWhole {
		return all(p.sides, func(t table) bool { return inc.compareRowsUnder(t, inc.apex(), noTTL) })
	}
	if p.changes == nil {
		return true
	}
	t := p.sides[0]
	for d := range p.changes.singles {
		if isTransferred(d) && !inc.compareNumber(t, d.Number) {
			return false
		}
	}
	for d := range p.changes.prefixes() {
		if isTransferred(d) && !inc.comparePrefix(t, d.Number, inc.prefixDiffers(noTTL)) {
			return false
		}
	}
	return true
}

// isTransferred reports false for a change to the routes of single clients only.
func isTransferred(d numberDifference) bool {
	return !d.Before.SameRoutes(zone.Everybody, d.After, zone.Everybody)
}

func (inc *increment) compareNumber(t table, number e164.Number) bool {
	for tree := range t.inZone(e164.Range{First: number, Last: number}) {
		return inc.compareName(inc.next.NameOf(tree, number))
	}
	return true
}

// compareLimited compares the names of a key that has come under a TTL limit or has left it.
// The limit holds for whichever source answers there.
func (inc *increment) compareLimited(t table, key zone.RowKey, limit int64) bool {
	if key.Open {
		return t.eachRoot(key.First, func(root zone.Name) bool { return inc.compareUnder(root, limit) })
	}
	if key.First == key.Last {
		return inc.compareNumber(t, key.First)
	}
	for tree, numbers := range t.inZone(key.Range()) {
		compareBlock := func(prefix e164.Number) bool {
			return t.eachRoot(prefix, func(root zone.Name) bool { return inc.compareNamesUnder(root, limit) })
		}
		if !inc.plan(tree, numbers, limit) || !eachBlock(numbers, compareBlock) {
			return false
		}
	}
	return true
}

// eachBlock splits numbers into whole number blocks, and visits the prefix of each.
func eachBlock(numbers e164.Range, visit func(prefix e164.Number) bool) bool {
	prefix := numbers.CommonPrefix()
	if numbers == e164.Block(prefix, numbers.First.Len()) {
		return visit(prefix)
	}
	for digit := range byte(10) {
		if part, ok := numbers.Under(prefix.Append(digit)); ok && !eachBlock(part, visit) {
			return false
		}
	}
	return true
}

// compareUnder compares all names at or below top whose records may have a TTL above limit.
func (inc *increment) compareUnder(top zone.Name, limit int64) bool {
	planRanges := func(t table) bool { return ttlOf(t.zone, t.source) <= limit || inc.planRangesUnder(t, top, limit) }
	return all(inc.tables(), planRanges) && inc.compareNamesUnder(top, limit)
}

// compareNamesUnder is compareUnder without the ranges.
func (inc *increment) compareNamesUnder(top zone.Name, limit int64) bool {
	for _, z := range inc.versions() {
		for _, layer := range []*zone.Layer{z.Master(), z.Updates()} {
			for n := range layer.NamesUnder(top) {
				if !inc.compareName(n) {
					return false
				}
			}
		}
	}
	return all(inc.tables(), func(t table) bool {
		return ttlOf(t.zone, t.source) <= limit || inc.compareRowsUnder(t, top, limit)
	})
}

// compareRowsUnder compares the names of one table's single numbers and prefixes at or below top.
func (inc *increment) compareRowsUnder(t table, top zone.Name, limit int64) bool {
	compareSingles := func(r zone.Region) bool {
		return t.Contents().Singles.Under(r.Prefix, func(number e164.Number, _ zone.RecordSet) bool {
			return number.Len() < r.MinDigits || inc.compareName(inc.next.NameOf(r.Tree, number))
		})
	}
	return all(t.regionsUnder(top), compareSingles) && inc.comparePrefixesUnder(t, top, inc.prefixDiffers(limit))
}

func (inc *increment) planRangesUnder(t table, top zone.Name, limit int64) bool {
	ranges := t.Views()[zone.Everybody].Contents().Ranges
	return all(t.regionsUnder(top), func(r zone.Region) bool {
		return ranges.Under(r.Prefix, r.MinDigits, func(span store.Span[zone.RecordSet]) bool {
			return inc.plan(r.Tree, span.Range, limit)
		})
	})
}

// comparePrefixesUnder is comparePrefix for each prefix of a table that covers any name at or below top.
func (inc *increment) comparePrefixesUnder(t table, top zone.Name, descend func(zone.Name) bool) bool {
	prefixes := t.Contents().Prefixes
	return prefixes.Len() == 0 || all(t.regionsUnder(top), func(r zone.Region) bool {
		for length := 1; length < r.Prefix.Len(); length++ {
			if prefixes.Get(r.Prefix.Prefix(length)) != "" && !inc.comparePrefix(t, r.Prefix, descend) {
				return false
			}
		}
		return prefixes.Under(r.Prefix, func(prefix e164.Number, _ zone.RecordSet) bool {
			return inc.comparePrefix(t, prefix, descend)
		})
	})
}

// comparePrefix compares the wildcards, fillers and guards of an open prefix. It looks
// below a name only if descend says that something may differ there.
func (inc *increment) comparePrefix(t table, prefix e164.Number, descend func(zone.Name) bool) bool {
	return t.eachRoot(prefix, func(root zone.Name) bool { return inc.compareOpen(root, descend) })
}

func (inc *increment) compareOpen(n zone.Name, descend func(zone.Name) bool) bool {
	if !inc.compareName(n) {
		return false
	}
	if inc.isHidden(n) || !descend(n) {
		return true
	}
	for _, tree := range append(inc.old.BranchesFrom(n), inc.next.BranchesFrom(n)...) {
		if tree.Position == n.Number.Len() && !inc.compareName(inc.next.NameOf(tree, n.Number)) {
			return false
		}
	}
	for digit := byte(0); digit < 10 && n.Number.Len() < e164.MaxDigits; digit++ {
		child := inc.next.NameOf(n.Tree, n.Number.Append(digit))
		isName := inc.old.BlocksWildcard(child) || inc.next.BlocksWildcard(child)
		if isName && !inc.compareOpen(child, descend) {
			return false
		}
	}
	return true
}

// prefixDiffers returns a test of whether the open prefixes give a name other records, or a TTL above limit.
// If they do not, only a longer prefix can differ below that name, and that is compared on its own.
func (inc *increment) prefixDiffers(limit int64) func(zone.Name) bool {
	return func(n zone.Name) bool {
		before, oldTable := inc.old.OpenPrefixAt(n)
		after, nextTable := inc.next.OpenPrefixAt(n)
		return inc.differs(before, oldTable, after, nextTable, limit)
	}
}

// differs reports whether the records of two tables' rows differ, or have a TTL above limit.
func (inc *increment) differs(
	before zone.RecordSet, oldTable zone.Source, after zone.RecordSet, nextTable zone.Source, limit int64,
) bool {
	if before == "" || after == "" {
		return before != after
	}
	if inc.old.Overrides(oldTable) != inc.next.Overrides(nextTable) {
		return true // Even equal records then hide other narrower rows.
	}
	ttl := ttlOf(inc.old, oldTable)
	return ttl > limit || ttl != ttlOf(inc.next, nextTable) || !before.SameRoutes(zone.Everybody, after, zone.Everybody)
}

// isHidden reports whether n lies below a cut in both versions.
func (inc *increment) isHidden(n zone.Name) bool {
	_, before := inc.old.Hidden(n)
	_, after := inc.next.Hidden(n)
	return before && after
}

// inZone yields the parts of numbers that have names in the zone, each with its tree.
func (t table) inZone(numbers e164.Range) func(yield func(zone.Tree, e164.Range) bool) {
	return func(yield func(zone.Tree, e164.Range) bool) {
		for _, r := range t.zone.Regions(t.source, numbers.CommonPrefix()) {
			if part, ok := numbers.Under(r.Prefix); ok && part.First.Len() >= r.MinDigits && !yield(r.Tree, part) {
				return
			}
		}
	}
}

// eachRoot visits the highest names that a prefix covers.
func (t table) eachRoot(prefix e164.Number, visit func(zone.Name) bool) bool {
	for _, r := range t.zone.Regions(t.source, prefix) {
		for number := range export.Roots(r, prefix).All {
			if !visit(t.zone.NameOf(r.Tree, number)) {
				return false
			}
		}
	}
	return true
}

// regionsUnder returns the table's regions, narrowed to the numbers whose names lie at or below top.
func (t table) regionsUnder(top zone.Name) (regions []zone.Region) {
	top = t.zone.AsAncestor(top)
	for _, r := range t.zone.Regions(t.source, top.Number) {
		if top.LeadsInto(r.Tree) {
			r.Prefix = max(r.Prefix, top.Number) // One starts with the other, and the longer is the greater.
			regions = append(regions, r)
		}
	}
	return regions
}
