// Package clients is a CoreDNS plugin that says who may ask in its server block, and how
// often, and counts each client's look-ups. Importing it registers the directive; see README.md.
package clients

import (
	"github.com/coredns/caddy"
	"github.com/coredns/coredns/plugin"

	"github.com/dialtree/dialtree/plugin/internal/coredns"
)

const pluginName = "clients"

var log = coredns.Logger(pluginName)

func init() { plugin.Register(pluginName, setup) }

// setup only parses. The file is read at startup, which `dialtree check` never reaches.
func setup(c *caddy.Controller) error {
	b, err := parse(c)
	if err != nil {
		return plugin.Error(pluginName, err)
	}
	in, _ := instances.Of(c)
	in.blocks = append(in.blocks, b)
	return nil
}
