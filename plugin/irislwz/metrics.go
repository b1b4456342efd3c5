package irislwz

import (
	"strings"

	"github.com/coredns/coredns/plugin"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/dialtree/dialtree/internal/iris"
)

var (
	requests = promauto.NewCounterVec(prometheus.CounterOpts{
		Namespace: plugin.Namespace, Subsystem: pluginName, Name: "requests_total",
		Help: "Packets and blocks, by what became of them.",
	}, []string{"server", "transport", "outcome"})

	searches = promauto.NewCounterVec(prometheus.CounterOpts{
		Namespace: plugin.Namespace, Subsystem: pluginName, Name: "searches_total",
		Help: "Search sets, by their result.",
	}, []string{"server", "registry_type", "result"})

	entitiesDesc = describe("registry_entities", "Entities in the registration data.")
	staleDesc    = describe("stale", "1 while old registration data or an old certificate is served because a file is faulty.")
	failuresDesc = describe("reload_failures_total", "Rejected edits of registration data or certificates.")
)

func describe(name, help string) *prometheus.Desc {
	return prometheus.NewDesc(prometheus.BuildFQName(plugin.Namespace, pluginName, name), help, []string{"files"}, nil)
}

func (a address) label() string { return a.network + "://" + a.String() }

// outcomeCounters spares each packet a lookup by labels.
type outcomeCounters [len(iris.Outcomes)]prometheus.Counter

func requestCounters(a address, transport string) *outcomeCounters {
	counters := new(outcomeCounters)
	for outcome, name := range iris.Outcomes {
		counters[outcome] = requests.WithLabelValues(a.label(), transport, name)
	}
	return counters
}

func (c *outcomeCounters) count(outcome iris.Outcome) { c[outcome].Inc() }

func searchCounter(a address) func(registryType, result string) {
	server := a.label()
	common := map[[2]string]prometheus.Counter{}
	for _, t := range registryTypes {
		for _, result := range []string{iris.Found, string(iris.NameNotFound)} {
			common[[2]string{t.Name(), result}] = searches.WithLabelValues(server, t.Name(), result)
		}
	}
	return func(registryType, result string) {
		counter := common[[2]string{registryType, result}]
		if counter == nil {
			counter = searches.WithLabelValues(server, registryType, result)
		}
		counter.Inc()
	}
}

func forgetCounters(a address) {
	requests.DeletePartialMatch(prometheus.Labels{"server": a.label()})
	searches.DeletePartialMatch(prometheus.Labels{"server": a.label()})
}

func init() { prometheus.MustRegister(fileCollector{}) }

// fileCollector reads the running instance at each scrape, so that a removed file leaves no series behind.
type fileCollector struct{}

func (fileCollector) Describe(descs chan<- *prometheus.Desc) {
	descs <- entitiesDesc
	descs <- staleDesc
	descs <- failuresDesc
}

func (fileCollector) Collect(metrics chan<- prometheus.Metric) {
	in := running.Load()
	if in == nil {
		return
	}
	for _, f := range in.registries {
		metrics <- prometheus.MustNewConstMetric(entitiesDesc, prometheus.GaugeValue, float64(f.current().Len()), f.label())
		f.collect(metrics)
	}
	for _, f := range in.certificates {
		f.collect(metrics)
	}
}

func (w *watched[T]) label() string { return strings.ToValidUTF8(w.name, "?") }

func (w *watched[T]) collect(metrics chan<- prometheus.Metric) {
	stale := 0.0
	if w.source.Load().Faulty() {
		stale = 1
	}
	metrics <- prometheus.MustNewConstMetric(staleDesc, prometheus.GaugeValue, stale, w.label())
	metrics <- prometheus.MustNewConstMetric(failuresDesc, prometheus.CounterValue, float64(w.failures.Load()), w.label())
}
