package journal

import (
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/dialtree/dialtree/internal/dnswire"
	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/logs"
	"github.com/dialtree/dialtree/internal/zone"
)

var (
	smallLimits = Limits{Age: 100 * 365 * 24 * time.Hour, Size: MinSize}
	everyKey    = Keys{}.WithAllUnder(0)
	portedTable = Source{Role: Table, ID: 7, Name: "ported.csv"}
)

// A rig is a journal, the position that a state file would hold, and a clock.
type rig struct {
	*Journal
	t      *testing.T
	folder string
	saved  Position
	now    time.Time

	mu    sync.Mutex
	lines []string
}

func newRig(t *testing.T) *rig {
	r := &rig{t: t, folder: filepath.Join(t.TempDir(), "zone.journal"), now: time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)}
	r.open()
	t.Cleanup(func() { _ = r.Close() })
	return r
}

func (r *rig) open() {
	note := func(line string) {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.lines = append(r.lines, line)
	}
	r.Journal = Open(r.folder, r.saved, smallLimits, logs.Logger{Info: note, Warning: note, Error: note})
}

// restart closes the journal, lets meanwhile act on its files, and opens it again.
func (r *rig) restart(meanwhile func()) {
	r.settle()
	if err := r.Close(); err != nil {
		r.t.Fatal(err)
	}
	if meanwhile != nil {
		meanwhile()
	}
	r.open()
	r.commit()
}

// settle waits until all finished segments have been checked.
func (r *rig) settle() {
	for slices.ContainsFunc(r.finished(), func(s segment) bool { return !s.checked }) {
		time.Sleep(time.Millisecond)
	}
}

func (r *rig) log() string {
	r.settle()
	r.mu.Lock()
	defer r.mu.Unlock()
	return strings.Join(r.lines, "\n")
}

func (r *rig) append(drafts ...*Draft) Position {
	r.now = r.now.Add(time.Second)
	return r.Append(r.now, drafts...)
}

func (r *rig) commit(drafts ...*Draft) {
	r.saved = r.append(drafts...)
	r.Commit()
}

func numberOf(digits string) e164.Number {
	number, _ := e164.FromDigits(digits)
	return number
}

func naptrTo(host string) []byte {
	regexp := "!^.*$!sip:" + host + "!"
	return fmt.Appendf(nil, "\x00\x64\x00\x0a\x01u\x07E2U+sip%c%s\x00", len(regexp), regexp)
}

// draft returns a change of count numbers from first on. Its routes do not compress well.
func (r *rig) draft(by string, first, count int) *Draft {
	d := r.NewDraft(Header{Kind: Changed, Source: portedTable, By: by})
	random := rand.New(rand.NewPCG(uint64(first), 1))
	for i := first; i < first+count; i++ {
		number := numberOf(fmt.Sprintf("43664%07d", i))
		route := naptrTo(fmt.Sprintf("%x%x", random.Uint64(), random.Uint64()))
		if !d.addRow(Row{Key: zone.RowKey{First: number, Last: number}, After: [][]byte{route}}) {
			break
		}
	}
	return d
}

// story returns a word for each entry that has one of the keys, oldest first.
func (r *rig) story(keys Keys) string {
	var words []string
	for e := range r.View(r.now).Search(keys) {
		word := map[Kind]string{Changed: e.By, Loaded: "loaded", Gap: "gap", Started: "start"}[e.Kind]
		if !e.UnknownSince.IsZero() {
			word = "unsure-start"
		}
		words = append(words, word)
	}
	slices.Reverse(words)
	return strings.Join(words, " ")
}

func (r *rig) expect(want string) {
	r.t.Helper()
	if got := r.story(everyKey); got != want {
		r.t.Errorf("the journal has %q, want %q", got, want)
	}
}

func (r *rig) files(pattern string) []string {
	paths, _ := filepath.Glob(filepath.Join(r.folder, pattern))
	return paths
}

func (r *rig) edit(path string, change func([]byte) []byte) {
	data, err := os.ReadFile(path)
	if err == nil {
		err = os.WriteFile(path, change(data), fileMode)
	}
	if err != nil {
		r.t.Fatal(err)
	}
}

func TestSearchFindsExactlyTheChangesOfANumber(t *testing.T) {
	t.Parallel()
	r, random := newRig(t), rand.New(rand.NewPCG(1, 2))
	const numbers = 5000
	var want [numbers][]string
	for i := range 300 {
		by, first, count := fmt.Sprint("c", i), random.IntN(numbers/2), 1+random.IntN(10)
		if i%100 == 50 {
			count = numbers / 2 // It spills into segments of its own.
		}
		switch random.IntN(12) {
		case 0:
			r.append(r.draft("aborted", first, count))
			r.Abort()
		case 1:
			r.restart(nil)
		}
		r.commit(r.draft(by, first, count))
		for n := first; n < first+count; n++ {
			want[n] = append(want[n], by)
		}
	}
	if len(r.files("*.log")) < 8 || len(r.files("draft*")) > 1 || r.log() != "" {
		t.Fatalf("files %v, log %q", r.files("*"), r.log())
	}
	for n := 0; n < numbers; n += 17 {
		got := r.story(Keys{}.With(numberOf(fmt.Sprintf("43664%07d", n))))
		if got != strings.Join(want[n], " ") {
			t.Errorf("number %d has %q, want %q", n, got, want[n])
		}
	}
}

func TestStartCutsOffWhatWasNeverCommitted(t *testing.T) {
	t.Parallel()
	for _, rows := range []int{1, 3000} {
		r := newRig(t)
		r.commit(r.draft("a", 0, 1))
		r.append(r.draft("b", 0, rows), r.draft("c", 0, 1))
		r.draft("staged", 0, 3000)
		r.restart(nil)
		r.commit(r.draft("d", 0, 1))
		r.expect("start a unsure-start d")
		if files := r.files("*"); len(files) != 1 || r.log() != "" {
			t.Errorf("files %v, log %q", files, r.log())
		}
	}
}

func TestFaultsAtAStartBecomeGaps(t *testing.T) {
	t.Parallel()
	last := func(r *rig) string { return slices.Max(r.files("*.log")) }
	for name, c := range map[string]struct {
		harm      func(r *rig, afterA Position)
		want, log string
	}{
		"power failure": {
			func(r *rig, afterA Position) { r.edit(last(r), func(b []byte) []byte { return b[:afterA.Size] }) },
			"start a gap start d", "ends too early",
		},
		"flipped bit": {
			func(r *rig, afterA Position) {
				r.edit(last(r), func(b []byte) []byte { b[afterA.Size+30]++; return b })
			},
			"start a gap c gap start d", "is damaged",
		},
		"newer format": {
			func(r *rig, _ Position) { r.edit(last(r), func(b []byte) []byte { b[17] = '2'; return b }) },
			"gap gap start d", "is damaged",
		},
		"no folder":        {func(r *rig, _ Position) { _ = os.RemoveAll(r.folder) }, "gap start d", "is missing"},
		"journal was off":  {func(r *rig, _ Position) { r.saved = Position{} }, "start a b c gap start d", "was off"},
		"older state file": {func(r *rig, afterA Position) { r.saved = afterA }, "start a b c gap start d", "is older"},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			r.commit(r.draft("a", 0, 1))
			afterA := r.saved
			r.commit(r.draft("b", 0, 1))
			r.commit(r.draft("c", 0, 1))
			r.restart(func() { c.harm(r, afterA) })
			r.commit(r.draft("d", 0, 1))
			r.expect(c.want)
			if !strings.Contains(r.log(), c.log) {
				t.Errorf("the log is %q, want %q", r.log(), c.log)
			}
		})
	}
}

func TestDamageToOlderFiles(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	for _, by := range []string{"a", "b", "c", "d", "e"} {
		r.commit(r.draft(by, 0, 700)) // Each fills most of a segment.
	}
	flip := func(b []byte) []byte { b[len(b)/2]++; return b }
	r.restart(func() {
		r.edit(r.files("*.idx")[0], flip)
		_ = os.Remove(r.files("*.idx")[1])
	})
	r.expect("start a b c d e start")
	if r.log() != "" || verifyIndex(r.files("*.idx")[0], r.finished()[0].size) != nil || len(r.files("*.idx")) != 4 {
		t.Errorf("the indexes were not made anew: files %v, log %q", r.files("*"), r.log())
	}
	r.restart(func() {
		r.edit(r.files("*.log")[1], flip)
		_ = os.Remove(r.files("*.log")[3])
	})
	r.expect("start a b gap b c gap e start start")
	if log := r.log(); !strings.Contains(log, "damaged") || !strings.Contains(log, "missing") {
		t.Errorf("the log is %q", log)
	}
}

func TestAFolderThatCannotBeWrittenStopsNoChange(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	if err := os.WriteFile(r.folder, nil, fileMode); err != nil {
		t.Fatal(err)
	}
	r.commit(r.draft("a", 0, 1))
	r.commit(r.draft("b", 0, 3000))
	if r.saved != (Position{}) || strings.Count(r.log(), "cannot write the journal") != 1 {
		t.Errorf("position %v, log %q", r.saved, r.log())
	}
	r.expect("start gap")
	_ = os.Remove(r.folder)
	r.commit(r.draft("c", 0, 1))
	r.expect("start gap c")
}

func TestLimitsOfSizeAndAge(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	r.now = r.now.AddDate(50, 0, 0) // The upkeep in the background goes by the real clock, and must find nothing old.
	began := r.now
	for i := range 60 {
		r.commit(r.draft(fmt.Sprint(i), 0, 500))
	}
	r.commit(r.draft("huge", 0, 1_000_000))
	r.settle()
	r.expire(r.now)
	var size int64
	for _, path := range r.files("*") {
		info, _ := os.Stat(path)
		size += info.Size()
	}
	story, reach := r.story(everyKey), r.View(r.now).Reach
	oldest := fmt.Sprint(int(reach.Sub(began).Seconds()) - 1)
	complete := strings.HasPrefix(story, oldest+" ") && strings.HasSuffix(story, "59 loaded")
	if size > MinSize || size < MinSize/2 || !complete {
		t.Errorf("%d octets reach back to %v, with %q", size, reach, story)
	}
	r.SetLimits(Limits{Age: 2500 * time.Millisecond, Size: MinSize})
	r.expire(r.now)
	if story := r.story(everyKey); len(r.files("*.log")) > 3 || story != "58 59 loaded" {
		t.Errorf("files %v have %q", r.files("*.log"), story)
	}
}

func TestAClockThatIsSetBack(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	r.commit(r.draft("a", 0, 1))
	r.now = r.now.Add(-1500 * time.Millisecond)
	r.commit(r.draft("b", 0, 1))
	r.now = r.now.Add(-time.Hour)
	r.commit(r.draft("c", 0, 1))
	r.restart(nil)
	r.expect("start a b gap c start")
}

func TestBackupIsCutBackToItsStateFile(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	r.commit(r.draft("a", 0, 3000))
	copied := r.saved
	r.commit(r.draft("b", 0, 1))
	r.commit(r.draft("c", 0, 3000))
	target := filepath.Join(t.TempDir(), "zone.journal")
	for range 2 {
		if err := Backup(Files(r.folder), target, r.now); err != nil {
			t.Fatal(err)
		}
	}
	r.restart(func() { r.folder, r.saved = target, copied })
	r.restart(nil)
	r.expect("start a unsure-start start")
	if beside, _ := os.ReadDir(filepath.Dir(target)); len(beside) != 1 || r.log() != "" {
		t.Errorf("beside the copy: %v, log %q", beside, r.log())
	}
}

func TestKeyOfName(t *testing.T) {
	t.Parallel()
	for name, want := range map[string]string{
		"1.6.3.4.e164.arpa.": "4361", "1.carrier.3.4.e164.arpa.": "431", "5.*.6.3.4.e164.arpa.": "436",
		"ns1.3.4.e164.arpa.": "43", "e164.arpa.": "", "arpa.": "",
		strings.Repeat("1.", 20) + "e164.arpa.": strings.Repeat("1", 15),
	} {
		wire, _ := dnswire.PackName(nil, name)
		if got := KeyOfName(string(wire), "e164.arpa."); got != numberOf(want) {
			t.Errorf("%s has the key %s, want +%s", name, got, want)
		}
	}
}

// fixtureEntries are what testdata/format-1 holds, newest first. Those files must never change.
func fixtureEntries() []Entry {
	at := time.Date(2026, 1, 1, 0, 0, 1, 0, time.UTC)
	owner := "\x011\x013\x014\x04e164\x04arpa\x00"
	block := e164.Block(numberOf("43664"), 9)
	rows := []Row{
		{Key: zone.RowKey{First: block.First, Last: block.Last}, InRange: true, After: [][]byte{naptrTo("b")}},
		{Key: zone.RowKey{First: numberOf("431"), Last: numberOf("431"), Open: true}, Before: [][]byte{naptrTo("a")}},
	}
	for number := range e164.Block(numberOf("43676"), 7).All {
		rows = append(rows, Row{
			Key: zone.RowKey{First: number, Last: number}, After: [][]byte{zone.Audience(1).Mark(naptrTo("c"))},
		})
	}
	table := Source{Role: Table, ID: 7, Name: "ported.csv", Label: "carrier"}
	return []Entry{
		{
			Header: Header{Kind: Changed, Source: Source{Role: Updates, Name: "updates"}, By: "carrier."},
			Time:   at.Add(24 * time.Hour),
			Names: []Name{{Owner: owner, After: []zone.Record{
				{Owner: owner, Type: 35, TTL: 60, Data: string(naptrTo("d"))}, zone.Mask(owner, 16),
			}}},
		},
		{
			Header: Header{Kind: Changed, Source: table, By: "delta.csv", ClientsAfter: zone.Audiences{"sbc": 1}},
			Time:   at, Rows: rows,
			Spans: []Span{{
				Numbers: block, After: zone.SpanWinner{RowFirst: block.First, Width: 10_000, NAPTRs: [][]byte{naptrTo("b")}},
			}},
		},
		{Header: Header{Kind: Loaded, Source: table, By: "ported.csv", Note: "a note"}, Time: at},
		{Header: Header{Kind: Started}, Time: at},
	}
}

func TestFormat1StillOpens(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	r.now = r.now.Add(48 * time.Hour)
	r.restart(func() {
		if err := os.CopyFS(r.folder, os.DirFS("testdata/format-1")); err != nil {
			t.Fatal(err)
		}
		r.saved = Position{Segment: 2, Size: 130, Time: fixtureEntries()[0].Time.UnixMicro()}
	})
	got := slices.Collect(r.View(r.now).Search(everyKey))[1:]
	for i := range got {
		got[i].draft = 0
	}
	if !reflect.DeepEqual(got, fixtureEntries()) || r.log() != "" {
		t.Errorf("got %+v\nlog %q", got, r.log())
	}
	first := r.finished()[0]
	if err := verifyIndex(first.indexPath("testdata/format-1"), first.size); err != nil {
		t.Error(err)
	}
}

// FuzzSegment reads any octets as a segment, as an index, and as the body of a sound frame.
func FuzzSegment(f *testing.F) {
	paths, _ := filepath.Glob("testdata/format-1/*")
	for _, path := range paths {
		data, _ := os.ReadFile(path)
		f.Add(data)
		frames, _ := splitSegment(data)
		for _, each := range frames {
			if each.frame != nil {
				body, _ := each.body()
				f.Add(body)
			}
		}
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if x, err := openIndex(strings.NewReader(string(data)), 1593); err == nil {
			_, _ = x.offsets(everyKey)
		}
		wrapped := frame(appendFrame(nil, plainBody, data))
		wrapped.stamp(1)
		frames, _ := splitSegment(data)
		for _, each := range append(frames, placedFrame{frame: wrapped}) {
			if each.frame == nil {
				continue
			}
			entry, err := decodeFrame(each.frame, everyKey.has)
			if err != nil {
				continue
			}
			for _, row := range entry.Rows {
				again := decoder{rest: appendRow(nil, row)[1:]}
				if !reflect.DeepEqual(again.row(), row) {
					t.Errorf("the row %v does not read back", row)
				}
			}
		}
	})
}
