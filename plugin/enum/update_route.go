package enum

import (
	"context"
	"fmt"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/plugin"
	"github.com/coredns/coredns/request"
	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/plugin/internal/chain"
	"github.com/dialtree/dialtree/plugin/internal/takeover"
)

// Most plugins take an UPDATE or a NOTIFY for a query of the SOA, and may answer it with NOERROR. This file
// brings both to enum as soon as tsig and acl have let them in, and lets nobody else acknowledge an update.

// guard sets up all that the server block's handler does ahead of its place in the chain.
func (b *enumBlock) guard(c *caddy.Controller) {
	takeover.GuardKeys(c, b.origins())
	takeover.Ahead(c, watchUpdate)
	takeover.AfterGuards(c, b.handler.takeChange)
	takeover.AfterGuards(c, transferServer{b.handler, takeover.KeysOf(c)}.intercept)
}

// takeChange serves an update or a NOTIFY before cache, template and hosts can.
func (h *handler) takeChange(ctx context.Context, w dns.ResponseWriter, r *dns.Msg, next plugin.Handler) (int, error) {
	if r.Opcode == dns.OpcodeQuery {
		return next.ServeDNS(ctx, w, r)
	}
	origin := dns.CanonicalName(r.Question[0].Name)
	switch {
	case r.Opcode == dns.OpcodeUpdate:
		watched, _ := ctx.Value(updateWriterKey{}).(*updateWriter)
		if updater := chain.StockUpdater(h.block.Config, origin); updater != nil {
			return updater.ServeDNS(ctx, verdictWriter{w, watched}, r)
		}
		return h.serveOther(ctx, verdictWriter{w, watched}, r)
	case r.Opcode == dns.OpcodeNotify && h.zones[origin] != nil:
		return h.serveOther(ctx, w, r)
	}
	return next.ServeDNS(ctx, w, r)
}

// watchUpdate sees the reply to an update after every plugin that can write or change it.
func watchUpdate(ctx context.Context, w dns.ResponseWriter, r *dns.Msg, next plugin.Handler) (int, error) {
	if r.Opcode != dns.OpcodeUpdate {
		return next.ServeDNS(ctx, w, r)
	}
	watched := &updateWriter{ResponseWriter: w, update: r}
	return next.ServeDNS(context.WithValue(ctx, updateWriterKey{}, watched), watched, r)
}

type updateWriterKey struct{}

// An updateWriter gives the client the code that the zone has decided on, and never a plugin's NOERROR.
type updateWriter struct {
	dns.ResponseWriter
	update  *dns.Msg
	decided bool
	rcode   int
}

// WriteMsg implements dns.ResponseWriter.
func (w *updateWriter) WriteMsg(reply *dns.Msg) error {
	switch {
	case w.decided:
		reply.Rcode = w.rcode
	case reply.Rcode == dns.RcodeSuccess:
		reply.Rcode, reply.Answer, reply.Ns = dns.RcodeRefused, nil, nil
		state := request.Request{W: w, Req: w.update}
		warnOfUpdate(false, fmt.Sprintf("%s: update from %s: REFUSED: a plugin before enum, such as acl, has kept it "+
			"from the zone", state.Name(), state.IP()))
	}
	return w.ResponseWriter.WriteMsg(reply)
}

// A verdictWriter tells the updateWriter what the zone has decided.
type verdictWriter struct {
	dns.ResponseWriter
	watched *updateWriter
}

// WriteMsg implements dns.ResponseWriter.
func (w verdictWriter) WriteMsg(reply *dns.Msg) error {
	w.watched.decided, w.watched.rcode = true, reply.Rcode
	return w.ResponseWriter.WriteMsg(reply)
}
