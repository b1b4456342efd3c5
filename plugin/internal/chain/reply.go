package chain

import (
	"context"

	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/request"
	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/answer"
	"github.com/dialtree/dialtree/internal/dnswire"
	"github.com/dialtree/dialtree/plugin/internal/coredns"
)

// Replier sends the replies of one server block.
type Replier struct {
	// PlainDNS says that no key of the server block has another transport than UDP and TCP.
	PlainDNS bool
	// Shedding says that the server block has the shed plugin, which sees only a reply that is
	// written as a dns.Msg.
	Shedding bool
}

// Transport tells UDP from QUIC, which CoreDNS calls UDP too, but where a truncated reply is final.
func (r Replier) Transport(ctx context.Context, w dns.ResponseWriter) answer.Transport {
	if state := (request.Request{W: w}); state.Proto() != "udp" {
		return answer.Stream
	}
	if r.PlainDNS {
		return answer.UDP
	}
	if server, ok := ctx.Value(dnsserver.Key{}).(*dnsserver.Server); ok && !coredns.IsPlainDNS(server.Addr) {
		return answer.Stream
	}
	return answer.UDP
}

// Send delivers the reply to query, which was decoded as asked. The octets go to the client as
// they are, unless a plugin wants to see them. An error says that they could not be parsed for it.
func (r Replier) Send(w dns.ResponseWriter, query *dns.Msg, asked *answer.Exchange, wire []byte) error {
	if r.PlainDNS && !r.Shedding && leadsToClient(w) {
		_, _ = w.Write(wire) // It fails only if the client is gone.
		return nil
	}
	reply := &dns.Msg{Compress: true}
	if err := dnswire.Unpack(reply, wire); err != nil {
		return err
	}
	if asked.EDNS.Present && !asked.IsExplained() {
		// CoreDNS echoes the options that its plugins support only in an OPT record that it adds itself.
		reply.Extra = reply.Extra[:len(reply.Extra)-1]
	}
	if opt := query.IsEdns0(); opt != nil && asked.Transport == answer.UDP {
		// CoreDNS would undo the compression of a reply that fits the asker's size without.
		defer opt.SetUDPSize(opt.UDPSize())
		opt.SetUDPSize(asked.AgreedSize())
	}
	_ = w.WriteMsg(reply) // It fails only if the client is gone.
	return nil
}

// leadsToClient reports whether no plugin wants the reply as a dns.Msg. Such a plugin may stand
// before us, or may ask the server on its own behalf, as file does for an alias. Its writer hides
// the ConnectionState method that the writer of miekg/dns has.
func leadsToClient(w dns.ResponseWriter) bool {
	first, ok := w.(*request.ScrubWriter)
	if ok {
		_, ok = first.ResponseWriter.(dns.ConnectionStater)
	}
	return ok
}
