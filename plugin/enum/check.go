package enum

import (
	"context"
	"slices"

	"github.com/dialtree/dialtree/internal/authority"
	"github.com/dialtree/dialtree/internal/check"
	"github.com/dialtree/dialtree/internal/load/table"
)

// offerToCheck lets `dialtree check` load what the instance would serve.
func offerToCheck(in *instance) {
	check.Offer(func(report *check.Report) {
		report.Fail(in.checkFastpath())
		// This binds nothing, and finds the blocks that claim one zone on one address.
		_, err := in.controller.Context().MakeServers()
		report.Fail(err)
		for _, warning := range in.neighbourWarnings() {
			report.Job().Warnf(warning.File, warning.Line, "%s", warning.Message)
		}
		for _, configs := range servedTogether(in.blocks) {
			var zones []check.Zone
			for _, config := range configs {
				zones = append(zones, inspect(report, config))
			}
			report.Zones(zones)
		}
	})
}

func inspect(report *check.Report, config authority.Config) check.Zone {
	snapshot, summaries := config.Inspect(context.Background(), report.Job())
	z := check.Zone{Snapshot: snapshot, Master: config.File, Specs: make(map[int]table.Spec)}
	for i, t := range config.Tables {
		if !t.InDatabase() {
			z.Tables, z.Specs[i] = append(z.Tables, t.Source), t.Spec
		} else {
			z.Tables = append(z.Tables, "table "+t.Name) // its URL may hold a password
		}
	}
	for i, summary := range summaries {
		report.Table(config.Origin, z.Tables[i], summary)
	}
	return z
}

// servedTogether groups the zones that one client sees, since a branch and its BLR may
// be in two: those on one port, unless views give one origin several contents.
func servedTogether(blocks []*enumBlock) (groups [][]authority.Config) {
	var ports []string
	var seen []*authority.Config
	for _, b := range blocks {
		var configs []authority.Config
		fresh := false
		for _, setting := range b.settings {
			configs = append(configs, setting.Config)
			if !slices.ContainsFunc(seen, setting.Equal) {
				seen = append(seen, &setting.Config)
				fresh = true
			}
		}
		if !fresh {
			continue
		}
		at := 0
		for at < len(groups) && (ports[at] != b.Config.Port || shareAnOrigin(groups[at], configs)) {
			at++
		}
		if at == len(groups) {
			groups, ports = append(groups, nil), append(ports, b.Config.Port)
		}
		groups[at] = append(groups[at], configs...)
	}
	return groups
}

func shareAnOrigin(these, those []authority.Config) bool {
	return slices.ContainsFunc(these, func(a authority.Config) bool {
		return slices.ContainsFunc(those, func(b authority.Config) bool { return a.Origin == b.Origin })
	})
}
