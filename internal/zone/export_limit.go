package zone

import "github.com/dialtree/dialtree/internal/e164"

// ExportExceeds reports whether the written-out zone has more than limit records.
// It counts them one by one only where arithmetic cannot tell. One table with more
// numbers than that exceeds it even if delegations hide them: they take as long to pass.
func (s *Snapshot) ExportExceeds(limit uint64) bool {
	most, open := uint64(s.master.records+s.updates.records), false
	for _, t := range s.tables {
		var numbers uint64
		for _, r := range t.regions {
			numbers += t.closedUnder(r.prefix, r.minDigits())
		}
		if numbers > limit {
			return true
		}
		most += numbers * uint64(t.mostRecords)
		open = open || t.prefixes.count > 0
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
func (c *recordCount) addRange(table int, t Tree, numbers e164.Range, visit func(Name) bool) bool {
	if numbers.Count() <= 10 {
		return c.walkRange(t, numbers, visit)
	}
	prefix := commonPrefix(numbers.First, numbers.Last)
	if prefix.Len() >= t.Position && c.onlyRangesOf(table, encodeNumber(c.master.suffix, t, prefix)) {
		records, _ := c.tables[table].match(numbers.First)
		return c.add(numbers.Count(), records)
	}
	for digit := range byte(10) {
		if part, ok := numbers.Under(prefix.Append(digit)); ok && !c.addRange(table, t, part, visit) {
			return false
		}
	}
	return true
}

// onlyRangesOf reports whether nothing at or below n can win over the table's ranges.
func (s *Snapshot) onlyRangesOf(table int, n Name) bool {
	for i, t := range s.tables {
		next := t.singles.next(n.Number)
		if i != table {
			next = t.nextListed(n.Number)
		}
		if t.options.Label == n.Tree.Label && startsWith(next, n.Number) {
			return false
		}
	}
	_, hidden := s.cutAbove(n.key)
	return !hidden && !s.master.exists(n) && !s.updates.exists(n)
}
