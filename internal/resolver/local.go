package resolver

import (
	"fmt"
	"sync"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/zone"
)

// thisServer stands for the server's name in the messages of a local lookup.
const thisServer = "this server"

// Over returns a resolver with r's suffix and services that asks only the zones of this
// process, as one client sees them. It finds the routes that this client would derive from DNS.
//
// r is not changed and may be shared. The result is for one request, since it keeps the
// branch locations that it has found.
func (r *Resolver) Over(zones *zone.Catalog) *Resolver {
	return &Resolver{stub: &Stub{zones: zones}, suffix: r.suffix, services: r.services}
}

// askZones is ask for a Stub that has zones in place of servers.
func (s *Stub) askZones(name string, qtype uint16) (*dns.Msg, error) {
	reply := queryZones(s.zones, name, qtype)
	if reply == nil {
		return nil, fmt.Errorf("%s has no zone for the name; %w", thisServer, ErrNotServed)
	}
	if err := usable(reply, thisServer); err != nil {
		return nil, err
	}
	return reply, nil
}

// A workspace is the buffers of one query. Growing them anew would cost as much as the lookup itself.
type workspace struct {
	answer     zone.Answer
	name, wire []byte
}

var workspaces = sync.Pool{New: func() any { return new(workspace) }}

// queryZones is Catalog.Query in a workspace that is used again. The reply shares no memory with it.
func queryZones(zones *zone.Catalog, name string, qtype uint16) *dns.Msg {
	w := workspaces.Get().(*workspace)
	defer workspaces.Put(w)
	defer w.answer.Forget()
	var ok bool
	w.name, ok = zone.PackName(w.name[:0], name)
	if !ok || !zones.Resolve(&w.answer, &zone.Question{Name: w.name, Type: qtype}) {
		return nil
	}
	w.wire = w.answer.AppendTo(w.wire[:0], dns.MaxMsgSize)
	reply := new(dns.Msg)
	if err := zone.Unpack(reply, w.wire); err != nil {
		reply.Rcode = dns.RcodeServerFailure
	}
	return reply
}
