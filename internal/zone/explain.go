package zone

import (
	"cmp"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/dnswire"
	"github.com/dialtree/dialtree/internal/e164"
)

// This file tells an operator how a NAPTR query is answered. It decides nothing itself: the
// names come from Resolve, and the order of the sources from Claims.

// Via is what a name's answer is made from.
type Via string

// The ways to an answer.
const (
	ViaName       Via = "name"
	ViaWildcard   Via = "wildcard"
	ViaDelegation Via = "delegation"
	ViaDNAME      Via = "dname"
	ViaNothing    Via = "nothing"
)

// Step is the answer for one name of a chain of aliases.
type Step struct {
	Name   string
	Origin string // of the zone that has the name
	Via    Via
	Owner  string // the name that has the records: the name itself, a wildcard or a cut
	// Offers start with the offer that answers, if there is one. The rest are in the order of precedence.
	Offers []Offer
}

// Offer is the records that a source, or one row of a table, has for a name.
type Offer struct {
	Source  Source
	Row     RowKey // set for a table
	Records []Record
	Wins    bool

	rank rank
}

// Explain returns the steps of a NAPTR query for name, or none if no zone with data has the name.
func (c *Catalog) Explain(name string) (steps []Step) {
	wire, ok := dnswire.PackName(nil, name)
	var a Answer
	if !ok || !c.Resolve(&a, &Question{Name: wire, Type: dns.TypeNAPTR}) {
		return nil
	}
	for _, k := range a.chain {
		if s, _ := c.zoneFor(k, dns.TypeNAPTR); s != nil {
			steps = append(steps, s.explain(k))
		}
	}
	return steps
}

func (s *Snapshot) explain(k key) Step {
	step := Step{Name: k.String(), Origin: s.origin, Via: ViaName}
	var scratch []byte
	owner, found := k, s.match(k, &scratch)
	over, isCut := s.cutAbove(k)
	switch {
	case isCut && over.delegation:
		step.Via, owner = ViaDelegation, over.key
	case isCut:
		step.Via, owner = ViaDNAME, over.key
	case found.node.set == "":
		step.Via = ViaNothing
		return step
	case found.wildcard != "":
		step.Via, owner = ViaWildcard, found.wildcard
	}
	step.Owner = owner.String()
	step.Offers = s.offers(s.decode(owner))
	step.Offers = s.markWinner(s.decode(owner), step.Offers)
	if isCut && owner != k {
		step.Offers = append(step.Offers, s.offers(s.decode(k))...) // The cut hides these.
	}
	return step
}

// markWinner marks the offer that gives n its NAPTR records. If n has no NAPTRs, it marks the offer
// that causes this.
func (s *Snapshot) markWinner(n Name, offers []Offer) []Offer {
	served := s.winner(n)
	source, routes := s.sourceOf(n, dns.TypeNAPTR)
	if !routes {
		source = served.Source
	}
	at := slices.IndexFunc(offers, func(o Offer) bool { return o.Source == source })
	if at < 0 {
		return offers
	}
	offers[at].Wins = true
	offers[at].Records = slices.DeleteFunc(offers[at].Records, func(r Record) bool { return !served.Has(r.Type) })
	// An update ranks above the winner only if it has other types, so it has no bearing on the routes.
	return offers[at:]
}

// offers returns what each source has at exactly n, the strongest first.
func (s *Snapshot) offers(n Name) (offers []Offer) {
	for _, claim := range s.Claims(n) {
		if !claim.Source.IsTable() {
			records := s.node(n, claim.records).appendRecords(nil, n.key)
			offers = append(offers, Offer{Source: claim.Source, Records: records, rank: claim.rank})
			continue
		}
		for row, set := range s.tables[claim.Source].rowsOver(n.Number) {
			records := s.node(n, set).appendRecords(nil, n.key)
			rank := s.tables[claim.Source].amongTables(row.rank())
			offers = append(offers, Offer{Source: claim.Source, Row: row, Records: records, rank: rank})
		}
	}
	slices.SortFunc(offers, func(a, b Offer) int {
		return cmp.Or(cmp.Compare(a.rank, b.rank), cmp.Compare(b.Source, a.Source))
	})
	return offers
}

// rowsOver returns the rows that cover number. Where a table's ranges overlap, only the winning
// range is returned, since the table keeps no other.
func (t *Table) rowsOver(number e164.Number) map[RowKey]recordSet {
	rows := make(map[RowKey]recordSet)
	if span := t.ranges.At(number); span != nil {
		digits := strconv.FormatUint(span.RowFirst.Value()+span.Width-1, 10)
		last, _ := e164.FromDigits(strings.Repeat("0", number.Len()-len(digits)) + digits)
		rows[RowKey{First: span.RowFirst, Last: last}] = span.Value
	}
	if records := t.singles.Get(number); records != "" {
		rows[RowKey{First: number, Last: number}] = records
	}
	for length := 1; length <= number.Len(); length++ {
		prefix := number.Prefix(length)
		if records := t.prefixes.Get(prefix); records != "" {
			rows[RowKey{First: prefix, Last: prefix, Open: true}] = records
		}
	}
	return rows
}

// Entries counts the table's single numbers, disjoint ranges and prefixes.
func (t *Table) Entries() int { return t.singles.Len() + t.ranges.Len() + t.prefixes.Len() }

// Branches returns the labels of the branches under suffix in which number is or could be.
func (c *Catalog) Branches(suffix string, number e164.Number) []string {
	labels := make(map[string]bool)
	for _, provider := range c.zones {
		s := provider.Snapshot()
		if s == nil || s.suffix != suffix || !number.HasPrefix(s.decode(s.master.origin).Number) {
			continue
		}
		labels[s.Label()] = true
		for _, tree := range s.treesAt(number) {
			if s.isBranch(tree, number) {
				labels[tree.Label] = true
			}
		}
	}
	delete(labels, "")
	return slices.Sorted(maps.Keys(labels))
}

// isBranch tells a branch from a name such as ns1, which also reads as a label among digits.
func (s *Snapshot) isBranch(tree Tree, number e164.Number) bool {
	if tree.Label == "" || number.Len() < tree.Position {
		return false
	}
	if slices.ContainsFunc(s.tables, func(t placedTable) bool { return t.options.Label == tree.Label }) {
		return true
	}
	top := s.NameOf(tree, number.Prefix(tree.Position))
	if !top.key.within(s.master.origin) {
		return false
	}
	atTop := s.find(top)
	_, hasBLR := FirstBLR(atTop.appendRecords(nil, top.key))
	presence, _ := s.presence(s.NameOf(tree, number).key)
	return hasBLR || presence == Published || atTop.set.has(dns.TypeNS) || atTop.set.has(dns.TypeDNAME)
}
