package serial

import (
	"slices"
	"sync"

	"github.com/dialtree/dialtree/internal/zone"
)

// MaxHistory is how many records a History holds, each step's two SOAs counted.
// A secondary that is further behind gets the whole zone.
const MaxHistory = 200_000

// recordOctets bounds the history's memory: a record counts as one more for each recordOctets of
// its data.
const recordOctets = 512

func weight(records []zone.Record) int {
	total := len(records)
	for _, r := range records {
		total += len(r.Data) / recordOctets
	}
	return total
}

// History is a zone's latest increments, oldest first. Any number of goroutines may use it.
type History struct {
	mu      sync.Mutex
	steps   []*Step
	records int
	next    uint64 // the number of the next step
	pending int    // steps that are begun and not finished
}

// A Step is begun when its version is published. Working out its delta may take longer.
type Step struct {
	number      uint64 // orders the steps in the state file
	from, to    uint32
	fingerprint uint64 // of the version that it leads to
	done        chan struct{}
	delta       zone.Delta
	known       bool
	weight      int // counted in History.records
}

// Begin adds a step whose delta is yet to be worked out. It must be finished.
func (h *History) Begin(from, to uint32, fingerprint uint64) *Step {
	h.mu.Lock()
	defer h.mu.Unlock()
	s := &Step{number: h.next, from: from, to: to, fingerprint: fingerprint, done: make(chan struct{})}
	h.next++
	h.pending++
	h.steps = append(h.steps, s)
	return s
}

// Finish completes s. If its delta is not known, no increment reaches across it.
func (h *History) Finish(s *Step, delta zone.Delta, known bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	s.known = known
	if known {
		s.delta = delta
	}
	close(s.done)
	h.pending--
	at := h.index(func(other *Step) bool { return other == s })
	if at < 0 {
		return
	}
	s.weight = 2 + weight(s.delta.Removed) + weight(s.delta.Added)
	h.records += s.weight
	for dropped := 0; len(h.steps) > 0 && (h.records > MaxHistory || !known && dropped <= at); dropped++ {
		h.records -= h.steps[0].weight
		h.steps[0], h.steps = nil, h.steps[1:]
	}
}

// Add adds a step whose delta is known already.
func (h *History) Add(delta zone.Delta, fingerprint uint64) {
	h.Finish(h.Begin(delta.From.Serial(), delta.To.Serial(), fingerprint), delta, true)
}

// Clear drops all steps.
func (h *History) Clear() { h.Finish(h.Begin(0, 0, 0), zone.Delta{}, false) }

// IsComparing reports whether an IXFR may have to wait for a step to be finished.
func (h *History) IsComparing() bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.pending > 0
}

// skipTo makes sure that the next step has at least this number.
func (h *History) skipTo(number uint64) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.next = max(h.next, number)
}

// bounds returns the numbers of the oldest step and of the next one. They are equal if there is no step.
func (h *History) bounds() (oldest, next uint64) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if len(h.steps) == 0 {
		return h.next, h.next
	}
	return h.steps[0].number, h.next
}

// index searches from the newest step.
func (h *History) index(matches func(*Step) bool) int {
	for i, s := range slices.Backward(h.steps) {
		if matches(s) {
			return i
		}
	}
	return -1
}

// Between returns the deltas that lead from one serial to the other.
// It gives up at once if more than maxSteps have come since from.
func (h *History) Between(from, to uint32, maxSteps int) ([]zone.Delta, bool) {
	h.mu.Lock()
	var steps []*Step
	if at := h.index(func(s *Step) bool { return s.from == from }); at >= 0 && len(h.steps)-at <= maxSteps {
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
