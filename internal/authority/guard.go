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
		if cause := part.whyHeld(plan.config.Tables[source].Policy, hold); cause != "" {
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
func (p *part) whyHeld(policy Policy, hold state.Hold) string {
	held := fmt.Sprintf("table %s is held: ", policy.Name)
	remedy := "see `dialtree diff`, and then correct the source, or serve it with `dialtree accept`"
	if p.slot.predecessor != nil {
		remedy = "there is no accepted copy with the present settings to serve in its place, so correct the source, " +
			"go back to the earlier settings, or leave out `guard` once"
	}
	if hold.Reverted {
		return held + "its files have been reverted, and wait until they change; " + remedy
	}
	if policy.Guard == nil {
		return ""
	}
	counts := p.counts()
	if predecessor := p.slot.predecessor; predecessor != nil && (predecessor.settings != p.slot.settings || p.before == nil) {
		// New settings may change every row, and are never held. But they must not let a bad source through.
		if hold == p.slot.holdInForce() {
			return held + "the guard has kept this version back; " + remedy
		}
		if p.before == nil || p.before.filesDigest() == hold.Files {
			return ""
		}
		counts.Changed = 0
	}
	if !policy.Holds(counts) {
		return ""
	}
	return held + fmt.Sprintf("the new version removes %d and changes %d of its %d rows, which is more than guard %s%%; %s",
		counts.Removed, counts.Changed, counts.Rows, strconv.FormatFloat(*policy.Guard, 'f', -1, 64), remedy)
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
