package authority

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/logs"
	"github.com/dialtree/dialtree/internal/serial"
	"github.com/dialtree/dialtree/internal/state"
	"github.com/dialtree/dialtree/internal/zone"
)

// accept edits v to have the reviewed proposals that are not refused. It is the only way in
// which a zone's records change, and runs under the zone's lock.
//
// Its invariants:
//
//  1. A version is served only after its copies, and then one transaction of the state file, are on disk.
//     Only a proposal that its source would bring again after a restart goes on when that fails.
//  2. The stored serial, list of copies and updates belong to one version, so a start finds a whole one.
//  3. A copy is removed only after the transaction that names its successor.
//  4. The journal has a version before that transaction, which says where the journal ends.
//
// The caller must call announce once v is served and the lock is free.
func (plan *Plan) accept(v *version, proposals []*proposal) (announce func()) {
	taken := notRefused(proposals)
	next := *v
	next.plan = plan
	next.snapshot = plan.nextSnapshot(v, partsOf(taken))
	if next.snapshot == nil { // The zone waits for its primary, or for its signer.
		v.plan, v.expired = plan, v.expired || plan.config.isSecondary()
		return func() {}
	}
	transfer := plan.number(&next, v, taken)
	increments := plan.newIncrements(v, &next, transfer, taken)
	next.expired = v.expired && !plan.fillsMaster(partsOf(taken))

	if err := plan.store(v, &next, proposals, increments.historyEdit()); err != nil {
		if refuseUnstored(taken, err) {
			plan.withdrawFromJournal()
			return plan.accept(v, proposals)
		}
		plan.noteStoreFailure(err)
		plan.stateFile.lags.Store(true)
	}

	for _, p := range proposals {
		p.takeEffect()
	}
	plan.keepInJournal(&next)
	plan.logVersion(v, &next, transfer, taken)
	plan.storedVersions = nil
	*v = next
	return increments.enter()
}

func (plan *Plan) fillsMaster(parts []*part) bool {
	return slices.ContainsFunc(parts, func(p *part) bool { return p.slot == plan.master })
}

// contentAfter returns what a slot holds once the parts are accepted.
func contentAfter(s *slot, parts []*part) *content {
	if at := slices.IndexFunc(parts, func(p *part) bool { return p.slot == s }); at >= 0 {
		return parts[at].next
	}
	return s.accepted.Load()
}

// nextSnapshot returns nil while a slot has no content.
func (plan *Plan) nextSnapshot(v *version, parts []*part) *zone.Snapshot {
	if v.plan != plan || plan.master.accepted.Load() == nil || plan.fillsMaster(parts) {
		return plan.assemble(new(load.Job), parts) // The review has found no fault in it.
	}
	s := v.snapshot
	for _, part := range parts {
		if source := plan.sourceOf(part.slot); source.IsTable() {
			s = s.WithTable(int(source), part.next.table)
		} else {
			s = s.WithUpdates(part.next.layer)
		}
	}
	return s
}

// number gives next its serial. v is the version before.
func (plan *Plan) number(next, v *version, taken []*proposal) serial.Transfer {
	earlier := plan.storedVersions
	if v.snapshot != nil {
		earlier = append([]serial.Version{v.serial}, earlier...)
	}
	var transfer serial.Transfer
	next.serial, transfer = serial.Next(plan.describeForSerial(next.snapshot, taken), earlier...)
	next.snapshot = next.snapshot.WithSerial(next.serial.Serial)
	if transfer != serial.NothingNew || next.changed.IsZero() {
		next.changed = time.Now()
	}
	return transfer
}

// describeForSerial is for the snapshot that the proposals make of the accepted contents.
func (plan *Plan) describeForSerial(s *zone.Snapshot, proposals []*proposal) serial.Proposal {
	parts := partsOf(proposals)
	described := serial.Proposal{SOA: s.Master().SOA().Serial(), Fingerprint: plan.fingerprint(parts)}
	switch {
	case plan.config.isSecondary() || s.Master().Signed():
		described.Rule = serial.FromSOA
	case plan.config.FollowsDatabase():
		described.Rule = serial.FromDatabase
		described.CountFiles = plan.config.changesUnattended()
	}
	for _, table := range plan.tables {
		described.Commits += contentAfter(table, parts).commits
	}
	for _, p := range proposals {
		described.Edits += p.edits
		described.InDoubt = described.InDoubt || p.inDoubt
		described.CountFiles = described.CountFiles || p.byOperator
	}
	if slices.ContainsFunc(parts, (*part).differs) {
		described.Edits = max(described.Edits, 1)
	}
	return described
}

// fingerprint identifies the zone's layout, and its slots' digests once the parts are accepted.
func (plan *Plan) fingerprint(parts []*part) uint64 {
	if plan.config.isSecondary() {
		return 0 // The primary's serial says it all.
	}
	fingerprint := mix(plan.layout, contentAfter(plan.master, parts).digest)
	for _, table := range plan.tables {
		fingerprint = mix(fingerprint, contentAfter(table, parts).digest)
	}
	return fingerprint
}

// store writes the step from v to next to the journal, and next to the state file, unless that
// has it already. Then it drops the copies that it replaces.
func (plan *Plan) store(v, next *version, proposals []*proposal, history state.HistoryEdit) error {
	if plan.stateFile == nil {
		return nil
	}
	transaction := state.Transaction{
		Served: state.Served{
			Serial: next.serial.Serial, Fingerprint: next.serial.Fingerprint, Raised: next.serial.Raised,
			Changed: next.changed.Unix(),
		},
		History: history,
		Journal: plan.appendToJournal(v, next, notRefused(proposals)),
	}
	isNew := transaction.Served != plan.stateFile.served || len(history.Add) > 0 ||
		transaction.Journal != plan.stateFile.journaling.end
	sources := plan.listSources(proposals)
	if transaction.Served.Fingerprint != plan.stateFile.served.Fingerprint ||
		!slices.Equal(sources, plan.stateFile.sources) {
		transaction.Sources, isNew = sources, true
	}
	for _, p := range notRefused(proposals) {
		if p.store != nil {
			p.store(&transaction)
			isNew = true
		}
	}
	if !isNew {
		return nil
	}
	if err := plan.stateFile.Commit(transaction); err != nil {
		return err
	}
	plan.stateFile.journaling.end = transaction.Journal
	plan.stateFile.noteStored(transaction.Served, sources)
	return nil
}

// listSources returns what the state file must say of the slots once the gate has decided on the proposals.
func (plan *Plan) listSources(proposals []*proposal) []state.Source {
	parts := partsOf(notRefused(proposals))
	var sources []state.Source
	for _, s := range plan.listedSlots() {
		c := contentAfter(s, parts)
		listed := state.Source{
			ID: s.id, Name: plan.tableName(s), Settings: s.settings, Digest: c.digest,
			Copy: c.copy, PreviousCopy: c.previousCopy, Hold: s.holdInForce(),
		}
		if c.table != nil {
			listed.Location, listed.Revision, listed.Rows = plan.locationOf(s), c.revision, c.table.Entries()
		}
		if c.files != nil {
			listed.DueUntil = c.files.dueUntil
		}
		for _, p := range proposals {
			if slices.Contains(p.input.slots, s) {
				listed.Hold = p.holdAfter(s)
			}
		}
		sources = append(sources, listed)
	}
	return sources
}

// refuseUnstored refuses the proposals that must not be served without being stored, and reports whether there are any.
func refuseUnstored(proposals []*proposal, cause error) (refused bool) {
	for _, p := range proposals {
		if p.mustStore && p.hasFallback() {
			p.refusal, refused = fmt.Errorf("cannot write the state file: %w", cause), true
		}
	}
	return refused
}

func (plan *Plan) noteStoreFailure(err error) {
	// Working out a large increment may end after its plan has.
	if err != nil && !errors.Is(err, state.ErrClosed) && plan.zone.storeFailures.Admit(1, logPeriod) {
		plan.zone.log.Error(fmt.Sprintf("%s: cannot store the serial and the history, so after a restart the serial "+
			"may fall, and secondaries may take the whole zone: %v", plan.config.Origin, err))
	}
}

// takeEffect changes the proposal's slots as the gate has decided.
func (p *proposal) takeEffect() {
	for _, part := range p.parts {
		part.slot.hold.Store(new(p.holdAfter(part.slot)))
		if p.refusal == nil {
			part.slot.accepted.Store(part.next)
			part.slot.predecessor, part.staged = nil, false
		}
	}
	if p.refusal == nil && p.whenAccepted != nil {
		p.whenAccepted()
	}
}

const (
	logPeriod = time.Minute
	// maxVersionLines is how many versions of frequent sources are logged in a logPeriod. The journal has them all.
	maxVersionLines = 30
)

func (plan *Plan) logVersion(old, next *version, transfer serial.Transfer, taken []*proposal) {
	log, origin := plan.zone.log, plan.config.Origin
	isNews := old.plan != plan || plan.storedVersions != nil
	for _, p := range taken {
		isNews = isNews || !p.frequent && transfer != serial.NothingNew
		for _, part := range p.parts {
			plan.logCounts(p, part)
		}
	}
	if plan.zone.runningPlan() == plan && plan.fillsMaster(partsOf(taken)) { // Commit does it for a new plan.
		plan.warnOfBranches()
	}
	if isNews && (transfer != serial.NothingNew || plan.zone.Snapshot() == nil) {
		log.Info(fmt.Sprintf("%s: serving serial %d", origin, next.serial.Serial))
		go plan.warnOfMisplacedUpdates(next.snapshot) // It takes a pass over all updates.
	}
	if transfer == serial.Unnoticed && !plan.config.isSecondary() {
		plan.warnOfUnraisedSerial(old, next)
	}
}

func (plan *Plan) logCounts(p *proposal, part *part) {
	counts := part.counts()
	if counts.Added+counts.Removed+counts.Changed == 0 || part.slot == plan.updates {
		return
	}
	subject, unit, remedy := "table "+plan.tableName(part.slot), "rows", "; `guard` holds such a version back"
	if part.slot == plan.master {
		subject, unit, remedy = "the zone", "names", ""
	}
	line := logs.Printable(fmt.Sprintf("%s: %s has a new version from %s: %d added, %d removed and %d changed, of %d %s",
		plan.config.Origin, subject, p.by, counts.Added, counts.Removed, counts.Changed, counts.Rows, unit))
	switch {
	case p.guarded && 2*counts.Removed > counts.Rows:
		plan.zone.log.Warning(line + "; it has lost over half of them, so check that it is whole" + remedy)
	case !p.frequent || plan.zone.versionLines.Admit(maxVersionLines, logPeriod):
		plan.zone.log.Info(line)
	}
}

func (plan *Plan) warnOfUnraisedSerial(old, next *version) {
	before := old.serial
	if old.snapshot == nil {
		before = plan.storedVersions[0]
	}
	if next.serial.Serial != before.Serial && next.serial.Fingerprint == before.Fingerprint {
		return // A database that has gone back says so itself.
	}
	change := "the zone has changed"
	if old.snapshot == nil && plan.upgraded {
		change = "this release may read the sources otherwise than the last,"
	}
	plan.zone.log.Warning(fmt.Sprintf("%s: %s but its serial has not risen past %d, "+
		"so secondaries will not follow; raise it in %s", plan.config.Origin, change, before.Serial,
		plan.config.masterName()))
}
