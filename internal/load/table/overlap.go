package table

import (
	"cmp"
	"slices"

	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/zone"
)

// This file tells how the keys of two rows lie to each other.

func isSingle(key zone.RowKey) bool { return !key.Open && key.First == key.Last }

func singleKey(number e164.Number) zone.RowKey { return zone.RowKey{First: number, Last: number} }

// contains reports whether outer covers all numbers of inner.
func contains(outer, inner zone.RowKey) bool {
	return (outer.Open || !inner.Open) && outer.Covers(inner.First) && outer.Covers(inner.Last)
}

// overlap reports whether two keys cover a number in common.
func overlap(a, b zone.RowKey) bool {
	switch {
	case a.Open && b.Open:
		return a.Covers(b.First) || b.Covers(a.First)
	case a.Open:
		return overlap(b, a)
	case b.Open:
		_, some := a.Range().Under(b.First)
		return some
	}
	return a.Covers(b.First) || b.Covers(a.First)
}

// endOf returns the highest number that key covers, in DNS order.
func endOf(key zone.RowKey) e164.Number {
	if key.Open {
		return key.First.Pad(e164.MaxDigits, 9)
	}
	return key.Last
}

// An orderedKey is the key of a row, with the row's place among those of its file.
type orderedKey struct {
	zone.RowKey
	order uint32

	highestEnd e164.Number // in this key's part of a keyTree
}

// A keyTree finds the keys that overlap another. It is a slice, sorted by the first numbers, whose middle is the root.
type keyTree []orderedKey

// newKeyTree sorts keys in place.
func newKeyTree(keys []orderedKey) keyTree {
	slices.SortFunc(keys, func(a, b orderedKey) int {
		return cmp.Or(cmp.Compare(a.First, b.First), cmp.Compare(a.order, b.order))
	})
	keyTree(keys).fillEnds()
	return keys
}

func (t keyTree) fillEnds() e164.Number {
	if len(t) == 0 {
		return 0
	}
	middle := len(t) / 2
	t[middle].highestEnd = max(endOf(t[middle].RowKey), t[:middle].fillEnds(), t[middle+1:].fillEnds())
	return t[middle].highestEnd
}

func (t keyTree) appendOverlapping(found []orderedKey, key zone.RowKey) []orderedKey {
	middle := len(t) / 2
	if len(t) == 0 || t[middle].highestEnd < key.First {
		return found
	}
	found = t[:middle].appendOverlapping(found, key)
	if endOf(key) < t[middle].First {
		return found
	}
	if overlap(t[middle].RowKey, key) {
		found = append(found, t[middle])
	}
	return t[middle+1:].appendOverlapping(found, key)
}
