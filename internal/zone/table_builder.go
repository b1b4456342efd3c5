package zone

import (
	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/store"
)

// KeyError is a fault in what the rows with one key say together.
type KeyError struct {
	Key    RowKey
	Reason string // gives the cause, then the fix
}

func (e KeyError) Error() string { return e.Key.String() + ": " + e.Reason }

const tooManyRecords = "its rows take more than 65,000 octets, which no answer can carry; remove some"

// TableBuilder collects rows into a Table.
type TableBuilder struct {
	table             *Table
	singles, prefixes store.MapBuilder[recordSet]
	ranges            store.RangesBuilder[recordSet]

	// The rows of one key are gathered first, since they mostly come together.
	key     RowKey
	pending setBuilder
	route   *Route // If it is set, it is the only row so far, and pending is empty.
	dropped int

	// The next fields are for SetTime, and unset until that is called.
	time        uint32
	timeBuilder *store.StampsBuilder
	times       store.Stamps

	// In a table that has Audiences, each of these collects the ranges of one.
	audienceRanges []*TableBuilder
}

// NewTableBuilder starts an empty table.
func NewTableBuilder(options TableOptions) *TableBuilder {
	b := &TableBuilder{table: &Table{options: options}}
	b.ranges.TieByPosition = options.Editable || options.Replaceable
	// An editable table keeps a record once for each row, so that removing one row leaves the other's.
	b.pending.keepRepeats = options.Editable
	b.ranges.EarlyJoin = b.join
	if len(options.Audiences) > 0 {
		count := options.Audiences.Count()
		options.Audiences = nil
		for range count {
			b.audienceRanges = append(b.audienceRanges, NewTableBuilder(options))
		}
	}
	return b
}

// Add adds a row, with the wire data of each of its NAPTRs, which must be well
// formed. It copies them. Rows with the same key add up, unless the table has Latest.
func (b *TableBuilder) Add(k RowKey, naptrs [][]byte) {
	// However many rows a key has, they are gathered in bounded pieces, which the store shares if they are equal.
	if k != b.key || b.table.options.Latest || len(b.pending.packed) > maxSetOctets {
		b.flush()
		b.key = k
	}
	b.packRoute()
	b.pending.packed = b.table.appendRow(b.pending.packed, k, naptrs)
}

// AddRoute is Add for a row with the records of route. For a single number it is several times quicker.
func (b *TableBuilder) AddRoute(k RowKey, route *Route) {
	if k == b.key || !k.single() || route.digits.mayHold(k.First) {
		b.Add(k, route.naptrs)
		return
	}
	b.flush()
	b.key, b.route = k, route
}

// packRoute moves the records of a waiting route to pending.
func (b *TableBuilder) packRoute() {
	if b.route != nil {
		b.pending.packed = b.table.appendRow(b.pending.packed, b.key, b.route.naptrs)
		b.route = nil
	}
}

// Remove drops the rows with this key that have been added so far.
func (b *TableBuilder) Remove(k RowKey) {
	b.flush()
	b.key = k
	b.store("")
}

// SetTime sets the time of the rows that follow. If a single number has several rows, only the
// latest count. The first call, if there is one, must come before the first row.
func (b *TableBuilder) SetTime(time uint32) {
	if b.timeBuilder == nil {
		b.timeBuilder = new(store.StampsBuilder)
	}
	if time != b.time {
		b.flush()
		b.time = time
	}
}

// Outdate adds a row without records for a single number. It drops the rows with earlier times, but no others.
func (b *TableBuilder) Outdate(number e164.Number) {
	b.flush()
	b.addSingle(number, store.Interned{})
}

// Times returns, after Build, the latest time of each single number, including removed numbers.
func (b *TableBuilder) Times() store.Stamps { return b.times }

func (b *TableBuilder) addSingle(number e164.Number, records store.Interned) {
	b.singles.AddInterned(number, records)
	if b.timeBuilder != nil {
		b.timeBuilder.Add(number, b.time)
	}
}

func (b *TableBuilder) buildSingles() (store.Map[recordSet], error) {
	if b.timeBuilder == nil {
		return b.singles.Build(b.join)
	}
	singles, times, outdated, err := b.singles.BuildLatest(b.join, b.timeBuilder)
	b.times, b.timeBuilder = times, nil
	b.dropped += outdated
	return singles, err
}

// Dropped returns, after Build, how many rows Remove, Latest and later times have dropped.
// Rows that were added right after each other, and added up, count as one.
func (b *TableBuilder) Dropped() int { return b.dropped }

// join is a store.Join for the sets of one key, among which an empty one stands for Remove.
func (b *TableBuilder) join(sets []recordSet) recordSet {
	first := len(sets) - 1
	for !b.table.options.Latest && first > 0 && sets[first] != "" {
		first--
	}
	for _, set := range sets[:first] {
		if set != "" {
			b.dropped++
		}
	}
	if len(sets[first]) > b.table.maxOctetsOfKey() {
		return sets[first] // Build refuses it, so it need not grow any further.
	}
	return b.pending.join(sets[first:])
}

// appendRow appends the packed records of one row.
func (t *Table) appendRow(packed []byte, k RowKey, naptrs [][]byte) []byte {
	ttl := t.options.TTL
	if t.options.InheritTTL {
		ttl = inheritTTL
	}
	var owner e164.Number // Only a single number has digits of its own.
	if k.single() {
		owner = k.First
	}
	for _, marked := range naptrs {
		data, audience := CutAudience(marked)
		at := len(packed)
		packed = appendPacked(packed, dns.TypeNAPTR, ttl, data, owner)
		packed[at+packedSharesAt] |= byte(audience) << 1
	}
	return packed
}

func (b *TableBuilder) flush() {
	if route := b.route; route != nil {
		if route.stored.IsZero() {
			b.packRoute()
			route.stored = b.singles.Intern(b.pending.take())
		}
		b.addSingle(b.key.First, route.stored)
		b.route = nil
		return
	}
	if records := b.pending.take(); records != "" {
		b.store(records)
	}
}

func (b *TableBuilder) store(records recordSet) {
	switch {
	case b.key.single():
		b.addSingle(b.key.First, b.singles.Intern(records))
	case b.key.Open:
		b.prefixes.Add(b.key.First, records)
		b.table.prefixLengths |= 1 << b.key.First.Len()
	default:
		b.ranges.Add(b.key.Range(), records)
		for audience, own := range b.audienceRanges {
			// An empty set removes the key, which is also what a last row without records for the audience does.
			if set := records.of(Audience(audience)); set != "" || records == "" || b.table.options.Latest {
				own.ranges.Add(b.key.Range(), set)
			}
		}
	}
}

// Build returns the table. The TableBuilder is spent.
func (b *TableBuilder) Build() (t *Table, err error) {
	b.flush()
	t = b.table
	if t.ranges, err = b.ranges.Build(b.join); err != nil {
		return nil, err
	}
	if t.singles.Map, err = b.buildSingles(); err != nil {
		return nil, err
	}
	if t.prefixes.Map, err = b.prefixes.Build(b.join); err != nil {
		return nil, err
	}
	if limit := t.maxOctetsOfKey(); t.measure() > limit {
		for k, records := range t.allRows {
			if len(records) > limit {
				return nil, KeyError{k, tooManyRecords}
			}
		}
	}
	rangeTables := make([]*Table, len(b.audienceRanges))
	for audience, own := range b.audienceRanges {
		if rangeTables[audience], err = own.Build(); err != nil {
			return nil, err
		}
	}
	return t.split(func(audience Audience) store.Ranges[recordSet] { return rangeTables[audience].ranges }), nil
}

// maxEditableSet is reached only by some 200,000 rows with one key, which is then read from the wrong column.
const maxEditableSet = 16 << 20

// maxOctetsOfKey is the most that the rows of one key may take. An editable table
// has a far higher limit, since one bad row in a database must not stop all the others.
func (t *Table) maxOctetsOfKey() int {
	if t.options.Editable {
		return maxEditableSet
	}
	return maxSetOctets
}

// measure sets mostRecords in a table that has no edits, and returns the size of its largest record set.
func (t *Table) measure() (largest int) {
	note := func(records recordSet) bool {
		largest = max(largest, len(records))
		t.mostRecords = max(t.mostRecords, records.count())
		return true
	}
	t.singles.Values(note)
	t.prefixes.Values(note)
	for _, records := range t.ranges.Rows {
		note(records)
	}
	return largest
}
