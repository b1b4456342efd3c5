package block

import (
	"maps"
	"slices"

	"github.com/dialtree/dialtree/internal/authority"
	"github.com/dialtree/dialtree/internal/load"
)

// File is a file that a plugin of the server block watches, other than a master file or a number table.
type File struct {
	Name   string
	Health func() load.Health
}

// AddFile enters a file, so that the operator can see when it is stale.
func (b *Block) AddFile(file File) {
	if !slices.ContainsFunc(b.files, func(other File) bool { return other.Name == file.Name }) {
		b.files = append(b.files, file)
	}
}

// Files returns what AddFile has added.
func (b *Block) Files() []File { return b.files }

// Reports returns the state of each zone: first enum's in the Corefile's order, then the mirrors.
func (b *Block) Reports() []authority.Report {
	reports := []authority.Report{}
	for _, z := range b.enum.Zones {
		reports = append(reports, z.Report())
	}
	b.zones.mu.Lock()
	providers := b.zones.providers // It is replaced, never changed.
	b.zones.mu.Unlock()
	for _, origin := range slices.Sorted(maps.Keys(providers)) {
		if b.enumZones[origin] != nil {
			continue
		}
		report := authority.Report{Origin: origin, Tables: []authority.SourceReport{}}
		if s := providers[origin].Snapshot(); s != nil {
			report.Loaded, report.Serial, report.Records = true, s.Serial(), s.Master().Len()
		} else {
			report.Stale, report.Cause = true, "the plugin that serves this zone has no data for it"
		}
		reports = append(reports, report)
	}
	return reports
}
