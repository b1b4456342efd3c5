package chain

import (
	"context"
	"slices"
	"sync"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/answer"
	"github.com/dialtree/dialtree/internal/dnswire"
	"github.com/dialtree/dialtree/internal/zone"
	"github.com/dialtree/dialtree/plugin/internal/coredns"
	"github.com/dialtree/dialtree/plugin/internal/takeover"
)

// CoreDNS hands a plugin a dns.Msg and not the packet, so this file decodes that for package answer.

// Query is what one query needs in the plugin chain. It is too large for a new goroutine's stack.
type Query struct {
	answer.Exchange
	Reply []byte // a buffer for the reply

	name, opt []byte
}

var queries = sync.Pool{New: func() any { return new(Query) }}

// NewQuery returns a Query, which the caller must Release.
func NewQuery() *Query { return queries.Get().(*Query) }

// Release ends the use of q.
func (q *Query) Release() { queries.Put(q) }

// Decode fills in what the message says, and reports whether it asks in class IN.
func (q *Query) Decode(ctx context.Context, replier Replier, w dns.ResponseWriter, r *dns.Msg) (ok bool) {
	asked := r.Question[0]
	q.name, ok = dnswire.PackName(q.name[:0], asked.Name)
	q.Request = answer.Request{
		Question: zone.Question{
			ID:               r.Id,
			Name:             q.name,
			Type:             asked.Qtype,
			RecursionDesired: r.RecursionDesired,
			CheckingDisabled: r.CheckingDisabled,
		},
		Asker:         coredns.AskerOf(w),
		Transport:     replier.Transport(ctx, w),
		SignatureSize: takeover.SignatureSize(ctx),
	}
	if opt := r.IsEdns0(); opt != nil {
		q.DNSSECOK = opt.Do()
		q.EDNS = answer.EDNS{Present: true, UDPSize: opt.UDPSize()}
		// There may be only one OPT record, and the root must own it (RFC 6891 §6.1).
		isSecond := func(rr dns.RR) bool { return rr.Header().Rrtype == dns.TypeOPT && rr != opt }
		q.EDNS.Malformed = opt.Hdr.Name != "." || slices.ContainsFunc(r.Extra, isSecond)
		if len(opt.Option) > 0 && !q.EDNS.Malformed {
			q.EDNS.Options = q.packOptions(opt)
		}
	}
	return ok && asked.Qclass == dns.ClassINET
}

// packOptions returns the options in wire form, as the fast path has them.
func (q *Query) packOptions(opt *dns.OPT) answer.Options {
	size := dns.Len(opt)
	q.opt = slices.Grow(q.opt[:0], size)[:size]
	copied := *opt // Packing writes to the header, which other plugins may be reading.
	end, err := dns.PackRR(&copied, q.opt, 0, nil, false)
	if err != nil {
		return nil
	}
	return q.opt[answer.OPTSize:end]
}
