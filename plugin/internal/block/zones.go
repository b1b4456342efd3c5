package block

import (
	"context"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/coredns/coredns/plugin"
	"github.com/coredns/coredns/plugin/file"
	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/logs"
	"github.com/dialtree/dialtree/internal/registry"
	"github.com/dialtree/dialtree/internal/zone"
	"github.com/dialtree/dialtree/plugin/internal/coredns"
)

// pollInterval is how far a mirror can trail the stock plugins, which announce no change.
const pollInterval = 250 * time.Millisecond

// zoneList is the zones of one server block, whichever plugin serves them.
type zoneList struct {
	current atomic.Pointer[registry.Zones]
	catalog atomic.Pointer[zone.Catalog] // has the same zones, for answering queries

	mu        sync.Mutex
	log       logs.Logger
	own, all  []string        // the zones of this server block, and of all server blocks
	rivals    map[string]bool // has the keys of the other blocks on this block's addresses
	providers map[string]zone.Provider
	stock     coredns.StockZones
	mirrors   map[*file.Zone]*mirror
}

// HasZones reports whether the server block has a plugin that holds zones.
func (b *Block) HasZones() bool { return b.Has("enum") || b.hasStockZones() }

func (b *Block) hasStockZones() bool { return slices.ContainsFunc(coredns.ZonePlugins, b.Has) }

// Zones returns the server block's zones as they are now. It is nil until Front.PrepareZones.
func (b *Block) Zones() *registry.Zones { return b.zones.current.Load() }

func (b *Block) prepareZones(log logs.Logger) error {
	all, err := coredns.CorefileZones()
	if err != nil {
		return err
	}
	b.zones.log = log
	b.zones.own = plugin.OriginsFromArgsOrServerBlock(nil, b.Keys)
	b.zones.all = all
	b.zones.rivals = coredns.RivalZones(b.controller, b.Config)
	b.refreshZones()
	return nil
}

// followZones keeps the mirrors up to date until ctx ends.
func (b *Block) followZones(ctx context.Context) {
	if b.hasStockZones() {
		load.Poll(ctx, pollInterval, b.refreshZones)
	}
}

// refreshZones notices zones that have been added, removed or changed.
func (b *Block) refreshZones() {
	list := &b.zones
	list.mu.Lock()
	defer list.mu.Unlock()
	providers := map[string]zone.Provider{}
	maps.Copy(providers, b.enumZones)
	mirrors := map[*file.Zone]*mirror{}
	list.stock.Each(b.Config, func(origin string, z *file.Zone) (members []string) {
		if z == nil || providers[origin] != nil {
			return nil // As in the chain, the first plugin that has a zone serves it.
		}
		m := list.mirrors[z]
		if m == nil {
			m = &mirror{origin: origin, original: z, log: list.log}
		}
		m.refresh()
		providers[origin], mirrors[z] = m, m
		return m.members
	})
	maps.DeleteFunc(providers, func(origin string, _ zone.Provider) bool { return !list.reaches(origin) })
	if list.providers == nil || !maps.Equal(providers, list.providers) {
		zones := registry.NewZones(providers)
		zones.Route(list.own, list.all)
		list.current.Store(zones)
		list.catalog.Store(b.NewCatalog(providers))
	}
	list.providers, list.mirrors = providers, mirrors
}

// reaches reports whether any DNS query for a zone comes to this server block.
func (list *zoneList) reaches(origin string) bool {
	return slices.ContainsFunc(list.own, func(key string) bool {
		return dns.IsSubDomain(key, origin) || dns.IsSubDomain(origin, key)
	})
}
