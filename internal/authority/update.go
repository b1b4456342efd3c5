package authority

import (
	"fmt"
	"maps"
	"slices"
	"sync"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/compare"
	"github.com/dialtree/dialtree/internal/state"
	"github.com/dialtree/dialtree/internal/update"
	"github.com/dialtree/dialtree/internal/zone"
)

// maxWaitingUpdates bounds the memory and the delay of updates that wait for the disk.
const maxWaitingUpdates = 1024

// updateQueue lets all updates that arrive during one write share the next.
type updateQueue struct {
	mu      sync.Mutex
	waiting []*pendingUpdate
	writing bool
}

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
	u, q := &pendingUpdate{key: key, message: m, done: make(chan struct{})}, &z.updates
	q.mu.Lock()
	if len(q.waiting) == maxWaitingUpdates {
		q.mu.Unlock()
		return nil, &update.Refusal{Rcode: dns.RcodeServerFailure, Reason: "too many updates are waiting for the disk"}
	}
	q.waiting = append(q.waiting, u)
	if !q.writing {
		q.writing = true
		go z.writeUpdates()
	}
	q.mu.Unlock()
	<-u.done
	return u.warnings, u.refusal
}

func (z *Zone) writeUpdates() {
	for q := &z.updates; ; {
		q.mu.Lock()
		batch := q.waiting
		q.waiting, q.writing = nil, len(batch) > 0
		q.mu.Unlock()
		if len(batch) == 0 {
			return
		}
		announce := z.publish(func(v *version) change { return applyUpdates(v, batch) })
		for _, u := range batch {
			close(u.done)
		}
		announce()
	}
}

// applyUpdates edits v to have a batch of updates, which it writes to disk first.
func applyUpdates(v *version, batch []*pendingUpdate) change {
	refuseAll := func(rcode int, reason string) change {
		for _, u := range batch {
			u.warnings, u.refusal = nil, &update.Refusal{Rcode: rcode, Reason: reason}
		}
		return change{kind: nothingNew}
	}
	p, next := v.plan, v.snapshot
	if p == nil || len(p.config.Grants) == 0 || next == nil {
		return refuseAll(dns.RcodeRefused, "the zone takes no updates")
	}
	changed := make(map[string][]zone.Record)
	for _, u := range batch {
		var result update.Result
		result, u.refusal = update.Apply(next, p.config.Grants, u.key, u.message)
		if u.refusal == nil {
			next, u.warnings = next.WithUpdates(result.Updates), result.Warnings
			maps.Copy(changed, result.Changed)
		}
		if len(result.Changed) > 0 {
			next = next.WithSerial(zone.RaiseSerial(next.Serial(), 1)) // A later prerequisite of the batch may name it.
		}
	}
	if len(changed) == 0 {
		return change{kind: nothingNew}
	}
	updates := compare.LayerNames(v.snapshot.Updates(), next.Updates(), slices.Collect(maps.Keys(changed)))
	c := change{kind: newRecords, touched: &compare.Changes{Updates: updates}}
	if p.config.ServesTransfers && !v.reused {
		// The step goes to disk with the updates, so that no kill can part the two.
		if delta, known := compare.Increment(v.snapshot, next, *c.touched, maxHistory); known {
			c.deltas, c.stored = []zone.Delta{delta}, true
		}
	}
	served := v.stored()
	served.Serial = next.Serial()
	transaction := state.Transaction{Served: served, Updates: changed, History: p.historyEdit(c.deltas, v.fingerprint)}
	if err := p.stateFile.Commit(transaction); err != nil {
		// Even the refusals are withdrawn, since they may rest on an update that now has not happened.
		return refuseAll(dns.RcodeServerFailure, fmt.Sprintf("cannot write the state file: %v", err))
	}
	v.snapshot = next
	return c
}

// acceptedUpdates returns the updates to serve, or nil: those just read from the state file,
// or else those of the latest snapshot, which may be nil.
func (s *setup) acceptedUpdates(stored *zone.Layer, latest *zone.Snapshot) *zone.Layer {
	if stored != nil || s.stateFile == nil || latest == nil {
		return stored
	}
	return latest.Updates().WithSuffix(s.config.Suffix)
}

// refuseUpdates is for a zone that cannot serve updates. It fails if there are any, which would be lost.
func (s *setup) refuseUpdates(stored *zone.Layer) error {
	count := countOf(s.acceptedUpdates(stored, s.zone.Snapshot()))
	if count == 0 {
		return nil
	}
	return fmt.Errorf("%s holds %d updated records, which a secondary, a signed zone or a zone on PostgreSQL "+
		"cannot serve; name another `state` folder", s.config.statePath(), count)
}

// countOf returns the count of records in a layer that may be nil.
func countOf(layer *zone.Layer) int {
	if layer == nil {
		return 0
	}
	return layer.Len()
}
