package zone

import (
	"cmp"
	"iter"
	"slices"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/naptr"
	"github.com/dialtree/dialtree/internal/store"
)

// Presence is what a zone knows of a name.
type Presence uint8

// The kinds of Presence.
const (
	Absent    Presence = iota // The name has no records. It may be an empty non-terminal.
	Published                 // has records of its own, or those of a table or a wildcard
	Elsewhere                 // below a delegation or DNAME, or outside the zone
)

// Presence returns what the zone knows of a name.
func (s *Snapshot) Presence(name string) Presence {
	k, ok := keyOf(name)
	if !ok {
		return Elsewhere
	}
	presence, _ := s.presence(k)
	return presence
}

func (s *Snapshot) presence(k key) (Presence, node) {
	if !k.within(s.master.origin) {
		return Elsewhere, node{}
	}
	if over, ok := s.cutAbove(k); ok && over.key != k {
		return Elsewhere, node{}
	}
	var scratch []byte
	if found := s.match(k, &scratch).node; found.set != "" {
		return Published, found
	}
	return Absent, node{}
}

// WildcardRecords returns what a wildcard of the master file would answer for name if there were no updates.
func (s *Snapshot) WildcardRecords(name string) []Record {
	k, ok := keyOf(name)
	if !ok {
		return nil
	}
	var scratch []byte
	_, found := s.wildcardOver(s.decode(k), &scratch)
	return found.appendRecords(nil, k)
}

// Records returns the records at exactly name, glue too. A wildcard's show only beside an update.
func (s *Snapshot) Records(name string) []dns.RR {
	var rrs []dns.RR
	for _, record := range s.WireRecords(name) {
		rrs = append(rrs, record.RR())
	}
	return rrs
}

// WireRecords is Records in wire form.
func (s *Snapshot) WireRecords(name string) []Record {
	k, ok := keyOf(name)
	if !ok || !k.within(s.master.origin) {
		return nil
	}
	return s.find(s.decode(k)).appendRecords(nil, k)
}

// Entry is a number in one tree.
type Entry struct {
	Number e164.Number
	Label  string // the branch's label, or "" in the user tree
	Name   string
}

func (n Name) entry() Entry { return Entry{n.Number, n.Tree.Label, n.key.String()} }

// Locate returns the number that a name in the zone encodes.
func (s *Snapshot) Locate(name string) (Entry, bool) {
	k, ok := keyOf(name)
	n := s.decode(k)
	if !ok || !k.within(s.master.origin) || !n.Numeric || n.Number == 0 || n.Tree.Label == "*" {
		return Entry{}, false
	}
	return n.entry(), true
}

// Label returns the branch label in the zone's own name, or "".
func (s *Snapshot) Label() string { return s.decode(s.master.origin).Tree.Label }

// treesAt returns the trees that may have numbers which start with prefix, the user tree first.
func (s *Snapshot) treesAt(prefix e164.Number) []Tree {
	trees := slices.Concat(s.master.trees, s.updates.trees)
	for _, t := range s.tables {
		for _, r := range t.regions.overlapping(prefix) {
			trees = append(trees, r.tree)
		}
	}
	slices.SortFunc(trees, func(a, b Tree) int { return cmp.Or(cmp.Compare(a.Label, b.Label), a.Position-b.Position) })
	return slices.DeleteFunc(slices.Compact(trees), func(t Tree) bool { return t.Label == "*" })
}

// Entries returns number in each tree that publishes it, the user tree first.
func (s *Snapshot) Entries(number e164.Number) []Entry {
	var entries []Entry
	for _, t := range s.treesAt(number) {
		if number.Len() < max(t.Position, 1) {
			continue
		}
		if n := encodeNumber(s.master.suffix, t, number); s.IsNumber(n) {
			entries = append(entries, n.entry())
		}
	}
	return entries
}

// IsNumber reports whether n is published as a number. The top of a branch is
// that only with a rule other than its BLR.
func (s *Snapshot) IsNumber(n Name) bool {
	presence, found := s.presence(n.key)
	if presence != Published || n.Number.Len() > n.Tree.Position {
		return presence == Published
	}
	return slices.ContainsFunc(found.appendRecords(nil, n.key), func(r Record) bool {
		_, isBLR := naptr.ReadBLR(r.RR())
		return r.Type == dns.TypeNAPTR && !isBLR
	})
}

// AnswersAllBelow reports whether every number below n is sure of an answer: through a cut,
// a wildcard, an open prefix, or a range that has all of one length.
func (s *Snapshot) AnswersAllBelow(n Name) bool {
	own := s.winner(n)
	if own.Has(dns.TypeNS) || own.Has(dns.TypeDNAME) || s.winner(s.Wildcard(n)).records != "" {
		return true
	}
	if s.openPrefixAt(n).records != "" || s.fillerAt(n) != "" {
		return true
	}
	for _, t := range s.tables {
		if !t.regions.hasNumberAt(n) {
			continue
		}
		for length := n.Number.Len() + 1; length <= e164.MaxDigits; length++ {
			block := e164.Block(n.Number, length)
			if span := t.ranges.At(block.First); span != nil && block.Last <= span.Last {
				return true
			}
		}
	}
	return false
}

// Numbers yields each published number that starts with prefix, tree by tree and in order.
// Wildcards add no numbers. The cost depends only on how many numbers the caller takes.
func (s *Snapshot) Numbers(prefix e164.Number) iter.Seq[Entry] {
	return func(yield func(Entry) bool) {
		for _, t := range s.treesAt(prefix) {
			for number := s.next(t, prefix, prefix); store.StartsWith(number, prefix); number = s.next(t, prefix, number) {
				n := encodeNumber(s.master.suffix, t, number)
				if over, ok := s.cutAbove(n.key); ok && over.key != n.key {
					number = firstPast(s.decode(over.key).Number)
					continue
				}
				if s.IsNumber(n) && !yield(n.entry()) {
					return
				}
				number = nextInDNSOrder(number)
			}
		}
	}
}

// nextInDNSOrder returns the next number in DNS order, or store.End.
func nextInDNSOrder(number e164.Number) e164.Number {
	if number.Len() < e164.MaxDigits {
		return number.Append(0)
	}
	return firstPast(number)
}

// firstPast returns the first number past all that start with prefix, or store.End.
func firstPast(prefix e164.Number) e164.Number {
	for length := prefix.Len() - 1; length >= 0; length-- {
		if digit := prefix.Digit(length); digit < 9 {
			return prefix.Prefix(length).Append(digit + 1)
		}
	}
	return store.End
}
