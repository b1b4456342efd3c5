package irislwz

import (
	"strings"

	"github.com/coredns/coredns/plugin"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/dialtree/dialtree/internal/iris"
	"github.com/dialtree/dialtree/plugin/internal/listen"
	"github.com/dialtree/dialtree/plugin/internal/watch"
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
	staleDesc    = describe("stale",
		"1 while old registration data or an old certificate is served because a file is faulty.")
	failuresDesc = describe("reload_failures_total", "Rejected edits of registration data or certificates.")
)

func describe(name, help string) *prometheus.Desc {
	return prometheus.NewDesc(prometheus.BuildFQName(plugin.Namespace, pluginName, name), help, []string{"files"}, nil)
}

// outcomeCounters spares each packet a lookup by labels.
type outcomeCounters [len(iris.Outcomes)]prometheus.Counter

func requestCounters(a listen.Address, transport string) *outcomeCounters {
	counters := new(outcomeCounters)
	for outcome, name := range iris.Outcomes {
		counters[outcome] = requests.WithLabelValues(a.Label(), transport, name)
	}
	return counters
}

func (c *outcomeCounters) count(outcome iris.Outcome) { c[outcome].Inc() }

func searchCounter(a listen.Address) func(registryType, result string) {
	server := a.Label()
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

func forgetCounters(a listen.Address) {
	requests.DeletePartialMatch(prometheus.Labels{"server": a.Label()})
	searches.DeletePartialMatch(prometheus.Labels{"server": a.Label()})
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
	in := instances.Running()
	if in == nil {
		return
	}
	for _, f := range in.registries {
		metrics <- prometheus.MustNewConstMetric(entitiesDesc, prometheus.GaugeValue, float64(f.Value().Len()), labelOf(f))
		collectFile(metrics, f)
	}
	for _, f := range in.certificates {
		collectFile(metrics, f)
	}
}

func labelOf[T any](f *watch.File[T]) string { return strings.ToValidUTF8(f.Name, "?") }

func collectFile[T any](metrics chan<- prometheus.Metric, f *watch.File[T]) {
	stale := 0.0
	if f.Faulty() {
		stale = 1
	}
	metrics <- prometheus.MustNewConstMetric(staleDesc, prometheus.GaugeValue, stale, labelOf(f))
	metrics <- prometheus.MustNewConstMetric(failuresDesc, prometheus.CounterValue, float64(f.Failures()), labelOf(f))
}
