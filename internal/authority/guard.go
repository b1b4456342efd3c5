package authority

import (
	"errors"
	"fmt"
	"strconv"
	"sync"
	"time"

	"github.com/dialtree/dialtree/internal/compare"
	"github.com/dialtree/dialtree/internal/logs"
	"github.com/dialtree/dialtree/internal/state"
)

// A holdError says that a sound version is kept from being served until an operator accepts it.
type holdError struct {
	cause string
	hold  state.Hold
	// summaries say what the version would do to each table. Each is worked out when it is first asked for.
	summaries map[*slot]func() compare.Summary
}

func (e *holdError) Error() string { return e.cause }

func isHold(err error) bool {
	_, ok := errors.AsType[*holdError](err)
	return ok
}

// Holds reports whether the guard keeps back a version that makes these changes.
func (p Policy) Holds(counts compare.Counts) bool {
	return p.Guard != nil && 100*float64(counts.Removed+counts.Changed) > *p.Guard*float64(counts.Rows)
}

// guard returns a *holdError if the proposal must be held.
func (plan *Plan) guard(p *proposal, now time.Time) error {
	if !p.guarded {
		return nil
	}
	for _, part := range p.parts {
		source := plan.sourceOf(part.slot)
		if !source.IsTable() {
			continue
		}
		hold := state.Hold{Since: now.Unix(), Files: part.next.filesDigest()}
		if earlier := part.slot.holdInForce(); earlier.Since != 0 && earlier.Files == hold.Files {
			hold = earlier
		}
		if cause := part.whyHeld(plan.config.Tables[source].Policy, hold, now); cause != "" {
			return newHoldError(p, logs.Printable(cause), hold)
		}
	}
	return nil
}

func newHoldError(p *proposal, cause string, hold state.Hold) *holdError {
	held := &holdError{cause: cause, hold: hold, summaries: make(map[*slot]func() compare.Summary)}
	for _, part := range p.parts {
		if part.tableChanges != nil {
			held.summaries[part.slot] = sync.OnceValue(part.tableChanges.Summary)
		}
	}
	return held
}

func (s *slot) holdInForce() state.Hold {
	if s.predecessor != nil {
		s = s.predecessor
	}
	if hold := s.hold.Load(); hold != nil {
		return *hold
	}
	return state.Hold{}
}

// whyHeld returns "" if the part may pass. hold is what would be in force otherwise.
func (p *part) whyHeld(policy Policy, hold state.Hold, now time.Time) string {
	const noCopy = "there is no accepted copy with the present settings to serve in its place, so "
	hasCopy := p.slot.predecessor == nil
	remedy := "see `dialtree diff`, and then correct the source, or serve it with `dialtree accept`"
	if !hasCopy {
		remedy = noCopy + "correct the source, go back to the earlier settings, or leave out `guard` once"
	}
	var cause string
	switch {
	case hold.Reverted && !hasCopy:
		cause = "its files have been reverted"
		remedy = noCopy + "put the earlier files back, or change these, if only by an empty line"
	case hold.Reverted:
		cause = "its files have been reverted, and wait until they change"
	case policy.Guard == nil:
		return ""
	case p.hasOtherSettingsOrNoCopy() && hold == p.slot.holdInForce():
		cause = "the guard has kept this version back"
	default:
		counts := p.guardedCounts(now)
		if !policy.Holds(counts) {
			return ""
		}
		cause = fmt.Sprintf("the new version removes %d and changes %d of its %d rows, which is more than guard %s%%",
			counts.Removed, counts.Changed, counts.Rows, strconv.FormatFloat(*policy.Guard, 'f', -1, 64))
	}
	return fmt.Sprintf("table %s is held: %s; %s", policy.Name, cause, remedy)
}

func (p *part) hasOtherSettingsOrNoCopy() bool {
	predecessor := p.slot.predecessor
	return predecessor != nil && (predecessor.settings != p.slot.settings || p.before == nil)
}

// guardedCounts returns what the source's new data does to the table, as far as that can be told.
func (p *part) guardedCounts(now time.Time) compare.Counts {
	if !p.hasOtherSettingsOrNoCopy() {
		// Rows may have fallen due while the server was stopped, and those are never held.
		if p.before != nil && p.before.at(now) != p.before {
			return compare.Tables(p.before.at(now).table, p.next.table).Counts()
		}
		return p.counts()
	}
	// New settings may change every row, and are never held. But they must not let
	// bad data through, so if that has changed too, the rows that are lost count.
	if p.before == nil {
		last := p.slot.predecessor.remembered
		if last.Revision == p.next.revision {
			return compare.Counts{}
		}
		return compare.Counts{Rows: last.Rows, Removed: max(last.Rows-p.next.table.Entries(), 0)}
	}
	// The gate has seen each commit of a running database.
	if p.before.revision == p.next.revision || p.next.files == nil {
		return compare.Counts{}
	}
	counts := p.counts()
	counts.Changed = 0
	return counts
}

// holdAfter returns what is in force for the slots of p once the gate has decided.
func (p *proposal) holdAfter(s *slot) state.Hold {
	if held, ok := errors.AsType[*holdError](p.refusal); ok {
		return held.hold
	}
	if p.ofServed || p.refusal != nil {
		return s.holdInForce()
	}
	return p.hold
}
