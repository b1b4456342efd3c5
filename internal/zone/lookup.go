package zone

import (
	"math"
	"slices"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/dnswire"
)

// maxChain is how many CNAMEs and DNAMEs one answer follows.
const maxChain = 20

// Question is a query of class IN.
type Question struct {
	ID   uint16
	Name []byte // valid, uncompressed, and in the asker's letter case
	Type uint16

	RecursionDesired, CheckingDisabled, DNSSECOK bool
}

type section uint8

const (
	answerSection section = iota
	authoritySection
	additionalSection
)

// An rrset is the records of one type, and where they go in a reply.
type rrset struct {
	section  section
	owner    key
	node     node
	rrtype   uint16
	maxTTL   uint32
	signed   bool // its signatures go with it
	optional bool // Leaving it out needs no TC.
}

// Answer is the reply to a Question. Reuse one, and lookups allocate nothing.
// It is valid while the Question is.
type Answer struct {
	Rcode         int
	Authoritative bool

	question Question
	asked    key
	rrsets   []rrset
	chain    []key // the names looked up so far
	ending   lookupEnd
	outside  key // An alias leads to this name, which no zone of the catalog has.
	scratch  []byte
	written  []writtenName
}

// Empty reports whether the zone has nothing to say: NXDOMAIN or no data, without an alias.
func (a *Answer) Empty() bool {
	return a.Authoritative && (len(a.rrsets) == 0 || a.rrsets[0].section != answerSection)
}

// HasAny reports whether any section has records of one of the types.
func (a *Answer) HasAny(rrtypes ...uint16) bool {
	for i := range a.rrsets {
		if slices.Contains(rrtypes, a.rrsets[i].rrtype) {
			return true
		}
	}
	return false
}

// Forget drops the Answer's hold on the zone, so that an idle one cannot keep an old version in memory.
func (a *Answer) Forget() {
	clear(a.rrsets)
	a.rrsets = a.rrsets[:0]
	a.ending = lookupEnd{}
}

// Reset makes a the reply to q that has only an rcode. It keeps a's buffers.
func (a *Answer) Reset(q *Question, rcode int) {
	a.Forget()
	*a = Answer{
		Rcode: rcode, question: *q, rrsets: a.rrsets, chain: a.chain[:0], scratch: a.scratch[:0], written: a.written[:0],
	}
	a.asked = a.keyOf(viewAsString(q.Name))
}

func (a *Answer) keyOf(wire string) key {
	at := len(a.scratch)
	a.scratch = appendKey(a.scratch, wire)
	return key(viewAsString(a.scratch[at:]))
}

// Resolve follows RFC 1034 §4.3.2, and reports whether the name is in a served zone.
// Aliases are followed into every zone of the catalog, since some ENUM clients
// never ask twice.
func (c *Catalog) Resolve(a *Answer, q *Question) bool {
	a.Reset(q, dns.RcodeSuccess)
	s, served := c.zoneFor(a.asked, q.Type)
	if s == nil {
		a.Rcode = dns.RcodeServerFailure
		return served
	}
	a.Authoritative = true
	for k := a.asked; s != nil; {
		a.chain = append(a.chain, k)
		target, alias := s.answer(a, k)
		if !alias || len(a.chain) > maxChain || slices.Contains(a.chain, target) {
			break
		}
		k = target
		s, served = c.zoneFor(k, q.Type)
		if !served {
			a.outside = k
		}
	}
	return true
}

// zoneFor picks the closest zone; for DS at a zone's apex, the parent (RFC 4035 §3.1.4.1).
func (c *Catalog) zoneFor(k key, qtype uint16) (s *Snapshot, served bool) {
	origin, provider := c.find(k)
	if provider == nil {
		return nil, false
	}
	if qtype == dns.TypeDS && origin == k && k != "" {
		if _, parent := c.find(k.parent()); parent != nil {
			provider = parent
		}
	}
	return provider.Snapshot(), provider != Foreign
}

// answer adds what this zone says of k, and returns the target if k is an alias.
func (s *Snapshot) answer(a *Answer, k key) (target key, alias bool) {
	qtype := a.question.Type
	if over, ok := s.cutAbove(k); ok && !over.delegation {
		return s.redirect(a, k, over)
	} else if ok && (over.key != k || qtype != dns.TypeDS) {
		s.refer(a, over)
		return "", false
	}

	found := s.match(k, &a.scratch)
	rrtype := typeToAnswer(found.node.set, qtype)
	if rrtype == 0 {
		s.deny(a, k, found)
		return "", false
	}
	if found.wildcard != "" {
		found.node = s.limitedFor(k, found.node, false)
	}
	s.add(a, rrset{section: answerSection, owner: k, node: found.node, rrtype: rrtype})
	if found.wildcard != "" {
		s.proveWildcard(a, k, found.wildcard)
	}
	switch {
	case rrtype == dns.TypeCNAME && qtype != dns.TypeCNAME && qtype != dns.TypeANY:
		return a.keyOf(found.node.set.first(dns.TypeCNAME).data()), true
	case rrtype == dns.TypeTXT:
		// OpenSIPS rejects a TXT record that ends the packet.
		s.add(a, rrset{section: authoritySection, owner: s.master.origin, node: s.apex, rrtype: dns.TypeNS, optional: true})
	case rrtype == dns.TypeNS, rrtype == dns.TypeMX, rrtype == dns.TypeSRV:
		s.addAddresses(a, found.node.set, rrtype, "")
	}
	return "", false
}

// typeToAnswer returns the type of the RRset that answers qtype, or 0.
func typeToAnswer(records recordSet, qtype uint16) (rrtype uint16) {
	for r := range records.all {
		switch t := r.rrtype(); {
		case t == qtype:
			return t
		case t == dns.TypeRRSIG, t == dns.TypeNSEC:
		case t == dns.TypeCNAME && (qtype == dns.TypeRRSIG || qtype == dns.TypeNSEC):
			// RRSIG and NSEC may stand beside a CNAME, so they do not follow it (RFC 4035 §2.5).
		case t == dns.TypeCNAME, qtype == dns.TypeANY && rrtype == 0: // One RRset will do (RFC 8482 §4.1).
			rrtype = t
		}
	}
	return rrtype
}

// add adds an RRset, unless the reply has it.
func (s *Snapshot) add(a *Answer, r rrset) {
	for i := range a.rrsets {
		if old := &a.rrsets[i]; old.rrtype == r.rrtype && old.owner == r.owner && (old.section == r.section || r.optional) {
			return
		}
	}
	r.signed, r.maxTTL = s.proves(a), math.MaxUint32
	if r.section == authoritySection && r.rrtype == dns.TypeSOA {
		r.maxTTL = s.negativeTTL
	}
	a.rrsets = append(a.rrsets, r)
}

// redirect applies a DNAME (RFC 6672 §3.2).
func (s *Snapshot) redirect(a *Answer, k key, over cut) (target key, alias bool) {
	s.add(a, rrset{section: answerSection, owner: over.key, node: over.node, rrtype: dns.TypeDNAME})
	dname := over.node.set.first(dns.TypeDNAME)
	target = concat(&a.scratch, a.keyOf(dname.data()), k[len(over.key):])

	start := len(a.scratch)
	a.scratch = target.appendWire(a.scratch)
	wire := a.scratch[start:]
	if len(wire) > dnswire.MaxNameOctets {
		a.Rcode = dns.RcodeYXDomain
		return "", false
	}
	start = len(a.scratch)
	a.scratch = appendPacked(a.scratch, dns.TypeCNAME, dname.ttl(), wire, 0)
	s.add(a, rrset{
		section: answerSection, owner: k, node: node{set: recordSet(viewAsString(a.scratch[start:]))}, rrtype: dns.TypeCNAME,
	})
	return target, a.question.Type != dns.TypeCNAME && !a.isEndless(over.key, target)
}

// isEndless reports whether a DNAME leads back below itself, at once or by way of others. Each round
// makes a longer name, so no name ever repeats. The chain ends there, as NSD's does.
func (a *Answer) isEndless(dname, target key) bool {
	const maxRounds = 3
	rounds := 0
	for _, k := range a.chain {
		if k != dname && k.within(dname) {
			rounds++
		}
	}
	if target.within(dname) {
		// A DNAME that points above itself shortens the name, and so comes to an end.
		return len(target) >= len(a.chain[len(a.chain)-1])
	}
	return rounds >= maxRounds && len(target) > len(a.asked)
}

// refer adds a referral. It is authoritative only for the aliases that led to it.
func (s *Snapshot) refer(a *Answer, over cut) {
	a.Authoritative = len(a.chain) > 1
	a.ending = lookupEnd{zone: s, owner: over.key, node: over.node, referral: true}
	s.add(a, rrset{section: authoritySection, owner: over.key, node: over.node, rrtype: dns.TypeNS})
	if !over.node.set.has(dns.TypeDS) {
		s.proveNoData(a, over.key)
	} else if s.proves(a) {
		s.add(a, rrset{section: authoritySection, owner: over.key, node: over.node, rrtype: dns.TypeDS})
	}
	child := over.key
	if a.Authoritative {
		child = "" // A resolver asks for an alias's target anew, so no glue is worth a truncation.
	}
	s.addAddresses(a, over.node.set, dns.TypeNS, child)
}

// maxHosts bounds the work for the additional section.
const maxHosts = 64

// addAddresses adds the addresses of the hosts that the records name. Addresses within child, a
// delegated zone, are glue and must fit in the reply (RFC 9471 §3.1).
func (s *Snapshot) addAddresses(a *Answer, records recordSet, rrtype uint16, child key) {
	hosts := 0
	for r := range records.all {
		if r.rrtype() != rrtype {
			continue
		}
		hosts++
		if hosts > maxHosts {
			return
		}
		at, _ := dnswire.EmbeddedNames(rrtype, r.data())
		host := a.keyOf(r.data()[at:])
		if !host.within(s.master.origin) {
			continue
		}
		if _, occluded := s.cutAbove(host); occluded && rrtype != dns.TypeNS {
			continue
		}
		found := s.match(host, &a.scratch).node
		for _, family := range [...]uint16{dns.TypeA, dns.TypeAAAA} {
			if found.set.has(family) {
				s.add(a, rrset{
					section: additionalSection, owner: host, node: found, rrtype: family, optional: child == "" || !host.within(child),
				})
			}
		}
	}
}

// deny adds a negative answer (RFC 2308 §2).
func (s *Snapshot) deny(a *Answer, k key, found match) {
	a.ending = lookupEnd{zone: s, owner: k, node: found.node}
	apex := s.limitedFor(k, s.apex, !found.exists)
	s.add(a, rrset{section: authoritySection, owner: s.master.origin, node: apex, rrtype: dns.TypeSOA})
	if !found.exists {
		a.Rcode = dns.RcodeNameError
	}
	if found.wildcard != "" {
		s.proveNoName(a, k, found.wildcard)
	} else {
		s.proveNoData(a, k)
	}
}
