package clients

import (
	"context"
	"encoding/binary"
	"slices"
	"sync"

	"github.com/coredns/coredns/plugin"
	"github.com/coredns/coredns/plugin/metrics"
	"github.com/coredns/coredns/request"
	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/answer"
	"github.com/dialtree/dialtree/internal/clients"
	"github.com/dialtree/dialtree/internal/dnswire"
	"github.com/dialtree/dialtree/plugin/internal/block"
	"github.com/dialtree/dialtree/plugin/internal/chain"
	"github.com/dialtree/dialtree/plugin/internal/coredns"
	"github.com/dialtree/dialtree/plugin/internal/takeover"
)

// A handler stands in the plugin chain ahead of all that can answer, the cache included.
// It lets package answer screen each query, and counts the reply whichever plugin gives it.
type handler struct {
	cookies *takeover.Cookies
	block   *block.Block
	fronts  sync.Map // has a *clients.Front for each server's label
}

// replier assumes nothing about the server block, so it works with any transport and any plugin.
var replier chain.Replier

// countedKey marks the context of a query that has been counted, with the client's name or "". A plugin
// that asks the server on that query's behalf, as file does for an alias, passes the mark on.
type countedKey struct{}

// intercept is a takeover.Interceptor.
func (h *handler) intercept(ctx context.Context, w dns.ResponseWriter, r *dns.Msg, next plugin.Handler) (int, error) {
	if hasOwnRules(r) {
		return next.ServeDNS(ctx, w, r)
	}
	counter, err := h.screen(ctx, w, r)
	if err != nil {
		return dns.RcodeServerFailure, plugin.Error(pluginName, err)
	}
	if counter == nil {
		return dns.RcodeSuccess, nil
	}
	// A query that gets no reply, as after a panic, has failed.
	defer counter.count(clients.Failed, nil)
	if counter.pass.Named() || ctx.Value(countedKey{}) == nil {
		ctx = context.WithValue(ctx, countedKey{}, counter.pass.Client)
	}
	rcode, err := next.ServeDNS(ctx, counter, r)
	if !plugin.ClientWrite(rcode) {
		counter.count(answer.Summary{Rcode: rcode}.Outcome(), nil)
	}
	return rcode, err
}

// hasOwnRules is true of a transfer, a NOTIFY and an update. The latter two always name the SOA.
// With any other type, a plugin that ignores the opcode would answer them as a query.
func hasOwnRules(r *dns.Msg) bool {
	if r.Opcode != dns.OpcodeQuery {
		return r.Question[0].Qtype == dns.TypeSOA
	}
	return !coredns.IsOrdinary(r)
}

// screen returns the writer for a query that is admitted. It deals with any other, and returns nil.
func (h *handler) screen(ctx context.Context, w dns.ResponseWriter, r *dns.Msg) (counter *countingWriter, err error) {
	query := chain.NewQuery()
	defer query.Release()
	query.Decode(ctx, replier, w, r)
	// A client who comes by an alias from a public server block must still be limited and billed by
	// this block.
	countedAs, counted := ctx.Value(countedKey{}).(string)
	if !counted || countedAs == "" && h.block.Gate().Identify(query.Asker).Client != "" {
		query.Front = h.frontOf(metrics.WithServer(ctx))
	}
	var verdict answer.Verdict
	policy := answer.Policy{Gate: h.block.Gate(), Cookies: h.cookies.Secrets}
	verdict, query.Reply = query.Screen(&policy, query.Reply[:0])
	switch verdict {
	case answer.PassOn:
		counter = &countingWriter{ResponseWriter: w, pass: query.Pass()}
		if counter.pass.Logged() {
			counter.asked = clients.Lookup{WireName: slices.Clone(query.Name), Type: query.Type}
		}
		if query.Transport == answer.UDP && !counted {
			counter.query, counter.trailerSize = r, query.TrailerSize()
		}
	case answer.Drop:
		coredns.HangUp(w)
	case answer.Answer, answer.Truncate:
		// Package answer knows only class IN, but the asker must get its own question back.
		classAt := dnswire.HeaderSize + len(query.Name) + 2
		binary.BigEndian.PutUint16(query.Reply[classAt:], r.Question[0].Qclass)
		err = replier.Send(w, r, &query.Exchange, query.Reply)
	}
	return counter, err
}

func (h *handler) frontOf(server string) *clients.Front {
	known, ok := h.fronts.Load(server)
	if !ok {
		known, _ = h.fronts.LoadOrStore(server, clients.FrontOf(server, clients.DNS))
	}
	return known.(*clients.Front)
}

// A countingWriter counts a query once, and before its reply is sent, so that no scrape can miss it.
type countingWriter struct {
	dns.ResponseWriter
	pass  clients.Pass
	asked clients.Lookup // set only for a log
	once  sync.Once      // The cache may write again later, when it prefetches.

	// The next fields are set if the reply must fit in a datagram.
	query       *dns.Msg
	trailerSize int
}

// fitted returns reply, or an empty one with TC if it is too large. CoreDNS would truncate it only after
// it was counted, so that the retry over TCP was billed again. It would also leave some records in it.
func (w *countingWriter) fitted(reply *dns.Msg) *dns.Msg {
	if w.query == nil {
		return reply
	}
	state := request.Request{W: w, Req: w.query}
	if reply.Len()+w.trailerSize <= state.Size() {
		return reply
	}
	isTrailer := func(rr dns.RR) bool { return rr.Header().Rrtype == dns.TypeOPT || rr.Header().Rrtype == dns.TypeTSIG }
	body := *reply
	body.Compress, body.Extra = true, slices.DeleteFunc(slices.Clone(reply.Extra), isTrailer)
	if body.Len()+w.trailerSize <= state.Size() {
		return reply
	}
	empty := *reply
	empty.Truncated, empty.Answer, empty.Ns = true, nil, nil
	empty.Extra = slices.DeleteFunc(slices.Clone(reply.Extra), func(rr dns.RR) bool { return !isTrailer(rr) })
	return &empty
}

// count counts and logs the look-up, unless that has been done. reply is nil if none has been written.
func (w *countingWriter) count(outcome clients.Outcome, reply *dns.Msg) {
	w.once.Do(func() {
		w.pass.Count(outcome)
		if w.pass.Logged() && reply != nil {
			// Records that cannot be packed do not reach the asker either.
			answers := dns.Msg{Question: []dns.Question{{Name: "."}}, Answer: reply.Answer}
			w.asked.Reply, _ = answers.Pack()
		}
		w.pass.Log(w.asked)
	})
}

// WriteMsg implements dns.ResponseWriter.
func (w *countingWriter) WriteMsg(reply *dns.Msg) error {
	reply = w.fitted(reply)
	w.count(outcomeOf(reply), reply)
	return w.ResponseWriter.WriteMsg(reply)
}

// Write implements dns.ResponseWriter.
func (w *countingWriter) Write(wire []byte) (int, error) {
	if reply := new(dns.Msg); reply.Unpack(wire) == nil {
		w.count(outcomeOf(reply), reply)
	}
	return w.ResponseWriter.Write(wire)
}

func outcomeOf(reply *dns.Msg) clients.Outcome {
	isSOA := func(rr dns.RR) bool { return rr.Header().Rrtype == dns.TypeSOA }
	return answer.Summary{
		Rcode:      reply.Rcode,
		Truncated:  reply.Truncated,
		HasAnswer:  len(reply.Answer) > 0,
		IsReferral: !reply.Authoritative && len(reply.Ns) > 0 && !slices.ContainsFunc(reply.Ns, isSOA),
	}.Outcome()
}
