package export_test

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"unsafe"

	"github.com/dialtree/dialtree/internal/compare"
	"github.com/dialtree/dialtree/internal/export"
	"github.com/dialtree/dialtree/internal/zone"
)

// This file holds package compare's increments against the whole export.

func recordsOf(s *zone.Snapshot) map[zone.Record]bool {
	records := make(map[zone.Record]bool)
	for r := range export.Of(s).All {
		records[r] = true
	}
	return records
}

// checkIncrement wants a delta that turns the export of old into that of next.
func checkIncrement(t *testing.T, what string, old, next *zone.Snapshot, known compare.Changes) {
	t.Helper()
	delta, ok := compare.Increment(old, next, known, 1e6)
	if !ok {
		t.Fatalf("%s: there is no increment", what)
	}
	got, want := recordsOf(old), recordsOf(next)
	for _, r := range delta.Removed {
		if !got[r] {
			t.Fatalf("%s: %v is removed, but is not there", what, r.RR())
		}
		delete(got, r)
	}
	for _, r := range delta.Added {
		if got[r] {
			t.Fatalf("%s: %v is added, but is there", what, r.RR())
		}
		got[r] = true
	}
	for r := range want {
		if !got[r] {
			t.Fatalf("%s: the secondary lacks %v", what, r.RR())
		}
	}
	for r := range got {
		if !want[r] {
			t.Fatalf("%s: the secondary keeps %v", what, r.RR())
		}
	}
	if size := len(delta.Removed) + len(delta.Added); size > 0 {
		if _, ok := compare.Increment(old, next, known, size-1); ok {
			t.Fatalf("%s: %d records pass a limit of %d", what, size, size-1)
		}
	}
}

// A changingZone is a model with the settings that a reload or a feed may change.
type changingZone struct {
	*model
	settings []tableSettings
	soa      string
	built    map[string]*zone.Table // An unchanged table stays the same pointer, as on a server.
}

type tableSettings struct {
	override bool
	ttl      uint32 // 0 inherits the SOA's.
	limits   map[zone.RowKey]uint32
}

func newChangingZone(seed uint64) *changingZone {
	z := &changingZone{model: newModel(seed), soa: top, built: make(map[string]*zone.Table)}
	for range z.tables {
		z.settings = append(z.settings, z.someSettings())
	}
	return z
}

func (z *changingZone) someSettings() tableSettings {
	return tableSettings{z.random.IntN(3) == 0, []uint32{0, 60, 3600}[z.random.IntN(3)], make(map[zone.RowKey]uint32)}
}

// commonRow has one of few routes, so that rows often hide others with the same. Some are for one client only.
func (z *changingZone) commonRow() modelRow {
	return modelRow{z.row().key, []string{"a", "b", "partner"}[z.random.IntN(3)]}
}

func (z *changingZone) table(i int) *zone.Table {
	text := fmt.Sprint(z.tables[i], z.labels[i], z.settings[i])
	if z.built[text] != nil {
		return z.built[text]
	}
	ttl := z.settings[i].ttl
	options := zone.TableOptions{Label: z.labels[i], TTL: ttl, InheritTTL: ttl == 0, Override: z.settings[i].override}
	if slices.ContainsFunc(z.tables[i], func(row modelRow) bool { return row.host == "partner" }) {
		options.Audiences = zone.Audiences{"partner": 1}
	}
	b := zone.NewTableBuilder(options)
	for _, row := range z.tables[i] {
		data := ruleData(row.host)
		if row.host == "partner" {
			data[0] = zone.Audience(1).Mark(data[0])
		}
		b.Add(row.key, data)
	}
	z.built[text] = must(b.Build()).WithTTLLimits(maps.All(z.settings[i].limits))
	return z.built[text]
}

func (z *changingZone) snapshot(t *testing.T) *zone.Snapshot {
	var tables []*zone.Table
	for i := range z.tables {
		tables = append(tables, z.table(i))
	}
	s := zone.New(parse(t, z.origin, z.soa+zoneText(z.master)), tables, zone.Positions{{Label: "c"}: z.position})
	editor := s.Updates().Edit()
	for name, data := range z.updates {
		wantEqual(t, name, editor.Add(record(name+" 60 "+data)), nil)
	}
	return s.WithUpdates(must(editor.Commit()))
}

func (z *changingZone) dropAny(names map[string]string) {
	if sorted := slices.Sorted(maps.Keys(names)); len(sorted) > 0 {
		delete(names, sorted[z.random.IntN(len(sorted))])
	}
}

// changeNames makes one change to the master file, the updates or the branch.
func (z *changingZone) changeNames() {
	name, ok := z.name()
	// A master file may have no names below a DNAME.
	maps.DeleteFunc(z.master, func(_, data string) bool { return strings.HasPrefix(data, "DNAME") })
	switch choice := z.random.IntN(8); {
	case choice == 0 && ok:
		z.master[name] = rule(z.host())
	case choice == 1 && ok:
		z.master["*."+name] = rule(z.host())
	case choice == 2 && ok:
		maps.DeleteFunc(z.master, func(other, _ string) bool { return strings.HasSuffix(other, "."+name) })
		z.master[name] = []string{"NS ns.example.net.", "DNAME example.net."}[z.random.IntN(2)]
	case choice == 3 && ok:
		z.updates[name] = []string{rule(z.host()), "TXT note"}[z.random.IntN(2)]
	case choice == 4:
		z.dropAny(z.updates)
	case choice == 5:
		z.position = z.random.IntN(4)
	case choice == 6:
		z.soa = strings.Replace(top, "3600", []string{"60", "3600"}[z.random.IntN(2)], 1)
	default:
		z.dropAny(z.master)
	}
}

// changeTables makes one change to a table, or to the list of them.
func (z *changingZone) changeTables() {
	i := z.random.IntN(len(z.tables))
	rows := z.tables[i]
	switch choice := z.random.IntN(12); {
	case choice == 0 && len(rows) > 0:
		z.tables[i] = rows[1:]
	case choice == 1 && len(rows) > 0:
		rows[z.random.IntN(len(rows))].host = z.commonRow().host
	case choice == 2:
		slices.Reverse(rows)
	case choice == 3:
		z.settings[i] = z.someSettings()
	case choice == 4 || choice == 5:
		z.settings[i].limits[z.row().key] = []uint32{10, 100, 10_000}[z.random.IntN(3)]
	case choice == 6:
		z.labels[i] = z.label()
	case choice == 7:
		z.tables = slices.Insert(z.tables, i, []modelRow{z.commonRow(), z.commonRow()})
		z.labels, z.settings = slices.Insert(z.labels, i, z.label()), slices.Insert(z.settings, i, z.someSettings())
	case choice == 8 && len(z.tables) > 1:
		z.tables, z.labels = slices.Delete(z.tables, i, i+1), slices.Delete(z.labels, i, i+1)
		z.settings = slices.Delete(z.settings, i, i+1)
	case choice == 9:
		slices.Reverse(z.tables)
		slices.Reverse(z.labels)
		slices.Reverse(z.settings)
	default:
		z.tables[i] = append(rows, z.commonRow())
	}
}

func TestAnIncrementTurnsOneExportIntoTheNext(t *testing.T) {
	t.Parallel()
	for seed := range uint64(50) {
		z := newChangingZone(seed)
		old := z.snapshot(t)
		for step := range 8 {
			for range 1 + z.random.IntN(2) {
				[]func(){z.changeNames, z.changeTables, z.changeTables}[z.random.IntN(3)]()
			}
			next := z.snapshot(t)
			checkIncrement(t, fmt.Sprintf("seed %d, step %d, %+v %v", seed, step, z.model, z.settings), old, next,
				compare.Changes{})
			old = next
		}
	}
}

func TestAnIncrementFromKnownEdits(t *testing.T) {
	t.Parallel()
	for seed := range uint64(100) {
		m := newModel(seed)
		old := m.snapshot(t, true)
		var edits []zone.RowEdit
		if rows := m.tables[0]; len(rows) > 0 && seed%3 > 0 {
			edits = append(edits, zone.RowEdit{Key: rows[0].key, NAPTRs: ruleData(rows[0].host), Remove: true})
		}
		if row := m.row(); seed%2 > 0 {
			edits = append(edits, zone.RowEdit{Key: row.key, NAPTRs: ruleData(row.host)})
		}
		var keys []zone.RowKey
		for _, edit := range edits {
			keys = append(keys, edit.Key)
		}
		var names []string
		editor := old.Updates().Edit()
		if name, ok := m.name(); ok {
			r := record(name + " 60 " + rule("ported"))
			editor.Clear(r.Owner)
			_ = editor.Add(r)
			names = append(names, r.Owner)
		}
		table := export.Of(old).Tables()[0]
		edited := table.Edit(edits)
		next := old.WithTable(0, edited).WithUpdates(must(editor.Commit()))
		checkIncrement(t, fmt.Sprint("seed ", seed), old, next, compare.Changes{
			Updates: compare.LayerNames(old.Updates(), next.Updates(), names),
			Tables:  map[int]*compare.TableChanges{0: compare.TableKeys(table, edited, keys)},
		})
	}
}

// A row ends a wildcard's reach for updated names that are far from it, and so takes their fillers away.
func TestAnIncrementFollowsFillers(t *testing.T) {
	t.Parallel()
	for seed := range uint64(60) {
		m := newModel(seed)
		m.origin, m.tables, m.labels = "1.e164.arpa.", [][]modelRow{nil}, []string{m.label()}
		m.master, m.updates = map[string]string{"*." + m.origin: rule("wild")}, map[string]string{}
		for range 6 {
			if name, ok := m.name(); ok {
				m.updates[name] = rule(m.host())
			}
		}
		what, bare := fmt.Sprint("seed ", seed), m.snapshot(t, true)
		m.tables[0] = []modelRow{m.row()}
		withRow := m.snapshot(t, true)
		checkIncrement(t, what, bare, withRow, compare.Changes{})
		checkIncrement(t, what, withRow, bare, compare.Changes{})
		m.tables[0] = nil
		for _, name := range slices.Sorted(maps.Keys(m.updates)) {
			delete(m.updates, name)
			withdrawn := m.snapshot(t, true)
			checkIncrement(t, what, bare, withdrawn, compare.Changes{})
			bare = withdrawn
		}
	}
}

func TestAnIncrementHasNSEC3(t *testing.T) {
	const hashed = "0p9mhaveqvm6t7vbl5lop2u3t2rp3tom "
	signed := func(types string) *zone.Snapshot {
		return zone.New(build(t, "example.", hashed+"NSEC3 1 0 0 - "+hashed+types+"\n"+hashed+"TXT "+types+"\n"+hashed+
			"RRSIG NSEC3 13 2 60 20400101000000 20200101000000 1 example. AAA"+types[:1]), nil, nil)
	}
	checkIncrement(t, "another type", signed("A"), signed("MX"), compare.Changes{})
	checkIncrement(t, "unsigned", signed("A"), zone.New(build(t, "example.", ""), nil, nil), compare.Changes{})
}

// Each block has a million million numbers, so a test that looks at them one by one never ends.
func TestAnIncrementIgnoresTheWidthOfARow(t *testing.T) {
	block := zone.RowKey{First: digits("431000000000000"), Last: digits("431999999999999")}
	prefix := zone.RowKey{First: digits("43"), Last: digits("43"), Open: true}
	table := func(everybody, partner string, more ...zone.RowKey) *zone.Table {
		b := zone.NewTableBuilder(zone.TableOptions{TTL: 60, Audiences: zone.Audiences{"partner": 1}})
		for _, key := range append(more, block) {
			b.Add(key, append(ruleData(everybody), zone.Audience(1).Mark(ruleData(partner)[0])))
		}
		return must(b.Build())
	}
	limited := func(key zone.RowKey, seconds uint32) *zone.Table {
		return table("a", "p").WithTTLLimits(maps.All(map[zone.RowKey]uint32{key: seconds}))
	}
	half := zone.RowKey{First: block.First, Last: digits("431499999999999")}
	single := zone.RowKey{First: digits("4325"), Last: digits("4325")}
	const tooMany = -1
	for _, test := range []struct {
		name, master string
		old, next    *zone.Table
		records      int
	}{
		{"a row beside it", "", table("a", "p"), table("a", "p", single), 1},
		{"a route for one client", "", table("a", "p"), table("a", "q"), 0},
		{"the same under a prefix", "", table("a", "p", prefix), table("a", "q", prefix), 0},
		{"a narrower row with the same route", "", table("a", "p"), table("a", "p", half), 0},
		{"a limit above the TTL", "", table("a", "p"), limited(block, 3600), 0},
		{"the same for a prefix", "", table("a", "p"), limited(prefix, 3600), 0},
		{"the same with a name inside", "5.0.0.0.0.0.0.0.0.0.0.0.1 7200 TXT x", table("a", "p"), limited(block, 3600), 2},
		{"another route below a delegation", "1 NS a.", table("a", "p"), table("b", "p"), 0},
		{"another route", "", table("a", "p"), table("b", "p"), tooMany},
		{"a limit below the TTL", "", table("a", "p"), limited(block, 10), tooMany},
	} {
		old := zone.New(build(t, "3.4.e164.arpa.", test.master), []*zone.Table{test.old}, nil)
		delta, ok := compare.Increment(old, old.WithTable(0, test.next), compare.Changes{}, 1e9)
		records := len(delta.Removed) + len(delta.Added)
		if !ok {
			records = tooMany
		}
		wantEqual(t, test.name, records, test.records)
	}
}

func TestADeltaDoesNotHoldOnToItsZones(t *testing.T) {
	old := zone.New(build(t, "e164.arpa.", "1 TXT old"), nil, nil)
	delta, _ := compare.Increment(old, zone.New(build(t, "e164.arpa.", ""), nil, nil), compare.Changes{}, 10)
	if unsafe.StringData(delta.Removed[0].Data) == unsafe.StringData(old.WireRecords("1.e164.arpa.")[0].Data) {
		t.Error("the removed record lies in the old zone's memory")
	}
}
