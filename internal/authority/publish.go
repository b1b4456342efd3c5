package authority

import "github.com/dialtree/dialtree/internal/zone"

// A change says how a new version differs from the one before.
type change struct {
	kind    changeKind
	touched *zone.Touched // It is nil if anything may differ.
	deltas  []zone.Delta  // They are set if they are known already.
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
	announce = func() {}
	if c.kind != nothingNew {
		announce = next.plan.notifier.wake
	}
	if c.kind == newRecords && old.snapshot != nil {
		announce = z.beginStep(old.snapshot, &next, c)
	}
	z.current.Store(&next)
	return announce
}

// beginStep enters the step from old to next in the history, and returns what completes it.
func (z *Zone) beginStep(old *zone.Snapshot, next *version, c change) (announce func()) {
	plan, current := next.plan, next.snapshot
	rose := zone.SerialAfter(current.Serial(), old.Serial())
	// An increment is right only if both of its serials name one content each.
	canDiff := rose && !next.reused
	next.reused = !rose
	if !plan.config.ServesTransfers {
		return plan.notifier.wake
	}
	if c.deltas != nil {
		for _, delta := range c.deltas {
			z.history.finish(z.history.begin(delta.From.Serial(), delta.To.Serial()), delta, true)
		}
		return plan.notifier.wake
	}
	step := z.history.begin(old.Serial(), current.Serial())
	return func() {
		var delta zone.Delta
		known := canDiff
		if limit := plan.config.TransferLimit; known && c.touched == nil {
			known = !old.ExportExceeds(limit) && !current.ExportExceeds(limit)
		}
		if known {
			delta, known = zone.Diff(old, current, c.touched, maxHistory)
		}
		z.history.finish(step, delta, known)
		plan.notifier.wake()
	}
}
