package authority

import (
	"fmt"
	"maps"
	"slices"
	"sync"

	"github.com/miekg/dns"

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
		z.mu.Lock()
		announce := z.applyUpdates(batch)
		z.mu.Unlock()
		for _, u := range batch {
			close(u.done)
		}
		announce()
	}
}

// applyUpdates makes one version of a batch. The caller holds mu.
func (z *Zone) applyUpdates(batch []*pendingUpdate) (announce func()) {
	refuseAll := func(rcode int, reason string) func() {
		for _, u := range batch {
			u.warnings, u.refusal = nil, &update.Refusal{Rcode: rcode, Reason: reason}
		}
		return func() {}
	}
	p, next := z.plan.Load(), z.latest
	if p == nil || len(p.config.Grants) == 0 || next == nil {
		return refuseAll(dns.RcodeRefused, "the zone takes no updates")
	}
	changed := make(map[string][]zone.Record)
	for _, u := range batch {
		var result update.Result
		if result, u.refusal = update.Apply(next, p.config.Grants, u.key, u.message); u.refusal == nil {
			next, u.warnings = next.WithUpdates(result.Updates), result.Warnings
			maps.Copy(changed, result.Changed)
		}
		if len(result.Changed) > 0 {
			next = next.WithSerial(next.Serial() + 1) // now, since a later prerequisite may name it
		}
	}
	if len(changed) == 0 {
		return func() {}
	}
	if err := p.store.Save(state.Served{Serial: next.Serial(), Fingerprint: z.fingerprint}, changed); err != nil {
		// Refusals too: they may rest on an update that now has not happened.
		return refuseAll(dns.RcodeServerFailure, fmt.Sprintf("cannot write the state file: %v", err))
	}
	return z.publish(p, next, change{touched: &zone.Touched{Names: slices.Collect(maps.Keys(changed))}})
}
