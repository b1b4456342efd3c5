package authority

import (
	"cmp"
	"time"

	"github.com/dialtree/dialtree/internal/compare"
	"github.com/dialtree/dialtree/internal/export"
	"github.com/dialtree/dialtree/internal/zone"
)

// A change says how a new version differs from the one before.
type change struct {
	kind    changeKind
	touched *compare.Changes // It is nil if anything may differ.
	deltas  []zone.Delta     // They are set if they are known already.
	stored  bool             // The state file has the deltas already.
}

type changeKind uint8

const (
	// nothingNew is no news for the secondaries.
	nothingNew changeKind = iota
	// sameRecords is the old data under a new plan, which may have new secondaries to tell.
	sameRecords
	// newRecords goes into the history, and the secondaries are told.
	newRecords
)

// publish is the only way in which a zone changes. It takes the zone's lock, lets edit
// turn a copy of the current version into the next, and serves that.
//
// The caller must then call announce, which completes the history and sends NOTIFY.
// That is not done under the lock, because comparing two large zones must not hold up updates.
func (z *Zone) publish(edit func(*version) change) (announce func()) {
	z.publishing.Lock()
	defer z.publishing.Unlock()
	old := z.current.Load()
	next := *old
	c := edit(&next)
	if c.kind == newRecords {
		next.changed = time.Now()
	}
	announce = func() {}
	if c.kind != nothingNew {
		announce = next.plan.notifier.wake
	}
	if c.kind == newRecords && old.snapshot != nil {
		announce = z.beginStep(old.snapshot, &next, c)
	}
	if c.kind == newRecords && old.snapshot == nil && c.deltas != nil && next.plan.config.ServesTransfers {
		announce = z.addSteps(&next, c) // They lead from what was served before the start.
	}
	z.current.Store(&next)
	return announce
}

// quickDiff is the most records of a zone whose versions are compared under its lock. That takes
// milliseconds, and then no version is served before its step is on disk.
const quickDiff = 10_000

// beginStep enters the step from old to next in the history, and returns what completes it.
func (z *Zone) beginStep(old *zone.Snapshot, next *version, c change) (announce func()) {
	plan, current := next.plan, next.snapshot
	isNew := z.history.reused.advance(old.Serial(), current.Serial())
	// An increment is right only if both of its serials name one content each.
	canDiff := isNew && !next.reused
	next.reused = !isNew
	if !isNew {
		z.history.finish(z.history.begin(old.Serial(), current.Serial()), zone.Delta{}, false)
		plan.storeReuse(next)
		return plan.notifier.wake
	}
	if !plan.config.ServesTransfers {
		return plan.notifier.wake
	}
	if canDiff && c.deltas != nil {
		return z.addSteps(next, c)
	}
	steps := []*step{z.history.begin(old.Serial(), current.Serial())}
	fingerprint := next.fingerprint
	plan.storeDatabaseSerial(next)
	complete := func() {
		var delta zone.Delta
		known := canDiff
		if limit := plan.config.TransferLimit; known && c.touched == nil {
			known = !export.Of(old).Exceeds(limit) && !export.Of(current).Exceeds(limit)
		}
		if known {
			delta, known = compare.Increment(old, current, *cmp.Or(c.touched, new(compare.Changes)), maxHistory)
		}
		z.history.finish(steps[0], delta, known)
		plan.storeSteps(steps, fingerprint)
	}
	if c.touched == nil && plan.stateFile != nil && isSmall(old) && isSmall(current) {
		complete()
		return plan.notifier.wake
	}
	return func() {
		complete()
		plan.notifier.wake()
	}
}

// isSmall looks at the sizes first, so that it never takes long itself.
func isSmall(s *zone.Snapshot) bool {
	return s.Master().Len()+s.Updates().Len()+s.TableEntries() <= quickDiff && !export.Of(s).Exceeds(quickDiff)
}

// addSteps enters a change's deltas in the history, and returns what announces and stores them.
func (z *Zone) addSteps(next *version, c change) (announce func()) {
	plan, fingerprint := next.plan, next.fingerprint
	var steps []*step
	for _, delta := range c.deltas {
		steps = append(steps, z.history.add(delta))
	}
	return func() {
		plan.notifier.wake()
		if !c.stored {
			plan.storeSteps(steps, fingerprint)
		}
	}
}
