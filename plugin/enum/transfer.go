package enum

import (
	"fmt"

	"github.com/coredns/coredns/plugin"
	"github.com/coredns/coredns/plugin/transfer"
	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/plugin/internal/coredns"

	"github.com/dialtree/dialtree/internal/zone"
)

const transferBatch = 512

// Transfer implements transfer.Transferer. The transfer plugin always reads the channel to its end.
func (h *handler) Transfer(origin string, serial uint32) (<-chan []dns.RR, error) {
	z := h.zones[origin]
	if z == nil {
		return nil, transfer.ErrNotAuthoritative
	}
	records, err := z.AXFR()
	if serial != 0 {
		records, err = z.Transfer(serial)
	}
	if err != nil {
		log.Error(fmt.Sprintf("%s: refusing a transfer: %v", origin, err))
		return nil, plugin.Error(pluginName, err)
	}
	batches := make(chan []dns.RR, 4)
	go func() {
		defer close(batches)
		batch := make([]zone.Record, 0, transferBatch)
		for record := range records {
			batch = append(batch, record)
			if len(batch) == transferBatch {
				batches <- coredns.Transferable(batch)
				batch = batch[:0]
			}
		}
		batches <- coredns.Transferable(batch)
	}()
	return batches, nil
}
