package authority

import (
	"errors"
	"fmt"
	"iter"
	"slices"

	"github.com/dialtree/dialtree/internal/dnswire"
	"github.com/dialtree/dialtree/internal/export"
	"github.com/dialtree/dialtree/internal/serial"
	"github.com/dialtree/dialtree/internal/zone"
)

var errNoData = errors.New("the zone has no data")

// AXFR returns the records of a transfer of the whole zone, all from one version (RFC 5936).
func (z *Zone) AXFR() (iter.Seq[zone.Record], error) { return z.current.Load().whole() }

// Transfer returns the records of a transfer for a secondary that has the serial from (RFC 1995).
// It is incremental if the history reaches, and just the SOA if the secondary is not behind.
func (z *Zone) Transfer(from uint32) (iter.Seq[zone.Record], error) {
	v := z.current.Load()
	s := v.served()
	if s == nil {
		return nil, errNoData
	}
	if !dnswire.SerialAfter(s.Serial(), from) {
		return slices.Values([]zone.Record{s.SOA()}), nil
	}
	if deltas, ok := z.history.Between(from, s.Serial(), serial.MaxHistory); ok {
		return increment(s.SOA(), deltas), nil
	}
	return v.whole()
}

// SmallTransfer is Transfer for a reply of one message. Unless there is an increment of at most
// maxRecords, it returns just the SOA, which tells a secondary to come over TCP (RFC 1995 §2).
func (z *Zone) SmallTransfer(from uint32, maxRecords int) ([]zone.Record, error) {
	s := z.Snapshot()
	if s == nil {
		return nil, errNoData
	}
	soaOnly := []zone.Record{s.SOA()}
	if !dnswire.SerialAfter(s.Serial(), from) {
		return soaOnly, nil
	}
	deltas, ok := z.history.Between(from, s.Serial(), maxRecords/2) // Each step has two SOAs.
	if !ok {
		return soaOnly, nil
	}
	var records []zone.Record
	for record := range increment(s.SOA(), deltas) {
		if len(records) == maxRecords {
			return soaOnly, nil
		}
		records = append(records, record)
	}
	return records, nil
}

// increment yields deltas in the order of an IXFR, between two copies of the current SOA.
func increment(soa zone.Record, deltas []zone.Delta) iter.Seq[zone.Record] {
	return func(yield func(zone.Record) bool) {
		all := func(records ...zone.Record) bool {
			return !slices.ContainsFunc(records, func(r zone.Record) bool { return !yield(r) })
		}
		if !yield(soa) {
			return
		}
		for _, d := range deltas {
			going := all(d.From) && all(d.Removed...) && all(d.To) && all(d.Added...)
			if !going {
				return
			}
		}
		yield(soa)
	}
}

func (v *version) whole() (iter.Seq[zone.Record], error) {
	s, p := v.served(), v.plan
	if s == nil || p == nil {
		return nil, errNoData
	}
	soa := s.SOA()
	if limit := p.config.TransferLimit; export.Of(s).Exceeds(limit) {
		return nil, fmt.Errorf("written out, the zone has more than %d records; "+
			"raise `transfer limit`, or give each server the tables themselves", limit)
	}
	return func(yield func(zone.Record) bool) {
		if !yield(soa) {
			return
		}
		for record := range export.Of(s).All {
			if !yield(record) {
				return
			}
		}
		yield(soa)
	}, nil
}
