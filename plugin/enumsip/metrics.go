package enumsip

import (
	"github.com/coredns/coredns/plugin"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/dialtree/dialtree/internal/sip"
	"github.com/dialtree/dialtree/plugin/internal/listen"
)

var messages = promauto.NewCounterVec(prometheus.CounterOpts{
	Namespace: plugin.Namespace, Subsystem: pluginName, Name: "messages_total",
	Help: "SIP messages, by what became of them.",
}, []string{"server", "outcome"})

// messageCounter finds the series once, which spares each message a lookup by labels.
func messageCounter(address listen.Address) func(sip.Outcome) {
	var counters [sip.Outcomes]prometheus.Counter
	for outcome := range sip.Outcomes {
		counters[outcome] = messages.WithLabelValues(address.Label(), outcome.String())
	}
	return func(outcome sip.Outcome) { counters[outcome].Inc() }
}

func forgetCounters(address listen.Address) {
	messages.DeletePartialMatch(prometheus.Labels{"server": address.Label()})
}
