// Package enumweb is a CoreDNS plugin that answers over HTTP from the zones of its server block:
// a JSON look-up, RDAP, and a page for operators. Importing it registers the directive; see README.md.
//
// A service is one directive. Each of its addresses has a site, which routes requests, and a
// listener, which outlives reloads and serves whichever site was committed last. A site only decodes
// and encodes: who may ask and what they get is decided by package block.
package enumweb

import (
	"github.com/coredns/caddy"
	"github.com/coredns/coredns/plugin"

	"github.com/dialtree/dialtree/internal/check"
	"github.com/dialtree/dialtree/plugin/internal/block"
	"github.com/dialtree/dialtree/plugin/internal/coredns"
)

const pluginName = "enumweb"

var log = coredns.Logger(pluginName)

func init() { plugin.Register(pluginName, setup) }

// setup only parses. Files are read and sockets bound at startup, which `dialtree check` never reaches.
func setup(c *caddy.Controller) error {
	services, err := parse(c)
	if err != nil {
		return plugin.Error(pluginName, err)
	}
	for _, v := range services {
		for _, s := range v.sockets {
			if err := block.Reserve(c, s.Place, s.Address, "HTTP"); err != nil {
				return plugin.Error(pluginName, err)
			}
		}
	}
	in, first := instances.Of(c)
	if first {
		check.Offer(in.check)
	}
	b := in.front.Join(c, pluginName)
	if err := in.add(b, services); err != nil {
		return plugin.Error(pluginName, err)
	}
	return nil
}
