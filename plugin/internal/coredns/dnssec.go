package coredns

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/plugin"
	"github.com/coredns/coredns/plugin/dnssec"
	"github.com/coredns/coredns/plugin/metrics"
	"github.com/coredns/coredns/request"
	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/zone"
)

// The dnssec plugin sees only replies, so it guesses at its NSEC records. It lists the same types
// for every name, and NAPTR never. It proves nothing at the end of an alias, and puts a referral's
// NSEC at the name asked. A resolver that keeps such a record (RFC 8198) denies numbers that exist.
//
// So the plugin keeps its keys and signs all answers, but a reply that comes with a proof of ours
// is completed here, and goes round it.

// ProveDenials lets Prove work in a block, if that has the dnssec plugin.
func ProveDenials(block *dnsserver.Config) {
	for i, compile := range block.Plugin {
		block.Plugin[i] = func(next plugin.Handler) plugin.Handler {
			handler := compile(next)
			if stock, ok := handler.(dnssec.Dnssec); ok {
				return signer{stock}
			}
			return handler
		}
	}
}

// Prove says that the reply which is written next in this context needs a proof.
func Prove(ctx context.Context, proof *zone.OnlineProof) {
	if w, ok := ctx.Value(proofKey{}).(*proofWriter); ok {
		w.proof = proof
	}
}

// ShareName says that the query of this context falls through, though the zone may have other types at its name.
// If a later plugin denies the query, the NSEC must not deny those.
func ShareName(ctx context.Context, proof *zone.OnlineProof) {
	if w, ok := ctx.Value(proofKey{}).(*proofWriter); ok {
		w.client.ours = proof.NSEC
	}
}

type proofKey struct{}

// A signer stands in the plugin chain for the dnssec plugin, under its name.
type signer struct{ dnssec.Dnssec }

// ServeDNS implements plugin.Handler.
func (s signer) ServeDNS(ctx context.Context, w dns.ResponseWriter, r *dns.Msg) (int, error) {
	if state := (request.Request{W: w, Req: r}); !state.Do() || s.Next == nil {
		return s.Dnssec.ServeDNS(ctx, w, r)
	}
	stock := s.Dnssec
	client := &signedWriter{ResponseWriter: w, stock: s.Dnssec, server: metrics.WithServer(ctx)}
	stock.Next = proofInserter{s.Next, client}
	return stock.ServeDNS(ctx, client, r)
}

// A proofInserter stands between the dnssec plugin and the next, for one query.
type proofInserter struct {
	plugin.Handler
	client *signedWriter
}

// ServeDNS implements plugin.Handler.
func (p proofInserter) ServeDNS(ctx context.Context, signing dns.ResponseWriter, r *dns.Msg) (int, error) {
	w := &proofWriter{ResponseWriter: signing, client: p.client}
	return p.Handler.ServeDNS(context.WithValue(ctx, proofKey{}, w), w, r)
}

// A proofWriter writes through the dnssec plugin, unless it has been given a proof.
type proofWriter struct {
	dns.ResponseWriter
	client *signedWriter
	proof  *zone.OnlineProof
}

// WriteMsg implements dns.ResponseWriter.
func (w *proofWriter) WriteMsg(m *dns.Msg) error {
	// A reply that is truncated, or that the minimal plugin has trimmed, has nothing left to prove.
	if w.proof == nil || len(m.Ns) == 0 {
		return w.ResponseWriter.WriteMsg(m)
	}
	m.Answer = w.client.withSignatures(m.Answer)
	if w.proof.Referral {
		isDS := func(rr dns.RR) bool { return rr.Header().Rrtype == dns.TypeDS }
		if at := slices.IndexFunc(m.Ns, isDS); at >= 0 {
			m.Ns = append(m.Ns[:at:at], w.client.withSignatures(m.Ns[at:])...)
		}
	} else {
		m.Ns = w.client.withSignatures(m.Ns)
	}
	if w.proof.NSEC != nil {
		w.addNSEC(m)
	}
	return w.client.WriteMsg(m)
}

func (w *proofWriter) addNSEC(m *dns.Msg) {
	signed := w.client.withSignatures([]dns.RR{w.proof.NSEC})
	if len(signed) == 1 {
		return // The name is outside the zones that the plugin signs.
	}
	// One NSEC cannot prove that a name is missing, so the name is said to have no types (RFC 9824 §3.1).
	m.Rcode = dns.RcodeSuccess
	if m.Question[0].Qtype == dns.TypeNSEC && !w.proof.Referral {
		m.Answer, m.Ns = append(m.Answer, signed...), nil
		return
	}
	m.Ns = append(m.Ns, signed...)
}

// A signedWriter takes the replies that have been signed.
type signedWriter struct {
	dns.ResponseWriter
	stock  dnssec.Dnssec
	server string
	ours   *dns.NSEC // It is nil unless the query has fallen through.
}

// WriteMsg implements dns.ResponseWriter.
func (w *signedWriter) WriteMsg(m *dns.Msg) error {
	if w.ours != nil {
		m.Answer, m.Ns = w.withOurTypes(m.Answer), w.withOurTypes(m.Ns)
	}
	return w.ResponseWriter.WriteMsg(m)
}

// withOurTypes adds the zone's types to the NSEC that the plugin has guessed, if that is among the records.
func (w *signedWriter) withOurTypes(records []dns.RR) []dns.RR {
	var guess *dns.NSEC
	var others []dns.RR
	for _, rr := range records {
		nsec, isNSEC := rr.(*dns.NSEC)
		signature, isSignature := rr.(*dns.RRSIG)
		if isNSEC && strings.EqualFold(nsec.NextDomain, `\000.`+w.ours.Hdr.Name) {
			guess = nsec
		} else if !isSignature || signature.TypeCovered != dns.TypeNSEC {
			others = append(others, rr)
		}
	}
	if guess == nil {
		return records
	}
	types := slices.Concat(guess.TypeBitMap, w.ours.TypeBitMap)
	slices.Sort(types)
	both := *w.ours
	both.Hdr.Ttl, both.TypeBitMap = min(both.Hdr.Ttl, guess.Hdr.Ttl), slices.Compact(types)
	return append(others, w.withSignatures([]dns.RR{&both})...)
}

// withSignatures has the plugin sign records, by showing them to it as the answer of a reply.
// It signs only those in its zones, and keeps the signatures in its cache.
func (w *signedWriter) withSignatures(records []dns.RR) []dns.RR {
	if len(records) == 0 {
		return records
	}
	reply := &dns.Msg{Answer: slices.Clone(records)}
	return w.stock.Sign(request.Request{Req: reply}, time.Now().UTC(), w.server).Answer
}
