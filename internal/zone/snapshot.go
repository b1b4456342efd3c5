package zone

import (
	"encoding/binary"
	"slices"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/dnswire"
)

// Snapshot is one immutable version of a zone. Any number of goroutines may read it.
type Snapshot struct {
	master    *Layer
	updates   *Layer
	tables    []placedTable
	positions Positions
	views     clientViews

	origin, suffix string
	apex           node // the origin's records, with the served serial
	negativeTTL    uint32
	signed         bool
	nsec3          string // the hash parameters as in NSEC3PARAM, if NSEC3 is in use
}

// New returns the zone that master and the tables make, with master's serial.
// On a tie, a later table wins.
func New(master *Layer, tables []*Table, positions Positions) *Snapshot {
	s := &Snapshot{
		master: master, updates: newLayer(master.origin, master.suffix), positions: positions,
		origin: master.origin.String(), suffix: master.suffix.String(), signed: master.Signed(),
	}
	s.updates.holdsUpdates = true
	s.apex = node{set: master.apexRecords(), number: s.decode(master.origin).Number}
	soa := s.apex.set.first(dns.TypeSOA)
	s.apex.zoneTTL = soa.ttl()
	minimum := uint32At(soa, len(soa)-4)    // It is the SOA's last field.
	s.negativeTTL = min(soa.ttl(), minimum) // RFC 2308 §3
	for r := range s.apex.set.all {
		if r.rrtype() != dns.TypeNSEC3PARAM || master.hashed.Len() == 0 {
			continue
		}
		// Parameters with any flag set must be ignored (RFC 5155 §4.1.2).
		if algorithm, flags := r.data()[0], r.data()[1]; algorithm == dns.SHA1 && flags == 0 {
			s.nsec3 = r.data()
		}
	}
	for _, table := range tables {
		s.tables = append(s.tables, placedTable{table, s.regionsOf(table.options.Label)})
	}
	s.views = newClientViews(tables)
	return s
}

// nextVersion returns a copy of s for the caller to change.
func (s *Snapshot) nextVersion() *Snapshot {
	next := *s
	next.views = s.views.emptied()
	return &next
}

// WithSerial returns s with another serial in its SOA. A ZONEMD record (RFC 8976) stays only while
// the zone is exactly its master file, since a secondary rejects a zone whose digest is stale.
func (s *Snapshot) WithSerial(serial uint32) *Snapshot {
	next := s.nextVersion()
	var records []byte
	for r := range s.apex.set.all {
		if r.rrtype() == dns.TypeZONEMD && !s.isMasterFile(serial) {
			continue
		}
		records = append(records, r...)
		if r.rrtype() == dns.TypeSOA {
			binary.BigEndian.PutUint32(records[len(records)-dnswire.SOANumbers:], serial)
		}
	}
	next.apex.set = recordSet(records)
	return next
}

func (s *Snapshot) isMasterFile(serial uint32) bool {
	return serial == s.master.SOA().Serial() && len(s.tables)+len(s.positions)+s.updates.records == 0
}

// WithUpdates returns s with another layer of accepted updates.
func (s *Snapshot) WithUpdates(updates *Layer) *Snapshot {
	next := s.nextVersion()
	next.updates = updates
	return next
}

// WithTable returns s with another version of the table at index i.
func (s *Snapshot) WithTable(i int, table *Table) *Snapshot {
	next := s.nextVersion()
	next.tables = slices.Clone(s.tables)
	next.tables[i].Table = table
	return next
}

// Origin returns the zone's name.
func (s *Snapshot) Origin() string { return s.origin }

// Suffix returns the suffix under which numbers are encoded.
func (s *Snapshot) Suffix() string { return s.suffix }

// Master returns the master file's records.
func (s *Snapshot) Master() *Layer { return s.master }

// Updates returns the accepted updates.
func (s *Snapshot) Updates() *Layer { return s.updates }

// SOA returns the SOA record as it is served.
func (s *Snapshot) SOA() Record {
	return node{set: recordSet(s.apex.set.first(dns.TypeSOA))}.appendRecords(nil, s.master.origin)[0]
}

// Serial returns the served serial.
func (s *Snapshot) Serial() uint32 {
	soa := s.apex.set.first(dns.TypeSOA)
	return uint32At(soa, len(soa)-dnswire.SOANumbers)
}

// TableEntries counts the single numbers, disjoint ranges and prefixes of all tables.
func (s *Snapshot) TableEntries() (count int) {
	for _, t := range s.tables {
		count += t.singles.Len() + t.ranges.Len() + t.prefixes.Len()
	}
	return count
}

// HasCuts reports false if the zone is sure to have no delegation and no DNAME.
func (s *Snapshot) HasCuts() bool { return s.master.cutDepths != 0 }

// TableIsInside reports whether any number of the table at index i has its name in the zone.
func (s *Snapshot) TableIsInside(i int) bool {
	t := s.tables[i]
	return slices.ContainsFunc(t.regions, func(r region) bool { return t.unfiltered().hasUnder(r.prefix, r.minDigits()) })
}

func (s *Snapshot) decode(k key) Name { return decodeName(s.master.suffix, k) }

func (s *Snapshot) node(n Name, records recordSet) node {
	return node{set: records, number: n.Number, zoneTTL: s.apex.zoneTTL, maxTTL: s.ttlLimit(n, false)}
}
