package coredns

import (
	"bytes"

	"github.com/coredns/caddy"
	"github.com/coredns/caddy/caddyfile"
	"github.com/coredns/coredns/core/dnsserver"

	"github.com/dialtree/dialtree/internal/load"
)

// Directives returns where each directive of c's block first stands. Caddy shows a plugin only its own lines.
func Directives(c *caddy.Controller) map[string]load.Place {
	all := allDirectives(c)
	if c.ServerBlockIndex >= len(all) {
		return nil
	}
	return all[c.ServerBlockIndex]
}

type directivesKey struct{}

// allDirectives returns the Directives of each server block.
func allDirectives(c *caddy.Controller) []map[string]load.Place {
	all, known := c.Get(directivesKey{}).([]map[string]load.Place)
	corefile := generationOf(c).instance.Caddyfile()
	if known || corefile == nil {
		return all
	}
	// Caddy has just parsed the same text without a fault.
	blocks, _ := caddyfile.Parse(corefile.Path(), bytes.NewReader(corefile.Body()), nil)
	for _, block := range blocks {
		places := make(map[string]load.Place)
		for name, tokens := range block.Tokens {
			words := caddyfile.NewDispenserTokens(corefile.Path(), tokens)
			words.Next()
			places[name] = load.Place{File: words.File(), Line: words.Line()}
		}
		all = append(all, places)
	}
	c.Set(directivesKey{}, all)
	return all
}

// configAt returns the site at any position in the Corefile, or an empty one past the end.
func configAt(c *caddy.Controller, block, key int) *dnsserver.Config {
	probe := *c
	probe.ServerBlockIndex, probe.ServerBlockKeyIndex = block, key
	return dnsserver.GetConfig(&probe)
}
