package postgres

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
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
	// defaultPatience is how long a silent database is waited for.
	defaultPatience = 15 * time.Second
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

func (c Config) tableOptions() zone.TableOptions {
	options := c.Spec.Options()
	options.Editable = true
	return options
}

func (c Config) newBuilder() *zone.TableBuilder { return zone.NewTableBuilder(c.tableOptions()) }

// State is a Follower's tables after some commit.
type State struct {
	Tables []*zone.Table // They are in the order of their Configs.
	// Version is the sum of the tables' versions. It never falls while a Follower runs, and names the
	// same rows on every server, unless the database has been restored, which is logged with the fix.
	Version uint64
	// Commits lead from the previous State to this one. They are nil if a table has been read whole.
	Commits []Commit
	// Altered says that the previous Version may name other rows on another server, as after an
	// ALTER TABLE. No increment must start from it.
	Altered bool
}

// Status is how well a Follower is keeping up with one table.
type Status struct {
	Connected bool      // The last look at the database succeeded, and no change can have been missed.
	Cause     string    // It says why Connected is false.
	Confirmed time.Time // when the table was last known to be current
	BadRows   int       // skipped, and still in the table
}

// Follower follows the tables that one zone has in one database.
type Follower struct {
	url      string
	tables   []*followedTable
	patience time.Duration
	status   atomic.Pointer[[]Status]
	// torn says that the tables come from copies of different moments.
	torn bool

	session     *session // nil while disconnected
	lag         lagMeter
	behind      int // connections in a row that led to a standby behind us
	lastFailure string
}

// A Source is a table to follow, and where its copy is kept.
type Source struct {
	Config
	Cache Cache // It may be nil.
}

// Open loads tables that all have one URL, from their caches if the database cannot be read.
// Open only reads the caches, and leaves no connection behind.
//
// It returns the present State last. If the log leads there from the saved copies, their State comes first.
func Open(ctx context.Context, sources ...Source) (*Follower, []State, error) {
	f := &Follower{url: sources[0].URL, patience: defaultPatience}
	for _, source := range sources {
		t, err := openTable(source)
		if err != nil {
			return nil, nil, err
		}
		f.tables = append(f.tables, t)
	}
	f.torn = !f.ofOneMoment()
	states := []State{f.state()}
	next, err := f.sync(ctx)
	if next != nil && next.Commits != nil && !next.Altered {
		states = append(states, *next)
	} else if next != nil {
		// A load takes seconds, and another Follower may have served later commits. Run meets any error again.
		_, _ = f.sync(ctx)
		states = []State{f.state()}
	}
	f.disconnect()
	switch {
	case ctx.Err() != nil:
		return nil, nil, ctx.Err()
	case err != nil && slices.Contains(states[0].Tables, nil):
		return nil, nil, errors.New(f.blame(err).describe(err.Error()))
	case err != nil:
		f.fail(err)
		for _, t := range f.tables {
			t.report(t.config.Log.Warning, "starting with the copy saved at "+t.position.Confirmed.UTC().Format(time.RFC3339))
		}
	}
	f.setStatus()
	return f, states, nil
}

// openTable returns a table with its saved copy, if it has one.
func openTable(source Source) (*followedTable, error) {
	c := source.Config
	t := &followedTable{config: c}
	t.recorder = recorder{cache: source.Cache, identity: c.identity(), patience: pollInterval, stale: true}
	t.notes.warn = func(line string) { t.report(c.Log.Warning, line) }
	if err := c.Validate(); err != nil {
		return nil, errors.New(t.describe(err.Error()))
	}
	t.names, _ = parseNames(c.Table) // validated
	if source.Cache != nil {
		var err error
		if t.table, t.position, err = replay(source.Cache, c); err != nil {
			t.report(c.Log.Warning, "not using the saved copy: "+err.Error())
		}
	}
	return t, nil
}

// Run calls publish with each new State until ctx ends. It writes the caches, so
// it must not overlap with the Run of another Follower on the same ones.
func (f *Follower) Run(ctx context.Context, publish func(State)) {
	defer f.disconnect()
	defer func() {
		for _, t := range f.tables {
			t.warnIfUnsaved(t.recorder.finish(nil))
		}
	}()
	for wait, backoff := time.Duration(0), pollInterval; load.Sleep(ctx, wait); {
		began, before := time.Now(), f.positions()
		next, err := f.sync(ctx)
		if ctx.Err() != nil {
			return
		}
		for i, t := range f.tables {
			t.warnIfUnsaved(t.recorder.record(t.table, t.position, before[i].Tally, t.lastChange))
		}
		if next != nil {
			publish(*next)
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

func (t *followedTable) warnIfUnsaved(err error) {
	if err != nil {
		t.report(t.config.Log.Error, fmt.Sprintf("cannot save a copy (%v); check the state folder's space and rights", err))
	}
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
	var state State
	for _, t := range f.tables {
		state.Tables = append(state.Tables, t.table)
		state.Version += t.position.Served
	}
	if f.torn {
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
	for _, t := range f.tables {
		t.lastChange = nil
	}
	if err := f.connect(ctx); err != nil {
		return nil, tableError{f.tables[0], err}
	}
	ctx, alive, stop := watch(ctx, f.patience)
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
func (f *Follower) build(steps []step) (err error) {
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
func (f *Follower) take(steps []step) *State {
	before := f.positions()
	changed, whole, altered := f.torn, f.torn, f.torn
	f.torn = false
	for i, t := range f.tables {
		if t.take(steps[i]) {
			t.lastChange, changed = &steps[i], true
		}
		whole = whole || steps[i].whole != nil
		altered = altered || t.position.Shape != before[i].Shape
	}
	if !changed {
		return nil
	}
	next := f.state()
	next.Altered = altered
	if !whole {
		next.Commits = commitsOf(before, steps, next.Version)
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
// one and two times patience. A deadline would not do: a load may take minutes.
func watch(parent context.Context, patience time.Duration) (ctx context.Context, alive, stop func()) {
	ctx, cancel := context.WithCancelCause(parent)
	var heard atomic.Bool
	go func() {
		for load.Sleep(ctx, patience) {
			if !heard.Swap(false) {
				cancel(fmt.Errorf("the database has been silent for %v; check the network", patience))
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
