// Package survey looks over a whole snapshot for `dialtree check`: what each tree
// publishes, which answers are alike, and which rules no query can reach.
//
// [Take] goes through the snapshot's listings once, so its cost follows the names and rows,
// not the numbers that the rows cover. It returns a [Survey], and reports each [Group] of
// like answers on the way. [Hole] tells whether a wildcard misses numbers below it.
// What to warn of is left to package check.
//
// The records of a Group point into the snapshot. Nothing else of a Survey does.
package survey

import (
	"slices"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/naptr"
	"github.com/dialtree/dialtree/internal/zone"
)

// NoTable is the Table of a Location that is not a table's.
const NoTable = -1

// Location is a number, or a wildcard below one, and where it comes from.
type Location struct {
	zone.Entry
	Position int // the position of Label
	Table    int // an index into the snapshot's tables, or NoTable
}

// Group is numbers, wildcards or prefixes whose answers differ only in their own digits.
type Group struct {
	First   Location
	Count   uint64
	Records []zone.Record // the records of First
}

// Hidden is rules that no query reaches, because of a delegation, a DNAME or a child zone.
type Hidden struct {
	Cut   string
	Type  uint16 // NS or DNAME, or SOA for a child zone without a delegation
	First Location
	Count uint64 // counts numbers, wildcards and prefixes
}

// Tally is what one label publishes. A number counts once, however many sources list it.
type Tally struct{ Numbers, Prefixes, Wildcards, Cuts uint64 }

// Branch is the first sign of a branch in one country code and at one position.
type Branch struct {
	Location
	Rules bool // Without rules, the branch is only delegated.
}

// Survey is what a snapshot holds.
type Survey struct {
	Tallies   map[string]*Tally // by label
	Branches  []Branch
	Locators  []Location // the names that hold a branch location record
	Wildcards []Location // the wildcards that have rules
	Hidden    []Hidden

	LostServices []LostService
}

type surveyor struct {
	Survey
	zone     *zone.Snapshot
	groups   groups
	services serviceCheck
	cuts     cuts
	ranges   rangesByTree
	hidden   map[hiddenKey]int // gives the index in Hidden
	branches map[branchKey]int // gives the index in Branches
}

type hiddenKey struct {
	cut   *cut
	table int
}

type branchKey struct {
	prefix e164.Number
	tree   zone.Tree
}

// A subject is a number or a wildcard that is being looked at.
type subject struct {
	name   zone.Name
	number zone.Name // name itself, or the name above a wildcard
	table  int
}

func (s subject) location() Location {
	entry := zone.Entry{Number: s.number.Number, Label: s.number.Tree.Label, Name: s.name.String()}
	return Location{entry, s.number.Tree.Position, s.table}
}

// Take looks at all of s, and calls report for each group of like answers.
// children are the origins of other zones that are served with it.
func Take(s *zone.Snapshot, children []string, report func(Group)) Survey {
	v := &surveyor{
		Survey:   Survey{Tallies: map[string]*Tally{}},
		zone:     s,
		groups:   groups{zone: s, report: report, index: map[groupKey]int{}},
		services: newServiceCheck(s),
		hidden:   map[hiddenKey]int{},
		branches: map[branchKey]int{},
	}
	v.findCuts(children)
	v.countRanges()
	for listing := range s.Listings {
		at := subject{listing.Name, listing.Name, max(int(listing.Source), NoTable)}
		switch listing.Kind {
		case zone.ListedName:
			v.visitName(&listing, at)
		case zone.ListedNumber:
			v.visitNumber(&listing, at)
		case zone.ListedRange:
			v.visitRange(&listing, at)
		case zone.ListedPrefix:
			v.visitPrefix(&listing, at)
		}
	}
	v.groups.flush()
	v.LostServices = v.services.lost
	return v.Survey
}

func (v *surveyor) tally(label string) *Tally {
	if v.Tallies[label] == nil {
		v.Tallies[label] = new(Tally)
	}
	return v.Tallies[label]
}

func (v *surveyor) visitName(l *zone.Listing, at subject) {
	wildcard := at.name.IsWildcard()
	if wildcard {
		at.number = v.zone.Parent(at.name)
	}
	n := at.number
	if !n.Numeric || n.Tree.Label == "*" || v.isUpdatedOver(l) {
		return
	}
	hasRules := l.Has(dns.TypeNAPTR) || l.Has(dns.TypeCNAME)
	if v.zone.IsApex(at.name) {
		hasRules = slices.ContainsFunc(v.zone.RecordsAt(l, at.name), isRule)
	}
	isTop := !wildcard && n.Number.Len() == n.Tree.Position
	if isTop {
		if _, ok := zone.FirstBLR(v.zone.RecordsAt(l, at.name)); ok {
			v.Locators = append(v.Locators, at.location())
		}
	}
	if !hasRules || v.hide(at, wildcard) || isTop && (n.Number == 0 || !v.zone.IsNumber(n)) {
		return
	}
	v.groups.add(l, at, 1)
	switch {
	case isTop: // The top of a tree is as often the target of a rule as a number, so it is not counted.
	case wildcard:
		v.tally(n.Tree.Label).Wildcards++
		v.Wildcards = append(v.Wildcards, at.location())
		v.noteBranch(at, true)
	default:
		v.countSingle(n)
		v.noteBranch(at, true)
	}
}

// isUpdatedOver reports whether a name of the master file has an update, which is looked at in its place.
func (v *surveyor) isUpdatedOver(l *zone.Listing) bool {
	return l.Source == zone.FromMaster && v.zone.Updates().Len() > 0 && v.zone.Claims(l.Name)[0].Source != l.Source
}

// isRule tells a NAPTR for calls from one that leads to another service of the zone, such as IRIS.
func isRule(r zone.Record) bool {
	rr, ok := r.RR().(*dns.NAPTR)
	return ok && (rr.Flags+rr.Service == "" || len(naptr.FromRR(rr).Enumservices()) > 0)
}

func (v *surveyor) visitNumber(l *zone.Listing, at subject) {
	if v.hide(at, false) {
		return
	}
	v.groups.add(l, at, 1)
	v.noteBranch(at, true)
	claims := v.zone.Claims(at.name)
	v.services.visit(l, at, claims)
	// Of all the sources that have rules for the number, only the strongest counts it.
	strongest := slices.IndexFunc(claims, func(c zone.Claim) bool { return c.Has(dns.TypeNAPTR) || c.Has(dns.TypeCNAME) })
	if claims[strongest].Source == l.Source {
		v.countSingle(at.name)
	}
}

func (v *surveyor) visitRange(l *zone.Listing, at subject) {
	tree := at.name.Tree
	subjectOf := func(number e164.Number) subject {
		name := v.zone.NameOf(tree, number)
		return subject{name, name, at.table}
	}
	firstVisible, visible := l.Numbers.First, l.Numbers.Count()
	for c, part := range v.cuts.hiddenParts(tree, l.Numbers) {
		v.noteHidden(c, subjectOf(part.First), part.Count())
		visible -= part.Count()
		if part.First == firstVisible {
			firstVisible, _ = part.Last.Next()
		}
	}
	if visible > 0 {
		at = subjectOf(firstVisible)
		v.groups.add(l, at, visible)
		v.services.visit(l, at, v.zone.Claims(at.name))
		v.noteBranch(at, true)
	}
}

func (v *surveyor) visitPrefix(l *zone.Listing, at subject) {
	// A prefix that ends above its label covers several names, and no one cut hides them all.
	coversSeveral := l.Numbers.First != at.name.Number
	if coversSeveral || !v.hide(at, true) {
		v.groups.add(l, at, 1)
		v.noteBranch(at, true)
		v.services.visit(l, at, v.zone.Claims(at.name))
		v.tally(at.name.Tree.Label).Prefixes++
	}
}

// noteBranch notes that a branch has something at a subject.
func (v *surveyor) noteBranch(at subject, hasRules bool) {
	if at.number.Tree.Label == "" {
		return
	}
	key := branchKey{zone.PositionPrefix(at.number.Number), at.number.Tree}
	i, known := v.branches[key]
	if !known {
		v.branches[key] = len(v.Branches)
		v.Branches = append(v.Branches, Branch{at.location(), hasRules})
	} else if hasRules && !v.Branches[i].Rules {
		v.Branches[i] = Branch{at.location(), true}
	}
}
