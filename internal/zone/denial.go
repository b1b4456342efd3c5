package zone

import (
	"crypto/sha1"
	"encoding/base32"
	"strings"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/dnswire"
)

// This file picks the proofs of a pre-signed zone: RFC 4035 §3.1.3 for NSEC,
// RFC 5155 §7.2 for NSEC3.

func (s *Snapshot) proves(a *Answer) bool { return s.signed && a.question.DNSSECOK }

// proveNoData shows which types k has.
func (s *Snapshot) proveNoData(a *Answer, k key) {
	switch {
	case !s.proves(a):
	case s.nsec3 == "":
		s.addNSEC(a, k)
	default:
		s.proveEncloser(a, k, k)
	}
}

// proveWildcard shows that nothing closer than the wildcard matches k.
func (s *Snapshot) proveWildcard(a *Answer, k, wildcard key) {
	switch {
	case !s.proves(a):
	case s.nsec3 == "":
		s.addNSEC(a, k)
	default:
		s.addNSEC3(a, k.toward(wildcard.parent()), false)
	}
}

// proveNoName shows that k does not exist, and what the wildcard has, if anything.
func (s *Snapshot) proveNoName(a *Answer, k, wildcard key) {
	switch {
	case !s.proves(a):
	case s.nsec3 == "":
		s.addNSEC(a, k)
		s.addNSEC(a, wildcard)
	default:
		encloser := s.proveEncloser(a, k, wildcard.parent())
		s.addNSEC3(a, concat(&a.scratch, encloser, wildcardLabel), false)
	}
}

// addNSEC adds the NSEC that matches or covers k.
func (s *Snapshot) addNSEC(a *Answer, k key) {
	s.master.nsecOwners.Descend(k, func(owner key, _ struct{}) bool {
		s.add(a, rrset{section: authoritySection, owner: owner, node: s.find(s.decode(owner)), rrtype: dns.TypeNSEC})
		return false
	})
}

// proveEncloser adds the NSEC3 of the closest provable encloser, from the given
// ancestor of k upward, since opt-out leaves names without one. Unless that is k
// itself, it adds the NSEC3 that covers the next closer name.
func (s *Snapshot) proveEncloser(a *Answer, k, encloser key) key {
	for !s.addNSEC3(a, encloser, true) && encloser != s.master.origin {
		encloser = encloser.parent()
	}
	if encloser != k {
		s.addNSEC3(a, k.toward(encloser), false)
	}
	return encloser
}

// addNSEC3 adds the NSEC3 that matches k or, unless matchOnly, covers it.
func (s *Snapshot) addNSEC3(a *Answer, k key, matchOnly bool) (added bool) {
	hashed, searching := s.hash(a, k), true
	try := func(owner key, records recordSet) bool {
		if r := records.first(dns.TypeNSEC3); r == "" || !s.inChain(r.data()) {
			return true
		}
		searching, added = false, !matchOnly || owner == hashed
		if added {
			s.add(a, rrset{section: authoritySection, owner: owner, node: node{set: records}, rrtype: dns.TypeNSEC3})
		}
		return false
	}
	s.master.hashed.Descend(hashed, try)
	if searching { // The last record covers what comes before the first.
		s.master.hashed.Reverse(try)
	}
	return added
}

// NSEC3 and NSEC3PARAM start alike: algorithm, flags, iterations, the salt's length, and the salt.
const nsec3IterationsAt = 2

// inChain reports whether an NSEC3 has the algorithm, iterations and salt in use.
func (s *Snapshot) inChain(data string) bool {
	// The flags between the algorithm and the iterations may differ, because of opt-out.
	return data[0] == s.nsec3[0] && strings.HasPrefix(data[nsec3IterationsAt:], s.nsec3[nsec3IterationsAt:])
}

var hashEncoding = base32.NewEncoding("0123456789abcdefghijklmnopqrstuv").WithPadding(base32.NoPadding)

// hash returns the hashed owner name of k (RFC 5155 §5).
func (s *Snapshot) hash(a *Answer, k key) key {
	start, salt := len(a.scratch), s.nsec3[dnswire.NSEC3SaltAt:]
	a.scratch = append(k.appendWire(a.scratch), salt...)
	digest := sha1.Sum(a.scratch[start:])
	for range uint16At(s.nsec3, nsec3IterationsAt) {
		a.scratch = append(append(a.scratch[:start], digest[:]...), salt...)
		digest = sha1.Sum(a.scratch[start:])
	}
	a.scratch = append(a.scratch[:start], s.master.origin...)
	a.scratch = append(hashEncoding.AppendEncode(a.scratch, digest[:]), 0)
	return key(viewAsString(a.scratch[start:]))
}
