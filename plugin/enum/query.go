package enum

import (
	"context"
	"net"
	"net/netip"
	"slices"
	"sync"

	"github.com/coredns/coredns/plugin"
	"github.com/coredns/coredns/plugin/metrics"
	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/answer"
	"github.com/dialtree/dialtree/internal/zone"
	"github.com/dialtree/dialtree/plugin/internal/coredns"
)

// This file is the plugin chain's front for ordinary queries. It decodes a dns.Msg,
// lets package answer decide, and carries the verdict out.

// maxSending bounds the replies that wait for a UDP socket. CoreDNS starts a goroutine
// for each query, and under overload those would queue there until memory ran out.
const maxSending = 1024

// A workspace is what one query needs. It is too large for a new goroutine's stack.
type workspace struct {
	answer.Exchange
	name, opt, reply []byte
}

var workspaces = sync.Pool{New: func() any { return new(workspace) }}

// serveQuery reports false if the query is for the next plugin.
func (h *handler) serveQuery(ctx context.Context, w dns.ResponseWriter, r *dns.Msg) (handled bool, err error) {
	space, _ := workspaces.Get().(*workspace)
	defer workspaces.Put(space)
	space.Request = answer.Request{
		Asker:         askerOf(w),
		Transport:     h.replier.Transport(ctx, w),
		SignatureSize: coredns.SignatureSize(ctx),
	}
	if !space.decode(r) {
		return false, nil
	}
	if space.Transport == answer.UDP {
		space.Congested = h.sending.Add(1) > maxSending
		defer h.sending.Add(-1)
	}
	var verdict answer.Verdict
	verdict, space.reply = space.Decide(h.policy, space.reply[:0])
	switch verdict {
	case answer.PassOn:
		return false, nil
	case answer.Drop:
		dropped.WithLabelValues(metrics.WithServer(ctx)).Inc()
	case answer.Answer, answer.Truncate:
		if space.Proof != nil {
			coredns.Prove(ctx, space.Proof)
		}
		if err := h.replier.Send(w, r, &space.Request, space.reply); err != nil {
			return true, plugin.Error(pluginName, err)
		}
	}
	return true, nil
}

func askerOf(w dns.ResponseWriter) netip.Addr {
	switch remote := w.RemoteAddr().(type) {
	case *net.UDPAddr:
		return remote.AddrPort().Addr().Unmap()
	case *net.TCPAddr:
		return remote.AddrPort().Addr().Unmap()
	}
	return netip.Addr{}
}

// decode fills in what the message says, and reports whether it asks in class IN.
func (space *workspace) decode(r *dns.Msg) (ok bool) {
	asked := r.Question[0]
	space.name, ok = zone.PackName(space.name[:0], asked.Name)
	space.Question = zone.Question{
		ID:               r.Id,
		Name:             space.name,
		Type:             asked.Qtype,
		RecursionDesired: r.RecursionDesired,
		CheckingDisabled: r.CheckingDisabled,
	}
	if opt := r.IsEdns0(); opt != nil {
		space.DNSSECOK = opt.Do()
		space.EDNS = answer.EDNS{Present: true, UDPSize: opt.UDPSize()}
		// There may be only one OPT record, and the root must own it (RFC 6891 §6.1).
		isSecond := func(rr dns.RR) bool { return rr.Header().Rrtype == dns.TypeOPT && rr != opt }
		space.EDNS.Malformed = opt.Hdr.Name != "." || slices.ContainsFunc(r.Extra, isSecond)
		if len(opt.Option) > 0 && !space.EDNS.Malformed {
			space.EDNS.Options = space.packOptions(opt)
		}
	}
	return ok && asked.Qclass == dns.ClassINET
}

// packOptions returns the options in wire form, as the fast path has them.
func (space *workspace) packOptions(opt *dns.OPT) answer.Options {
	size := dns.Len(opt)
	space.opt = slices.Grow(space.opt[:0], size)[:size]
	copied := *opt // Packing writes to the header, which other plugins may be reading.
	end, err := dns.PackRR(&copied, space.opt, 0, nil, false)
	if err != nil {
		return nil
	}
	return space.opt[answer.OPTSize:end]
}
