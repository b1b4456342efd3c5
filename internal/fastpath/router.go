package fastpath

import (
	"net/netip"
	"slices"

	"github.com/dialtree/dialtree/internal/answer"
	"github.com/dialtree/dialtree/internal/clients"
	"github.com/dialtree/dialtree/internal/zone"
)

// Route is how the fast path answers for one zone of a server block.
type Route struct {
	Policy *answer.Policy
	Front  *clients.Front // The Policy's clients are counted under it.
	// Passes reports whether the plugins ahead of enum would let a query through. Those that they
	// would not are left to them. It is nil if they let all through.
	Passes func(asker netip.Addr, qtype uint16) bool
	// Meters returns where to record a kind of query. It is asked once for each kind, and may be nil.
	Meters func(Kind) *Meters
}

// Router picks the server block as CoreDNS does: by the longest zone.
type Router struct {
	// CountDrop is called for each query that the plugin chain has no room for.
	CountDrop func()

	routes  map[string]*Route // They go by the name in wire form and lower case.
	lengths [zone.MaxNameOctets + 1]bool
	gates   []*clients.Gate // These are the routes' rules on clients.
}

// NewRouter takes every zone of the listener. A nil Route sends its queries down the chain.
func NewRouter(routes map[string]*Route) *Router {
	r := &Router{CountDrop: func() {}, routes: make(map[string]*Route, len(routes))}
	for name, route := range routes {
		if wire, ok := zone.PackName(nil, name); ok {
			r.routes[string(lower(wire, wire))], r.lengths[len(wire)] = route, true
		}
		if route != nil && route.Policy != nil && route.Policy.Gate != nil && !slices.Contains(r.gates, route.Policy.Gate) {
			r.gates = append(r.gates, route.Policy.Gate)
		}
	}
	return r
}

// isStranger reports whether the listener has named clients, and asker is none of them.
func (r *Router) isStranger(asker netip.Addr) bool {
	names := func(gate *clients.Gate) bool { return gate.Identify(asker).Client != "" }
	return len(r.gates) > 0 && !slices.ContainsFunc(r.gates, names)
}

func lower(into, name []byte) []byte {
	for i, c := range name {
		if 'A' <= c && c <= 'Z' {
			c += 'a' - 'A'
		}
		into[i] = c
	}
	return into[:len(name)]
}
