package authority

import (
	"fmt"
	"maps"
	"slices"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/compare"
	"github.com/dialtree/dialtree/internal/dnswire"
	"github.com/dialtree/dialtree/internal/state"
	"github.com/dialtree/dialtree/internal/update"
	"github.com/dialtree/dialtree/internal/zone"
)

// maxWaitingUpdates bounds the memory and the delay of updates that wait for the disk.
const maxWaitingUpdates = 1024

type pendingUpdate struct {
	key     string
	message *dns.Msg

	warnings []string
	refusal  *update.Refusal
	done     chan struct{}
}

// Update decides an update that was signed with key. When it returns no refusal,
// the update is on disk and served.
func (z *Zone) Update(key string, m *dns.Msg) (warnings []string, refusal *update.Refusal) {
	u := &pendingUpdate{key: key, message: m, done: make(chan struct{})}
	if !z.updates.add(u, maxWaitingUpdates, z.writeUpdates) {
		return nil, &update.Refusal{Rcode: dns.RcodeServerFailure, Reason: "too many updates are waiting for the disk"}
	}
	<-u.done
	return u.warnings, u.refusal
}

func (z *Zone) writeUpdates(batch []*pendingUpdate) {
	var announce func()
	// Prerequisites must hold for the very version that the batch changes, so it is proposed under the zone's lock.
	z.publish(func(v *version) { announce = acceptUpdates(v, batch) })
	for _, u := range batch {
		close(u.done)
	}
	announce()
}

// acceptUpdates edits v to have a batch of updates.
func acceptUpdates(v *version, batch []*pendingUpdate) (announce func()) {
	refuseAll := func(rcode int, reason string) {
		for _, u := range batch {
			u.warnings, u.refusal = nil, &update.Refusal{Rcode: rcode, Reason: reason}
		}
	}
	plan := v.plan
	if plan == nil || len(plan.config.Grants) == 0 || v.snapshot == nil {
		refuseAll(dns.RcodeRefused, "the zone takes no updates")
		return func() {}
	}
	p := plan.proposeUpdates(v.snapshot, batch)
	if p == nil {
		return func() {}
	}
	plan.review([]*proposal{p})
	announce = plan.accept(v, []*proposal{p})
	if p.refusal != nil {
		// Even the refusals are withdrawn, since they may rest on an update that now has not happened.
		refuseAll(dns.RcodeServerFailure, p.refusal.Error())
	}
	return announce
}

// proposeUpdates decides each update of a batch in turn. It returns nil if none changes anything.
func (plan *Plan) proposeUpdates(s *zone.Snapshot, batch []*pendingUpdate) *proposal {
	p := &proposal{input: plan.updatesInput, mustStore: true, frequent: true, ofServed: true}
	changed := make(map[string][]zone.Record)
	var edits []edit
	for _, u := range batch {
		var result update.Result
		before := s.Updates()
		result, u.refusal = update.Apply(s, plan.config.Grants, u.key, u.message)
		if u.refusal == nil {
			s, u.warnings = s.WithUpdates(result.Updates), result.Warnings
			maps.Copy(changed, result.Changed)
		}
		if len(result.Changed) > 0 {
			s = s.WithSerial(dnswire.RaiseSerial(s.Serial(), 1)) // A later prerequisite of the batch may name it.
			p.by = u.key
			p.edits++
		}
		if len(result.Changed) > 0 && plan.journal != nil {
			names := slices.Collect(maps.Keys(result.Changed))
			edits = append(edits, edit{by: u.key, layerChanges: compare.LayerNames(before, result.Updates, names)})
		}
	}
	if len(changed) == 0 {
		return nil
	}
	p.parts = []*part{{slot: plan.updates, next: &content{layer: s.Updates()}, names: slices.Collect(maps.Keys(changed))}}
	p.parts[0].edits = edits
	p.store = func(t *state.Transaction) { t.Updates = changed }
	return p
}

// updatesID is the id of the slot for updates, in every zone.
const updatesID = 1

// prepareUpdates gives the plan its slot for updates, with those that its state file has.
func (plan *Plan) prepareUpdates(running *Plan) error {
	plan.updates = &slot{id: updatesID}
	plan.updatesInput = &input{slots: []*slot{plan.updates}}
	var layer *zone.Layer
	var err error
	switch plan.stateFile {
	case nil:
		layer, err = zone.NewUpdatesBuilder(plan.config.Origin, plan.config.Suffix).BuildUpdates()
	case running.stateFile:
		layer = running.updates.accepted.Load().layer.WithSuffix(plan.config.Suffix)
	default:
		layer, err = plan.stateFile.Updates(plan.config.Origin, plan.config.Suffix)
	}
	if err != nil {
		return err
	}
	plan.updates.accepted.Store(&content{layer: layer})
	if plan.config.isSecondary() || plan.config.FollowsDatabase() {
		return plan.refuseUpdates(layer)
	}
	return nil
}

// takeOverUpdates runs under the zone's lock, since the running plan takes updates until then. If
// the state file is another one, it returns a proposal to serve that file's updates in their place.
func (plan *Plan) takeOverUpdates(running *Plan) []*proposal {
	if running.updates == nil {
		return nil
	}
	served, stored := running.updates.accepted.Load(), plan.updates.accepted.Load()
	if plan.stateFile == running.stateFile {
		plan.updates.accepted.Store(&content{layer: served.layer.WithSuffix(plan.config.Suffix)})
		return nil
	}
	if served.layer.Len()+stored.layer.Len() == 0 {
		return nil
	}
	plan.updates.accepted.Store(served)
	p := &proposal{input: plan.updatesInput, by: plan.config.StatePath(), ofServed: true}
	p.parts = []*part{{slot: plan.updates, next: stored}}
	plan.review([]*proposal{p})
	return []*proposal{p}
}

// checkUpdates fails if s has updates that its signatures cannot cover.
func (plan *Plan) checkUpdates(s *zone.Snapshot) error {
	if s.Master().Signed() {
		return plan.refuseUpdates(s.Updates())
	}
	return nil
}

// refuseUpdates is for a zone that cannot serve updates. It fails if there are any, which would be lost.
func (plan *Plan) refuseUpdates(updates *zone.Layer) error {
	if updates.Len() == 0 {
		return nil
	}
	return fmt.Errorf("%s holds %d updated records, which a secondary, a signed zone or a zone on PostgreSQL "+
		"cannot serve; name another `state` folder", plan.config.StatePath(), updates.Len())
}

func (plan *Plan) warnOfMisplacedUpdates(s *zone.Snapshot) {
	if name := update.Misplaced(s); name != "" {
		plan.zone.log.Warning(fmt.Sprintf("%s: the branch has moved, and resolvers no longer find updates such as %s; "+
			"send them again under their new names, and delete the old", plan.config.Origin, name))
	}
}
