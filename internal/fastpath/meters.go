package fastpath

import (
	"time"

	"github.com/prometheus/client_golang/prometheus"
)

// Kind is what metrics tell queries apart by.
type Kind struct {
	Type     uint16 // 0 for any above 255
	Rcode    uint8
	IPv6, DO bool
	// TurnedAway says that the rules on clients have stopped the query, so that no later plugin would have seen it.
	TurnedAway bool
	Dropped    bool // No reply is sent.
}

// Meters are the series in which the plugin chain would record one kind of query.
type Meters struct {
	Counters []prometheus.Counter
	// The histograms are either all set or all nil.
	Duration, RequestSize, ResponseSize prometheus.Observer
}

func (m *Meters) record(requestSize, responseSize int, took time.Duration) {
	for _, counter := range m.Counters {
		counter.Inc()
	}
	if m.Duration != nil {
		m.Duration.Observe(took.Seconds())
		m.RequestSize.Observe(float64(requestSize))
		m.ResponseSize.Observe(float64(responseSize))
	}
}
