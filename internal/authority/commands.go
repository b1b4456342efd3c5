package authority

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/dialtree/dialtree/internal/compare"
	"github.com/dialtree/dialtree/internal/logs"
	"github.com/dialtree/dialtree/internal/state"
	"github.com/dialtree/dialtree/internal/zone"
)

// This file has what an operator's commands do to a running zone.

// Outcome is what a command has done to a table.
type Outcome struct {
	Zone   string `json:"zone"`
	Table  string `json:"table"`
	Serial uint32 `json:"serial"` // served afterwards
	compare.Summary
}

var errNotHeld = errors.New("the table has no held version")

func (z *Zone) findTable(name string) (*Plan, *slot, error) {
	plan := z.runningPlan()
	at := slices.IndexFunc(plan.config.Tables, func(t Table) bool { return t.Policy.Name == name })
	if at < 0 {
		return nil, nil, errors.New("the running server has no such table; reload it if the Corefile has changed")
	}
	return plan, plan.tables[at], nil
}

// Table returns the rows that are served of a table.
func (z *Zone) Table(name string) (*zone.Table, error) {
	_, s, err := z.findTable(name)
	if err != nil {
		return nil, err
	}
	return s.accepted.Load().table, nil
}

// DiffHeld returns what serving a table's held version would do.
func (z *Zone) DiffHeld(name string) (compare.Summary, error) {
	plan, s, err := z.findTable(name)
	if err != nil {
		return compare.Summary{}, err
	}
	in := plan.inputOf(s)
	in.turn.Lock()
	held := in.held()
	var changes *compare.TableChanges
	if held != nil {
		err = held.compare(time.Now()) // Rows may have fallen due, or been written, since it was held.
		changes = held.partFor(s).tableChanges
	}
	in.turn.Unlock()
	if err != nil {
		return compare.Summary{}, err
	}
	if held == nil {
		return compare.Summary{}, fmt.Errorf("%w; name a file to see what that would do", errNotHeld)
	}
	return changes.Summary(), nil
}

// held returns the input's held version, or nil.
func (in *input) held() *proposal {
	if w := in.waiting.Load(); w != nil && isHold(w.refusal) {
		return w.proposal
	}
	return nil
}

func (p *proposal) partFor(s *slot) *part {
	return p.parts[slices.IndexFunc(p.parts, func(part *part) bool { return part.slot == s })]
}

// Accept serves a table's held version.
func (z *Zone) Accept(name string) (Outcome, error) {
	return z.command(name, func(plan *Plan, s *slot) (*proposal, error) {
		in := plan.inputOf(s)
		held := in.held()
		if held == nil {
			return nil, errNotHeld
		}
		p := *held
		p.guarded, p.frequent, p.byOperator = false, false, true
		p.by = held.by + " (accepted by command)"
		return &p, plan.tryInTurn(&p)
	})
}

// Revert serves a table's version before the last that files brought, and holds the files until they change.
func (z *Zone) Revert(name string) (Outcome, error) {
	return z.command(name, func(plan *Plan, s *slot) (*proposal, error) {
		earlier, err := plan.readPreviousCopy(s.accepted.Load())
		if err != nil {
			return nil, err
		}
		in := plan.inputOf(s)
		latest := &proposal{input: in, by: name, guarded: true, mustStore: true}
		latest.parts = []*part{{slot: s, next: s.accepted.Load().withoutCopies()}}
		if w := in.waiting.Load(); w != nil {
			latest = w.proposal
		}
		p := &proposal{input: in, by: "the earlier version (reverted by command)", mustStore: true, byOperator: true}
		p.parts = []*part{{slot: s, next: earlier}}
		p.hold = state.Hold{Since: time.Now().Unix(), Files: latest.parts[0].next.filesDigest(), Reverted: true}
		if err := plan.tryInTurn(p); err != nil {
			return nil, err
		}
		z.proposeInTurn([]*proposal{latest}) // The gate now holds it.
		return p, nil
	})
}

func (plan *Plan) readPreviousCopy(served *content) (*content, error) {
	switch {
	case served.files == nil:
		return nil, errors.New("only a table in files can be reverted; change the rows at their source")
	case served.previousCopy == "":
		return nil, errors.New("no earlier version with the present settings is kept; put the earlier files back")
	}
	var header copyHeader
	var earlier *content
	err := plan.stateFile.Accepted().ReadHeader(served.previousCopy, header.read)
	if err == nil {
		earlier, err = plan.stateFile.readCopy(served.previousCopy, header)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w; put the earlier files back", plan.stateFile.Accepted().Path(served.previousCopy), err)
	}
	earlier.digest = earlier.hashRecords()
	return earlier, nil
}

// tryInTurn proposes p, but leaves the input as it was if p is refused.
func (plan *Plan) tryInTurn(p *proposal) error {
	before := p.input.waiting.Load()
	plan.zone.proposeInTurn([]*proposal{p})
	if p.refusal != nil {
		p.input.waiting.Store(before)
	}
	return p.refusal
}

// command runs change with the turn of a table's input, while no file is being read.
// change returns what it has had accepted.
func (z *Zone) command(name string, change func(*Plan, *slot) (*proposal, error)) (Outcome, error) {
	z.reading.Lock()
	defer z.reading.Unlock()
	if z.preparing.Load() > 0 {
		return Outcome{}, errors.New("a reload is under way; try again in a moment")
	}
	plan, s, err := z.findTable(name)
	if err != nil {
		return Outcome{}, err
	}
	in := plan.inputOf(s)
	in.turn.Lock()
	p, err := change(plan, s)
	in.turn.Unlock()
	if err != nil {
		return Outcome{}, err
	}
	z.log.Info(logs.Printable(fmt.Sprintf("%s: table %s is now served from %s", plan.config.Origin, name, p.by)))
	return Outcome{
		Zone: plan.config.Origin, Table: name, Serial: z.current.Load().serial.Serial,
		Summary: p.partFor(s).tableChanges.Summary(),
	}, nil
}
