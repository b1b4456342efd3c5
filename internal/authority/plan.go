package authority

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/dialtree/dialtree/internal/journal"
	"github.com/dialtree/dialtree/internal/serial"
	"github.com/dialtree/dialtree/internal/state"
	"github.com/dialtree/dialtree/internal/zone"
)

// Plan is a zone under one Config, with all its sources loaded. Making one
// leaves the zone as it is, and committing one cannot fail.
type Plan struct {
	zone      *Zone
	config    Config
	layout    uint64           // config.layout()
	stateFile *stateFile       // nil without a state folder
	journal   *journal.Journal // nil without a state folder, or with `journal off`
	notifier  notifiers

	master, updates *slot
	tables          []*slot // one for each of config.Tables
	inputs          []*input
	updatesInput    *input

	// isStart says that the zone has served nothing yet, so that the slots may be restored from their copies.
	isStart bool
	// These are set if this plan has opened the state file.
	storedHistory  *serial.Stored   // until Commit
	storedVersions []serial.Version // until the first version is served; guarded by the zone's lock
	upgraded       bool             // an earlier release has served the last of them

	filesDue  wakeup // asks for a look at the files before the reload interval is over
	abandoned bool
	stop      context.CancelFunc // nil until Commit
	workers   sync.WaitGroup
}

// Prepare loads what config names, but for what the zone has loaded already.
// Each of notify tells one secondary of a change. The Plan must be released.
func (z *Zone) Prepare(ctx context.Context, config Config, notify ...func() error) (*Plan, error) {
	plan := &Plan{
		zone: z, config: config, layout: config.layout(), notifier: newNotifiers(z, notify),
		isStart: z.current.Load().snapshot == nil, filesDue: newWakeup(),
	}
	z.preparing.Add(1)
	if err := plan.prepare(ctx, z.runningPlan()); err != nil {
		plan.Release()
		return nil, err
	}
	return plan, nil
}

// runningPlan returns the zone's plan, or an empty one.
func (z *Zone) runningPlan() *Plan {
	if plan := z.current.Load().plan; plan != nil {
		return plan
	}
	return new(Plan)
}

func (plan *Plan) prepare(ctx context.Context, running *Plan) error {
	plan.zone.reading.Lock()
	defer plan.zone.reading.Unlock()
	if err := plan.openStateFile(running); err != nil {
		return err
	}
	plan.openJournal()
	if err := plan.prepareUpdates(running); err != nil {
		return err
	}
	plan.chooseInputs(running)
	var failures []error
	for _, in := range plan.inputs {
		failures = append(failures, plan.load(ctx, in))
	}
	if err := errors.Join(failures...); err != nil {
		return err
	}

	defer plan.takeTurns()()
	proposals := plan.waitingProposals()
	plan.review(proposals)
	for _, p := range proposals {
		if p.refusal != nil && !plan.hasFallback(p.input) && !slices.Contains(failures, p.refusal) {
			failures = append(failures, p.refusal)
		}
	}
	if err := errors.Join(failures...); err != nil {
		return err
	}
	return plan.checkFit(notRefused(proposals)) // The Corefile may contradict what has been accepted, too.
}

// load reads one source. It returns only an error that must fail the start or the reload.
func (plan *Plan) load(ctx context.Context, in *input) error {
	p, err := in.load(ctx, plan)
	for _, s := range in.slots {
		s.remembered = state.Source{} // A reload must not restore it again.
	}
	if p != nil {
		plan.offer(p, err)
	} else if err != nil && ctx.Err() == nil {
		in.setFault(err) // The running plan may have this input too, and will not read the same files again.
	}
	switch {
	case ctx.Err() != nil:
		return ctx.Err()
	case err == nil:
	case p != nil || errors.As(err, new(leftOutError)):
		plan.zone.log.Error("serving the table without these changes: " + err.Error())
	case plan.hasFallback(in):
		plan.zone.fail(plan.config.Origin, err)
	case in.slots[0] == plan.master && plan.config.awaitsFile():
		plan.zone.log.Warning(fmt.Sprintf("%s: %s", plan.config.File, awaitedNotice))
	default:
		return err
	}
	return nil
}

// hasFallback reports whether a start or a reload may go on with what an input has accepted before.
// Without a state file it may not, since the same Corefile would then fail the next start.
func (plan *Plan) hasFallback(in *input) bool {
	return plan.stateFile != nil && !slices.ContainsFunc(in.slots, func(s *slot) bool { return s.accepted.Load() == nil })
}

// takeTurns takes the turn of each input, and returns what gives them back.
func (plan *Plan) takeTurns() (release func()) {
	for _, in := range plan.inputs {
		in.turn.Lock()
	}
	return func() {
		for _, in := range plan.inputs {
			in.turn.Unlock()
		}
	}
}

// waitingProposals returns the latest version of each source that is not served yet.
func (plan *Plan) waitingProposals() (proposals []*proposal) {
	for _, in := range plan.inputs {
		if w := in.waiting.Load(); w != nil {
			proposals = append(proposals, w.proposal)
		}
	}
	return proposals
}

// Commit makes plan the zone's plan, in place of the running one.
func (plan *Plan) Commit() {
	running := plan.zone.runningPlan()
	running.halt(plan)
	announce := plan.takeOver(running)
	plan.zone.preparing.Add(-1)
	running.closeStateFile(plan)
	plan.warnOfBranches()
	plan.warnOfSetup()

	var ctx context.Context
	ctx, plan.stop = context.WithCancel(context.Background())
	plan.notifier.start(ctx)
	plan.notifier.wake() // There may be new secondaries, even if there are no new records.
	announce()
	plan.workers.Go(func() { plan.followFiles(ctx) })
	plan.workers.Go(func() { plan.watchAges(ctx) })
	for _, in := range plan.inputs {
		plan.workers.Go(func() { in.follow(ctx, plan) })
	}
}

// takeOver publishes the plan's first version.
func (plan *Plan) takeOver(running *Plan) (announce func()) {
	defer plan.takeTurns()()
	proposals := plan.waitingProposals()
	for _, p := range proposals {
		// Prepare has let these through, and the zone cannot do without them.
		p.guarded = p.guarded && p.hasFallback()
	}
	plan.review(proposals)
	for _, p := range proposals {
		if !p.hasFallback() {
			p.refusal = nil
		}
	}
	due := plan.dueProposals(notRefused(proposals))
	plan.review(due)
	proposals = append(proposals, due...)
	if plan.isStart {
		skipUnstoredSerials(notRefused(proposals))
	}

	plan.zone.publish(func(v *version) {
		proposals = append(proposals, plan.takeOverUpdates(running)...)
		if plan.stateFile == running.stateFile {
			plan.storedVersions = running.storedVersions // It may have waited for its first version all along.
		}
		plan.resume(v, notRefused(proposals))
		announce = plan.accept(v, proposals)
	})
	plan.settle(proposals)
	return announce
}

// skipUnstoredSerials gives the serial a step for each time at which rows have changed by the clock since the
// last stored version. They are served even while the disk is full, so a secondary may have any of those serials.
func skipUnstoredSerials(proposals []*proposal) {
	for _, p := range proposals {
		stored := p.parts[0].before
		if stored == nil || !stored.hasPending() {
			continue
		}
		p.edits = uint32(stored.files.rows.StepsUntil(time.Now()))
		if p.edits > 0 && !p.ofServed {
			p.edits++
		}
	}
}

// dueProposals has the rows that fell due while the server was stopped, for the inputs that have no newer version.
func (plan *Plan) dueProposals(taken []*proposal) (due []*proposal) {
	for _, in := range plan.inputs {
		if !slices.ContainsFunc(taken, func(p *proposal) bool { return p.input == in }) {
			if p := dueProposal(in, time.Now()); p != nil {
				due = append(due, p)
			}
		}
	}
	return due
}

// Release frees what plan holds and no later plan has taken over. If it is
// the zone's plan, the zone stops changing; its last snapshot stays readable.
func (plan *Plan) Release() {
	switch running := plan.zone.runningPlan(); {
	case running == plan:
		none := new(Plan)
		plan.halt(none)
		plan.zone.publish(func(v *version) { v.plan = nil })
		plan.closeStateFile(none)
	case plan.stop == nil && !plan.abandoned: // It was never committed.
		plan.abandoned = true
		plan.halt(running)
		plan.closeStateFile(running)
		plan.zone.preparing.Add(-1)
	}
}

// halt ends the plan's workers, and closes the sources that it does not share with other.
func (plan *Plan) halt(other *Plan) {
	if plan.stop != nil {
		plan.stop()
		plan.workers.Wait()
	}
	for _, in := range plan.inputs {
		if slices.Contains(other.inputs, in) {
			continue
		}
		in.close()
		in.turn.Lock()
		if w := in.waiting.Load(); w != nil {
			plan.discardCopies(w.proposal)
		}
		in.turn.Unlock()
	}
}

// listedSlots returns the slots that the state file lists: the master file's, and the tables'.
func (plan *Plan) listedSlots() []*slot { return append([]*slot{plan.master}, plan.tables...) }

// sourceOf returns where in a snapshot a slot's content goes.
func (plan *Plan) sourceOf(s *slot) zone.Source {
	switch s {
	case plan.master:
		return zone.FromMaster
	case plan.updates:
		return zone.FromUpdates
	}
	return zone.Source(slices.Index(plan.tables, s))
}

// tableName returns "" for a slot that is not a table's.
func (plan *Plan) tableName(s *slot) string {
	if source := plan.sourceOf(s); source.IsTable() {
		return plan.config.Tables[source].Policy.Name
	}
	return ""
}

func (plan *Plan) inputOf(s *slot) *input {
	return plan.inputs[slices.IndexFunc(plan.inputs, func(in *input) bool { return slices.Contains(in.slots, s) })]
}

// warnOfSetup points out settings under which secondaries may end up with other records.
func (plan *Plan) warnOfSetup() {
	c, warn := &plan.config, plan.zone.log.Warning
	master := plan.master.accepted.Load()
	raisesSerial := master != nil && !master.layer.Signed() && (!c.FollowsDatabase() || c.changesUnattended())
	switch {
	case c.isSecondary() && plan.stateFile == nil:
		warn(c.Origin + ": the transferred zone is not kept across a restart; add `state DIR`")
	case !c.isSecondary() && plan.stateFile == nil && c.ServesTransfers && raisesSerial:
		warn(c.Origin + ": after a restart the serial falls back to the master file's, " +
			"and secondaries may miss changes; add `state DIR`")
	}
	if c.ServesTransfers && c.FollowsDatabase() && c.changesUnattended() {
		warn(c.Origin + ": each server counts the changes of a porting feed or a state: table by itself, so one " +
			"serial may name other rows on another server that reads this database; let each secondary list one server")
	}
}
