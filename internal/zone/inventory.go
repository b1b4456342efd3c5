package zone

import (
	"iter"
	"maps"
	"slices"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/store"
)

// This file tells which trees and which kinds of route the zones have, at a cost that a start can afford.

// Zones yields the origin and the snapshot of each zone, in the order of their origins.
// The snapshot is nil while a zone has no data.
func (c *Catalog) Zones(yield func(origin string, s *Snapshot) bool) {
	for _, origin := range slices.Sorted(maps.Keys(c.zones)) {
		if provider := c.zones[origin]; provider != Foreign && !yield(origin.String(), provider.Snapshot()) {
			return
		}
	}
}

// Holding is what one source has in one tree.
type Holding struct {
	Source Source
	Label  string // "" for the user tree
	// Sample is one of its numbers. It is 0 for a table without rows.
	Sample e164.Number

	sets iter.Seq[recordSet]
}

// NAPTRs yields the wire data of the holding's NAPTRs, those for single clients too. They may repeat,
// and their regexps are made for Sample. The data is valid until the next is yielded.
func (h Holding) NAPTRs(yield func(rdata []byte) bool) {
	var rdata []byte
	for records := range h.sets {
		for record := range records.all {
			if record.rrtype() != dns.TypeNAPTR {
				continue
			}
			rdata = record.appendData(rdata[:0], h.Sample)
			if !yield(rdata) {
				return
			}
		}
	}
}

// Holdings returns one Holding for each table, and one for each tree that the master file or the updates have
// rules or aliases in.
func (s *Snapshot) Holdings() (holdings []Holding) {
	for source := range s.sources {
		if source.IsTable() {
			holdings = append(holdings, s.tables[source].holding(source))
		} else {
			holdings = append(holdings, s.layer(source).holdings(source)...)
		}
	}
	return holdings
}

// usualLength is that of a sample for an open prefix or a wildcard, which must reach past any branch label.
const usualLength = 12

func sampleBelow(prefix e164.Number) e164.Number {
	return prefix.Pad(min(max(prefix.Len()+1, usualLength), e164.MaxDigits), 1)
}

func (t placedTable) holding(source Source) Holding {
	holding := Holding{Source: source, Label: t.options.Label}
	for _, view := range t.Views() {
		for k := range view.entries {
			holding.Sample = k.First
			if k.Open {
				holding.Sample = sampleBelow(k.First)
			}
			break
		}
	}
	holding.sets = func(yield func(recordSet) bool) {
		going := true
		each := func(records recordSet) bool {
			going = going && yield(records)
			return going
		}
		for _, view := range t.Views() {
			view.singles.Values(each)
			view.prefixes.Values(each)
			view.ranges.Under(0, 1, func(span store.Span[recordSet]) bool { return each(span.Value) })
		}
	}
	return holding
}

func (l *Layer) holdings(source Source) (holdings []Holding) {
	for i, tree := range l.trees {
		for number := range l.routedIn(i) {
			sets := func(yield func(recordSet) bool) {
				for _, records := range l.routedIn(i) {
					if !yield(records) {
						return
					}
				}
			}
			holdings = append(holdings, Holding{Source: source, Label: tree.Label, Sample: number, sets: sets})
			break
		}
	}
	return holdings
}

// routedIn yields the numbers of the i-th tree that have rules or an alias, and then one for each such wildcard.
// It leaves out the zone's apex, whose NAPTRs lead to services such as IRIS.
func (l *Layer) routedIn(i int) iter.Seq2[e164.Number, recordSet] {
	return func(yield func(e164.Number, recordSet) bool) {
		going := true
		offer := func(number e164.Number, records recordSet) bool {
			if (records.has(dns.TypeNAPTR) || records.has(dns.TypeCNAME)) && !records.has(dns.TypeSOA) {
				going = yield(number, records)
			}
			return going
		}
		l.numbers[i].All(offer)
		if !going || !l.wildcards {
			return
		}
		l.names.Scan(func(k key, records recordSet) bool {
			if !k.isWildcard() {
				return true
			}
			above := decodeName(l.suffix, k.parent())
			return !above.Numeric || above.Tree != l.trees[i] || offer(sampleBelow(above.Number), records)
		})
	}
}

// HasTree reports whether the zone may have numbers in the tree with this label, now or once a table has rows.
func (s *Snapshot) HasTree(label string) bool {
	hasLabel := func(tree Tree) bool { return tree.Label == label }
	for branch := range s.positions {
		if branch.Label == label {
			return true
		}
	}
	for source := range s.sources {
		if source.IsTable() && s.tables[source].options.Label == label {
			return true
		}
		if !source.IsTable() && slices.ContainsFunc(s.layer(source).trees, hasLabel) {
			return true
		}
	}
	return s.Label() == label
}
