package enum

import "github.com/dialtree/dialtree/internal/zone"

// A zone outlives a reload, but the rules for who may ask do not. So that no query passes the old rules and
// then reads the new data, on any front, the old instance keeps the snapshot that it had last.

// A lastSnapshot is what a zone held when its instance was replaced. The snapshot may be nil.
type lastSnapshot struct{ snapshot *zone.Snapshot }

// Snapshot implements zone.Provider.
func (z *servedZone) Snapshot() *zone.Snapshot {
	// The order matters: if the zone is not frozen after this load, the snapshot is from before the reload.
	current := z.Zone.Snapshot()
	if last := z.last.Load(); last != nil {
		return last.snapshot
	}
	return current
}

// freeze must come before the next instance commits its zones.
func (in *instance) freeze() {
	for _, z := range in.zones {
		z.last.Store(&lastSnapshot{z.Zone.Snapshot()})
	}
}

// ready reports whether every zone of the process has data.
func (in *instance) ready() bool {
	if in.released.Load() {
		// After a reload has failed, the ready plugin may still be asking the instance that it made.
		running := instances.Running()
		return running != nil && running != in && running.ready()
	}
	if !in.loaded.Load() {
		return false
	}
	for _, z := range in.zones {
		if z.Snapshot() == nil {
			return false
		}
	}
	return true
}
