package fastpath

import (
	"net/netip"
	"slices"

	"github.com/dialtree/dialtree/internal/answer"
	"github.com/dialtree/dialtree/internal/clients"
)

// Route is how the fast path answers for one zone of a server block.
type Route struct {
	Policy *answer.Policy
	Front  *clients.Front // the listener under which the Policy's clients are counted
	// Passes reports whether the plugins ahead of enum would let a query through. Any other query
	// is left to the plugin chain. Passes is nil if they let every query through.
	Passes func(asker netip.Addr, qtype uint16) bool
	// ChainTypes and ChainOptions are the query types and the EDNS options that a plugin acts on.
	// Queries with one of them are left to the chain.
	ChainTypes, ChainOptions []uint16
	// MaxUDPSize caps the size that an asker announces, as the bufsize plugin does. It is 0 for no cap.
	MaxUDPSize uint16
	// Meters returns where to record a kind of query. It is asked once for each kind, and may be nil.
	Meters func(Kind) *Meters
}

// takes reports whether the fast path may answer a request.
func (r *Route) takes(request *answer.Request) bool {
	if slices.Contains(r.ChainTypes, request.Type) || !r.takesOptions(request.EDNS.Options) {
		return false
	}
	return r.Passes == nil || r.Passes(request.Asker, request.Type)
}

// Router picks the server block as CoreDNS does: by the longest zone.
type Router struct {
	routes zoneTable[Route]
	gates  []*clients.Gate // the routes' rules on clients
}

// NewRouter takes every zone of the listener. A nil Route sends its queries down the chain.
func NewRouter(routes map[string]*Route) *Router {
	r := new(Router)
	for name, route := range routes {
		r.routes.add(name, route)
		if route != nil && route.Policy != nil && route.Policy.Gate != nil && !slices.Contains(r.gates, route.Policy.Gate) {
			r.gates = append(r.gates, route.Policy.Gate)
		}
	}
	return r
}

// isStranger reports whether the listener has named clients, and asker is not among them.
func (r *Router) isStranger(asker netip.Addr) bool {
	names := func(gate *clients.Gate) bool { return gate.Identify(asker).Client != "" }
	return len(r.gates) > 0 && !slices.ContainsFunc(r.gates, names)
}
