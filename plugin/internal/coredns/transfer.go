package coredns

import (
	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/zone"
)

// Transferable returns records for the transfer plugin. It leaves the data as octets, which is
// quicker than parsing it and cannot alter it. dns.NULL packs them as they are, whatever the header's type.
// Only the SOA is read by the transfer plugin.
func Transferable(records []zone.Record) []dns.RR {
	rrs, opaque := make([]dns.RR, len(records)), make([]dns.NULL, len(records))
	for i, r := range records {
		if r.Type == dns.TypeSOA {
			rrs[i] = r.RR()
			continue
		}
		opaque[i] = dns.NULL{
			Hdr: dns.RR_Header{Name: r.Name(), Rrtype: r.Type, Class: dns.ClassINET, Ttl: r.TTL}, Data: r.Data,
		}
		rrs[i] = &opaque[i]
	}
	return rrs
}
