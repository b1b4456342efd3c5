package table

import (
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/dialtree/dialtree/internal/testenv"
)

const (
	rangeSettings = "changes d*.csv\nremove {action} is D\neffective {time}" + toHost
	rangeHeader   = "first,last,action,time,host\n"
	useNewest     = "precedence newest\n"
)

// rangeRows gives each row's numbers, of which it has the last four digits, their beginning.
func rangeRows(rows ...string) string {
	text := rangeHeader
	for _, row := range rows {
		text += "43664123" + strings.Replace(row, ",", ",43664123", 1) + "\n"
	}
	return text
}

func wantRanges(s served, pairs ...string) served {
	s.t.Helper()
	for _, pair := range pairs {
		s.routes("43664123" + pair)
	}
	return s
}

func TestAChangeRemovesPartOfARange(t *testing.T) {
	t.Parallel()
	files := testenv.Files{"full.csv": rangeRows("0000,0099,,,a"), "d1.csv": rangeRows("0010,0019,D,,", "0050,0050,D,,")}
	wantRanges(inspect(t, "full.csv", useNewest+rangeSettings, files), "0009=a", "0010=", "0019=", "0020=a", "0050=").
		warns().counts("3 [{remove 2}] 0 1")
	wantRanges(inspect(t, "full.csv", rangeSettings, files), "0010=a", "0050=a").
		warns(`d1.csv:2: \+436641230010 to \+436641230019 removes nothing.*like it: 2.* precedence newest$`)
}

func TestARangeTakesOverTheRowsInsideIt(t *testing.T) {
	t.Parallel()
	files := testenv.Files{
		"full.csv": rangeRows("0205,0205,,,a", "0310,0319,,,a", "0405,0405,,,b", "0500,0599,,,a", "0505,0505,,,c"),
		"d1.csv":   rangeRows("0200,0299,A,,b"),
		"d2.csv":   rangeRows("0300,0399,A,,b"),
		// Neither the same route nor a row further down is a surprise.
		"d3.csv": rangeRows("0400,0499,A,,b", "0406,0406,A,,c", "0410,0419,A,,c"),
		"d4.csv": rangeRows("0500,0599,D,,"),
		"d5.csv": rangeRows("0605,0605,A,,a", "0600,0699,A,2099-01-01,b"),
	}
	wantRanges(inspect(t, "full.csv", useNewest+rangeSettings, files), "0205=b", "0310=b", "0406=c", "0505=").warns()
	wantRanges(inspect(t, "full.csv", rangeSettings, files), "0204=b", "0205=a", "0310=a", "0505=c").warns(
		`d1.csv:2: .*0299 misses some .* older row \+436641230205 keeps them.* precedence newest$`,
		`d2.csv:2: .* older row \+436641230310 to \+436641230319 keeps`,
		`d4.csv:2: .* older row \+436641230505 keeps`,
		`d5.csv:3: .* older row \+436641230605 keeps`)
}

func TestChangesFromBeforeTheDump(t *testing.T) {
	t.Parallel()
	files := testenv.Files{
		"full-20200630.csv": rangeRows("0001,0001,,2020-06-01,june", "0100,0199,,2020-06-01,june",
			"0205,0205,D,2020-06-01,"),
		"d-20200301.csv": rangeRows("0001,0001,A,2020-03-01,march", "0100,0199,A,2020-03-01,march",
			"0200,0209,A,2020-03-01,march"),
	}
	const june = `later time, 2020-06-01T00:00:00Z \(rows like it: `
	wantRanges(inspect(t, "full-*.csv", rangeSettings, files), "0001=march", "0100=march").
		warns(`d-20200301.csv:2: \+436641230001 displaces a row with a ` + june + "2.*`dated` or `precedence newest`")
	wantRanges(inspect(t, "full-*.csv", useNewest+rangeSettings, files), "0001=june", "0100=june", "0204=march", "0205=").
		warns(`d-20200301.csv:2: \+436641230001 is skipped .* ` + june + "3")
	wantRanges(inspect(t, "full-*.csv", "dated YYYYMMDD\n"+rangeSettings, files), "0001=june", "0204=").warns()
}

func TestCancellingAnAnnouncementRemovesSomething(t *testing.T) {
	t.Parallel()
	inspect(t, "full.csv", rangeSettings, testenv.Files{
		"full.csv": rangeRows("0001,0001,,,a", "0002,0002,,2099-01-01,b", "0003,0003,,2098-01-01,b"),
		"d1.csv":   rangeRows("0002,0002,D,,", "0003,0003,D,2099-01-01,", "0004,0004,D,2099-01-01,"),
	}).warns(`d1.csv:4: \+436641230004 removes nothing.*like it: 1`)
}

func TestDatedFiles(t *testing.T) {
	t.Parallel()
	const settings = "changes ported-*.csv\ndated DDMMYYYY Europe/Vienna" + toHost
	dir := testenv.Dir(t, testenv.Files{
		"full-31012026.csv":   "number,host\n4311,january\n4319,january\n",
		"full-27022026-a.csv": "number,host\n4311,dump\n", "full-27022026-b.csv": "number,host\n4312,dump\n4313,dump\n",
		"ported-26022026.csv": "this is never read",
		"ported-27022026.csv": "number,host\n4312,same-day\n",
		"ported-28022026.csv": "number,host\n4311,february\n", "ported-01032026.csv": "number,host\n4311,march\n",
	})
	feed := startFeedAt(t, dir, "full-*.csv", settings, feedStart)
	feed.served().routes("4311=march", "4312=same-day", "4313=dump", "4319=")
	if got := feed.Time().UTC().Format(time.DateTime); got != "2026-02-28 23:00:00" {
		t.Errorf("the table's time is %s", got)
	}

	// Old files may go without a reading of the rest.
	table := feed.Table()
	testenv.Must(t, os.Remove(filepath.Join(dir, "full-31012026.csv")))
	feed.deliver("ported-25022026.csv", "number,host\n4311,late\n")
	if feed.wantBy(""); feed.Table() != table {
		t.Error("files from before the dump have changed the table")
	}

	feed.deliver("ported-new.csv", "number,host\n4311,undated\n")
	feed.deliver("ported-01032026-corr.csv", "number,host\n4311,corrected\n")
	feed.served().routes("4311=corrected")
	feed.wantBy("ported-01032026-corr.csv")
	files, why := feed.LeftOut()
	if len(files) != 1 || !strings.Contains(fmt.Sprint(why), "ported-new.csv: the name has no time") {
		t.Errorf("%q are left out because of %v", files, why)
	}

	feed.deliver("full-02032026.csv", "number,host\n4312,next\n")
	feed.served().routes("4311=", "4312=next").warns()
	feed.deliver("full-02032062.csv", "number,host\n436641234567,typo\n")
	feed.served().warns("the name gives the time 2062-03-01T23:00:00Z")

	inspect(t, "full*.csv", settings, testenv.Files{"full.csv": "", "full-02032026.csv": ""}).
		fails("full.csv: the name has no time in the layout DDMMYYYY")
	inspect(t, "full.csv", settings, testenv.Files{
		"full.csv": "number,host\n4311,dump\n", "ported-28022026.csv": "number,host\n4311,february\n",
		"ported-01032026.csv": "number,host\n4311,march\n",
	}).routes("4311=march")
}

// A test that went through these numbers one by one would never end.
func TestASplitRangeCostsTheSameAtAnyWidth(t *testing.T) {
	t.Parallel()
	const header = "first,last,prefix,action,time,host\n"
	dir := testenv.Dir(t, testenv.Files{
		"full.csv": header + ",,4,,,prefix\n430000000000000,439999999999999,,,2020-01-01,a\n",
		"d1.csv": header + "431000000000001,438000000000000,,D,2021-01-01,\n435000000000000,435999999999999,,A,,b\n" +
			"400000000000000,499999999999999,,A,2020-06-01,c\n",
	})
	feed := startFeedAt(t, dir, "full.csv", useNewest+rangeSettings, feedStart)
	feed.served().routes("431000000000000=c", "431000000000001=", "435000000000000=c", "438000000000000=",
		"43100000000000=prefix")
	if entries := feed.Table().Entries(); entries != 4 {
		t.Errorf("the table has %d entries", entries)
	}
}

// This test is not parallel, since it measures the heap.
func TestAWaitingRowTakesLessThan100Octets(t *testing.T) {
	const rows = 50_000
	heap := func() int {
		var stats runtime.MemStats
		runtime.GC()
		runtime.GC() // The first leaves the pools' buffers.
		runtime.ReadMemStats(&stats)
		return int(stats.HeapAlloc)
	}
	var text strings.Builder
	for row := range rows {
		due := feedStart.Add(time.Duration(row+1) * time.Minute).Format(time.RFC3339)
		fmt.Fprintf(&text, "%d,,A,%s,h%d\n", 436640000000+97*row, due, row%40)
	}
	dir := testenv.Dir(t, testenv.Files{"day-0.csv": feedHeader + "4311,,,,a\n", "day-1.csv": feedHeader + text.String()})
	text.Reset()
	before := heap()
	feed := startFeed(t, dir, feedSettings, feedStart)
	each := (heap() - before) / rows
	if waiting, _ := feed.Pending(); waiting != rows || each > 100 {
		t.Errorf("%d rows wait, and each takes %d octets", waiting, each)
	}
}
