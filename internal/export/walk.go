package export

import (
	"slices"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/zone"
)

// This file goes through all names of the written-out zone. Each function reports whether it got through.

// All yields every record of the written-out zone but the SOA.
func (z *Zone) All(yield func(zone.Record) bool) {
	var records []zone.Record
	each := func(n zone.Name, found entry) bool {
		records = z.appendEntry(records[:0], n, found)
		return !slices.ContainsFunc(records, func(r zone.Record) bool { return r.Type != dns.TypeSOA && !yield(r) })
	}
	eachNumber := func(l zone.Listing, visit visitor) bool { return z.walkRange(l.Name.Tree, l.Numbers, visit) }
	if z.walk(each, eachNumber) {
		z.Master().NSEC3(yield)
	}
}

// A visitor reports whether it wants more names.
type visitor func(zone.Name) bool

// walk yields each name once. walkRange visits the names of a ListedRange.
func (z *Zone) walk(yield func(zone.Name, entry) bool, walkRange func(zone.Listing, visitor) bool) bool {
	var current provenance
	visit := func(n zone.Name) bool {
		found := z.entryAt(n)
		isEmpty := found.records == "" && !found.isGuard
		return isEmpty || found.from != current || yield(n, found)
	}
	onlyMaster := len(z.tables) == 0 && z.Updates().Len() == 0
	walkedRoots, walkedFillers := make(map[zone.Name]bool), make(map[zone.Name]bool)
	for l := range z.Listings {
		current = provenance{l.Kind, l.Source}
		var going bool
		switch {
		case onlyMaster && !z.IsApex(l.Name):
			going = yield(l.Name, entry{records: l.Pattern()}) // Nothing can override it, so the lookup is spared.
		case l.Kind == zone.ListedRange:
			going = walkRange(l, visit)
		case l.Kind == zone.ListedPrefix:
			current = fromPrefixes
			going = z.walkPrefix(l, walkedRoots, visit)
		case l.Source == zone.FromUpdates:
			going = visit(l.Name)
			current = fromWildcards
			going = going && z.walkFillers(l.Name, walkedFillers, visit)
		default:
			going = visit(l.Name)
		}
		if !going {
			return false
		}
	}
	return true
}

func (z *Zone) walkRange(t zone.Tree, numbers e164.Range, visit visitor) bool {
	for number := range numbers.All {
		if !visit(z.NameOf(t, number)) {
			return false
		}
	}
	return true
}

// Roots returns the numbers of the highest names that a prefix covers in a region.
// There are several if it is shorter than the position of its label.
func Roots(r zone.Region, prefix e164.Number) e164.Range {
	start := max(prefix, r.Prefix) // One starts with the other, and the longer is the greater.
	return e164.Block(start, max(start.Len(), r.MinDigits))
}

// walkPrefix visits the names of a ListedPrefix, unless the walk of an equal or shorter one has them.
func (z *Zone) walkPrefix(l zone.Listing, walkedRoots map[zone.Name]bool, visit visitor) bool {
	region, _ := z.regionOf(l.Source, l.Name)
	return z.walkRange(region.Tree, Roots(region, l.Numbers.First), func(root zone.Name) bool {
		if root.Number.Len() > region.MinDigits {
			if shorter, _ := z.OpenPrefixAt(z.Parent(root)); shorter != "" {
				return true
			}
		}
		if walkedRoots[root] {
			return true
		}
		walkedRoots[root] = true
		return z.walkOpen(root, visit)
	})
}

// walkOpen visits n, and each name below that blocks a wildcard, with their wildcards and guards.
func (z *Zone) walkOpen(n zone.Name, visit visitor) bool {
	if !visit(n) {
		return false
	}
	if records, _ := z.OpenPrefixAt(n); records == "" {
		return true // It has been removed from its prefix. Any prefix below it has a walk of its own.
	}
	for _, t := range z.BranchesFrom(n) {
		if t.Position > n.Number.Len() {
			continue
		}
		if top := z.NameOf(t, n.Number); z.needsGuard(top) && !visit(top) {
			return false
		}
	}
	if !visit(z.Wildcard(n)) {
		return false
	}
	if n.Number.Len() == e164.MaxDigits {
		return true
	}
	for digit := range byte(10) {
		child := z.NameOf(n.Tree, n.Number.Append(digit))
		if z.BlocksWildcard(child) && !z.walkOpen(child, visit) {
			return false
		}
	}
	return true
}

// walkFillers visits an updated name and each ancestor that needs a filler, together with their
// wildcards. It leaves out the names in walked.
func (z *Zone) walkFillers(updated zone.Name, walked map[zone.Name]bool, visit visitor) bool {
	for n := updated; !walked[n] && z.FillerAt(n) != ""; n = z.Parent(n) {
		walked[n] = true
		if !visit(n) || !visit(z.Wildcard(n)) {
			return false
		}
	}
	return true
}
