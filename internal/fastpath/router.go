package fastpath

import (
	"github.com/prometheus/client_golang/prometheus"

	"github.com/dialtree/dialtree/internal/answer"

	"github.com/dialtree/dialtree/internal/zone"
)

// Route is how the fast path answers for one zone of a server block.
type Route struct {
	Policy *answer.Policy
	// Counters returns what to count a kind of answer in. It is asked once for each kind, and may be nil.
	Counters func(Kind) []prometheus.Counter
}

// Kind is what metrics tell answers apart by.
type Kind struct {
	Type     uint16 // It is 0 for any above 255.
	Rcode    uint8
	IPv6, DO bool
}

// Router picks the server block as CoreDNS does: by the longest zone.
type Router struct {
	routes  map[string]*Route // They go by the name in wire form and lower case.
	lengths [zone.MaxNameOctets + 1]bool
}

// NewRouter takes every zone of the listener. A nil Route sends its queries down the chain.
func NewRouter(routes map[string]*Route) *Router {
	r := &Router{routes: make(map[string]*Route, len(routes))}
	for name, route := range routes {
		if wire, ok := zone.PackName(nil, name); ok {
			r.routes[string(lower(wire, wire))], r.lengths[len(wire)] = route, true
		}
	}
	return r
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
