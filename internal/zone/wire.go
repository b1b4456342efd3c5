package zone

import (
	"encoding/binary"

	"github.com/miekg/dns"
)

// RFC 1035 §4.1.1 and §4.1.4.
const (
	headerSize = 12

	flagResponse         = 1 << 15
	flagAuthoritative    = 1 << 10
	flagTruncated        = 1 << 9
	flagRecursionDesired = 1 << 8
	flagCheckingDisabled = 1 << 4

	pointerMark = 0xc000
	maxPointer  = 0x3fff
)

// maxWritten bounds the search for a name to point to.
const maxWritten = 256

// A writtenName is a name that later ones may point to.
type writtenName struct {
	key    key
	offset int
}

// maxUDPSize avoids fragments on nearly every path, and is what Knot and NSD allow.
const maxUDPSize = 1232

const optSize = 11

// AgreedSize is the most that a datagram may take (RFC 6891 §6.2.3).
func (q *Question) AgreedSize() uint16 { return min(max(q.UDPSize, dns.MinMsgSize), maxUDPSize) }

// Room returns the limit for AppendTo that leaves space for an OPT record.
func (q *Question) Room(datagram bool) int {
	size := dns.MaxMsgSize
	if datagram {
		size = int(q.AgreedSize())
	}
	if q.EDNS {
		size -= optSize
	}
	return size
}

// AppendReply writes the whole reply to an empty buffer. It announces the agreed
// size, since CoreDNS cannot announce another than the one that it applies.
func (a *Answer) AppendReply(b []byte, datagram bool) []byte {
	q := &a.question
	if b = a.AppendTo(b, q.Room(datagram)); !q.EDNS {
		return b
	}
	var flags byte
	if q.DNSSECOK {
		flags = 0x80
	}
	binary.BigEndian.PutUint16(b[10:], binary.BigEndian.Uint16(b[10:])+1)
	size := q.AgreedSize()
	return append(b, 0, 0, byte(dns.TypeOPT), byte(size>>8), byte(size), 0, 0, flags, 0, 0, 0)
}

// AppendTo writes the reply, without an OPT record, to an empty buffer. If what
// the reply needs exceeds limit octets, it has only the question and TC.
func (a *Answer) AppendTo(b []byte, limit int) []byte {
	q := &a.question
	flags := uint16(flagResponse | a.Rcode)
	if a.Authoritative {
		flags |= flagAuthoritative
	}
	if q.RecursionDesired {
		flags |= flagRecursionDesired
	}
	if q.CheckingDisabled {
		flags |= flagCheckingDisabled
	}
	b = append(b, byte(q.ID>>8), byte(q.ID), byte(flags>>8), byte(flags), 0, 1, 0, 0, 0, 0, 0, 0)
	b = append(append(b, q.Name...), byte(q.Type>>8), byte(q.Type), 0, dns.ClassINET)
	bare := len(b)

	a.written = a.written[:0]
	// Within a section, what is optional must not take the room of what is not.
	for pass := range 2 * (additionalSection + 1) {
		for i := range a.rrsets {
			r := &a.rrsets[i]
			if r.section != pass/2 || r.optional != (pass%2 == 1) {
				continue
			}
			var fits bool
			if b, fits = a.appendRRset(b, r, limit); !fits && !r.optional {
				binary.BigEndian.PutUint16(b[2:], flags|flagTruncated)
				clear(b[6:headerSize])
				return b[:bare]
			}
		}
	}
	return b
}

// appendRRset appends all of r or nothing, and counts it in the header.
func (a *Answer) appendRRset(b []byte, r *rrset, limit int) (_ []byte, fits bool) {
	start, written, count := len(b), len(a.written), uint16(0)
	for record := range r.node.set.all {
		if record.rrtype() == r.rrtype {
			b = a.appendRecord(b, r, record)
			count++
		}
	}
	if r.signed {
		for record := range r.node.set.all {
			if record.signs(r.rrtype) && r.rrtype != dns.TypeRRSIG {
				b = a.appendRecord(b, r, record)
				count++
			}
		}
	}
	if len(b) > limit {
		a.written = a.written[:written]
		return b[:start], false
	}
	counter := b[6+2*r.section:]
	binary.BigEndian.PutUint16(counter, binary.BigEndian.Uint16(counter)+count)
	return b, true
}

func (a *Answer) appendRecord(b []byte, r *rrset, record packedRecord) []byte {
	b = appendHeader(a.appendName(b, r.owner), record.rrtype(), min(r.node.ttl(record), r.maxTTL))
	start := len(b)
	switch data := record.data(); record.rrtype() {
	case dns.TypeNS, dns.TypeCNAME, dns.TypeSOA, dns.TypeMX, dns.TypePTR: // RFC 3597 §4
		at, count := embeddedNames(record.rrtype(), data)
		b = append(b, data[:at]...)
		for range count {
			b = a.appendName(b, a.keyOf(data[at:]))
			at += NameLength(data[at:])
		}
		b = append(b, data[at:]...)
	default:
		b = record.appendData(b, r.node.number)
	}
	binary.BigEndian.PutUint16(b[start-2:], uint16(len(b)-start))
	return b
}

// appendName compresses k. Pointing into the question also echoes its letter case.
func (a *Answer) appendName(b []byte, k key) []byte {
	for ; k != ""; k = k.parent() {
		if offset := a.offsetOf(k); offset > 0 {
			return binary.BigEndian.AppendUint16(b, uint16(pointerMark|offset))
		}
		if len(b) <= maxPointer && len(a.written) < maxWritten {
			a.written = append(a.written, writtenName{k, len(b)})
		}
		b = k.appendLabel(b)
	}
	return append(b, 0)
}

// offsetOf returns where the reply has k, or 0.
func (a *Answer) offsetOf(k key) int {
	if a.asked.within(k) {
		at := 0
		for range a.asked[len(k):].depth() {
			at += 1 + int(a.question.Name[at])
		}
		return headerSize + at
	}
	for _, written := range a.written {
		if written.key == k {
			return written.offset
		}
	}
	return 0
}
