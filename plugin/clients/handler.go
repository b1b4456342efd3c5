package clients

import (
	"context"
	"encoding/binary"
	"slices"
	"sync"

	"github.com/coredns/coredns/plugin"
	"github.com/coredns/coredns/plugin/metrics"
	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/answer"
	"github.com/dialtree/dialtree/internal/clients"
	"github.com/dialtree/dialtree/internal/zone"
	"github.com/dialtree/dialtree/plugin/internal/block"
	"github.com/dialtree/dialtree/plugin/internal/coredns"
)

// A handler stands in the plugin chain ahead of all that can answer, the cache included.
// It lets package answer screen each query, and counts the reply whichever plugin gives it.
type handler struct {
	cookies *coredns.Cookies
	block   *block.Block
	fronts  sync.Map // It has a *clients.Front for each server's label.
}

// replier assumes nothing about the block, so it works with any transport and any plugin.
var replier coredns.Replier

// screenedKey marks the context of a query that has been counted. A plugin that asks
// the server on that query's behalf, as file does for an alias, passes the mark on.
type screenedKey struct{}

// intercept is a coredns.Interceptor.
func (h *handler) intercept(ctx context.Context, w dns.ResponseWriter, r *dns.Msg, next plugin.Handler) (int, error) {
	if hasOwnRules(r) {
		return next.ServeDNS(ctx, w, r)
	}
	pass, admitted, err := h.screen(ctx, w, r)
	if err != nil {
		return dns.RcodeServerFailure, plugin.Error(pluginName, err)
	}
	if !admitted {
		return dns.RcodeSuccess, nil
	}
	counter := &countingWriter{ResponseWriter: w, pass: pass}
	// A query that gets no reply, as after a panic, has failed.
	defer counter.count(clients.Failed)
	rcode, err := next.ServeDNS(context.WithValue(ctx, screenedKey{}, true), counter, r)
	if !plugin.ClientWrite(rcode) {
		counter.count(answer.Summary{Rcode: rcode}.Outcome())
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

// screen deals with a query that is not admitted.
func (h *handler) screen(
	ctx context.Context, w dns.ResponseWriter, r *dns.Msg,
) (pass clients.Pass, admitted bool, err error) {
	query := coredns.NewQuery()
	defer query.Release()
	query.Decode(ctx, replier, w, r)
	if ctx.Value(screenedKey{}) == nil {
		query.Front = h.frontOf(metrics.WithServer(ctx))
	}
	var verdict answer.Verdict
	policy := answer.Policy{Gate: h.block.Gate(), Cookies: h.cookies.Secrets}
	verdict, query.Reply = query.Screen(&policy, query.Reply[:0])
	switch verdict {
	case answer.PassOn:
		return query.Pass(), true, nil
	case answer.Drop:
		coredns.HangUp(w)
	case answer.Answer, answer.Truncate:
		// Package answer knows only class IN, but the asker must get its own question back.
		classAt := zone.HeaderSize + len(query.Name) + 2
		binary.BigEndian.PutUint16(query.Reply[classAt:], r.Question[0].Qclass)
		err = replier.Send(w, r, &query.Exchange, query.Reply)
	}
	return pass, false, err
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
	pass clients.Pass
	once sync.Once // The cache may write again later, when it prefetches.
}

func (w *countingWriter) count(outcome clients.Outcome) { w.once.Do(func() { w.pass.Count(outcome) }) }

// WriteMsg implements dns.ResponseWriter.
func (w *countingWriter) WriteMsg(reply *dns.Msg) error {
	w.count(outcomeOf(reply))
	return w.ResponseWriter.WriteMsg(reply)
}

// Write implements dns.ResponseWriter.
func (w *countingWriter) Write(wire []byte) (int, error) {
	if reply := new(dns.Msg); reply.Unpack(wire) == nil {
		w.count(outcomeOf(reply))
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
