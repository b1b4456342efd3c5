package enum

import (
	"encoding/hex"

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
		batch := make([]dns.RR, 0, transferBatch)
		for record := range records {
			if batch = append(batch, transferable(record)); len(batch) == transferBatch {
				batches <- batch
				batch = make([]dns.RR, 0, transferBatch)
			}
		}
		batches <- batch
	}()
	return batches, nil
}

// transferable leaves the data as octets, which is quicker than parsing it and
// cannot alter it. Only the SOA is read by the transfer plugin.
func transferable(r zone.Record) dns.RR {
	if r.Type == dns.TypeSOA {
		return r.RR()
	}
	return &dns.RFC3597{
		Hdr:   dns.RR_Header{Name: r.Name(), Rrtype: r.Type, Class: dns.ClassINET, Ttl: r.TTL},
		Rdata: hex.EncodeToString([]byte(r.Data)),
	}
}
