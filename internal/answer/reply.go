package answer

import (
	"encoding/binary"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/dnswire"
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

// An extendedError says why a query is refused (RFC 8914).
type extendedError struct {
	code uint16
	text string
}

const errorCodeSize = 2

var (
	// This one has no text, so that a forged query gets a reply of about its own size.
	errProhibited = &extendedError{code: dns.ExtendedErrorCodeProhibited}
	// RFC 8914 has no code for a rate.
	errOverRate = &extendedError{code: dns.ExtendedErrorCodeOther, text: "rate limit exceeded"}
)

// optSize returns how many octets the reply's OPT record takes.
func (x *Exchange) optSize() int {
	if !x.EDNS.Present {
		return 0
	}
	size := OPTSize
	if x.hasCookie {
		size += optionHeader + len(x.cookie)
	}
	if x.refusal != nil {
		size += optionHeader + errorCodeSize + len(x.refusal.text)
	}
	return size
}

// room returns how many octets the reply may take before its OPT and TSIG records.
func (x *Exchange) room() int {
	size := dns.MaxMsgSize
	if x.Transport == UDP {
		size = int(x.AgreedSize())
	}
	return size - x.TrailerSize()
}

// TrailerSize returns how many octets the reply's OPT and TSIG records take.
func (x *Exchange) TrailerSize() int { return x.optSize() + x.SignatureSize }

// IsExplained reports whether the reply has an extended error, if it has an OPT record.
func (x *Exchange) IsExplained() bool { return x.refusal != nil }

// SizeForPlugins returns the size of a reply as plugins see it. That includes the OPT record only
// if it has options, since CoreDNS adds a bare OPT record after all plugins.
func (x *Exchange) SizeForPlugins(reply []byte) int {
	if len(reply) == 0 || x.optSize() > OPTSize {
		return len(reply)
	}
	return len(reply) - x.optSize()
}

// appendReply writes the whole reply to an empty buffer.
func (x *Exchange) appendReply(b []byte) []byte {
	b = x.answer.AppendTo(b, x.room())
	if !x.EDNS.Present {
		return b
	}
	additional := b[dnswire.AdditionalCountAt:]
	binary.BigEndian.PutUint16(additional, binary.BigEndian.Uint16(additional)+1)

	var flags uint32
	if x.DNSSECOK {
		flags = FlagDO
	}
	b = append(b, 0) // The owner is the root.
	b = binary.BigEndian.AppendUint16(b, dns.TypeOPT)
	// CoreDNS always announces the UDP size that it applies, so both paths do the same.
	b = binary.BigEndian.AppendUint16(b, x.AgreedSize())
	b = binary.BigEndian.AppendUint32(b, flags)
	b = binary.BigEndian.AppendUint16(b, uint16(x.optSize()-OPTSize))
	if x.hasCookie {
		b = appendOptionHeader(b, dns.EDNS0COOKIE, len(x.cookie))
		b = append(b, x.cookie[:]...)
	}
	if x.refusal != nil {
		b = appendOptionHeader(b, dns.EDNS0EDE, errorCodeSize+len(x.refusal.text))
		b = binary.BigEndian.AppendUint16(b, x.refusal.code)
		b = append(b, x.refusal.text...)
	}
	return b
}

func appendOptionHeader(b []byte, code uint16, length int) []byte {
	b = binary.BigEndian.AppendUint16(b, code)
	return binary.BigEndian.AppendUint16(b, uint16(length))
}

func setTruncated(reply []byte) {
	flags := reply[dnswire.FlagsAt:]
	binary.BigEndian.PutUint16(flags, binary.BigEndian.Uint16(flags)|dnswire.FlagTruncated)
}

func isTruncated(reply []byte) bool {
	return binary.BigEndian.Uint16(reply[dnswire.FlagsAt:])&dnswire.FlagTruncated != 0
}
