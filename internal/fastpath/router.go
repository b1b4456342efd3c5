package fastpath

import (
	"github.com/prometheus/client_golang/prometheus"

	"github.com/dialtree/dialtree/internal/zone"
)

// Route is how the fast path answers for one zone of a server block.
type Route struct {
	Catalog      *zone.Catalog
	SignedOnline bool // queries with DO need the dnssec plugin
	FallsThrough bool // negative answers may belong to the next plugin
	// Counters returns what to count a kind of answer in. It is asked once for each kind, and may be nil.
	Counters func(Kind) []prometheus.Counter
}

// Kind is what metrics tell answers apart by.
type Kind struct {
	Type     uint16 // 0 for any above 255
	Rcode    uint8
	IPv6, DO bool
}

// Router picks the server block as CoreDNS does: by the longest zone.
type Router struct {
	routes  map[string]*Route // by wire name in lower case
	lengths [maxNameOctets + 1]bool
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

// Responder answers ordinary queries. It is for one goroutine; the zero value is ready.
type Responder struct {
	router   *Router
	question zone.Question
	answer   zone.Answer
	lowered  [maxNameOctets]byte
	counters map[countedKind][]prometheus.Counter
}

type countedKind struct {
	route *Route
	kind  Kind
}

func (r *Responder) route(name []byte) *Route {
	for ; ; name = name[1+name[0]:] {
		if r.router.lengths[len(name)] {
			if route, ok := r.router.routes[string(lower(r.lowered[:], name))]; ok {
				return route
			}
		}
		if len(name) == 1 {
			return nil
		}
	}
}

// Respond writes the reply to an empty buffer, or returns nil if the query is not ordinary.
func (r *Responder) Respond(router *Router, buffer, packet []byte, ipv6 bool) []byte {
	if router != r.router {
		r.router, r.counters = router, make(map[countedKind][]prometheus.Counter)
	}
	q, a := &r.question, &r.answer
	if !parse(packet, q) {
		return nil
	}
	route := r.route(q.Name)
	defer a.Forget()
	if route == nil || route.SignedOnline && q.DNSSECOK || !route.Catalog.Resolve(a, q) || route.FallsThrough && a.Empty() {
		return nil
	}
	if route.Counters != nil {
		r.count(route, Kind{Rcode: uint8(a.Rcode), IPv6: ipv6, DO: q.DNSSECOK})
	}
	return a.AppendReply(buffer, true)
}

func (r *Responder) count(route *Route, kind Kind) {
	if r.question.Type <= 255 {
		kind.Type = r.question.Type
	}
	counters, ok := r.counters[countedKind{route, kind}]
	if !ok {
		counters = route.Counters(kind)
		r.counters[countedKind{route, kind}] = counters
	}
	for _, counter := range counters {
		counter.Inc()
	}
}
