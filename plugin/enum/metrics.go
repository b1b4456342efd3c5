package enum

import (
	"time"

	"github.com/coredns/coredns/plugin"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
)

var (
	updates = promauto.NewCounterVec(prometheus.CounterOpts{
		Namespace: plugin.Namespace, Subsystem: pluginName, Name: "updates_total",
		Help: "Dynamic updates, by the rcode of their reply.",
	}, []string{"server", "zone", "view", "rcode"})

	fastQueries = promauto.NewCounterVec(prometheus.CounterOpts{
		Namespace: plugin.Namespace, Subsystem: pluginName, Name: "fastpath_queries_total",
		Help: "Queries that the fast path answered.",
	}, []string{"server", "zone"})

	serialDesc   = describe("serial", "The served SOA serial.")
	recordsDesc  = describe("records", "Records from the master file or the primary.")
	rowsDesc     = describe("table_entries", "Single numbers, ranges and prefixes in the number tables.")
	updatedDesc  = describe("updated_records", "Records from accepted updates.")
	staleDesc    = describe("stale", "1 while a source is faulty, held, too old or out of reach.")
	failuresDesc = describe("reload_failures_total", "Rejected and held versions, and failed transfers.")

	heldDesc = describe("table_held", "1 while a later version of the table is held back.", "table")
	ageDesc  = describe("table_age_seconds", "Time since the table's newest file or last commit.", "table")

	databaseUpDesc  = describe("database_up", "1 while every change to the table is being followed.", "table")
	databaseAgeDesc = describe("database_age_seconds",
		"Time since the table's rows were last known to be current.", "table")
	badRowsDesc = describe("database_bad_rows", "Rows of the table that are skipped.", "table")
)

func describe(name, help string, labels ...string) *prometheus.Desc {
	return prometheus.NewDesc(prometheus.BuildFQName(plugin.Namespace, pluginName, name), help,
		append([]string{"server", "zone", "view"}, labels...), nil)
}

func init() { prometheus.MustRegister(zoneCollector{}) }

// zoneCollector reads the running zones at each scrape, so that a removed zone leaves no series behind.
type zoneCollector struct{}

func (zoneCollector) Describe(descs chan<- *prometheus.Desc) {
	for _, desc := range []*prometheus.Desc{
		serialDesc, recordsDesc, rowsDesc, updatedDesc, staleDesc, failuresDesc,
		heldDesc, ageDesc, databaseUpDesc, databaseAgeDesc, badRowsDesc,
	} {
		descs <- desc
	}
}

func (zoneCollector) Collect(metrics chan<- prometheus.Metric) {
	in := instances.Running()
	if in == nil {
		return
	}
	type series struct {
		desc   *prometheus.Desc
		labels [4]string
	}
	seen := make(map[series]bool) // one repeated series would fail the whole scrape
	for _, z := range in.zones {
		emit := func(desc *prometheus.Desc, kind prometheus.ValueType, value float64, table ...string) {
			labels := append([]string{z.server, z.config.Origin, z.view}, table...)
			s := series{desc: desc}
			copy(s.labels[:], labels)
			if !seen[s] {
				seen[s] = true
				metrics <- prometheus.MustNewConstMetric(desc, kind, value, labels...)
			}
		}
		status := z.QuickReport()
		if status.Loaded {
			emit(serialDesc, prometheus.GaugeValue, float64(status.Serial))
		}
		emit(recordsDesc, prometheus.GaugeValue, float64(status.Records))
		emit(rowsDesc, prometheus.GaugeValue, float64(status.TableEntries))
		emit(updatedDesc, prometheus.GaugeValue, float64(status.UpdatedRecords))
		emit(staleDesc, prometheus.GaugeValue, oneIf(status.Stale))
		emit(failuresDesc, prometheus.CounterValue, float64(status.Failures))
		for _, table := range status.Tables {
			emit(heldDesc, prometheus.GaugeValue, oneIf(table.Held != nil), table.Table)
			if !table.Time.IsZero() {
				emit(ageDesc, prometheus.GaugeValue, float64(table.AgeSeconds), table.Table)
			}
			if table.Database {
				emit(databaseUpDesc, prometheus.GaugeValue, oneIf(table.Connected), table.Table)
				emit(databaseAgeDesc, prometheus.GaugeValue, time.Since(table.LastLoad).Seconds(), table.Table)
				emit(badRowsDesc, prometheus.GaugeValue, float64(table.BadRows), table.Table)
			}
		}
	}
}

func oneIf(condition bool) float64 {
	if condition {
		return 1
	}
	return 0
}
