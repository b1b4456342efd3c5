package zone

import "slices"

// This file keeps caches from holding an answer past a change that a table has announced.

// A ttlLimit caps the TTL of some numbers, whichever source answers for them, because their rows will soon change.
type ttlLimit struct {
	seconds uint32
	keys    *Table // It serves as a set: its values are limitedKey, not records.
}

const limitedKey recordSet = "\x00"

// WithTTLLimits returns t with a highest TTL for the numbers of each of these keys. 0 lifts a limit.
// A lookup takes one search for each different limit, so there should be few.
func (t *Table) WithTTLLimits(limits map[RowKey]uint32) *Table {
	groups := slices.Clone(t.ttlLimits)
	for _, seconds := range limits {
		if seconds > 0 && !slices.ContainsFunc(groups, func(g ttlLimit) bool { return g.seconds == seconds }) {
			groups = append(groups, ttlLimit{seconds, new(Table)})
		}
	}
	next := *t
	next.ttlLimits = nil
	for _, group := range groups {
		edits := make(map[RowKey]recordSet)
		for k, seconds := range limits {
			if seconds == group.seconds {
				edits[k] = limitedKey
			} else if group.keys.HasRow(k) {
				edits[k] = ""
			}
		}
		if group.keys = group.keys.withSets(edits); !group.keys.IsEmpty() {
			next.ttlLimits = append(next.ttlLimits, group)
		}
	}
	return &next
}

// ttlLimit returns the highest TTL that n may have, or 0 if there is no limit. With below, the limits
// of the names below n count too: a resolver may take n's NXDOMAIN for theirs (RFC 8020).
func (s *Snapshot) ttlLimit(n Name, below bool) (seconds uint32) {
	for i := range s.tables {
		table := &s.tables[i]
		for _, limit := range table.ttlLimits {
			if seconds != 0 && seconds <= limit.seconds {
				continue
			}
			_, isNumber := table.regions.of(n)
			marker, _ := limit.keys.match(n.Number)
			if isNumber && marker != "" || below && (placedTable{limit.keys, table.regions}).exists(n) {
				seconds = limit.seconds
			}
		}
	}
	return seconds
}

// limitedFor returns records that are not k's own, but that answer for it, under k's limit.
func (s *Snapshot) limitedFor(k key, records node, below bool) node {
	if slices.ContainsFunc(s.tables, func(t placedTable) bool { return t.ttlLimits != nil }) {
		records.maxTTL = s.ttlLimit(s.decode(k), below)
	}
	return records
}
