package authority

import (
	"context"
	"fmt"
	"runtime/debug"
	"slices"

	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/state"
	"github.com/dialtree/dialtree/internal/update"
)

func (p *Plan) startWorkers(ctx context.Context) {
	if p.replica != nil {
		p.workers.Go(func() { p.followPrimaries(ctx) })
		return
	}
	if p.config.Reload > 0 {
		p.workers.Go(func() { p.followFiles(ctx) })
	}
	for _, t := range p.tables {
		if t.database != nil {
			t.database.start(p.zone)
		}
	}
}

func (p *Plan) followFiles(ctx context.Context) {
	z := p.zone
	for load.Sleep(ctx, p.config.Reload) {
		reloads := []func(context.Context) error{p.master.reload}
		for _, t := range p.tables {
			if t.file != nil {
				reloads = append(reloads, t.file.reload)
			}
		}
		for _, reload := range reloads {
			if err := reload(ctx); err != nil && ctx.Err() == nil {
				z.fail(p.config.Origin, err)
			}
		}
		p.publishEdits()
	}
}

func (p *Plan) publishEdits() {
	z, fingerprint := p.zone, p.fingerprint()
	z.mu.Lock()
	served, updated := z.fingerprint, z.latest.Updates().Len() > 0
	z.mu.Unlock()
	if fingerprint == served {
		p.rejected.Store(0)
	}
	if fingerprint == served || fingerprint == p.rejected.Load() {
		return
	}
	next, err := p.assemble()
	if err == nil && updated && next.snapshot.Master().Signed() {
		err = load.Fault{File: p.config.File, Message: "the zone is signed, and its signatures cannot cover the accepted updates; serve it unsigned"}
	}
	if err != nil {
		p.rejected.Store(next.fingerprint)
		z.fail(p.config.Origin, err)
		return
	}
	z.mu.Lock()
	announce := p.publish(next)
	z.mu.Unlock()
	announce()
	debug.FreeOSMemory() // the old version, at once and not over minutes
}

// publish serves v with the latest updates and database rows. The caller holds mu.
func (p *Plan) publish(v version) (announce func()) {
	z, next, fingerprint := p.zone, v.snapshot, v.fingerprint
	for i, t := range p.tables {
		if t.database != nil {
			next = next.WithTable(i, t.database.state.Load().Table)
		}
	}
	updates := p.acceptedUpdates(z.latest)
	if updates != nil {
		next = next.WithUpdates(updates)
	}
	next = next.WithSerial(z.serialFor(p, next, fingerprint))
	p.rejected.Store(0)
	p.updates = nil // from now on, the snapshot has them
	if p.store != nil {
		// Old routes are worse than a serial that might fall back.
		if err := p.store.Save(state.Served{Serial: next.Serial(), Fingerprint: fingerprint}, nil); err != nil {
			z.log.Error(fmt.Sprintf("%s: cannot store the serial, which may fall at a restart: %v", p.config.Origin, err))
		}
	}
	if z.latest != nil && fingerprint == z.fingerprint && next.Serial() == z.latest.Serial() {
		z.latest = next
		z.serving.Store(next)
		return p.wakeNotifier
	}
	z.fingerprint = fingerprint
	z.log.Info(fmt.Sprintf("%s: serving serial %d", p.config.Origin, next.Serial()))
	compare := z.publish(p, next, change{})
	return func() {
		compare()
		if name := update.Misplaced(next); name != "" {
			z.log.Warning(fmt.Sprintf("%s: the branch has moved, and resolvers no longer find updates such as %s; send them again under their new names, and delete the old", p.config.Origin, name))
		}
	}
}

func (p *Plan) stale() bool {
	if p.replica != nil {
		return p.replica.failing.Load()
	}
	return p.rejected.Load() != 0 || p.master.faulty.Load() ||
		slices.ContainsFunc(p.tables, func(t tableSource) bool { return t.file != nil && t.file.faulty.Load() })
}
