package postgres

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/dialtree/dialtree/internal/zone"
)

// A Source is a table to follow, and where its copy is kept.
type Source struct {
	Config
	Cache Cache // may be nil
}

// Start is what Open has found.
type Start struct {
	// Saved is the last State that was accepted, or nil if no table has a usable copy. A table without
	// one is nil in it. The joined files may have had other contents then.
	Saved *State
	// Present is the State of the database, or the saved one if the database cannot be read.
	// Its Commits lead on from Saved. It is saved only once it is given to Follower.Accept.
	Present State
	// Fault says why the database cannot be read, if it cannot.
	Fault error
}

// Open loads tables that all have one URL, from their caches if the database cannot be read.
// Open only reads the caches, and leaves no connection behind.
func Open(ctx context.Context, sources ...Source) (*Follower, Start, error) {
	f, err := newFollower(sources)
	if err != nil {
		return nil, Start{}, err
	}
	start := Start{Saved: f.savedState(), Present: f.state()}
	next, err := f.sync(ctx)
	switch {
	case next == nil:
		f.Accept(start.Present) // It is what the copies have.
	case next.Commits != nil && !next.Altered:
		start.Present = *next
	default:
		// A load takes seconds, and another Follower may have served later commits. Run meets any error again.
		_, _ = f.sync(ctx)
		start.Present = f.state()
		start.Present.Altered = next.Altered && start.Saved != nil
	}
	f.disconnect()
	if err != nil {
		start.Fault = errors.New(f.blame(err).describe(err.Error()))
	}
	switch {
	case ctx.Err() != nil:
		return nil, Start{}, ctx.Err()
	case err != nil && slices.Contains(start.Present.Tables, nil):
		return nil, Start{}, start.Fault
	case err != nil:
		f.fail(err)
		for _, t := range f.tables {
			t.report(t.config.Log.Warning, "starting with the copy saved at "+t.position.Confirmed.UTC().Format(time.RFC3339))
		}
	}
	f.setStatus()
	return f, start, nil
}

// Saved returns what Open would give as Start.Saved. It needs neither the database nor the joined files.
func Saved(sources ...Source) *State {
	f, err := newFollower(sources)
	if err != nil {
		return nil // No copy was made with faulty settings.
	}
	return f.savedState()
}

// newFollower returns a Follower that stands where its copies end.
func newFollower(sources []Source) (*Follower, error) {
	f := &Follower{url: sources[0].URL, silenceTimeout: defaultSilenceTimeout, states: 1}
	for _, source := range sources {
		t, err := openTable(source)
		if err != nil {
			return nil, err
		}
		f.tables = append(f.tables, t)
	}
	f.saver.tables = f.tables
	f.inconsistent = !f.ofOneMoment()
	return f, nil
}

func (f *Follower) savedState() *State {
	state := f.state()
	state.moment = nil // Accepting it again must not undo what another Follower has saved since.
	if !slices.ContainsFunc(state.Tables, func(t *zone.Table) bool { return t != nil }) {
		return nil
	}
	if slices.Contains(state.Tables, nil) {
		state.Version = 0 // The sum of only some versions may name other rows elsewhere.
	}
	return &state
}

// openTable returns a table with its saved copy, if it has one.
func openTable(source Source) (*followedTable, error) {
	c := source.Config
	t := &followedTable{config: c}
	t.recorder = recorder{cache: source.Cache, identity: c.identity(), saveTimeout: pollInterval, stale: true}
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
