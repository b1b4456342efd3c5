package check

import (
	"slices"

	"github.com/dialtree/dialtree/internal/load/table"
	"github.com/dialtree/dialtree/internal/naptr"
)

// TableCounts says what has become of the rows of one table, so that a misread shows before a call fails.
type TableCounts struct {
	Origin string `json:"origin"`
	Name   string `json:"name"`
	table.Summary
	Samples []Sample `json:"samples"`
}

// Sample is a number of a table, and the routes that this table gives it.
type Sample struct {
	Number string   `json:"number"`
	Routes []string `json:"routes"`
}

// Table adds the counts of a table of the zone origin, unless it has failed to load.
func (r *Report) Table(origin, name string, summary table.Summary) {
	if summary.LeftOut == nil {
		return
	}
	counts := TableCounts{Origin: origin, Name: name, Summary: summary, Samples: []Sample{}}
	for _, sample := range summary.Samples {
		var rules []naptr.Rule
		for _, rdata := range sample.NAPTRs {
			rules = append(rules, ruleOf(string(rdata)))
		}
		slices.SortStableFunc(rules, naptr.Compare)
		shown := Sample{Number: sample.Number.String()}
		for _, rule := range rules {
			route, err := rule.Apply(sample.Number)
			if err != nil {
				route = "no URI: " + err.Error()
			}
			shown.Routes = append(shown.Routes, route)
		}
		counts.Samples = append(counts.Samples, shown)
	}
	r.Tables = append(r.Tables, counts)
}
