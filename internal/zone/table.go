package zone

import (
	"cmp"

	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/store"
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

// Range returns the numbers of a key that is not Open.
func (k RowKey) Range() e164.Range { return e164.Range{First: k.First, Last: k.Last} }

// Compare orders keys by their digits, so that those with one prefix stand together.
func (k RowKey) Compare(other RowKey) int {
	return cmp.Or(cmp.Compare(k.First, other.First), cmp.Compare(k.Last, other.Last))
}

// Covers reports whether the row has number.
func (k RowKey) Covers(number e164.Number) bool {
	if k.Open {
		return number.HasPrefix(k.First)
	}
	return k.Range().Contains(number)
}

// Beats reports whether a row with this key wins a number over an earlier row that also has it.
func (k RowKey) Beats(earlier RowKey) bool { return k != earlier && k.rank() <= earlier.rank() }

func (k RowKey) single() bool { return !k.Open && k.First == k.Last }

func (k RowKey) rank() rank {
	if k.Open {
		return rankOfPrefix(k.First.Len())
	}
	return rankOfRange(k.Range().Count())
}

// TableOptions are the properties of a whole table.
type TableOptions struct {
	Label      string // the branch's label, or "" for the user tree
	TTL        uint32
	InheritTTL bool // The TTL of the zone's SOA is taken instead.
	// Editable allows Edit and Rows. The order of the rows then has no effect: where two ranges of
	// equal width overlap, the range that starts higher wins.
	Editable bool
	// Replaceable allows Replace. Ranges of one width then rank as in an Editable table.
	Replaceable bool
	// Latest lets only the last of the rows with one key count.
	Latest bool
	// Override lets this table's rows beat the rows of all tables without Override, whatever their width.
	Override bool
	// Audiences is empty unless some clients get records of their own, which are then marked (Audience.Mark).
	Audiences Audiences
}

// Table is an immutable number table. It is keyed by whole numbers; a Snapshot
// decides what names they have.
type Table struct {
	options  TableOptions
	singles  numberMap
	ranges   store.Ranges[recordSet]
	prefixes numberMap
	// holes is the set of keys for which no shorter prefix answers (see Pieces). It is nil if there are none.
	holes *Table

	// prefixLengths has bit n set if a prefix may have n digits. It spares a lookup the other lengths.
	prefixLengths uint16
	mostRecords   int // No number has more records than this.

	ttlLimits []ttlLimit // empty in a table that is fresh from its builder

	// The next fields are set if the table has Audiences (audience.go). The fields above then show
	// what Everybody sees.
	whole *Table
	views []*Table
}

// match returns the records and the rank of the row that wins number.
func (t *Table) match(number e164.Number) (recordSet, rank) {
	if records := t.singles.Get(number); records != "" {
		return records, rankSingle
	}
	if span := t.ranges.At(number); span != nil {
		return span.Value, rankOfRange(span.Width)
	}
	if t.holes != nil && (t.holes.singles.Get(number) != "" || t.holes.ranges.At(number) != nil) {
		return "", rankNone
	}
	return t.matchPrefix(number)
}

// matchPrefix returns the records and the rank of the longest prefix that covers number.
func (t *Table) matchPrefix(number e164.Number) (recordSet, rank) {
	for length := number.Len(); length > 0 && t.prefixLengths != 0; length-- {
		if t.prefixLengths&(1<<length) != 0 {
			if records := t.prefixes.Get(number.Prefix(length)); records != "" {
				return records, rankOfPrefix(length)
			}
		}
		if t.holes != nil && t.holes.prefixes.Get(number.Prefix(length)) != "" {
			break
		}
	}
	return "", rankNone
}

// next returns the first number from start on, in DNS order, that the table covers; or store.End.
func (t *Table) next(start e164.Number) e164.Number {
	if records, _ := t.matchPrefix(start); records != "" {
		return start
	}
	listed := t.nextListed(start)
	// Past a hole, the prefix that it was cut from goes on.
	for at := t.pastHole(start); at < listed; at = t.pastHole(at) {
		if records, _ := t.matchPrefix(at); records != "" {
			return at
		}
	}
	return listed
}

// nextListed is like next, but leaves out the longer numbers that an open prefix stands for.
func (t *Table) nextListed(start e164.Number) e164.Number {
	return min(t.singles.Next(start), t.ranges.Next(start), t.prefixes.Next(start))
}

// hasUnder reports whether the table covers a number of at least minLength digits that starts with prefix.
func (t *Table) hasUnder(prefix e164.Number, minLength int) bool {
	for at := t.next(prefix); store.StartsWith(at, prefix); at = t.next(at.Append(0)) {
		if at.Len() >= minLength {
			return true
		}
	}
	return false
}

// countUnder counts the single numbers and the numbers of ranges that start with prefix
// and have at least minLength digits. A number that is both counts once.
func (t *Table) countUnder(prefix e164.Number, minLength int) (count uint64) {
	t.singles.Under(prefix, func(number e164.Number, _ recordSet) bool {
		if number.Len() >= minLength && t.ranges.At(number) == nil {
			count++
		}
		return true
	})
	t.ranges.Under(prefix, minLength, func(span store.Span[recordSet]) bool {
		count += span.Count()
		return true
	})
	return count
}

// Scope is the digits that all numbers of a zone start with.
type Scope struct {
	Prefix e164.Number
	// RealNumbers says that the numbers should be ones that can be dialled. A private tree may hold others.
	RealNumbers bool `json:"-"`
}

// ScopeOf returns the scope of the zone origin, whose numbers are encoded under suffix.
func ScopeOf(origin, suffix string) Scope {
	originKey, _ := keyOf(origin)
	suffixKey, _ := keyOf(suffix)
	name := suffixKey.String()
	return Scope{
		Prefix: decodeName(suffixKey, originKey).Number, RealNumbers: name == "e164.arpa." || name == "e164enum.net.",
	}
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
