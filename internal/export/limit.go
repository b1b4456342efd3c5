package export

import (
	"github.com/dialtree/dialtree/internal/store"
	"github.com/dialtree/dialtree/internal/zone"
)

// Exceeds reports whether the written-out zone has more than limit records.
// It counts them one by one only where arithmetic cannot tell. One table with more
// numbers than that exceeds it even if delegations hide them: they take as long to pass.
func (z *Zone) Exceeds(limit uint64) bool {
	most := uint64(z.Master().Len() + z.Updates().Len())
	for i := range z.tables {
		numbers, mostRecords := z.Size(zone.Source(i))
		if numbers > limit {
			return true
		}
		most += numbers * uint64(mostRecords)
	}
	if most <= limit && !z.HasFillers() {
		return false
	}
	c := recordCount{Zone: z, limit: limit}
	for range z.Master().NSEC3 {
		c.count++
	}
	return !z.walk(func(_ zone.Name, found entry) bool { return c.add(uint64(found.count())) }, c.addRange)
}

// A recordCount's methods report whether it is still within the limit.
type recordCount struct {
	*Zone
	count, limit uint64
}

func (c *recordCount) add(records uint64) bool {
	c.count += records
	return c.count <= c.limit
}

// addRange splits a range until the parts are small, or have one record set throughout.
func (c *recordCount) addRange(l zone.Listing, visit visitor) bool {
	tree, numbers := l.Name.Tree, l.Numbers
	if numbers.Count() <= 10 {
		return c.walkRange(tree, numbers, visit)
	}
	region, _ := c.regionOf(l.Source, l.Name)
	prefix := numbers.CommonPrefix()
	if prefix.Len() >= region.MinDigits && c.isUncontested(l.Source, c.NameOf(tree, prefix)) {
		return c.add(numbers.Count() * uint64(l.Pattern().Len()))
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
func (z *Zone) isUncontested(table zone.Source, n zone.Name) bool {
	for source := range z.sources {
		if source != table && z.ListsUnder(source, n) {
			return false
		}
	}
	_, hidden := z.Hidden(n)
	return !hidden && !store.StartsWith(z.tables[table].Contents().Singles.Next(n.Number), n.Number)
}
