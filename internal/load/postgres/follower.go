package postgres

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"sync/atomic"
	"time"

	"github.com/dialtree/dialtree/internal/logs"

	"github.com/jackc/pgx/v5"

	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/load/table"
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

func (c Config) newBuilder() *zone.TableBuilder {
	options := c.Spec.Options()
	options.Editable = true
	return zone.NewTableBuilder(options)
}

// State is the table after some commit.
type State struct {
	Table *zone.Table
	// Version never falls. It is the same on every server with the same rows,
	// unless the database has lost commits, which is logged with the fix.
	Version uint64
	Touched []zone.RowKey // keys edited since the previous State; nil with Whole
	Whole   bool
}

// Status is how well a Follower is keeping up.
type Status struct {
	Connected bool      // the last look at the database succeeded
	Confirmed time.Time // when the table was last known to be current
	BadRows   int       // skipped, and still in the table
}

// Follower follows one table.
type Follower struct {
	config   Config
	names    names
	patience time.Duration
	status   atomic.Pointer[Status]

	table    *zone.Table
	position position
	editor   editor
	recorder recorder

	session     *session // nil while disconnected
	probed      probe    // last, on this connection
	behind      int      // connections in a row that led to a standby behind us
	audited     time.Time
	rows        *rowReader
	notes       rowLog
	leftOut     [table.Outcomes]logs.Throttle
	lastFailure string
	warnedAhead bool
}

// Open loads the table, from cache if the database cannot be read. cache may be
// nil. Open only reads it, and leaves no connection behind.
func Open(ctx context.Context, c Config, cache Cache) (*Follower, State, error) {
	f := &Follower{
		config: c, patience: defaultPatience,
		recorder: recorder{cache: cache, identity: c.identity(), patience: pollInterval, stale: true},
	}
	f.notes.warn = func(line string) { f.report(c.Log.Warning, line) }
	if err := c.Validate(); err != nil {
		return nil, State{}, errors.New(f.describe(err.Error()))
	}
	f.names, _ = parseNames(c.Table) // validated
	if cache != nil {
		var err error
		if f.table, f.position, err = replay(cache, c); err != nil {
			f.report(c.Log.Warning, "not using the saved copy: "+err.Error())
		}
	}
	change, err := f.sync(ctx)
	if change != nil && change.whole != nil {
		// A load takes seconds, and another Follower may have served later commits. Run meets any error again.
		_, _ = f.sync(ctx)
	}
	f.disconnect()
	switch {
	case ctx.Err() != nil:
		return nil, State{}, ctx.Err()
	case err != nil && f.table == nil:
		return nil, State{}, errors.New(f.describe(err.Error()))
	case err != nil:
		f.fail(err)
		f.report(c.Log.Warning, "starting with the copy saved at "+f.position.Confirmed.UTC().Format(time.RFC3339))
	}
	f.setStatus(err == nil)
	return f, State{Table: f.table, Version: f.position.Served, Whole: true}, nil
}

// Run calls publish with each new State until ctx ends. It writes the cache, so
// it must not overlap with the Run of another Follower on the same one.
func (f *Follower) Run(ctx context.Context, publish func(State)) {
	defer f.disconnect()
	defer func() { f.warnIfUnsaved(f.recorder.finish(nil)) }()
	for wait, backoff := time.Duration(0), pollInterval; load.Sleep(ctx, wait); {
		began, before := time.Now(), f.position.Tally
		change, err := f.sync(ctx)
		if ctx.Err() != nil {
			return
		}
		f.warnIfUnsaved(f.recorder.record(f.table, f.position, before, change))
		if change != nil {
			publish(f.stateAfter(change))
		}
		f.setStatus(err == nil)
		if err != nil {
			f.fail(err)
			wait, backoff = backoff/2+rand.N(backoff/2), min(2*backoff, maxBackoff)
			continue
		}
		if f.lastFailure != "" {
			f.lastFailure = ""
			f.report(f.config.Log.Info, "following the database again")
		}
		wait, backoff = pollInterval-time.Since(began), pollInterval
	}
}

func (f *Follower) warnIfUnsaved(err error) {
	if err != nil {
		f.report(f.config.Log.Error, fmt.Sprintf("cannot save a copy (%v); check the state folder's space and rights", err))
	}
}

func (f *Follower) stateAfter(change *step) State {
	state := State{Table: f.table, Version: f.position.Served, Whole: change.whole != nil}
	if !state.Whole {
		state.Touched = touchedKeys(change.edits)
	}
	return state
}

// Status may be called from any goroutine.
func (f *Follower) Status() Status { return *f.status.Load() }

func (f *Follower) setStatus(connected bool) {
	f.status.Store(&Status{connected, f.position.Confirmed, f.position.BadRows})
}

// sync brings f up to date, and returns the step taken if anything changed.
func (f *Follower) sync(ctx context.Context) (*step, error) {
	if err := f.connect(ctx); err != nil {
		return nil, f.names.explain(err)
	}
	ctx, alive, stop := watch(ctx, f.patience)
	defer stop()
	f.session.alive = alive
	next, err := f.look(ctx)
	changed := false
	if err == nil {
		changed, err = f.take(next)
	}
	if err != nil {
		f.disconnect()
		if errors.Is(err, errBehind) {
			f.behind++
		}
		if ctx.Err() != nil {
			return nil, context.Cause(ctx)
		}
		return nil, f.names.explain(err)
	}
	f.behind = 0
	if !changed {
		return nil, nil
	}
	return &next, nil
}

func (f *Follower) connect(ctx context.Context) error {
	if f.session != nil {
		return nil
	}
	config, err := parseURL(f.config.URL) // each time, for a password file that has changed
	if err != nil {
		return err
	}
	rotateHosts(config, f.behind)
	conn, err := pgx.ConnectConfig(ctx, config)
	if err != nil {
		return fmt.Errorf("%w; check that the database is up, and the URL", err)
	}
	f.session, f.probed = &session{conn: conn, names: f.names}, probe{}
	f.position.Cursor.forgetHorizons()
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
	if err.Error() != f.lastFailure {
		f.lastFailure = err.Error()
		f.report(f.config.Log.Error, f.lastFailure)
	}
}

func (f *Follower) report(log func(string), message string) {
	if log != nil {
		log(f.describe(message))
	}
}

func (f *Follower) describe(message string) string {
	message = strings.ReplaceAll(message, "\n\t", " ") // pgx puts each address that it tried on a line
	return logs.Printable(redact(f.config.URL) + " table " + f.config.Table + ": " + message)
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
