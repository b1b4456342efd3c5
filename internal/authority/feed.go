package authority

import (
	"context"
	"fmt"
	"runtime/debug"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dialtree/dialtree/internal/compare"
	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/load/table"
	"github.com/dialtree/dialtree/internal/zone"
)

// A feedTable is the tableSource for a table with `changes` or `effective`. It publishes
// each change itself, so that the cost is that of the touched rows and not of the zone.
type feedTable struct {
	feed    *table.Feed
	timed   bool                         // Rows have times.
	version atomic.Pointer[tableVersion] // It is replaced only under the zone's lock.

	started sync.Once
	ctx     context.Context
	stop    context.CancelFunc
	running sync.WaitGroup
}

func newFeedTable(z *Zone, c Config, t Table) *feedTable {
	f := &feedTable{timed: t.Spec.Effective.Template != ""}
	f.ctx, f.stop = context.WithCancel(context.Background())
	f.feed = table.NewFeed(table.FeedConfig{
		Image: c.tableImage(t, z.log),
		Path:  t.Source, Spec: t.Spec, Scope: c.scope(), Log: z.log, Now: time.Now,
		Loaded:  logLoaded(z.log, c.Origin, t.Source),
		Publish: func(next table.FeedVersion) { z.publishFeed(f, next) },
	})
	return f
}

func (f *feedTable) load(ctx context.Context) error   { return f.feed.Load(ctx) }
func (f *feedTable) reload(ctx context.Context) error { return f.feed.Reload(ctx) }
func (f *feedTable) current() tableVersion            { return *f.version.Load() }

func (f *feedTable) report(status *Status) {
	status.Stale = status.Stale || f.feed.Health().Fault != nil
}

// follow looks at the clock at each whole second, since the times of rows are whole seconds.
// One long timer would miss its time when the clock is set, or the machine sleeps.
func (f *feedTable) follow(*Zone) {
	if !f.timed {
		return
	}
	f.started.Do(func() {
		f.running.Go(func() {
			f.feed.Advance()
			for load.Sleep(f.ctx, time.Second-time.Duration(time.Now().Nanosecond())) {
				f.feed.Advance()
			}
		})
	})
}

func (f *feedTable) close() {
	f.stop()
	f.running.Wait()
}

// publishFeed serves a feed's next version. It belongs to the Zone, since a feed goes on from one Plan to the next.
func (z *Zone) publishFeed(f *feedTable, next table.FeedVersion) {
	served := false
	announce := z.publish(func(v *version) change {
		previous := f.version.Swap(&tableVersion{table: next.Table, live: true, digest: next.Digest})
		if v.plan == nil {
			return change{kind: nothingNew}
		}
		r, ok := v.plan.role.(*primaryRole)
		if !ok || !slices.Contains(r.tables, tableSource(f)) {
			return change{kind: nothingNew} // The feed belongs to a plan that is still being prepared.
		}
		at := slices.Index(r.tables, tableSource(f))
		served = true
		snapshot := v.snapshot.WithTable(at, next.Table)
		if next.Digest == previous.digest {
			v.snapshot = snapshot
			return change{kind: nothingNew}
		}
		r.serveFeed(v, snapshot)
		if next.Whole {
			return change{kind: newRecords}
		}
		return change{kind: newRecords, touched: new(compare.Changes)}
	})
	if !next.Whole || !served {
		announce()
		return
	}
	go func() { // Two whole zones are compared, and rows may fall due meanwhile.
		announce()
		debug.FreeOSMemory()
	}()
}

// serveFeed edits v to have a snapshot in which only a feed has changed, under the serial that a
// changed file would get.
func (r *primaryRole) serveFeed(v *version, next *zone.Snapshot) {
	fingerprint := r.servedFiles.Load() + r.feedDigest()
	next = next.WithSerial(next.Master().SOA().Serial())
	next = next.WithSerial(r.serialFor(v, next, fingerprint))
	v.snapshot, v.fingerprint = next, fingerprint
	r.storeSerial(v)
	r.zone.log.Info(fmt.Sprintf("%s: serving serial %d", r.config.Origin, next.Serial()))
}

func (r *primaryRole) warnOfFeedBesideDatabase() {
	if r.config.ServesTransfers && r.config.FollowsDatabase() && r.hasFeed() {
		r.zone.log.Warning(r.config.Origin + ": each server counts the changes of a porting feed by itself, so one " +
			"serial may name other rows on another server that reads this database; let each secondary list one server")
	}
}

func (r *primaryRole) hasFeed() bool {
	return slices.ContainsFunc(r.config.Tables, func(t Table) bool { return t.Spec.IsFeed() })
}

// feedDigest is what the feeds add to the fingerprint of the other files. It must be called under the zone's lock.
func (r *primaryRole) feedDigest() (digest uint64) {
	for _, source := range r.tables {
		if feed, ok := source.(*feedTable); ok {
			digest = digest*fingerprintPrime + feed.current().digest
		}
	}
	return digest
}
