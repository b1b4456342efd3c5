package zone

import (
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/e164"
)

// Delta is what turns one written-out zone into the next (RFC 1995 §4).
// It shares no memory with them, so keeping it does not keep them.
type Delta struct {
	From, To       Record // These are the SOAs.
	Removed, Added []Record
}

// Touched is all that may differ between two snapshots.
type Touched struct {
	Names []string // They are in wire form.
	Table int      // This is the index of the table that has Rows.
	Rows  []RowKey
}

type differ struct {
	Delta
	old, current *Snapshot
	limit        int
	seen         map[key]bool
}

// Diff compares two versions of a zone, and gives up past limit changed records.
// With touched, it looks only there, and the cost is not the zone's.
func Diff(old, current *Snapshot, touched *Touched, limit int) (Delta, bool) {
	d := differ{
		Delta: Delta{From: detached(old.SOA()), To: detached(current.SOA())}, old: old, current: current, limit: limit,
	}
	var complete bool
	if touched == nil {
		complete = d.compareAll()
	} else {
		complete = d.compareTouched(touched)
	}
	return d.Delta, complete
}

func (d *differ) compareAll() bool {
	going := d.old.walk(func(n Name, before node) bool {
		now, _ := d.current.exported(d.current.decode(n.key))
		return d.compare(n.key, before, now)
	}) && d.current.walk(func(n Name, now node) bool {
		before, _ := d.old.exported(d.old.decode(n.key))
		return before.set != "" || d.compare(n.key, node{}, now)
	})
	d.old.master.hashed.Scan(func(k key, before recordSet) bool {
		now, _ := d.current.master.hashed.Get(k)
		going = going && d.compare(k, node{set: before}, node{set: now})
		return going
	})
	d.current.master.hashed.Scan(func(k key, now recordSet) bool {
		_, had := d.old.master.hashed.Get(k)
		going = going && (had || d.compare(k, node{}, node{set: now}))
		return going
	})
	return going
}

func (d *differ) compareTouched(touched *Touched) bool {
	d.seen = make(map[key]bool)
	// Any change takes a ZONEMD record away.
	if d.old.apex.set.has(dns.TypeZONEMD) && !d.touch(d.current.decode(d.current.master.origin)) {
		return false
	}
	for _, owner := range touched.Names {
		if !d.touch(d.current.decode(keyOfWire(owner))) {
			return false
		}
	}
	if len(touched.Rows) > 0 && d.current.mayNeedFillers() && !d.touchFillers() {
		return false
	}
	return !slices.ContainsFunc(touched.Rows, func(row RowKey) bool {
		return !d.touchRow(d.current.tables[touched.Table], row)
	})
}

func (d *differ) touchRow(t placedTable, row RowKey) bool {
	if row.Open {
		touchBelow := func(root Name) bool { return d.old.walkOpen(root, d.touch) && d.current.walkOpen(root, d.touch) }
		for _, r := range t.regions.overlapping(row.First) {
			if !d.current.walkPrefixRoots(r, row.First, touchBelow) {
				return false
			}
		}
		return true
	}
	if row.Range().Count() > uint64(d.limit) {
		return false
	}
	for _, r := range t.regions.overlapping(commonPrefix(row.First, row.Last)) {
		if part, ok := row.Range().Under(r.prefix); ok && row.First.Len() >= r.minDigits() &&
			!d.current.walkRange(r.tree, part, d.touch) {
			return false
		}
	}
	return true
}

func commonPrefix(a, b e164.Number) e164.Number {
	for !b.HasPrefix(a) {
		a = a.Prefix(a.Len() - 1)
	}
	return a
}

// touch compares n, and the fillers and wildcards that depend on it.
func (d *differ) touch(n Name) bool {
	isOpen := func(t placedTable) bool { return t.prefixes.Len() > 0 }
	hasFillers := func(s *Snapshot) bool { return s.mayNeedFillers() || slices.ContainsFunc(s.tables, isOpen) }
	if !hasFillers(d.old) && !hasFillers(d.current) {
		return d.seen[n.key] || d.compareAt(n.key)
	}
	for k := n.key; k.within(d.current.master.origin) && !d.seen[k]; k = k.parent() {
		if !d.compareAt(k) || !d.seen[k+wildcardLabel] && !d.compareAt(k+wildcardLabel) {
			return false
		}
		if k == "" {
			break
		}
	}
	return true
}

func (d *differ) compareAt(k key) bool {
	d.seen[k] = true
	before, _ := d.old.exported(d.old.decode(k))
	now, _ := d.current.exported(d.current.decode(k))
	return d.compare(k, before, now)
}

// compare notes how the records at k differ, and reports whether there is room for more.
func (d *differ) compare(k key, before, now node) bool {
	if before != now {
		had, has := before.appendRecords(nil, k), now.appendRecords(nil, k)
		d.Removed = appendMissing(d.Removed, had, has)
		d.Added = appendMissing(d.Added, has, had)
	}
	return len(d.Removed)+len(d.Added) <= d.limit
}

func detached(r Record) Record {
	r.Data = strings.Clone(r.Data)
	return r
}

func appendMissing(missing, records, from []Record) []Record {
	for _, r := range records {
		if r.Type != dns.TypeSOA && !slices.Contains(from, r) {
			missing = append(missing, detached(r))
		}
	}
	return missing
}
