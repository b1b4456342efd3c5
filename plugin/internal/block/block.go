// Package block is how our plugins in one server block reach each other's data.
//
// [Of] returns the one [Block] for the server block that is being set up. The enum plugin puts
// its zones there, and irislwz its registration data. A front, which is a plugin that answers
// another protocol than DNS, holds a [Front], calls [Front.Join] and then reads both from the Block.
// It asks [Block.Admit] about each request, which applies the rules of the clients plugin.
//
// [Block.Zones] also has the zones of file, auto and secondary. Those plugins keep their records
// in their own form, so each of their zones is copied into a snapshot, called its mirror.
//
// # Ownership
//
// A Block belongs to one version of the Corefile. It is written while the plugins are set up and
// prepared, in the order of their directives, and may be read from any goroutine after that.
package block

import (
	"context"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/plugin"
	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/check"
	"github.com/dialtree/dialtree/internal/clients"
	"github.com/dialtree/dialtree/internal/zone"
	"github.com/dialtree/dialtree/plugin/internal/coredns"
)

// Block is one server block.
type Block struct {
	Config *dnsserver.Config
	Keys   []string // They are as the Corefile has them, each with its transport and port.

	controller    *caddy.Controller
	gate          *clients.Gate
	hasClients    bool
	mentions      []ClientMention
	enumZones     map[string]zone.Provider
	enum          Enum
	declared      check.Declared
	registrations []Registrations
	files         []File
	redirectors   []Redirector
	zones         zoneList

	definedTokens, grantedTokens []string
}

type blockKey int

// Of returns the Block that c is setting up.
func Of(c *caddy.Controller) *Block {
	key := blockKey(c.ServerBlockIndex)
	b, ok := c.Get(key).(*Block)
	if !ok {
		b = &Block{Config: dnsserver.GetConfig(c), Keys: c.ServerBlockKeys, controller: c}
		c.Set(key, b)
	}
	return b
}

// Has reports whether the block has the named plugin.
func (b *Block) Has(pluginName string) bool { return coredns.Has(b.Config, pluginName) }

// SetEnumZones is how the enum plugin hands over its zones, by origin.
func (b *Block) SetEnumZones(zones map[string]zone.Provider) { b.enumZones = zones }

// EnumZones returns what SetEnumZones was given.
func (b *Block) EnumZones() map[string]zone.Provider { return b.enumZones }

// PassOn gives a query to the next plugin. If there is none, the name is not served here,
// and the answer is REFUSED where CoreDNS's would be SERVFAIL.
func PassOn(ctx context.Context, from string, next plugin.Handler, w dns.ResponseWriter, r *dns.Msg) (int, error) {
	if next == nil {
		return dns.RcodeRefused, nil
	}
	return plugin.NextOrFailure(from, next, ctx, w, r)
}
