package enum

import (
	"github.com/coredns/coredns/plugin"
	"github.com/coredns/coredns/plugin/transfer"
	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/zone"
)

const transferBatch = 512

// Transfer implements transfer.Transferer. The transfer plugin always reads the channel to its end.
func (h *handler) Transfer(origin string, serial uint32) (<-chan []dns.RR, error) {
	z := h.zones[origin]
	if z == nil {
		return nil, transfer.ErrNotAuthoritative
	}
	records, err := z.Transfer(serial)
	if err != nil {
		log.Errorf("%s: refusing a transfer: %v", origin, err)
		return nil, plugin.Error(pluginName, err)
	}
	batches := make(chan []dns.RR, 4)
	go func() {
		defer close(batches)
		batch := make([]zone.Record, 0, transferBatch)
		for record := range records {
			if batch = append(batch, record); len(batch) == transferBatch {
				batches <- transferable(batch)
				batch = batch[:0]
			}
		}
		batches <- transferable(batch)
	}()
	return batches, nil
}

// transferable leaves the data as octets, which is quicker than parsing it and
// cannot alter it. dns.NULL packs them as they are, whatever the header's type.
// Only the SOA is read by the transfer plugin.
func transferable(records []zone.Record) []dns.RR {
	rrs, opaque := make([]dns.RR, len(records)), make([]dns.NULL, len(records))
	for i, r := range records {
		if r.Type == dns.TypeSOA {
			rrs[i] = r.RR()
			continue
		}
		opaque[i] = dns.NULL{Hdr: dns.RR_Header{Name: r.Name(), Rrtype: r.Type, Class: dns.ClassINET, Ttl: r.TTL}, Data: r.Data}
		rrs[i] = &opaque[i]
	}
	return rrs
}
