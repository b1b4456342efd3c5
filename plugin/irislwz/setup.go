// Package irislwz is a CoreDNS plugin that answers IRIS about the zones of its
// server block. Importing it registers the directive; see README.md.
package irislwz

import (
	"github.com/coredns/caddy"
	"github.com/coredns/coredns/plugin"

	"github.com/dialtree/dialtree/internal/check"
	"github.com/dialtree/dialtree/plugin/internal/block"
	"github.com/dialtree/dialtree/plugin/internal/coredns"
)

const pluginName = "irislwz"

var log = coredns.Logger(pluginName)

func init() { plugin.Register(pluginName, setup) }

// setup only parses. Files are read and sockets bound at startup, which `dialtree check` never reaches.
func setup(c *caddy.Controller) error {
	b, err := parse(c)
	if err != nil {
		return plugin.Error(pluginName, err)
	}
	for _, v := range b.services {
		for _, s := range v.sockets {
			if err := block.Reserve(c, s.Place, s.Address, "IRIS"); err != nil {
				return plugin.Error(pluginName, err)
			}
		}
	}
	in, first := instances.Of(c)
	if first {
		check.Offer(in.check)
	}
	in.front.Join(c, pluginName)
	if err := in.add(b); err != nil {
		return plugin.Error(pluginName, err)
	}
	return nil
}
