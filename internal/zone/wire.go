package zone

import (
	"encoding/binary"

	"github.com/miekg/dns"
)

// Where the fields of a message's header stand, after its ID (RFC 1035 §4.1.1).
const (
	FlagsAt           = 2
	QuestionCountAt   = 4
	AnswerCountAt     = 6
	AuthorityCountAt  = 8
	AdditionalCountAt = 10
	HeaderSize        = 12
)

// The flags of a message's header (RFC 1035 §4.1.1, RFC 4035 §3.2).
const (
	FlagResponse         = 1 << 15
	FlagAuthoritative    = 1 << 10
	FlagTruncated        = 1 << 9
	FlagRecursionDesired = 1 << 8
	FlagAuthenticData    = 1 << 5
	FlagCheckingDisabled = 1 << 4
)

// A compression pointer has its top two bits set, and an offset in the others (RFC 1035 §4.1.4).
const (
	pointerMark = 0xc000
	maxPointer  = 0x3fff
)

// maxWritten bounds the search for a name to point to.
const maxWritten = 256

// maxPointers bounds the pointers that one name is read through. dnspython gives up after 16.
const maxPointers = 8

// A writtenName is a name that later ones may point to.
type writtenName struct {
	key      key
	offset   int
	pointers int // So many are followed to read it.
}

// AppendTo writes the reply, without an OPT record, to an empty buffer. If what
// the reply needs exceeds limit octets, it has only the question and TC.
func (a *Answer) AppendTo(b []byte, limit int) []byte {
	q := &a.question
	flags := uint16(FlagResponse | a.Rcode)
	if a.Authoritative {
		flags |= FlagAuthoritative
	}
	if q.RecursionDesired {
		flags |= FlagRecursionDesired
	}
	if q.CheckingDisabled {
		flags |= FlagCheckingDisabled
	}
	b = binary.BigEndian.AppendUint16(b, q.ID)
	b = binary.BigEndian.AppendUint16(b, flags)
	b = append(b, 0, 1, 0, 0, 0, 0, 0, 0) // There is one question, and so far no record.
	b = append(b, q.Name...)
	b = binary.BigEndian.AppendUint16(b, q.Type)
	b = binary.BigEndian.AppendUint16(b, dns.ClassINET)
	bare := len(b)

	a.written = a.written[:0]
	for section := range additionalSection + 1 {
		// Within a section, what is optional must not take the room of what is not.
		for _, optional := range [...]bool{false, true} {
			for i := range a.rrsets {
				r := &a.rrsets[i]
				if r.section != section || r.optional != optional {
					continue
				}
				var fits bool
				b, fits = a.appendRRset(b, r, limit)
				if !fits && !optional {
					binary.BigEndian.PutUint16(b[FlagsAt:], flags|FlagTruncated)
					clear(b[AnswerCountAt:HeaderSize])
					return b[:bare]
				}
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
	counter := b[AnswerCountAt+2*r.section:]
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
	first := len(a.written)
	for ; k != ""; k = k.parent() {
		if offset, pointers := a.offsetOf(k); offset > 0 {
			for i := first; i < len(a.written); i++ {
				a.written[i].pointers = pointers + 1
			}
			return binary.BigEndian.AppendUint16(b, uint16(pointerMark|offset))
		}
		if len(b) <= maxPointer && len(a.written) < maxWritten {
			a.written = append(a.written, writtenName{key: k, offset: len(b)})
		}
		b = k.appendLabel(b)
	}
	return append(b, 0)
}

// offsetOf returns where the reply has k, or 0, and how many pointers it takes to read it there.
func (a *Answer) offsetOf(k key) (offset, pointers int) {
	if a.asked.within(k) {
		at := 0
		for range a.asked[len(k):].depth() {
			at += 1 + int(a.question.Name[at])
		}
		return HeaderSize + at, 0
	}
	for _, written := range a.written {
		if written.key == k && written.pointers < maxPointers {
			return written.offset, written.pointers
		}
	}
	return 0, 0
}
