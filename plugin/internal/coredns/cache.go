package coredns

import (
	"slices"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/plugin"
	"github.com/coredns/coredns/plugin/cache"
)

// A plugin that meets an alias asks the server for its target, and the cache keeps the whole reply for all
// askers. CoreDNS lets only the plugins of the cache's own block exempt names, so its list is changed here.

// aliasFollowers are the plugins that ask the server itself on a query's behalf.
var aliasFollowers = []string{
	"auto", "azure", "clouddns", "dns64", "dynupdate", "enum", "etcd", "file", "k8s_external", "kubernetes",
	"rewrite", "route53", "secondary", "siit", "template",
}

// BypassCachesBeside turns off each cache that could keep an answer of another block which is among
// the closed ones. Call it once the servers are made, and before they start.
func BypassCachesBeside(c *caddy.Controller, closed []*dnsserver.Config) {
	for _, sites := range sitesOnAllTransports(c) {
		for _, site := range sites {
			stock, hasCache := site.Block.Handler("cache").(*cache.Cache)
			inBlock := func(name string) bool { return site.Block.Handler(name) != nil }
			if !hasCache || CacheIsBypassed(stock) || !slices.ContainsFunc(aliasFollowers, inBlock) {
				continue
			}
			isClosedNeighbour := func(other Site) bool {
				return other.Block != site.Block && slices.Contains(closed, other.Block)
			}
			if slices.ContainsFunc(sites, isClosedNeighbour) {
				exempt := exemptZonesOf(stock)
				*exempt = append(*exempt, ".")
			}
		}
	}
}

// CacheIsBypassed reports whether handler is the cache plugin, and lets every query pass.
func CacheIsBypassed(handler plugin.Handler) bool {
	stock, ok := handler.(*cache.Cache)
	return ok && slices.Contains(*exemptZonesOf(stock), ".")
}
