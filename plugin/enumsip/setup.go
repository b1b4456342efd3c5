// Package enumsip is a CoreDNS plugin that answers a SIP INVITE for a telephone number with a
// redirect to that number's routes. Importing it registers the directive; see README.md.
package enumsip

import (
	"github.com/coredns/caddy"
	"github.com/coredns/coredns/plugin"

	"github.com/dialtree/dialtree/internal/check"
	"github.com/dialtree/dialtree/plugin/internal/block"
	"github.com/dialtree/dialtree/plugin/internal/coredns"
)

const pluginName = "enumsip"

var log = coredns.Logger(pluginName)

func init() { plugin.Register(pluginName, setup) }

// setup only parses. Sockets are bound at startup, which `dialtree check` never reaches.
func setup(c *caddy.Controller) error {
	directives, err := parse(c)
	if err != nil {
		return plugin.Error(pluginName, err)
	}
	for _, d := range directives {
		for _, address := range d.addresses {
			if err := block.Reserve(c, d.Place, address, "SIP"); err != nil {
				return plugin.Error(pluginName, err)
			}
		}
	}
	in, first := instances.Of(c)
	if first {
		check.Offer(in.check)
	}
	in.front.Join(c, pluginName)
	if err := in.add(directives); err != nil {
		return plugin.Error(pluginName, err)
	}
	return nil
}
