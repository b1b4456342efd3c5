package zone

import (
	"sort"
	"sync"

	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/naptr"
)

// Branch is a label within one country code, or within all if that is 0.
type Branch struct {
	Label       string
	CountryCode e164.Number
}

// Positions say after how many digits the configuration puts each label.
type Positions map[Branch]int

// A region is the numbers that start with prefix, which all have their names in one tree.
type region struct {
	prefix e164.Number
	tree   Tree
}

// minDigits returns the length of the region's shortest numbers.
func (r region) minDigits() int { return max(r.prefix.Len(), r.tree.Position, 1) }

// regions are sorted and disjoint: all that a zone can hold under one label.
type regions []region

// overlapping returns the regions that have numbers which start with prefix.
func (r regions) overlapping(prefix e164.Number) regions {
	start := sort.Search(len(r), func(i int) bool { return r[i].prefix > prefix })
	if start > 0 && prefix.HasPrefix(r[start-1].prefix) {
		return r[start-1 : start]
	}
	end := start
	for end < len(r) && r[end].prefix.HasPrefix(prefix) {
		end++
	}
	return r[start:end]
}

// hasNumberAt reports whether n is the name of a number in one of the regions.
func (r regions) hasNumberAt(n Name) bool {
	r = r.overlapping(n.Number)
	return len(r) == 1 && n.Numeric && r[0].tree == n.Tree && n.Number.Len() >= r[0].minDigits()
}

// PositionPrefix returns the shortest prefix of number whose numbers always share a position.
// That is the country code, but RFC 5527 §5 splits +883 by its next digit.
func PositionPrefix(number e164.Number) e164.Number {
	country := number.CountryCode()
	if country.Len() == 3 && country.Value() == 883 {
		return number.Prefix(4)
	}
	return country
}

// positionPrefixes are all the results of PositionPrefix, in order.
var positionPrefixes = sync.OnceValue(func() (prefixes []e164.Number) {
	for number := range e164.Block(0, 4).All {
		prefix := PositionPrefix(number)
		if len(prefixes) == 0 || prefixes[len(prefixes)-1] != prefix {
			prefixes = append(prefixes, prefix)
		}
	}
	return prefixes
})

// regionsOf returns where in the zone the numbers of a table with this label have their names.
func (s *Snapshot) regionsOf(label string) regions {
	origin := s.decode(s.master.origin)
	switch {
	case !origin.Numeric && !s.master.suffix.within(origin.key):
		return nil
	case origin.Tree.Label == label:
		return regions{{origin.Number, origin.Tree}}
	case origin.Tree.Label != "":
		return nil
	}
	var all regions
	for _, prefix := range positionPrefixes() {
		if origin.Number.HasPrefix(prefix) {
			prefix = origin.Number
		}
		// A label that goes in higher up leads out of this zone.
		if prefix.HasPrefix(origin.Number) {
			if position := s.Position(label, prefix); position >= origin.Number.Len() {
				all = append(all, region{prefix, Tree{label, position}})
			}
		}
	}
	return all
}

// Position returns after how many digits of number the label goes in: as in the
// zone's own name, else as its BLR says, else as in RFC 5527 §5.
func (s *Snapshot) Position(label string, number e164.Number) int {
	origin := s.decode(s.master.origin)
	if origin.Tree.Label == label {
		return origin.Tree.Position
	}
	country := number.CountryCode()
	if position, ok := s.positions[Branch{label, country}]; ok {
		return position
	}
	for length := country.Len(); length <= max(country.Len(), min(origin.Number.Len(), naptr.MaxBLRDigits)); length++ {
		n := encodeNumber(s.master.suffix, Tree{label, length}, number.Prefix(length))
		if blr, ok := FirstBLR(s.node(n, s.master.get(n)).appendRecords(nil, n.key)); ok {
			return blr.Position
		}
	}
	if position, ok := s.positions[Branch{Label: label}]; ok {
		return position
	}
	return number.InterimPosition()
}

// FirstBLR returns the first of records that is a usable branch location record.
func FirstBLR(records []Record) (naptr.BLR, bool) {
	for _, record := range records {
		if blr, ok := naptr.ReadBLR(record.RR()); ok && blr.Position <= e164.MaxDigits {
			return blr, true
		}
	}
	return naptr.BLR{}, false
}
