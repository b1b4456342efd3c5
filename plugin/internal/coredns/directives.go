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
	if known {
		return all
	}
	instance := generationOf(c).instance
	for _, block := range parseCorefile(instance) {
		places := make(map[string]load.Place)
		for name, tokens := range block.Tokens {
			words := caddyfile.NewDispenserTokens(instance.Caddyfile().Path(), tokens)
			words.Next()
			places[name] = load.Place{File: words.File(), Line: words.Line()}
		}
		all = append(all, places)
	}
	c.Set(directivesKey{}, all)
	return all
}

// parseCorefile reads an instance's Corefile, with the imported files as they are now.
func parseCorefile(instance *caddy.Instance) []caddyfile.ServerBlock {
	corefile := instance.Caddyfile()
	if corefile == nil {
		return nil
	}
	// Caddy has parsed the same text, so only an edit of an imported file can have brought in a fault.
	blocks, _ := caddyfile.Parse(corefile.Path(), bytes.NewReader(corefile.Body()), nil)
	return blocks
}

// configAt returns the site at any position in the Corefile, or an empty one past the end.
func configAt(c *caddy.Controller, block, key int) *dnsserver.Config {
	probe := *c
	probe.ServerBlockIndex, probe.ServerBlockKeyIndex = block, key
	return dnsserver.GetConfig(&probe)
}
