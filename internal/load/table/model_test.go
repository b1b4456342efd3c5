package table

import (
	"bytes"
	"cmp"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/compare"
	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/export"
	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/store"
	"github.com/dialtree/dialtree/internal/testenv"
	"github.com/dialtree/dialtree/internal/zone"
)

// This file holds feeds against a model that goes through all rows for each number.

// A modelRow is a line of a file.
type modelRow struct {
	file    int // 0 for the dump
	key     zone.RowKey
	removes bool
	time    time.Time // may be zero
	hosts   [2]string // for everybody, and for the client partner; each may be ""
}

const modelHeader = "first,last,prefix,action,time,host,own\n"

func (r modelRow) String() string {
	cells := []string{r.key.First.String(), r.key.Last.String(), "", "A", "", r.hosts[0], r.hosts[1]}
	if r.key.Open {
		cells[0], cells[1], cells[2] = "", "", r.key.First.String()
	}
	if r.removes {
		cells[3] = "D"
	}
	if !r.time.IsZero() {
		cells[4] = r.time.Format(time.RFC3339)
	}
	return strings.Join(cells, ",") + "\n"
}

// A model is a feed's files and settings.
type model struct {
	random *rand.Rand
	files  map[int][]modelRow

	newest, latest                  bool
	timed, hasPrefixes, hasPartners bool
}

func newModel(seed uint64) *model {
	random := rand.New(rand.NewPCG(seed, 1))
	return &model{
		random: random, files: make(map[int][]modelRow), newest: seed%3 > 0, latest: seed%2 == 0,
		timed: random.IntN(5) > 0, hasPrefixes: random.IntN(2) == 0, hasPartners: random.IntN(3) == 0,
	}
}

func (m *model) settings() string {
	lines := "delimiter ,\nchanges day-*.csv\nremove {action} is D" + toHost
	for _, line := range []struct {
		text string
		used bool
	}{
		{"precedence newest", m.newest}, {"latest", m.latest}, {"effective {time}", m.timed},
		{"naptr 100 10 E2U+sip sip:{own} for partner", m.hasPartners},
	} {
		if line.used {
			lines += "\n" + line.text
		}
	}
	return lines
}

func numberAt(value int) e164.Number { return e164.MustParse(fmt.Sprint(value)) }

// modelNumbers are those that rows can have, and some longer ones for the prefixes.
var modelNumbers = func() (numbers []e164.Number) {
	for value := 4300; value < 4331; value++ {
		numbers = append(numbers, numberAt(value), numberAt(10*value+5))
	}
	return append(numbers, numberAt(43), numberAt(430), numberAt(431), numberAt(432), numberAt(433))
}()

func (m *model) someKey() zone.RowKey {
	// Keys are few, so that they come again.
	first := 4300 + 3*m.random.IntN(8)
	switch kind := m.random.IntN(8); {
	case kind < 2 && m.hasPrefixes:
		prefix := numberAt(first).Prefix(2 + m.random.IntN(3))
		return zone.RowKey{First: prefix, Last: prefix, Open: true}
	case kind < 5:
		return zone.RowKey{First: numberAt(first), Last: numberAt(first + []int{2, 4, 9}[m.random.IntN(3)])}
	}
	return singleKey(numberAt(first + m.random.IntN(2)))
}

// write makes up a file, and returns its name and its text.
func (m *model) write(file, count int) (name, text string) {
	var rows []modelRow
	if file == 0 {
		rows = append(rows, modelRow{key: singleKey(numberAt(44)), hosts: [2]string{"always"}})
	}
	for range count {
		row := modelRow{file: file, key: m.someKey(), removes: m.random.IntN(5) == 0}
		if m.random.IntN(8) > 0 {
			row.hosts[0] = fmt.Sprint("h", m.random.IntN(20))
		}
		if m.hasPartners && m.random.IntN(3) > 0 {
			row.hosts[1] = fmt.Sprint("p", m.random.IntN(20))
		}
		if m.timed && m.random.IntN(4) > 0 {
			row.time = feedStart.Add(time.Duration(m.random.IntN(10)-3) * 10 * time.Hour)
		}
		rows = append(rows, row)
	}
	m.files[file] = rows
	text = modelHeader
	for _, row := range rows {
		text += row.String()
	}
	return fmt.Sprintf("day-%d.csv", file), text
}

// due returns the rows whose time has come, in the order of files and lines.
func (m *model) due(now time.Time) (rows []modelRow) {
	for _, file := range slices.Sorted(maps.Keys(m.files)) {
		rows = append(rows, m.files[file]...)
	}
	return slices.DeleteFunc(rows, func(row modelRow) bool { return row.time.After(now) })
}

// newestFor returns the row that decides for number under `precedence newest`, if it has a route for the client.
func newestFor(rows []modelRow, number e164.Number, client int) []modelRow {
	var inForce modelRow
	for _, row := range rows {
		alwaysApplies := row.file > 0 && row.time.IsZero()
		if row.key.Covers(number) && (alwaysApplies || !row.time.Before(inForce.time)) {
			inForce = row
		}
	}
	if inForce.removes || inForce.hosts[client] == "" {
		return nil
	}
	return []modelRow{inForce}
}

// narrowestFor returns the rows that answer the client for number under `precedence narrowest`.
func narrowestFor(rows []modelRow, number e164.Number, client int, latest bool) (kept []modelRow) {
	rows = slices.DeleteFunc(slices.Clone(rows), func(row modelRow) bool { return !row.key.Covers(number) })
	slices.SortStableFunc(rows, func(a, b modelRow) int { return cmp.Or(a.file-b.file, a.time.Compare(b.time)) })
	for _, row := range rows {
		kept = slices.DeleteFunc(kept, func(old modelRow) bool {
			return old.key == row.key && (latest || row.removes || row.file > 0 || old.time.Before(row.time))
		})
		if !row.removes && row.hosts[client] != "" {
			kept = append(kept, row)
		}
	}
	if len(kept) == 0 {
		return nil
	}
	best := slices.MinFunc(kept, func(a, b modelRow) int {
		return cmp.Or(cmp.Compare(widthOf(a.key), widthOf(b.key)), cmp.Compare(b.key.First, a.key.First))
	})
	return slices.DeleteFunc(kept, func(row modelRow) bool { return row.key != best.key })
}

func widthOf(key zone.RowKey) uint64 {
	if key.Open {
		return math.MaxUint64 - uint64(key.First.Len())
	}
	return key.Range().Count()
}

// rivalKeys are the rows of another table, which shows whether a row keeps its width and whether a removal is one.
var rivalKeys = []zone.RowKey{
	{First: numberAt(4304), Last: numberAt(4310)}, {First: numberAt(432), Last: numberAt(432), Open: true},
}

// want returns the hosts that answer the client for number. The rival table comes first, and so loses ties.
// certain is false where the width of an open prefix would decide, which a late one does not always keep.
func (m *model) want(rows []modelRow, number e164.Number, client int) (hosts string, certain bool) {
	winners := narrowestFor(rows, number, client, m.latest)
	if m.newest {
		winners = newestFor(rows, number, client)
	}
	certain = true
	for _, key := range rivalKeys {
		if !key.Covers(number) {
			continue
		}
		certain = len(winners) == 0 || !m.newest || !m.timed || !winners[0].key.Open
		if len(winners) == 0 || widthOf(key) < widthOf(winners[0].key) {
			return "rival", certain
		}
	}
	var all []string
	for _, row := range winners {
		all = append(all, row.hosts[client])
	}
	slices.Sort(all)
	return strings.Join(slices.Compact(all), " "), certain
}

// A modelRun is a feed beside its model.
type modelRun struct {
	*model
	t     *testing.T
	feed  *testFeed
	layer *zone.Layer
	rival *zone.Table

	secondary map[zone.Record]bool // It has only ever had increments.
	served    *zone.Snapshot
}

func (r *modelRun) snapshotOf(v *Version) *zone.Snapshot {
	return zone.New(r.layer, []*zone.Table{r.rival, v.Table()}, nil)
}

// answer returns the sorted hosts of number, and the TTL of its records.
func answer(s *zone.Snapshot, number e164.Number) (hosts string, ttl uint32) {
	var all []string
	catalog := zone.NewCatalog(map[string]zone.Provider{testOrigin: s})
	for _, rr := range catalog.Query(number.Domain(testOrigin), dns.TypeNAPTR).Answer {
		all = append(all, strings.TrimPrefix(strings.Split(rr.(*dns.NAPTR).Regexp, "!")[2], "sip:"))
		ttl = rr.Header().Ttl
	}
	slices.Sort(all)
	return strings.Join(all, " "), ttl
}

func (r *modelRun) check(step string) {
	r.t.Helper()
	afresh := r.feed.request
	afresh.before, afresh.flushAt = nil, 0
	fresh, _ := read(new(load.Job), afresh)
	current, restarted, rows := r.snapshotOf(r.feed.Version), r.snapshotOf(fresh), r.due(afresh.now)
	atSecondary := r.transfer(step, current)
	for client, name := range []string{"", "partner"}[:1+btoi(r.hasPartners)] {
		for _, number := range modelNumbers {
			want, certain := r.want(rows, number, client)
			got, ttl := answer(current.For(name), number)
			gotAfresh, ttlAfresh := answer(restarted.For(name), number)
			if certain && (got != want || gotAfresh != want || ttl != ttlAfresh) {
				r.t.Fatalf("%s: %s has %q with the TTL %d for the client %q, and read afresh %q with %d; want %q\n%s\n%v",
					step, number, got, ttl, name, gotAfresh, ttlAfresh, want, r.settings(), r.files)
			}
			if theirs, _ := answer(atSecondary, number); client == 0 && theirs != got {
				r.t.Fatalf("%s: %s has %q, but %q at a secondary\n%v", step, number, got, theirs, r.files)
			}
		}
	}
	waiting, next := r.feed.Pending()
	if waitingAfresh, nextAfresh := fresh.Pending(); waiting != waitingAfresh || !next.Equal(nextAfresh) {
		r.t.Fatalf("%s: %d rows wait until %v, but read afresh %d until %v", step, waiting, next, waitingAfresh, nextAfresh)
	}
}

func btoi(b bool) int {
	if b {
		return 1
	}
	return 0
}

// transfer brings the secondary to next, checks it against a whole transfer, and returns its zone.
func (r *modelRun) transfer(step string, next *zone.Snapshot) *zone.Snapshot {
	r.t.Helper()
	delta, ok := compare.Increment(r.served, next, compare.Changes{}, math.MaxInt32)
	if !ok {
		r.t.Fatalf("%s: there is no increment", step)
	}
	r.served = next
	for _, record := range delta.Removed {
		delete(r.secondary, record)
	}
	for _, record := range delta.Added {
		r.secondary[record] = true
	}
	builder := zone.NewBuilder(testOrigin, testOrigin)
	testenv.Must(r.t, builder.AddRecord(next.SOA()))
	whole := slices.Collect(export.Of(next).All)
	for _, record := range whole {
		if !r.secondary[record] {
			r.t.Fatalf("%s: the increments leave out %v\n%v", step, record.RR(), r.files)
		}
		testenv.Must(r.t, builder.AddRecord(record))
	}
	for record := range r.secondary {
		if len(whole) != len(r.secondary) && !slices.Contains(whole, record) {
			r.t.Fatalf("%s: the increments leave %v standing\n%v", step, record.RR(), r.files)
		}
	}
	if len(whole) != len(r.secondary) {
		r.t.Fatalf("%s: a whole transfer has some records twice\n%v", step, r.files)
	}
	layer, err := builder.Build()
	testenv.Must(r.t, err)
	return zone.New(layer, nil, nil)
}

// step lets time pass, and then something happen.
func (r *modelRun) step(day int) string {
	now := r.feed.request.now.Add(time.Duration(r.random.IntN(30)) * 30 * time.Minute)
	r.feed.request.now = now
	file := 10 * day
	switch r.random.IntN(8) {
	case 0:
		r.feed.restart()
	case 1, 2:
		r.feed.setClock(now)
		return "time passes"
	case 3:
		file = 1 + r.random.IntN(file) // It comes late.
	case 4:
		sent := slices.Sorted(maps.Keys(r.files))
		file = sent[r.random.IntN(len(sent))] // It is sent again, with other rows.
	}
	name, text := r.write(file, r.random.IntN(8))
	r.feed.deliver(name, text)
	return name + " comes"
}

func TestFeedsAgreeWithANaiveModel(t *testing.T) {
	t.Parallel()
	layer := emptyZone(t)
	text := modelHeader
	for _, key := range rivalKeys {
		text += modelRow{key: key, hosts: [2]string{"rival"}}.String()
	}
	dir := testenv.Dir(t, testenv.Files{"day-0.csv": text})
	rival := startFeed(t, dir, toHost, feedStart).Table()
	for seed := range uint64(modelSeeds) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			run := &modelRun{model: newModel(seed), t: t, layer: layer, rival: rival}
			run.run()
		})
	}
}

const modelSeeds = 36

func (r *modelRun) run() {
	name, text := r.write(0, r.random.IntN(25))
	r.feed = startFeed(r.t, testenv.Dir(r.t, testenv.Files{name: text}), r.settings(), feedStart)
	r.feed.request.flushAt = []int{0, 1, 3}[r.random.IntN(3)]
	r.served, r.secondary = zone.New(r.layer, nil, nil), make(map[zone.Record]bool)
	for record := range export.Of(r.served).All {
		r.secondary[record] = true
	}
	r.check("the dump")
	for day := 1; day <= 10; day++ {
		before := r.feed.Version
		image := imageOf(r.t, before)
		event := r.step(day)
		step := fmt.Sprintf("day %d at %v, %s", day, r.feed.request.now, event)
		r.check(step)
		if !bytes.Equal(image, imageOf(r.t, before)) {
			r.t.Fatalf("%s: the version before has changed", step)
		}
	}
}

// Whatever is wrong with an image, it is refused or gives a Version whose time can be advanced.
func FuzzReadVersion(f *testing.F) {
	for seed := range uint64(4) {
		m := newModel(seed)
		m.timed, m.hasPrefixes = true, true
		files := make(testenv.Files)
		for file := range 3 {
			name, text := m.write(file, 12)
			files[name] = text
		}
		dir := testenv.Dir(f, files)
		spec, err := parseSpec(dir, m.settings())
		testenv.Must(f, err)
		image := imageOf(f, Read(new(load.Job), dir+"/day-0.csv", spec, zone.Scope{}, nil, feedStart))
		f.Add(image)
		for range 100 {
			damaged := bytes.Clone(image)
			damaged[m.random.IntN(len(image))] ^= 1 << m.random.IntN(8)
			f.Add(damaged)
		}
	}
	f.Fuzz(func(t *testing.T, image []byte) {
		r := store.NewImageReader(bytes.NewReader(image), int64(len(image)))
		v := ReadVersion(r)
		if r.Finish() != nil {
			return
		}
		if rows, _ := v.At(time.Unix(math.MaxInt64/2, 0)).Pending(); rows > 0 && v.schedule.next < math.MaxInt32 {
			t.Errorf("%d rows wait for ever", rows)
		}
	})
}
