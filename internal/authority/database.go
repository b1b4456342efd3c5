package authority

import (
	"context"
	"fmt"
	"reflect"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/load/postgres"
	"github.com/dialtree/dialtree/internal/logs"
	"github.com/dialtree/dialtree/internal/zone"
)

// A database is all the tables that a zone has at one URL. They are followed as one,
// so that a version of the zone shows them all at the same moment.
type database struct {
	sources  []postgres.Source
	swapping sync.Mutex         // It guards follower, which an edit of a joined file replaces.
	follower *postgres.Follower // It is nil until load has succeeded.
	state    atomic.Pointer[postgres.State]
	// saved is the state of the saved copies, if the commits of the first state lead on from it.
	// It is held until the first version is published.
	saved *postgres.State

	joins      *load.Watched[joinedSources]
	joinDigest atomic.Uint64 // It identifies the joined files behind state, and is 0 if there are none.

	started sync.Once
	ctx     context.Context
	stop    context.CancelFunc
	running sync.WaitGroup
}

// A databaseTable is the tableSource for a table in PostgreSQL.
type databaseTable struct {
	*database
	index int // This is its place among the database's sources.
	place load.Place
}

// DatabaseStatus is the state of one table in PostgreSQL.
type DatabaseStatus struct {
	Table string
	postgres.Status
}

func newDatabase() *database {
	d := new(database)
	d.ctx, d.stop = context.WithCancel(context.Background())
	return d
}

// add must be called for each table before any is loaded. cache may be nil.
func (d *database) add(scope zone.Scope, t Table, log logs.Logger, cache postgres.Cache) *databaseTable {
	config := postgres.Config{URL: t.Source, Table: t.Name, Spec: t.Spec, Scope: scope, Log: log}
	d.sources = append(d.sources, postgres.Source{Config: config, Cache: cache})
	return &databaseTable{database: d, index: len(d.sources) - 1, place: t.Place}
}

// newDatabaseTable returns the source for the table at an index of the configuration.
// It joins the database of the sources before it that have the same URL.
func (r *primaryRole) newDatabaseTable(index int) *databaseTable {
	t := r.config.Tables[index]
	var shared *database
	for i, other := range r.config.Tables[:index] {
		if source, ok := r.tables[i].(*databaseTable); ok && other.Source == t.Source {
			shared = source.database
		}
	}
	if shared == nil {
		shared = newDatabase()
		r.warnOfSecondDatabase(index)
	}
	var cache postgres.Cache
	if r.stateFile != nil {
		cache = r.stateFile.Copy(r.config.copyName(index)).WithImage(r.config.tableImage(t, r.zone.log))
	}
	return shared.add(r.config.scope(), t, r.zone.log, cache)
}

func (r *primaryRole) warnOfSecondDatabase(index int) {
	if r.config.ServesTransfers && slices.ContainsFunc(r.config.Tables[:index], Table.InDatabase) {
		place := r.config.Tables[index].Place
		r.zone.log.Warning(fmt.Sprintf("%s:%d: %s has tables at several URLs, whose commits have no common order, so "+
			"one serial may name other rows on another server; write one URL for all, or let each secondary list one server",
			place.File, place.Line, r.config.Origin))
	}
}

// mayKeep reports whether the running role's source for t can go on under this one. The tables
// of a database pass on together or not at all, and only with the state file that has their copies.
func (r *primaryRole) mayKeep(running *primaryRole, t Table) bool {
	return !t.InDatabase() || running.stateFile == r.stateFile && !slices.ContainsFunc(running.tables, joinsEdited) &&
		reflect.DeepEqual(running.config.tablesAt(t.Source), r.config.tablesAt(t.Source))
}

func (c *Config) tablesAt(url string) (tables []Table) {
	for _, t := range c.Tables {
		if t.Source == url {
			tables = append(tables, t.withoutPlace())
		}
	}
	return tables
}

func (t *databaseTable) load(ctx context.Context) error {
	if t.currentFollower() != nil || t.index > 0 {
		return nil // The first table loads them all, and then they keep themselves up to date.
	}
	t.joins = t.watchJoins()
	if err := t.joins.Load(ctx); err != nil {
		return err
	}
	follower, states, err := t.open(ctx)
	if err != nil {
		return err
	}
	t.setFollower(follower)
	_, digest := t.joins.Current()
	t.joinDigest.Store(digest)
	if len(states) > 1 {
		t.saved = &states[0]
	}
	t.state.Store(&states[len(states)-1])
	return nil
}

func (d *database) currentFollower() *postgres.Follower {
	d.swapping.Lock()
	defer d.swapping.Unlock()
	return d.follower
}

func (d *database) setFollower(follower *postgres.Follower) {
	d.swapping.Lock()
	defer d.swapping.Unlock()
	d.follower = follower
}

func (t *databaseTable) current() tableVersion {
	state := t.state.Load()
	v := tableVersion{table: state.Tables[t.index], live: true}
	if t.index == 0 {
		v.commits = uint32(state.Version) // It is that of all the database's tables.
		v.digest = t.joinDigest.Load()
	}
	return v
}

func (t *databaseTable) follow(z *Zone) {
	t.started.Do(func() {
		t.running.Go(func() {
			t.currentFollower().Run(t.ctx, func(next postgres.State) { z.publishDatabase(t.database, next) })
		})
	})
}

func (t *databaseTable) report(status *Status) {
	own := t.currentFollower().Status()[t.index]
	status.Stale = status.Stale || !own.Connected || t.joins != nil && t.joins.Faulty()
	status.Databases = append(status.Databases, DatabaseStatus{t.sources[t.index].Table, own})
}

func (t *databaseTable) close() {
	t.stop()
	t.running.Wait()
}
