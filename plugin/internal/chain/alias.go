package chain

import (
	"context"
	"slices"

	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/plugin/pkg/upstream"
	"github.com/coredns/coredns/request"
	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/answer"
	"github.com/dialtree/dialtree/internal/dnswire"
)

// maxHandovers is how often one query may go from block to block. The file plugin has the same limit and counter.
const maxHandovers = 8

// FollowAlias completes a reply that ends in an alias for asked.Target. It asks the server itself, as
// the file plugin does, so the target's block applies its own rules to the same client.
// If that block gives no answer, the reply stays as it is.
func FollowAlias(
	ctx context.Context, w dns.ResponseWriter, query *dns.Msg, asked *answer.Exchange, wire []byte,
) []byte {
	found := lookUp(ctx, w, query, asked.Target)
	reply := &dns.Msg{Compress: true}
	if found == nil || dnswire.Unpack(reply, wire) != nil {
		return wire
	}
	if found.Rcode != dns.RcodeSuccess && found.Rcode != dns.RcodeNameError {
		return wire // A resolver can still ask for the target elsewhere.
	}
	reply.Rcode = found.Rcode // It is that of the last name (RFC 6604 §3).
	for _, rr := range found.Answer {
		// A loop through two blocks brings the same aliases again.
		if !slices.ContainsFunc(reply.Answer, func(old dns.RR) bool { return dns.IsDuplicate(old, rr) }) {
			reply.Answer = append(reply.Answer, rr)
		}
	}
	for _, rr := range found.Ns {
		if rr.Header().Rrtype != dns.TypeNS || asked.Type == dns.TypeTXT && len(found.Answer) > 0 {
			reply.Ns = append(reply.Ns, rr) // It belongs to a denial or a proof, or keeps a TXT off the packet's end.
		}
	}
	room := dns.MaxMsgSize
	if asked.Transport == answer.UDP {
		room = int(asked.AgreedSize())
	}
	if found.Truncated || reply.Len() > room-asked.SignatureSize {
		reply.Truncated, reply.Answer, reply.Ns = true, nil, nil
	}
	completed, err := reply.Pack()
	if err != nil {
		return wire
	}
	return completed
}

// lookUp returns the server's reply to query with another name in it, or nil.
func lookUp(ctx context.Context, w dns.ResponseWriter, query *dns.Msg, name string) *dns.Msg {
	handovers, _ := ctx.Value(dnsserver.LoopKey{}).(int)
	if handovers >= maxHandovers {
		return nil
	}
	ctx = context.WithValue(ctx, dnsserver.LoopKey{}, handovers+1)
	unsigned := *query
	if query.IsTsig() != nil {
		unsigned.Extra = query.Extra[:len(query.Extra)-1] // A key opens only its own block.
	}
	second := request.Request{W: noCloseWriter{w}, Req: &unsigned}
	found, _ := upstream.New().Lookup(ctx, second, name, query.Question[0].Qtype)
	return found
}

// noCloseWriter keeps a server block that drops the second question from hanging up before the first is answered.
type noCloseWriter struct{ dns.ResponseWriter }

func (noCloseWriter) Close() error { return nil }
