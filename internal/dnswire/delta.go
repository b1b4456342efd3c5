package dnswire

import (
	"errors"

	"github.com/miekg/dns"
)

// Delta is what turns one written-out zone into the next (RFC 1995 §4).
// It shares no memory with them, so keeping it does not keep them.
type Delta struct {
	From, To       Record // the SOAs
	Removed, Added []Record
}

// AppendDelta appends a delta in the order of an IXFR: the old SOA, the removed records,
// the new SOA and the added records. State files hold this form, so it must not change.
func AppendDelta(b []byte, delta Delta) []byte {
	b = AppendRecords(b, delta.From)
	b = AppendRecords(b, delta.Removed...)
	b = AppendRecords(b, delta.To)
	return AppendRecords(b, delta.Added...)
}

var errDelta = errors.New("a stored delta is malformed")

// ParseDeltas reads what any number of calls to AppendDelta wrote. One more SOA may follow
// them, as at the end of an IXFR. It is returned as final, which is nil without one.
func ParseDeltas(stored []byte) (deltas []Delta, final *Record, err error) {
	var open *Delta // has its old SOA, but not yet its new one
	err = EachRecord(stored, func(record Record) error {
		isSOA := record.Type == dns.TypeSOA
		switch {
		case isSOA && !isWellFormed(record):
			return errDelta
		case isSOA && open == nil:
			open = &Delta{From: record}
		case isSOA:
			open.To = record
			deltas = append(deltas, *open)
			open = nil
		case open != nil:
			open.Removed = append(open.Removed, record)
		case len(deltas) > 0:
			last := &deltas[len(deltas)-1]
			last.Added = append(last.Added, record)
		default:
			return errDelta
		}
		return nil
	})
	switch {
	case err != nil:
		return nil, nil, err
	case open == nil:
		return deltas, nil, nil
	case len(open.Removed) > 0:
		return nil, nil, errDelta
	}
	return deltas, &open.From, nil
}

func isWellFormed(record Record) bool {
	_, err := record.Canonical()
	return err == nil && record.Data != ""
}
