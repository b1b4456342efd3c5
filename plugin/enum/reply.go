package enum

import (
	"context"

	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/plugin"
	"github.com/coredns/coredns/plugin/metrics"
	"github.com/coredns/coredns/plugin/tsig"
	"github.com/coredns/coredns/request"
	"github.com/miekg/dns"
)

// maxSending bounds the replies that wait for a UDP socket. CoreDNS starts a goroutine
// for each query, and under overload those would queue there until memory ran out.
const maxSending = 1024

func (h *handler) reply(ctx context.Context, w dns.ResponseWriter, r *dns.Msg, space *workspace) (int, error) {
	datagram := h.overUDP(ctx, w)
	if datagram {
		defer h.sending.Add(-1)
		if h.sending.Add(1) > maxSending {
			dropped.WithLabelValues(metrics.WithServer(ctx)).Inc()
			return dns.RcodeSuccess, nil
		}
	}
	if h.plainDNS && !h.shedding && leadsToClient(w) {
		space.reply = space.answer.AppendReply(space.reply[:0], datagram)
		_, _ = w.Write(space.reply) // the client is gone
		return dns.RcodeSuccess, nil
	}
	room := space.question.Room(datagram)
	if key, signed := tsig.ValidatedKeyName(ctx); signed {
		room -= len(key) + maxTSIGSize // CoreDNS never truncates a signed reply
	}
	space.reply = space.answer.AppendTo(space.reply[:0], room)
	reply := &dns.Msg{Compress: true}
	if err := reply.Unpack(space.reply); err != nil {
		return dns.RcodeServerFailure, plugin.Error(pluginName, err)
	}
	if opt := r.IsEdns0(); opt != nil && datagram {
		// CoreDNS would undo the compression of a reply that fits the asker's size without.
		defer opt.SetUDPSize(opt.UDPSize())
		opt.SetUDPSize(space.question.AgreedSize())
	}
	_ = w.WriteMsg(reply) // the client is gone
	return dns.RcodeSuccess, nil
}

// overUDP leaves out QUIC, which CoreDNS calls UDP too, but where a truncated reply is final.
func (h *handler) overUDP(ctx context.Context, w dns.ResponseWriter) bool {
	if state := (request.Request{W: w}); state.Proto() != "udp" {
		return false
	}
	if h.plainDNS {
		return true
	}
	server, ok := ctx.Value(dnsserver.Key{}).(*dnsserver.Server)
	return !ok || isPlainDNS(server.Addr)
}

// maxTSIGSize is a TSIG record for HMAC-SHA512, less the text of its key's name (RFC 8945 §4.2).
const maxTSIGSize = 1 + 10 + 13 + 16 + 64

// leadsToClient reports whether no plugin wants the reply as a dns.Msg: neither one
// before us, nor one that asks the server on its own behalf, as file does for an
// alias. Their writers hide ConnectionState, which that of miekg/dns has.
func leadsToClient(w dns.ResponseWriter) bool {
	first, ok := w.(*request.ScrubWriter)
	if ok {
		_, ok = first.ResponseWriter.(dns.ConnectionStater)
	}
	return ok
}
