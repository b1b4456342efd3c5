// Package enum is a CoreDNS plugin that serves user and carrier ENUM trees.
// Importing it registers the directive; see README.md.
package enum

import (
	"github.com/coredns/caddy"
	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/plugin"
	clog "github.com/coredns/coredns/plugin/pkg/log"
	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/authority"
	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/plugin/internal/lifecycle"
)

const pluginName = "enum"

var (
	log    = clog.NewWithPlugin(pluginName)
	logger = load.Logger{
		Info:    func(line string) { log.Info(line) },
		Warning: func(line string) { log.Warning(line) },
		Error:   func(line string) { log.Error(line) },
	}
)

func init() { plugin.Register(pluginName, setup) }

// A block is the `enum` directives of one server block.
type block struct {
	server   *dnsserver.Config
	keys     []string
	settings []zoneSetting
	fastpath *authority.Place // of the line that asks for it
	handler  *handler
}

// setup only parses. Data is loaded at startup, which `dialtree check` never reaches.
func setup(c *caddy.Controller) error {
	b, err := parse(c)
	if err != nil {
		return plugin.Error(pluginName, err)
	}
	b.handler = newHandler(b)
	b.server.AddPlugin(func(next plugin.Handler) plugin.Handler {
		b.handler.next = next
		return b.handler
	})
	// A zone without `update` then says REFUSED, as other servers do, and not NOTIMP.
	b.server.AllowOpcode(dns.OpcodeUpdate)

	current, ok := c.Get(instanceKey{}).(*instance)
	if !ok {
		current = &instance{controller: c}
		c.Set(instanceKey{}, current)
		lifecycle.Bind(c, lifecycle.Hooks{Prepare: current.prepare, Commit: current.commit, Release: current.release})
		offerToCheck(current)
	}
	if b.fastpath != nil && b.server.UDPDecorateWriterFunc == nil {
		b.server.UDPDecorateWriterFunc = current.takeOver
	} else if b.fastpath != nil {
		return plugin.Error(pluginName, faultAt(*b.fastpath, "fastpath would bypass the plugin shed, or another that guards the socket; remove one of the two"))
	}
	current.blocks = append(current.blocks, b)
	return nil
}
