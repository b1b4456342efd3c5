package zone

import (
	"iter"

	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/store"
)

// This file goes through what the sources hold. It knows nothing of precedence: whoever
// needs to know whether a listed name answers asks precedence.go.

// ListingKind says what a Listing stands for.
type ListingKind uint8

// The kinds of Listing.
const (
	ListedName   ListingKind = 1 << iota // It is one name of the updates or the master file.
	ListedNumber                         // a table's single number
	ListedRange                          // the part of a table's range that no narrower one takes
	ListedPrefix                         // a table's open prefix

	everyKind = ListedName | ListedNumber | ListedRange | ListedPrefix
)

// Listing is one thing that a source holds. Another source may override it, and a cut may hide it.
type Listing struct {
	Source Source
	Kind   ListingKind
	// Name is the name itself, or that of the first number that a table's row covers.
	Name Name
	// Numbers are the first and the last number of the listing. For an open prefix, both are the prefix.
	Numbers e164.Range

	records recordSet
}

// Has reports whether the listing has a record of the given type.
func (l *Listing) Has(rrtype uint16) bool { return l.records.has(rrtype) }

// Pattern returns the listing's records without their owner's own digits. Listings with equal ones route alike.
func (l *Listing) Pattern() RecordSet { return l.records }

// RecordsAt returns the records that a listing gives n, which is one of its names.
func (s *Snapshot) RecordsAt(l *Listing, n Name) []Record {
	return s.node(n, l.records).appendRecords(nil, n.key)
}

// Listings yields all that the sources hold. The cost follows the names and rows,
// not the numbers that the rows cover.
func (s *Snapshot) Listings(yield func(Listing) bool) { s.ListingsOf(everyKind)(yield) }

// ListingsOf is like Listings, but visits only the given kinds, which are joined by |.
func (s *Snapshot) ListingsOf(kinds ListingKind) iter.Seq[Listing] {
	return func(yield func(Listing) bool) {
		for source := range s.sources {
			if !s.list(source, kinds, yield) {
				return
			}
		}
	}
}

// list yields what one source holds, and reports whether it got through.
func (s *Snapshot) list(source Source, kinds ListingKind, yield func(Listing) bool) bool {
	if source.IsTable() {
		for _, r := range s.tables[source].regions {
			if !s.listRegion(source, r, kinds, yield) {
				return false
			}
		}
		return true
	}
	if kinds&ListedName == 0 {
		return true
	}
	for n, records := range s.layer(source).all {
		if !yield(Listing{Source: source, Kind: ListedName, Name: n, records: records.withoutMasks()}) {
			return false
		}
	}
	return true
}

func (s *Snapshot) listRegion(source Source, r region, kinds ListingKind, yield func(Listing) bool) bool {
	table := s.tables[source]
	row := func(kind ListingKind, first, last e164.Number, records recordSet) bool {
		name := s.NameOf(r.tree, first.Pad(r.minDigits(), 0))
		return yield(Listing{source, kind, name, e164.Range{First: first, Last: last}, records})
	}
	single := func(number e164.Number, records recordSet) bool {
		return number.Len() < r.minDigits() || row(ListedNumber, number, number, records)
	}
	span := func(span store.Span[recordSet]) bool { return row(ListedRange, span.First, span.Last, span.Value) }
	prefix := func(prefix e164.Number, records recordSet) bool { return row(ListedPrefix, prefix, prefix, records) }

	if kinds&ListedNumber != 0 && !table.singles.Under(r.prefix, single) {
		return false
	}
	if kinds&ListedRange != 0 && !table.ranges.Under(r.prefix, r.minDigits(), span) {
		return false
	}
	if kinds&ListedPrefix == 0 {
		return true
	}
	// A prefix that is shorter than the region's covers all of it.
	if records, _ := table.matchPrefix(r.prefix); records != "" && table.prefixes.Get(r.prefix) == "" {
		if !prefix(r.prefix, records) {
			return false
		}
	}
	return table.prefixes.Under(r.prefix, prefix)
}

// next returns the first number of tree t, from start on, that any source has records for.
// If none starts with prefix, it returns some number that does not, or store.End.
func (s *Snapshot) next(t Tree, prefix, start e164.Number) e164.Number {
	found := store.End
	if start == store.End {
		return found
	}
	for source := range s.sources {
		if source.IsTable() {
			found = min(found, s.tables[source].nextIn(t, prefix, start))
		} else {
			found = min(found, s.layer(source).next(t, start))
		}
	}
	return found
}

// Exists reports whether any source has records at or below n.
func (s *Snapshot) Exists(n Name) bool {
	n = s.AsAncestor(n)
	for source := range s.sources {
		if s.reaches(source, n) {
			return true
		}
	}
	return false
}

// reaches reports whether one source has records at or below n.
func (s *Snapshot) reaches(source Source, n Name) bool {
	if source.IsTable() {
		return s.tables[source].exists(n)
	}
	return s.layer(source).exists(n)
}
