package postgres

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/dialtree/dialtree/internal/load/postgres/pgtest"
)

func eventually(t *testing.T, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !done(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("timed out waiting until " + what)
		}
	}
}

// standby starts one, and returns a way to wait until it has all that db has.
func (db database) standby() (standby database, replicated func()) {
	cluster, err := db.cluster.Standby()
	must(db.t, err)
	db.t.Cleanup(func() { must(db.t, cluster.Remove()) })
	standby = database{db.t, cluster, db.name}
	return standby, func() {
		lsn := db.number("SELECT (pg_current_wal_flush_lsn() - '0/0')::bigint")
		eventually(db.t, "the standby has caught up", func() bool {
			return standby.number("SELECT (pg_last_wal_replay_lsn() - '0/0')::bigint FROM pg_stat_wal_receiver "+
				"UNION ALL SELECT 0 ORDER BY 1 DESC") >= lsn
		})
	}
}

func (db database) stopStreaming() {
	db.exec("ALTER SYSTEM SET primary_conninfo = ''", "SELECT pg_reload_conf()")
	eventually(db.t, "replication has stopped", func() bool {
		return db.number("SELECT count(*) FROM pg_stat_wal_receiver") == 0
	})
}

func TestStandbyAndFailoverInFirstFormat(t *testing.T) {
	t.Parallel()
	db := newOwnDatabase(t, firstRelease)
	standby, replicated := db.standby()
	commitOutOfOrder(db, standby.open(), replicated)

	c := db.config()
	c.URL += "," + standby.cluster.Dir
	s := open(t, c, nil)
	standby.stopStreaming()
	db.exec("DELETE FROM ported", insert("434", "lost"))
	s.want(false, "+434=lost")
	served := s.position.Served

	// A standby that stays behind must not keep a server from the next host.
	s.disconnect()
	s.moveTo(standby.config().URL + "," + db.cluster.Dir)
	if _, err := s.sync(t.Context()); !errors.Is(err, errBehind) {
		t.Fatalf("a lagging standby gave %v", err)
	}
	s.want(false, "+434=lost")

	must(t, db.cluster.Stop())
	s.disconnect()
	if _, err := s.sync(t.Context()); !strings.Contains(fmt.Sprint(err), "standby is behind") ||
		listRows(s.table) != "+434=lost" {
		t.Fatalf("a lagging standby gave %v and rows %q", err, listRows(s.table))
	}

	// The same count of commits, but other ones.
	standby.exec("SELECT pg_promote()", "DELETE FROM ported", insert("435", "new"))
	s.want(true, "+435=new")
	fix := regexp.MustCompile(`UPDATE .*`).FindString(strings.Join(*s.log, "\n"))
	if s.position.Served != served+1 || fix == "" {
		t.Fatalf("version went from %d to %d; log %q", served, s.position.Served, *s.log)
	}
	standby.exec(fix)
	if s.agrees() || s.position.Served <= served+1 {
		t.Errorf("after the fix, the version is %d", s.position.Served)
	}
}

func TestDumpAndRestore(t *testing.T) {
	t.Parallel()
	db := newDatabase(t, 1000)
	db.exec(insert("432", "b"))
	s := db.open()
	served, restored := s.position.Served, database{t, db.cluster, db.name + "_restored"}
	db.exec("CREATE DATABASE " + restored.name)
	dump, err := exec.Command(filepath.Join(pgtest.Programs(), "pg_dump"), db.cluster.URL(pgtest.Owner, db.name)).Output()
	must(t, err)
	psql := exec.Command(filepath.Join(pgtest.Programs(), "psql"), "-X", "-v", "ON_ERROR_STOP=1",
		db.cluster.URL(pgtest.Owner, restored.name))
	psql.Stdin = bytes.NewReader(dump)
	must(t, psql.Run())

	s.moveTo(restored.config().URL)
	s.want(true, "+431=a +432=b")
	restored.exec(insert("433", "c"))
	s.want(false, "+431=a +432=b +433=c")
	s.agrees()
	if s.position.Served != served+1 {
		t.Errorf("version went from %d to %d", served, s.position.Served)
	}

	// What the manual gives for undoing the setup leaves a table that can be written.
	restored.exec("DROP FUNCTION ported_dialtree, ported_dialtree_turn CASCADE",
		"DROP TABLE ported_dialtree_log, ported_dialtree_state",
		insert("434", "d"))
}

func TestSilentDatabase(t *testing.T) {
	t.Parallel()
	db := newDatabase(t, 1000)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	defer listener.Close()
	var silent atomic.Bool
	go func() {
		for client, err := listener.Accept(); err == nil; client, err = listener.Accept() {
			go relay(client, filepath.Join(db.cluster.Dir, ".s.PGSQL.5432"), &silent)
		}
	}()
	c := db.config()
	c.URL = fmt.Sprintf("postgres://%s@%s/%s?sslmode=disable", reader, listener.Addr(), db.name)
	s := open(t, c, nil)
	s.poll()

	silent.Store(true)
	db.exec(insert("432", "b"))
	s.silenceTimeout = 50 * time.Millisecond
	if _, err := s.sync(t.Context()); !strings.Contains(fmt.Sprint(err), "has been silent") {
		t.Fatalf("got %v", err)
	}
	silent.Store(false)
	s.silenceTimeout = defaultSilenceTimeout
	s.want(false, "+431=a +432=b")
}

// relay drops the database's replies while silent is set.
func relay(client net.Conn, socket string, silent *atomic.Bool) {
	defer client.Close()
	server, err := net.Dial("unix", socket)
	if err != nil {
		return
	}
	defer server.Close()
	go func() {
		_, _ = io.Copy(rowWriter(func(reply []byte) {
			if !silent.Load() {
				_, _ = client.Write(reply)
			}
		}), server)
		client.Close()
	}()
	_, _ = io.Copy(server, client)
}

func TestPasswordFromEnvironment(t *testing.T) {
	db := newDatabase(t, 1000)
	c := db.config()
	c.URL = "postgres://"
	passwords := filepath.Join(t.TempDir(), "pgpass")
	must(t, os.WriteFile(passwords, []byte("*:*:*:"+reader+"\n"), 0o600))
	for name, value := range map[string]string{
		"PGHOST": db.cluster.Dir, "PGPORT": "5432", "PGDATABASE": db.name, "PGUSER": "reader", "PGPASSFILE": passwords,
	} {
		t.Setenv(name, value)
	}
	open(t, c, nil).want(false, "+431=a")
}

// runUntil runs s until it has published rows, checking that Accept saves each State.
func runUntil(s server, cache *memoryCache, rows string) (last State) {
	s.t.Helper()
	ctx, cancel := context.WithTimeout(s.t.Context(), time.Minute)
	defer cancel()
	s.Run(ctx, func(state State) {
		s.Accept(state)
		if saved, at, err := replay(cache, s.config); cache.err == nil &&
			(err != nil || at.Served != state.Version || listRows(saved) != listRows(state.Tables[0])) {
			s.t.Errorf("version %d was published with %d saved (%v)", state.Version, at.Served, err)
		}
		last = state
		if listRows(state.Tables[0]) == rows {
			cancel()
		}
	})
	if !errors.Is(ctx.Err(), context.Canceled) {
		s.t.Fatalf("%q was never published; log %q", rows, *s.log)
	}
	return last
}

func TestCache(t *testing.T) {
	t.Parallel()
	db, cache := newDatabase(t, 1000), &memoryCache{}
	s := open(t, db.config(), cache)
	if cache.chunks != nil {
		t.Error("Open wrote the cache")
	}
	db.exec(insert("432x", "b") + insert("431", "a") + insert("0", "bad"))
	runUntil(s, cache, "+431=a +431=a +4320 to +4329=b")
	pending := db.begin(insert("433", "late"))
	db.exec("DELETE FROM ported WHERE number = '431'")
	state := runUntil(s, cache, "+431=a +4320 to +4329=b")
	if cache.rewrites != 1 || len(state.Commits) != 1 || len(state.Commits[0].Keys[0]) != 1 ||
		state.Commits[0].Keys[0][0].String() != "+431" {
		t.Errorf("%d rewrites, state %+v", cache.rewrites, state)
	}

	down := db.config()
	down.URL += "/nowhere"
	alone := open(t, down, cache)
	if status := alone.Status()[0]; listRows(alone.table) != listRows(state.Tables[0]) ||
		alone.position.Served != state.Version ||
		status.Connected || status.BadRows != 1 || !status.Confirmed.Equal(s.Status()[0].Confirmed) {
		t.Errorf("from the cache: %q, %+v", listRows(alone.table), status)
	}

	pending("COMMIT")
	if resumed := open(t, db.config(), cache); resumed.agrees() || resumed.logged("whole table") {
		t.Errorf("a restart read the whole table: %q", *resumed.log)
	}
	cache.outgrown = true
	runUntil(s, cache, "+431=a +4320 to +4329=b +433=late")
	if cache.rewrites != 2 {
		t.Errorf("%d rewrites", cache.rewrites)
	}

	other := down
	other.Spec.Label = "i"
	damaged := &memoryCache{chunks: slices.Clone(cache.chunks)}
	damaged.chunks[1] = damaged.chunks[1][1:]
	for _, err := range []error{openError(t, other, cache), openError(t, down, damaged)} {
		if err == nil {
			t.Error("started from a cache that does not fit")
		}
	}
	open(t, db.config(), damaged).agrees()

	cache.err = errors.New("disk full")
	db.exec("DELETE FROM ported")
	runUntil(s, cache, "")
	if !s.logged("disk full") {
		t.Errorf("log %q", *s.log)
	}
}

func TestCommitsPassASlowRewrite(t *testing.T) {
	t.Parallel()
	db, cache := newDatabase(t, 1000), &memoryCache{gate: make(chan struct{})}
	s := open(t, db.config(), cache)
	s.recorder.saveTimeout = 0
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	context.AfterFunc(ctx, func() { close(cache.gate) })
	next := 2
	db.exec(insert("432", "b"))
	s.Run(ctx, func(state State) {
		s.Accept(state)
		next++
		if next <= 4 {
			db.exec(insert(fmt.Sprint("43", next), "b"))
		} else {
			cancel()
		}
	})
	saved, at, err := replay(cache, s.config)
	must(t, err)
	if !errors.Is(ctx.Err(), context.Canceled) || listRows(saved) != "+431=a +432=b +433=b +434=b" ||
		at.Served != s.position.Served || cache.rewrites != 1 {
		t.Errorf("%v; saved %q at %d after %d rewrites", ctx.Err(), listRows(saved), at.Served, cache.rewrites)
	}
}

func openError(t *testing.T, c Config, cache Cache) error {
	_, _, err := Open(t.Context(), Source{c, cache})
	return err
}
