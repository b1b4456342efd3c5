package coredns

import (
	"slices"

	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/plugin"
	"github.com/coredns/coredns/plugin/auto"
	"github.com/coredns/coredns/plugin/file"
	"github.com/coredns/coredns/plugin/file/tree"
	"github.com/coredns/coredns/plugin/secondary"
)

// ZonePlugins are the stock plugins that hold zones.
var ZonePlugins = []string{"file", "auto", "secondary"}

// StockZones finds the zones that those plugins serve in one server block. They announce no change,
// so the caller must look again from time to time. The zero value is ready.
type StockZones struct {
	looked      bool
	secondaries []string // those that the Corefile names
}

// Each visits the zones in the order of the plugin chain. For a catalog zone (RFC 9432), visit
// returns its members. The first call must come before the secondary plugin has started.
func (s *StockZones) Each(block *dnsserver.Config, visit func(origin string, z *file.Zone) (members []string)) {
	if f, ok := block.Handler("file").(file.File); ok {
		for origin, z := range f.Z {
			visit(origin, z)
		}
	}
	if a, ok := block.Handler("auto").(auto.Auto); ok {
		for _, origin := range a.Names() {
			if plugin.Zones(a.Origins()).Matches(origin) != "" {
				visit(origin, a.Zones.Zones(origin))
			}
		}
	}
	transferred, ok := block.Handler("secondary").(*secondary.Secondary)
	if !ok {
		return
	}
	// A private lock guards the list once transfers have begun, which is after
	// our first look. Members of a catalog zone are then found by asking.
	if !s.looked {
		s.looked = true
		s.secondaries = slices.Clone(transferred.Names)
	}
	for origins := slices.Clone(s.secondaries); len(origins) > 0; origins = origins[1:] {
		if origin, z, _ := transferred.ZoneLookupFunc(origins[0]); origin == origins[0] {
			origins = append(origins, visit(origin, z)...)
		}
	}
}

// FileOrigins returns the zones that the file plugin serves in a server block.
func FileOrigins(block *dnsserver.Config) []string {
	f, _ := block.Handler("file").(file.File)
	return f.Names
}

// Content returns what a stock zone holds now. A change replaces the tree whole, so
// the same tree means the same records. It is nil while the zone has no valid data.
func Content(z *file.Zone) (file.Apex, *tree.Tree) {
	z.RLock()
	defer z.RUnlock()
	if z.Expired || z.SOA == nil {
		return file.Apex{}, nil
	}
	return z.Apex, z.Tree
}
