package authority

import (
	"errors"
	"fmt"
	"iter"
	"slices"

	"github.com/dialtree/dialtree/internal/zone"
)

// Transfer returns the records of a transfer, all from one version. For a
// secondary that has serial, other than 0, it is incremental if the history reaches.
func (z *Zone) Transfer(serial uint32) (iter.Seq[zone.Record], error) {
	v := z.current.Load()
	s, p := v.served(), v.plan
	if s == nil || p == nil {
		return nil, errors.New("the zone has no data")
	}
	soa := s.SOA()
	if serial != 0 && !zone.SerialAfter(s.Serial(), serial) {
		return slices.Values([]zone.Record{soa}), nil
	}
	if deltas, ok := z.history.between(serial, s.Serial()); ok && serial != 0 {
		records := []zone.Record{soa}
		for _, d := range deltas {
			records = append(records, d.From)
			records = append(records, d.Removed...)
			records = append(records, d.To)
			records = append(records, d.Added...)
		}
		return slices.Values(append(records, soa)), nil
	}
	if limit := p.config.TransferLimit; s.ExportExceeds(limit) {
		return nil, fmt.Errorf("written out, the zone has more than %d records; "+
			"raise `transfer limit`, or give each server the tables themselves", limit)
	}
	return func(yield func(zone.Record) bool) {
		if !yield(soa) {
			return
		}
		for record := range s.Export {
			if !yield(record) {
				return
			}
		}
		yield(soa)
	}, nil
}
