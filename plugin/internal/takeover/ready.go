package takeover

import (
	"github.com/coredns/caddy"
	"github.com/coredns/coredns/plugin"

	"github.com/dialtree/dialtree/plugin/internal/coredns"
)

// ProcessReadiness has every ready plugin of the Corefile wait for ready, even one in a server
// block without the named plugin. That plugin's own handlers must report the same, and so for the
// whole process, since the ready plugin asks only the last of all handlers with one name.
func ProcessReadiness(c *caddy.Controller, pluginName string, ready func() bool) {
	g := generationOf(c)
	for _, block := range g.blocks {
		if block.has("ready") && !block.has(pluginName) {
			g.bystanders = append(g.bystanders, bystander{
				block: coredns.ConfigAt(c, block.index, 0), name: pluginName,
				build: func(b coredns.Bystander) plugin.Handler { return &readiness{b, ready} },
			})
		}
	}
}

type readiness struct {
	coredns.Bystander
	ready func() bool
}

// Ready implements ready.Readiness.
func (r *readiness) Ready() bool { return r.ready() }
