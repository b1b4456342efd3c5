package postgres

import (
	"context"
	"errors"
	"maps"
	"slices"
	"time"
)

// look finds what has changed in each table. It reads them all in one snapshot, since the
// sum of their versions names one content only if they are of one moment.
func (f *Follower) look(ctx context.Context) ([]syncResult, error) {
	whole := make([]bool, len(f.tables))
	for i, t := range f.tables {
		whole[i] = t.table == nil
	}
	for {
		steps, err := f.inSnapshot(ctx, whole)
		var reason reloadError
		var failure tableError
		if !errors.As(err, &reason) || !errors.As(err, &failure) {
			return steps, err
		}
		// A whole read gives no reloadError, so each table comes here once at most.
		failure.table.report(failure.table.config.Log.Info, "reading the whole table again: "+string(reason))
		whole[slices.Index(f.tables, failure.table)] = true
	}
}

// inSnapshot reads the tables that are marked as whole, and the logs of the others.
func (f *Follower) inSnapshot(ctx context.Context, whole []bool) ([]syncResult, error) {
	var lock []string
	failed := f.tables[0]
	for i, t := range f.tables {
		if whole[i] {
			lock, failed = append(lock, t.names.Table), t
		}
	}
	if err := f.session.begin(ctx, lock); err != nil {
		return nil, tableError{failed, err}
	}
	steps, err := f.readTables(ctx, whole)
	if endErr := f.session.end(ctx); err == nil {
		err = endErr
	}
	return steps, err
}

func (f *Follower) readTables(ctx context.Context, whole []bool) ([]syncResult, error) {
	began := time.Now()
	h, err := f.session.host(ctx)
	if err != nil {
		return nil, err
	}
	steps := make([]syncResult, len(f.tables))
	// The logs come first, so that no whole read is wasted when one of them falls short.
	for _, wholeNow := range []bool{false, true} {
		for i, t := range f.tables {
			if whole[i] != wholeNow {
				continue
			}
			if steps[i], err = t.read(ctx, f.session, h, whole[i]); err != nil {
				return nil, tableError{t, err}
			}
		}
	}
	current := f.lag.currentAt(h, began)
	if current.IsZero() && f.tables[0].table == nil {
		current = began // The age of a first load has to count from somewhere.
	}
	var peers map[string]int64
	if len(steps) > 1 {
		peers = f.marks(func(i int) position { return steps[i].position })
	}
	for i, t := range f.tables {
		steps[i].position.Peers, steps[i].position.Confirmed = peers, t.position.Confirmed
		// Behind a trigger that may be bypassed, only a whole read shows the table for sure.
		if current.After(t.position.Confirmed) && (whole[i] || !steps[i].probe.bypassable) {
			steps[i].position.Confirmed = current
		}
	}
	return steps, nil
}

// marks returns the marks of each table's position, by the table's name.
func (f *Follower) marks(positionOf func(table int) position) map[string]int64 {
	marks := map[string]int64{}
	for i, t := range f.tables {
		marks[t.config.Table] = positionOf(i).Tally.Marks
	}
	return marks
}

// ofOneMoment reports whether the database has ever held the tables as they are in memory.
// Their copies are saved one after the other, so after a crash it may not have.
func (f *Follower) ofOneMoment() bool {
	knowsAll := func(witness *followedTable) bool {
		return !slices.ContainsFunc(f.tables, func(t *followedTable) bool {
			marks, known := witness.position.Peers[t.config.Table]
			return !known || marks != t.position.Tally.Marks
		})
	}
	now := f.marks(func(i int) position { return f.tables[i].position })
	// Copies that were not saved together, as those of the first release, have no witness to go by.
	savedTogether := func(t *followedTable) bool {
		return maps.EqualFunc(t.position.Peers, now, func(int64, int64) bool { return true })
	}
	return !slices.ContainsFunc(f.tables, savedTogether) || slices.ContainsFunc(f.tables, knowsAll)
}

// A tableError is one table's fault. It holds up all the tables of its Follower.
type tableError struct {
	table *followedTable
	cause error
}

func (e tableError) Error() string { return e.table.names.explain(e.cause).Error() }

func (e tableError) Unwrap() error { return e.cause }
