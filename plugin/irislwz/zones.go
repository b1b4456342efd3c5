package irislwz

import (
	"bytes"
	"context"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/coredns/caddy"
	"github.com/coredns/caddy/caddyfile"
	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/plugin"
	"github.com/coredns/coredns/plugin/auto"
	"github.com/coredns/coredns/plugin/file"
	"github.com/coredns/coredns/plugin/secondary"
	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/registry"
	"github.com/dialtree/dialtree/internal/zone"
)

// zonePlugins are those whose zones IRIS answers for.
var zonePlugins = []string{"enum", "file", "auto", "secondary"}

// pollInterval is how far IRIS can trail the stock plugins, which announce no change.
const pollInterval = 250 * time.Millisecond

// blockZones is the zones of one server block.
type blockZones struct {
	server  *dnsserver.Config
	keys    []string // the block's own zones
	allKeys []string // those of every block
	current atomic.Pointer[registry.Zones]

	mu          sync.Mutex
	sources     map[string]zone.Provider
	mirrors     map[*file.Zone]*mirror
	secondaries []string // that the Corefile names
}

func newBlockZones(server *dnsserver.Config, keys []string) *blockZones {
	return &blockZones{server: server, keys: plugin.OriginsFromArgsOrServerBlock(nil, keys)}
}

// corefileKeys returns the zones of all server blocks of the instance that is
// starting. CoreDNS shows a plugin only the blocks that name it.
func corefileKeys() (keys []string, err error) {
	instances := caddy.Instances()
	corefile := instances[len(instances)-1].Caddyfile()
	blocks, err := caddyfile.Parse(corefile.Path(), bytes.NewReader(corefile.Body()), nil)
	for _, block := range blocks {
		for _, key := range block.Keys {
			keys = append(keys, plugin.Host(key).NormalizeExact()...)
		}
	}
	return keys, err
}

func (b *blockZones) follow(ctx context.Context) {
	stock := slices.ContainsFunc(zonePlugins[1:], func(name string) bool { return b.server.Handler(name) != nil })
	for stock && load.Sleep(ctx, pollInterval) {
		b.refresh()
	}
}

// refresh takes up zones that have come, gone or changed.
func (b *blockZones) refresh() {
	b.mu.Lock()
	defer b.mu.Unlock()
	sources, mirrors := map[string]zone.Provider{}, map[*file.Zone]*mirror{}
	if enum, ok := b.server.Handler("enum").(interface{ Sources() map[string]zone.Provider }); ok {
		sources = enum.Sources()
	}
	// As in the chain, the first plugin that has a zone serves it.
	b.eachStockZone(func(origin string, z *file.Zone) *mirror {
		if z == nil || sources[origin] != nil {
			return nil
		}
		m := b.mirrors[z]
		if m == nil {
			m = &mirror{origin: origin, original: z}
		}
		m.refresh()
		sources[origin], mirrors[z] = m, m
		return m
	})
	maps.DeleteFunc(sources, func(origin string, _ zone.Provider) bool { return !b.reaches(origin) })
	if b.sources == nil || !maps.Equal(sources, b.sources) {
		zones := registry.NewZones(sources)
		zones.Route(b.keys, b.allKeys)
		b.current.Store(zones)
	}
	b.sources, b.mirrors = sources, mirrors
}

// reaches reports whether any DNS query for a zone comes to this block.
func (b *blockZones) reaches(origin string) bool {
	return slices.ContainsFunc(b.keys, func(key string) bool { return dns.IsSubDomain(key, origin) || dns.IsSubDomain(origin, key) })
}

func (b *blockZones) eachStockZone(visit func(origin string, z *file.Zone) *mirror) {
	if f, ok := b.server.Handler("file").(file.File); ok {
		for origin, z := range f.Z {
			visit(origin, z)
		}
	}
	if a, ok := b.server.Handler("auto").(auto.Auto); ok {
		for _, origin := range a.Names() {
			if plugin.Zones(a.Origins()).Matches(origin) != "" {
				visit(origin, a.Zones.Zones(origin))
			}
		}
	}
	s, ok := b.server.Handler("secondary").(*secondary.Secondary)
	if !ok {
		return
	}
	// A private lock guards the list once transfers have begun, which is after
	// our first look. Members of a catalog zone are then found by asking.
	if b.sources == nil {
		b.secondaries = slices.Clone(s.Names)
	}
	for origins := slices.Clone(b.secondaries); len(origins) > 0; origins = origins[1:] {
		if origin, z, _ := s.ZoneLookupFunc(origins[0]); origin == origins[0] {
			if m := visit(origin, z); m != nil {
				origins = append(origins, m.members...)
			}
		}
	}
}
