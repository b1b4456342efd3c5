package chain

import (
	"context"
	"slices"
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
// So the dnssec plugin keeps its keys and signs all answers. But a reply for which we have a proof
// of denial is completed here, and bypasses the plugin.

// ProveDenials lets Prove work in a server block, if that has the dnssec plugin.
func ProveDenials(block *dnsserver.Config) {
	for i, compile := range block.Plugin {
		block.Plugin[i] = func(next plugin.Handler) plugin.Handler {
			handler := compile(next)
			if stock, ok := handler.(dnssec.Dnssec); ok {
				return signer{stock, block}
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

// ShareName says that the query of this context falls through, so that two plugins may have records at its name.
func ShareName(ctx context.Context) {
	if w, ok := ctx.Value(proofKey{}).(*proofWriter); ok {
		w.client.fellThrough = true
	}
}

type proofKey struct{}

// A signer stands in the plugin chain for the dnssec plugin, under its name.
type signer struct {
	dnssec.Dnssec
	block *dnsserver.Config
}

// ServeDNS implements plugin.Handler.
func (s signer) ServeDNS(ctx context.Context, w dns.ResponseWriter, r *dns.Msg) (int, error) {
	if state := (request.Request{W: w, Req: r}); !state.Do() || s.Next == nil {
		return s.Dnssec.ServeDNS(ctx, w, r)
	}
	stock := s.Dnssec
	client := &signedWriter{ResponseWriter: w, stock: s.Dnssec, block: s.block, server: metrics.WithServer(ctx)}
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
	if !w.proof.Referral && answeredEarlier(w.client.block, w.proof.NSEC.Hdr.Name) {
		if len(m.Answer) > 0 {
			// An alias leads to the name, and the other plugin has not been asked. The resolver will do that.
			m.Rcode, m.Ns = dns.RcodeSuccess, nil
			return w.ResponseWriter.WriteMsg(m)
		}
		w.proof.NSEC.TypeBitMap = allTypesBut(m.Question[0].Qtype, w.proof.NSEC.TypeBitMap)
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
	return w.client.ResponseWriter.WriteMsg(m)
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
	block  *dnsserver.Config
	server string

	fellThrough bool // Our zones have left the query to a later plugin.
}

// WriteMsg implements dns.ResponseWriter.
func (w *signedWriter) WriteMsg(m *dns.Msg) error {
	if len(m.Question) == 1 && (w.fellThrough || answeredEarlier(w.block, m.Question[0].Name)) {
		m.Answer, m.Ns = w.withoutGuess(m.Question[0], m.Answer), w.withoutGuess(m.Question[0], m.Ns)
	}
	return w.ResponseWriter.WriteMsg(m)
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
