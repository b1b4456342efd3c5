package zone

import (
	"math"

	"github.com/dialtree/dialtree/internal/e164"
)

// RowKey is what a table row covers: one number (First equals Last), a range,
// or, if Open, the number First and every longer one that starts with it.
type RowKey struct {
	First, Last e164.Number
	Open        bool
}

func (k RowKey) String() string {
	switch {
	case k.Open:
		return "prefix " + k.First.String()
	case k.First == k.Last:
		return k.First.String()
	}
	return k.First.String() + " to " + k.Last.String()
}

func (k RowKey) Range() e164.Range { return e164.Range{First: k.First, Last: k.Last} }

// TableOptions are the properties of a whole table.
type TableOptions struct {
	Label      string // of the branch; "" for the user tree
	TTL        uint32
	InheritTTL bool // take the TTL of the zone's SOA instead
	// Editable allows Edit and Rows. The order of the rows then has no effect: of
	// two ranges of one width, the one that starts higher wins.
	Editable bool
}

// Table is an immutable number table. It is keyed by whole numbers; a Snapshot
// decides what names they have.
type Table struct {
	options       TableOptions
	singles       points
	spans         [e164.MaxDigits + 1]spans  // by length
	rows          [e164.MaxDigits + 1][]span // what spans was made of, if editable
	prefixes      points
	prefixLengths uint16 // a bit for each length that prefixes may have
	mostRecords   int    // no number has more
}

// A rank says how well a row fits a number. The lowest wins.
type rank uint64

const (
	rankSingle rank = 1
	rankOpen   rank = 1 << 62 // plus the digits that a prefix leaves open
	rankNone   rank = math.MaxUint64
)

// match returns the row that wins number.
func (t *Table) match(number e164.Number) (recordSet, rank) {
	if s := t.singles.get(number); s != "" {
		return s, rankSingle
	}
	if s := t.spans[number.Len()].from(number); s != nil && s.First <= number {
		return s.set, rank(s.width)
	}
	return t.matchOpen(number)
}

// matchOpen returns the longest prefix that covers number.
func (t *Table) matchOpen(number e164.Number) (recordSet, rank) {
	for length := number.Len(); length > 0 && t.prefixLengths != 0; length-- {
		if t.prefixLengths&(1<<length) == 0 {
			continue
		}
		if s := t.prefixes.get(number.Prefix(length)); s != "" {
			return s, rankOpen + rank(e164.MaxDigits-length)
		}
	}
	return "", rankNone
}

// next returns the first number from start on, in DNS order, that the table covers; or noNumber.
func (t *Table) next(start e164.Number) e164.Number {
	if s, _ := t.matchOpen(start); s != "" {
		return start
	}
	return t.nextListed(start)
}

// nextListed is next without the longer numbers that an open prefix stands for.
func (t *Table) nextListed(start e164.Number) e164.Number {
	found := min(t.singles.next(start), t.prefixes.next(start))
	for length := range t.spans {
		if len(t.spans[length]) == 0 {
			continue
		}
		first, ok := start.Pad(length, 0), true
		if start.Len() > length {
			first, ok = start.Prefix(length).Next()
		}
		if s := t.spans[length].from(first); ok && s != nil {
			found = min(found, max(first, s.First))
		}
	}
	return found
}

// hasUnder reports whether the table covers a number of at least minLength digits that starts with prefix.
func (t *Table) hasUnder(prefix e164.Number, minLength int) bool {
	for at := t.next(prefix); startsWith(at, prefix); at = t.next(at.Append(0)) {
		if at.Len() >= minLength {
			return true
		}
	}
	return false
}

// closedUnder counts the numbers in closed rows that start with prefix, singles
// within a range once.
func (t *Table) closedUnder(prefix e164.Number, minLength int) (count uint64) {
	t.singles.ascend(prefix, func(number e164.Number, _ recordSet) bool {
		if !number.HasPrefix(prefix) {
			return false
		}
		if s := t.spans[number.Len()].from(number); number.Len() >= minLength && (s == nil || s.First > number) {
			count++
		}
		return true
	})
	t.rangesUnder(prefix, minLength, func(r e164.Range) bool {
		count += r.Count()
		return true
	})
	return count
}

// rangesUnder yields the disjoint ranges that start with prefix, and reports whether it got through.
func (t *Table) rangesUnder(prefix e164.Number, minLength int, yield func(e164.Range) bool) bool {
	for length := max(prefix.Len(), minLength); length <= e164.MaxDigits; length++ {
		all := t.spans[length]
		for s := all.from(prefix.Pad(length, 0)); s != nil; s = all.from(s.Last + 1) {
			part, ok := s.Under(prefix)
			if !ok {
				break
			}
			if !yield(part) {
				return false
			}
		}
	}
	return true
}

// Scope is the digits that all numbers of a zone start with.
type Scope struct{ Prefix e164.Number }

// ScopeOf returns the scope of the zone origin, whose numbers are encoded under suffix.
func ScopeOf(origin, suffix string) Scope {
	originKey, _ := keyOf(origin)
	apexKey, _ := keyOf(suffix)
	return Scope{decodeName(apexKey, originKey).Number}
}

// Holds reports whether any number of the row lies in the scope.
func (s Scope) Holds(k RowKey) bool {
	if k.First.HasPrefix(s.Prefix) {
		return true
	}
	if k.Open {
		return s.Prefix.HasPrefix(k.First)
	}
	_, ok := k.Range().Under(s.Prefix)
	return ok
}
