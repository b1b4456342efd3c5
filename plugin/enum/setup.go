// Package enum is a CoreDNS plugin that serves user and carrier ENUM trees.
// Importing it registers the directive; see README.md.
package enum

import (
	"github.com/coredns/caddy"
	"github.com/coredns/coredns/plugin"
	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/plugin/internal/block"
	"github.com/dialtree/dialtree/plugin/internal/coredns"
)

const pluginName = "enum"

var log = coredns.Logger(pluginName)

func init() { plugin.Register(pluginName, setup) }

// An enumBlock is the `enum` directives of one server block.
type enumBlock struct {
	*block.Block
	instance *instance
	settings []zoneSetting
	cookies  *coredns.Cookies
	handler  *handler

	controller *caddy.Controller
	leniencies []load.Fault          // These warn of what is taken only because the file plugin takes it.
	directives map[string]load.Place // These are all of the block's, and not only ours.

	fastpath    *load.Place // It is the line that demands the fast path, if any does.
	fastpathOff bool
	hooked      bool // CoreDNS tells us when it starts to serve the block's UDP sockets.
}

// setup only parses. Data is loaded at startup, which `dialtree check` never reaches.
func setup(c *caddy.Controller) error {
	b, err := parse(c)
	if err != nil {
		return plugin.Error(pluginName, err)
	}
	coredns.ProveDenials(b.Config)
	b.handler = &handler{block: b}
	b.directives = coredns.Directives(c)
	b.guard(c)
	b.offerToBackup()
	b.Config.AddPlugin(func(next plugin.Handler) plugin.Handler {
		b.handler.next = next
		return b.handler
	})
	// A zone without `update` then says REFUSED, as other servers do, and not NOTIMP.
	b.Config.AllowOpcode(dns.OpcodeUpdate)

	current, first := instances.Of(c)
	if first {
		current.controller = c
		offerToCheck(current)
		coredns.ProcessReadiness(c, pluginName, current.ready)
	}
	b.handler.ready = current.ready
	b.hooked = coredns.OnServeUDP(b.Config, current.takeOver)
	b.instance = current
	current.blocks = append(current.blocks, b)
	return nil
}
