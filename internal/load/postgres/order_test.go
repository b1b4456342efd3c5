package postgres

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/dialtree/dialtree/internal/compare"
	"github.com/dialtree/dialtree/internal/zone"
)

// contents holds what each version has been seen to name.
type contents map[uint64]string

// note reports whether the version has named no other rows before.
func (c contents) note(version uint64, tables ...*zone.Table) bool {
	var rows string
	for _, table := range tables {
		rows += listRows(table) + ";"
	}
	earlier, seen := c[version]
	c[version] = rows
	return !seen || earlier == rows
}

// pollCommits polls, notes each version on the way, and returns their count.
func (s server) pollCommits(seen contents) int {
	s.t.Helper()
	before := s.state().Tables
	next, err := s.sync(s.t.Context())
	must(s.t, err)
	if next == nil {
		return 0
	}
	for _, commit := range next.Commits {
		for i, table := range commit.Tables {
			if compare.TableKeys(before[i], table, commit.Keys[i]).Counts() != compare.Tables(before[i], table).Counts() {
				s.t.Errorf("version %d has changed other keys than %v", commit.Version, commit.Keys[i])
			}
		}
		before = commit.Tables
		if !seen.note(commit.Version, commit.Tables...) {
			s.t.Errorf("version %d has two contents", commit.Version)
		}
	}
	if !seen.note(next.Version, next.Tables...) {
		s.t.Errorf("version %d has two contents", next.Version)
	}
	return len(next.Commits)
}

// withBlocks adds a second table, and returns the sources for both.
func (db database) withBlocks() []Source {
	db.exec("CREATE TABLE blocks (number text, host text); GRANT SELECT ON blocks TO reader")
	db.setUp("blocks", 1000)
	blocks := db.config()
	blocks.Table = "blocks"
	return []Source{{Config: db.config()}, {Config: blocks}}
}

func TestEveryServerPassesThroughTheSameVersions(t *testing.T) {
	t.Parallel()
	db := newDatabase(t, 1000)
	sources := db.withBlocks()
	eager, lazy, seen := openAll(t, sources...), openAll(t, sources...), contents{}
	const commits = 40
	levels := []string{"READ COMMITTED", "REPEATABLE READ", "SERIALIZABLE", "SERIALIZABLE"}
	var writers sync.WaitGroup
	for w, level := range levels {
		conn := db.connect()
		writers.Go(func() {
			random := rand.New(rand.NewPCG(2, uint64(w)))
			for i := range commits {
				sql := "BEGIN ISOLATION LEVEL " + level + ";"
				for range 1 + random.IntN(3) {
					sql += fmt.Sprintf("INSERT INTO %s (number, host) VALUES ('45%d%d', 'h'); SELECT pg_sleep(%f);",
						sources[random.IntN(2)].Table, w, i, random.Float64()/300)
				}
				if _, err := conn.Exec(t.Context(), sql+"ROLLBACK;"+sql+"COMMIT"); err != nil {
					t.Errorf("%s: %v", level, err)
					return
				}
			}
		})
	}
	finished := make(chan struct{})
	go func() { writers.Wait(); close(finished) }()
	eagerCommits := 0
	for running := true; running; eagerCommits += eager.pollCommits(seen) {
		select {
		case <-finished:
			running = false
		default:
		}
	}
	want := commits * len(levels)
	if lazyCommits := lazy.pollCommits(seen); lazyCommits != want || eagerCommits != want || len(seen) != want {
		t.Errorf("of %d commits, one server listed %d and the other %d, with %d versions", want, eagerCommits,
			lazyCommits, len(seen))
	}
	if fresh := openAll(t, sources...).state(); !seen.note(fresh.Version, fresh.Tables...) || len(seen) != want {
		t.Errorf("a new server has version %d, which the others lack or have with other rows", fresh.Version)
	}
}

// A commit that waits for a synchronous standby is in the WAL, so other standbys show it before the primary does.
func TestCommitsShowInOneOrderOnPrimaryAndStandby(t *testing.T) {
	t.Parallel()
	for history, wantOneContent := range map[int]bool{1000: true, firstRelease: false} {
		t.Run(fmt.Sprint(wantOneContent), func(t *testing.T) {
			t.Parallel()
			db := newOwnDatabase(t, history)
			standby, _ := db.standby()
			onPrimary, onStandby, seen := db.open(), standby.open(), contents{}
			db.exec("ALTER SYSTEM SET synchronous_standby_names = 'absent'")
			must(t, errors.Join(db.cluster.Stop(), db.cluster.Start()))
			var writers sync.WaitGroup
			write := func(sql string) {
				writers.Go(func() {
					if err := db.cluster.Exec(db.name, sql); err != nil {
						t.Error(err)
					}
				})
			}
			write(insert("432", "slow"))
			eventually(t, "the standby has the slow commit", func() bool {
				onStandby.poll()
				return strings.Contains(listRows(onStandby.table), "slow")
			})
			seen.note(onStandby.position.Served, onStandby.table)
			write("SET synchronous_commit = local;" + insert("433", "quick"))
			eventually(t, "the quick commit shows or waits", func() bool {
				return db.number("SELECT count(*) FROM pg_locks WHERE locktype = 'advisory' AND NOT granted")+
					db.number("SELECT count(*) FROM ported WHERE host = 'quick'") > 0
			})
			onPrimary.poll()
			if oneContent := seen.note(onPrimary.position.Served, onPrimary.table); oneContent != wantOneContent {
				t.Errorf("the primary has %q at version %d, and the standby %q at %d", listRows(onPrimary.table),
					onPrimary.position.Served, listRows(onStandby.table), onStandby.position.Served)
			}
			db.exec("ALTER SYSTEM RESET synchronous_standby_names", "SELECT pg_reload_conf()")
			writers.Wait()
			onPrimary.want(false, "+431=a +432=slow +433=quick")
		})
	}
}

// A writer that held the turn while it waited for another would make a deadlock.
func TestTurnIsTakenLast(t *testing.T) {
	t.Parallel()
	db := newDatabase(t, 1000)
	db.exec(`CREATE TABLE carriers (name text PRIMARY KEY); INSERT INTO carriers VALUES ('c');
		CREATE TABLE orders (carrier text REFERENCES carriers INITIALLY DEFERRED)`)
	s := db.open()
	immediate := db.begin(insert("432", "b") + "SET CONSTRAINTS ALL IMMEDIATE;" + insert("433", "b"))
	holder := db.begin("SELECT FROM carriers FOR UPDATE;" + insert("434", "c"))
	waiter := make(chan error)
	go func() { waiter <- db.cluster.Exec(db.name, insert("435", "d")+"INSERT INTO orders VALUES ('c')") }()
	eventually(t, "the foreign key's check waits", func() bool {
		return db.number("SELECT count(*) FROM pg_stat_activity "+
			"WHERE datname = current_database() AND wait_event_type = 'Lock'") > 0
	})
	holder("COMMIT")
	must(t, <-waiter)
	s.want(false, "+431=a +434=c +435=d")
	immediate("COMMIT")
	s.want(false, "+431=a +432=b +433=b +434=c +435=d")
	s.agrees()
}

// Django, for one, checks the deferred constraints in mid-transaction, and may do so many times.
func TestCheckingConstraintsDoesNotTakeTheTurn(t *testing.T) {
	t.Parallel()
	db := newDatabase(t, 1000)
	sources := db.withBlocks()
	s := openAll(t, sources...)
	const check = "SET CONSTRAINTS ALL IMMEDIATE;"
	write := insert("432", "b") + "INSERT INTO blocks VALUES ('44', 'b');"
	for _, sql := range []string{
		write + check + check + check,
		check + write + check + write + check,
		write + strings.Repeat(check+"SET CONSTRAINTS ALL DEFERRED;", 3),
		write + check + "SAVEPOINT s;" + check + "ROLLBACK TO s;" + check,
		write + "DO $$ BEGIN " + check + check + " END $$;",
	} {
		checker := db.begin(sql)
		if db.number("SELECT pg_try_advisory_xact_lock("+fmt.Sprint(int64(turnLock))+")::int") == 0 {
			t.Fatalf("%s holds the turn", sql)
		}
		db.exec(insert("433", "other"))
		s.poll()
		checker("COMMIT")
		if commits := s.pollCommits(contents{}); commits != 1 {
			t.Errorf("%s gave %d commits", sql, commits)
		}
	}
	got, want := s.state(), openAll(t, sources...).state()
	if got.Version != want.Version || listRows(got.Tables[0]) != listRows(want.Tables[0]) {
		t.Errorf("followed to %d %q, but loaded %d %q", got.Version, listRows(got.Tables[0]), want.Version,
			listRows(want.Tables[0]))
	}
}

// A logical subscriber has the log's triggers from its copy of the schema, but not the position of its sequence.
func TestCopiedRowsOfTheLogKeepTheirIDs(t *testing.T) {
	t.Parallel()
	db := newDatabase(t, 1000)
	db.exec(`SET session_replication_role = replica;
		INSERT INTO ported_dialtree_log (id, kind, counts, xact) OVERRIDING SYSTEM VALUE
		VALUES (3, '*', true, '5'), (4, '*', true, NULL)`)
	if kept := db.number("SELECT count(*) FROM ported_dialtree_log WHERE id IN (3, 4) AND turn IS NULL"); kept != 2 {
		t.Errorf("%d of 2 rows are as they were copied", kept)
	}
}

func TestSetupWaitsForAWriterThatPrunes(t *testing.T) {
	t.Parallel()
	db := newDatabase(t, 1000)
	s := db.open()
	writer := db.begin(strings.Repeat("UPDATE ported SET note = 'x';", 600))
	sql, _ := SetupSQL("ported", 1000)
	upgraded := make(chan error)
	go func() {
		upgraded <- db.cluster.Exec(db.name, "SET default_transaction_isolation = serializable", sql)
	}()
	eventually(t, "the script waits", func() bool {
		return db.number("SELECT count(*) FROM pg_stat_activity "+
			"WHERE datname = current_database() AND wait_event_type = 'Lock'") > 0
	})
	writer("COMMIT")
	must(t, <-upgraded)
	s.agrees()
}

func TestFailoverUsesNoVersionTwice(t *testing.T) {
	t.Parallel()
	db := newOwnDatabase(t, minHistory)
	standby, replicated := db.standby()
	replicated()
	ahead, behind, seen := db.open(), standby.open(), contents{}
	standby.stopStreaming()
	db.exec(insert("432", "lost"), insert("433", "lost"))
	ahead.pollCommits(seen)
	lost := ahead.position.Served

	behind.poll()
	behind.setStatus()
	if status := behind.Status()[0]; status.Connected || !strings.Contains(status.Cause, "not streaming") {
		t.Errorf("on a standby that is cut off, the status is %+v", status)
	}

	standby.exec("SELECT pg_promote()")
	ahead.disconnect()
	ahead.moveTo(standby.config().URL)
	for _, sql := range []string{
		"SELECT", insert("434", "new"), strings.Repeat("BEGIN;"+insert("435", "pruning")+"COMMIT;", 120),
	} {
		standby.exec(sql)
		for _, s := range []server{ahead, behind} {
			s.pollCommits(seen)
			s.agrees()
		}
		if ahead.position.Served <= lost || ahead.logged("gone back") {
			t.Fatalf("the version went from %d to %d; log %q", lost, ahead.position.Served, *ahead.log)
		}
	}
	before := ahead.position.Served
	standby.setUp("ported", minHistory)
	ahead.agrees()
	if ahead.position.Served != before+1 {
		t.Errorf("setting up again took the version from %d to %d", before, ahead.position.Served)
	}
}

func TestAgeCountsAStandbysLag(t *testing.T) {
	at := func(second int64) time.Time { return time.Unix(second, 0) }
	committed := at(5)
	var m lagMeter
	for i, c := range []struct {
		host serverInfo
		want time.Time
	}{
		{serverInfo{timeline: 1}, at(10)},
		{serverInfo{streaming: true, received: 7, replayed: 7}, at(11)},
		{serverInfo{streaming: true, received: 9, replayed: 7}, time.Time{}},
		{serverInfo{streaming: true, received: 12, replayed: 8}, time.Time{}},
		{serverInfo{streaming: true, received: 14, replayed: 9}, at(12)},
		{serverInfo{received: 14, replayed: 14}, at(14)},
		{serverInfo{received: 14, replayed: 14, lastReplayed: &committed}, committed},
	} {
		if got := m.currentAt(c.host, at(10+int64(i))); !got.Equal(c.want) {
			t.Errorf("poll %d is current at %d; want %d", i, got.Unix(), c.want.Unix())
		}
	}
}

func TestUpgradeInPlace(t *testing.T) {
	t.Parallel()
	db := newDatabase(t, firstRelease)
	s := db.open()
	db.exec(insert("432", "b"))
	s.want(false, "+431=a +432=b")
	if len(*s.log) != 1 || !s.logged("earlier release") || !s.logged("dialtree sql") {
		t.Errorf("log %q", *s.log)
	}
	before, logged := s.position.Served, db.number("SELECT count(*) FROM ported_dialtree_log")

	open := db.begin(insert("433", "open"))
	upgraded := make(chan error)
	sql, _ := SetupSQL("ported", 1000)
	go func() { upgraded <- db.cluster.Exec(db.name, sql) }()
	open("COMMIT")
	must(t, <-upgraded)
	s.want(true, "+431=a +432=b +433=open")
	if s.position.Served != before+2 || db.number("SELECT count(*) FROM ported_dialtree_log") != logged+2 ||
		db.number("SELECT format FROM ported_dialtree_state") != currentFormat {
		t.Errorf("the version went from %d to %d", before, s.position.Served)
	}
	db.exec("SET ROLE writer", insert("434", "c"), insert("435", "d"))
	if commits := s.pollCommits(contents{}); commits != 2 || len(*db.open().log) > 0 {
		t.Errorf("after the upgrade, a poll listed %d commits; log %q", commits, *db.open().log)
	}

	db.exec("UPDATE ported_dialtree_state SET format = format + 1")
	_, err := s.sync(t.Context())
	if !strings.Contains(fmt.Sprint(err), "upgrade dialtree") ||
		!strings.Contains(fmt.Sprint(db.cluster.Exec(db.name, sql)), "later release") {
		t.Errorf("a later format gave %v", err)
	}
}

func TestGapsStayBounded(t *testing.T) {
	t.Parallel()
	for name, history := range map[string]int{"current": DefaultHistory, "first": firstRelease} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			db := newDatabase(t, history)
			if history == firstRelease { // Its log must not be pruned either.
				db.exec(strings.ReplaceAll(firstReleaseSQL(t), "due > 1000", "false"))
			}
			s := db.open()
			rollbacks := fmt.Sprintf("DO $$ BEGIN FOR i IN 1..%d LOOP BEGIN %s RAISE 'no'; EXCEPTION WHEN OTHERS THEN END; "+
				"%s END LOOP; END $$", maxGaps*2/3, insert("439", "never"), "UPDATE ported SET note = i;")
			long := db.begin(insert("432", "long"))
			db.exec(rollbacks)
			s.poll()
			middle := db.begin(insert("433", "middle"))
			db.exec(rollbacks)
			s.poll()
			if gaps := len(s.position.Cursor.Gaps); gaps > maxGaps || history != firstRelease && gaps > 0 {
				t.Errorf("%d gaps are listed", gaps)
			}
			middle("COMMIT")
			s.audited = s.audited.Add(-unlistedAuditInterval)
			s.want(history == firstRelease, "+431=a +433=middle")
			long("COMMIT")
			s.want(false, "+431=a +432=long +433=middle")
			s.agrees()
		})
	}
}

func TestCopiesOfDifferentMomentsGetNoVersion(t *testing.T) {
	t.Parallel()
	db := newDatabase(t, 1000)
	sources, ported, blocks := db.withBlocks(), &memoryCache{}, &memoryCache{}
	sources[0].Cache, sources[1].Cache = ported, blocks
	s := openAll(t, sources...)
	save := func(sql string) {
		db.exec(sql)
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		s.Run(ctx, func(state State) {
			s.Accept(state)
			cancel()
		})
	}
	save("INSERT INTO blocks VALUES ('441', 'b')")
	earlier := slices.Clone(blocks.chunks)
	save("INSERT INTO blocks VALUES ('442', 'b')")
	save(insert("432", "b"))

	for i := range sources {
		sources[i].URL += "/nowhere"
	}
	if got, want := openAll(t, sources...).state().Version, s.state().Version; got != want {
		t.Errorf("whole copies have version %d; want %d", got, want)
	}
	blocks.chunks = earlier
	torn := openAll(t, sources...)
	if state := torn.state(); state.Version != 0 || listRows(state.Tables[1]) != "+441=b" {
		t.Errorf("torn copies have version %d and the blocks %q", state.Version, listRows(state.Tables[1]))
	}
	torn.moveTo(db.config().URL)
	if next, err := torn.sync(t.Context()); err != nil || next.Version != s.state().Version || !next.Altered {
		t.Errorf("then came %+v, %v", next, err)
	}
}
