package enum

import (
	"context"
	"maps"
	"slices"

	"github.com/dialtree/dialtree/internal/authority"
	"github.com/dialtree/dialtree/internal/check"
	"github.com/dialtree/dialtree/internal/load/table"
	"github.com/dialtree/dialtree/internal/zone"
	"github.com/dialtree/dialtree/plugin/internal/block"
)

// offerToCheck lets `dialtree check` load what the instance would serve.
func offerToCheck(in *instance) {
	check.Offer(func(report *check.Report) {
		// This binds nothing, and finds the blocks that claim one zone on one address.
		// It must come before any search for sites, which leaves empty ones behind.
		_, err := in.controller.Context().MakeServers()
		report.Fail(err)
		report.Fail(in.checkFastpath())
		report.Warn(in.neighbourWarnings()...)
		for _, configs := range servedTogether(in.blocks) {
			var zones []check.Zone
			for _, config := range configs {
				z := inspect(report, config)
				zones = append(zones, z)
				in.offerToFronts(config, z.Snapshot)
			}
			report.Zones(zones)
		}
		for _, b := range in.blocks {
			report.Warn(b.warningsOfData()...)
		}
	})
}

// offerToFronts gives a zone that `dialtree check` has loaded to each block that serves it, as a start would.
// The snapshot is nil for a zone without data.
func (in *instance) offerToFronts(config authority.Config, snapshot *zone.Snapshot) {
	for _, b := range in.blocks {
		if !slices.ContainsFunc(b.settings, func(setting zoneSetting) bool { return setting.Equal(&config) }) {
			continue
		}
		providers := map[string]zone.Provider{config.Origin: snapshot}
		maps.Copy(providers, b.EnumZones())
		b.SetEnumZones(providers)
		b.DescribeEnum(block.Enum{Suffix: b.settings[0].Suffix})
	}
}

func inspect(report *check.Report, config authority.Config) check.Zone {
	snapshot, summaries := config.Inspect(context.Background(), report.Job())
	z := check.Zone{Snapshot: snapshot, Master: config.File, Specs: make(map[int]table.Spec)}
	for _, grant := range config.Grants {
		z.LiveLabels = append(z.LiveLabels, grant.Label)
	}
	for i, t := range config.Tables {
		if !t.InFiles() {
			z.LiveLabels = append(z.LiveLabels, t.Spec.Label)
		}
		switch {
		case t.InFiles():
			z.Tables, z.Specs[i] = append(z.Tables, t.Source), t.Spec
		case t.InDatabase():
			z.Tables = append(z.Tables, "table "+t.SQLName) // its URL may hold a password
		default:
			z.Tables = append(z.Tables, t.Source+" (whose rows only the server reads)")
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
