package authority

import (
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/state"
	"github.com/dialtree/dialtree/internal/zone"
)

// Zone is a served zone. It outlives reloads of the configuration, each of which is a Plan.
type Zone struct {
	log     load.Logger
	serving atomic.Pointer[zone.Snapshot] // nil while a secondary has no valid copy
	plan    atomic.Pointer[Plan]
	history history
	updates updateQueue

	failures atomic.Uint64

	// Whoever publishes holds mu. Readers never do.
	mu          sync.Mutex
	latest      *zone.Snapshot // as serving, but it does not expire
	fingerprint uint64         // of the files and settings behind latest
	reused      bool           // latest's serial may stand for other data at a secondary
}

// NewZone returns a zone that serves nothing until a Plan is committed.
func NewZone(log load.Logger) *Zone { return &Zone{log: log} }

// Snapshot returns the current version, or nil.
func (z *Zone) Snapshot() *zone.Snapshot { return z.serving.Load() }

// A change is how a new version differs from the one before.
type change struct {
	touched *zone.Touched // nil if anything may differ
	deltas  []zone.Delta  // if they are known already
}

// publish serves next. Its caller holds mu, and calls what it returns after
// letting go, because comparing two large zones must not hold up updates.
func (z *Zone) publish(p *Plan, next *zone.Snapshot, c change) (announce func()) {
	old, reused := z.latest, z.reused
	z.latest = next
	z.serving.Store(next)
	if old != nil {
		z.reused = !zone.SerialAfter(next.Serial(), old.Serial())
	}
	switch {
	case old == nil || !p.config.ServesTransfers:
		return p.wakeNotifier
	case c.deltas != nil:
		for _, delta := range c.deltas {
			z.history.finish(z.history.begin(delta.From.Serial(), delta.To.Serial()), delta, true)
		}
		return p.wakeNotifier
	}
	step := z.history.begin(old.Serial(), next.Serial())
	return func() {
		var delta zone.Delta
		known := !reused && zone.SerialAfter(next.Serial(), old.Serial())
		if limit := p.config.TransferLimit; known && c.touched == nil {
			known = !old.ExportExceeds(limit) && !next.ExportExceeds(limit)
		}
		if known {
			delta, known = zone.Diff(old, next, c.touched, maxHistory)
		}
		z.history.finish(step, delta, known)
		p.wakeNotifier()
	}
}

// lastServed returns the version before, as memory and the state file have it.
func (z *Zone) lastServed(p *Plan) (versions []state.Served) {
	if z.latest != nil {
		versions = append(versions, state.Served{Serial: z.latest.Serial(), Fingerprint: z.fingerprint})
	}
	if p.store != nil {
		if stored, ok := p.store.Served(); ok {
			versions = append(versions, stored)
		}
	}
	return versions
}

// serialFor returns the serial of next, which has the master file's so far. The caller holds mu.
func (z *Zone) serialFor(p *Plan, next *zone.Snapshot, fingerprint uint64) uint32 {
	serial, versions := next.Serial(), z.lastServed(p)
	if p.config.FollowsDatabase() || next.Master().Signed() {
		// Other servers, or a signature, fix the serial.
		serial += p.databaseVersion()
		if len(versions) > 0 && fingerprint != versions[0].Fingerprint && !zone.SerialAfter(serial, versions[0].Serial) {
			z.reused = true
			z.log.Warning(fmt.Sprintf("%s: the zone has changed but its serial has not risen past %d, so secondaries will not follow; raise it in %s", next.Origin(), versions[0].Serial, p.config.File))
		}
		return serial
	}
	for _, before := range versions {
		if before.Fingerprint != fingerprint {
			before.Serial++
		}
		if !zone.SerialAfter(serial, before.Serial) {
			serial = before.Serial
		}
	}
	return serial
}

// Status is a zone's state, for metrics.
type Status struct {
	Loaded       bool
	Serial       uint32
	Records      int // in the master file
	TableEntries int
	Updated      int    // records from accepted updates
	Stale        bool   // a source's latest version was rejected, or a primary does not answer
	Failures     uint64 // of reloads and refreshes
	Databases    []DatabaseStatus
}

// Status returns the zone's state.
func (z *Zone) Status() Status {
	status := Status{Failures: z.failures.Load()}
	if s := z.Snapshot(); s != nil {
		status.Loaded, status.Serial, status.Records, status.Updated = true, s.Serial(), s.Master().Len(), s.Updates().Len()
		status.TableEntries = s.TableEntries()
	}
	if p := z.plan.Load(); p != nil {
		status.Stale = p.stale()
		for _, t := range p.tables {
			if t.database != nil {
				status.Databases = append(status.Databases, t.database.status())
			}
		}
	}
	return status
}

// fail logs why the zone stays as it is.
func (z *Zone) fail(origin string, err error) {
	z.failures.Add(1)
	for _, line := range errorLines(err) {
		z.log.Error(fmt.Sprintf("%s: keeping the old data: %s", origin, line))
	}
}
