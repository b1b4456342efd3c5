package zone

import (
	"encoding/binary"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/dnswire"
)

// maxWritten bounds the search for a name to point to.
const maxWritten = 256

// maxPointers bounds the pointers that one name is read through. dnspython gives up after 16.
const maxPointers = 8

// A writtenName is a name that later ones may point to.
type writtenName struct {
	key      key
	offset   int
	pointers int // how many compression pointers are followed to read it
}

// AppendTo writes the reply, without an OPT record, to an empty buffer. If what
// the reply needs exceeds limit octets, it has only the question and TC.
func (a *Answer) AppendTo(b []byte, limit int) []byte {
	q := &a.question
	flags := uint16(dnswire.FlagResponse | a.Rcode)
	if a.Authoritative {
		flags |= dnswire.FlagAuthoritative
	}
	if q.RecursionDesired {
		flags |= dnswire.FlagRecursionDesired
	}
	if q.CheckingDisabled {
		flags |= dnswire.FlagCheckingDisabled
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
					binary.BigEndian.PutUint16(b[dnswire.FlagsAt:], flags|dnswire.FlagTruncated)
					clear(b[dnswire.AnswerCountAt:dnswire.HeaderSize])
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
	counter := b[dnswire.AnswerCountAt+2*r.section:]
	binary.BigEndian.PutUint16(counter, binary.BigEndian.Uint16(counter)+count)
	return b, true
}

func (a *Answer) appendRecord(b []byte, r *rrset, record packedRecord) []byte {
	b = dnswire.AppendRecordHeader(a.appendName(b, r.owner), record.rrtype(), min(r.node.ttl(record), r.maxTTL))
	start := len(b)
	switch data := record.data(); record.rrtype() {
	case dns.TypeNS, dns.TypeCNAME, dns.TypeSOA, dns.TypeMX, dns.TypePTR: // RFC 3597 §4
		at, count := dnswire.EmbeddedNames(record.rrtype(), data)
		b = append(b, data[:at]...)
		for range count {
			b = a.appendName(b, a.keyOf(data[at:]))
			at += dnswire.NameLength(data[at:])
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
			return binary.BigEndian.AppendUint16(b, uint16(dnswire.PointerMark|offset))
		}
		if len(b) <= dnswire.MaxPointer && len(a.written) < maxWritten {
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
		return dnswire.HeaderSize + at, 0
	}
	for _, written := range a.written {
		if written.key == k && written.pointers < maxPointers {
			return written.offset, written.pointers
		}
	}
	return 0, 0
}
