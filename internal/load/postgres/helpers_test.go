package postgres

import (
	"bytes"
	"context"
	"fmt"
	"iter"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/load/postgres/pgtest"
	"github.com/dialtree/dialtree/internal/load/table"
	"github.com/dialtree/dialtree/internal/logs"
	"github.com/dialtree/dialtree/internal/testenv"
	"github.com/dialtree/dialtree/internal/zone"
)

const reader = "reader:s3cret"

var shared struct {
	once      sync.Once
	cluster   *pgtest.Cluster
	err       error
	databases atomic.Int32
}

func TestMain(m *testing.M) {
	m.Run()
	if shared.cluster != nil {
		_ = shared.cluster.Remove()
	}
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func startCluster(settings ...string) (*pgtest.Cluster, error) {
	c, err := pgtest.New(append(settings, "fsync=off", "max_prepared_transactions=2")...)
	if err != nil {
		return nil, err
	}
	return c, c.Exec("postgres", "CREATE ROLE reader LOGIN PASSWORD 's3cret'; CREATE ROLE writer")
}

func needPostgres(t testing.TB) {
	testenv.Long(t)
	if pgtest.Programs() == "" {
		testenv.Unavailable(t, "PostgreSQL is not installed")
	}
}

// database holds the table ported (number, host), which is set up to be followed.
type database struct {
	t       *testing.T
	cluster *pgtest.Cluster
	name    string
}

func newDatabase(t *testing.T, history int) database {
	needPostgres(t)
	shared.once.Do(func() { shared.cluster, shared.err = startCluster("track_commit_timestamp=on") })
	must(t, shared.err)
	return newDatabaseIn(t, shared.cluster, history)
}

// newOwnDatabase is in a cluster of its own.
func newOwnDatabase(t *testing.T, history int) database {
	needPostgres(t)
	cluster, err := startCluster()
	must(t, err)
	t.Cleanup(func() { must(t, cluster.Remove()) })
	return newDatabaseIn(t, cluster, history)
}

func newDatabaseIn(t *testing.T, cluster *pgtest.Cluster, history int) database {
	db := database{t, cluster, fmt.Sprint("db", shared.databases.Add(1))}
	must(t, cluster.Exec("postgres", "CREATE DATABASE "+db.name))
	db.exec(`CREATE TABLE ported (number text, note text, host text); INSERT INTO ported VALUES ('+431', '', 'a');
		GRANT SELECT ON ported TO reader; GRANT ALL ON ported TO writer`)
	if history == firstRelease {
		db.exec(firstReleaseSQL(t))
	} else {
		db.setUp("ported", history)
	}
	return db
}

func (db database) setUp(table string, history int) {
	db.t.Helper()
	sql, err := SetupSQL(table, history)
	must(db.t, err)
	db.exec(sql)
}

// firstRelease, given as the history, asks for the triggers of unorderedFormat, with a history of 1000.
const firstRelease = -1

// firstReleaseSQL returns what that release printed for `dialtree sql -history 1000 ported`.
func firstReleaseSQL(t *testing.T) string { return testenv.Read(t, "testdata/format1.sql") }

// inEachFormat runs a test on today's triggers, and on those of the first release.
func inEachFormat(t *testing.T, test func(*testing.T, database)) {
	t.Parallel()
	for name, history := range map[string]int{"current": 1000, "first": firstRelease} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, newDatabase(t, history))
		})
	}
}

func (db database) exec(scripts ...string) {
	db.t.Helper()
	must(db.t, db.cluster.Exec(db.name, scripts...))
}

func (db database) connect() *pgx.Conn {
	conn, err := db.cluster.Connect(db.name)
	must(db.t, err)
	db.t.Cleanup(func() { _ = conn.Close(context.Background()) })
	return conn
}

// begin runs sql in a transaction that stays open, and returns a way to go on with it.
func (db database) begin(sql string) (more func(sql string)) {
	conn := db.connect()
	more = func(sql string) {
		db.t.Helper()
		_, err := conn.Exec(db.t.Context(), sql)
		must(db.t, err)
	}
	more("BEGIN; SET LOCAL lock_timeout = '20s'; " + sql)
	return more
}

func (db database) number(sql string) (n int64) {
	db.t.Helper()
	conn := db.connect()
	defer conn.Close(db.t.Context())
	must(db.t, conn.QueryRow(db.t.Context(), sql).Scan(&n))
	return n
}

func (db database) config() Config {
	return Config{
		URL: db.cluster.URL(reader, db.name), Table: "ported", Scope: zone.Scope{Prefix: e164.MustParse("4")},
		Spec: table.Spec{Rules: []table.Rule{{Order: 100, Preference: 10, Service: "E2U+sip", URI: "sip:{host}"}}},
	}
}

// server is a Follower that a test steps by hand.
type server struct {
	*Follower
	*followedTable // This is the first.
	t              *testing.T
	log            *[]string
	start          Start
}

func open(t *testing.T, c Config, cache Cache) server {
	t.Helper()
	return openAll(t, Source{c, cache})
}

func openAll(t *testing.T, sources ...Source) server {
	t.Helper()
	s := openUnaccepted(t, sources...)
	s.Accept(s.start.Present)
	return s
}

func openUnaccepted(t *testing.T, sources ...Source) server {
	t.Helper()
	s := server{t: t, log: new([]string)}
	note := func(line string) { *s.log = append(*s.log, line) }
	for i := range sources {
		sources[i].Log = logs.Logger{Info: note, Warning: note, Error: note}
	}
	var err error
	s.Follower, s.start, err = Open(t.Context(), sources...)
	must(t, err)
	s.followedTable = s.tables[0]
	for _, table := range s.tables {
		table.recorder.saveTimeout = time.Minute
	}
	t.Cleanup(s.disconnect)
	return s
}

func (db database) open() server { return open(db.t, db.config(), nil) }

// poll reports whether the whole table was read.
func (s server) poll() (whole bool) {
	s.t.Helper()
	change, err := s.sync(s.t.Context())
	must(s.t, err)
	return change != nil && change.Commits == nil
}

// moveTo has s use another URL from its next connection on.
func (s server) moveTo(url string) {
	s.url, s.config.URL = url, url
}

func (s server) logged(text string) bool { return strings.Contains(strings.Join(*s.log, "\n"), text) }

// want polls, and checks how the rows were read and what they are.
func (s server) want(whole bool, rows string) {
	s.t.Helper()
	if gotWhole := s.poll(); gotWhole != whole || listRows(s.table) != rows {
		s.t.Fatalf("got %q, whole %v; want %q, whole %v; log %q", listRows(s.table), gotWhole, rows, whole, *s.log)
	}
}

// agrees polls, and checks s against a server that starts now.
func (s server) agrees() (whole bool) {
	s.t.Helper()
	whole = s.poll()
	fresh := open(s.t, s.config, nil)
	if listRows(s.table) != listRows(fresh.table) || s.position.Served != fresh.position.Served ||
		s.position.BadRows != fresh.position.BadRows {
		s.t.Fatalf("followed to %+v %.300q\nloaded at   %+v %.300q", s.position, listRows(s.table), fresh.position,
			listRows(fresh.table))
	}
	return whole
}

func listRows(t *zone.Table) string {
	var rows []string
	for key, naptrs := range t.Rows {
		for _, rdata := range naptrs {
			_, host, _ := bytes.Cut(rdata, []byte("!sip:"))
			rows = append(rows, fmt.Sprintf("%v=%s", key, bytes.TrimSuffix(host, []byte("!\x00"))))
		}
	}
	slices.Sort(rows)
	return strings.Join(rows, " ")
}

// memoryCache lends each chunk only for the call, as a real store does.
type memoryCache struct {
	chunks   [][]byte
	rewrites int
	outgrown bool
	err      error
	gate     chan struct{} // if set, a rewrite waits for it
}

func (m *memoryCache) Replay(each func([]byte) error) error {
	for _, chunk := range m.chunks {
		lent := bytes.Clone(chunk)
		if err := each(lent); err != nil {
			return err
		}
		clear(lent)
	}
	return nil
}

func (m *memoryCache) Rewrite(chunks iter.Seq[[]byte]) error {
	if m.gate != nil {
		<-m.gate
	}
	if m.err == nil {
		m.chunks, m.outgrown = slices.Collect(chunks), false
		m.rewrites++
	}
	return m.err
}

func (m *memoryCache) Append(chunk []byte) error {
	if m.err == nil {
		m.chunks = append(m.chunks, chunk)
	}
	return m.err
}

func (m *memoryCache) Outgrown() bool { return m.outgrown }
