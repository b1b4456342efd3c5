package authority

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/load/postgres"
)

// This file lets tables in PostgreSQL join files. An edit of such a file may change any
// row, so the tables are then read again by a new follower, and published like an edited file.

// joinedSources is a database's sources with the rows of their joined files.
type joinedSources struct {
	sources []postgres.Source
	files   load.Files
}

func (d *database) watchJoins() *load.Watched[joinedSources] {
	read := func(job *load.Job) joinedSources {
		sources := slices.Clone(d.sources)
		for i := range sources {
			sources[i].Spec, _ = sources[i].Spec.WithJoins(job) // The job has the faults.
		}
		return joinedSources{sources, job.Files}
	}
	return load.Watch(read, d.sources[0].Log, func(time.Duration) {})
}

// open reads the tables with the joined files as they were last read.
func (t *databaseTable) open(ctx context.Context) (*postgres.Follower, []postgres.State, error) {
	follower, states, err := postgres.Open(ctx, t.joins.Value().sources...)
	if err != nil {
		return nil, nil, load.Fault{File: t.place.File, Line: t.place.Line, Message: err.Error()}
	}
	return follower, states, nil
}

// reload takes up an edit of a joined file. The new follower rests until the next call of
// follow, so that no commit publishes its rows before the edit has its step in the history.
func (t *databaseTable) reload(ctx context.Context) error {
	if t.index > 0 || t.joinDigest.Load() == 0 {
		return nil
	}
	if err := t.joins.Reload(ctx); err != nil {
		return err
	}
	_, digest := t.joins.Current()
	if digest == t.joinDigest.Load() {
		return nil
	}
	// The old follower stops first, or it might serve commits that the new one has yet to see.
	t.close()
	t.ctx, t.stop = context.WithCancel(context.Background())
	t.started = sync.Once{}
	follower, states, err := t.open(ctx)
	if err != nil {
		return err // The old follower goes on, and the next poll tries again.
	}
	t.setFollower(follower)
	t.state.Store(&states[len(states)-1])
	t.joinDigest.Store(digest)
	return nil
}

// joinsEdited reports whether the source is a table in PostgreSQL whose joined files have changed since they were read.
func joinsEdited(source tableSource) bool {
	t, ok := source.(*databaseTable)
	return ok && t.joins != nil && t.joins.Value().files.Changed()
}
