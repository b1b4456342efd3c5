package authority

import (
	"context"
	"time"

	"github.com/dialtree/dialtree/internal/load"
)

// lookAhead is how long before their time rows are reviewed. For a million that takes seconds.
const lookAhead = 10 * time.Second

// followClock proposes the rows of a table as they fall due, until ctx ends. It looks at each whole second,
// as the times of rows are. One long timer would miss its time when the clock is set, or the machine sleeps.
func (plan *Plan) followClock(ctx context.Context, in *input) {
	var upcoming upcomingRows
	defer upcoming.discard(plan)
	for load.Sleep(ctx, time.Second-time.Duration(time.Now().Nanosecond())) {
		in.turn.Lock()
		if p := upcoming.take(plan, in, time.Now()); p != nil {
			plan.zone.proposeInTurn([]*proposal{p})
		}
		upcoming.prepare(plan, in)
		in.turn.Unlock()
	}
}

// upcomingRows is a reviewed proposal of the rows that fall due next. Its methods need the input's turn.
type upcomingRows struct {
	proposal *proposal // nil if none is prepared
	due      time.Time
}

func (u *upcomingRows) prepare(plan *Plan, in *input) {
	waiting, due := in.slots[0].accepted.Load().files.rows.Pending()
	if u.proposal != nil && u.proposal.parts[0].before == in.slots[0].accepted.Load() {
		return
	}
	u.discard(plan)
	if waiting == 0 || time.Until(due) > lookAhead {
		return
	}
	if u.proposal, u.due = dueProposal(in, due), due; u.proposal != nil {
		plan.review([]*proposal{u.proposal})
	}
}

// take returns what has fallen due by now, or nil.
func (u *upcomingRows) take(plan *Plan, in *input, now time.Time) *proposal {
	p := u.proposal
	if p == nil || now.Before(u.due) {
		return dueProposal(in, now)
	}
	if p.parts[0].before != in.slots[0].accepted.Load() {
		u.discard(plan)
		return dueProposal(in, now)
	}
	u.proposal = nil
	return p
}

func (u *upcomingRows) discard(plan *Plan) {
	if u.proposal != nil {
		plan.discardCopies(u.proposal)
		u.proposal = nil
	}
}

// dueProposal returns the input's served version with the rows that have
// fallen due, or nil if none has. It needs the input's turn.
func dueProposal(in *input, now time.Time) *proposal {
	served := in.slots[0].accepted.Load()
	if served == nil {
		return nil
	}
	next := served.at(now)
	if next == served {
		return nil
	}
	parts := []*part{{slot: in.slots[0], next: next}}
	return &proposal{input: in, parts: parts, by: next.files.rows.By(), ofServed: true}
}
