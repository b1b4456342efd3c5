package zone

import (
	"iter"
	"slices"

	"github.com/tidwall/btree"

	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/store"
)

// This file shows what a Table or a Layer holds, so that two versions can be compared.

// RecordSet is the packed records of one name or row. It is empty if there are none.
type RecordSet = recordSet

// Len returns the count of distinct records.
func (s recordSet) Len() int { return s.count() }

// NAPTRs returns the records of a table's row as TableBuilder.Add takes them. first is the row's first number.
func (s recordSet) NAPTRs(first e164.Number) (naptrs [][]byte) {
	for record := range s.all {
		naptrs = append(naptrs, record.audience().Mark(record.appendData(nil, first)))
	}
	return naptrs
}

// SameRoutes reports whether one audience gets from s what another gets from other, whatever the TTLs.
func (s recordSet) SameRoutes(audience Audience, other RecordSet, othersAudience Audience) bool {
	other = other.of(othersAudience)
	for record := range s.of(audience).all {
		if other == "" {
			return false
		}
		first, _ := other.cut()
		if record.data() != first.data() || record.sharesDigits() != first.sharesDigits() {
			return false
		}
		// An editable table has a record once for each row that gives it.
		for len(other) >= len(first) && packedRecord(other[:len(first)]) == first {
			other = other[len(first):]
		}
	}
	return other == ""
}

// Contents is the rows of a Table, with the records of all audiences. It is only for reading.
type Contents struct {
	Options           TableOptions
	Singles, Prefixes *store.Map[RecordSet]
	Ranges            *store.Ranges[RecordSet]
	// TTLLimits has the keys that are under each limit, as tables whose values mean nothing.
	TTLLimits map[uint32]*Table
	Holes     *Table // such a table too, or nil; see Pieces
}

// Contents returns t's rows. Each of Views has the ranges of its own audience only.
func (t *Table) Contents() Contents {
	whole := t.unfiltered()
	c := Contents{Options: t.options, Singles: &whole.singles.Map, Prefixes: &whole.prefixes.Map, Ranges: &whole.ranges}
	c.Holes = t.holes
	if len(t.ttlLimits) > 0 {
		c.TTLLimits = make(map[uint32]*Table)
	}
	for _, limit := range t.ttlLimits {
		c.TTLLimits[limit.seconds] = limit.keys
	}
	return c
}

// NameCount returns how many names have records or masks.
func (l *Layer) NameCount() int {
	count := l.names.Len()
	for i := range l.numbers {
		count += l.numbers[i].Len()
	}
	l.hashed.Scan(func(k key, _ recordSet) bool {
		if l.get(decodeName(l.suffix, k)) == "" {
			count++
		}
		return true
	})
	return count
}

// NameOf returns a valid name that is in wire form.
func (l *Layer) NameOf(wire string) Name { return decodeName(l.suffix, keyOfWire(wire)) }

// At returns all that l has at n: records, masks and NSEC3.
func (l *Layer) At(n Name) []Record {
	n = decodeName(l.suffix, n.key) // It may stem from a layer with another suffix.
	records := node{set: l.get(n), number: n.Number}.appendRecords(nil, n.key)
	return node{set: l.masksAt(n.key)}.appendRecords(records, n.key)
}

// NameDifference is a name at which two layers differ.
type NameDifference struct {
	Name     Name
	Had, Has bool // whether the old and the next layer have anything there
}

// Diff yields each name at which next differs from l. The numbers' memory that they share is skipped.
func (l *Layer) Diff(next *Layer) iter.Seq[NameDifference] {
	next = next.WithSuffix(l.suffix.String())
	return func(yield func(NameDifference) bool) {
		// Past maxTrees, one layer may keep as a number what the other keeps as a plain name.
		mayHaveMoved := max(len(l.trees), len(next.trees)) == maxTrees
		visit := func(n Name, before, after recordSet) bool {
			if mayHaveMoved {
				if before == "" && l.get(n) != "" || before == next.get(n) {
					return true
				}
				after = next.get(n)
			}
			had, has := before != "" || l.masksAt(n.key) != "", after != "" || next.masksAt(n.key) != ""
			return yield(NameDifference{n, had, has})
		}
		visitHashed := func(n Name, before, after recordSet) bool {
			records := l.get(n)
			isVisited := records != next.get(n)
			return isVisited || yield(NameDifference{n, before != "" || records != "", after != "" || records != ""})
		}
		_ = l.diffNumbers(next, visit) &&
			l.diffNames(l.names, next.names, visit) &&
			l.diffNames(l.hashed, next.hashed, visitHashed)
	}
}

// A differenceVisitor reports whether it wants more.
type differenceVisitor func(n Name, before, after recordSet) bool

func (l *Layer) diffNumbers(next *Layer, visit differenceVisitor) bool {
	trees := slices.Clone(l.trees)
	for _, tree := range next.trees {
		if !slices.Contains(trees, tree) {
			trees = append(trees, tree)
		}
	}
	equal := func(before, after recordSet) bool { return before == after }
	for _, tree := range trees {
		for d := range l.numbersOf(tree).Diff(next.numbersOf(tree), equal) {
			if !visit(encodeNumber(l.suffix, tree, d.Number), d.Before, d.After) {
				return false
			}
		}
	}
	return true
}

func (l *Layer) numbersOf(tree Tree) *store.Map[recordSet] {
	if i := slices.Index(l.trees, tree); i >= 0 {
		return &l.numbers[i]
	}
	return new(store.Map[recordSet])
}

func (l *Layer) diffNames(old, next *btree.Map[key, recordSet], visit differenceVisitor) bool {
	oldNames, nextNames := old.Iter(), next.Iter()
	moreOld, moreNext := oldNames.First(), nextNames.First()
	for moreOld || moreNext {
		var k key
		var before, after recordSet
		inOld := !moreNext || moreOld && oldNames.Key() <= nextNames.Key()
		if inOld {
			k, before = oldNames.Key(), oldNames.Value()
			moreOld = oldNames.Next()
		}
		if !inOld || moreNext && nextNames.Key() == k {
			k, after = nextNames.Key(), nextNames.Value()
			moreNext = nextNames.Next()
		}
		if before != after && !visit(decodeName(l.suffix, k), before, after) {
			return false
		}
	}
	return true
}

// NamesUnder yields the names with records at or below top.
func (l *Layer) NamesUnder(top Name) iter.Seq[Name] {
	top = top.asAncestor(l.suffix)
	return func(yield func(Name) bool) {
		for i, tree := range l.trees {
			visit := func(number e164.Number, _ recordSet) bool { return yield(encodeNumber(l.suffix, tree, number)) }
			if top.LeadsInto(tree) && !l.numbers[i].Under(top.Number, visit) {
				return
			}
		}
		l.names.Ascend(top.key, func(k key, _ recordSet) bool {
			return k.within(top.key) && yield(decodeName(l.suffix, k))
		})
	}
}

// NSEC3 yields the NSEC3 records of a master file, and their signatures. Their owners are no names of the zone.
func (l *Layer) NSEC3(yield func(Record) bool) {
	l.hashed.Scan(func(k key, s recordSet) bool {
		return !slices.ContainsFunc(node{set: s}.appendRecords(nil, k), func(r Record) bool { return !yield(r) })
	})
}
