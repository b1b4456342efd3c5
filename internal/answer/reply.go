package answer

import (
	"encoding/binary"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/zone"
)

// maxUDPSize avoids fragments on nearly every path, and is what Knot and NSD allow.
const maxUDPSize = 1232

// The layout of an OPT record (RFC 6891 §6.1.2).
const (
	// OPTSize is the size of one without options.
	OPTSize = 11
	// FlagDO is the DO bit in the field that other records have for their TTL.
	FlagDO = 1 << 15
)

// AgreedSize is the most that a datagram may take (RFC 6891 §6.2.3).
func (r *Request) AgreedSize() uint16 { return min(max(r.EDNS.UDPSize, dns.MinMsgSize), maxUDPSize) }

// room returns how many octets the reply may take before its OPT and TSIG records.
func (r *Request) room() int {
	size := dns.MaxMsgSize
	if r.Transport == UDP {
		size = int(r.AgreedSize())
	}
	if r.EDNS.Present {
		size -= OPTSize
	}
	return size - r.SignatureSize
}

// appendReply writes the whole reply to an empty buffer.
func (x *Exchange) appendReply(b []byte) []byte {
	b = x.answer.AppendTo(b, x.room())
	if !x.EDNS.Present {
		return b
	}
	additional := b[zone.AdditionalCountAt:]
	binary.BigEndian.PutUint16(additional, binary.BigEndian.Uint16(additional)+1)

	var flags uint32
	if x.DNSSECOK {
		flags = FlagDO
	}
	b = append(b, 0) // The owner is the root.
	b = binary.BigEndian.AppendUint16(b, dns.TypeOPT)
	// CoreDNS cannot announce another size than the one that it applies, so neither path does.
	b = binary.BigEndian.AppendUint16(b, x.AgreedSize())
	b = binary.BigEndian.AppendUint32(b, flags)
	return binary.BigEndian.AppendUint16(b, 0) // There are no options.
}

func isTruncated(reply []byte) bool {
	return binary.BigEndian.Uint16(reply[zone.FlagsAt:])&zone.FlagTruncated != 0
}
