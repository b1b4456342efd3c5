package compare

import (
	"maps"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/export"
	"github.com/dialtree/dialtree/internal/zone"
)

// This file turns the changes of a zone's sources into an IXFR. Each change points to names
// whose written-out records may differ, and only those names are compared. A method of an
// increment that returns a bool reports whether the IXFR is still within its limit.

// Changes are comparisons that the caller has made already. Any may be missing.
type Changes struct {
	Master, Updates *LayerChanges
	Tables          map[int]*TableChanges // by the index in the next snapshot
}

type increment struct {
	zone.Delta
	old, next *export.Zone
	limit     int
	// hasFillers says that a name bears on its ancestors and their wildcards too.
	hasFillers bool

	written map[zone.Name]bool // names that differ and are in the Delta
	climbed map[zone.Name]bool // names already compared, with their wildcards and ancestors
	runs    []run              // runs that differ and are not in the Delta yet

	before, after []zone.Record // buffers
}

// Increment returns what turns the written-out zone old into next (RFC 1995). Whatever differs
// and is not in known, it compares by itself. It gives up if there would be more than limit records,
// so its cost follows the rows that differ and that limit, but never the width of a row.
func Increment(old, next *zone.Snapshot, known Changes, limit int) (zone.Delta, bool) {
	if old.Origin() != next.Origin() || old.Suffix() != next.Suffix() {
		return zone.Delta{}, false // Every number has another name.
	}
	inc := &increment{
		Delta: zone.Delta{From: detached(old.SOA()), To: detached(next.SOA())},
		old:   export.Of(old), next: export.Of(next), limit: limit,
		written: make(map[zone.Name]bool), climbed: make(map[zone.Name]bool),
	}
	inc.hasFillers = inc.old.HasFillers() || inc.next.HasFillers()
	master := layerChanges(known.Master, old.Master(), next.Master())
	updates := layerChanges(known.Updates, old.Updates(), next.Updates())
	pairs := inc.pairTables(known.Tables)

	// The sizes come first, so that no record is written for a new dump or a wide range that cannot fit.
	fits := all(pairs, inc.singlesMayFit) && all(pairs, inc.planRanges) && inc.writeRuns() &&
		inc.compareAt(inc.apex()) && // Any change takes a ZONEMD record away.
		inc.compareLayer(master) && inc.compareLayer(updates) &&
		all(pairs, inc.compareRows) && all(pairs, inc.compareHoles) &&
		inc.compareBranches(pairs) &&
		inc.compareFillers(master, pairs) &&
		inc.writeRuns()
	if !fits {
		return zone.Delta{}, false
	}
	return inc.Delta, true
}

// all calls step for each item, until one call returns false.
func all[T any](items []T, step func(T) bool) bool {
	return !slices.ContainsFunc(items, func(item T) bool { return !step(item) })
}

func layerChanges(known *LayerChanges, old, next *zone.Layer) *LayerChanges {
	if known != nil && known.old == old && known.next == next {
		return known
	}
	return Layers(old, next)
}

func (inc *increment) versions() []*export.Zone { return []*export.Zone{inc.old, inc.next} }

func (inc *increment) apex() zone.Name { return inc.next.Master().NameOf(inc.To.Owner) }

func (inc *increment) compareLayer(c *LayerChanges) bool {
	for d := range c.names {
		if !inc.compareName(d.Name) {
			return false
		}
		before, after := c.old.At(d.Name), c.next.At(d.Name)
		if !inc.write(nsec3Of(before), nsec3Of(after)) {
			return false
		}
		isApex := inc.next.IsApex(d.Name)
		if isCut(before, isApex) != isCut(after, isApex) && !inc.compareUnder(d.Name, anyTTL) {
			return false
		}
	}
	return true
}

// isCut reports whether records hide the names below theirs.
func isCut(records []zone.Record, isApex bool) bool {
	return slices.ContainsFunc(records, func(r zone.Record) bool {
		return r.Type == dns.TypeDNAME || r.Type == dns.TypeNS && !isApex
	})
}

// nsec3Of returns the NSEC3 records and their signatures.
func nsec3Of(records []zone.Record) (hashed []zone.Record) {
	const coversNSEC3 = "\x00\x32" // An RRSIG starts with the type that it covers.
	for _, r := range records {
		if r.Type == dns.TypeNSEC3 || r.Type == dns.TypeRRSIG && strings.HasPrefix(r.Data, coversNSEC3) {
			hashed = append(hashed, r)
		}
	}
	return hashed
}

// compareFillers follows the master file's wildcards to the updated names that have copies of them.
// A new name or row ends a wildcard's reach, and so bears on updated names that are far from it.
func (inc *increment) compareFillers(master *LayerChanges, pairs []tablePair) bool {
	hasWildcards := inc.old.Master().HasWildcards() || inc.next.Master().HasWildcards()
	if !hasWildcards || master.Same() && all(pairs, tablePair.isUntouched) {
		return true
	}
	for n := range inc.next.Updates().NamesUnder(inc.apex()) {
		if inc.old.FillerAt(n) != inc.next.FillerAt(n) && !inc.compareName(n) {
			return false
		}
	}
	return true
}

// compareBranches finds the names that an open prefix needs only because a branch leaves below them.
func (inc *increment) compareBranches(pairs []tablePair) bool {
	if !inc.hasFillers {
		return true
	}
	sameBranches := all(pairs, tablePair.isInBoth) && maps.Equal(inc.old.Positions(), inc.next.Positions())
	if sameBranches && inc.old.GuardTTL() == inc.next.GuardTTL() {
		return true
	}
	leadsToBranch := func(n zone.Name) bool { return len(inc.old.BranchesFrom(n))+len(inc.next.BranchesFrom(n)) > 0 }
	return all(inc.tables(), func(t table) bool { return inc.comparePrefixesUnder(t, inc.apex(), leadsToBranch) })
}

// compareName compares n, and the fillers and wildcards that depend on it.
func (inc *increment) compareName(n zone.Name) bool {
	if !inc.hasFillers {
		return inc.compareAt(n)
	}
	if len(inc.climbed) > maxKept {
		clear(inc.climbed) // It only saves time.
	}
	for ; !inc.climbed[n]; n = inc.next.Parent(n) {
		inc.climbed[n] = true
		if !inc.compareAt(n) || !inc.compareAt(inc.next.Wildcard(n)) {
			return false
		}
		if inc.next.IsApex(n) {
			break
		}
	}
	return true
}

func (inc *increment) compareAt(n zone.Name) bool {
	if inc.written[n] {
		return true
	}
	inc.before, inc.after = inc.old.At(inc.before[:0], n), inc.next.At(inc.after[:0], n)
	if slices.Equal(inc.before, inc.after) {
		return true
	}
	inc.written[n] = true
	return inc.write(inc.before, inc.after)
}

func (inc *increment) write(before, after []zone.Record) bool {
	inc.Removed = appendMissing(inc.Removed, before, after)
	inc.Added = appendMissing(inc.Added, after, before)
	return len(inc.Removed)+len(inc.Added) <= inc.limit
}

func appendMissing(missing, records, from []zone.Record) []zone.Record {
	for _, r := range records {
		if r.Type != dns.TypeSOA && !slices.Contains(from, r) {
			missing = append(missing, detached(r))
		}
	}
	return missing
}

// detached returns a record that does not keep its zone's memory alive.
func detached(r zone.Record) zone.Record {
	r.Data = strings.Clone(r.Data)
	return r
}
