package postgres

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/load/table"
	"github.com/dialtree/dialtree/internal/naptr"
	"github.com/dialtree/dialtree/internal/zone"
)

func TestRedact(t *testing.T) {
	for url, want := range map[string]string{
		"postgres://db.example:5432/n?sslmode=require": "postgres://db.example:5432/n?sslmode=require",
		"postgres://u@a:1,b:2/n":                       "postgres://u@a:1,b:2/n",
		"postgres://u:p@h/n":                           "postgres://u:xxxxx@h/n",
		"postgres://u:p@ss/word@h/n":                   "postgres://u:xxxxx@h/n",
		"postgres://h/n?user=u&password=p&q":           "postgres://h/n?user=u&password=xxxxx",
		"postgres://u:12p/w":                           "postgres://u:xxxxx",
		"postgres://[::1]:5,b:6/n":                     "postgres://[::1]:5,b:6/n",
		"postgres://a:5,b/n":                           "postgres://a:5,b/n",
		"host=h password=p":                            "xxxxx",
	} {
		if got := redact(url); got != want {
			t.Errorf("redact(%q) = %q; want %q", url, got, want)
		}
	}
}

// However a password is written, neither redact nor an error shows it, and it
// cannot end up in a field that a failed connection names.
func FuzzPasswordStaysHidden(f *testing.F) {
	for _, odd := range []string{"", "@", "/", "?", "#", "%", "%zz", ":", "&", " ", "?host=", "@h/", "&x="} {
		f.Add(odd)
	}
	f.Fuzz(func(t *testing.T, odd string) {
		password := "SECRET" + odd + "SECRET"
		urls := []string{"postgres://u:" + password + "@h/n", "postgres://u:" + password + "@h:port/n?sslmode=x"}
		if !strings.Contains(odd, "@") { // cut short by a comment
			urls = append(urls, "postgres://u:"+password)
		}
		if !strings.Contains(odd, "&") { // which ends a parameter
			urls = append(urls, "postgres://h:1/n?password="+password, "postgres://u@h/n?sslpassword="+password+"&port=x")
		}
		for _, url := range urls {
			shown := redact(url)
			if config, err := parseURL(url); err != nil {
				shown += err.Error()
			} else {
				shown += config.Host + config.User + config.Database
			}
			if strings.Contains(shown, "SECRET") {
				t.Errorf("%s shows as %s", url, shown)
			}
		}
	})
}

func TestSetupLimits(t *testing.T) {
	longest := strings.Repeat("t", maxIdentifier)
	for _, c := range []struct {
		table   string
		history int
		ok      bool
	}{
		{"t", minHistory, true}, {"t", minHistory - 1, false}, {"t", maxHistory, true}, {"t", maxHistory + 1, false},
		{longest, 100, true}, {longest + "t", 100, false}, {`"a.b".c`, 100, true},
		{"", 100, false}, {"a.b.c", 100, false}, {`a"b`, 100, false}, {"a\nb", 100, false},
	} {
		if _, err := SetupSQL(c.table, c.history); (err == nil) != c.ok {
			t.Errorf("%q, %d: %v", c.table, c.history, err)
		}
	}
	a, _ := parseNames(longest)
	b, _ := parseNames(longest[1:] + "u")
	if a.Log == b.Log || len(a.State) > len(`"public".""`)+maxIdentifier {
		t.Errorf("long names give %v and %v", a, b)
	}
}

func TestCursorAsksForExactlyTheUnseen(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		c, seen := cursor{Next: 1}, map[int64]bool{}
		for left := rapid.SliceOfDistinct(rapid.Int64Range(1, 30), rapid.ID).Draw(t, "ids"); len(left) > 0; {
			batch := left[:rapid.IntRange(1, len(left)).Draw(t, "batch")]
			for _, id := range batch {
				seen[id] = true
			}
			c, left = c.after(batch), left[len(batch):]
			firsts, lasts := c.unseen()
			for id := int64(1); id <= 32; id++ {
				i := slices.IndexFunc(lasts, func(last int64) bool { return id <= last })
				if asked := firsts[i] <= id; asked == seen[id] {
					t.Fatalf("%+v is wrong about %d", c, id)
				}
			}
		}
	})
}

func TestCacheOfManyChunks(t *testing.T) {
	c := Config{Table: "t", Spec: table.Spec{Label: "i"}}
	builder := c.newBuilder()
	for i := range 40000 {
		rdata, _ := naptr.Rule{
			Flags: "u", Service: "E2U+sip", Regexp: fmt.Sprintf("!^.*$!sip:%040d!", i/2), Replacement: ".",
		}.AppendWire(nil)
		n := e164.MustParse(fmt.Sprint(43000000 + i))
		builder.Add(zone.RowKey{First: n, Last: n, Open: i%3 == 0}, [][]byte{rdata})
	}
	saved, err := builder.Build()
	must(t, err)
	cache := &memoryCache{}
	r := recorder{cache: cache, identity: c.identity(), stale: true}
	must(t, r.record(tableMoment{table: saved, position: position{Served: 7}}, tally{}))
	must(t, r.finish(nil))
	got, at, err := replay(cache, c)
	if err != nil || len(cache.chunks) < 4 || at.Served != 7 || listRows(got) != listRows(saved) {
		t.Errorf("%d chunks gave version %d, %v", len(cache.chunks), at.Served, err)
	}
}

func TestEditsDuringAMergeAreKept(t *testing.T) {
	rdata, _ := naptr.Rule{Flags: "u", Service: "E2U+sip", Regexp: "!^.*$!sip:a!", Replacement: "."}.AppendWire(nil)
	edits := func(first, end int, remove bool) (list []zone.RowEdit) {
		for i := first; i < end; i++ {
			n := e164.MustParse(strconv.Itoa(43000000 + i))
			naptrs := [][]byte{rdata}
			for extra := 0; i >= 80000 && extra < 2; extra++ { // Only many new record sets call for a merge.
				regexp := fmt.Sprintf("!^.*$!sip:%0130d!", 2*i+extra)
				own, _ := naptr.Rule{Flags: "u", Service: "E2U+sip", Regexp: regexp, Replacement: "."}.AppendWire(nil)
				naptrs = append(naptrs, own)
			}
			list = append(list, zone.RowEdit{Key: zone.RowKey{First: n, Last: n}, NAPTRs: naptrs, Remove: remove})
		}
		return list
	}
	builder := Config{}.newBuilder()
	for _, row := range edits(0, 80000, false) {
		builder.Add(row.Key, row.NAPTRs)
	}
	start, err := builder.Build()
	must(t, err)

	var e editor
	got := e.edit(start, edits(80000, 84500, false))
	if e.merged == nil {
		t.Fatal("no merge has begun")
	}
	merged := <-e.merged // held back over one edit
	got = e.edit(got, edits(10, 20, true))
	e.merged <- merged
	got = e.edit(got, edits(15, 16, false))
	rows := 0
	for range got.Rows {
		rows++
	}
	if rows != 84500-10+1 || got.MergeDue() || e.merged != nil {
		t.Errorf("%d rows; another merge is due: %v", rows, got.MergeDue())
	}
}

func FuzzDecoders(f *testing.F) {
	f.Add([]byte("(a,\"b\"\"\\\\\",)"))
	f.Add([]byte("a\t\\N\t\\n\n"))
	f.Add([]byte{flagRange, 1, 2, 0, 1, 1, 'a', 0, 3, 0})
	f.Fuzz(func(t *testing.T, data []byte) {
		var s cellSplitter
		if cells := s.splitCopy(data); len(cells) != strings.Count(string(data), "\t")+1 {
			t.Errorf("COPY row %q has %d cells", data, len(cells))
		}
		quoted := `(,"` + strings.NewReplacer(`"`, `""`, `\`, `\\`).Replace(string(data)) + `")`
		if cells := s.splitRecord([]byte(quoted)); len(cells) != 2 || string(cells[1]) != string(data) {
			t.Errorf("record %q has the cells %q", quoted, cells)
		}
		s.splitRecord(data)

		edits, e := slices.Collect((&decoder{data: data}).edits), newEncoder(rowsChunk)
		for _, edit := range edits {
			e.edit(edit)
		}
		if _, d := unseal(e.seal()); fmt.Sprint(slices.Collect(d.edits)) != fmt.Sprint(edits) {
			t.Errorf("%v does not read back", edits)
		}
	})
}
