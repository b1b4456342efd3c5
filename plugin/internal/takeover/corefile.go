package takeover

import (
	"bytes"
	"slices"

	"github.com/coredns/caddy"
	"github.com/coredns/caddy/caddyfile"

	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/plugin/internal/coredns"
)

// Caddy shows a plugin only its own lines, so this file parses the Corefile once more.

// claimants are the directives for which CoreDNS is taken over.
var claimants = []string{"enum", "clients"}

// A serverBlock is one server block of the Corefile, as it is written.
type serverBlock struct {
	caddyfile.ServerBlock
	index int
	path  string // of the Corefile
}

// parseCorefile reads an instance's Corefile, with the imported files as they are now.
func parseCorefile(instance *caddy.Instance) (blocks []serverBlock) {
	corefile := instance.Caddyfile()
	if corefile == nil {
		return nil
	}
	// Caddy has parsed the same text, so only an edit of an imported file can have brought in a fault.
	parsed, _ := caddyfile.Parse(corefile.Path(), bytes.NewReader(corefile.Body()), nil)
	for index, block := range parsed {
		blocks = append(blocks, serverBlock{block, index, corefile.Path()})
	}
	return blocks
}

// blockOf returns the server block that c is setting up. It is empty if c has no Corefile, as in a unit test.
func blockOf(c *caddy.Controller) serverBlock {
	if blocks := generationOf(c).blocks; c.ServerBlockIndex < len(blocks) {
		return blocks[c.ServerBlockIndex]
	}
	return serverBlock{}
}

// has reports whether the server block has any of the directives.
func (b serverBlock) has(directives ...string) bool {
	return slices.ContainsFunc(directives, func(name string) bool { return b.Tokens[name] != nil })
}

// words returns the lines of one directive, as Caddy gives them to its plugin.
func (b serverBlock) words(directive string) *caddyfile.Dispenser {
	words := caddyfile.NewDispenserTokens(b.path, b.Tokens[directive])
	return &words
}

// placeOf returns where a directive first stands.
func (b serverBlock) placeOf(directive string) load.Place {
	words := b.words(directive)
	words.Next()
	return load.Place{File: words.File(), Line: words.Line()}
}

// addresses returns the labels of the server block's servers. The bind directive must have been set up.
func (b serverBlock) addresses(c *caddy.Controller) (labels []string) {
	for key := range b.Keys {
		for _, host := range coredns.ConfigAt(c, b.index, 0).ListenHosts {
			labels = append(labels, coredns.ServerLabel(coredns.ConfigAt(c, b.index, key), host))
		}
	}
	return labels
}

// Directives returns where each directive of c's server block first stands.
func Directives(c *caddy.Controller) map[string]load.Place {
	block, places := blockOf(c), make(map[string]load.Place)
	for name := range block.Tokens {
		places[name] = block.placeOf(name)
	}
	return places
}

// Words returns the lines of another directive in c's server block, as Caddy gives them to that plugin.
func Words(c *caddy.Controller, directive string) *caddyfile.Dispenser {
	return blockOf(c).words(directive)
}
