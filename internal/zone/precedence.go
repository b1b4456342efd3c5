package zone

import (
	"cmp"
	"math"
	"slices"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/e164"
)

// This file has the one rule that says which source answers for a name. Each source
// that has records there makes a claim, with a rank. The lowest rank wins, and of two
// equal ranks that of the later table. Among the master file and the tables, the winner
// alone answers. An update replaces only the types that it has or masks, and the claim
// beneath it answers for the rest.

// Source is where records come from: FromUpdates, FromMaster, or the index of a table.
type Source int

// The sources that are not tables. They count up to the first table.
const (
	FromUpdates Source = -2
	FromMaster  Source = -1
)

// IsTable reports whether the source is the index of a table.
func (source Source) IsTable() bool { return source >= 0 }

// sources yields the updates, the master file, and each table in order.
func (s *Snapshot) sources(yield func(Source) bool) {
	for source := FromUpdates; int(source) < len(s.tables); source++ {
		if !yield(source) {
			return
		}
	}
}

// layer returns the Layer of a source that is not a table.
func (s *Snapshot) layer(source Source) *Layer {
	if source == FromUpdates {
		return s.updates
	}
	return s.master
}

// A rank says how strong a claim is. The lowest wins.
type rank uint64

const (
	// rankStructure is for the master file's apex, delegations and DNAMEs, which no update can undo.
	rankStructure rank = iota
	rankUpdate
	rankMaster
	// rankSingle is for a table's single number. A range adds one for each further number
	// that it has, so the narrowest row wins.
	rankSingle
	// rankPrefix is for an open prefix of 15 digits. A shorter one adds one for each
	// digit that it leaves open, so the longest prefix wins.
	rankPrefix rank = 1 << 60
	// rankWithoutOverride is added to that of each row of a table without `override`.
	// So every row of a table with it wins, whatever its width.
	rankWithoutOverride rank = 1 << 61
	// rankWildcard is for a wildcard of the master file, which makes a claim only beneath an update.
	rankWildcard rank = rankNone - 1
	rankNone     rank = math.MaxUint64
)

func rankOfRange(width uint64) rank { return rankSingle + rank(width-1) }

func rankOfPrefix(digits int) rank { return rankPrefix + rank(e164.MaxDigits-digits) }

// amongTables returns the rank against other tables of a row that has the rank r within t.
func (t *Table) amongTables(r rank) rank {
	if t.options.Override {
		return r
	}
	return r | rankWithoutOverride
}

// kind returns what a claim of this rank stems from.
func (r rank) kind() ListingKind {
	switch r &^= rankWithoutOverride; {
	case r < rankSingle:
		return ListedName
	case r == rankSingle:
		return ListedNumber
	case r < rankPrefix:
		return ListedRange
	}
	return ListedPrefix
}

// Claim is the records that one source has for a name.
type Claim struct {
	Source Source

	records recordSet
	rank    rank
}

var noClaim = Claim{rank: rankNone}

// Has reports whether the claim has a record of the given type.
func (c Claim) Has(rrtype uint16) bool { return c.records.has(rrtype) }

// beats reports whether c wins over the claim of an earlier source.
func (c Claim) beats(earlier Claim) bool { return c.records != "" && c.rank <= earlier.rank }

// claim returns what one source has at exactly n. Its records are empty if that is nothing.
func (s *Snapshot) claim(source Source, n Name) Claim {
	switch {
	case source == FromUpdates:
		return Claim{source, s.updates.get(n).withoutMasks(), rankUpdate}
	case source == FromMaster && n.key == s.master.origin:
		return Claim{source, s.apex.set, rankStructure}
	case source == FromMaster:
		records := s.master.get(n)
		if s.master.cutDepths != 0 && (records.has(dns.TypeNS) || records.has(dns.TypeDNAME)) {
			return Claim{source, records, rankStructure}
		}
		return Claim{source, records, rankMaster}
	}
	table := s.tables[source]
	if !table.regions.hasNumberAt(n) {
		return noClaim
	}
	records, rank := table.match(n.Number)
	return Claim{source, records, table.amongTables(rank)}
}

// winner returns the claim that answers for exactly n. It does not look for cuts above n.
// An update's claim comes back with the records that show through it.
func (s *Snapshot) winner(n Name) Claim {
	beneath := s.beneathUpdates(n)
	if s.updates.records == 0 || beneath.rank == rankStructure {
		return beneath
	}
	updated := s.updates.get(n)
	shown := s.showsThrough(n, updated, beneath)
	updated = updated.withoutMasks()
	switch {
	case updated == "" && shown == "":
		return beneath // Masks alone never take a name away.
	case updated == "":
		beneath.records = shown
		return beneath
	case shown != "":
		updated = recordSet(appendSet(nil, shown.split(updated.split(nil)), false))
	}
	return Claim{Source: FromUpdates, records: updated, rank: rankUpdate}
}

// beneathUpdates returns the best claim of the master file and the tables.
func (s *Snapshot) beneathUpdates(n Name) Claim {
	best := noClaim
	for source := FromMaster; int(source) < len(s.tables); source++ {
		if source.IsTable() && best.rank < rankSingle {
			break // No table can win any more, so the searches are spared.
		}
		if c := s.claim(source, n); c.beats(best) {
			best = c
		}
	}
	if best.rank == rankNone {
		return s.wildcardClaim(n)
	}
	return best
}

// showsThrough returns the records of beneath that the updates at n leave alone.
func (s *Snapshot) showsThrough(n Name, updated recordSet, beneath Claim) recordSet {
	var masks recordSet
	if beneath.rank == rankMaster {
		masks = s.updates.masksAt(n.key)
	}
	if updated == "" && masks == "" {
		return beneath.records
	}
	// A CNAME stands alone (RFC 1034 §3.6.2).
	if updated.masks(dns.TypeANY) || updated.has(dns.TypeCNAME) || beneath.Has(dns.TypeCNAME) {
		return ""
	}
	var shown []byte
	for r := range beneath.records.all {
		if !updated.has(r.rrtype()) && !masks.masks(r.rrtype()) {
			shown = append(shown, r...)
		}
	}
	return recordSet(viewAsString(shown))
}

// sourceOf returns the source of the records of one type at exactly n, or false if there are none.
func (s *Snapshot) sourceOf(n Name, rrtype uint16) (Source, bool) {
	winner := s.winner(n)
	if winner.Source == FromUpdates && !s.updates.get(n).has(rrtype) {
		return s.beneathUpdates(n).Source, winner.Has(rrtype)
	}
	return winner.Source, winner.Has(rrtype)
}

// Claims returns the claims on exactly n: first the winner, then those that it overrides.
// An update overrides only some types; sourceOf says who answers for one.
func (s *Snapshot) Claims(n Name) []Claim {
	var claims []Claim
	for source := range s.sources {
		if c := s.claim(source, n); c.records != "" {
			claims = append(claims, c)
		}
	}
	if c := s.wildcardClaim(n); c.records != "" {
		claims = append(claims, c)
	}
	slices.SortFunc(claims, func(a, b Claim) int {
		return cmp.Or(cmp.Compare(a.rank, b.rank), cmp.Compare(b.Source, a.Source))
	})
	return claims
}

// find returns the records that answer for exactly n.
func (s *Snapshot) find(n Name) node { return s.node(n, s.winner(n).records) }

// openPrefixAt returns the claim that would answer for n if the zone had only its open prefixes.
func (s *Snapshot) openPrefixAt(n Name) Claim {
	best := noClaim
	for i, table := range s.tables {
		if !table.regions.hasNumberAt(n) {
			continue
		}
		records, rank := table.matchPrefix(n.Number)
		if c := (Claim{Source(i), records, table.amongTables(rank)}); c.beats(best) {
			best = c
		}
	}
	return best
}

// rangeAt returns the claim that would answer for n if the zone had only its ranges.
// The numbers after n's, up to last, have the same.
func (s *Snapshot) rangeAt(n Name) (best Claim, last e164.Number) {
	best, last = noClaim, e164.Block(0, n.Number.Len()).Last
	for i, table := range s.tables {
		if !table.regions.hasNumberAt(n) {
			continue
		}
		span, end := table.ranges.Run(n.Number)
		last = min(last, end)
		if c := (Claim{Source(i), span.Value, table.amongTables(rankOfRange(span.Width))}); c.beats(best) {
			best = c
		}
	}
	return best, last
}
