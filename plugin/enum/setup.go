// Package enum is a CoreDNS plugin that serves user and carrier ENUM trees.
// Importing it registers the directive; see README.md.
package enum

import (
	"github.com/coredns/caddy"
	"github.com/coredns/coredns/plugin"
	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/control"
	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/plugin/internal/block"
	"github.com/dialtree/dialtree/plugin/internal/chain"
	"github.com/dialtree/dialtree/plugin/internal/coredns"
	"github.com/dialtree/dialtree/plugin/internal/takeover"
)

const pluginName = "enum"

var log = coredns.Logger(pluginName)

func init() { plugin.Register(pluginName, setup) }

// An enumBlock is the `enum` directives of one server block.
type enumBlock struct {
	*block.Block
	settings []zoneSetting
	cookies  *takeover.Cookies
	handler  *handler

	controller *caddy.Controller
	leniencies []load.Fault          // warnings about what is accepted only because the file plugin accepts it
	directives map[string]load.Place // all directives of the server block, not only enum
	acl        chain.ACL             // nil if the block has none that the fast path can apply
	bufsize    uint16                // what the bufsize plugin sets, or 0
	transfers  chain.TransferRules
	signing    chain.Signing

	uncacheable []string // other plugins' zones, whose aliases can lead to a client's own lines

	fastpath    *load.Place // the line that demands the fast path, if any does
	fastpathOff bool
	hooked      bool // CoreDNS tells us when it starts to serve the block's UDP sockets.
}

// setup only parses. Data is loaded at startup, which `dialtree check` never reaches.
func setup(c *caddy.Controller) error {
	if err := takeover.Claim(c); err != nil {
		return plugin.Error(pluginName, err)
	}
	b, err := parse(c)
	if err != nil {
		return plugin.Error(pluginName, err)
	}
	if len(b.ClientMentions()) > 0 {
		b.uncacheable = takeover.UncacheableZones(c)
	}
	chain.ProveDenials(b.Config)
	b.handler = &handler{block: b}
	b.directives = takeover.Directives(c)
	b.acl = chain.ReadACL(takeover.Words(c, "acl"), b.Keys)
	b.transfers = chain.ReadTransferRules(takeover.Words(c, "transfer"), b.Keys)
	b.bufsize = readBufsize(takeover.Words(c, "bufsize"))
	b.signing = chain.ReadSigning(takeover.Words(c, "dnssec"), b.Keys, b.Config.Root)
	b.guard(c)
	if _, hasCache := b.directives["cache"]; hasCache {
		takeover.AfterGuards(c, b.handler.agreeOnSize)
	}
	for _, setting := range b.settings {
		control.Offer(setting.Config)
	}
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
		takeover.ProcessReadiness(c, pluginName, current.ready)
	}
	b.handler.ready = current.ready
	b.hooked = takeover.OnServeUDP(b.Config, current.takeOver)
	current.blocks = append(current.blocks, b)
	return nil
}
