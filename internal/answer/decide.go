package answer

import (
	"time"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/clients"
	"github.com/dialtree/dialtree/internal/cookie"
	"github.com/dialtree/dialtree/internal/dnswire"
	"github.com/dialtree/dialtree/internal/zone"
)

// Policy is the zones of one server block, and the rules for answering from them.
type Policy struct {
	Catalog *zone.Catalog
	// Gate says who may ask, and how often. If it is nil, everybody may.
	Gate *clients.Gate
	// Cookies is empty if cookies are turned off.
	Cookies cookie.Secrets
	// SignedOnline says that the dnssec plugin signs the replies.
	SignedOnline bool
	// Shuffled says that the loadbalance plugin reorders the replies' addresses, mail exchangers and aliases.
	Shuffled bool
	// FallsThrough reports whether the next plugin answers for a name at which the zones have
	// nothing. It is nil if no query falls through.
	FallsThrough func(name string) bool
	// Neighbours are the zones that other blocks or plugins answer for on the same address. It may be nil.
	Neighbours *zone.Catalog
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
	// Proof is what the DNSSEC signer must add to the reply that Decide has written, and is usually
	// nil. For a request that falls through, it tells what the zone has at the name.
	Proof *zone.OnlineProof
	// Target is the name that the reply's aliases lead to, if a neighbouring zone has the rest of
	// the answer. Otherwise it is "".
	Target string

	answer zone.Answer
	decision
}

// A decision is what the rules have found out about one request.
type decision struct {
	who     clients.Identity
	pass    clients.Pass
	refusal *extendedError // nil unless the asker is refused

	cookie          [cookie.Size]byte // the data of the reply's option, if hasCookie
	hasCookie       bool
	provenByCookie  bool
	malformedCookie bool
}

// Rcode returns the response code of the reply that Decide has written.
func (x *Exchange) Rcode() int { return x.answer.Rcode }

// TurnedAway reports whether the rules on clients have kept the request from being answered.
func (x *Exchange) TurnedAway() bool { return x.pass.Verdict != clients.Admit }

// Pass returns what a request that Screen has let through is to be counted with.
func (x *Exchange) Pass() clients.Pass { return x.pass }

// Decide says what becomes of the request. If a reply is to be sent, it writes that to an empty buffer.
// It counts every request that it does not pass on.
func (x *Exchange) Decide(p *Policy, buffer []byte) (Verdict, []byte) {
	// An idle Exchange must not keep an old version of a zone in memory.
	defer x.answer.Forget()
	x.identify(p)
	verdict := Answer
	if x.who.Verdict == clients.Admit {
		verdict = x.resolve(p)
	}
	// The rate comes after the lookup, since a request that goes on to the chain is charged there.
	if verdict == PassOn {
		return PassOn, buffer
	}
	x.charge(p)
	if x.TurnedAway() {
		return x.turnAway(buffer)
	}
	reply := x.appendReply(buffer)
	x.pass.Count(x.summarize(reply).Outcome())
	x.log(reply)
	if isTruncated(reply) {
		return Truncate, reply
	}
	return Answer, reply
}

// Screen is like Decide, but applies only the rules on clients, and passes on the requests that they admit.
func (x *Exchange) Screen(p *Policy, buffer []byte) (Verdict, []byte) {
	x.identify(p)
	x.charge(p)
	if x.TurnedAway() {
		return x.turnAway(buffer)
	}
	return PassOn, buffer
}

// identify begins a decision with who asks: by the address, and by the cookie.
func (x *Exchange) identify(p *Policy) {
	x.Proof, x.Target = nil, ""
	x.decision = decision{who: p.Gate.Identify(x.Asker)}
	data, found := x.EDNS.Options.Find(dns.EDNS0COOKIE)
	switch {
	case !found || len(p.Cookies) == 0:
	case !cookie.WellFormed(data):
		x.malformedCookie = true
	default:
		// An invalid server cookie is treated as absent, and the query is answered as usual
		// (RFC 7873 §5.2.3, §5.2.4).
		x.hasCookie = true
		x.cookie, x.provenByCookie = p.Cookies.Answer(data, x.Asker, time.Now())
	}
}

// charge takes the request from the asker's allowance.
func (x *Exchange) charge(p *Policy) {
	// The rate on strangers is there to spare the victims of forged addresses.
	request := clients.Request{Asker: x.Asker, Front: x.Front, Proven: x.Transport == Stream || x.provenByCookie}
	if x.Front != nil {
		request.Lookups = 1
	}
	x.pass = p.Gate.Charge(x.who, request)
}

// turnAway deals with a request that may not be made, or not so often.
func (x *Exchange) turnAway(buffer []byte) (Verdict, []byte) {
	x.Proof, x.Target = nil, ""
	x.log(nil)
	switch {
	case x.pass.Verdict == clients.Refuse:
		x.refusal = errProhibited
	case x.pass.Verdict == clients.OverRate && x.pass.Named():
		x.refusal = errOverRate
	case x.pass.Verdict == clients.OverRate && x.pass.Slip:
		// One whose address is being forged can still get through, over TCP or with this reply's cookie.
		x.answer.Reset(&x.Question, dns.RcodeSuccess)
		reply := x.appendReply(buffer)
		setTruncated(reply)
		return Truncate, reply
	default:
		return Drop, buffer
	}
	x.answer.Reset(&x.Question, dns.RcodeRefused)
	return Answer, x.appendReply(buffer)
}

// resolve applies the rules in their order. If it returns Answer, it has filled x.answer.
func (x *Exchange) resolve(p *Policy) Verdict {
	needsSignatures := p.SignedOnline && x.DNSSECOK
	if needsSignatures && x.SkipsPlugins {
		return PassOn
	}
	if served := p.Catalog.For(x.who.Client).Resolve(&x.answer, &x.Question); !served {
		return PassOn
	}
	if x.EDNS.Malformed || x.malformedCookie {
		x.answer.Reset(&x.Question, dns.RcodeFormatError)
		return Answer
	}
	if p.FallsThrough != nil && x.answer.DeniesTarget() {
		if x.SkipsPlugins {
			return PassOn
		}
		x.leaveTargetToNextPlugin(p)
	}
	if needsSignatures {
		x.Proof = x.answer.ProveOnline()
	}
	if p.FallsThrough != nil && x.answer.Empty() {
		// Telling takes the name as text. The fast path allocates nothing, so it leaves that to the chain.
		if x.SkipsPlugins || p.FallsThrough(dnswire.NameText(x.Name)) {
			return PassOn
		}
	}
	// This server block's signer has no key for a neighbour's records. A validating resolver asks
	// for them itself.
	if !needsSignatures && p.Neighbours.HoldsTarget(&x.answer) {
		if x.SkipsPlugins {
			return PassOn
		}
		x.Target = x.answer.OutsideTarget()
	}
	if p.Shuffled && x.SkipsPlugins && x.answer.HasAny(dns.TypeA, dns.TypeAAAA, dns.TypeMX, dns.TypeCNAME) {
		return PassOn
	}
	return Answer
}

// leaveTargetToNextPlugin keeps an alias from denying a name for which a query of its own would fall through.
func (x *Exchange) leaveTargetToNextPlugin(p *Policy) {
	target := x.answer.DeniedTarget()
	if !p.FallsThrough(target) {
		return
	}
	x.answer.EndAtAlias()
	// A reply that is being signed cannot take in another, so a validating resolver asks for the target itself.
	if !p.SignedOnline || !x.DNSSECOK {
		x.Target = target
	}
}
