// Package clients is a CoreDNS plugin that says who may ask in its server block, and how
// often, and counts each client's look-ups. Importing it registers the directive; see README.md.
package clients

import (
	"slices"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/plugin"

	"github.com/dialtree/dialtree/internal/check"
	"github.com/dialtree/dialtree/plugin/internal/coredns"
	"github.com/dialtree/dialtree/plugin/internal/takeover"
)

const pluginName = "clients"

var log = coredns.Logger(pluginName)

func init() { plugin.Register(pluginName, setup) }

// setup only parses. The file is read at startup, which `dialtree check` never reaches.
func setup(c *caddy.Controller) error {
	if err := takeover.Claim(c); err != nil {
		return plugin.Error(pluginName, err)
	}
	b, err := parse(c)
	if err != nil {
		return plugin.Error(pluginName, err)
	}
	if !comesFirst(dnsserver.Directives) {
		return plugin.Error(pluginName, b.place.Faultf(
			"this build sets its plugins up in the wrong order; in plugin.cfg, put clients just before enum"))
	}
	in, first := instances.Of(c)
	if first {
		takeover.BypassCachesBeside(c, pluginName)
		check.Offer(in.check)
		takeover.OnProcessEnd(c, in.finishRecords)
	}
	in.blocks = append(in.blocks, b)

	b.ExpectGate()
	takeover.Ahead(c, (&handler{block: b.Block, cookies: takeover.CookiesOf(c)}).intercept)
	return nil
}

// comesFirst reports whether the gate will be there when enum is prepared.
func comesFirst(directives []string) bool {
	return !slices.Contains(directives[:max(slices.Index(directives, pluginName), 0)], "enum")
}
