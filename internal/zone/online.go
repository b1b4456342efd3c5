package zone

import (
	"math"
	"slices"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/dnswire"
)

// This file makes the proofs of a zone that is signed on the fly. Such a zone has no chain of
// NSEC records. Each is made for one name, and covers no other (RFC 4470, RFC 9824).

// A lookupEnd is where a lookup has stopped without an answer: at a denial or a referral.
type lookupEnd struct {
	zone     *Snapshot // nil if the lookup has found an answer
	owner    key
	node     node
	referral bool
}

// OnlineProof is what a signer must do for a denial or a referral.
type OnlineProof struct {
	// NSEC lists the types that the name really has. It is nil for a referral to a signed child.
	NSEC *dns.NSEC
	// Referral says that the reply's NS records and glue are the child's, and must not be signed.
	Referral bool
}

// ProveOnline returns the DNSSEC proof that the answer lacks, and adds a referral's DS records. It
// returns nil if no proof is needed, or if the zone is signed already.
func (a *Answer) ProveOnline() *OnlineProof {
	end := a.ending
	if end.zone == nil || end.zone.signed {
		return nil
	}
	proof := &OnlineProof{Referral: end.referral}
	if end.referral && end.node.set.has(dns.TypeDS) {
		ds := rrset{section: authoritySection, owner: end.owner, node: end.node, rrtype: dns.TypeDS, maxTTL: math.MaxUint32}
		a.rrsets = append(a.rrsets, ds)
		return proof
	}
	isApex := end.owner == end.zone.master.origin
	isDelegation := !isApex && end.node.set.has(dns.TypeNS)
	types := []uint16{dns.TypeRRSIG, dns.TypeNSEC}
	if isApex {
		types = append(types, dns.TypeDNSKEY) // The signer serves these.
	}
	for r := range end.node.set.all {
		// At a delegation, all other records are the child's (RFC 4035 §2.3).
		if !isDelegation || r.rrtype() == dns.TypeNS || r.rrtype() == dns.TypeDS {
			types = append(types, r.rrtype())
		}
	}
	slices.Sort(types)
	// Names below a delegation or a DNAME are not in the zone, so none of them can be the next.
	skipsBelow := isDelegation || end.node.set.has(dns.TypeDNAME)
	// A resolver keeps the NSEC apart from the SOA, so it too must end before a change that a table has announced.
	ttl := end.zone.negativeTTL
	if limit := end.zone.limitedFor(end.owner, node{}, false).maxTTL; limit != 0 {
		ttl = min(ttl, limit)
	}
	proof.NSEC = &dns.NSEC{
		Hdr:        dns.RR_Header{Name: end.owner.String(), Rrtype: dns.TypeNSEC, Class: dns.ClassINET, Ttl: ttl},
		NextDomain: end.owner.successor(end.zone.master.origin, skipsBelow).String(),
		TypeBitMap: slices.Compact(types),
	}
	return proof
}

// NSECAt returns the NSEC that a signer would give name, whatever it was asked for. It returns nil if no
// unsigned zone of the catalog has the name, or if the name lies below a cut.
func (c *Catalog) NSECAt(name string) *dns.NSEC {
	k, ok := keyOf(name)
	s, _ := c.Find(name)
	if !ok || s == nil {
		return nil
	}
	if over, isCut := s.cutAbove(k); isCut && over.key != k {
		return nil
	}
	var scratch []byte
	a := Answer{ending: lookupEnd{zone: s, owner: k, node: s.match(k, &scratch).node}}
	proof := a.ProveOnline()
	if proof == nil {
		return nil
	}
	return proof.NSEC
}

// DeniesTarget reports whether the answer has aliases, and a denial for the name that they lead to.
func (a *Answer) DeniesTarget() bool {
	return a.ending.zone != nil && !a.ending.referral && len(a.chain) > 1
}

// DeniedTarget returns that name.
func (a *Answer) DeniedTarget() string { return a.ending.owner.String() }

// EndAtAlias takes that denial back, and leaves the aliases.
func (a *Answer) EndAtAlias() {
	a.rrsets = slices.DeleteFunc(a.rrsets, func(r rrset) bool {
		// An alias from a wildcard of a pre-signed zone is bogus without its proof (RFC 4035 §3.1.3.3).
		isProof := r.rrtype == dns.TypeNSEC || r.rrtype == dns.TypeNSEC3
		return r.section != answerSection && !isProof
	})
	a.Rcode, a.ending = dns.RcodeSuccess, lookupEnd{}
}

const (
	maxLabelOctets = 63
	// zeroLabel is the key of the label \000, which sorts before all others.
	zeroLabel key = "\x01\x01\x00"
)

// successor returns the first possible name after k in canonical order (RFC 4471 §3.1.2), or with
// skipBelow the first that is not below k. After the zone's last name comes its origin.
func (k key) successor(origin key, skipBelow bool) key {
	if !skipBelow && len((k+zeroLabel).wire()) <= dnswire.MaxNameOctets {
		return k + zeroLabel
	}
	for ; k != origin; k = k.parent() {
		label := k.appendLabel(nil)[1:]
		if len(label) < maxLabelOctets && len(k.wire()) < dnswire.MaxNameOctets {
			return k.sibling(append(label, 0))
		}
		// The label is at its full length. So raise its last octet that is below 255, and drop the
		// octets after that.
		for len(label) > 0 && label[len(label)-1] == math.MaxUint8 {
			label = label[:len(label)-1]
		}
		if last := len(label) - 1; last >= 0 {
			label[last]++
			if label[last] == 'A' {
				label[last] = 'Z' + 1 // Capitals sort as small letters, and so come later.
			}
			return k.sibling(label)
		}
	}
	return origin
}

// sibling returns k with another leftmost label.
func (k key) sibling(label []byte) key {
	wire := append([]byte{byte(len(label))}, label...)
	return k.parent() + keyOfWire(append(wire, 0))
}
