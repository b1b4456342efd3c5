package test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/load/postgres/pgtest"
	"github.com/dialtree/dialtree/internal/testenv"
	"github.com/dialtree/dialtree/internal/testenv/daemon"
)

const feedHeader = "number,host,action,time\n"

// startFeed serves a dump with changes over a block, and has Knot as its secondary.
func startFeed(t *testing.T, dump string) (*testenv.Server, *testenv.Peer) {
	return startFeedOver(t, "blocks.csv {", dump)
}

// startFeedOver takes the blocks from the table whose settings start as given.
func startFeedOver(t *testing.T, blocks, dump string) (*testenv.Server, *testenv.Peer) {
	port := testenv.Port(t)
	s := testenv.Start(t, tableBlock("reload 100ms\nstate state\nnumbers "+blocks+"\n"+tableRule+"\n}\n"+
		"numbers full.csv {\nchanges day-*.csv\nremove {action} is D\neffective {time}\n"+tableRule+"\n}",
		"transfer {", "to "+daemon.Loopback(port), "}"),
		testenv.Files{"db": tableApex, "blocks.csv": "number,host\n+4366412xx,block\n", "full.csv": feedHeader + dump})
	zones := []daemon.Zone{{Origin: tableOrigin, PrimaryPort: s.Port("dns")}}
	return s, testenv.StartPeer(t, daemon.Knot, daemon.Config{Port: port, Zones: zones}, nil)
}

func awaitFeedRoutes(t *testing.T, s *testenv.Server, knot *testenv.Peer, routes ...string) {
	t.Helper()
	testenv.Eventually(t, func() error { return siteRoutes(s.Client, routes...) })
	testenv.Eventually(t, func() error { return siteRoutes(knot.Client, routes...) })
}

// feedIncrement returns how many NAPTRs an IXFR from a serial carries. A whole zone has over a hundred.
func feedIncrement(t *testing.T, s *testenv.Server, from uint32) (count int) {
	t.Helper()
	records, err := s.Transfer(new(dns.Msg).SetIxfr(tableOrigin, from, ".", "."), nil)
	testenv.Must(t, err)
	for _, rr := range records {
		if rr.Header().Rrtype == dns.TypeNAPTR {
			count++
		}
	}
	return count
}

func TestFeedOfChanges(t *testing.T) {
	t.Parallel()
	s, knot := startFeed(t, "+436641201,old\n+436641202,old\n")
	serial := s.Serial(tableOrigin)
	s.Write("day-9.csv", feedHeader+"+436641201,new,A,\n+436641202,,D,\n")
	awaitFeedRoutes(t, s, knot, "436641201=new", "436641202=block")
	if count := feedIncrement(t, s, serial); count != 4 || s.Serial(tableOrigin) != serial+1 {
		t.Errorf("the increment has %d rules, and leads from %d to %d", count, serial, s.Serial(tableOrigin))
	}

	s.Write("day-10.csv", feedHeader+"+436641203,ten,A,\n+436641204,ten,A,01/02/2026\n")
	s.Write("day-11.csv", feedHeader+"+436641203,eleven,A,\n")
	s.WaitLog("day-10.csv:3:", "ambiguous")
	s.Restart()
	s.WaitLog("day-10.csv:3:")
	testenv.Must(t, siteRoutes(s.Client, "436641201=new", "436641203=block"))
	if now := s.Serial(tableOrigin); now != serial+1 {
		t.Errorf("the serial went from %d to %d with no change", serial+1, now)
	}

	s.Write("day-10.csv", feedHeader+"+436641203,ten,A,\n+436641204,ten,A,2026-02-01\n")
	awaitFeedRoutes(t, s, knot, "436641203=eleven", "436641204=ten")
	s.Write("blocks.csv", "number,host\n+4366412xx,other\n")
	s.Write("full.csv", feedHeader+"+436641205,dump\n")
	awaitFeedRoutes(t, s, knot, "436641200=other", "436641203=eleven", "436641205=dump")
}

func TestFeedServesRowsAtTheirTime(t *testing.T) {
	t.Parallel()
	soon := time.Now().Add(30 * time.Minute).UTC().Format(time.RFC3339)
	s, knot := startFeed(t, "+436641201,old\n+436641209,later,A,"+soon+"\n")
	for _, c := range []testenv.Client{s.Client, knot.Client} {
		for number, want := range map[string]uint32{"436641209": 60, "436641208": 300} {
			if got := c.Query(tableName(number), dns.TypeNAPTR).Answer[0].Header().Ttl; got != want {
				t.Errorf("+%s has the TTL %d; want %d", number, got, want)
			}
		}
	}
	announce := func(file, host string, wait time.Duration) time.Time {
		due := time.Now().Add(wait).Truncate(time.Second)
		s.Write(file, fmt.Sprintf("%s+436641201,%s,A,%s\n", feedHeader, host, due.Format(time.RFC3339)))
		return due
	}
	serial, due := s.Serial(tableOrigin), announce("day-1.csv", "first", 3*time.Second)
	testenv.Eventually(t, func() error { return siteRoutes(s.Client, "436641201=first") })
	if time.Now().Before(due) {
		t.Error("the row was served early")
	}
	awaitFeedRoutes(t, s, knot, "436641201=first", "436641209=block")
	if count := feedIncrement(t, s, serial); count == 0 || count > 4 {
		t.Errorf("the increment has %d rules", count)
	}

	// This row is read before a restart, and falls due after it.
	s.Stop()
	announce("day-2.csv", "second", 2*time.Second)
	s.Start()
	awaitFeedRoutes(t, s, knot, "436641201=second")
}

// startTableDatabase returns a database in which a script has made the table "Ported".
func startTableDatabase(t *testing.T, script string) (db *sites, url string) {
	testenv.Long(t)
	if pgtest.Programs() == "" {
		testenv.Unavailable(t, "PostgreSQL is not installed")
	}
	cluster, err := pgtest.New("fsync=off")
	testenv.Must(t, err)
	t.Cleanup(func() { testenv.Must(t, cluster.Remove()) })
	db = &sites{t: t, cluster: cluster}
	db.exec(script)
	db.setUp()
	return db, cluster.URL(pgtest.Owner, "postgres")
}

func TestFeedBesidePostgresReachesSecondaries(t *testing.T) {
	t.Parallel()
	db, url := startTableDatabase(t, `CREATE TABLE "Ported" (number text, host text); `+
		`INSERT INTO "Ported" VALUES ('+4366412xx', 'block')`)
	s, knot := startFeedOver(t, url+" {\ntable Ported", "+436641201,old\n")
	s.WaitLog("let each secondary list one server")
	serial := s.Serial(tableOrigin)
	s.Write("day-1.csv", feedHeader+"+436641201,new,A,\n")
	awaitFeedRoutes(t, s, knot, "436641201=new", "436641202=block")
	db.exec(`INSERT INTO "Ported" VALUES ('+436641202', 'row')`)
	awaitFeedRoutes(t, s, knot, "436641201=new", "436641202=row")
	if count := feedIncrement(t, s, serial); count != 4 || s.Serial(tableOrigin) != serial+2 {
		t.Errorf("the increment has %d rules, and leads from %d to %d", count, serial, s.Serial(tableOrigin))
	}

	s.Restart()
	if now := s.Serial(tableOrigin); now != serial+2 {
		t.Errorf("the serial went from %d to %d with no change", serial+2, now)
	}
	s.Stop()
	s.Write("day-2.csv", feedHeader+"+436641201,next,A,\n")
	db.exec(`INSERT INTO "Ported" VALUES ('+436641203', 'row')`)
	s.Start()
	awaitFeedRoutes(t, s, knot, "436641201=next", "436641203=row")
	if now := s.Serial(tableOrigin); now != serial+4 {
		t.Errorf("the serial is %d; want %d", now, serial+4)
	}
}

func TestPostgresTableWithWhereJoinAndLength(t *testing.T) {
	t.Parallel()
	db, url := startTableDatabase(t, `CREATE TABLE "Ported" (block text, status text, operator text); `+
		`INSERT INTO "Ported" VALUES ('11', 'Live', 'A'), ('12', 'reserved', 'A'), ('13', 'live', 'B')`)
	s := testenv.Start(t, tableBlock(fmt.Sprintf("reload 100ms\nnumbers %s {\ntable Ported\nwhere {status} is live\n"+
		"join operators.csv {operator}\nprefix +43{block}\nlength 4\n%s\n}", url, tableRule)),
		testenv.Files{"db": tableApex, "operators.csv": "operator,host\na,alpha\n"})
	await := func(routes ...string) {
		t.Helper()
		testenv.Eventually(t, func() error { return siteRoutes(s.Client, routes...) })
	}
	await("431100=alpha", "4311000=", "431200=", "431300=")
	s.WaitLog(`operators.csv lacks "B"`)
	if check := testenv.Run(t, s.Dir, "check"); !strings.Contains(check.Stdout, "3 rows read, 1 published") {
		t.Error(check)
	}

	db.exec(`UPDATE "Ported" SET status = CASE block WHEN '11' THEN 'reserved' ELSE 'live' END`)
	await("431100=", "431200=alpha")
	s.Write("operators.csv", "operator,host\na,other\nb,beta\n")
	await("431200=other", "431399=beta")
	db.exec(`DELETE FROM "Ported" WHERE block = '12'`)
	await("431200=", "431399=beta")
}
