package fastpath

import (
	"net/netip"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/dialtree/dialtree/internal/answer"
	"github.com/dialtree/dialtree/internal/zone"
)

// Responder answers ordinary queries. It is for one goroutine; the zero value is ready.
type Responder struct {
	router   *Router
	exchange answer.Exchange
	lowered  [zone.MaxNameOctets]byte
	counters map[countedKind][]prometheus.Counter
}

type countedKind struct {
	route *Route
	kind  Kind
}

func (r *Responder) route(name []byte) *Route {
	for ; ; name = name[1+name[0]:] { // Each round drops the leftmost label.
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

// Respond writes the reply, if there is one to send, to an empty buffer.
// It reports false if the packet is for the plugin chain.
func (r *Responder) Respond(router *Router, buffer, packet []byte, asker netip.Addr) (reply []byte, handled bool) {
	if router != r.router {
		r.router = router
		r.counters = make(map[countedKind][]prometheus.Counter)
	}
	x := &r.exchange
	x.Request = answer.Request{Asker: asker, Transport: answer.UDP, SkipsPlugins: true}
	if !decode(packet, &x.Request) {
		return nil, false
	}
	route := r.route(x.Name)
	if route == nil {
		return nil, false
	}
	verdict, reply := x.Decide(route.Policy, buffer)
	if verdict == answer.PassOn || verdict == answer.Drop {
		return nil, verdict == answer.Drop
	}
	if route.Counters != nil {
		r.count(route, Kind{Rcode: uint8(x.Rcode()), IPv6: asker.Is6(), DO: x.DNSSECOK})
	}
	return reply, true
}

func (r *Responder) count(route *Route, kind Kind) {
	if r.exchange.Type <= 255 {
		kind.Type = r.exchange.Type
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
