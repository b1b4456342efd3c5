package clients

import (
	"slices"
	"sync/atomic"
	"time"
)

// A Gate keeps each client's rates for the last five minutes.
const (
	SampleInterval = 5 * time.Second
	keptSamples    = 60
)

// A meter counts what one client asks in one server block, whether that is admitted or not.
type meter struct {
	asked   [len(Protocols)]atomic.Uint64
	limited atomic.Uint64

	// The lock of the Gate's allowances guards the rest.
	last, beforeLast meterReading // at the last two samples
	history          []float32    // look-ups a second, oldest first; nil while they are all 0
}

type meterReading struct {
	asked   [len(Protocols)]uint64
	limited uint64
}

func (m *meter) read() (r meterReading) {
	r.limited = m.limited.Load()
	for i := range m.asked {
		r.asked[i] = m.asked[i].Load()
	}
	return r
}

func (r meterReading) total() (sum uint64) {
	for _, count := range r.asked {
		sum += count
	}
	return sum
}

// sample ends an interval of that length.
func (m *meter) sample(length time.Duration) {
	m.beforeLast, m.last = m.last, m.read()
	rate := float64(m.last.total()-m.beforeLast.total()) / length.Seconds()
	if rate == 0 && !slices.ContainsFunc(m.history, func(rate float32) bool { return rate > 0 }) {
		m.history = nil
		return
	}
	if m.history == nil {
		m.history = make([]float32, keptSamples)
	}
	copy(m.history, m.history[1:])
	m.history[keptSamples-1] = float32(rate)
}

// Traffic is how fast a client asks, in look-ups a second. The present is the last 5 to 10 seconds.
type Traffic struct {
	ByProtocol [len(Protocols)]float64
	Limited    float64   // the part of all those that is over the client's rate
	History    []float32 // one for each SampleInterval, oldest first; nil if all are 0
}

// traffic takes the time since the sample before the last.
func (m *meter) traffic(elapsed time.Duration) Traffic {
	now := m.read()
	t := Traffic{
		Limited: float64(now.limited-m.beforeLast.limited) / elapsed.Seconds(),
		History: slices.Clone(m.history),
	}
	for i, count := range now.asked {
		t.ByProtocol[i] = float64(count-m.beforeLast.asked[i]) / elapsed.Seconds()
	}
	return t
}

// Sample ends an interval of the rates, unless it has only just begun, as when two Gates
// that share their allowances both call. Call it every SampleInterval with the time from Now.
func (g *Gate) Sample(now time.Duration) {
	a := g.allowances
	a.Lock()
	defer a.Unlock()
	length := now - a.lastSample
	if length < SampleInterval/2 {
		return
	}
	for _, client := range a.named {
		client.meter.sample(length)
	}
	a.busiest.rotate()
	a.sampleBeforeLast, a.lastSample = a.lastSample, now
}

// present returns the length of the time that present rates are taken over.
func (a *allowances) present(now time.Duration) time.Duration {
	return max(now-a.sampleBeforeLast, time.Second)
}
