package irislwz

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync/atomic"

	"github.com/coredns/coredns/plugin/file"
	"github.com/coredns/coredns/plugin/file/tree"
	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/zone"
)

// A mirror is a snapshot of a zone that file, auto or secondary serves.
type mirror struct {
	origin   string
	original *file.Zone
	snapshot atomic.Pointer[zone.Snapshot]

	copied  *tree.Tree // which a change replaces whole
	members []string   // if it is a catalog zone (RFC 9432)
}

// Snapshot implements zone.Source.
func (m *mirror) Snapshot() *zone.Snapshot { return m.snapshot.Load() }

func (m *mirror) refresh() {
	m.original.RLock()
	apex, names, expired := m.original.Apex, m.original.Tree, m.original.Expired
	m.original.RUnlock()
	switch {
	case expired || apex.SOA == nil:
		m.copied = nil
		m.snapshot.Store(nil)
	case names != m.copied:
		m.copied = names
		snapshot, err := m.copy(apex, names)
		if err != nil { // no answer is better than one that DNS contradicts
			log.Error(load.Printable(fmt.Sprintf("%s: IRIS cannot answer for this zone: %v", m.origin, err)))
		}
		m.snapshot.Store(snapshot)
	}
}

// copy puts up with what the stock plugins do and our builder does not: a zone
// without NS, records outside the zone, and records that exclude each other.
func (m *mirror) copy(apex file.Apex, names *tree.Tree) (*zone.Snapshot, error) {
	top := append([]dns.RR{apex.SOA}, apex.NS...)
	if len(apex.NS) == 0 {
		top = append(top, &dns.NS{Hdr: dns.RR_Header{Name: m.origin, Rrtype: dns.TypeNS, Class: dns.ClassINET}, Ns: "."})
	}
	builder := zone.NewBuilder(m.origin, zone.DefaultSuffix(m.origin))
	builder.KeepOccluded = true
	m.members = nil
	add := func(records []dns.RR) error {
		for _, rr := range records {
			if ptr, ok := rr.(*dns.PTR); ok && dns.IsSubDomain("zones."+m.origin, ptr.Hdr.Name) {
				m.members = append(m.members, dns.CanonicalName(ptr.Ptr))
			}
			// Packing writes to a record's header, and queries are reading these.
			if err := builder.AddRR(dns.Copy(rr)); err != nil && !errors.Is(err, zone.ErrOutsideZone) {
				return fmt.Errorf("%s: %w", rr.Header().Name, err)
			}
		}
		return nil
	}
	err := errors.Join(add(top), names.Walk(func(e *tree.Elem, byType map[uint16][]dns.RR) error {
		return add(compatible(byType, e.Name() == m.origin))
	}))
	if err != nil {
		return nil, err
	}
	layer, err := builder.Build()
	if err != nil {
		return nil, err
	}
	return zone.New(layer, nil, nil), nil
}

// compatible returns the records of one name that IRIS has a use for and that
// can stand together. An alias gives way to other data.
func compatible(byType map[uint16][]dns.RR, atApex bool) (records []dns.RR) {
	for _, rrtype := range slices.Sorted(maps.Keys(byType)) {
		switch set := byType[rrtype]; rrtype {
		case dns.TypeCNAME, dns.TypeRRSIG, dns.TypeNSEC, dns.TypeDS:
		case dns.TypeDNAME:
			if len(byType[dns.TypeNS]) == 0 {
				records = append(records, set[0])
			}
		default:
			records = append(records, set...)
		}
	}
	if aliases := byType[dns.TypeCNAME]; len(records) == 0 && len(aliases) > 0 && !atApex {
		return aliases[:1]
	}
	return records
}
