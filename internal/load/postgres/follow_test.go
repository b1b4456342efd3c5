package postgres

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"sync"
	"testing"
)

func insert(number, host string) string {
	return fmt.Sprintf("INSERT INTO ported (number, host) VALUES (%s, %s);", literal(number), literal(host))
}

func insertMany(first, last int) string {
	return fmt.Sprintf("INSERT INTO ported (number, host) SELECT '+44' || i, 'm' FROM generate_series(%d, %d) AS i;",
		first, last)
}

func TestEachCommitIsOneVersion(t *testing.T) { inEachFormat(t, eachCommitIsOneVersion) }

func eachCommitIsOneVersion(t *testing.T, db database) {
	s := db.open()
	for _, c := range []struct {
		sql, rows string
		versions  uint64
	}{
		{"SET ROLE writer;" + insert("432", "b") + insert("433xx", "c"), "+431=a +432=b +43300 to +43399=c", 1},
		{"UPDATE ported SET host = 'd' WHERE host > 'a'", "+431=a +432=d +43300 to +43399=d", 1},
		{"DELETE FROM ported WHERE false", "+431=a +432=d +43300 to +43399=d", 0},
		{"BEGIN; DELETE FROM ported; ROLLBACK", "+431=a +432=d +43300 to +43399=d", 0},
		{"BEGIN; SAVEPOINT s; DELETE FROM ported; ROLLBACK TO s; DELETE FROM ported WHERE host = 'd'; COMMIT", "+431=a", 1},
		{"BEGIN;" + insert("0043 1", "a") + "COMMIT; BEGIN; DELETE FROM ported WHERE number = '+431'; COMMIT", "+431=a", 2},
		{"SET session_replication_role = replica;" + insert("435", "e"), "+431=a +435=e", 1},
		{"MERGE INTO ported USING (VALUES ('435'), ('436')) AS v (n) ON number = n WHEN MATCHED THEN DELETE " +
			"WHEN NOT MATCHED THEN INSERT VALUES (n, '', 'f')", "+431=a +436=f", 1},
		{"BEGIN;" + insert("437", "g") + "PREPARE TRANSACTION '" + db.name + "'", "+431=a +436=f", 0},
		{"COMMIT PREPARED '" + db.name + "'", "+431=a +436=f +437=g", 1},
	} {
		before := s.position.Served
		db.exec(c.sql)
		s.want(false, c.rows)
		s.agrees()
		if s.position.Served != before+c.versions {
			t.Errorf("%s: version went from %d to %d", c.sql, before, s.position.Served)
		}
	}
}

func commitOutOfOrder(db database, s server, replicated func()) {
	first, aborted := db.begin(insert("432", "first")), db.begin(insert("439", "never"))
	db.exec(insert("433", "second"))
	replicated()
	s.want(false, "+431=a +433=second")
	late := open(db.t, s.config, nil)
	s.want(false, "+431=a +433=second")
	first("COMMIT")
	aborted("ROLLBACK")
	replicated()
	s.want(false, "+431=a +432=first +433=second")
	late.want(false, "+431=a +432=first +433=second")
	s.agrees()
}

func TestCommitsOutOfOrder(t *testing.T) {
	inEachFormat(t, func(_ *testing.T, db database) { commitOutOfOrder(db, db.open(), func() {}) })
}

// The holder of a gap may have a higher transaction id than any that has ended.
func TestGapOfYoungerTransaction(t *testing.T) {
	t.Parallel()
	db := newOwnDatabase(t, firstRelease)
	s := db.open()
	older := db.begin("SELECT pg_current_xact_id()")
	younger := db.begin(insert("432", "younger"))
	older(insert("433", "older") + "COMMIT")
	s.want(false, "+431=a +433=older")
	younger("COMMIT")
	s.want(false, "+431=a +432=younger +433=older")

	db.exec("BEGIN;"+insert("434", "never")+"ROLLBACK", insert("435", "b"))
	s.poll()
	if len(s.position.Cursor.Gaps) > 0 {
		t.Errorf("gaps %v are watched with nothing running", s.position.Cursor.Gaps)
	}
}

func TestWholeTableIsReadAgain(t *testing.T) {
	t.Parallel()
	db := newDatabase(t, minHistory)
	s := db.open()
	for _, c := range []struct {
		sql   string
		whole bool
	}{
		{insertMany(1, 10), false},
		{insertMany(11, 21), true},
		{"TRUNCATE ported", true},
		{strings.Repeat(insert("432", "b"), 90), false},
		{strings.Repeat(insert("433", "c"), 150), true},
		{"ALTER TABLE ported DROP note, ADD since date", true},
		{insert("434", "d"), false},
		{"ALTER TABLE ported ALTER host TYPE text USING host || 'x'", true},
		{"VACUUM FULL", false},
	} {
		db.exec(c.sql)
		if whole := s.agrees(); whole != c.whole {
			t.Errorf("%.60s: whole is %v", c.sql, whole)
		}
	}
	if rows := db.number("SELECT count(*) FROM ported_dialtree_log"); rows > minHistory+minHistory/50 {
		t.Errorf("the log has %d rows", rows)
	}
}

func TestOpenHasCommitsMadeDuringItsLoad(t *testing.T) {
	t.Parallel()
	db := newDatabase(t, 1000)
	db.exec(insert("331", "outside")) // so that the load warns
	c := db.config()
	c.Log.Warning = func(string) { db.exec(insert("432", "during")) }
	_, start, err := Open(t.Context(), Source{Config: c})
	must(t, err)
	if rows := listRows(start.Present.Tables[0]); rows != "+431=a +432=during" {
		t.Errorf("got %q", rows)
	}
}

// A writer's cached plan must not go on logging the old columns.
func TestWriterOutlivesAlter(t *testing.T) {
	t.Parallel()
	db := newDatabase(t, 1000)
	s := db.open()
	writer := db.begin(strings.Repeat(insert("432", "b"), 8) + "COMMIT")
	db.exec("ALTER TABLE ported DROP host, DROP note, ADD host text DEFAULT 'z'; DELETE FROM ported")
	s.want(true, "")
	writer(insert("433", "c"))
	s.want(false, "+433=c")
}

func TestPollsPassALockedTable(t *testing.T) {
	t.Parallel()
	db := newDatabase(t, 1000)
	s := db.open()
	refill := db.begin("TRUNCATE ported;" + insert("432", "b"))
	s.want(false, "+431=a")
	refill("COMMIT")
	s.want(true, "+432=b")
}

func TestTableReplaced(t *testing.T) {
	t.Parallel()
	db := newDatabase(t, 1000)
	s := db.open()
	before := s.position.Served
	for _, c := range [][2]string{
		{"ALTER TABLE ported DISABLE TRIGGER dialtree_delete", "triggers are missing or disabled"},
		{"DROP TABLE ported", "the table is gone"},
		{
			"CREATE TABLE ported (host text, number bigint); GRANT SELECT ON ported TO reader; " +
				"INSERT INTO ported VALUES ('b', 432)", "dialtree sql",
		},
	} {
		db.exec(c[0])
		if _, err := s.sync(t.Context()); !strings.Contains(fmt.Sprint(err), c[1]) || listRows(s.table) != "+431=a" {
			t.Errorf("%s: got %v with rows %q", c[0], err, listRows(s.table))
		}
	}
	db.setUp("ported", 1000)
	s.want(true, "+432=b")
	s.agrees()
	if s.position.Served != before+1 {
		t.Errorf("version went from %d to %d", before, s.position.Served)
	}
}

func TestBadRows(t *testing.T) {
	t.Parallel()
	db := newDatabase(t, 1000)
	s := db.open()
	db.exec(insert("0664\x1b[2J", "x") + insert("432", "b") + insert("331", "outside") + insert("433", "") +
		"INSERT INTO ported DEFAULT VALUES")
	s.want(false, "+431=a +432=b")
	s.agrees()
	if s.position.BadRows != 2 || !s.logged(`skipped row (number="0664\x1b[2J", host="x")`) {
		t.Errorf("%d bad rows; log %q", s.position.BadRows, *s.log)
	}
	db.exec("UPDATE ported SET number = '434' WHERE host = 'x'", strings.Repeat(insert("0", "y"), 50))
	s.want(false, "+431=a +432=b +434=x")
	if s.position.BadRows != 51 || len(*s.log) != 23 {
		t.Errorf("%d bad rows; log %q", s.position.BadRows, *s.log)
	}
}

// A row must read the same from COPY as from the log, or it could never be removed.
func TestCellsReadAlikeBothWays(t *testing.T) {
	t.Parallel()
	db := newDatabase(t, 1000)
	db.exec("ALTER TABLE ported ADD at timestamptz DEFAULT '2026-03-04 05:06Z', ADD n char(5) DEFAULT 'n'; " +
		"DELETE FROM ported")
	c := db.config()
	c.Spec.Rules[0].URI = "sip:{host};{at};{n}"
	s := open(t, c, nil)
	for _, host := range []string{`a"b`, `a\b`, `\N`, "a,b)", "a\tb\nc\r\b\f\vd", "(é)", `""`} {
		db.exec("SET DateStyle = German; SET TimeZone = 'Asia/Tokyo';" + insert("431", host))
	}
	s.agrees()
	loaded := open(t, c, nil)
	if rows := listRows(loaded.table); strings.Count(rows, ";2026-03-04%2005:06:00+00;n") != 7 ||
		!strings.Contains(rows, "=a%09b%0Ac%0D%08%0C%0Bd;") {
		t.Errorf("rows are %q", rows)
	}
	db.exec("DELETE FROM ported")
	loaded.want(false, "")
}

func TestOddNames(t *testing.T) {
	t.Parallel()
	db := newDatabase(t, 1000)
	quoted := `"Odd.schema"."it's ""$body$"" \ %s; ` + strings.Repeat("é", 20) + `x"`
	db.exec(`CREATE SCHEMA "Odd.schema"; CREATE TABLE ` + quoted +
		` ("Number" text, "my ""host""" text, uncounted int, id int);
		GRANT USAGE ON SCHEMA "Odd.schema" TO reader; GRANT SELECT ON ` + quoted + ` TO reader`)
	db.setUp(quoted, 1000)
	c := db.config()
	c.Table, c.Spec.Rules[0].URI = quoted, `sip:{my "host"}`
	s := open(t, c, nil)
	db.exec("INSERT INTO " + quoted + " VALUES ('431', 'h')")
	s.want(false, "+431=h")
	s.agrees()
}

func TestOpenExplains(t *testing.T) {
	t.Parallel()
	db := newDatabase(t, 1000)
	db.exec(`CREATE TABLE bare (number text, host text); CREATE TABLE private (number text, host text);
		CREATE TABLE other (number text, rn text); GRANT SELECT ON bare, other TO reader;
		CREATE TABLE parent (number text); CREATE TABLE child () INHERITS (parent)`)
	db.setUp("private", 1000)
	db.setUp("other", 1000)
	for cause, change := range map[string]func(*Config){
		"its case and its schema":        func(c *Config) { c.Table = "Ported" },
		"dialtree sql":                   func(c *Config) { c.Table = "bare" },
		`GRANT SELECT ON "public"."priv`: func(c *Config) { c.Table = "private" },
		`the columns are "number", "rn"`: func(c *Config) { c.Table = "other" },
		"check the password":             func(c *Config) { c.URL = db.cluster.URL("reader:s3cret2", db.name) },
		"check that the database is up":  func(c *Config) { c.URL += "/nowhere" },
	} {
		c := db.config()
		change(&c)
		if _, _, err := Open(t.Context(), Source{Config: c}); !strings.Contains(fmt.Sprint(err), cause) ||
			strings.Contains(err.Error(), "s3cret") {
			t.Errorf("got %v; want %s", err, cause)
		}
	}
	for name, cause := range map[string]string{
		"parent": "plain table", "child": "plain table", "Ported": "the case of the name",
	} {
		sql, _ := SetupSQL(name, 1000)
		if err := db.cluster.Exec(db.name, sql); !strings.Contains(fmt.Sprint(err), cause) {
			t.Errorf("setting up %s gave %v", name, err)
		}
	}
}

// Writers of every isolation level prune a short log while one transaction stays open.
func TestConcurrentWriters(t *testing.T) {
	t.Parallel()
	db := newDatabase(t, 500)
	s := db.open()
	before := s.position.Served
	slow := db.begin(insert("439", "slow"))
	const commits = 150
	levels := []string{"READ COMMITTED", "READ COMMITTED", "REPEATABLE READ", "REPEATABLE READ", "SERIALIZABLE"}
	var writers sync.WaitGroup
	for w, level := range levels {
		conn := db.connect()
		writers.Go(func() {
			random := rand.New(rand.NewPCG(1, uint64(w)))
			for done := 0; done < commits && !t.Failed(); {
				number, end := fmt.Sprint("45", w, random.IntN(20)), "COMMIT"
				if random.IntN(5) == 0 {
					end = "ROLLBACK"
				}
				_, err := conn.Exec(t.Context(),
					fmt.Sprintf("BEGIN ISOLATION LEVEL %s; DELETE FROM ported WHERE number = '%s'; %s SELECT pg_sleep(%f); %s",
						level, number, insert(number, fmt.Sprint("h", done)), random.Float64()/200, end))
				if err != nil {
					t.Errorf("%s: %v", level, err)
				} else if end == "COMMIT" {
					done++
				}
			}
		})
	}
	finished := make(chan struct{})
	go func() { writers.Wait(); close(finished) }()
	for running := true; running; s.poll() {
		select {
		case <-finished:
			running = false
		default:
		}
	}
	s.agrees()
	slow("COMMIT")
	s.agrees()
	if want := before + uint64(commits*len(levels)) + 1; s.position.Served != want {
		t.Errorf("version is %d; want %d", s.position.Served, want)
	}
	if rows := db.number("SELECT count(*) FROM ported_dialtree_log"); rows > 1000 {
		t.Errorf("the log has %d rows", rows)
	}
}
