package authority

import (
	"context"
	"sync"
	"sync/atomic"

	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/load/postgres"
	"github.com/dialtree/dialtree/internal/logs"
	"github.com/dialtree/dialtree/internal/zone"
)

// A databaseTable is the tableSource for a table in PostgreSQL.
type databaseTable struct {
	config   postgres.Config
	place    load.Place
	cache    postgres.Cache     // It may be nil.
	follower *postgres.Follower // It is nil until load has succeeded.
	version  atomic.Pointer[tableVersion]

	started sync.Once
	ctx     context.Context
	stop    context.CancelFunc
	running sync.WaitGroup
}

// DatabaseStatus is the state of one table in PostgreSQL.
type DatabaseStatus struct {
	Table string
	postgres.Status
}

func newDatabaseTable(scope zone.Scope, t Table, log logs.Logger, cache postgres.Cache) *databaseTable {
	config := postgres.Config{URL: t.Source, Table: t.Name, Spec: t.Spec, Scope: scope, Log: log}
	d := &databaseTable{config: config, place: t.Place, cache: cache}
	d.ctx, d.stop = context.WithCancel(context.Background())
	return d
}

func (d *databaseTable) load(ctx context.Context) error {
	if d.follower != nil {
		return nil // It keeps itself up to date.
	}
	follower, first, err := postgres.Open(ctx, d.config, d.cache)
	if err != nil {
		return load.Fault{File: d.place.File, Line: d.place.Line, Message: err.Error()}
	}
	d.follower = follower
	d.adopt(first)
	return nil
}

func (d *databaseTable) adopt(s postgres.State) {
	d.version.Store(&tableVersion{table: s.Table, live: true, commits: uint32(s.Version)})
}

func (d *databaseTable) reload(context.Context) error { return nil }

func (d *databaseTable) current() tableVersion { return *d.version.Load() }

func (d *databaseTable) follow(publish func(tableSource, tableEdit)) {
	changed := func(next postgres.State) {
		publish(d, tableEdit{rows: next.Touched, whole: next.Whole, adopt: func() { d.adopt(next) }})
	}
	d.started.Do(func() {
		d.running.Go(func() { d.follower.Run(d.ctx, changed) })
	})
}

func (d *databaseTable) report(status *Status) {
	status.Databases = append(status.Databases, DatabaseStatus{d.config.Table, d.follower.Status()})
}

func (d *databaseTable) close() {
	d.stop()
	d.running.Wait()
}
