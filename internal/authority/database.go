package authority

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/load/postgres"
	"github.com/dialtree/dialtree/internal/zone"
)

// A databaseSource is a table in PostgreSQL. Like a fileSource, it passes from plan to plan.
type databaseSource struct {
	name     string
	follower *postgres.Follower
	state    atomic.Pointer[postgres.State] // changes under the zone's mu

	once    sync.Once
	ctx     context.Context
	stop    context.CancelFunc
	stopped chan struct{}
}

// DatabaseStatus is the state of one table in PostgreSQL.
type DatabaseStatus struct {
	Table string
	postgres.Status
}

func (d *databaseSource) status() DatabaseStatus { return DatabaseStatus{d.name, d.follower.Status()} }

func (c *Config) openDatabase(ctx context.Context, t Table, log load.Logger, cache postgres.Cache) (*databaseSource, error) {
	follower, first, err := postgres.Open(ctx, postgres.Config{URL: t.Source, Table: t.Name, Spec: t.Spec, Scope: c.scope(), Log: log}, cache)
	if err != nil {
		return nil, load.Fault{File: t.Place.File, Line: t.Place.Line, Message: err.Error()}
	}
	d := &databaseSource{name: t.Name, follower: follower, stopped: make(chan struct{})}
	d.ctx, d.stop = context.WithCancel(context.Background())
	d.state.Store(&first)
	return d, nil
}

func (p *Plan) openDatabase(ctx context.Context, t Table) (*databaseSource, error) {
	var cache postgres.Cache
	if p.store != nil {
		// One table may be mounted more than once, with other templates.
		earlier := 0
		for _, other := range p.tables {
			if other.config.Name == t.Name {
				earlier++
			}
		}
		cache = p.store.Copy(fmt.Sprintf("postgres/%d/%s", earlier, t.Name))
	}
	return p.config.openDatabase(ctx, t, p.zone.log, cache)
}

func (d *databaseSource) start(z *Zone) {
	d.once.Do(func() {
		go func() {
			defer close(d.stopped)
			d.follower.Run(d.ctx, func(next postgres.State) { z.publishDatabase(d, next) })
		}()
	})
}

func (d *databaseSource) close() {
	d.stop()
	d.once.Do(func() { close(d.stopped) }) // it never started
	<-d.stopped
}

func (p *Plan) indexOf(d *databaseSource) int {
	return slices.IndexFunc(p.tables, func(t tableSource) bool { return t.database == d })
}

// databaseVersion is what the tables in PostgreSQL add to the master file's serial.
func (p *Plan) databaseVersion() (sum uint32) {
	for _, t := range p.tables {
		if t.database != nil {
			sum += uint32(t.database.state.Load().Version)
		}
	}
	return sum
}

func (z *Zone) publishDatabase(d *databaseSource, next postgres.State) {
	z.mu.Lock()
	p := z.plan.Load()
	at := p.indexOf(d)
	kept := next
	kept.Touched = nil
	d.state.Store(&kept)
	var c change
	if !next.Whole {
		c.touched = &zone.Touched{Table: at, Rows: next.Touched}
	}
	serial := z.latest.Master().SOA().Serial() + p.databaseVersion()
	announce := z.publish(p, z.latest.WithTable(at, next.Table).WithSerial(serial), c)
	z.mu.Unlock()
	if next.Whole {
		go announce() // compares two whole zones, while commits go on
	} else {
		announce()
	}
}
