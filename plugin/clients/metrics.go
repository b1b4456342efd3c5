package clients

import (
	"github.com/coredns/coredns/plugin"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/dialtree/dialtree/internal/clients"
)

var requestsDesc = prometheus.NewDesc(prometheus.BuildFQName(plugin.Namespace, pluginName, "requests_total"),
	"Look-ups, by who asked and how they ended.", []string{"server", "client", "protocol", "outcome"}, nil)

func init() { prometheus.MustRegister(collector{}) }

// collector reads the counts at each scrape, so that a look-up costs no search for its labels.
type collector struct{}

func (collector) Describe(descs chan<- *prometheus.Desc) { descs <- requestsDesc }

func (collector) Collect(metrics chan<- prometheus.Metric) {
	for _, usage := range clients.Usages() {
		for outcome, count := range usage.Counts {
			metrics <- prometheus.MustNewConstMetric(requestsDesc, prometheus.CounterValue, float64(count),
				usage.Front.Server, usage.Client, string(usage.Front.Protocol), clients.Outcomes[outcome])
		}
	}
}
