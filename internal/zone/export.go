package zone

import (
	"slices"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/e164"
)

// This file writes a snapshot out as a plain zone that answers alike.
//
// Closed rows become one name for each number. An open prefix becomes a wildcard,
// but any name below a wildcard's parent blocks it for the names beneath
// (RFC 4592 §2.2). So each such name gets a wildcard of its own and, if it has
// no records, the prefix's records as a filler. A wildcard of the user tree would
// also match a branch's label, so where a branch has no names it gets a guard.

// A provenance tells which walk over the snapshot must yield a name, so that only one does.
type provenance struct {
	kind  provenanceKind
	table int
}

type provenanceKind uint8

const (
	fromNowhere provenanceKind = iota
	fromMaster
	fromUpdates
	fromSingle
	fromRange
	fromPrefix
)

// exported returns n's records in the written-out zone.
func (s *Snapshot) exported(n Name) (node, provenance) {
	if over, ok := s.cutAbove(n.key); ok && over.key != n.key {
		return s.node(n, s.master.get(n)), provenance{kind: fromMaster}
	}
	if len(s.tables) > 0 && n.key.isWildcard() {
		if records := s.wildcardBelow(s.decode(n.key.parent())); records != "" {
			return s.node(n, records), provenance{kind: fromPrefix}
		}
	}
	if records := s.listed(n); records != "" {
		if s.isUpdated(n) {
			return s.node(n, records), provenance{kind: fromUpdates}
		}
		return s.node(n, records), provenance{kind: fromMaster}
	}
	switch records, r, table := s.tabled(n); {
	case r == rankSingle:
		return s.node(n, records), provenance{fromSingle, table}
	case r < rankOpen:
		return s.node(n, records), provenance{fromRange, table}
	case r != rankNone && s.blocksWildcard(n):
		return s.node(n, records), provenance{kind: fromPrefix}
	case s.needsGuard(n):
		return node{set: recordSet(appendPacked(nil, dns.TypeHINFO, s.negativeTTL, []byte(guardData), 0))}, provenance{kind: fromPrefix}
	}
	return node{}, provenance{}
}

// guardData is an HINFO's, which no ENUM client reads. A TXT would pass for a BLR.
const guardData = "\x06filler\x00"

// needsGuard reports whether n is an unused top of a branch that an open prefix's wildcard would answer for.
func (s *Snapshot) needsGuard(n Name) bool {
	return n.Numeric && n.Tree.Label != "" && n.Number.Len() == n.Tree.Position &&
		s.openPrefixAt(s.decode(n.key.parent())) != "" && !s.Exists(n) && slices.Contains(s.branchesFrom(s.decode(n.key.parent())), n.Tree)
}

// branchesFrom returns the configured branches that leave the user tree at or below n.
func (s *Snapshot) branchesFrom(n Name) (trees []Tree) {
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

// openPrefixAt returns the records of the open prefix that covers n.
func (s *Snapshot) openPrefixAt(n Name) (best recordSet) {
	bestRank := rankNone
	for _, t := range s.tables {
		if _, ok := t.regions.of(n); ok {
			if records, r := t.matchOpen(n.Number); records != "" && r <= bestRank {
				best, bestRank = records, r
			}
		}
	}
	return best
}

// wildcardBelow returns the records of the wildcard that goes below n, if one does.
func (s *Snapshot) wildcardBelow(n Name) recordSet {
	if records := s.openPrefixAt(n); records != "" && n.Number.Len() < e164.MaxDigits && s.blocksWildcard(n) {
		return records
	}
	return ""
}

// blocksWildcard reports whether n, which an open prefix covers, is a name of the written-out zone.
func (s *Snapshot) blocksWildcard(n Name) bool {
	return s.master.exists(n) || s.updates.exists(n) || slices.ContainsFunc(s.tables, func(t placedTable) bool {
		if r, ok := t.regions.of(n); ok {
			return n.Number.Len() == r.minDigits() || startsWith(t.nextListed(n.Number), n.Number)
		}
		return t.exists(n)
	}) || len(s.branchesFrom(n)) > 0
}

// walk yields each name of the written-out zone once. It reports whether it got through.
func (s *Snapshot) walk(yield func(Name, node) bool) bool {
	return s.walkWith(yield, func(_ int, t Tree, numbers e164.Range, visit func(Name) bool) bool {
		return s.walkRange(t, numbers, visit)
	})
}

// A rangeWalker goes through one range of the table at an index.
type rangeWalker func(table int, t Tree, numbers e164.Range, visit func(Name) bool) bool

func (s *Snapshot) walkWith(yield func(Name, node) bool, walkRange rangeWalker) bool {
	going := true
	from := func(source provenance) func(Name) bool {
		return func(n Name) bool {
			if found, actual := s.exported(n); actual == source && found.set != "" {
				going = yield(n, found)
			}
			return going
		}
	}
	master, updates := from(provenance{kind: fromMaster}), from(provenance{kind: fromUpdates})
	s.master.all(func(n Name, records recordSet) bool {
		if n.key == s.master.origin || len(s.tables) > 0 || s.updates.records > 0 {
			return master(n)
		}
		going = yield(n, s.node(n, records)) // nothing can hide it
		return going
	})
	if going {
		s.updates.all(func(n Name, _ recordSet) bool { return updates(n) })
	}
	roots := make(map[key]bool)
	for i, t := range s.tables {
		ranged := from(provenance{fromRange, i})
		for _, r := range t.regions {
			going = going && s.walkSingles(t, r, from(provenance{fromSingle, i})) &&
				t.rangesUnder(r.prefix, r.minDigits(), func(numbers e164.Range) bool { return walkRange(i, r.tree, numbers, ranged) })
		}
		for prefix := range t.prefixes.all {
			going = going && s.walkPrefixRoots(t, prefix, func(top Name, r region) bool {
				if roots[top.key] || top.Number.Len() > r.minDigits() && s.openPrefixAt(s.decode(top.key.parent())) != "" {
					return true
				}
				roots[top.key] = true
				return s.walkOpen(top, from(provenance{kind: fromPrefix}))
			})
		}
	}
	return going
}

func (s *Snapshot) walkSingles(t placedTable, r region, visit func(Name) bool) bool {
	going := true
	t.singles.ascend(r.prefix, func(number e164.Number, _ recordSet) bool {
		if !number.HasPrefix(r.prefix) {
			return false
		}
		going = number.Len() < r.minDigits() || visit(encodeNumber(s.master.suffix, r.tree, number))
		return going
	})
	return going
}

func (s *Snapshot) walkRange(t Tree, numbers e164.Range, visit func(Name) bool) bool {
	for number := range numbers.All {
		if !visit(encodeNumber(s.master.suffix, t, number)) {
			return false
		}
	}
	return true
}

// walkPrefixRoots visits the highest names that an open prefix covers. There are
// several if it is shorter than the position of its label.
func (s *Snapshot) walkPrefixRoots(t placedTable, prefix e164.Number, visit func(Name, region) bool) bool {
	for _, r := range t.regions.overlapping(prefix) {
		start := max(prefix, r.prefix)
		if !s.walkRange(r.tree, e164.Block(start, max(start.Len(), r.minDigits())), func(n Name) bool { return visit(n, r) }) {
			return false
		}
	}
	return true
}

// walkOpen visits n, and each name below that blocks a wildcard, with their wildcards and guards.
func (s *Snapshot) walkOpen(n Name, visit func(Name) bool) bool {
	if !visit(n) {
		return false
	}
	for _, t := range s.branchesFrom(n) {
		if t.Position > n.Number.Len() {
			continue
		}
		if top := encodeNumber(s.master.suffix, t, n.Number); s.needsGuard(top) && !visit(top) {
			return false
		}
	}
	if n.Number.Len() == e164.MaxDigits {
		return true
	}
	if !visit(s.decode(n.key + wildcardLabel)) {
		return false
	}
	for digit := range byte(10) {
		child := Name{n.key + key([]byte{'0' + digit, 0}), n.Tree, n.Number.Append(digit), true}
		if s.blocksWildcard(child) && !s.walkOpen(child, visit) {
			return false
		}
	}
	return true
}

// Export yields every record of the written-out zone but the SOA.
func (s *Snapshot) Export(yield func(Record) bool) {
	var records []Record
	each := func(k key, found node) bool {
		records = found.appendRecords(records[:0], k)
		return !slices.ContainsFunc(records, func(r Record) bool { return r.Type != dns.TypeSOA && !yield(r) })
	}
	if s.walk(func(n Name, found node) bool { return each(n.key, found) }) {
		s.master.hashed.Scan(func(k key, hashed recordSet) bool { return each(k, node{set: hashed}) })
	}
}
