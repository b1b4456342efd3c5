package authority

import (
	"errors"
	"slices"

	"github.com/dialtree/dialtree/internal/compare"
	"github.com/dialtree/dialtree/internal/state"
	"github.com/dialtree/dialtree/internal/zone"
)

// A proposal is the next version of one source. It is accepted whole or not at all.
type proposal struct {
	input *input
	parts []*part
	by    string // who proposes it: a file's name, a key, a primary's address or a database

	guarded   bool // a guard may hold it
	mustStore bool // it is refused unless it reaches the disk; else its source would bring it again after a restart
	frequent  bool // its source may propose many versions a second, so few are logged
	// ofServed says that it is made of the served version, so that a version which waits goes on waiting.
	ofServed bool
	// byOperator says that a command has brought it, and hold is what that leaves in force.
	byOperator bool
	hold       state.Hold

	// These say what the serial must know beyond the comparison. See serial.Proposal.
	edits   uint32
	inDoubt bool

	// A source may know the way from its last version to this one, which other servers may have served
	// step by step. It gives either the increments, or the tables after each commit.
	deltas  []zone.Delta
	commits []commitStep

	// refresh brings the parts up to date with the source, right before each review. It may be nil.
	refresh func() error
	// store adds the source's own data to the state file's transaction. It may be nil.
	store func(*state.Transaction)
	// whenAccepted is called under the zone's lock, right before the version is served. It may be nil.
	whenAccepted func()

	refusal error // set by the gate
}

// A part is what a proposal has for one slot.
type part struct {
	slot *slot
	next *content // nil for the served content, with the rows that have fallen due

	// If the served table is from, only these keys can differ.
	from *zone.Table
	keys []zone.RowKey
	// If these are not nil, only they can differ from the served layer. They are in wire form.
	names []string

	// If several authors have made next, this is the share of each, for the journal.
	edits []edit

	// The review sets these. Without a served content, there are no changes.
	before       *content
	tableChanges *compare.TableChanges
	layerChanges *compare.LayerChanges
	staged       bool // a copy of next has been written for this part
	drafted      drafted
}

// A commitStep is a source's tables at one step on the way to a proposal, with an entry for each part.
type commitStep struct {
	tables []*zone.Table
	keys   [][]zone.RowKey // those that the commit has touched
	count  uint32          // what the source adds to the serial after it
}

func partsOf(proposals []*proposal) (parts []*part) {
	for _, p := range proposals {
		parts = append(parts, p.parts...)
	}
	return parts
}

func notRefused(proposals []*proposal) []*proposal {
	return slices.DeleteFunc(slices.Clone(proposals), func(p *proposal) bool { return p.refusal != nil })
}

var errNotInForce = errors.New("the Corefile no longer has this source")

// propose is the gate. It serves those of the proposals that it accepts as one version, and leaves the
// reason in each that it refuses. They must be of different inputs, in the order of the plan's.
func (z *Zone) propose(proposals ...*proposal) {
	for _, p := range proposals {
		p.input.turn.Lock()
		defer p.input.turn.Unlock()
	}
	z.proposeInTurn(proposals)
}

// proposeInTurn is propose for a caller that has the inputs' turns. While it
// has them, no other plan that has those inputs can take over.
func (z *Zone) proposeInTurn(proposals []*proposal) {
	plan := z.runningPlan()
	inForce := !slices.ContainsFunc(proposals, func(p *proposal) bool { return !slices.Contains(plan.inputs, p.input) })
	if inForce {
		plan.review(proposals)
	}
	announce := func() {}
	z.publish(func(v *version) {
		if inForce = inForce && v.plan == plan; inForce {
			announce = plan.accept(v, proposals)
		}
	})
	if !inForce {
		for _, p := range proposals {
			p.refusal = errNotInForce
		}
		return
	}
	plan.settle(proposals)
	announce()
}

// offer makes p the version that waits for the gate, in the place of any earlier one.
// fault is what the reading of p has met.
func (plan *Plan) offer(p *proposal, fault error) {
	in := p.input
	in.turn.Lock()
	defer in.turn.Unlock()
	offered := &waiting{proposal: p}
	if old := in.waiting.Load(); old != nil {
		offered.staleBy = old.staleBy
		plan.discardCopies(old.proposal)
	}
	if earlier := in.fault.Load(); earlier != nil && offered.staleBy == nil {
		offered.staleBy = *earlier
	}
	in.waiting.Store(offered)
	in.setFault(fault)
}

// settle keeps the refused proposals for later, and logs why. It needs the inputs' turns.
func (plan *Plan) settle(proposals []*proposal) {
	for _, p := range proposals {
		if p.ofServed {
			continue
		}
		var now *waiting
		if p.refusal != nil {
			now = &waiting{proposal: p, refusal: p.refusal, staleBy: p.refusal}
			plan.discardCopies(p)
		}
		old := p.input.waiting.Swap(now)
		if old != nil && old.proposal != p {
			plan.discardCopies(old.proposal)
		}
		if now == nil {
			continue
		}
		wasRefused := old != nil && old.refusal != nil
		isRepeated := wasRefused && old.proposal == p && isHold(old.refusal) == isHold(p.refusal)
		if !isRepeated && (!p.frequent || !wasRefused || plan.zone.holdLines.Admit(1, logPeriod)) {
			plan.zone.fail(plan.config.Origin, p.refusal)
		}
	}
}
