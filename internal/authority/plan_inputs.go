package authority

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/cespare/xxhash/v2"
)

// This file gives a new plan its inputs. It is the one place that knows the kinds of source.

// chooseInputs goes on with each of the running plan's inputs that would read the same, and makes the others anew.
func (plan *Plan) chooseInputs(running *Plan) {
	spare := slices.Clone(running.inputs)
	choose := func(fresh *input) *input {
		// An input's copies are in its state folder. A secondary's source can move its copy by itself.
		canPass := running.stateFile == plan.stateFile || plan.config.isSecondary()
		at := slices.IndexFunc(spare, func(old *input) bool { return old.identity == fresh.identity })
		if canPass && at >= 0 {
			fresh = spare[at]
			spare = slices.Delete(spare, at, at+1)
		}
		plan.inputs = append(plan.inputs, fresh)
		return fresh
	}

	if plan.config.isSecondary() {
		plan.master = choose(newPrimaryInput()).slots[0]
	} else {
		plan.master = choose(newMasterInput(plan.zone, plan.config)).slots[0]
	}
	plan.tables = make([]*slot, len(plan.config.Tables))
	for i, t := range plan.config.Tables {
		switch {
		case plan.tables[i] != nil: // It is in the database of an earlier table.
		case t.StateName != "":
			plan.tables[i] = choose(plan.newStateInput(t)).slots[0]
		case t.InDatabase():
			indexes := plan.config.tablesAt(t.Source)
			for j, s := range choose(plan.newDatabaseInput(indexes)).slots {
				plan.tables[indexes[j]] = s
			}
		default:
			plan.tables[i] = choose(newTableInput(plan.zone, plan.config, t)).slots[0]
		}
	}
	plan.findPredecessors(running)
}

// newInput returns an input with a slot for each of the settings. The caller gives it its source.
func newInput(kind string, settings ...uint64) *input {
	in := &input{identity: fmt.Sprint(kind, settings)}
	for _, hash := range settings {
		in.slots = append(in.slots, newSlot(hash))
	}
	return in
}

// A formerSlot is one of the running plan, or one that the state file lists.
type formerSlot struct {
	*slot
	name     string
	location uint64
}

// locationOf identifies where a table's rows come from. It is 0 for a slot that is not a table's.
func (plan *Plan) locationOf(s *slot) uint64 {
	source := plan.sourceOf(s)
	if !source.IsTable() {
		return 0
	}
	t := plan.config.Tables[source]
	return xxhash.Sum64String(cmp.Or(t.SQLName, t.Source))
}

// findPredecessors links each new slot with the one whose place it takes. That has
// the same settings, as after a restart, or else the same name, or else the same source.
func (plan *Plan) findPredecessors(running *Plan) {
	former := plan.formerSlots(running)
	for _, matches := range []func(s *slot, old formerSlot) bool{
		func(s *slot, old formerSlot) bool { return s.settings == old.settings && plan.tableName(s) == old.name },
		func(s *slot, old formerSlot) bool { return s.settings == old.settings },
		func(s *slot, old formerSlot) bool { return plan.tableName(s) == old.name },
		func(s *slot, old formerSlot) bool { return plan.locationOf(s) == old.location },
	} {
		for _, s := range plan.listedSlots() {
			if slices.Contains(running.listedSlots(), s) || s.predecessor != nil {
				continue
			}
			if at := slices.IndexFunc(former, func(old formerSlot) bool { return matches(s, old) }); at >= 0 {
				s.succeed(former[at].slot)
				former = slices.Delete(former, at, at+1)
			}
		}
	}
}

func (s *slot) succeed(old *slot) {
	s.id, s.predecessor, s.remembered = old.id, old, old.remembered
	s.hold.Store(old.hold.Load())
}

func (plan *Plan) formerSlots(running *Plan) (former []formerSlot) {
	if plan.isStart && plan.storedHistory != nil {
		for _, listed := range plan.stateFile.sources {
			old := &slot{id: listed.ID, settings: listed.Settings, remembered: listed}
			old.hold.Store(&listed.Hold)
			former = append(former, formerSlot{old, listed.Name, listed.Location})
		}
		return former
	}
	for _, s := range running.listedSlots() {
		if s != nil && !slices.Contains(plan.listedSlots(), s) {
			former = append(former, formerSlot{s, running.tableName(s), running.locationOf(s)})
		}
	}
	return former
}
