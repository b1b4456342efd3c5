package enum

import (
	"slices"

	"github.com/coredns/coredns/plugin"

	"github.com/dialtree/dialtree/internal/clients"
	"github.com/dialtree/dialtree/internal/fastpath"
	"github.com/dialtree/dialtree/plugin/internal/chain"
)

// newRouter returns how the fast path answers on one address, in place of each site's plugins.
func newRouter(server string, choices []pathChoice) *fastpath.Router {
	var origins plugin.Zones
	for _, c := range choices {
		origins = append(origins, c.Config.Zone)
	}
	echoed := echoedOptions()
	routes := make(map[string]*fastpath.Route)
	for _, c := range choices {
		origin := c.Config.Zone
		if c.obstacle != "" {
			routes[origin] = nil
			continue
		}
		rules, hasACL := c.block.acl, c.block.acl != nil
		reach := c.block.pluginScope()
		// Other rules of the acl plugin hold from each of its zones on, so each gets a route of its own.
		for _, name := range slices.Concat([]string{origin}, rules.Zones()) {
			if origins.Matches(name) != origin {
				continue
			}
			route := &fastpath.Route{
				Policy: c.block.handler.policy, Front: clients.FrontOf(server, clients.DNS),
				ChainTypes: reach.types, ChainOptions: slices.Concat(reach.options, echoed),
				MaxUDPSize: c.block.bufsize,
			}
			if hasACL {
				route.Passes = rules.At(name)
			}
			route.Meters = c.meters(server, hasACL)
			routes[name] = route
		}
	}
	return fastpath.NewRouter(routes)
}

// meters returns where the site's plugins would have recorded each kind of query, or nil if nowhere.
func (c pathChoice) meters(server string, hasACL bool) func(fastpath.Kind) *fastpath.Meters {
	origin, hasPrometheus := c.Config.Zone, c.block.Has("prometheus")
	if !hasPrometheus && !hasACL {
		return nil
	}
	label := chain.PluginLabel(c.Block)
	return func(kind fastpath.Kind) *fastpath.Meters {
		meters := new(fastpath.Meters)
		if hasPrometheus {
			meters = chain.Meters(server, origin, label, kind)
			meters.Counters = append(meters.Counters, fastQueries.WithLabelValues(server, origin))
		}
		if hasACL && !kind.TurnedAway {
			meters.Counters = append(meters.Counters, chain.AllowedCounter(server))
		}
		return meters
	}
}
