package registry

import (
	"slices"

	"github.com/miekg/dns"
)

// Any number can be encoded under any zone, and a wildcard may then answer for
// it. This file tells a private ENUM tree from a zone such as example.net.

// namedAsTree reports whether a zone's name shows that it is for numbers.
func namedAsTree(s servedZone) bool { return s.Suffix() != s.Origin() || s.Suffix() == "e164.arpa." }

// isEnum reports whether a name that s publishes, and that encodes a number, is served as one.
func (v *View) isEnum(s servedZone, fqdn string) bool {
	if holds := v.holds(s, fqdn); !holds || namedAsTree(s) {
		return holds
	}
	isFor := func(rr dns.RR) bool { return rr.Header().Rrtype == dns.TypeNAPTR || rr.Header().Rrtype == dns.TypeNS }
	if slices.ContainsFunc(s.Records(fqdn), isFor) {
		return true
	}
	return slices.ContainsFunc(v.zones, func(z *Zones) bool {
		reply := z.catalog.Query(fqdn, dns.TypeNAPTR)
		return reply != nil && slices.ContainsFunc(reply.Answer, isFor)
	})
}

func isTree(s servedZone) bool {
	if namedAsTree(s) {
		return true
	}
	for range s.Numbers(0) {
		return true
	}
	return false
}

// hasRegistrations reports whether registered numbers that are not published
// have their names in s. If no zone is known as a tree, any may be a new one.
func (v *View) hasRegistrations(s servedZone) bool {
	if isTree(s) {
		return true
	}
	for other := range v.snapshots(0) {
		if isTree(other) {
			return false
		}
	}
	return true
}
