package authority

import (
	"slices"

	"github.com/dialtree/dialtree/internal/compare"
	"github.com/dialtree/dialtree/internal/load/postgres"
	"github.com/dialtree/dialtree/internal/zone"
)

// This file turns a database's commits into versions of the zone, and into its history.

// publishDatabase serves a database's next state. It belongs to the Zone, since a
// database goes on from one Plan to the next.
func (z *Zone) publishDatabase(d *database, next postgres.State) {
	var whole bool
	announce := z.publish(func(v *version) change {
		// A database is closed before a plan without it takes over, so the current plan has it.
		r, _ := v.plan.role.(*primaryRole)
		view := r.viewOf(d, v.raised)
		// Under the zone's lock, so that no other version has these rows without their steps in the history.
		previous := d.state.Swap(&next)
		before := v.snapshot
		v.snapshot = view.show(before, &next)
		v.reused = v.reused || next.Altered
		whole = next.Commits == nil
		if whole || v.reused || !r.config.ServesTransfers {
			return change{kind: newRecords}
		}
		deltas := view.deltas(before, previous, next.Commits)
		v.reused = deltas == nil // No increment reaches across them.
		return change{kind: newRecords, deltas: deltas}
	})
	if whole {
		go announce() // It compares two whole zones, while commits go on.
	} else {
		announce()
	}
}

// A databaseView is where one database shows in a zone.
type databaseView struct {
	places []int  // These are the indexes in the zone of its tables.
	others uint32 // This is what the zone's other databases, and its feeds, add to the serial.
}

func (r *primaryRole) viewOf(d *database, raised uint32) databaseView {
	view := databaseView{others: raised}
	for i, source := range r.tables {
		if t, ok := source.(*databaseTable); ok && t.database == d {
			view.places = append(view.places, i)
		} else {
			view.others += source.current().commits
		}
	}
	return view
}

// show returns s with the database in a state.
func (v databaseView) show(s *zone.Snapshot, state *postgres.State) *zone.Snapshot {
	for i, table := range state.Tables {
		s = s.WithTable(v.places[i], table)
	}
	return s.WithSerial(zone.RaiseSerial(s.Master().SOA().Serial(), v.others+uint32(state.Version)))
}

// deltas returns a delta for each commit, starting at s, which shows the database in the state from.
// A poll may find many commits, and a secondary may have the serial of any of them from another server.
// It returns nil if they would not fit into the history.
func (v databaseView) deltas(s *zone.Snapshot, from *postgres.State, commits []postgres.Commit) (deltas []zone.Delta) {
	room := maxHistory
	for _, commit := range commits {
		to := &postgres.State{Tables: slices.Clone(from.Tables), Version: commit.Version}
		touched := compare.Changes{Tables: make(map[int]*compare.TableChanges)}
		for i, edits := range commit.Edits {
			if len(edits) > 0 {
				to.Tables[i] = to.Tables[i].Edit(edits)
				touched.Tables[v.places[i]] = compare.TableKeys(from.Tables[i], to.Tables[i], touchedKeys(edits))
			}
		}
		next := v.show(s, to)
		delta, known := compare.Increment(s, next, touched, room)
		room -= 2 + len(delta.Removed) + len(delta.Added)
		if !known || room < 0 {
			return nil
		}
		deltas, s, from = append(deltas, delta), next, to
	}
	return deltas
}

func touchedKeys(edits []zone.RowEdit) (keys []zone.RowKey) {
	seen := make(map[zone.RowKey]bool, len(edits))
	for _, edit := range edits {
		if !seen[edit.Key] {
			seen[edit.Key] = true
			keys = append(keys, edit.Key)
		}
	}
	return keys
}

// missedDeltas returns the steps from the saved copies to first, the first version that has their
// database, so that a restart leaves no hole in the history. It returns nil if there are none.
func (r *primaryRole) missedDeltas(first *zone.Snapshot, raised uint32) (deltas []zone.Delta) {
	for _, source := range r.tables {
		t, ok := source.(*databaseTable)
		if !ok || t.saved == nil {
			continue
		}
		if r.config.ServesTransfers {
			view := r.viewOf(t.database, raised)
			deltas = view.deltas(view.show(first, t.saved), t.saved, t.state.Load().Commits)
		}
		t.saved = nil
	}
	return deltas
}
