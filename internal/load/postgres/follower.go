package postgres

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/load/table"
	"github.com/dialtree/dialtree/internal/logs"
	"github.com/dialtree/dialtree/internal/zone"
)

const (
	// NOTIFY would be quicker, but it makes all commits queue for one lock, and
	// reaches no standby.
	pollInterval = 200 * time.Millisecond
	maxBackoff   = 5 * time.Second
	// defaultSilenceTimeout is how long a silent database is waited for.
	defaultSilenceTimeout = 15 * time.Second
)

// Config says which table to follow, and how to read it.
type Config struct {
	URL, Table string
	Spec       table.Spec
	Scope      zone.Scope
	Log        logs.Logger
}

// Validate reports what is wrong with c whatever the database holds.
func (c Config) Validate() error {
	if _, err := parseNames(c.Table); err != nil {
		return err
	}
	if _, err := parseURL(c.URL); err != nil {
		return err
	}
	return c.Spec.Validate()
}

// Database returns the URL without its password.
func (c Config) Database() string { return redact(c.URL) }

func (c Config) tableOptions() zone.TableOptions {
	options := c.Spec.Options()
	options.Editable = true
	return options
}

func (c Config) newBuilder() *zone.TableBuilder { return zone.NewTableBuilder(c.tableOptions()) }

// State is a Follower's tables after some commit.
type State struct {
	Tables []*zone.Table // in the order of their Configs
	// Version is the sum of the tables' versions. It never falls while a Follower runs, and names the
	// same rows on every server, unless the database has been restored, which is logged with the fix.
	Version uint64
	// Commits lead here from the last accepted State. They are nil if a table has been read
	// whole, or if the previous State has not been accepted.
	Commits []Commit
	// Altered says that the previous Version may name other rows on another server, as after an
	// ALTER TABLE. No increment must start from it.
	Altered bool
	// Committed has the time of each table's last commit. Unless the database has
	// track_commit_timestamp on, that is when this server first saw it.
	Committed []time.Time

	moment *moment
}

// Status is how well a Follower is keeping up with one table.
type Status struct {
	Connected bool      // The last look at the database succeeded, and no change can have been missed.
	Cause     string    // says why Connected is false
	Confirmed time.Time // when the table was last known to be current
	BadRows   int       // skipped, and still in the table
}

// Follower follows the tables that one zone has in one database.
type Follower struct {
	url            string
	tables         []*followedTable
	silenceTimeout time.Duration
	status         atomic.Pointer[[]Status]
	// inconsistent says that the tables come from copies of different moments.
	inconsistent bool

	states     int  // how many States have been made, including the State of the copies
	wasAltered bool // The last State that was published had Altered.
	saver      saver

	session     *session // nil while disconnected
	lag         lagMeter
	behind      int // connections in a row that led to a standby behind us
	lastFailure string
}

// Run calls publish with each new State until ctx ends. A State is saved only once it is given to Accept.
// Run writes the caches, so it must not overlap with the Run of another Follower on the same ones.
func (f *Follower) Run(ctx context.Context, publish func(State)) {
	defer f.disconnect()
	f.saver.start()
	defer f.saver.stop()
	for wait, backoff := time.Duration(0), pollInterval; load.Sleep(ctx, wait); {
		began := time.Now()
		next, err := f.sync(ctx)
		if next != nil {
			publish(f.fromAccepted(*next))
		}
		f.saver.refresh(f.newMoment())
		if err != nil && ctx.Err() != nil {
			return
		}
		if err != nil {
			f.fail(err)
			f.setStatus()
			wait, backoff = backoff/2+rand.N(backoff/2), min(2*backoff, maxBackoff)
			continue
		}
		if f.lastFailure != "" {
			f.lastFailure = ""
			f.tables[0].report(f.tables[0].config.Log.Info, "following the database again")
		}
		f.setStatus()
		wait, backoff = pollInterval-time.Since(began), pollInterval
	}
}

// fromAccepted returns next as the successor of the last accepted State.
func (f *Follower) fromAccepted(next State) State {
	if !f.saver.hasAccepted(next.moment.number - 1) {
		next.Commits, next.Altered = nil, next.Altered || f.wasAltered
	}
	f.wasAltered = next.Altered
	return next
}

func (f *Follower) positions() []position {
	positions := make([]position, len(f.tables))
	for i, t := range f.tables {
		positions[i] = t.position
	}
	return positions
}

// state returns the present State, without the way there.
func (f *Follower) state() State {
	state := State{moment: f.newMoment()}
	for _, t := range f.tables {
		state.Tables = append(state.Tables, t.table)
		state.Version += t.position.Served
		state.Committed = append(state.Committed, t.position.Committed)
	}
	if f.inconsistent {
		// The sum may name other rows elsewhere. No secondary leaves those for this version.
		state.Version = 0
	}
	return state
}

// Status returns the status of each table. It may be called from any goroutine.
func (f *Follower) Status() []Status { return *f.status.Load() }

func (f *Follower) setStatus() {
	var statuses []Status
	for _, t := range f.tables {
		cause := cmp.Or(f.lastFailure, t.probed.doubt())
		statuses = append(statuses, Status{cause == "", cause, t.position.Confirmed, t.position.BadRows})
	}
	f.status.Store(&statuses)
}

// sync brings f up to date, and returns the new State if anything changed.
func (f *Follower) sync(ctx context.Context) (*State, error) {
	if err := f.connect(ctx); err != nil {
		return nil, tableError{f.tables[0], err}
	}
	ctx, alive, stop := watch(ctx, f.silenceTimeout)
	defer stop()
	f.session.alive = alive
	steps, err := f.look(ctx)
	if err == nil {
		err = f.build(steps)
	}
	if err != nil {
		f.disconnect()
		if errors.Is(err, errBehind) {
			f.behind++
		}
		if ctx.Err() != nil {
			return nil, context.Cause(ctx)
		}
		return nil, err
	}
	f.behind = 0
	return f.take(steps), nil
}

// build does all that can still fail, so that take changes either every table or none.
func (f *Follower) build(steps []syncResult) (err error) {
	for i, s := range steps {
		if s.whole == nil {
			continue
		}
		if steps[i].built, err = s.whole.Build(); err != nil {
			return tableError{f.tables[i], err}
		}
	}
	return nil
}

// take returns the State after steps, or nil if that is the present one.
func (f *Follower) take(steps []syncResult) *State {
	before := f.positions()
	anyChanged, whole, altered := f.inconsistent, f.inconsistent, f.inconsistent
	f.inconsistent = false
	changed := make([]bool, len(steps))
	var version uint64
	for i, t := range f.tables {
		changed[i] = t.take(steps[i])
		anyChanged = anyChanged || changed[i]
		whole = whole || steps[i].whole != nil
		altered = altered || t.position.Shape != before[i].Shape
		version += t.position.Served
	}
	if !anyChanged {
		return nil
	}
	var commits []Commit
	if whole {
		f.apply(netCommit(steps, version))
	} else {
		for _, commit := range f.limitCommits(commitsOf(before, steps, version)) {
			commits = append(commits, f.apply(commit))
		}
	}
	f.states++
	next := f.state()
	next.Commits, next.Altered = commits, altered
	for i, s := range steps {
		t := &next.moment.tables[i]
		t.edits, t.isChanged, t.isWhole = s.edits, changed[i], s.whole != nil
	}
	return &next
}

func (f *Follower) connect(ctx context.Context) error {
	if f.session != nil {
		return nil
	}
	config, err := parseURL(f.url) // each time, for a password file or a revocation list that has changed
	if err != nil {
		return err
	}
	rotateHosts(config, f.behind)
	conn, err := pgx.ConnectConfig(ctx, config)
	if err != nil {
		return fmt.Errorf("%w; check that the database is up, and the URL", err)
	}
	f.session = &session{conn: conn}
	for _, t := range f.tables {
		t.probed.epoch = ""
	}
	return nil
}

func (f *Follower) disconnect() {
	if f.session != nil {
		f.session.close()
		f.session = nil
	}
}

// fail logs err unless it is the same as the last.
func (f *Follower) fail(err error) {
	t := f.blame(err)
	if message := t.describe(err.Error()); message != f.lastFailure {
		f.lastFailure = message
		t.report(t.config.Log.Error, err.Error())
	}
}

// blame returns the table that err is about, or else the first.
func (f *Follower) blame(err error) *followedTable {
	failure := tableError{table: f.tables[0]}
	errors.As(err, &failure)
	return failure.table
}

// watch returns a context that ends once alive has not been called for between
// one and two times timeout. A deadline would not do: a load may take minutes.
func watch(parent context.Context, timeout time.Duration) (ctx context.Context, alive, stop func()) {
	ctx, cancel := context.WithCancelCause(parent)
	var heard atomic.Bool
	go func() {
		for load.Sleep(ctx, timeout) {
			if !heard.Swap(false) {
				cancel(fmt.Errorf("the database has been silent for %v; check the network", timeout))
			}
		}
	}()
	alive = func() {
		if !heard.Load() {
			heard.Store(true)
		}
	}
	return ctx, alive, func() { cancel(nil) }
}

// Summary counts the rows of the table at an index of the sources, as it was when it was
// last read whole. It must not be called while Run runs.
func (f *Follower) Summary(index int) table.Summary { return f.tables[index].lastWhole.Summary() }
