package zone

import (
	"encoding/binary"
	"slices"

	"github.com/miekg/dns"
)

// Snapshot is one immutable version of a zone. Any number of goroutines may read it.
type Snapshot struct {
	master    *Layer
	updates   *Layer
	tables    []placedTable
	positions Positions

	origin, suffix string
	apex          node // the origin's records, with the served serial
	negativeTTL  uint32
	signed       bool
	nsec3        string // hash parameters as in NSEC3PARAM, if NSEC3 is in use
}

// placedTable is a table, and where in this zone its numbers go.
type placedTable struct {
	*Table
	regions regions
}

// New returns the zone that master and the tables make, with master's serial.
// On a tie, a later table wins.
func New(master *Layer, tables []*Table, positions Positions) *Snapshot {
	s := &Snapshot{
		master: master, updates: newLayer(master.origin, master.suffix), positions: positions,
		origin: master.origin.String(), suffix: master.suffix.String(), signed: master.Signed(),
	}
	s.apex = node{set: master.apexRecords(), number: s.decode(master.origin).Number}
	soa := s.apex.set.first(dns.TypeSOA)
	s.apex.zoneTTL = soa.ttl()
	s.negativeTTL = min(soa.ttl(), uint32At(soa, len(soa)-4)) // RFC 2308 §3
	for r := range s.apex.set.all {
		if r.rrtype() == dns.TypeNSEC3PARAM && r.data()[0] == dns.SHA1 && r.data()[1] == 0 && master.hashed.Len() > 0 {
			s.nsec3 = r.data()
		}
	}
	for _, table := range tables {
		s.tables = append(s.tables, placedTable{table, s.regionsOf(table.options.Label)})
	}
	return s
}

// WithSerial returns s with another serial in its SOA.
func (s *Snapshot) WithSerial(serial uint32) *Snapshot {
	next := *s
	var top []byte
	for r := range s.apex.set.all {
		if top = append(top, r...); r.rrtype() == dns.TypeSOA {
			binary.BigEndian.PutUint32(top[len(top)-soaNumbers:], serial)
		}
	}
	next.apex.set = recordSet(top)
	return &next
}

// WithUpdates returns s with another layer of accepted updates.
func (s *Snapshot) WithUpdates(updates *Layer) *Snapshot {
	next := *s
	next.updates = updates
	return &next
}

// WithTable returns s with another version of the table at index i.
func (s *Snapshot) WithTable(i int, table *Table) *Snapshot {
	next := *s
	next.tables = slices.Clone(s.tables)
	next.tables[i].Table = table
	return &next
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
	return uint32At(soa, len(soa)-soaNumbers)
}

// TableEntries counts the single numbers, disjoint ranges and prefixes of all tables.
func (s *Snapshot) TableEntries() (count int) {
	for _, t := range s.tables {
		count += t.singles.count + t.prefixes.count
		for _, spans := range &t.spans {
			count += len(spans)
		}
	}
	return count
}

// TableIsInside reports whether any number of the table at index i has its name in the zone.
func (s *Snapshot) TableIsInside(i int) bool {
	t := s.tables[i]
	return slices.ContainsFunc(t.regions, func(r region) bool { return t.hasUnder(r.prefix, r.minDigits()) })
}

func (s *Snapshot) decode(k key) Name { return decodeName(s.master.suffix, k) }

func (s *Snapshot) node(n Name, records recordSet) node { return node{records, n.Number, s.apex.zoneTTL} }

// listed returns n's records from the updates or else the master file. An update
// cannot undo a delegation or DNAME of the master file.
func (s *Snapshot) listed(n Name) recordSet {
	if n.key == s.master.origin {
		return s.apex.set
	}
	updated := s.updates.get(n)
	if updated != "" && s.master.cutDepths == 0 {
		return updated
	}
	filed := s.master.get(n)
	if updated == "" || filed.has(dns.TypeNS) || filed.has(dns.TypeDNAME) {
		return filed
	}
	return updated
}

// tabled returns the row that wins n, and the index of its table.
func (s *Snapshot) tabled(n Name) (best recordSet, bestRank rank, index int) {
	bestRank = rankNone
	for i, t := range s.tables {
		if _, ok := t.regions.of(n); !ok {
			continue
		}
		if records, r := t.match(n.Number); records != "" && r <= bestRank {
			best, bestRank, index = records, r, i
		}
	}
	return best, bestRank, index
}

// find returns the records at exactly n. It does not look for cuts above.
func (s *Snapshot) find(n Name) node {
	records := s.listed(n)
	if records == "" {
		records, _, _ = s.tabled(n)
	}
	return s.node(n, records)
}

// Exists reports whether there are records at or below n.
func (s *Snapshot) Exists(n Name) bool {
	if !n.Numeric && s.master.suffix.within(n.key) {
		n.Numeric = true // every number lies below
	}
	return s.master.exists(n) || s.updates.exists(n) ||
		slices.ContainsFunc(s.tables, func(t placedTable) bool { return t.exists(n) })
}

func (t placedTable) exists(n Name) bool {
	for _, r := range t.regions.overlapping(n.Number) {
		if n.LeadsInto(r.tree) && t.hasUnder(max(n.Number, r.prefix), r.minDigits()) {
			return true
		}
	}
	return false
}

// A cut is where the zone's authority over the names below ends.
type cut struct {
	key        key
	node       node
	delegation bool // else a DNAME
}

// cutAbove returns the highest delegation at or above k, or DNAME above it.
// Only the master file has those.
func (s *Snapshot) cutAbove(k key) (cut, bool) {
	depths := s.master.cutDepths
	if depths == 0 {
		return cut{}, false
	}
	for at, depth := s.master.origin, s.master.origin.depth(); ; at, depth = k.toward(at), depth+1 {
		if depths&depthBit(depth) != 0 {
			n := s.decode(at)
			records := s.master.get(n)
			delegation := at != s.master.origin && records.has(dns.TypeNS)
			if delegation || at != k && records.has(dns.TypeDNAME) {
				return cut{at, s.node(n, records), delegation}, true
			}
		}
		if at == k {
			return cut{}, false
		}
	}
}

// encloser returns the longest existing ancestor of a name that does not exist (RFC 4592 §3.3.1).
func (s *Snapshot) encloser(k key) key {
	for k = k.parent(); k != s.master.origin && !s.Exists(s.decode(k)); {
		k = k.parent()
	}
	return k
}

// A match is what a name that lies under no cut answers with.
type match struct {
	node     node
	exists   bool // itself, or through a wildcard
	wildcard key  // that answered or would have; "" if the name exists or none is of use
}

// match follows RFC 1034 §4.3.2 step 3 and RFC 4592. It appends to scratch.
func (s *Snapshot) match(k key, scratch *[]byte) match {
	n := s.decode(k)
	if found := s.find(n); found.set != "" || s.Exists(n) {
		return match{node: found, exists: true}
	}
	if !s.master.wildcards && !s.signed {
		return match{}
	}
	wildcard := s.decode(concat(scratch, s.encloser(k), wildcardLabel))
	found := s.find(wildcard)
	return match{found, found.set != "" || s.Exists(wildcard), wildcard.key}
}

// concat joins two parts of a key in scratch.
func concat(scratch *[]byte, head, tail key) key {
	at := len(*scratch)
	*scratch = append(append(*scratch, head...), tail...)
	return key(viewAsString((*scratch)[at:]))
}
