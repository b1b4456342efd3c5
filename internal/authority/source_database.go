package authority

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/load/postgres"
	"github.com/dialtree/dialtree/internal/logs"
	"github.com/dialtree/dialtree/internal/zone"
)

// A databaseSource is all the tables that a zone has at one URL. They are followed as one, so
// that a version of the zone shows them all at the same moment. It keeps its connection through reloads.
//
// An edit of a file that a table joins may change any row, so a new follower then reads the tables again.
type databaseSource struct {
	input   *input
	zone    *Zone
	place   load.Place
	sources []postgres.Source

	joins    load.Source[[]postgres.Source]    // the sources, with the rows of their joined files
	follower atomic.Pointer[postgres.Follower] // nil while the joined files have never been read without a fault

	control   sync.Mutex    // guards the rest
	digest    uint64        // of the joined files that the follower has
	last      []*zone.Table // of the follower's latest state
	following bool
	stop      context.CancelFunc
	running   sync.WaitGroup

	writing sync.Mutex        // guards the rest, which is for source_database_writes.go
	joined  []postgres.Source // as the follower has them
	writer  *postgres.Writer  // nil until the first request
	closed  bool
}

// tablesAt returns the indexes of the tables at a URL.
func (c *Config) tablesAt(url string) (indexes []int) {
	for i, t := range c.Tables {
		if t.Source == url {
			indexes = append(indexes, i)
		}
	}
	return indexes
}

// copyName names the state file's copy of the table in PostgreSQL at an index of the configuration.
func (c *Config) copyName(index int) string {
	// One table may be used more than once, with other templates.
	name, earlier := c.Tables[index].SQLName, 0
	for _, other := range c.Tables[:index] {
		if other.SQLName == name {
			earlier++
		}
	}
	return fmt.Sprintf("postgres/%d/%s", earlier, name)
}

func databaseConfig(scope zone.Scope, t Table, log logs.Logger) postgres.Config {
	return postgres.Config{URL: t.Source, Table: t.SQLName, Spec: t.Spec, Scope: scope, Log: log}
}

func (plan *Plan) newDatabaseInput(indexes []int) *input {
	c, log := &plan.config, plan.zone.log
	first := c.Tables[indexes[0]]
	d := &databaseSource{zone: plan.zone, place: first.Place, stop: func() {}}
	var settings []uint64
	for _, i := range indexes {
		source := postgres.Source{Config: databaseConfig(c.scope(), c.Tables[i], log)}
		if plan.stateFile != nil {
			source.Cache = plan.stateFile.Copy(c.copyName(i)).WithCheckpoint("table "+c.Tables[i].SQLName, log)
		}
		d.sources = append(d.sources, source)
		settings = append(settings, c.tableSettings(c.Tables[i]))
	}
	d.joins = load.Source[[]postgres.Source]{Read: d.readJoins, Log: log}
	d.input = newInput(first.Source, settings...)
	d.input.source = d
	return d.input
}

func (d *databaseSource) readJoins(job *load.Job) []postgres.Source {
	sources := slices.Clone(d.sources)
	for i := range sources {
		sources[i].Spec, _ = sources[i].Spec.WithJoins(job) // The job has the faults.
	}
	return sources
}

func (d *databaseSource) load(ctx context.Context, plan *Plan) (*proposal, error) {
	if d.follower.Load() == nil {
		plan.warnOfSecondDatabase(d)
	}
	if err := d.joins.Load(ctx); err != nil {
		if plan.isStart && d.follower.Load() == nil {
			d.restore(postgres.Saved(d.sources...))
		}
		return nil, err
	}
	return d.open(ctx, plan.isStart)
}

func (plan *Plan) warnOfSecondDatabase(d *databaseSource) {
	earlier := plan.config.Tables[:plan.sourceOf(d.input.slots[0])]
	if plan.config.ServesTransfers && slices.ContainsFunc(earlier, Table.InDatabase) {
		plan.zone.log.Warning(fmt.Sprintf("%s:%d: %s has tables at several URLs, whose commits have no common order, so "+
			"one serial may name other rows on another server; write one URL for all, or let each secondary list one server",
			d.place.File, d.place.Line, plan.config.Origin))
	}
}

func (d *databaseSource) edited(*Plan) func(context.Context) (*proposal, error) {
	edited := d.joins.Edited()
	if edited == nil {
		return nil
	}
	return func(ctx context.Context) (*proposal, error) {
		if err := d.joins.ReadIfRested(ctx, edited); err != nil {
			return nil, err
		}
		p, err := d.open(ctx, false)
		if err != nil {
			d.joins.Outdate() // The next look tries again.
		}
		return p, err
	}
}

// open reads the tables with the joined files as they were last read, unless the follower has those.
// It returns their first version. Later ones it proposes itself, so that no commit can overtake them.
func (d *databaseSource) open(ctx context.Context, isStart bool) (*proposal, error) {
	d.control.Lock()
	defer d.control.Unlock()
	if !d.joins.Faulty() {
		d.input.setFault(nil)
	}
	if d.joins.Value == nil || d.follower.Load() != nil && d.digest == d.joins.Digest {
		return nil, nil
	}
	if d.following {
		// The old follower stops first, or it might serve commits that the new one has yet to see.
		d.halt()
		defer d.run()
	}
	follower, start, err := postgres.Open(ctx, d.joins.Value...)
	if err == nil && d.follower.Load() != nil {
		err = start.Fault // The old follower has all that the saved copy has.
	}
	if err != nil {
		return nil, load.Fault{File: d.place.File, Line: d.place.Line, Message: err.Error()}
	}
	d.follower.Store(follower)
	d.digest = d.joins.Digest
	d.setJoined(d.joins.Value)
	if start.Saved != nil {
		d.last = start.Saved.Tables
	}
	if isStart {
		d.restore(start.Saved)
	}
	p := d.proposalOf(follower, start.Present)
	if d.following {
		d.zone.propose(p)
		return nil, nil
	}
	return p, nil
}

// restore gives the slots what was accepted before a start. saved may be nil.
func (d *databaseSource) restore(saved *postgres.State) {
	for i, s := range d.input.slots {
		if saved == nil || saved.Tables[i] == nil {
			continue
		}
		c := d.contentOf(*saved, i)
		if s.remembered.Settings == s.settings {
			c.digest = s.remembered.Digest
		}
		s.restore(c, s.settings)
	}
}

func (d *databaseSource) contentOf(state postgres.State, index int) *content {
	c := &content{
		table: state.Tables[index], digest: mix(d.input.slots[index].settings, d.digest), time: state.Committed[index],
		revision: state.Version,
	}
	if index == 0 {
		c.commits = uint32(state.Version) // It counts those of all the database's tables.
	}
	return c
}

// proposalOf must be given each of the follower's states in turn.
func (d *databaseSource) proposalOf(follower *postgres.Follower, next postgres.State) *proposal {
	p := &proposal{
		input: d.input, by: d.sources[0].Database(), guarded: true, frequent: true, inDoubt: next.Altered,
		whenAccepted: func() { follower.Accept(next) },
	}
	for _, c := range next.Commits {
		p.commits = append(p.commits, commitStep{tables: c.Tables, keys: c.Keys, count: uint32(c.Version)})
	}
	for i, s := range d.input.slots {
		part := &part{slot: s, next: d.contentOf(next, i)}
		if served := s.accepted.Load(); next.Commits != nil && served != nil && served.table == d.last[i] {
			// Commits leave the digest alone. It may still be that of an earlier joined file that gave the same rows.
			part.from, part.next.digest = served.table, served.digest
			for _, c := range next.Commits {
				part.keys = append(part.keys, c.Keys[i]...)
			}
		}
		p.parts = append(p.parts, part)
	}
	d.last = next.Tables
	return p
}

func (d *databaseSource) follow(context.Context, *Plan) {
	d.control.Lock()
	defer d.control.Unlock()
	if !d.following {
		d.following = true
		d.run()
	}
}

// run starts the follower, and halt stops it. Both need the lock.
func (d *databaseSource) run() {
	follower := d.follower.Load()
	if follower == nil {
		return
	}
	var ctx context.Context
	ctx, d.stop = context.WithCancel(context.Background())
	d.running.Go(func() {
		follower.Run(ctx, func(next postgres.State) { d.zone.propose(d.proposalOf(follower, next)) })
	})
}

func (d *databaseSource) halt() {
	d.stop()
	d.running.Wait()
}

func (d *databaseSource) close() {
	d.closeWriter()
	d.control.Lock()
	defer d.control.Unlock()
	d.halt()
}

func (d *databaseSource) describe(s *slot, to *SourceReport) {
	index := slices.Index(d.input.slots, s)
	to.Name, to.Database = d.sources[index].Table, true
	follower := d.follower.Load()
	if follower == nil {
		return // The joined file's fault is reported.
	}
	status := follower.Status()[index]
	to.LastLoad, to.BadRows, to.Connected = status.Confirmed, status.BadRows, status.Connected
	if !status.Connected {
		to.Stale, to.Cause = true, status.Cause
	}
}
