package test

import (
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/load/postgres/pgtest"
	"github.com/dialtree/dialtree/internal/testenv"
)

// pgTables are the two tables of one zone. Their rows overlap, so that each table shapes the other's increments.
var pgTables = []string{"ported", "blocks"}

func pgStart(t *testing.T) *pgtest.Cluster {
	if pgtest.Programs() == "" {
		testenv.Unavailable(t, "PostgreSQL is not installed")
	}
	testenv.Binary(t)
	cluster, err := pgtest.New("fsync=off")
	testenv.Must(t, err)
	t.Cleanup(func() { testenv.Must(t, cluster.Remove()) })
	return cluster
}

func pgStandby(t *testing.T, primary *pgtest.Cluster) *pgtest.Cluster {
	standby, err := primary.Standby()
	testenv.Must(t, err)
	t.Cleanup(func() { testenv.Must(t, standby.Remove()) })
	return standby
}

// pgWithTables starts a cluster that has pgTables.
func pgWithTables(t *testing.T) *pgtest.Cluster {
	cluster := pgStart(t)
	for _, table := range pgTables {
		testenv.Must(t, cluster.Exec("postgres", "CREATE TABLE "+table+" (number text, host text)",
			testenv.Run(t, "", "sql", table).Stdout))
	}
	return cluster
}

// pgLines returns the lines of an enum directive that follows pgTables on the first of hosts that answers.
func pgLines(hosts ...*pgtest.Cluster) string {
	url := hosts[0].URL(pgtest.Owner, "postgres")
	for _, host := range hosts[1:] {
		url += "," + host.Dir
	}
	lines := "state state\n"
	for _, table := range pgTables {
		lines += fmt.Sprintf("numbers %s {\ntable %s\n%s\n}\n", url, table, tableRule)
	}
	return lines
}

// pgServer notifies nobody, so its zone has secondaries poll each second.
func pgServer(t *testing.T, hosts ...*pgtest.Cluster) *testenv.Server {
	return testenv.Start(t, tableBlock(pgLines(hosts...), "transfer {", "to *", "}", "prometheus 127.0.0.1:@metrics@"),
		testenv.Files{"db": strings.Replace(tableApex, "3600 600", "1 1", 1)})
}

// pgRandomCommit returns a transaction that changes one table or both. Writers with other ids never wait for its rows.
func pgRandomCommit(random *rand.Rand, writer int) string {
	sql := "BEGIN;"
	for range 1 + random.IntN(2) {
		table, number := "ported", fmt.Sprintf("43%d%02d", writer, random.IntN(100))
		if random.IntN(3) == 0 {
			table, number = "blocks", number[:4]+"x"
		}
		sql += fmt.Sprintf("DELETE FROM %s WHERE number = '%s';", table, number)
		if random.IntN(4) > 0 {
			sql += fmt.Sprintf("INSERT INTO %s VALUES ('%s', 'h%d');", table, number, random.IntN(1000))
		}
	}
	return sql + fmt.Sprintf("SELECT pg_sleep(%f); COMMIT", random.Float64()/30)
}

// A pgCopy is a zone as a secondary holds it.
type pgCopy struct {
	serial  uint32
	records map[string]bool
}

func pgWhole(t *testing.T, c testenv.Client) pgCopy {
	t.Helper()
	records, err := c.Transfer(new(dns.Msg).SetAxfr(tableOrigin), nil)
	testenv.Must(t, err)
	whole := pgCopy{records[0].(*dns.SOA).Serial, map[string]bool{}}
	for _, rr := range records[1 : len(records)-1] {
		whole.records[rr.String()] = true
	}
	return whole
}

// advanced returns the copy after an IXFR from c. It fails for an AXFR, and for an increment that does not fit.
func (old pgCopy) advanced(c testenv.Client) (pgCopy, error) {
	records, err := c.Transfer(new(dns.Msg).SetIxfr(tableOrigin, old.serial, ".", "."), nil)
	if err != nil || len(records) == 1 {
		return old, err
	}
	if from, ok := records[1].(*dns.SOA); !ok || from.Serial != old.serial {
		return old, fmt.Errorf("%s has no increment from %d", c.Addr, old.serial)
	}
	next, adding := pgCopy{records[0].(*dns.SOA).Serial, maps.Clone(old.records)}, true
	for _, rr := range records[1 : len(records)-1] {
		switch text := rr.String(); {
		case rr.Header().Rrtype == dns.TypeSOA:
			adding = !adding
		case next.records[text] == adding:
			return old, fmt.Errorf("the increment from %d does not fit at %s", old.serial, text)
		case adding:
			next.records[text] = true
		default:
			delete(next.records, text)
		}
	}
	return next, nil
}

// pgAgree waits until all servers have one serial and a number's route, and returns their zone.
func pgAgree(t *testing.T, route string, servers ...*testenv.Server) pgCopy {
	t.Helper()
	testenv.Eventually(t, func() error {
		for _, s := range servers {
			if err := siteRoutes(s.Client, route); err != nil {
				return err
			}
			if s.Serial(tableOrigin) != servers[0].Serial(tableOrigin) {
				return errors.New("the serials differ")
			}
		}
		return nil
	})
	first := pgWhole(t, servers[0].Client)
	for i, s := range servers[1:] {
		if !maps.Equal(pgWhole(t, s.Client).records, first.records) {
			t.Fatalf("at serial %d, server %d has other records than the first", first.serial, i+1)
		}
	}
	return first
}

func TestPostgresServersContinueEachOthersSerials(t *testing.T) {
	t.Parallel()
	primary := pgWithTables(t)
	servers := []*testenv.Server{pgServer(t, primary), pgServer(t, primary), pgServer(t, pgStandby(t, primary))}
	var addresses []string
	for _, s := range servers {
		addresses = append(addresses, s.Address("dns"))
	}
	secondary := testenv.Start(t,
		tableBlock("transfer from "+strings.Join(addresses, " "), "transfer {", "to *", "}"), nil)
	secondary.WaitLog("came by AXFR")

	var writers sync.WaitGroup
	for writer := range 4 {
		writers.Go(func() {
			random := rand.New(rand.NewPCG(14, uint64(writer)))
			commits := make([]string, 100)
			for i := range commits {
				commits[i] = pgRandomCommit(random, writer)
			}
			if err := primary.Exec("postgres", commits...); err != nil {
				t.Error(err)
			}
		})
	}
	finished := make(chan struct{})
	go func() { writers.Wait(); close(finished) }()
	served := map[uint32]pgCopy{}
	for turn, running := 0, true; running; turn++ {
		now := pgWhole(t, servers[turn%len(servers)].Client)
		if earlier, seen := served[now.serial]; seen && !maps.Equal(earlier.records, now.records) {
			t.Errorf("serial %d names two contents", now.serial)
		}
		served[now.serial] = now
		select {
		case <-finished:
			running = false
		case <-time.After(20 * time.Millisecond):
		}
	}

	// One server misses commits, and must still know the serials that the others serve meanwhile.
	servers[1].Stop()
	for _, host := range []string{"away", "back"} {
		testenv.Must(t, primary.Exec("postgres", "DELETE FROM ported WHERE number = '439'; "+
			"INSERT INTO ported VALUES ('439', '"+host+"')"))
		now := pgAgree(t, "439="+host, servers[0], servers[2])
		served[now.serial] = now
	}
	servers[1].Start()
	final := pgAgree(t, "439=back", append(servers, secondary)...)
	for _, serial := range slices.Sorted(maps.Keys(served)) {
		for _, s := range servers {
			if got, err := served[serial].advanced(s.Client); err != nil || !maps.Equal(got.records, final.records) {
				t.Fatalf("from serial %d, an increment leads to other records: %v", serial, err)
			}
		}
	}
	if whole := secondary.CountLog("came by AXFR"); whole != 1 {
		t.Errorf("the secondary took the whole zone %d times", whole)
	}
}

// The old primary has commits that the standby never gets. Two servers have served them,
// and the third has been on the standby all along.
func TestPostgresFailover(t *testing.T) {
	t.Parallel()
	primary := pgWithTables(t)
	standby := pgStandby(t, primary)
	servers := []*testenv.Server{pgServer(t, primary, standby), pgServer(t, primary, standby), pgServer(t, standby)}
	testenv.Must(t, primary.Exec("postgres", "INSERT INTO blocks VALUES ('431x', 'kept')"))
	pgAgree(t, "4310=kept", servers...)

	testenv.Must(t, standby.Exec("postgres", "ALTER SYSTEM SET primary_conninfo = ''", "SELECT pg_reload_conf()"))
	servers[2].WaitLog("not streaming")
	testenv.Eventually(t, func() error {
		if metrics := servers[2].Metrics(); metrics.Sum("coredns_enum_database_up") != 0 ||
			metrics.Sum("coredns_enum_database_age_seconds") < 1 {
			return errors.New("a standby that is cut off does not show in the metrics")
		}
		return nil
	})
	testenv.Must(t, primary.Exec("postgres", "INSERT INTO ported VALUES ('4311', 'lost')"))
	lost := pgAgree(t, "4311=lost", servers[:2]...)
	testenv.Must(t, primary.Crash())
	servers[0].WaitLog("standby is behind")
	testenv.Must(t, siteRoutes(servers[0].Client, "4311=lost"))

	testenv.Must(t, standby.Exec("postgres", "SELECT pg_promote()", "INSERT INTO ported VALUES ('4312', 'new')"))
	final := pgAgree(t, "4312=new", servers...)
	testenv.Must(t, siteRoutes(servers[0].Client, "4311=kept"))
	if final.serial <= lost.serial {
		t.Errorf("the serial went from %d to %d", lost.serial, final.serial)
	}
	// A secondary that has the lost commit gets a true increment, or the whole zone.
	for i, s := range servers {
		got, err := lost.advanced(s.Client)
		if !strings.Contains(fmt.Sprint(err), "no increment") && !maps.Equal(got.records, final.records) {
			t.Errorf("server %d leads from the lost serial to other records: %v", i, err)
		}
		testenv.Eventually(t, func() error {
			if up := s.Metrics().Sum("coredns_enum_database_up"); int(up) != len(pgTables) {
				return fmt.Errorf("%v tables are up", up)
			}
			return nil
		})
	}
}

// The first release made both fixtures. Its server saved a block and a ported number, at serial 1003.
func TestPostgresAsTheFirstReleaseLeftIt(t *testing.T) {
	t.Parallel()
	packed, err := os.Open("testdata/postgres-format1.db.gz")
	testenv.Must(t, err)
	defer packed.Close()
	reader, err := gzip.NewReader(packed)
	testenv.Must(t, err)
	stored, err := io.ReadAll(reader)
	testenv.Must(t, err)
	cluster := pgStart(t)
	testenv.Must(t, cluster.Exec("postgres",
		"CREATE TABLE ported (number text, host text); INSERT INTO ported VALUES ('431xx', 'block'), ('43142', 'moved')",
		testenv.Read(t, testenv.Repo(t, "internal", "load", "postgres", "testdata", "format1.sql"))))
	testenv.Must(t, cluster.Stop())

	s := testenv.Start(t, tableBlock(fmt.Sprintf("numbers %s {\ntable ported\n%s\n}\nstate state",
		cluster.URL(pgtest.Owner, "postgres"), tableRule)),
		testenv.Files{"db": tableApex, "state/" + tableOrigin + "db": string(stored)})
	testenv.Must(t, siteRoutes(s.Client, "43142=ported", "43143=block"))
	if serial := s.Serial(tableOrigin); serial != 1003 {
		t.Errorf("the saved copy has serial %d", serial)
	}

	testenv.Must(t, cluster.Start())
	s.WaitLog("earlier release", "dialtree sql")
	testenv.Must(t, cluster.Exec("postgres", "INSERT INTO ported VALUES ('432', 'before')"))
	testenv.Eventually(t, func() error { return siteRoutes(s.Client, "43142=moved", "432=before") })
	before := s.Serial(tableOrigin)
	testenv.Must(t, cluster.Exec("postgres", testenv.Run(t, "", "sql", "ported").Stdout,
		"INSERT INTO ported VALUES ('433', 'after')"))
	testenv.Eventually(t, func() error { return siteRoutes(s.Client, "43143=block", "432=before", "433=after") })
	if serial := s.Serial(tableOrigin); serial != before+2 {
		t.Errorf("the upgrade and a commit took the serial from %d to %d", before, serial)
	}
}

func TestReplicationOfRandomCommits(t *testing.T) {
	t.Parallel()
	database := pgWithTables(t)
	r := newReplication(t)
	start := func(host *pgtest.Cluster) *testenv.Server {
		return testenv.Start(t, testenv.Block(liveOrigin, r.directive(), liveEnum(pgLines(host))),
			testenv.Files{"db": replicationTop})
	}
	primaries := []*testenv.Server{start(database), start(database), start(pgStandby(t, database))}
	r.run(2, primaries, func(random *rand.Rand) {
		var writers sync.WaitGroup
		for writer := range 3 {
			commits := []string{pgRandomCommit(random, writer), pgRandomCommit(random, writer)}
			if random.IntN(5) == 0 {
				commits[0] = strings.Replace(commits[0], "COMMIT", "ROLLBACK", 1)
			}
			writers.Go(func() {
				if err := database.Exec("postgres", commits...); err != nil {
					t.Error(err)
				}
			})
		}
		writers.Wait()
		if random.IntN(30) == 0 {
			testenv.Must(t, database.Exec("postgres", "TRUNCATE blocks"))
		}
	})

	// A server that starts now reads the tables themselves, and owes nothing to the log.
	all := []testenv.Client{r.own.Client}
	for _, primary := range primaries {
		all = append(all, primary.Client)
	}
	for _, peer := range r.peers {
		all = append(all, peer.Client)
	}
	fresh := start(database)
	testenv.Eventually(t, func() error { return replicationSame(fresh.Client, all...) })
	if r.peers[0].CountLog("IXFR", "finished") == 0 {
		t.Error("Knot has never followed by IXFR")
	}
}
