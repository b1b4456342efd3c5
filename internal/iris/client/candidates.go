package client

import (
	"cmp"
	"context"
	"iter"
)

// candidates yields the services that may answer e, best first. DNS is asked only as far as they are read.
func (c *Client) candidates(ctx context.Context, e *pendingRequest) iter.Seq[service] {
	return func(yield func(service) bool) {
		switch {
		case c.Server.Host != "":
			yield(service{endpoints: []Endpoint{c.namedServer(e)}})
		case e.overflow != nil:
			yield(c.service(ctx, e.overflowPlace()))
		case e.namesHost() || c.yieldPublished(ctx, e, yield):
			c.yieldHost(ctx, e, yield)
		}
	}
}

// namesHost reports whether the authority is itself the server, and so needs no S-NAPTR (RFC 3981 §7.3.2).
func (r Request) namesHost() bool { return r.Authority.Port != 0 || r.Authority.isAddress() }

func (c *Client) namedServer(e *pendingRequest) Endpoint {
	if e.overflow != nil {
		return endpointAt(XPC, cmp.Or(c.Overflow, Authority{Host: c.Server.Host}), e.Authority.name())
	}
	return endpointAt(cmp.Or(e.Transport, LWZ), c.Server, e.Authority.name())
}

// overflowPlace stays with the authority that was asked, since another's server would answer from other data.
func (e *pendingRequest) overflowPlace() discoveryKey {
	if e.namesHost() {
		return discoveryKey{at: Authority{Host: e.Authority.Host}, transport: XPC}
	}
	return discoveryKey{at: Authority{Host: e.overflow.Authority + "."}, registry: e.Query.registry}
}

// yieldPublished reports whether the authority's own addresses are to be tried next.
func (c *Client) yieldPublished(ctx context.Context, e *pendingRequest, yield func(service) bool) bool {
	var s service
	for _, domain := range e.Method.domains(e.Authority.Host) {
		s = c.service(ctx, discoveryKey{at: Authority{Host: domain}, registry: e.Query.registry})
		if !yield(s) {
			return false
		}
	}
	return e.Method == BottomUp || e.Method == TopDown || len(s.endpoints) == 0
}

// yieldHost starts with XPC, which is the default transport (RFC 4992 §10).
func (c *Client) yieldHost(ctx context.Context, e *pendingRequest, yield func(service) bool) {
	transports := []Transport{XPC, LWZ}
	if e.Transport != "" {
		transports = []Transport{e.Transport}
	}
	for _, t := range transports {
		if !yield(c.service(ctx, discoveryKey{at: e.Authority, transport: t})) {
			return
		}
	}
}
