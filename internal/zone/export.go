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
func (s *Snapshot) exported(n name) (node, provenance) {
	if over, ok := s.cutOver(n.key); ok && over.key != n.key {
		return s.node(n, s.master.get(n)), provenance{kind: fromMaster}
	}
	if len(s.tables) > 0 && n.key.isWildcard() {
		if records := s.coveredBelow(s.locate(n.key.parent())); records != "" {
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
		return node{set: set(appendItem(nil, dns.TypeHINFO, s.negativeTTL, []byte(guardData), 0))}, provenance{kind: fromPrefix}
	}
	return node{}, provenance{}
}

// guardData is an HINFO's, which no ENUM client reads. A TXT would pass for a BLR.
const guardData = "\x06filler\x00"

// needsGuard reports whether n is an unused top of a branch that an open prefix's wildcard would answer for.
func (s *Snapshot) needsGuard(n name) bool {
	return n.numeric && n.tree.label != "" && n.number.Len() == n.tree.position &&
		s.open(s.locate(n.key.parent())) != "" && !s.exists(n) && slices.Contains(s.branchesFrom(s.locate(n.key.parent())), n.tree)
}

// branchesFrom returns the configured branches that leave the user tree at or below n.
func (s *Snapshot) branchesFrom(n name) (trees []tree) {
	add := func(t tree) {
		if n.tree.label == "" && t.label != "" && t.position >= n.number.Len() && !slices.Contains(trees, t) {
			trees = append(trees, t)
		}
	}
	for _, t := range s.tables {
		for _, r := range t.regions.overlapping(n.number) {
			add(r.tree)
		}
	}
	for branch, position := range s.positions {
		if n.number.HasPrefix(branch.CountryCode) || branch.CountryCode.HasPrefix(n.number) {
			add(tree{branch.Label, position})
		}
	}
	return trees
}

// open returns the records of the open prefix that covers n.
func (s *Snapshot) open(n name) (best set) {
	bestRank := rankNone
	for _, t := range s.tables {
		if _, ok := t.regions.of(n); ok {
			if records, r := t.matchOpen(n.number); records != "" && r <= bestRank {
				best, bestRank = records, r
			}
		}
	}
	return best
}

// coveredBelow returns the records of the wildcard that goes below n, if one does.
func (s *Snapshot) coveredBelow(n name) set {
	if records := s.open(n); records != "" && n.number.Len() < e164.MaxDigits && s.blocksWildcard(n) {
		return records
	}
	return ""
}

// blocksWildcard reports whether n, which an open prefix covers, is a name of the written-out zone.
func (s *Snapshot) blocksWildcard(n name) bool {
	return s.master.exists(n) || s.updates.exists(n) || slices.ContainsFunc(s.tables, func(t mounted) bool {
		if r, ok := t.regions.of(n); ok {
			return n.number.Len() == r.top() || startsWith(t.nextListed(n.number), n.number)
		}
		return t.exists(n)
	}) || len(s.branchesFrom(n)) > 0
}

// walk yields each name of the written-out zone once. It reports whether it got through.
func (s *Snapshot) walk(yield func(name, node) bool) bool {
	return s.walkWith(yield, func(_ int, t tree, numbers e164.Range, visit func(name) bool) bool {
		return s.walkRange(t, numbers, visit)
	})
}

// A rangeWalker goes through one range of the table at an index.
type rangeWalker func(table int, t tree, numbers e164.Range, visit func(name) bool) bool

func (s *Snapshot) walkWith(yield func(name, node) bool, walkRange rangeWalker) bool {
	going := true
	from := func(source provenance) func(name) bool {
		return func(n name) bool {
			if found, actual := s.exported(n); actual == source && found.set != "" {
				going = yield(n, found)
			}
			return going
		}
	}
	master, updates := from(provenance{kind: fromMaster}), from(provenance{kind: fromUpdates})
	s.master.all(func(n name, records set) bool {
		if n.key == s.master.origin || len(s.tables) > 0 || s.updates.records > 0 {
			return master(n)
		}
		going = yield(n, s.node(n, records)) // nothing can hide it
		return going
	})
	if going {
		s.updates.all(func(n name, _ set) bool { return updates(n) })
	}
	roots := make(map[key]bool)
	for i, t := range s.tables {
		ranged := from(provenance{fromRange, i})
		for _, r := range t.regions {
			going = going && s.walkSingles(t, r, from(provenance{fromSingle, i})) &&
				t.rangesUnder(r.prefix, r.top(), func(numbers e164.Range) bool { return walkRange(i, r.tree, numbers, ranged) })
		}
		for prefix := range t.prefixes.all {
			going = going && s.walkTops(t, prefix, func(top name, r region) bool {
				if roots[top.key] || top.number.Len() > r.top() && s.open(s.locate(top.key.parent())) != "" {
					return true
				}
				roots[top.key] = true
				return s.walkOpen(top, from(provenance{kind: fromPrefix}))
			})
		}
	}
	return going
}

func (s *Snapshot) walkSingles(t mounted, r region, visit func(name) bool) bool {
	going := true
	t.singles.ascend(r.prefix, func(number e164.Number, _ set) bool {
		if !number.HasPrefix(r.prefix) {
			return false
		}
		going = number.Len() < r.top() || visit(spell(s.master.apex, r.tree, number))
		return going
	})
	return going
}

func (s *Snapshot) walkRange(t tree, numbers e164.Range, visit func(name) bool) bool {
	for number := range numbers.All {
		if !visit(spell(s.master.apex, t, number)) {
			return false
		}
	}
	return true
}

// walkTops visits the highest names that an open prefix covers. There are
// several if it is shorter than the position of its label.
func (s *Snapshot) walkTops(t mounted, prefix e164.Number, visit func(name, region) bool) bool {
	for _, r := range t.regions.overlapping(prefix) {
		start := max(prefix, r.prefix)
		if !s.walkRange(r.tree, e164.Block(start, max(start.Len(), r.top())), func(n name) bool { return visit(n, r) }) {
			return false
		}
	}
	return true
}

// walkOpen visits n, and each name below that blocks a wildcard, with their wildcards and guards.
func (s *Snapshot) walkOpen(n name, visit func(name) bool) bool {
	if !visit(n) {
		return false
	}
	for _, t := range s.branchesFrom(n) {
		if t.position > n.number.Len() {
			continue
		}
		if top := spell(s.master.apex, t, n.number); s.needsGuard(top) && !visit(top) {
			return false
		}
	}
	if n.number.Len() == e164.MaxDigits {
		return true
	}
	if !visit(s.locate(n.key + wildcardLabel)) {
		return false
	}
	for digit := range byte(10) {
		child := name{n.key + key([]byte{'0' + digit, 0}), n.tree, n.number.Append(digit), true}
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
	if s.walk(func(n name, found node) bool { return each(n.key, found) }) {
		s.master.hashed.Scan(func(k key, hashed set) bool { return each(k, node{set: hashed}) })
	}
}
