package authority

import (
	"runtime/debug"
	"slices"

	"github.com/dialtree/dialtree/internal/compare"
	"github.com/dialtree/dialtree/internal/dnswire"
	"github.com/dialtree/dialtree/internal/serial"
	"github.com/dialtree/dialtree/internal/state"
	"github.com/dialtree/dialtree/internal/zone"
)

// quickRecords is the most records that are worked out under the zone's lock. That takes
// milliseconds, and the increment then goes to disk together with its version.
const quickRecords = 10_000

// increments are what a new version does to the history for IXFR.
type increments struct {
	plan     *Plan
	next     *version
	transfer serial.Transfer
	ready    []zone.Delta
	later    []link // too large to be worked out under the lock
}

// A link is one step between two snapshots, with what the comparison has found.
type link struct {
	from, to *zone.Snapshot
	known    compare.Changes
}

func (plan *Plan) newIncrements(old, next *version, transfer serial.Transfer, taken []*proposal) *increments {
	in := &increments{plan: plan, next: next, transfer: transfer}
	if transfer == serial.Increment && old.snapshot == nil {
		in.transfer = serial.WholeZone // The records of the version before are not known.
	}
	if in.transfer != serial.Increment || !plan.config.ServesTransfers {
		return in
	}
	// The way of one source leads from serial to serial only if nothing else has changed with it.
	isAlone := len(taken) == 1 && old.serial.Fingerprint == next.serial.Fingerprint
	if isAlone && taken[0].deltas != nil {
		in.ready = taken[0].deltas
		return in
	}
	links := []link{{old.snapshot, next.snapshot, plan.knownChanges(old.snapshot, next.snapshot, taken)}}
	if isAlone && taken[0].hasCommitsFromServed() {
		links = plan.linksOfCommits(old.snapshot, next.snapshot, taken[0])
	}
	in.workOut(links)
	return in
}

// knownChanges hands on those comparisons that were made between the very layers and tables of two snapshots.
func (plan *Plan) knownChanges(from, to *zone.Snapshot, taken []*proposal) compare.Changes {
	known := compare.Changes{Tables: make(map[int]*compare.TableChanges)}
	for _, part := range partsOf(taken) {
		switch source := plan.sourceOf(part.slot); {
		case part.before == nil:
		case source.IsTable() && slices.Index(tablesOf(from), part.before.table) == int(source):
			known.Tables[int(source)] = part.tableChanges
		case source == zone.FromUpdates && from.Updates() == part.before.layer && to.Updates() == part.next.layer:
			known.Updates = part.layerChanges
		case source == zone.FromMaster && from.Master() == part.before.layer && to.Master() == part.next.layer:
			known.Master = part.layerChanges
		}
	}
	return known
}

func (p *proposal) hasCommitsFromServed() bool {
	return len(p.commits) > 1 && !slices.ContainsFunc(p.parts, func(part *part) bool {
		return part.before == nil || part.from != part.before.table
	})
}

// linksOfCommits gives each commit a step of its own, since a secondary may have the serial of any from another server.
func (plan *Plan) linksOfCommits(first, last *zone.Snapshot, p *proposal) (links []link) {
	var tables []*zone.Table
	var countBefore uint32
	for _, part := range p.parts {
		tables = append(tables, part.before.table)
		countBefore += part.before.commits
	}
	from := first
	for _, commit := range p.commits {
		next := link{from: from, to: from, known: compare.Changes{Tables: make(map[int]*compare.TableChanges)}}
		for i, part := range p.parts {
			index := int(plan.sourceOf(part.slot))
			next.to = next.to.WithTable(index, commit.tables[i])
			next.known.Tables[index] = compare.TableKeys(tables[i], commit.tables[i], commit.keys[i])
		}
		next.to = next.to.WithSerial(dnswire.RaiseSerial(first.Serial(), commit.count-countBefore))
		links, from, tables = append(links, next), next.to, commit.tables
	}
	links[len(links)-1].to = from.WithSerial(last.Serial()) // The master file may have a new serial too.
	return links
}

// workOut makes the deltas now if that is sure to be quick, and else leaves the links for later.
func (in *increments) workOut(links []link) {
	room := quickRecords
	for _, l := range links {
		delta, known := zone.Delta{}, false
		if l.isCompared() {
			delta, known = compare.Increment(l.from, l.to, l.known, room)
		}
		if !known {
			in.ready, in.later = nil, links
			return
		}
		room = max(room-len(delta.Removed)-len(delta.Added), 0)
		in.ready = append(in.ready, delta)
	}
}

// isCompared reports whether no large comparison is left to be made.
func (l link) isCompared() bool {
	size := func(s *zone.Snapshot) int { return s.Master().Len() + s.Updates().Len() + s.TableEntries() }
	if size(l.from) <= quickRecords && size(l.to) <= quickRecords {
		return true
	}
	before, after := tablesOf(l.from), tablesOf(l.to)
	for i, table := range after {
		if len(before) != len(after) || table != before[i] && l.known.Tables[i] == nil {
			return false
		}
	}
	return (l.from.Master() == l.to.Master() || l.known.Master != nil) &&
		(l.from.Updates() == l.to.Updates() || l.known.Updates != nil)
}

func (in *increments) breaksHistory() bool {
	return in.transfer == serial.WholeZone || in.transfer == serial.Unnoticed
}

// historyEdit returns what goes to disk with the version.
func (in *increments) historyEdit() state.HistoryEdit {
	history := &in.plan.zone.history
	if in.breaksHistory() {
		return history.EditToClear(in.next.serial, in.next.snapshot)
	}
	return history.EditToAdd(in.ready, in.next.serial.Fingerprint)
}

// enter changes the history, under the zone's lock. It returns what completes that and tells the secondaries.
func (in *increments) enter() (announce func()) {
	plan, history, fingerprint := in.plan, &in.plan.zone.history, in.next.serial.Fingerprint
	if in.transfer == serial.NothingNew {
		return func() {}
	}
	if in.breaksHistory() {
		history.Clear()
	}
	for _, delta := range in.ready {
		history.Add(delta, fingerprint)
	}
	if len(in.later) == 0 {
		return plan.notifier.wake
	}
	var steps []*serial.Step
	for _, l := range in.later {
		steps = append(steps, history.Begin(l.from.Serial(), l.to.Serial(), fingerprint))
	}
	return func() { go in.finish(steps) }
}

func (in *increments) finish(steps []*serial.Step) {
	plan, history := in.plan, &in.plan.zone.history
	room := serial.MaxHistory
	for i, l := range in.later {
		delta, known := compare.Increment(l.from, l.to, l.known, room)
		room = max(room-len(delta.Removed)-len(delta.Added), 0)
		history.Finish(steps[i], delta, known)
	}
	if plan.stateFile != nil {
		plan.noteStoreFailure(plan.stateFile.EditHistory(history.EditToStore(steps)))
	}
	plan.notifier.wake()
	in.later = nil
	debug.FreeOSMemory() // The links were the last to hold the old version.
}
