package enum

import (
	"maps"
	"slices"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/plugin"
	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/zone"
	"github.com/dialtree/dialtree/plugin/internal/block"
	"github.com/dialtree/dialtree/plugin/internal/coredns"
)

// This file finds the zones that others answer for on a server block's addresses: children that
// have stayed on the file plugin, and the neighbours that an alias may lead to.

// withFileZones adds the file plugin's zones, so that the longest origin wins across both plugins.
func (b *enumBlock) withFileZones(ours map[string]zone.Provider) map[string]zone.Provider {
	all := make(map[string]zone.Provider)
	for _, origin := range coredns.FileOrigins(b.Config) {
		// Leave out a zone that is not below one of our zones, or it would take the DS query for
		// our apex.
		if slices.ContainsFunc(b.settings, func(s zoneSetting) bool { return dns.IsSubDomain(s.Origin, origin) }) {
			all[origin] = zone.Foreign
		}
	}
	maps.Copy(all, ours)
	return all
}

type sitesKey struct{}

// otherSites returns the keys of the other server blocks on this block's addresses.
func (b *enumBlock) otherSites() (others []coredns.Site) {
	for _, sites := range sitesOf(b.controller) {
		isOurs := func(site coredns.Site) bool { return site.Block == b.Config }
		if slices.ContainsFunc(sites, isOurs) {
			others = append(others, slices.DeleteFunc(slices.Clone(sites), isOurs)...)
		}
	}
	return others
}

// sitesOf goes through the Corefile only once, however many blocks ask.
func sitesOf(c *caddy.Controller) map[string][]coredns.Site {
	sites, known := c.Get(sitesKey{}).(map[string][]coredns.Site)
	if !known {
		sites = coredns.SitesByServer(c)
		c.Set(sitesKey{}, sites)
	}
	return sites
}

// aliasTargets returns the zones in which the server may have an answer that this handler lacks.
func (h *handler) aliasTargets() *zone.Catalog {
	origins := make(map[string]zone.Provider)
	for _, site := range h.block.otherSites() {
		origins[site.Config.Zone] = zone.Foreign
	}
	// Other transports have no fast path to spare, so there the server is simply asked.
	if !h.replier.PlainDNS {
		origins["."] = zone.Foreign
	}
	if block.AnswersDNS(h.next) {
		for _, origin := range plugin.OriginsFromArgsOrServerBlock(nil, h.block.Keys) {
			origins[origin] = zone.Foreign
		}
	}
	return zone.NewCatalog(origins)
}
