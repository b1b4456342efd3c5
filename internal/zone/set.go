package zone

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/e164"
)

// maxSetOctets is the most that the records of one name may take, so that any
// answer fits a TCP message.
const maxSetOctets = 65000

// A recordSet is the records of one name, without the name, sorted by type and data.
// Each is: type (2 octets), TTL (4), factored (1), length (2), data. An editable
// table keeps a record once for each row that gives it; readers see it once.
type recordSet string

// An packedRecord is one record of a set.
type packedRecord string

const (
	packedHeader = 9

	// inheritTTL stands for the TTL of the zone's SOA. No real TTL has the top bit.
	inheritTTL = 1<<32 - 1

	// In a factored NAPTR's regexp, digitsMark and a count stand for that many
	// last digits of the owner's number. So numbers of one carrier share a set.
	digitsMark  = 0
	minSharedDigits = 4
)

func uint16At[T ~string](s T, at int) uint16 { return uint16(s[at])<<8 | uint16(s[at+1]) }

func uint32At[T ~string](s T, at int) uint32 {
	return uint32(uint16At(s, at))<<16 | uint32(uint16At(s, at+2))
}

func (r packedRecord) rrtype() uint16 { return uint16At(r, 0) }
func (r packedRecord) ttl() uint32    { return uint32At(r, 2) }
func (r packedRecord) sharesDigits() bool { return r[6] != 0 }
func (r packedRecord) data() string { return string(r[packedHeader:]) }

// signs reports whether r is a signature over the given type.
func (r packedRecord) signs(rrtype uint16) bool {
	return r.rrtype() == dns.TypeRRSIG && uint16At(r, packedHeader) == rrtype
}

func (r packedRecord) compare(other packedRecord) int {
	return cmp.Or(cmp.Compare(r.rrtype(), other.rrtype()), cmp.Compare(r.data(), other.data()), cmp.Compare(r[6], other[6]))
}

func (s recordSet) cut() (packedRecord, recordSet) {
	end := packedHeader + int(uint16At(s, 7))
	return packedRecord(s[:end]), s[end:]
}

// all yields each distinct record.
func (s recordSet) all(yield func(packedRecord) bool) {
	for previous := packedRecord(""); s != ""; {
		var r packedRecord
		if r, s = s.cut(); r != previous && !yield(r) {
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
		binary.BigEndian.PutUint32(b[len(b)-len(r)+2:], ttl)
	}
	return b
}

// appendPacked appends a record whose data has passed checkData, for the owner number.
func appendPacked(b []byte, rrtype uint16, ttl uint32, data []byte, number e164.Number) []byte {
	at := len(b)
	b = binary.BigEndian.AppendUint16(b, rrtype)
	b = binary.BigEndian.AppendUint32(b, ttl)
	b = append(b, 0, 0, 0)
	if rrtype == dns.TypeNAPTR && number.Len() >= minSharedDigits {
		b = appendWithoutOwnDigits(b, data, number)
	} else {
		b = append(b, data...)
	}
	stored := b[at+packedHeader:]
	if len(stored) != len(data) {
		b[at+6] = 1
	}
	binary.BigEndian.PutUint16(b[at+7:], uint16(len(stored)))
	lowerNames(rrtype, stored)
	return b
}

// regexpAt returns where a NAPTR's regexp starts, at its length octet.
func regexpAt[T string | []byte](data T) int {
	service := 5 + int(data[4])
	return service + 1 + int(data[service])
}

func appendWithoutOwnDigits(b, data []byte, number e164.Number) []byte {
	at := regexpAt(data)
	end := at + 1 + int(data[at])
	rest := data[at+1 : end]
	if bytes.IndexByte(rest, digitsMark) >= 0 {
		return append(b, data...)
	}
	digits := number.AppendDigits(make([]byte, 0, e164.MaxDigits))
	b = append(b, data[:at+1]...)
	start := len(b)
	for {
		found := bytes.Index(rest, digits[len(digits)-minSharedDigits:])
		if found < 0 {
			break
		}
		count := minSharedDigits
		for ; found > 0 && count < len(digits) && rest[found-1] == digits[len(digits)-count-1]; count++ {
			found--
		}
		b = append(append(b, rest[:found]...), digitsMark, byte(count))
		rest = rest[found+count:]
	}
	b = append(b, rest...)
	b[start-1] = byte(len(b) - start)
	return append(b, data[end:]...)
}

// appendData appends the record's data as it goes on the wire for the owner number.
func (r packedRecord) appendData(b []byte, number e164.Number) []byte {
	data := r.data()
	if !r.sharesDigits() {
		return append(b, data...)
	}
	at := regexpAt(data)
	end := at + 1 + int(data[at])
	b = append(b, data[:at+1]...)
	start := len(b)
	for rest := data[at+1 : end]; ; {
		mark := strings.IndexByte(rest, digitsMark)
		if mark < 0 {
			b = append(b, rest...)
			break
		}
		b = append(b, rest[:mark]...)
		for i := number.Len() - int(rest[mark+1]); i < number.Len(); i++ {
			b = append(b, '0'+number.Digit(i))
		}
		rest = rest[mark+2:]
	}
	b[start-1] = byte(len(b) - start)
	return append(b, data[end:]...)
}

// A node is the records of a name, with what it takes to write them out.
type node struct {
	set     recordSet
	number  e164.Number
	zoneTTL uint32
}

func (n node) ttl(r packedRecord) uint32 {
	if r.ttl() == inheritTTL {
		return n.zoneTTL
	}
	return r.ttl()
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
		records = append(records, Record{wire, r.rrtype(), n.ttl(r), data})
	}
	return records
}
