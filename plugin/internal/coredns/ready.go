package coredns

import (
	"github.com/coredns/caddy"
	"github.com/coredns/coredns/plugin"
)

// The ready plugin asks only the handlers of its own block, and of all those with one name only the last.

// readyPlugin has no handler of its own, so ours can be registered under its name.
const readyPlugin = "ready"

// ProcessReadiness has every ready plugin of the Corefile wait for ready, even one in a block without the
// named plugin. That plugin's own handlers must report the same, and so for the whole process.
func ProcessReadiness(c *caddy.Controller, pluginName string, ready func() bool) {
	g := generationOf(c)
	g.readiness = &readiness{Handler: plugin.HandlerFunc(refuse), name: pluginName, ready: ready, controller: c}
}

// A readiness is a handler that is in no chain.
type readiness struct {
	plugin.Handler
	name       string
	ready      func() bool
	controller *caddy.Controller
}

// Name is what the ready plugin says that it waits for.
func (r *readiness) Name() string { return r.name }

// Ready implements ready.Readiness.
func (r *readiness) Ready() bool { return r.ready() }

// register puts r in the blocks whose ready plugin would not hear of it otherwise.
func (r *readiness) register() {
	for index, directives := range allDirectives(r.controller) {
		_, asks := directives[readyPlugin]
		_, hears := directives[r.name]
		if !asks || hears {
			continue
		}
		registry := registryOf(configAt(r.controller, index, 0))
		if *registry == nil {
			*registry = make(map[string]plugin.Handler)
		}
		(*registry)[readyPlugin] = r
	}
}
