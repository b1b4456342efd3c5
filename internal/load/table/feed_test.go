package table

import (
	"context"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/logs"
	"github.com/dialtree/dialtree/internal/testenv"
	"github.com/dialtree/dialtree/internal/zone"
)

// testFeed is a Feed with a clock that the test sets.
type testFeed struct {
	*Feed
	t        *testing.T
	dir      string
	now      time.Time
	versions []FeedVersion
	errors   []string
}

const (
	feedSettings = "changes day-*.csv\nremove {action} is D\neffective {time}" + toHost
	feedHeader   = "number,prefix,action,time,host\n"
)

var feedStart = time.Date(2030, time.January, 1, 0, 0, 0, 0, time.UTC)

func startFeed(t *testing.T, dir, settings string, now time.Time) *testFeed {
	t.Helper()
	spec, err := parseSpec(dir, settings)
	testenv.Must(t, err)
	f := &testFeed{t: t, dir: dir, now: now}
	ignore := func(string) {}
	f.Feed = NewFeed(FeedConfig{
		Path: filepath.Join(dir, "day-0.csv"), Spec: spec, Now: func() time.Time { return f.now },
		Log:    logs.Logger{Info: ignore, Warning: ignore, Error: func(line string) { f.errors = append(f.errors, line) }},
		Loaded: func(time.Duration) {}, Publish: func(v FeedVersion) { f.versions = append(f.versions, v) },
	})
	testenv.Must(t, f.Load(context.Background()))
	return f
}

func (f *testFeed) last() FeedVersion { return f.versions[len(f.versions)-1] }

// deliver writes a file and has it read, without the second for which Reload lets files rest.
func (f *testFeed) deliver(name, text string) error {
	testenv.Must(f.t, os.WriteFile(filepath.Join(f.dir, name), []byte(text), 0o600))
	return f.Load(context.Background())
}

func (f *testFeed) served() served {
	s := serve(f.t, emptyZone(f.t), f.last().Table)
	s.job = new(load.Job)
	return s
}

// feedRow is a row as the model knows it.
type feedRow struct {
	file    int
	key     string // It is the first two cells.
	removes bool
	time    time.Time // It may be zero.
	host    string    // It may be "".
}

func randomFeedRow(random *rand.Rand, file int) feedRow {
	keys := []string{"4311,", "4312,", "4321,", "431x,", "432x,", "43xx,", ",431", ",43"}
	row := feedRow{file: file, key: keys[random.IntN(len(keys))], removes: random.IntN(5) == 0}
	if random.IntN(8) > 0 {
		row.host = fmt.Sprint("h", random.IntN(5))
	}
	if random.IntN(3) > 0 {
		row.time = feedStart.Add(time.Duration(random.IntN(12)-2) * 10 * time.Hour)
	}
	return row
}

func (r feedRow) String() string {
	action, at := "A", ""
	if r.removes {
		action = "D"
	}
	if !r.time.IsZero() {
		at = r.time.Format(time.RFC3339)
	}
	return strings.Join([]string{r.key, action, at, r.host}, ",") + "\n"
}

// resulting writes the plain table that rows amount to at some time.
func resulting(rows []feedRow, latest bool, now time.Time) string {
	rows = slices.DeleteFunc(slices.Clone(rows), func(r feedRow) bool { return r.time.After(now) })
	slices.SortStableFunc(rows, func(a, b feedRow) int {
		if a.file != b.file {
			return a.file - b.file
		}
		return a.time.Compare(b.time)
	})
	var kept []feedRow
	for _, row := range rows {
		kept = slices.DeleteFunc(kept, func(old feedRow) bool {
			return old.key == row.key && (latest || row.removes || row.file > 0 || old.time.Before(row.time))
		})
		if !row.removes && row.host != "" {
			kept = append(kept, row)
		}
	}
	text := feedHeader
	for _, row := range kept {
		text += row.String()
	}
	return text
}

// A dump with changes equals the table that results, at every moment and whenever the files were read.
func TestFeedEqualsTheResultingTable(t *testing.T) {
	t.Parallel()
	testenv.Long(t)
	layer := emptyZone(t)
	for seed := range uint64(20) {
		random, latest := rand.New(rand.NewPCG(seed, 1)), seed%2 == 0
		settings := map[bool]string{true: "latest\n"}[latest] + feedSettings
		rows := []feedRow{{key: "44,", host: "always"}}
		file := func(number, count int) string {
			for range count {
				rows = append(rows, randomFeedRow(random, number))
			}
			text := feedHeader
			for _, row := range rows {
				if row.file == number {
					text += row.String()
				}
			}
			return text
		}
		dir := testenv.Dir(t, testenv.Files{"day-0.csv": file(0, 20)})
		feed := startFeed(t, dir, settings, feedStart)
		for day := 8; day < 16; day++ {
			before := feed.last()
			feed.now = feed.now.Add(time.Duration(random.IntN(40)) * 30 * time.Minute)
			if random.IntN(2) == 0 {
				feed.Advance()
			} else {
				testenv.Must(t, feed.deliver(fmt.Sprintf("day-%d.csv", day), file(day, random.IntN(6))))
			}
			plain := inspectText(t, toHost, resulting(rows, latest, feed.now))
			restarted := startFeed(t, dir, settings, feed.now).last()
			if restarted.Digest != feed.last().Digest {
				t.Fatalf("seed %d, day %d: a restart gives another digest", seed, day)
			}
			compareFeed(t, fmt.Sprintf("seed %d, day %d", seed, day), plain, layer, before, feed.last(), restarted)
		}
		if slices.ContainsFunc(feed.versions[1:], func(v FeedVersion) bool { return v.Whole }) {
			t.Fatalf("seed %d: the dump was read again", seed)
		}
	}
}

func compareFeed(t *testing.T, step string, plain served, layer *zone.Layer, before, now, restarted FeedVersion) {
	t.Helper()
	old, current, fresh := serve(t, layer, before.Table), serve(t, layer, now.Table), serve(t, layer, restarted.Table)
	for _, text := range []string{"43", "431", "4310", "4311", "4312", "43111", "4320", "4321", "4399", "44"} {
		number := e164.MustParse(text)
		answer := func(s served) string {
			return fmt.Sprint(s.catalog.Query(number.Domain(testOrigin), dns.TypeNAPTR).Answer)
		}
		if current.route(text) != plain.route(text) || answer(current) != answer(fresh) {
			t.Fatalf("%s: %s has %s, after a restart %s; want %s", step, number, answer(current), answer(fresh),
				plain.route(text))
		}
		touched := slices.ContainsFunc(now.Touched, func(key zone.RowKey) bool { return key.Covers(number) })
		if answer(old) != answer(current) && (!touched || before.Digest == now.Digest) {
			t.Fatalf("%s: %s has changed unannounced", step, number)
		}
	}
}

func TestFaultyChangesHoldBackLaterOnes(t *testing.T) {
	t.Parallel()
	const settings = "changes day-*.csv\nremove {action} is D" + toHost
	const head = "action;number;host\n"
	dir := testenv.Dir(t, testenv.Files{
		"day-0.csv": "number,host\n431x,block\n4311,a\n4312,a\n", "day-1.csv": "", "day-2.csv": head,
	})
	feed := startFeed(t, dir, settings, feedStart)
	testenv.Must(t, feed.deliver("day-3.csv", head+"D;4311\n"))
	testenv.Must(t, feed.deliver("day-4.csv", head+"A;4312;b\nA;0664;b\n"))
	testenv.Must(t, feed.deliver("day-10.csv", head+"A;4313;c\n"))
	for _, f := range []*testFeed{feed, startFeed(t, dir, settings, feedStart)} {
		f.served().routes("4311=block", "4312=a", "4313=block")
		if fault := fmt.Sprint(f.Health().Fault); !strings.Contains(fault, "day-4.csv:3:") ||
			!strings.Contains(fault, "(1) wait for this one") || len(f.errors) == 0 {
			t.Errorf("the fault is %s, and the log has %q", fault, f.errors)
		}
	}
	inspectIn(t, dir, filepath.Join(dir, "day-0.csv"), settings).fails("day-4.csv:3:")

	testenv.Must(t, feed.deliver("day-4.csv", head+"A;4312;b\n"))
	feed.served().routes("4312=b", "4313=c")
	if feed.Health().Fault != nil || feed.last().Whole {
		t.Error("the corrected file must be taken as a change")
	}
	inspectIn(t, dir, filepath.Join(dir, "day-0.csv"), settings).
		counts("6 [{remove 1} {replaced under changes/remove 2}] 0 3")

	// The table never falls back behind a file that it has had, and one that comes late takes its place in the order.
	if feed.deliver("day-3.csv", "number,host\n4311,x\n") == nil {
		t.Error("changes without the column of remove were taken")
	}
	feed.served().routes("4311=block", "4313=c")
	testenv.Must(t, feed.deliver("day-3.csv", head))
	testenv.Must(t, feed.deliver("day-5.csv", head+"A;4313;late\nA;4314;late\n"))
	feed.served().routes("4311=a", "4313=c", "4314=late")
}

func TestChangesBesideOtherSettings(t *testing.T) {
	t.Parallel()
	inspect(t, "full.csv", "changes d*.csv\nnumber {1}\nremove {3} is D\nnaptr 1 1 E2U+sip sip:{2}", testenv.Files{
		"full.csv": "4311111,a\n4312222,a\n", "d1.csv": "msisdn,host,action\n", "d2.csv": "4311111,,D\n",
	}).routes("4311111=", "4312222=a").warns()
	// A port to an operator whom nobody knows must not stay with the old one.
	inspect(t, "full.csv", "changes d*.csv\nremove {action} is D\njoin ops.csv {op}"+toHost, testenv.Files{
		"ops.csv": "op,host\nA,a\n", "full.csv": "number,op\n4311111,A\n4312222,A\n4313333,A\n",
		"d1.csv": "number,op,action\n4311111,,D\n4312222,B,A\n",
	}).routes("4311111=", "4312222=", "4313333=a").warns(`d1.csv:3: 1 row is left out, since .* lacks "B";`)

	dir := testenv.Dir(t, testenv.Files{"full.csv": "number,host\n4311111,a\n", "d1.csv": "number,host,time\n"})
	testenv.Must(t, os.Chtimes(filepath.Join(dir, "d1.csv"), time.Time{}, time.Now().Add(-24*time.Hour)))
	inspectIn(t, dir, filepath.Join(dir, "full.csv"), "changes d*.csv\neffective {time}"+toHost).
		warns("lacks the column of `effective`", "d1.csv: the file is older than")
}

func TestPuttingOffAPort(t *testing.T) {
	t.Parallel()
	const early, late = "2098-01-01T00:00:00Z", "2099-01-01T00:00:00Z"
	dir := testenv.Dir(t, testenv.Files{
		"day-0.csv": feedHeader + "431x,,,,block\n4311,,,,old\n",
		"day-1.csv": feedHeader + "4311,,A," + early + ",new\n4312,,A," + early + ",new\n4313,,A," + early + ",new\n" +
			"4314,,A," + early + ",new\n",
		"day-2.csv": feedHeader + "4311,,A,,old\n4311,,A," + late + ",new\n4312,,D,,\n4312,,A," + late + ",new\n" +
			"4313,,A," + late + ",new\n4314,,A," + late + ",next\n",
	})
	inspectIn(t, dir, filepath.Join(dir, "day-0.csv"), feedSettings).
		warns("cannot exist", "cannot exist", "cannot exist",
			`day-2.csv: \+4313 is announced again .* from `+early+` \(keys like it: 1\)`)
	feed := startFeed(t, dir, feedSettings, feedStart)
	feed.now = time.Date(2098, time.June, 1, 0, 0, 0, 0, time.UTC)
	feed.Advance()
	feed.served().routes("4311=old", "4312=block", "4313=new", "4314=new")
	feed.now = feed.now.AddDate(1, 0, 0)
	feed.Advance()
	feed.served().routes("4311=new", "4312=new", "4313=new", "4314=next")
}

func TestNoTTLReachesPastAChange(t *testing.T) {
	t.Parallel()
	change := feedStart.Add(50*time.Hour + 17*time.Second)
	at := change.Format(time.RFC3339)
	feed := startFeed(t, testenv.Dir(t, testenv.Files{"day-0.csv": feedHeader + "431x,,,,block\n4311,,," + at + ",new\n" +
		"4355,,," + at + ",new\n"}), feedSettings, feedStart)
	if rows, next := feed.Pending(); rows != 2 || !next.Equal(change) {
		t.Errorf("%d rows wait until %v", rows, next)
	}
	layer := emptyZone(t)
	ttl := func(number string) time.Duration {
		reply := serve(t, layer, feed.last().Table).catalog.Query(e164.MustParse(number).Domain(testOrigin), dns.TypeNAPTR)
		return time.Duration(slices.Concat(reply.Answer, reply.Ns)[0].Header().Ttl) * time.Second
	}
	for ; feed.now.Before(change); feed.now = feed.now.Add(97 * time.Second) {
		feed.Advance()
		for _, number := range []string{"4311", "4355", "435"} {
			if feed.now.Add(ttl(number)).After(change.Add(time.Minute)) {
				t.Fatalf("+%s has a TTL of %v, %v before its change", number, ttl(number), change.Sub(feed.now))
			}
		}
		if ttl("4312") != 48*time.Hour {
			t.Fatal("the neighbour's TTL has changed")
		}
	}
	feed.now = change.Add(-time.Second)
	feed.Advance()
	feed.served().routes("4311=block", "4355=")
	feed.now = change
	feed.Advance()
	feed.served().routes("4311=new", "4355=new")
	if ttl("4311") != 48*time.Hour || len(feed.versions) != len(ttlSteps)+1 {
		t.Errorf("the TTL is %v after %d versions", ttl("4311"), len(feed.versions))
	}
}

func TestTimes(t *testing.T) {
	const vienna, dayFirst = "Europe/Vienna", "DD/MM/YYYY hh:mm:ss"
	for _, c := range []struct{ layout, zone, cell, want string }{
		{"", "", "2026-01-31", "2026-01-31 00:00:00"},
		{"", "", "2026-01-31T08:05", "2026-01-31 08:05:00"},
		{"", "", "20260131T080509Z", "2026-01-31 08:05:09"},
		{"", "", "20260131080509", "2026-01-31 08:05:09"},
		{"", vienna, "2026-07-01 08:05:09.250", "2026-07-01 06:05:09"},
		{"", vienna, "2026-07-01 08:05:09-0330", "2026-07-01 11:35:09"},
		{"", vienna, "2026-10-25T02:30:00+01", "2026-10-25 01:30:00"},
		{"", vienna, "2026-10-25T03:00:00", "2026-10-25 02:00:00"},
		{"", vienna, "2026-03-29T01:59:59", "2026-03-29 00:59:59"},
		{dayFirst, "", "1/2/2026 8:05", "2026-02-01 08:05:00"},
		{"MM/DD/YYYY", "", "01/02/2026", "2026-01-02 00:00:00"},
		{"", vienna, "2026-10-25T02:30:00", "2026-10-25 00:30:00"},
		{"", vienna, "2026-03-29T02:30:00", "2026-03-29 01:00:00"},
		{"", "", "01/02/2026", "ambiguous: the day or the month"},
		{"", "", "2026-02-30", "does not exist in the calendar"},
		{"", "", "2026-02-01T25:00", "does not exist in the calendar"},
		{dayFirst, "", "01/13/2026", "order of day and month"},
		{dayFirst, "", "01/02/2026 08:05:00 PM", "not written as"},
		{dayFirst, "", "01/02/26", "not written as"},
		{"", "", "46053", "not written like"},
		{"", "", "2026011", "not written like"},
	} {
		reader, err := Effective{"{1}", c.layout, c.zone}.compile()
		testenv.Must(t, err)
		at, err := reader.read([][]byte{[]byte(c.cell)})
		if got := fmt.Sprint(time.Unix(at, 0).UTC(), err); !strings.Contains(got, c.want) {
			t.Errorf("%q gave %s; want %s", c.cell, got, c.want)
		}
	}
}

func FuzzTime(f *testing.F) {
	f.Add("DD.MM.YYYY hh:mm", "25.10.2026 02:30+01")
	f.Add("", "2026-03-29T02:30:00.5Z")
	f.Fuzz(func(_ *testing.T, layout, cell string) {
		if reader, err := (Effective{"{1}", layout, "Europe/Vienna"}).compile(); err == nil {
			_, _ = reader.read([][]byte{[]byte(cell)})
		}
	})
}
