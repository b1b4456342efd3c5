package table

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/store"
	"github.com/dialtree/dialtree/internal/testenv"
	"github.com/dialtree/dialtree/internal/testenv/daemon"
)

// testFeed follows a folder as a server does, with a clock that the test sets.
type testFeed struct {
	*Version
	t       *testing.T
	dir     string
	request readRequest
	job     *load.Job // of the last reading
}

const (
	feedSettings = "changes day-*.csv\nremove {action} is D\neffective {time}" + toHost
	feedHeader   = "number,prefix,action,time,host\n"
)

var feedStart = time.Date(2030, time.January, 1, 0, 0, 0, 0, time.UTC)

// startFeed reads the dump day-0.csv.
func startFeed(t *testing.T, dir, settings string, now time.Time) *testFeed {
	t.Helper()
	return startFeedAt(t, dir, "day-0.csv", settings, now)
}

func startFeedAt(t *testing.T, dir, source, settings string, now time.Time) *testFeed {
	t.Helper()
	spec, err := parseSpec(dir, settings)
	testenv.Must(t, err)
	f := &testFeed{t: t, dir: dir, request: readRequest{path: filepath.Join(dir, source), spec: spec, now: now}}
	testenv.Must(t, f.reload())
	return f
}

func (f *testFeed) reload() error {
	f.job, f.request.before = new(load.Job), f.Version
	if next, _ := read(f.job, f.request); next != nil {
		f.Version = next
	}
	return f.job.Err()
}

// deliver puts a file into the folder, and has it read.
func (f *testFeed) deliver(name, text string) {
	f.t.Helper()
	testenv.Must(f.t, daemon.ReplaceFile(filepath.Join(f.dir, name), text))
	testenv.Must(f.t, f.reload())
}

func (f *testFeed) setClock(now time.Time) { f.request.now, f.Version = now, f.At(now) }

// restart goes on from the Version's image.
func (f *testFeed) restart() {
	f.t.Helper()
	image := imageOf(f.t, f.Version)
	r := store.NewImageReader(bytes.NewReader(image), int64(len(image)))
	f.Version = ReadVersion(r)
	testenv.Must(f.t, r.Finish())
}

func imageOf(t testing.TB, v *Version) []byte {
	var image bytes.Buffer
	w := store.NewImageWriter(&image)
	v.WriteImage(w)
	testenv.Must(t, w.Flush())
	return image.Bytes()
}

func (f *testFeed) served() served {
	s := serve(f.t, emptyZone(f.t), f.Table())
	s.job = f.job
	return s
}

func (f *testFeed) wantBy(want string) {
	f.t.Helper()
	if f.By() != want {
		f.t.Errorf("the version was made by %q; want %q", f.By(), want)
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
	feed.deliver("day-3.csv", head+"D;4311\n")
	feed.deliver("day-4.csv", head+"A;4312;b\nA;0664;b\n")
	feed.deliver("day-10.csv", head+"A;4313;c\n")
	for _, f := range []*testFeed{feed, startFeed(t, dir, settings, feedStart)} {
		f.restart()
		f.served().routes("4311=block", "4312=a", "4313=block")
		files, why := f.LeftOut()
		if fault := fmt.Sprint(why); listNames(files) != "day-4.csv, day-10.csv" ||
			!strings.Contains(fault, "day-4.csv:3:") || !strings.Contains(fault, "(1) wait for this one") {
			t.Errorf("%q are left out because of %s", files, fault)
		}
		if !slices.ContainsFunc(f.job.Files, func(file load.File) bool { return file.Path == files[0] }) {
			t.Error("the faulty file is not watched")
		}
	}
	inspectIn(t, dir, filepath.Join(dir, "day-0.csv"), settings).fails("day-4.csv:3:")

	feed.deliver("day-4.csv", head+"A;4312;b\n")
	feed.served().routes("4312=b", "4313=c")
	feed.wantBy("day-4.csv, day-10.csv")
	if files, why := feed.LeftOut(); len(files) > 0 || why != nil {
		t.Errorf("%q are still left out because of %v", files, why)
	}
	inspectIn(t, dir, filepath.Join(dir, "day-0.csv"), settings).
		counts("6 [{remove 1} {replaced under changes/remove 2}] 0 3")

	// A file that comes late takes its place in the order.
	feed.deliver("day-3.csv", head)
	feed.deliver("day-5.csv", head+"A;4313;late\nA;4314;late\n")
	feed.served().routes("4311=a", "4313=c", "4314=late")
	feed.wantBy("day-0.csv, day-1.csv, day-2.csv, day-3.csv, 2 more, day-10.csv")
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
	feed.setClock(time.Date(2098, time.June, 1, 0, 0, 0, 0, time.UTC))
	feed.wantBy("day-1.csv")
	feed.served().routes("4311=old", "4312=block", "4313=new", "4314=new")
	feed.setClock(time.Date(2099, time.June, 1, 0, 0, 0, 0, time.UTC))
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
		reply := serve(t, layer, feed.Table()).catalog.Query(e164.MustParse(number).Domain(testOrigin), dns.TypeNAPTR)
		return time.Duration(slices.Concat(reply.Answer, reply.Ns)[0].Header().Ttl) * time.Second
	}
	versions := make(map[*Version]bool)
	for now := feedStart; now.Before(change); now = now.Add(97 * time.Second) {
		feed.setClock(now)
		versions[feed.Version] = true
		for _, number := range []string{"4311", "4355", "435"} {
			if now.Add(ttl(number)).After(change.Add(time.Minute)) {
				t.Fatalf("+%s has a TTL of %v, %v before its change", number, ttl(number), change.Sub(now))
			}
		}
		if ttl("4312") != 48*time.Hour {
			t.Fatal("the neighbour's TTL has changed")
		}
	}
	feed.setClock(change.Add(-time.Second))
	feed.served().routes("4311=block", "4355=")
	feed.setClock(change)
	feed.served().routes("4311=new", "4355=new")
	if ttl("4311") != 48*time.Hour || len(versions) != len(ttlSteps) {
		t.Errorf("the TTL is %v after %d versions", ttl("4311"), len(versions))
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
