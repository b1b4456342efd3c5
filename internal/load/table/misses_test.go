package table

import (
	"testing"
	"time"

	"github.com/dialtree/dialtree/internal/testenv"
)

// These tests have changes that could go astray without a word.

func TestARowWithoutATimeBelowOneWithATime(t *testing.T) {
	t.Parallel()
	files := testenv.Files{
		"full.csv": rangeRows("0001,0001,,,a"),
		"d1.csv":   rangeRows("0002,0002,A,2020-01-01,b", "0002,0002,D,,"),
		"d2.csv": rangeRows("0003,0003,A,2099-01-01,b", "0003,0003,D,,",
			"0100,0199,A,2099-01-01,b", "0100,0199,A,,a"),
		// This is how a port is moved.
		"d3.csv": rangeRows("0003,0003,D,,", "0003,0003,A,2098-01-01,b"),
	}
	wantRanges(inspect(t, "full.csv", useNewest+rangeSettings, files), "0002=", "0100=a").warns()
	wantRanges(inspect(t, "full.csv", rangeSettings, files), "0002=b", "0100=a").warns(
		`d1.csv:3: \+436641230002 has no time, so it does not undo the row above it for 2020.* precedence newest$`,
		`d2.csv:3: \+436641230003 has no time.* for 2099.*like it: 2`)
}

func TestAHistoryRemovesPartOfARange(t *testing.T) {
	t.Parallel()
	const settings = "latest\nremove {action} is D" + toHost
	history := rangeRows("0000,0099,A,,a", "0010,0019,D,,", "0205,0205,A,,a", "0200,0299,D,,",
		// Neither a return to the block nor a number that the history never had is a surprise.
		"0050,0050,A,,b", "0050,0050,D,,", "0300,0300,D,,")
	wantRanges(inspectText(t, useNewest+settings, history), "0010=", "0205=").warns()
	wantRanges(inspectText(t, settings, history), "0010=a", "0205=a", "0050=a").
		warns(`t.csv:3: .*0019 removes nothing.*like it: 2.* precedence newest$`)
}

func TestChangesThatMatchTheGlobOfDatedDumps(t *testing.T) {
	t.Parallel()
	const dated, header = "\ndated YYYYMMDD" + toHost, "number,host\n"
	files := testenv.Files{"np-20200301.csv": header + "4311,dump\n", "np-20200302-delta.csv": header + "4312,delta\n"}
	for _, changes := range []string{"np-*-delta.csv", "*-delta.csv"} {
		inspect(t, "np-*.csv", "changes "+changes+dated, files).routes("4311=dump", "4312=delta")
	}
	inspect(t, "np-????????.csv", "changes np-*.csv"+dated, files).routes("4311=dump", "4312=delta")
	delete(files, "np-20200301.csv")
	inspect(t, "np-*.csv", "changes np-*-delta.csv"+dated, files).fails("there is no dump")
}

func TestChangesWithAMistypedYear(t *testing.T) {
	t.Parallel()
	const header = "number,host\n"
	dir := testenv.Dir(t, testenv.Files{"full-20200301.csv": header + "4311,a\n", "d-21200302.csv": header + "4311,b\n"})
	feed := startFeedAt(t, dir, "full-*.csv", "changes d-*.csv\ndated YYYYMMDD"+toHost, time.Now())
	feed.served().routes("4311=b").warns("d-21200302.csv: the name gives the time 2120.*overrides every dump")
	if feed.Time().Year() == 2120 {
		t.Error("the table will never be stale")
	}
}
