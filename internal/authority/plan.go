package authority

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/state"
	"github.com/dialtree/dialtree/internal/zone"
)

// Plan is a zone under one Config, with all its sources loaded. Making one
// leaves the zone as it is, and committing one cannot fail.
type Plan struct {
	zone   *Zone
	config Config
	notify func() error

	store   *state.Store // may be nil
	updates *zone.Layer  // as stored, if this plan opened the store
	master  *fileSource[*zone.Layer]
	tables  []tableSource
	replica *replica // in place of master and tables

	prepared version // until Commit

	notifications chan struct{}
	stop          context.CancelFunc
	workers       sync.WaitGroup

	rejected atomic.Uint64 // the fingerprint of sources that do not go together, or 0
}

// A tableSource has one of its two pointers.
type tableSource struct {
	config   Table
	file     *fileSource[*zone.Table]
	database *databaseSource
}

// Prepare loads what config names, but for what the zone has loaded already.
// notify tells the secondaries of a change. The Plan must be released.
func (z *Zone) Prepare(ctx context.Context, config Config, notify func() error) (*Plan, error) {
	p := &Plan{zone: z, config: config, notify: notify, notifications: make(chan struct{}, 1)}
	running := z.plan.Load()
	if running == nil {
		running = new(Plan)
	}
	err := p.openStore(running)
	if err == nil && config.isSecondary() {
		err = p.prepareReplica(ctx, running)
	} else if err == nil {
		err = p.loadSources(ctx, running)
	}
	if err == nil {
		err = p.checkStoredUpdates()
	}
	if err != nil {
		p.Release()
		return nil, err
	}
	return p, nil
}

func (p *Plan) openStore(running *Plan) (err error) {
	switch c := &p.config; c.StateDir {
	case "":
	case running.config.StateDir:
		p.store = running.store
	default:
		if p.store, err = state.Open(state.Path(c.StateDir, c.Origin)); err == nil {
			p.updates, err = p.store.Updates(c.Origin, c.Suffix)
		}
	}
	return err
}

// acceptedUpdates returns the updates to serve, or nil.
func (p *Plan) acceptedUpdates(latest *zone.Snapshot) *zone.Layer {
	if p.updates != nil || p.store == nil || latest == nil {
		return p.updates
	}
	return latest.Updates().WithSuffix(p.config.Suffix)
}

// checkStoredUpdates refuses a setup that would have to drop or misserve them.
func (p *Plan) checkStoredUpdates() error {
	updates, c := p.acceptedUpdates(p.zone.Snapshot()), &p.config
	if updates == nil || updates.Len() == 0 || !c.isSecondary() && !c.FollowsDatabase() && !p.master.loaded.Load().value.Signed() {
		return nil
	}
	return fmt.Errorf("%s holds %d updated records, which a secondary, a signed zone or a zone on PostgreSQL cannot serve; name another `state` folder", state.Path(c.StateDir, c.Origin), updates.Len())
}

func (p *Plan) loadSources(ctx context.Context, running *Plan) (err error) {
	c, log := &p.config, p.zone.log
	settings := p.config // a source that outlives this plan must not hold on to it
	sameNames := running.config.Suffix == c.Suffix
	if p.master = running.master; p.master == nil || !sameNames || running.config.File != c.File {
		p.master = newFileSource(c.Origin, c.File, log, settings.readMaster)
	}
	failures := []error{p.master.load(ctx)}

	spare := slices.Clone(running.tables)
	for _, t := range c.Tables {
		source := tableSource{config: t}
		at := slices.IndexFunc(spare, func(old tableSource) bool {
			old.config.Place = t.Place
			return sameNames && reflect.DeepEqual(old.config, t) && (t.Name == "" || running.store == p.store)
		})
		var err error
		switch {
		case at >= 0:
			source.file, source.database = spare[at].file, spare[at].database
			spare = slices.Delete(spare, at, at+1)
		case t.Name == "":
			source.file = newFileSource(c.Origin, t.Source, log, func(job *load.Job) *zone.Table { return settings.readTable(job, t) })
		default:
			source.database, err = p.openDatabase(ctx, t)
		}
		if source.file != nil {
			err = source.file.load(ctx)
		}
		p.tables, failures = append(p.tables, source), append(failures, err)
	}
	if err := errors.Join(failures...); err != nil {
		return err
	}
	p.prepared, err = p.assemble()
	return err
}

// A version is the files of a plan, put together.
type version struct {
	snapshot    *zone.Snapshot
	fingerprint uint64
}

// assemble returns the zone as the sources now have it.
func (p *Plan) assemble() (version, error) {
	v, job := version{fingerprint: p.fingerprint()}, new(load.Job)
	tables := make([]*zone.Table, len(p.tables))
	for i, t := range p.tables {
		if t.file != nil {
			tables[i] = t.file.loaded.Load().value
		} else {
			tables[i] = t.database.state.Load().Table
		}
	}
	v.snapshot = p.config.assemble(job, p.master.loaded.Load().value, tables)
	for _, line := range job.Warnings.Lines() {
		p.zone.log.Warning(line)
	}
	return v, job.Err()
}

// fingerprint identifies the content of the files and the settings.
func (p *Plan) fingerprint() uint64 {
	const prime = 1099511628211
	fingerprint := p.config.digest()*prime + p.master.loaded.Load().digest
	for _, t := range p.tables {
		if t.file != nil {
			fingerprint = fingerprint*prime + t.file.loaded.Load().digest
		}
	}
	return fingerprint
}

// Commit makes p the zone's plan, in place of the running one.
func (p *Plan) Commit() {
	z := p.zone
	running := z.plan.Load()
	if running != nil {
		running.halt(p)
	}
	if p.replica == nil && p.fingerprint() != p.prepared.fingerprint {
		// The running plan has seen an edit meanwhile. A fault in it is reported at the next poll.
		if newer, err := p.assemble(); err == nil {
			p.prepared = newer
		}
	}
	z.mu.Lock()
	z.plan.Store(p)
	var announce func()
	if p.replica != nil {
		announce = p.commitReplica()
	} else {
		if running != nil && running.store != p.store && z.latest != nil && z.latest.Updates().Len()+p.storedCount() > 0 {
			z.fingerprint++ // other updates are served from now on
		}
		announce = p.publish(p.prepared)
		p.prepared = version{}
	}
	z.mu.Unlock()
	if running != nil {
		running.close(p)
	}
	p.warnOfMissingState()

	var ctx context.Context
	ctx, p.stop = context.WithCancel(context.Background())
	go p.runNotifier(ctx) // not waited for: a dead secondary takes seconds
	go announce()
	p.startWorkers(ctx)
}

func (p *Plan) storedCount() int {
	if p.updates == nil {
		return 0
	}
	return p.updates.Len()
}

func (p *Plan) warnOfMissingState() {
	switch c := &p.config; {
	case p.store != nil:
	case c.isSecondary():
		p.zone.log.Warning(c.Origin + ": the transferred zone is not kept across a restart; add `state DIR`")
	case c.ServesTransfers && !c.FollowsDatabase() && !p.master.loaded.Load().value.Signed():
		p.zone.log.Warning(c.Origin + ": after a restart the serial falls back to the master file's, and secondaries may miss changes; add `state DIR`")
	}
}

// Release frees what p holds and no later plan has taken over. If p is the
// zone's plan, the zone stops changing; its last snapshot stays readable.
func (p *Plan) Release() {
	z := p.zone
	if running := z.plan.Load(); running != p {
		if p.stop == nil { // never committed
			p.close(running)
		}
		return
	}
	p.halt(nil)
	z.mu.Lock()
	z.plan.Store(nil)
	z.mu.Unlock()
	p.close(nil)
}

// halt ends p's workers, and the followers that heir does not take over.
func (p *Plan) halt(heir *Plan) {
	p.stop()
	p.workers.Wait()
	p.closeDatabases(heir)
}

func (p *Plan) closeDatabases(other *Plan) {
	for _, t := range p.tables {
		if t.database != nil && (other == nil || other.indexOf(t.database) < 0) {
			t.database.close()
		}
	}
}

// close frees what p does not share with other, which may be nil.
func (p *Plan) close(other *Plan) {
	p.closeDatabases(other)
	if p.store != nil && (other == nil || other.store != p.store) {
		if err := p.store.Close(); err != nil {
			p.zone.log.Error(fmt.Sprintf("%s: closing the state file: %v", p.config.Origin, err))
		}
	}
}

func errorLines(err error) []string { return strings.Split(err.Error(), "\n") }
