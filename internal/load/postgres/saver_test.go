package postgres

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/load/table"
	"github.com/dialtree/dialtree/internal/zone"
)

// runOnce runs s until it has published one State, and returns that.
func runOnce(s server, publish func(State)) (published State) {
	s.t.Helper()
	ctx, cancel := context.WithTimeout(s.t.Context(), time.Minute)
	defer cancel()
	s.Run(ctx, func(state State) {
		defer cancel()
		published = state
		publish(state)
	})
	if !errors.Is(ctx.Err(), context.Canceled) {
		s.t.Fatalf("nothing was published; log %q", *s.log)
	}
	return published
}

func hold(State) {}

func wantSaved(t *testing.T, source Source, rows string) {
	t.Helper()
	saved := Saved(source)
	if saved == nil {
		t.Fatalf("there is no copy; want %q", rows)
	}
	if got := listRows(saved.Tables[0]); got != rows {
		t.Fatalf("the copy has %q; want %q", got, rows)
	}
}

func TestOnlyAcceptedStatesAreSaved(t *testing.T) {
	t.Parallel()
	db := newDatabase(t, 1000)
	source := Source{db.config(), &memoryCache{}}
	s := openAll(t, source)
	db.exec(insert("432", "b"))
	served := runOnce(s, s.Accept)
	db.exec("DELETE FROM ported")
	runOnce(s, hold)
	db.exec(insert("433", "c"))
	held := runOnce(s, hold)
	wantSaved(t, source, "+431=a +432=b")
	if held.Commits != nil {
		t.Error("commits lead on from a State that was held")
	}

	// A restart finds the same two, also if the table must be read whole.
	for _, sql := range []string{"", "TRUNCATE ported;" + insert("433", "c")} {
		db.exec(sql)
		s = openUnaccepted(t, source)
		saved, present := s.start.Saved, s.start.Present
		if saved.Version != served.Version || !saved.Committed[0].Equal(served.Committed[0]) ||
			listRows(present.Tables[0]) != "+433=c" || !present.Committed[0].After(served.Committed[0]) {
			t.Fatalf("after %q: saved %+v, present %+v", sql, saved, present)
		}
	}
	db.exec(insert("434", "d"))
	held = runOnce(s, hold)
	wantSaved(t, source, "+431=a +432=b")

	// What is accepted late is that State, not the one that has come since.
	db.exec(insert("435", "e"))
	runOnce(s, func(State) { s.Accept(held) })
	wantSaved(t, source, "+433=c +434=d")

	db.exec(insert("436", "f"))
	runOnce(s, s.Accept)
	s.Accept(held)
	db.exec(insert("437", "g"))
	if next := runOnce(s, s.Accept); len(next.Commits) != 1 {
		t.Errorf("after the hold came %+v", next)
	}
	wantSaved(t, source, "+433=c +434=d +435=e +436=f +437=g")
}

func TestACopyOutlivesAnEditOfAJoinedFile(t *testing.T) {
	t.Parallel()
	db, file := newDatabase(t, 1000), filepath.Join(t.TempDir(), "hosts.csv")
	unjoined := Source{db.config(), &memoryCache{}}
	unjoined.Spec.Joins = []table.Join{{File: file, Template: "{host}"}}
	unjoined.Spec.Rules[0].URI = "sip:{domain}"
	joined := func(domain string) Source {
		must(t, os.WriteFile(file, []byte("name,domain\na,"+domain+"\n"), 0o600))
		source, job := unjoined, new(load.Job)
		source.Spec, _ = source.Spec.WithJoins(job)
		must(t, job.Err())
		return source
	}
	s := openAll(t, joined("old"))
	db.exec(insert("432", "a"))
	runOnce(s, s.Accept)
	wantSaved(t, unjoined, "+431=old +432=old")

	start := openUnaccepted(t, joined("new")).start
	saved, present := listRows(start.Saved.Tables[0]), listRows(start.Present.Tables[0])
	if saved != "+431=old +432=old" || present != "+431=new +432=new" {
		t.Errorf("saved %q, present %q", saved, present)
	}

	// A start without the database must not pass the old rows off as those of the new file.
	down := joined("new")
	down.URL += "/nowhere"
	s = openAll(t, down)
	s.saver.start()
	s.saver.stop()
	if rows := listRows(openAll(t, joined("new")).table); rows != "+431=new +432=new" {
		t.Errorf("then came %q", rows)
	}

	unjoined.Spec.Joins[0].Template = "{note}"
	if Saved(unjoined) != nil {
		t.Error("a copy that was made with other settings is used")
	}
}

func TestTheDatabaseTellsTheTimeOfItsLastCommit(t *testing.T) {
	t.Parallel()
	db := newDatabase(t, 1000)
	before := time.Now()
	db.exec(insert("432", "b"))
	after := time.Now()
	if committed := db.open().start.Present.Committed[0]; committed.Before(before) || committed.After(after) {
		t.Errorf("a commit between %v and %v has the time %v", before, after, committed)
	}
}

func TestTooManyCommitsAreJoined(t *testing.T) {
	empty, err := Config{}.newBuilder().Build()
	must(t, err)
	f := Follower{tables: []*followedTable{{table: empty}}}
	var commits []loggedCommit
	for i := range maxCommits + 5 {
		commits = append(commits, loggedCommit{uint64(i), [][]zone.RowEdit{{{Key: zone.RowKey{
			First: e164.Number(i), Last: e164.Number(i),
		}}}}})
	}
	limited := f.limitCommits(slices.Clone(commits))
	if first := limited[0]; len(limited) != maxCommits || first.version != 5 || len(first.edits[0]) != 6 {
		t.Errorf("%d commits are left, and the first is %+v", len(limited), first)
	}
}
