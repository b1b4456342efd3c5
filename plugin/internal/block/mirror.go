package block

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync/atomic"

	"github.com/coredns/coredns/plugin/file"
	"github.com/coredns/coredns/plugin/file/tree"
	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/logs"
	"github.com/dialtree/dialtree/internal/zone"
	"github.com/dialtree/dialtree/plugin/internal/coredns"
)

// A mirror is a snapshot of a zone that file, auto or secondary serves.
type mirror struct {
	origin   string
	original *file.Zone
	log      logs.Logger
	snapshot atomic.Pointer[zone.Snapshot]

	copied  *tree.Tree // The snapshot was made from this tree.
	members []string   // the member zones, if it is a catalog zone (RFC 9432)
}

// Snapshot implements zone.Provider.
func (m *mirror) Snapshot() *zone.Snapshot { return m.snapshot.Load() }

func (m *mirror) refresh() {
	apex, names := coredns.Content(m.original)
	switch {
	case names == nil:
		m.copied = nil
		m.snapshot.Store(nil)
	case names != m.copied:
		m.copied = names
		snapshot, err := m.copy(apex, names)
		if err != nil { // No answer is better than one that DNS contradicts.
			m.log.Error(logs.Printable(fmt.Sprintf("%s: IRIS cannot answer for this zone: %v", m.origin, err)))
		}
		m.snapshot.Store(snapshot)
	}
}

// copy puts up with what the stock plugins do and our builder does not: a zone
// without NS, records outside the zone, and records that exclude each other.
func (m *mirror) copy(apex file.Apex, names *tree.Tree) (*zone.Snapshot, error) {
	atApex := append([]dns.RR{apex.SOA}, apex.NS...)
	if len(apex.NS) == 0 {
		atApex = append(atApex, &dns.NS{
			Hdr: dns.RR_Header{Name: m.origin, Rrtype: dns.TypeNS, Class: dns.ClassINET}, Ns: ".",
		})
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
	err := errors.Join(add(atApex), names.Walk(func(e *tree.Elem, byType map[uint16][]dns.RR) error {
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
