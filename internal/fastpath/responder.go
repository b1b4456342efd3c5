package fastpath

import (
	"net/netip"
	"time"

	"github.com/dialtree/dialtree/internal/answer"
	"github.com/dialtree/dialtree/internal/clients"
	"github.com/dialtree/dialtree/internal/dnswire"
)

// Responder answers ordinary queries. It is for one goroutine; the zero value is ready.
type Responder struct {
	router   *Router
	exchange answer.Exchange
	lowered  [dnswire.MaxNameOctets]byte

	meters    map[meteredKind]*Meters
	lastKind  meteredKind // Most queries are of the kind before them, which spares the map.
	lastMeter *Meters
}

type meteredKind struct {
	route *Route
	kind  Kind
}

// Respond writes the reply, if there is one to send, to an empty buffer.
// It reports false if the packet is for the plugin chain.
func (r *Responder) Respond(router *Router, buffer, packet []byte, asker netip.Addr) (reply []byte, handled bool) {
	if router != r.router {
		r.router = router
		r.meters = make(map[meteredKind]*Meters)
		r.lastKind = meteredKind{}
	}
	x := &r.exchange
	x.Request = answer.Request{Asker: asker, Transport: answer.UDP, SkipsPlugins: true}
	if !decode(packet, &x.Request) {
		return nil, false
	}
	route := router.routes.find(x.Name, &r.lowered)
	if route == nil || !route.takes(&x.Request) {
		return nil, false
	}
	if route.MaxUDPSize > 0 {
		x.EDNS.UDPSize = min(x.EDNS.UDPSize, route.MaxUDPSize)
	}
	var start time.Duration
	if route.Meters != nil {
		start = clients.Now()
	}
	x.Front = route.Front
	verdict, reply := x.Decide(route.Policy, buffer)
	if verdict == answer.PassOn {
		return nil, false
	}
	if route.Meters != nil {
		r.metersOf(route, verdict).record(len(packet), x.SizeForPlugins(reply), clients.Now()-start)
	}
	if verdict == answer.Drop {
		return nil, true
	}
	return reply, true
}

// metersOf returns where the query that has just been decided is to be recorded.
func (r *Responder) metersOf(route *Route, verdict answer.Verdict) *Meters {
	x := &r.exchange
	key := meteredKind{route, Kind{IPv6: x.Asker.Is6(), DO: x.DNSSECOK, TurnedAway: x.TurnedAway()}}
	if x.Type <= 255 {
		key.kind.Type = x.Type
	}
	if verdict == answer.Drop {
		key.kind.Dropped = true
	} else {
		key.kind.Rcode = uint8(x.Rcode())
	}
	if key == r.lastKind {
		return r.lastMeter
	}
	meters, ok := r.meters[key]
	if !ok {
		meters = route.Meters(key.kind)
		r.meters[key] = meters
	}
	r.lastKind, r.lastMeter = key, meters
	return meters
}
