package takeover

import (
	"fmt"
	"slices"
	"strings"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/plugin"

	"github.com/dialtree/dialtree/plugin/internal/coredns"
)

// A plugin that meets an alias asks the server for its target, and the cache keeps the whole reply for all askers.
// If the target's block has clients, a stranger would then get what only a client may see.

// unknownZones marks a directive whose arguments do not tell all the zones that it serves.
const unknownZones = -1

// aliasFollowers are the plugins that ask the server itself on a query's behalf.
// enum is left out, since no cache holds its answers. The number is how many arguments of the directive
// come before its zones.
var aliasFollowers = map[string]int{
	"auto": 0, "etcd": 0, "k8s_external": 0, "kubernetes": 0, "file": 1, "template": 2,
	"azure": unknownZones, "clouddns": unknownZones, "dns64": unknownZones, "dynupdate": unknownZones,
	"rewrite": unknownZones, "route53": unknownZones, "secondary": unknownZones, "siit": unknownZones,
}

// BypassCachesBeside keeps each cache from holding answers that may come from another server block
// with the named directive, and warns of that. Call it once, during the setup.
func BypassCachesBeside(c *caddy.Controller, directive string) {
	g := generationOf(c)
	for _, block := range g.blocks {
		if !block.has("cache") {
			continue
		}
		closed, found := g.neighbourWith(c, block, directive)
		if !found {
			continue
		}
		place := closed.placeOf(directive)
		exempt := block.giveUpCaching(c, fmt.Sprintf("into the block that has %s at %s:%d, and strangers would then "+
			"get a client's answer; to cache these names, give one of the two blocks another address",
			directive, place.File, place.Line))
		if len(exempt) > 0 {
			g.bystanders = append(g.bystanders, bystander{
				block: coredns.ConfigAt(c, block.index, 0), name: directive,
				build: func(b coredns.Bystander) plugin.Handler { return &cacheExemption{b, exempt} },
			})
		}
	}
}

// UncacheableZones is for a server block whose own answers differ from client to client. It returns
// the zones of the other plugins in c's block that its cache must then leave alone, and warns of
// that.
func UncacheableZones(c *caddy.Controller) []string {
	return blockOf(c).giveUpCaching(c, "to one client's own lines, and other clients would then get those; "+
		"to cache these names, serve them from another address")
}

// giveUpCaching returns the zones in which the server block's cache could hold the target of an
// alias. It warns of each, and says where such an alias could lead.
func (b serverBlock) giveUpCaching(c *caddy.Controller, whereTo string) (exempt []string) {
	if !b.has("cache") {
		return nil
	}
	for _, follower := range b.aliasFollowersBehindCache() {
		zones := b.zonesOf(c, follower)
		exempt = append(exempt, zones...)
		warn(c, "cache", b.placeOf("cache").Faultf("cache is off for %s, since %s can follow an alias %s",
			strings.Join(zones, " "), follower, whereTo))
	}
	return exempt
}

// neighbourWith returns another server block that has a directive, and one of block's addresses.
func (g *generation) neighbourWith(c *caddy.Controller, block serverBlock, directive string) (serverBlock, bool) {
	own := block.addresses(c)
	isOwn := func(address string) bool { return slices.Contains(own, address) }
	for _, other := range g.blocks {
		if other.index != block.index && other.has(directive) && slices.ContainsFunc(other.addresses(c), isOwn) {
			return other, true
		}
	}
	return serverBlock{}, false
}

// aliasFollowersBehindCache leaves out the plugins ahead of the cache, such as rewrite, whose
// replies the cache never sees.
func (b serverBlock) aliasFollowersBehindCache() (names []string) {
	for _, name := range dnsserver.Directives[slices.Index(dnsserver.Directives, "cache")+1:] {
		if _, follows := aliasFollowers[name]; follows && b.has(name) {
			names = append(names, name)
		}
	}
	return names
}

// zonesOf returns the zones in which one of the aliasFollowers may answer.
func (b serverBlock) zonesOf(c *caddy.Controller, follower string) (zones []string) {
	skipped := aliasFollowers[follower]
	if skipped == unknownZones {
		return []string{"."}
	}
	lines := *c
	lines.Dispenser = *b.words(follower)
	for _, s := range coredns.Statements(&lines) {
		named := s.Args[min(skipped, len(s.Args)):]
		if len(named) == 0 {
			named = b.Keys
		}
		for _, name := range named {
			zones = append(zones, plugin.Host(name).NormalizeExact()...)
		}
	}
	return zones
}

type cacheExemption struct {
	coredns.Bystander
	zones []string
}

// CacheBypassZones implements cache.ZoneBypasser.
func (e *cacheExemption) CacheBypassZones() []string { return e.zones }
