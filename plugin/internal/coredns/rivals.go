package coredns

import (
	"slices"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/core/dnsserver"
)

type allSitesKey struct{}

// RivalZones returns the keys of the other server blocks on a block's addresses, on any transport.
// A query goes to the longest key among these and the block's own. It must be called once CoreDNS
// has made its servers.
func RivalZones(c *caddy.Controller, block *dnsserver.Config) map[string]bool {
	servers, known := c.Get(allSitesKey{}).(map[string][]Site)
	if !known {
		servers = SitesOnAllTransports(c)
		c.Set(allSitesKey{}, servers)
	}
	zones := make(map[string]bool)
	for _, sites := range servers {
		if !slices.ContainsFunc(sites, func(site Site) bool { return site.Block == block }) {
			continue
		}
		for _, site := range sites {
			if site.Block != block {
				zones[site.Config.Zone] = true
			}
		}
	}
	return zones
}
