package authority

import (
	"slices"
	"sync"

	"github.com/dialtree/dialtree/internal/logs"
	"github.com/dialtree/dialtree/internal/zone"
)

// maxHistory is how many records the history holds, each step's two SOAs counted.
// A secondary that is further behind gets the whole zone.
const maxHistory = 200_000

// recordOctets bounds the history's memory: a record counts once more for each so many octets of data.
const recordOctets = 512

func weight(records []zone.Record) int {
	total := len(records)
	for _, r := range records {
		total += len(r.Data) / recordOctets
	}
	return total
}

// history is the latest changes, oldest first, for IXFR. history_store.go keeps it across restarts.
type history struct {
	mu      sync.Mutex
	steps   []*step
	records int
	next    uint64 // It is the number of the next step.
	pending int    // This counts the steps that are begun and not finished.

	reused   reusedSerials // The zone's lock guards it.
	failures logs.Throttle // These are failures to store steps.
}

// A step is added when its version is published. Its delta may take longer.
type step struct {
	number   uint64 // It orders the steps in the state file.
	from, to uint32
	done     chan struct{}
	delta    zone.Delta
	known    bool
	weight   int // counted in history.records
}

func (h *history) begin(from, to uint32) *step {
	h.mu.Lock()
	defer h.mu.Unlock()
	s := &step{number: h.next, from: from, to: to, done: make(chan struct{})}
	h.next++
	h.pending++
	h.steps = append(h.steps, s)
	return s
}

// add enters a step whose delta is known already.
func (h *history) add(delta zone.Delta) *step {
	s := h.begin(delta.From.Serial(), delta.To.Serial())
	h.finish(s, delta, true)
	return s
}

// skipTo makes sure that the next step has at least this number.
func (h *history) skipTo(number uint64) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.next = max(h.next, number)
}

// bounds returns the numbers of the oldest step and of the next one. They are equal if there is no step.
func (h *history) bounds() (oldest, next uint64) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if len(h.steps) == 0 {
		return h.next, h.next
	}
	return h.steps[0].number, h.next
}

// finish completes s. If its delta is not known, no increment reaches across it.
func (h *history) finish(s *step, delta zone.Delta, known bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	s.known = known
	if known {
		s.delta = delta
	}
	close(s.done)
	h.pending--
	at := h.index(func(other *step) bool { return other == s })
	if at < 0 {
		return
	}
	s.weight = 2 + weight(s.delta.Removed) + weight(s.delta.Added)
	h.records += s.weight
	for dropped := 0; len(h.steps) > 0 && (h.records > maxHistory || !known && dropped <= at); dropped++ {
		h.records -= h.steps[0].weight
		h.steps[0], h.steps = nil, h.steps[1:]
	}
}

// IsComparing reports whether an IXFR may have to wait for the comparison of two versions.
func (z *Zone) IsComparing() bool {
	z.history.mu.Lock()
	defer z.history.mu.Unlock()
	return z.history.pending > 0
}

// index searches from the newest step.
func (h *history) index(matches func(*step) bool) int {
	for i, s := range slices.Backward(h.steps) {
		if matches(s) {
			return i
		}
	}
	return -1
}

// between returns the deltas that lead from one serial to the other.
func (h *history) between(from, to uint32) ([]zone.Delta, bool) {
	return h.within(maxHistory, from, to)
}

// within is like between, but gives up at once if more than maxSteps have come since from.
func (h *history) within(maxSteps int, from, to uint32) ([]zone.Delta, bool) {
	h.mu.Lock()
	var steps []*step
	if at := h.index(func(s *step) bool { return s.from == from }); at >= 0 && len(h.steps)-at <= maxSteps {
		steps = slices.Clone(h.steps[at:])
	}
	h.mu.Unlock()

	var deltas []zone.Delta
	for _, s := range steps {
		<-s.done
		if !s.known || s.from != from {
			break
		}
		deltas, from = append(deltas, s.delta), s.to
		if from == to {
			return deltas, true
		}
	}
	return nil, false
}
