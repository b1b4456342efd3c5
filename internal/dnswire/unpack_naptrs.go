package dnswire

import (
	"encoding/binary"
	"slices"

	"github.com/miekg/dns"
)

// UnpackNAPTRs is a short cut for nearly all messages of a large transfer: those whose answers are
// NAPTRs of class IN without a replacement. It returns them in canonical form, and gives m the
// rest of the message. For any other message, or a faulty one, it returns none, and Unpack must be used.
func UnpackNAPTRs(m *dns.Msg, wire []byte) []Record {
	if len(wire) < HeaderSize || binary.BigEndian.Uint16(wire[AuthorityCountAt:]) != 0 {
		return nil
	}
	at := HeaderSize
	for range binary.BigEndian.Uint16(wire[QuestionCountAt:]) {
		length := NameLength(wire[at:])
		at += length + 4 // The type and the class follow the name.
		if length == 0 || at > len(wire) {
			return nil
		}
	}
	rest := slices.Clone(wire[:at])
	count := int(binary.BigEndian.Uint16(wire[AnswerCountAt:]))
	records := make([]Record, 0, min(count, len(wire)/recordHeader))
	// The records point into this, where nothing is written twice.
	texts := make([]byte, 0, len(wire)+len(wire)/4)
	for range count {
		start := len(texts)
		var ok bool
		texts, at, ok = appendExpandedName(texts, wire, at)
		if !ok || at+recordHeader > len(wire) {
			return nil
		}
		header := viewAsString(wire[at:])
		end := at + recordHeader + int(uint16At(header, 8))
		if end > len(wire) || uint16At(header, 0) != dns.TypeNAPTR || uint16At(header, 2) != dns.ClassINET {
			return nil
		}
		data := wire[at+recordHeader : end]
		replacement, _ := EmbeddedNames(dns.TypeNAPTR, data)
		if replacement != len(data)-1 || data[replacement] != 0 {
			return nil
		}
		owner := viewAsString(texts[start:])
		texts = append(texts, data...)
		stored := viewAsString(texts[start+len(owner):])
		records = append(records, Record{owner, dns.TypeNAPTR, ValidTTL(uint32At(header, 4)), stored})
		at = end
	}
	clear(rest[AnswerCountAt:HeaderSize])
	if Unpack(m, rest) != nil || !unpackExtra(m, wire, at) {
		return nil
	}
	return records
}

// unpackExtra gives m the additional section, which starts at the given place. It reports whether that is sound.
func unpackExtra(m *dns.Msg, wire []byte, at int) bool {
	for range binary.BigEndian.Uint16(wire[AdditionalCountAt:]) {
		rr, end, err := unpackRecord(wire, at)
		if err != nil {
			return false
		}
		m.Extra, at = append(m.Extra, rr), end
	}
	if opt := m.IsEdns0(); opt != nil {
		m.Rcode |= opt.ExtendedRcode()
	}
	return true
}

// appendExpandedName appends the name at a place in a message, in lower case and
// without compression. It also returns where the message goes on.
func appendExpandedName(b, wire []byte, at int) (_ []byte, next int, ok bool) {
	const maxLabel = 63
	start, pointers := len(b), 0
	for at < len(wire) && len(b)-start < MaxNameOctets && pointers <= MaxNameOctets/4 {
		length := int(wire[at])
		switch {
		case length == 0:
			if pointers == 0 {
				next = at + 1
			}
			return append(b, 0), next, true
		case length <= maxLabel && at+length < len(wire):
			// A length is below any letter, so it stays as it is.
			for _, octet := range wire[at : at+1+length] {
				if 'A' <= octet && octet <= 'Z' {
					octet += 'a' - 'A'
				}
				b = append(b, octet)
			}
			at += 1 + length
		case length >= PointerMark>>8 && at+1 < len(wire):
			if pointers == 0 {
				next = at + 2
			}
			pointers++
			at = int(binary.BigEndian.Uint16(wire[at:]) & MaxPointer)
		default:
			return b, 0, false
		}
	}
	return b, 0, false
}
