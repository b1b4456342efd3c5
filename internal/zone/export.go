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
// An update under a wildcard of the master file needs fillers too: see fillers.go.

// A provenance is the listing that a name of the written-out zone stems from. Several
// listings may have one name, and only this one yields it.
type provenance struct {
	kind   ListingKind
	source Source
}

// fromPrefixes stands for the open prefixes of all tables together, since they share their wildcards.
var fromPrefixes = provenance{kind: ListedPrefix}

// exported returns n's records in the written-out zone.
func (s *Snapshot) exported(n Name) (node, provenance) {
	if over, ok := s.cutAbove(n.key); ok && over.key != n.key {
		// Below a cut only the master file's own records, such as glue, are transferred.
		return s.node(n, s.master.get(n)), provenance{ListedName, FromMaster}
	}
	if len(s.tables) > 0 && n.IsWildcard() {
		if records := s.wildcardBelow(s.Parent(n)); records != "" {
			wildcard := s.node(n, records)
			wildcard.maxTTL = s.ttlLimit(s.Parent(n), false)
			return wildcard, fromPrefixes
		}
	}
	if s.mayNeedFillers() && n.IsWildcard() {
		if records := s.fillerAt(s.Parent(n)); records != "" {
			return s.node(n, records), fromWildcards
		}
	}
	winner := s.winner(n)
	switch {
	case winner.rank < rankPrefix:
		return s.node(n, winner.records), provenance{winner.rank.kind(), winner.Source}
	case winner.rank != rankNone && s.blocksWildcard(n):
		return s.node(n, winner.records), fromPrefixes
	case s.needsGuard(n):
		guard := appendPacked(nil, dns.TypeHINFO, s.negativeTTL, []byte(guardData), 0)
		return node{set: recordSet(guard)}, fromPrefixes
	}
	if records := s.fillerAt(n); records != "" {
		return s.node(n, records), fromWildcards
	}
	return node{}, provenance{}
}

// guardData is an HINFO's, which no ENUM client reads. A TXT would pass for a BLR.
const guardData = "\x06filler\x00"

// needsGuard reports whether n is an unused top of a branch that an open prefix's wildcard would answer for.
func (s *Snapshot) needsGuard(n Name) bool {
	isBranchTop := n.Numeric && n.Tree.Label != "" && n.Number.Len() == n.Tree.Position
	if !isBranchTop {
		return false
	}
	parent := s.Parent(n)
	return s.openPrefixAt(parent) != "" && !s.Exists(n) && slices.Contains(s.branchesFrom(parent), n.Tree)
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

// wildcardBelow returns the records of the wildcard that goes below n, if one does.
func (s *Snapshot) wildcardBelow(n Name) recordSet {
	if records := s.openPrefixAt(n); records != "" && s.blocksWildcard(n) {
		return records
	}
	return ""
}

// blocksWildcard reports whether n, which an open prefix covers, is a name of the written-out zone.
func (s *Snapshot) blocksWildcard(n Name) bool {
	for source := range s.sources {
		if s.listsUnder(source, n) {
			return true
		}
	}
	for _, t := range s.tables {
		if r, ok := t.regions.of(n); ok && n.Number.Len() == r.minDigits() {
			return true // No wildcard can stand higher than a region's shortest numbers.
		}
	}
	return len(s.branchesFrom(n)) > 0
}

// walk yields each name of the written-out zone once. It reports whether it got through.
func (s *Snapshot) walk(yield func(Name, node) bool) bool {
	return s.walkWith(yield, func(l Listing, visit func(Name) bool) bool {
		return s.walkRange(l.Name.Tree, l.Numbers, visit)
	})
}

// A rangeWalker visits the names of a ListedRange, and reports whether it got through.
type rangeWalker func(l Listing, visit func(Name) bool) bool

func (s *Snapshot) walkWith(yield func(Name, node) bool, walkRange rangeWalker) bool {
	var current provenance
	visit := func(n Name) bool {
		found, actual := s.exported(n)
		return found.set == "" || actual != current || yield(n, found)
	}
	onlyMaster := len(s.tables) == 0 && s.updates.records == 0
	walkedRoots, walkedFillers := make(map[key]bool), make(map[key]bool)
	for l := range s.Listings {
		current = provenance{l.Kind, l.Source}
		var going bool
		switch {
		case onlyMaster && !s.IsApex(l.Name):
			going = yield(l.Name, s.node(l.Name, l.records)) // Nothing can override it, so the lookup is spared.
		case l.Kind == ListedRange:
			going = walkRange(l, visit)
		case l.Kind == ListedPrefix:
			current = fromPrefixes
			going = s.walkPrefix(l, walkedRoots, visit)
		case l.Source == FromUpdates:
			going = visit(l.Name)
			current = fromWildcards
			going = going && s.walkFillers(l.Name, walkedFillers, visit)
		default:
			going = visit(l.Name)
		}
		if !going {
			return false
		}
	}
	return true
}

// walkPrefix visits the names of a ListedPrefix, unless the walk of an equal or shorter one has them.
func (s *Snapshot) walkPrefix(l Listing, walkedRoots map[key]bool, visit func(Name) bool) bool {
	return s.walkPrefixRoots(l.region, l.Numbers.First, func(root Name) bool {
		underShorter := root.Number.Len() > l.region.minDigits() && s.openPrefixAt(s.Parent(root)) != ""
		if underShorter || walkedRoots[root.key] {
			return true
		}
		walkedRoots[root.key] = true
		return s.walkOpen(root, visit)
	})
}

func (s *Snapshot) walkRange(t Tree, numbers e164.Range, visit func(Name) bool) bool {
	for number := range numbers.All {
		if !visit(s.NameOf(t, number)) {
			return false
		}
	}
	return true
}

// walkPrefixRoots visits the highest names that an open prefix covers in a region.
// There are several if it is shorter than the position of its label.
func (s *Snapshot) walkPrefixRoots(r region, prefix e164.Number, visit func(Name) bool) bool {
	start := max(prefix, r.prefix) // One starts with the other, and the longer is the greater.
	return s.walkRange(r.tree, e164.Block(start, max(start.Len(), r.minDigits())), visit)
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
		if top := s.NameOf(t, n.Number); s.needsGuard(top) && !visit(top) {
			return false
		}
	}
	if !visit(s.Wildcard(n)) {
		return false
	}
	if n.Number.Len() == e164.MaxDigits {
		return true
	}
	for digit := range byte(10) {
		child := s.NameOf(n.Tree, n.Number.Append(digit))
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
