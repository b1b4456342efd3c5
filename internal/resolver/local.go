package resolver

import (
	"fmt"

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
	reply := s.zones.Query(name, qtype)
	if reply == nil {
		return nil, fmt.Errorf("%s has no zone for the name; %w", thisServer, ErrNotServed)
	}
	if err := usable(reply, thisServer); err != nil {
		return nil, err
	}
	return reply, nil
}
