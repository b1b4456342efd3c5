package answer

import (
	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/zone"
)

// Policy is the zones of one server block, and the rules for answering from them.
type Policy struct {
	Catalog *zone.Catalog
	// SignedOnline says that the dnssec plugin signs the replies.
	SignedOnline bool
	// FallsThrough reports whether the next plugin answers for a name at which the zones
	// have nothing. It is nil if that is never so.
	FallsThrough func(name string) bool
}

// Verdict is what a front must do with a request.
type Verdict uint8

// The verdicts.
const (
	// Answer means that the reply is to be sent.
	Answer Verdict = iota
	// Truncate means that the reply is to be sent, but only tells the asker to come back over TCP.
	Truncate
	// PassOn means that the request is for someone else: from the fast path it goes to the
	// plugin chain, and in the chain to the next plugin.
	PassOn
	// Drop means that nothing is sent.
	Drop
)

// Exchange is one request and the making of its reply. The zero value is ready.
type Exchange struct {
	Request
	// Proof is what the signer must add to the reply that Decide has written. It is mostly nil.
	Proof *zone.OnlineProof

	answer zone.Answer
}

// Rcode returns the response code of the reply that Decide has written.
func (x *Exchange) Rcode() int { return x.answer.Rcode }

// Decide says what becomes of the request. If a reply is to be sent, it writes that to an empty buffer.
func (x *Exchange) Decide(p *Policy, buffer []byte) (Verdict, []byte) {
	// An idle Exchange must not keep an old version of a zone in memory.
	defer x.answer.Forget()
	x.Proof = nil
	if verdict := x.resolve(p); verdict != Answer {
		return verdict, buffer
	}
	reply := x.appendReply(buffer)
	if isTruncated(reply) {
		return Truncate, reply
	}
	return Answer, reply
}

// resolve applies the rules in their order. If it returns Answer, it has filled x.answer.
func (x *Exchange) resolve(p *Policy) Verdict {
	needsSignatures := p.SignedOnline && x.DNSSECOK
	if needsSignatures && x.SkipsPlugins {
		return PassOn
	}
	if served := p.Catalog.Resolve(&x.answer, &x.Question); !served {
		return PassOn
	}
	if x.EDNS.Malformed {
		x.answer.Reset(&x.Question, dns.RcodeFormatError)
		return Answer
	}
	if p.FallsThrough != nil && x.answer.Empty() {
		// Telling takes the name as text. The fast path allocates nothing, so it leaves that to the chain.
		if x.SkipsPlugins || p.FallsThrough(zone.NameText(x.Name)) {
			return PassOn
		}
	}
	if x.Congested {
		return Drop
	}
	if needsSignatures {
		x.Proof = x.answer.ProveOnline()
	}
	return Answer
}
