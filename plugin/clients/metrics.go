package clients

import (
	"strings"

	"github.com/coredns/coredns/plugin"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/dialtree/dialtree/internal/clients"
	"github.com/dialtree/dialtree/internal/lookuplog"
)

var requestsDesc = prometheus.NewDesc(prometheus.BuildFQName(plugin.Namespace, pluginName, "requests_total"),
	"Look-ups, by who asked and how they ended.", []string{"server", "client", "protocol", "outcome"}, nil)

var staleDesc = prometheus.NewDesc(prometheus.BuildFQName(plugin.Namespace, pluginName, "stale"),
	"1 while the old clients are in force because their file is faulty.", []string{"file"}, nil)

var droppedDesc = prometheus.NewDesc(prometheus.BuildFQName(plugin.Namespace, pluginName, "log_dropped_total"),
	"Look-ups whose line could not be written to the log.", nil, nil)

var usageFailingDesc = prometheus.NewDesc(prometheus.BuildFQName(plugin.Namespace, pluginName, "usage_failing"),
	"1 while the usage file cannot be written, and its counts wait in memory.", []string{"file"}, nil)

func init() { prometheus.MustRegister(collector{}) }

// collector reads the counts at each scrape, so that a look-up costs no search for its labels.
type collector struct{}

func (collector) Describe(descs chan<- *prometheus.Desc) {
	descs <- requestsDesc
	descs <- staleDesc
	descs <- droppedDesc
	descs <- usageFailingDesc
}

func (collector) Collect(metrics chan<- prometheus.Metric) {
	for _, usage := range clients.Usages() {
		for outcome, count := range usage.Counts {
			metrics <- prometheus.MustNewConstMetric(requestsDesc, prometheus.CounterValue, float64(count),
				usage.Front.Server, usage.Client, string(usage.Front.Protocol), clients.Outcomes[outcome])
		}
	}
	in := instances.Running()
	if in == nil {
		return
	}
	metrics <- prometheus.MustNewConstMetric(droppedDesc, prometheus.CounterValue, float64(lookuplog.Dropped()))
	for file, failing := range lookuplog.FailingUsages() {
		value := 0.0
		if failing {
			value = 1
		}
		metrics <- prometheus.MustNewConstMetric(usageFailingDesc, prometheus.GaugeValue, value,
			strings.ToValidUTF8(file, "?"))
	}
	stale := map[string]float64{} // Blocks may share a file, and one repeated series would fail the whole scrape.
	for _, b := range in.blocks {
		file := strings.ToValidUTF8(b.path, "?")
		if b.list.Faulty() {
			stale[file] = 1
		} else if file != "" && stale[file] != 1 {
			stale[file] = 0
		}
	}
	for file, value := range stale {
		metrics <- prometheus.MustNewConstMetric(staleDesc, prometheus.GaugeValue, value, file)
	}
}
