package sip

import (
	"errors"
	"net/netip"
	"strings"
	"time"

	"github.com/dialtree/dialtree/internal/clients"
	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/resolver"
	"github.com/dialtree/dialtree/internal/zone"
)

// Service is what is served at one address. It is immutable.
type Service struct {
	Country e164.Number // the code for numbers that come without one, or 0
	Strip   []string    // technical prefixes that switches put before a number
	// ReplyToVia sends a reply over UDP to the port in the request's Via, and not to its source port.
	ReplyToVia bool
	// LacksData reports whether the zones of numbers are all without data, so that every look-up would fail.
	LacksData func(zones *zone.Catalog) bool
	// Resolve looks a number up in the zones that Admit has returned.
	Resolve func(zones *zone.Catalog, number e164.Number) (resolver.Result, error)
	// Admit decides on a request with that count of look-ups, and returns the zones that it sees.
	Admit func(asker netip.Addr, lookups int) (clients.Pass, *zone.Catalog)
}

// A decision is what to reply to a request.
type decision struct {
	outcome    Outcome
	silent     bool // Nothing is sent.
	hangUp     bool // A connection is closed.
	delegated  bool // DNS would give a referral.
	routes     []resolver.Route
	domain     string // the number's name, for the log of look-ups
	retryAfter time.Duration
	warning    string // a text of our own, never the request's or a table's
}

// decide takes a request that can be answered. overUDP says that its source can be forged.
func (s *Service) decide(r *request, asker netip.Addr, overUDP bool) decision {
	if r.method == "ACK" || r.method == "CANCEL" {
		return decision{outcome: Ignored, silent: true} // RFC 3261 §8.2.7 says so.
	}
	outcome := r.inspect()
	lookups := 0
	if outcome == Redirected {
		lookups = 1
	}
	pass, zones := s.Admit(asker, lookups)
	if pass.Verdict != clients.Admit {
		s.log(&pass, r.uri, &decision{})
	}
	switch pass.Verdict {
	case clients.Drop:
		return decision{outcome: Refused, silent: true, hangUp: true}
	case clients.Refuse:
		return decision{outcome: Refused, hangUp: true}
	case clients.OverRate:
		// A named client is always told, since a border controller takes a silent server out of use.
		return decision{outcome: Limited, silent: overUDP && !pass.Named(), retryAfter: pass.RetryAfter}
	case clients.Admit:
	}
	if outcome == Options && s.LacksData(zones) {
		// OPTIONS gets the status that an INVITE would (RFC 3261 §11.2), so that a switch probes its way to another server.
		return decision{outcome: Failed, warning: "The zones have no data"}
	}
	if outcome != Redirected {
		return decision{outcome: outcome}
	}
	d := s.lookUp(r.uri, zones)
	pass.Count(d.countsAs())
	s.log(&pass, r.uri, &d)
	return d
}

// countsAs counts a look-up as HTTP and DNS would, where a referral is an answer.
func (d *decision) countsAs() clients.Outcome {
	switch {
	case d.outcome == Redirected, d.outcome == SameURI, d.delegated:
		return clients.Found
	case d.outcome == NotFound:
		return clients.NotFound
	case d.outcome == Elsewhere:
		return clients.Refused
	}
	return clients.Failed
}

// inspect returns Redirected if the request is a look-up, and otherwise what to tell its sender.
func (r *request) inspect() Outcome {
	_, inDialog := parameter(r.to, "tag")
	switch {
	case r.headerSize+r.bodySize > MaxMessage:
		return TooLarge
	case r.malformed:
		return Malformed
	case !strings.EqualFold(r.version, version):
		return WrongVersion
	case r.method == "OPTIONS" && hasUnknownScheme(r.uri):
		return UnknownScheme
	case r.method == "OPTIONS":
		return Options
	case r.method != "INVITE":
		return NotAllowed
	case inDialog:
		return NoDialog
	}
	return Redirected
}

func (s *Service) lookUp(uri string, zones *zone.Catalog) decision {
	number, outcome := numberOf(uri, s.Country, s.Strip...)
	if outcome != Redirected {
		return decision{outcome: outcome}
	}
	result, err := s.Resolve(zones, number)
	if errors.Is(err, resolver.ErrNotServed) {
		// A switch reads 404 as "not ported", and sends the call to the block's holder. After
		// some 503s, a border controller would take this server out of use for all numbers.
		_, delegated := errors.AsType[resolver.Referral](err)
		return decision{
			outcome: Elsewhere, delegated: delegated, warning: "The number is delegated, or outside the zones of this server",
		}
	}
	if err != nil {
		// After a 503 the client tries its next server (RFC 3263 §4.3). After a 404 it would fail the call.
		return decision{outcome: Failed, warning: "The zone has no data, or its records are faulty"}
	}
	routes := contacts(result.Routes, uri)
	if len(routes) == 0 {
		if len(result.Routes) > 0 {
			return decision{outcome: SameURI, warning: "The only route of the number is the Request-URI itself"}
		}
		return decision{outcome: NotFound, domain: result.Domain}
	}
	d := decision{outcome: Redirected, routes: routes, domain: result.Domain}
	if len(result.Missed) > 0 {
		d.warning = "A non-terminal rule could not be followed, so routes may be missing"
	}
	return d
}

// contacts leaves each URI once, since one rule may offer it for several services.
// It leaves out the Request-URI itself, to which a redirect must not lead (RFC 3261 §8.3).
func contacts(routes []resolver.Route, requestURI string) []resolver.Route {
	seen := map[string]bool{}
	kept := routes[:0]
	for _, route := range routes {
		if !seen[route.URI] && !sameURI(route.URI, requestURI) {
			seen[route.URI] = true
			kept = append(kept, route)
		}
	}
	return kept
}

// sameURI reports whether two URIs differ only in letter case outside a user part, or in the separators of a tel:
// number. RFC 3261 §19.1.4 also ignores a parameter that only one has, but that may be the rn that is asked for.
func sameURI(a, b string) bool {
	schemeA, a, _ := strings.Cut(a, ":")
	schemeB, b, _ := strings.Cut(b, ":")
	if !strings.EqualFold(schemeA, schemeB) {
		return false
	}
	if strings.EqualFold(schemeA, "tel") {
		numberA, parametersA, _ := strings.Cut(a, ";")
		numberB, parametersB, _ := strings.Cut(b, ";")
		return strings.EqualFold(parametersA, parametersB) && withoutSeparators(numberA) == withoutSeparators(numberB)
	}
	userA, hostA, _ := strings.Cut(a, "@")
	userB, hostB, _ := strings.Cut(b, "@")
	return userA == userB && strings.EqualFold(hostA, hostB)
}
