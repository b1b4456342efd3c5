package zone

import (
	"slices"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/e164"
)

// KeyError is a fault in what the rows with one key say together.
type KeyError struct {
	Key    RowKey
	Reason string // the cause, then the fix
}

func (e KeyError) Error() string { return e.Key.String() + ": " + e.Reason }

// TableBuilder collects rows into a Table.
type TableBuilder struct {
	table             *Table
	singles, prefixes pointsBuilder
	rangeSets         interner
	added             uint64

	key     RowKey // of the rows in pending
	pending setBuilder
}

// NewTableBuilder starts an empty table.
func NewTableBuilder(options TableOptions) *TableBuilder {
	return &TableBuilder{table: &Table{options: options}}
}

// Add adds a row, with the wire data of each of its NAPTRs, which must be well
// formed. It copies them. Rows with the same key add up.
func (b *TableBuilder) Add(k RowKey, naptrs [][]byte) {
	if k != b.key {
		b.flush()
		b.key = k
	}
	b.pending.packed = b.table.appendRow(b.pending.packed, k, naptrs)
}

func (k RowKey) single() bool { return !k.Open && k.First == k.Last }

func (t *Table) appendRow(items []byte, k RowKey, naptrs [][]byte) []byte {
	ttl, owner := t.options.TTL, e164.Number(0)
	if t.options.InheritTTL {
		ttl = inheritTTL
	}
	if k.single() {
		owner = k.First
	}
	for _, data := range naptrs {
		items = appendPacked(items, dns.TypeNAPTR, ttl, data, owner)
	}
	return items
}

func (t *Table) newSpan(k RowKey, s recordSet, order uint64) span {
	if t.options.Editable {
		order = uint64(k.First)
	}
	return span{k.Range(), s, k.Range().Count(), order}
}

func (b *TableBuilder) flush() {
	t, length := b.table, b.key.First.Len()
	switch s := b.pending.take(t.options.Editable); {
	case s == "":
	case b.key.single():
		b.singles.add(b.key.First, s)
	case b.key.Open:
		b.prefixes.add(b.key.First, s)
		t.prefixLengths |= 1 << length
	default:
		b.added++
		t.rows[length] = append(t.rows[length], t.newSpan(b.key, b.rangeSets.at(b.rangeSets.intern(s)), b.added))
	}
}

// Build returns the table. The TableBuilder is spent.
func (b *TableBuilder) Build() (t *Table, err error) {
	b.flush()
	t = b.table
	editable := t.options.Editable
	if b.rangeSets.err != nil {
		return nil, b.rangeSets.err
	}
	if t.singles, err = b.singles.build(editable); err != nil {
		return nil, err
	}
	if t.prefixes, err = b.prefixes.build(editable); err != nil {
		return nil, err
	}
	for length, rows := range t.rows {
		t.rows[length] = joinRows(rows, editable)
		t.spans[length] = flatten(t.rows[length])
	}
	largest := 0
	for s := range t.sets {
		largest, t.mostRecords = max(largest, len(s)), max(t.mostRecords, s.count())
	}
	if editable {
		return t, nil
	}
	if largest > maxSetOctets {
		for k, s := range t.allRows {
			if len(s) > maxSetOctets {
				return nil, KeyError{k, "its rows take more than 65,000 octets, which no answer can carry; remove some"}
			}
		}
	}
	clear(t.rows[:])
	return t, nil
}

// sets yields each set of a table that has no edits, in far fewer steps than all takes.
func (t *Table) sets(yield func(recordSet) bool) {
	for _, p := range []*points{&t.singles, &t.prefixes} {
		for s := range p.sets.all {
			if !yield(s) {
				return
			}
		}
	}
	for _, rows := range t.rows {
		for _, row := range rows {
			if !yield(row.set) {
				return
			}
		}
	}
}

func (t *Table) allRows(yield func(RowKey, recordSet) bool) {
	for number, s := range t.singles.all {
		if !yield(RowKey{First: number, Last: number}, s) {
			return
		}
	}
	for number, s := range t.prefixes.all {
		if !yield(RowKey{number, number, true}, s) {
			return
		}
	}
	for _, rows := range t.rows {
		for _, row := range rows {
			if !yield(RowKey{First: row.First, Last: row.Last}, row.set) {
				return
			}
		}
	}
}

// Rows yields what a TableBuilder needs to make an equal editable table.
// naptrs is valid until the next yield.
func (t *Table) Rows(yield func(k RowKey, naptrs [][]byte) bool) {
	var records []packedRecord
	var naptrs [][]byte
	for k, s := range t.allRows {
		records = s.split(records[:0])
		naptrs = slices.Grow(naptrs[:0], len(records))[:len(records)]
		for i, r := range records {
			naptrs[i] = r.appendData(naptrs[i][:0], k.First)
		}
		if !yield(k, naptrs) {
			return
		}
	}
}

// RowEdit adds or removes one row.
type RowEdit struct {
	Key    RowKey
	NAPTRs [][]byte
	Remove bool
}

// MergeDue reports that an Edit will soon take a pass over the whole table,
// unless the caller goes on from Merged.
func (t *Table) MergeDue() bool { return t.singles.mergeDue() || t.prefixes.mergeDue() }

// Merged returns an equal table that has its edits built in.
func (t *Table) Merged() *Table {
	next := *t
	next.singles, next.prefixes = t.singles.merged(), t.prefixes.merged()
	return &next
}

// Edit returns an editable table with the edits made in order. Removing one of
// two equal rows leaves the other.
func (t *Table) Edit(edits []RowEdit) *Table {
	edited := make(map[RowKey]map[packedRecord]int, len(edits)) // how often each key has each record
	for _, edit := range edits {
		counts := edited[edit.Key]
		if counts == nil {
			counts = map[packedRecord]int{}
			edited[edit.Key] = counts
			for _, r := range t.row(edit.Key).split(nil) {
				counts[r]++
			}
		}
		for _, r := range recordSet(t.appendRow(nil, edit.Key, edit.NAPTRs)).split(nil) {
			if !edit.Remove {
				counts[r]++
			} else if counts[r] > 0 {
				counts[r]--
			}
		}
	}

	next := *t
	singles, prefixes := make(map[e164.Number]recordSet, len(edited)), make(map[e164.Number]recordSet)
	ranges := make(map[int][]span)
	var records []packedRecord
	for k, counts := range edited {
		records = records[:0]
		for r, count := range counts {
			for range count {
				records = append(records, r)
			}
		}
		s, length := recordSet(appendSet(nil, records, true)), k.First.Len()
		next.mostRecords = max(next.mostRecords, s.count())
		switch {
		case k.single():
			singles[k.First] = s
		case k.Open:
			prefixes[k.First] = s
			next.prefixLengths |= 1 << length
		default:
			ranges[length] = append(ranges[length], t.newSpan(k, s, 0))
		}
	}
	next.singles, next.prefixes = t.singles.with(singles), t.prefixes.with(prefixes)
	for length, changed := range ranges {
		next.rows[length] = replaceRows(t.rows[length], changed)
		next.spans[length] = flatten(next.rows[length])
	}
	return &next
}

func (t *Table) row(k RowKey) recordSet {
	switch {
	case k.single():
		return t.singles.get(k.First)
	case k.Open:
		return t.prefixes.get(k.First)
	}
	rows := t.rows[k.First.Len()]
	if at, ok := slices.BinarySearchFunc(rows, span{Range: k.Range()}, compareSpans); ok {
		return rows[at].set
	}
	return ""
}

// replaceRows returns a copy of the sorted rows with changed merged in. A row with no set goes.
func replaceRows(rows, changed []span) []span {
	slices.SortFunc(changed, compareSpans)
	merged := make([]span, 0, len(rows)+len(changed))
	for _, row := range changed {
		at, found := slices.BinarySearchFunc(rows, row, compareSpans)
		merged = append(merged, rows[:at]...)
		if rows = rows[at:]; found {
			rows = rows[1:]
		}
		if row.set != "" {
			merged = append(merged, row)
		}
	}
	return append(merged, rows...)
}
