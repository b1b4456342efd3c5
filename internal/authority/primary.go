package authority

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"runtime/debug"
	"slices"
	"sync/atomic"

	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/state"
	"github.com/dialtree/dialtree/internal/update"
	"github.com/dialtree/dialtree/internal/zone"
)

// A primaryRole makes a zone of a master file, tables and accepted updates.
type primaryRole struct {
	setup
	master *load.Watched[*zone.Layer]
	tables []tableSource // There is one for each of config.Tables.
	// hasUpdates says that the zone takes updates, or still serves earlier ones.
	hasUpdates bool

	// These two are held from prepare until the first version is published.
	storedUpdates *zone.Layer // It is set only if this plan has opened the state file.
	prepared      assembly

	// rejected is the fingerprint of files that each load but do not go together, or 0.
	rejected atomic.Uint64
	// servedFiles is the fingerprint of the served assembly. That of the version has the feeds added.
	servedFiles atomic.Uint64
}

// An assembly is the master file and the tables, put together.
type assembly struct {
	snapshot    *zone.Snapshot
	fingerprint uint64
}

func (r *primaryRole) prepare(ctx context.Context, previous role) (err error) {
	running, ok := previous.(*primaryRole)
	if !ok || running.config.Suffix != r.config.Suffix {
		running = new(primaryRole) // It has nothing to take over.
	}
	if err := errors.Join(r.loadMaster(ctx, running), r.loadTables(ctx, running)); err != nil {
		return err
	}
	r.hasUpdates = len(r.config.Grants) > 0 || countOf(r.acceptedUpdates(r.storedUpdates, r.zone.Snapshot())) > 0
	if r.prepared, err = r.assemble(); err != nil {
		return err
	}
	if r.config.FollowsDatabase() || r.master.Value().Signed() {
		return r.refuseUpdates(r.storedUpdates)
	}
	return nil
}

func (r *primaryRole) loadMaster(ctx context.Context, running *primaryRole) error {
	r.master = running.master
	if r.master == nil || running.config.File != r.config.File {
		r.master = watchMaster(r.config, r.zone.log)
	}
	return r.master.Load(ctx)
}

// loadTables goes on with each of the running role's sources whose settings are the same.
func (r *primaryRole) loadTables(ctx context.Context, running *primaryRole) error {
	var failures []error
	spare := slices.Clone(running.tables)
	r.tables = make([]tableSource, len(r.config.Tables))
	for i, t := range r.config.Tables {
		mayPass := r.mayKeep(running, t)
		for j, old := range spare {
			if mayPass && old != nil && reflect.DeepEqual(running.config.Tables[j].withoutPlace(), t.withoutPlace()) {
				r.tables[i], spare[j] = old, nil
				break
			}
		}
		if r.tables[i] == nil {
			r.tables[i] = r.newTableSource(i)
		}
	}
	for _, source := range r.tables {
		failures = append(failures, source.load(ctx))
	}
	return errors.Join(failures...)
}

// assemble returns the zone as the sources now have it.
func (r *primaryRole) assemble() (assembly, error) {
	a := assembly{fingerprint: r.fingerprint()}
	tables := make([]*zone.Table, len(r.tables))
	for i, source := range r.tables {
		tables[i] = source.current().table
	}
	job := new(load.Job)
	a.snapshot = r.config.assemble(job, r.master.Value(), tables)
	for _, line := range job.Warnings.Lines() {
		r.zone.log.Warning(line)
	}
	return a, job.Err()
}

// fingerprintPrime is FNV's, and makes the order of the parts count.
const fingerprintPrime = 1099511628211

// fingerprint identifies the content of the files, but for feeds, and the settings. The state
// file keeps it, so a release that computed another would raise each zone's serial once.
func (r *primaryRole) fingerprint() uint64 {
	master, digest := r.master.Current()
	fingerprint := r.config.digest()*fingerprintPrime + digest
	if r.hasUpdates && master != nil && master.HasWildcards() {
		// The first release transferred such a zone without fillers, so its serial must not be served again.
		fingerprint *= fingerprintPrime
	}
	for i, source := range r.tables {
		table := source.current()
		if !table.live || r.config.Tables[i].InDatabase() && table.digest != 0 {
			fingerprint = fingerprint*fingerprintPrime + table.digest
		}
	}
	return fingerprint
}

func (r *primaryRole) takeOver() func(*version) change {
	if r.fingerprint() != r.prepared.fingerprint {
		// The previous role has seen an edit meanwhile. A fault in it is reported at the next poll.
		if newer, err := r.assemble(); err == nil {
			r.prepared = newer
		}
	}
	return func(v *version) change {
		otherStateFile := v.plan != nil && v.plan.stateFile != r.stateFile
		if otherStateFile && v.snapshot != nil && v.snapshot.Updates().Len()+countOf(r.storedUpdates) > 0 {
			v.fingerprint++ // Other updates are served from now on, so the serial must rise.
		}
		c := r.serve(v, r.prepared)
		r.prepared, r.storedUpdates = assembly{}, nil
		r.warnOfMissingState()
		r.warnOfFeedBesideDatabase()
		return c
	}
}

func (r *primaryRole) warnOfMissingState() {
	c := &r.config
	raisesSerial := !c.FollowsDatabase() || r.hasFeed()
	if r.stateFile == nil && c.ServesTransfers && raisesSerial && !r.master.Value().Signed() {
		r.zone.log.Warning(c.Origin + ": after a restart the serial falls back to the master file's, " +
			"and secondaries may miss changes; add `state DIR`")
	}
}

// serve edits v to have an assembly, with the latest updates and database rows.
func (r *primaryRole) serve(v *version, a assembly) change {
	next := a.snapshot
	for i, source := range r.tables {
		if table := source.current(); table.live {
			next = next.WithTable(i, table.table)
		}
	}
	if updates := r.acceptedUpdates(r.storedUpdates, v.snapshot); updates != nil {
		next = next.WithUpdates(updates)
	}
	fingerprint := a.fingerprint + r.feedDigest()
	earlier := r.lastServed(v)
	next = next.WithSerial(r.serialFor(v, next, fingerprint))
	r.rejected.Store(0)
	r.servedFiles.Store(a.fingerprint)
	same := v.snapshot != nil && fingerprint == v.fingerprint && next.Serial() == v.snapshot.Serial()
	v.snapshot, v.fingerprint, v.expired = next, fingerprint, false
	r.storeSerial(v)
	missed := r.missedDeltas(next, v.raised)
	if len(earlier) > 0 && earlier[0].Raised != v.raised {
		missed = nil // A feed has changed too, so their serials may have been served with other rows.
	}
	if same {
		return change{kind: sameRecords}
	}
	r.zone.log.Info(fmt.Sprintf("%s: serving serial %d", r.config.Origin, next.Serial()))
	go r.warnOfMisplacedUpdates(next) // It takes a pass over all updates, which must not hold the lock.
	if v.plan != nil {
		missed = nil // After a reload the history ends at the version before, and not at the saved copies.
	}
	return change{kind: newRecords, deltas: missed}
}

// storeSerial only logs a failure, since old routes are worse than a serial that might fall back.
func (r *primaryRole) storeSerial(v *version) {
	if r.stateFile == nil {
		return
	}
	if err := r.stateFile.Commit(state.Transaction{Served: v.stored()}); err != nil {
		r.zone.log.Error(fmt.Sprintf("%s: cannot store the serial, which may fall at a restart: %v", r.config.Origin, err))
	}
}

func (r *primaryRole) warnOfMisplacedUpdates(s *zone.Snapshot) {
	if name := update.Misplaced(s); name != "" {
		r.zone.log.Warning(fmt.Sprintf("%s: the branch has moved, and resolvers no longer find updates such as %s; "+
			"send them again under their new names, and delete the old", r.config.Origin, name))
	}
}

func (r *primaryRole) follow(ctx context.Context) {
	followTables := func() {
		for _, source := range r.tables {
			source.follow(r.zone)
		}
	}
	followTables()
	load.Poll(ctx, r.config.Reload, func() {
		r.noteFailure(r.master.Reload(ctx))
		for _, source := range r.tables {
			r.noteFailure(source.reload(ctx))
		}
		r.noteFailure(r.publishEdits())
		followTables() // A database rests after an edit of a file that it joins.
	})
}

func (r *primaryRole) noteFailure(err error) {
	if err != nil {
		r.zone.fail(r.config.Origin, err)
	}
}

// publishEdits serves the files as they now are, unless that has been tried already.
func (r *primaryRole) publishEdits() error {
	served := r.zone.current.Load()
	switch r.fingerprint() {
	case r.servedFiles.Load():
		r.rejected.Store(0)
		return nil
	case r.rejected.Load():
		return nil
	}
	a, err := r.assemble()
	if err == nil && served.snapshot.Updates().Len() > 0 && a.snapshot.Master().Signed() {
		err = load.Fault{
			File:    r.config.File,
			Message: "the zone is signed, and its signatures cannot cover the accepted updates; serve it unsigned",
		}
	}
	if err != nil {
		r.rejected.Store(a.fingerprint)
		return err
	}
	announce := r.zone.publish(func(v *version) change { return r.serve(v, a) })
	announce()
	debug.FreeOSMemory() // The old version is given back at once, and not over minutes.
	return nil
}

func (r *primaryRole) close(other role) {
	kept, _ := other.(*primaryRole)
	for _, source := range r.tables {
		if kept == nil || !slices.Contains(kept.tables, source) {
			source.close()
		}
	}
}

func (r *primaryRole) report(status *Status) {
	status.Stale = r.rejected.Load() != 0 || r.master.Faulty()
	for _, source := range r.tables {
		source.report(status)
	}
}
