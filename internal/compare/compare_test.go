package compare

import (
	"encoding/json"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/naptr"
	"github.com/dialtree/dialtree/internal/zone"
)

// Increment is held against the whole export in package export's tests.

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func rule(uri string) []byte {
	r := naptr.Rule{Order: 100, Preference: 10, Flags: "u", Service: "E2U+sip", Regexp: "!^(.*)$!" + uri + "!"}
	return must(r.AppendWire(nil))
}

func number(value int) e164.Number { return e164.MustParse(fmt.Sprint(value)) }

func keyOf(first, last int) zone.RowKey { return zone.RowKey{First: number(first), Last: number(last)} }

// routes are the hosts of one row. Either may be empty.
type routes struct{ everybody, partner string }

// A model is a table in the obvious form.
type model map[zone.RowKey]routes

func (r routes) naptrs(partner zone.Audience) (naptrs [][]byte) {
	if r.everybody != "" {
		naptrs = append(naptrs, rule(`sip:\1@`+r.everybody))
	}
	if r.partner != "" {
		naptrs = append(naptrs, partner.Mark(rule(`sip:\1@`+r.partner)))
	}
	return naptrs
}

func routesOf(row Row) (r routes) {
	for _, marked := range row.NAPTRs() {
		data, audience := zone.CutAudience(marked)
		_, host, _ := strings.Cut(strings.TrimSuffix(string(data), "!\x00"), "@")
		if audience == zone.Everybody {
			r.everybody = host
		} else {
			r.partner = host
		}
	}
	return r
}

func (m model) build(ttl uint32, partner zone.Audience) *zone.Table {
	b := zone.NewTableBuilder(zone.TableOptions{TTL: ttl, Replaceable: true, Audiences: zone.Audiences{"p": partner}})
	for key, r := range m {
		b.Add(key, r.naptrs(partner))
	}
	return must(b.Build())
}

// edit changes so many random rows, among singles enough for several parts of the store.
func (m model) edit(random *rand.Rand, count int, onlySingles bool) map[zone.RowKey][][]byte {
	edits := make(map[zone.RowKey][][]byte)
	hosts := []string{"", "", "a", "b"}
	for range count {
		first := 90_000 + random.IntN(30_000) // of two lengths
		key := keyOf(first, first)
		switch kind := random.IntN(40); {
		case onlySingles:
		case kind == 0:
			key = keyOf(1000+first%40, 1040+first%7)
		case kind == 1:
			key = zone.RowKey{First: number(1 + first%30), Last: number(1 + first%30), Open: true}
		}
		m[key] = routes{hosts[random.IntN(4)], hosts[random.IntN(4)]}
		edits[key] = m[key].naptrs(1)
		if m[key] == (routes{}) {
			delete(m, key)
		}
	}
	return edits
}

func checkAgainstModel(t *testing.T, what string, c *TableChanges, old, next model) {
	t.Helper()
	want, differing := Counts{Rows: len(old)}, make(map[zone.RowKey]bool)
	for _, m := range []model{old, next} {
		for key := range m {
			if old[key] != next[key] && !differing[key] {
				differing[key] = true
				want.add(old[key] != routes{}, next[key] != routes{})
			}
		}
	}
	if c.Counts() != want {
		t.Fatalf("%s: got %+v, want %+v", what, c.Counts(), want)
	}
	for change := range c.Rows() {
		key := change.Key
		if !differing[key] || routesOf(change.Before) != old[key] || routesOf(change.After) != next[key] {
			t.Fatalf("%s: %v went from %v to %v, not from %v to %v", what, key, old[key], next[key],
				routesOf(change.Before), routesOf(change.After))
		}
		delete(differing, key)
	}
	if len(differing) > 0 {
		t.Fatalf("%s: %d rows are not listed", what, len(differing))
	}
}

func TestCountsAndRowsAgreeWithAModel(t *testing.T) {
	t.Parallel()
	for seed, size := range []int{0, 20, 300, 40_000} {
		random, rows := rand.New(rand.NewPCG(uint64(seed), 1)), model{}
		rows.edit(random, size, false)
		first, firstRows := rows.build(60, 1), maps.Clone(rows)
		old := first
		for step, count := range []int{0, 1, 30, 2000, 60, 3} {
			what, oldRows := fmt.Sprintf("size %d, step %d", size, step), maps.Clone(rows)
			packer, edits := zone.NewPacker(old.Contents().Options), make(map[zone.RowKey]zone.RecordSet)
			for key, naptrs := range rows.edit(random, count, step%2 == 0) {
				edits[key] = packer.Pack(key, naptrs)
			}
			next, keys := old.Replace(edits), slices.Collect(maps.Keys(edits))
			checkAgainstModel(t, what, Tables(old, next), oldRows, rows)
			checkAgainstModel(t, what+", by keys", TableKeys(old, next, append(keys, keys...)), oldRows, rows)
			if same := Tables(old, next).Same(); same != maps.Equal(oldRows, rows) {
				t.Errorf("%s: Same is %v", what, same)
			}
			old = next
		}
		checkAgainstModel(t, "backwards", Tables(old, first), rows, firstRows)
		checkAgainstModel(t, "with other options", Tables(first, rows.build(30, 2)), firstRows, rows)
		checkAgainstModel(t, "from nothing", Tables(nil, old), nil, rows)
	}
}

func TestManyDifferencesAreFoundAnew(t *testing.T) {
	t.Parallel()
	changes := Tables(dump(maxKept+10, 0), dump(maxKept+10, 1))
	listed := 0
	for range changes.Rows() {
		listed++
	}
	if want := (Counts{Rows: maxKept + 10, Changed: maxKept + 10}); changes.Counts() != want || listed != want.Rows {
		t.Errorf("got %+v, and %d rows", changes.Counts(), listed)
	}
}

func TestSameHeedsAllThatIsServed(t *testing.T) {
	build := func(options zone.TableOptions, keys ...zone.RowKey) *zone.Table {
		b := zone.NewTableBuilder(options)
		for _, key := range keys {
			b.Add(key, [][]byte{rule("sip:" + key.First.String())})
		}
		return must(b.Build())
	}
	low, high := keyOf(100, 109), keyOf(105, 114)
	plain := zone.TableOptions{TTL: 60}
	old := build(plain, low, high)
	for name, test := range map[string]struct {
		next *zone.Table
		same bool
	}{
		"built again":       {build(plain, low, high), true},
		"a repeated row":    {build(zone.TableOptions{TTL: 60, Editable: true}, low, low, high), true},
		"another tie":       {build(plain, high, low), false},
		"another TTL":       {build(zone.TableOptions{TTL: 30}, low, high), false},
		"another label":     {build(zone.TableOptions{TTL: 60, Label: "i"}, low, high), false},
		"a limit on a TTL":  {old.WithTTLLimits(maps.All(map[zone.RowKey]uint32{low: 10})), false},
		"that limit lifted": {old.WithTTLLimits(maps.All(map[zone.RowKey]uint32{})), true},
	} {
		if c := Tables(old, test.next); c.Same() != test.same || c.Counts() != (Counts{Rows: 2}) {
			t.Errorf("%s: Same is %v, with %+v", name, c.Same(), c.Counts())
		}
	}
}

func TestSummary(t *testing.T) {
	a, b, c := routes{everybody: "a"}, routes{everybody: "b"}, routes{everybody: "c"}
	old := model{keyOf(431, 431): a, keyOf(432, 432): a, keyOf(433, 433): b, keyOf(4400, 4499): a}
	next := model{keyOf(432, 432): c, keyOf(433, 433): a, keyOf(4400, 4499): c, keyOf(435, 435): b}
	got := string(must(json.Marshal(Tables(old.build(60, 1), next.build(60, 1)).Summary())))
	want := `{"rows":4,"added":1,"removed":1,"changed":3,"moves":[` +
		`{"from":["sip:{e164}@a"],"to":["sip:{e164}@c"],"rows":2},` +
		`{"from":["sip:{e164}@b"],"to":["sip:{e164}@a"],"rows":1}],"samples":[` +
		`{"change":"removed","key":"+431","before":["sip:+431@a"],"after":[]},` +
		`{"change":"changed","key":"+432","before":["sip:+432@a"],"after":["sip:+432@c"]},` +
		`{"change":"changed","key":"+433","before":["sip:+433@b"],"after":["sip:+433@a"]},` +
		`{"change":"changed","key":"+4400 to +4499","before":["sip:+4400@a"],"after":["sip:+4400@c"]},` +
		`{"change":"added","key":"+435","before":[],"after":["sip:+435@b"]}]}`
	if got != want {
		t.Errorf("got %s", got)
	}
}

func layer(suffix string, serial int, lines ...string) *zone.Layer {
	b := zone.NewBuilder("e164.arpa.", suffix)
	for _, line := range append(lines, fmt.Sprintf("@ SOA a. b. %d 1 1 1 1", serial), "@ NS a.") {
		if err := b.AddRR(must(dns.NewRR("$ORIGIN e164.arpa.\n" + line))); err != nil {
			panic(err)
		}
	}
	return must(b.Build())
}

func TestLayers(t *testing.T) {
	// With this many labels, a layer keeps the names of the last ones in another way.
	var branches []string
	for i := range 40 {
		branches = append(branches, fmt.Sprintf("1.b%d TXT x", i))
	}
	reversed := slices.Clone(branches)
	slices.Reverse(reversed)
	old := layer("e164.arpa.", 1, append(branches, "1.3.4 TXT a", "2.3.4 TXT a", "www.a TXT a")...)
	for name, test := range map[string]struct {
		next *zone.Layer
		want Counts
	}{
		"another order": {
			layer("e164.arpa.", 1, append(reversed, "1.3.4 TXT a", "2.3.4 TXT a", "www.a TXT a")...), Counts{},
		},
		"another suffix": {layer("4.e164.arpa.", 1, append(branches, "1.3.4 TXT a", "2.3.4 TXT a")...), Counts{Removed: 1}},
		"a serial, a TTL and names": {
			layer("e164.arpa.", 2, append(reversed, "1.3.4 60 TXT a", "3.3.4 TXT a", "www.a TXT b")...),
			Counts{Added: 1, Removed: 1, Changed: 3},
		},
	} {
		c := Layers(old, test.next)
		owners := []string{old.NameOf("\x011\x02b0\x04e164\x04arpa\x00").Wire()}
		for change := range c.Names() {
			owners = append(owners, change.Owner, change.Owner)
			if slices.Equal(change.Before, change.After) {
				t.Errorf("%s: %q is listed", name, change.Owner)
			}
		}
		isSame := test.want == Counts{}
		test.want.Rows = 44
		if byNames := LayerNames(old, test.next, owners); c.Counts() != test.want || byNames.Counts() != test.want ||
			c.Same() != isSame {
			t.Errorf("%s: got %+v, and by names %+v", name, c.Counts(), byNames.Counts())
		}
	}
}

// dump returns ported numbers of 40 carriers. In every row whose index is a multiple of every, the carrier is another.
func dump(rows, every int) *zone.Table {
	var carriers []zone.Route
	for i := range 40 {
		carriers = append(carriers, zone.NewRoute([][]byte{rule(fmt.Sprintf(`sip:\1@carrier%d.example.net`, i))}))
	}
	b := zone.NewTableBuilder(zone.TableOptions{TTL: 60, Replaceable: true})
	random := rand.New(rand.NewPCG(1, 1))
	for i := range rows {
		carrier := random.IntN(len(carriers) - 1)
		if every > 0 && i%every == 0 {
			carrier++
		}
		n := number(436_000_000_000 + 97*i)
		b.AddRoute(zone.RowKey{First: n, Last: n}, &carriers[carrier])
	}
	return must(b.Build())
}

func BenchmarkTenMillionRows(b *testing.B) {
	const rows = 10_000_000
	old := dump(rows, 0)
	key := keyOf(436_000_000_097, 436_000_000_097)
	for name, next := range map[string]*zone.Table{
		"one edit":           old.Replace(map[zone.RowKey]zone.RecordSet{key: ""}),
		"a hundredth differ": dump(rows, 100),
		"all differ":         dump(rows, 1),
	} {
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				Tables(old, next)
			}
		})
	}
}
