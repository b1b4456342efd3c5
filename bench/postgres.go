package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"sort"
	"strconv"
	"sync"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/dialtree/dialtree/internal/load/postgres"
	"github.com/dialtree/dialtree/internal/load/postgres/pgtest"
	"github.com/dialtree/dialtree/internal/testenv/daemon"
)

const (
	colCopyRatio   = "÷ psql's"
	colChanges     = "changed rows/s"
	colMedianDelay = "median delay ms"
	colWorstDelay  = "worst delay ms"

	portedRows form = "database" // portedTable, in PostgreSQL

	sharingFollowers = 3
	changeRate       = 5000 // rows a second
	rowsPerCommit    = 50
)

// A portingDatabase has a dataset in the table ported.
type portingDatabase struct {
	*pgtest.Cluster
	conn *pgx.Conn
	data dataset
}

// followPostgres runs PostgreSQL on the load's core, and its clients on the server's.
func followPostgres(b *bench) error {
	return b.withDatabase(func(db portingDatabase, what setup) error {
		if err := b.loadBesideCopy(db, what); err != nil {
			return err
		}
		if err := b.loadAndRestart(b.restartTable("A restart from the saved copy").row(what.kind.label), what); err != nil {
			return err
		}
		// At a large size, long enough for the log to be pruned and for the servers to merge their changes.
		rows := max(b.changesInAllRuns(), db.data.size/12)
		if err := b.followChanges(db, what, sharingFollowers, rows); err != nil {
			return err
		}
		b.stopAll()
		return b.measureWriters(db.Cluster)
	})
}

// timePostgresCommits measures the delay of one server that has a core to itself.
func timePostgresCommits(b *bench) error {
	return b.withDatabase(func(db portingDatabase, what setup) error {
		// By default that takes 30 seconds, in which the server writes its copy and renews its checkpoint.
		return b.followChanges(db, what, 1, 6*b.changesInAllRuns())
	})
}

func (b *bench) changesInAllRuns() int {
	return int(float64(b.runs) * b.seconds.Seconds() * changeRate)
}

// withDatabase fills a database of the last size, and gives measure the setup of a server that follows it.
func (b *bench) withDatabase(measure func(portingDatabase, setup) error) (err error) {
	if pgtest.Programs() == "" {
		b.table("PostgreSQL").row(chain.label).Note = "left out: PostgreSQL is not installed"
		return nil
	}
	db := portingDatabase{data: dataset{portedRows, b.sizes[len(b.sizes)-1]}}
	if db.Cluster, err = pgtest.New("shared_buffers=512MB", "max_wal_size=4GB"); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, db.Remove()) }()
	if db.conn, err = db.Connect("postgres"); err != nil {
		return err
	}
	defer db.conn.Close(context.Background())

	what := setup{kind: chain, data: db.data, path: filepath.Join(b.dataDir, "database.zone"),
		properties: fmt.Sprintf("numbers %q {\ntable ported\n%s\n}", db.URL("reader:reader", "postgres"), tableRule)}
	if err := errors.Join(b.fillDatabase(db), daemon.ReplaceFile(what.path, zoneHead)); err != nil {
		return err
	}
	return measure(db, what)
}

func (b *bench) fillDatabase(db portingDatabase) error {
	path, err := b.file(dataset{portedTable, db.data.size})
	if err != nil {
		return err
	}
	rows, err := os.Open(path)
	if err != nil {
		return err
	}
	defer rows.Close()
	log.Print("filling the database")
	if err := db.Exec("postgres", "CREATE TABLE ported (number text, carrier text)",
		"CREATE ROLE reader LOGIN PASSWORD 'reader'; GRANT SELECT ON ported TO reader"); err != nil {
		return err
	}
	if _, err := db.conn.PgConn().CopyFrom(context.Background(), rows,
		"COPY ported FROM STDIN (FORMAT csv, HEADER)"); err != nil {
		return err
	}
	triggers, err := postgres.SetupSQL("ported", postgres.DefaultHistory)
	if err != nil {
		return err
	}
	return db.Exec("postgres", "ALTER TABLE ported ADD PRIMARY KEY (number)", triggers, "VACUUM (FREEZE, ANALYZE)",
		"CHECKPOINT")
}

func (b *bench) loadBesideCopy(db portingDatabase, what setup) error {
	t := b.table("Loading "+db.data.label()+" from PostgreSQL", colLoad, colCopyRatio, colMemory, colPeak)
	reference := t.row("psql, COPY to /dev/null")
	for range b.loads {
		psql := exec.Command("taskset", "-c", strconv.Itoa(b.serverCPU), filepath.Join(pgtest.Programs(), "psql"),
			"-X", "-o", os.DevNull, "-c", "COPY ported TO STDOUT", db.URL(pgtest.Owner, "postgres"))
		began := time.Now()
		if output, err := psql.CombinedOutput(); err != nil {
			return fmt.Errorf("psql: %w: %s", err, output)
		}
		reference.add(colLoad, time.Since(began).Seconds())
		if err := b.loadOnce(t.row(chain.label), what); err != nil {
			return err
		}
	}
	t.addRatios(colCopyRatio, colLoad, reference.Label)
	return nil
}

// A commit adds one number, by which it can be seen, and ports others.
type commit struct {
	added int
	at    time.Time // just before it was sent
}

func (b *bench) followChanges(db portingDatabase, what setup, followers, rows int) error {
	what.properties += "\nstate state"
	what.plugins = "transfer {\nto *\n}" // The servers then keep a step for each commit.
	commits := rows/rowsPerCommit + 1
	who := fmt.Sprintf("%d servers on one core follow", followers)
	if followers == 1 {
		who = "One server with a core of its own follows"
	}
	t := b.table(fmt.Sprintf("%s %d commits of %d rows", who, commits, rowsPerCommit),
		colChanges, colMedianDelay, colWorstDelay, colPeak)
	var servers []*server
	var feeds []chan commit
	for range followers {
		s, err := b.start(what)
		if err != nil {
			return err
		}
		servers, feeds = append(servers, s), append(feeds, make(chan commit, commits))
	}
	var watchers sync.WaitGroup
	delays, failures := make([][]float64, followers), make([]error, followers)
	for i, s := range servers {
		s.settle()
		watchers.Go(func() { delays[i], failures[i] = s.timeCommits(feeds[i]) })
	}
	began := time.Now()
	changed, err := db.change(commits, feeds)
	rate := float64(changed) / time.Since(began).Seconds()
	watchers.Wait()
	if err := errors.Join(err, errors.Join(failures...)); err != nil {
		return err
	}
	for i, s := range servers {
		r := t.row(fmt.Sprint("server ", i+1))
		slices.Sort(delays[i])
		r.add(colChanges, rate)
		r.add(colMedianDelay, delays[i][commits/2])
		r.add(colWorstDelay, delays[i][commits-1])
		r.add(colPeak, s.peakMemory())
	}
	return db.checkAnswers(servers, commits*(rowsPerCommit-1))
}

func numberOf(i int) string {
	digits := digitsOf(i)
	return "+" + string(digits[:])
}

// change ports the numbers in turn at changeRate, tells feeds of each commit, and closes them.
func (db portingDatabase) change(commits int, feeds []chan commit) (changed int64, err error) {
	for _, feed := range feeds {
		defer close(feed)
	}
	began, next := time.Now(), 0
	for k := range commits {
		numbers := make([]string, rowsPerCommit-1)
		for i := range numbers {
			numbers[i], next = numberOf(next), (next+1)%db.data.size
		}
		time.Sleep(time.Until(began.Add(time.Duration(k) * rowsPerCommit * time.Second / changeRate)))
		c := commit{added: db.data.size + k, at: time.Now()}
		tag, err := db.conn.Exec(context.Background(), `WITH added AS (INSERT INTO ported VALUES ($1, 'new'))
			UPDATE ported SET carrier = $2 WHERE number = ANY ($3)`, numberOf(c.added), fmt.Sprint(carriers+k%carriers), numbers)
		if err != nil {
			return 0, err
		}
		changed += 1 + tag.RowsAffected()
		for _, feed := range feeds {
			feed <- c
		}
	}
	return changed, nil
}

// timeCommits returns the milliseconds that each commit took to show in an answer.
// Commits show in order, so it bisects those that wait: asking for each in turn would
// fall behind whenever a query takes longer than the gap between two commits.
func (s *server) timeCommits(feed <-chan commit) (delays []float64, err error) {
	for c := range feed {
		for waiting := []commit{c}; len(waiting) > 0; {
			time.Sleep(5 * time.Millisecond)
			for len(feed) > 0 {
				waiting = append(waiting, <-feed)
			}
			isMissing := func(i int) bool { return !s.answers(domainOf(waiting[i].added), "@carriernew.") }
			shown := 0
			if !isMissing(0) {
				shown = sort.Search(len(waiting), isMissing)
			}
			for _, c := range waiting[:shown] {
				delays = append(delays, time.Since(c.at).Seconds()*1e3)
			}
			waiting = waiting[shown:]
			if len(waiting) > 0 && time.Since(waiting[0].at) > time.Minute {
				return nil, fmt.Errorf("%s is not served a minute after its commit:\n%s", numberOf(waiting[0].added), s.Log())
			}
		}
	}
	return delays, nil
}

// checkAnswers compares the servers' serials, and their answers with the table:
// as many among the first ported numbers as among all.
func (db portingDatabase) checkAnswers(servers []*server, ported int) error {
	serials := map[uint32]bool{}
	for _, s := range servers {
		serial, err := daemon.Serial(s.address, origin)
		serials[serial] = true
		if err != nil || len(serials) > 1 {
			return errors.Join(errors.New("the servers do not give one serial"), err)
		}
	}
	for sample := range 2000 {
		i := rand.IntN([]int{min(ported, db.data.size), db.data.size}[sample%2])
		var carrier string
		if err := db.conn.QueryRow(context.Background(), "SELECT carrier FROM ported WHERE number = $1",
			numberOf(i)).Scan(&carrier); err != nil {
			return err
		}
		for _, s := range servers {
			if !s.answers(domainOf(i), "@carrier"+carrier+".") {
				return fmt.Errorf("%s does not lead to carrier %s", numberOf(i), carrier)
			}
		}
	}
	return nil
}
