package enum

import (
	"slices"

	"github.com/coredns/coredns/request"
	"github.com/miekg/dns"
)

// This file answers the EDNS EXPIRE option (RFC 7314), by which a secondary learns how long the
// copy that it takes from us may still be served.

func isExpire(option dns.EDNS0) bool { return option.Option() == dns.EDNS0EXPIRE }

func asksForExpire(r *dns.Msg) bool {
	opt := r.IsEdns0()
	return opt != nil && slices.ContainsFunc(opt.Option, isExpire)
}

// withExpire returns options with the zone's EXPIRE in place of any other, such as an echo of the request's.
func withExpire(options []dns.EDNS0, z *servedZone) []dns.EDNS0 {
	options = slices.DeleteFunc(slices.Clone(options), isExpire)
	if seconds, ok := z.Expire(); ok {
		options = append(options, &dns.EDNS0_EXPIRE{Code: dns.EDNS0EXPIRE, Expire: seconds})
	}
	return options
}

// An expireWriter adds the option to an authoritative answer for a zone's SOA.
type expireWriter struct {
	dns.ResponseWriter
	zone  *servedZone
	query *dns.Msg
}

// WriteMsg implements dns.ResponseWriter.
func (w *expireWriter) WriteMsg(m *dns.Msg) error {
	state := request.Request{W: w.ResponseWriter, Req: w.query}
	if m.Rcode == dns.RcodeSuccess && len(m.Answer) > 0 && state.SizeAndDo(m) {
		opt := m.IsEdns0()
		opt.Option = withExpire(opt.Option, w.zone)
	}
	return w.ResponseWriter.WriteMsg(m)
}

// packOPT returns the OPT record for the messages of a transfer, or nil if the request has none.
func packOPT(z *servedZone, r *dns.Msg) []byte {
	asked := r.IsEdns0()
	if asked == nil {
		return nil
	}
	opt := new(dns.Msg).SetEdns0(agreedSize(r), asked.Do()).IsEdns0()
	if asksForExpire(r) {
		opt.Option = withExpire(nil, z)
	}
	wire := make([]byte, dns.Len(opt))
	end, _ := dns.PackRR(opt, wire, 0, nil, false) // The record is our own, and the room is its size.
	return wire[:end]
}
