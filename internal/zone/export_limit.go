package zone

import (
	"github.com/dialtree/dialtree/internal/store"
)

// ExportExceeds reports whether the written-out zone has more than limit records.
// It counts them one by one only where arithmetic cannot tell. One table with more
// numbers than that exceeds it even if delegations hide them: they take as long to pass.
func (s *Snapshot) ExportExceeds(limit uint64) bool {
	most, open := uint64(s.master.records+s.updates.records), s.mayNeedFillers()
	for _, t := range s.tables {
		var numbers uint64
		for _, r := range t.regions {
			numbers += t.countUnder(r.prefix, r.minDigits())
		}
		if numbers > limit {
			return true
		}
		most += numbers * uint64(t.mostRecords)
		open = open || t.prefixes.Len() > 0
	}
	if most <= limit && !open {
		return false
	}
	c := recordCount{Snapshot: s, limit: limit}
	s.master.hashed.Scan(func(_ key, records recordSet) bool { return c.add(1, records) })
	return !s.walkWith(func(_ Name, found node) bool { return c.add(1, found.set) }, c.addRange)
}

// A recordCount's methods report whether it is still within the limit.
type recordCount struct {
	*Snapshot
	count, limit uint64
}

func (c *recordCount) add(names uint64, records recordSet) bool {
	c.count += names * uint64(records.count())
	return c.count <= c.limit
}

// addRange is a rangeWalker. It splits a range until the parts are small, or have one record set throughout.
func (c *recordCount) addRange(l Listing, visit func(Name) bool) bool {
	tree, numbers := l.Name.Tree, l.Numbers
	if numbers.Count() <= 10 {
		return c.walkRange(tree, numbers, visit)
	}
	prefix := commonPrefix(numbers.First, numbers.Last)
	if prefix.Len() >= l.region.minDigits() && c.isUncontested(l.Source, c.NameOf(tree, prefix)) {
		return c.add(numbers.Count(), l.records)
	}
	for digit := range byte(10) {
		var ok bool
		l.Numbers, ok = numbers.Under(prefix.Append(digit))
		if ok && !c.addRange(l, visit) {
			return false
		}
	}
	return true
}

// isUncontested reports whether a table's ranges are all that is listed at or below n.
func (s *Snapshot) isUncontested(table Source, n Name) bool {
	for source := range s.sources {
		if source != table && s.listsUnder(source, n) {
			return false
		}
	}
	_, hidden := s.cutAbove(n.key)
	return !hidden && !store.StartsWith(s.tables[table].singles.Next(n.Number), n.Number)
}
