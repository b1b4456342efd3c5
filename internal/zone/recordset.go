package zone

import (
	"cmp"
	"encoding/binary"
	"slices"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/dnswire"
	"github.com/dialtree/dialtree/internal/e164"
)

// maxSetOctets is the most that the records of one name may take, so that any
// answer fits a TCP message.
const maxSetOctets = dnswire.MaxData

// A recordSet is the records of one name, without the name: packedRecords back to back,
// sorted by audience, type and data. It is a string so that equal sets are cheap to find and to share.
// An editable table keeps a record once for each row that gives it; readers see it once.
type recordSet string

// A packedRecord is one record of a recordSet. Numbers are big-endian.
//
//	offset  size
//	0       2     type
//	2       4     TTL, or inheritTTL
//	6       1     the Audience, doubled; plus 1 if the owner's digits are taken out of the data (see digits.go)
//	7       2     length of the data
//	9             data, in wire form, with names uncompressed and in lower case
type packedRecord string

const (
	packedTTLAt    = 2
	packedSharesAt = 6
	packedLengthAt = 7
	packedHeader   = 9

	// inheritTTL stands for the TTL of the zone's SOA. No real TTL has the top bit.
	inheritTTL = 1<<32 - 1
)

func uint16At[T ~string](s T, at int) uint16 { return uint16(s[at])<<8 | uint16(s[at+1]) }

func uint32At[T ~string](s T, at int) uint32 {
	return uint32(uint16At(s, at))<<16 | uint32(uint16At(s, at+2))
}

func (r packedRecord) rrtype() uint16     { return uint16At(r, 0) }
func (r packedRecord) ttl() uint32        { return uint32At(r, packedTTLAt) }
func (r packedRecord) sharesDigits() bool { return r[packedSharesAt]&1 != 0 }
func (r packedRecord) audience() Audience { return Audience(r[packedSharesAt] >> 1) }
func (r packedRecord) data() string       { return string(r[packedHeader:]) }

func (r packedRecord) withTTL(ttl uint32) packedRecord {
	changed := []byte(r)
	binary.BigEndian.PutUint32(changed[packedTTLAt:], ttl)
	return packedRecord(changed)
}

// signs reports whether r is a signature over the given type.
func (r packedRecord) signs(rrtype uint16) bool {
	return r.rrtype() == dns.TypeRRSIG && uint16At(r, packedHeader) == rrtype
}

func (r packedRecord) compare(other packedRecord) int {
	return cmp.Or(cmp.Compare(r.audience(), other.audience()), cmp.Compare(r.rrtype(), other.rrtype()),
		cmp.Compare(r.data(), other.data()), cmp.Compare(r[packedSharesAt], other[packedSharesAt]))
}

func (s recordSet) cut() (packedRecord, recordSet) {
	end := packedHeader + int(uint16At(s, packedLengthAt))
	return packedRecord(s[:end]), s[end:]
}

// all yields each distinct record.
func (s recordSet) all(yield func(packedRecord) bool) {
	for previous := packedRecord(""); s != ""; {
		var r packedRecord
		r, s = s.cut()
		if r != previous && !yield(r) {
			return
		}
		previous = r
	}
}

// first returns a record of the given type, or "".
func (s recordSet) first(rrtype uint16) packedRecord {
	for r := range s.all {
		if r.rrtype() == rrtype {
			return r
		}
	}
	return ""
}

func (s recordSet) has(rrtype uint16) bool { return s.first(rrtype) != "" }

func (s recordSet) count() (records int) {
	for range s.all {
		records++
	}
	return records
}

// split returns the records, repeated ones too.
func (s recordSet) split(into []packedRecord) []packedRecord {
	for s != "" {
		var r packedRecord
		r, s = s.cut()
		into = append(into, r)
	}
	return into
}

// appendSet appends records as a set. An RRset takes its lowest TTL (RFC 2181 §5.2).
func appendSet(b []byte, records []packedRecord, keepRepeats bool) []byte {
	slices.SortFunc(records, packedRecord.compare)
	var ttl uint32
	for i, r := range records {
		if i > 0 && !keepRepeats && r.compare(records[i-1]) == 0 {
			continue
		}
		if i == 0 || r.rrtype() != records[i-1].rrtype() || r.rrtype() == dns.TypeRRSIG {
			ttl = r.ttl()
			for j := i + 1; j < len(records) && records[j].rrtype() == r.rrtype() && r.rrtype() != dns.TypeRRSIG; j++ {
				ttl = min(ttl, records[j].ttl())
			}
		}
		b = append(b, r...)
		binary.BigEndian.PutUint32(b[len(b)-len(r)+packedTTLAt:], ttl)
	}
	return b
}

// appendPacked appends a record whose data has passed dnswire.CheckData, for the owner number.
func appendPacked(b []byte, rrtype uint16, ttl uint32, data []byte, number e164.Number) []byte {
	at := len(b)
	b = binary.BigEndian.AppendUint16(b, rrtype)
	b = binary.BigEndian.AppendUint32(b, ttl)
	b = append(b, 0, 0, 0) // The mark and the length are filled in below.
	if rrtype == dns.TypeNAPTR && number.Len() >= minSharedDigits {
		b = appendWithoutOwnDigits(b, data, number)
	} else {
		b = append(b, data...)
	}
	stored := b[at+packedHeader:]
	if len(stored) != len(data) {
		b[at+packedSharesAt] = 1
	}
	binary.BigEndian.PutUint16(b[at+packedLengthAt:], uint16(len(stored)))
	dnswire.LowerNames(rrtype, stored)
	return b
}

// A node is the records of a name, with what it takes to write them out.
type node struct {
	set     recordSet
	number  e164.Number
	zoneTTL uint32
	maxTTL  uint32 // 0 for no limit
}

func (n node) ttl(r packedRecord) uint32 {
	ttl := r.ttl()
	if ttl == inheritTTL {
		ttl = n.zoneTTL
	}
	if n.maxTTL != 0 {
		return min(ttl, n.maxTTL)
	}
	return ttl
}

func (n node) appendRecords(records []Record, owner key) []Record {
	if n.set == "" {
		return records
	}
	wire := owner.wire()
	for r := range n.set.all {
		data := r.data()
		if r.sharesDigits() {
			data = viewAsString(r.appendData(make([]byte, 0, len(data)+e164.MaxDigits), n.number))
		}
		records = append(records, Record{Owner: wire, Type: r.rrtype(), TTL: n.ttl(r), Data: data})
	}
	return records
}

// A setBuilder turns loose records into a recordSet, and reuses its buffers.
type setBuilder struct {
	packed      []byte // The caller appends packedRecords here.
	keepRepeats bool

	records []packedRecord
	sorted  []byte
}

// take empties b. The set is valid until b is used again.
func (b *setBuilder) take() recordSet {
	loose := recordSet(viewAsString(b.packed))
	b.packed = b.packed[:0]
	b.records = loose.split(b.records[:0])
	if len(b.records) <= 1 {
		return loose
	}
	return b.sort()
}

// join is a store.Join. The set is valid until b is used again.
func (b *setBuilder) join(sets []recordSet) recordSet {
	b.records = b.records[:0]
	for _, set := range sets {
		b.records = set.split(b.records)
	}
	return b.sort()
}

func (b *setBuilder) sort() recordSet {
	b.sorted = appendSet(b.sorted[:0], b.records, b.keepRepeats)
	return recordSet(viewAsString(b.sorted))
}
