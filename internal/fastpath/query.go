// Package fastpath answers ordinary queries straight from a socket, in batches and
// without allocating, and hands all others to a normal DNS server.
package fastpath

import (
	"encoding/binary"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/zone"
)

const (
	headerSize    = 12
	optSize       = 11
	maxNameOctets = 255

	// The flags that an ordinary query may have: RD, AD and CD.
	flagRD, flagAD, flagCD = 0x0100, 0x0020, 0x0010
	flagDO                 = 0x8000

	// maxQuery is what CoreDNS reads of a datagram.
	maxQuery = dns.MinMsgSize
)

// parse reports whether packet is one plain question of class IN, with at most
// an OPT record. Whatever is in doubt is not, and gets miekg/dns's verdict.
func parse(packet []byte, q *zone.Question) bool {
	if len(packet) < headerSize || len(packet) > maxQuery {
		return false
	}
	flags, counts := binary.BigEndian.Uint16(packet[2:]), binary.BigEndian.Uint64(packet[4:])
	if flags&^(flagRD|flagAD|flagCD) != 0 || counts&^1 != 1<<48 {
		return false
	}
	end := headerSize + zone.NameLength(packet[headerSize:])
	if end == headerSize || end+4 > len(packet) || binary.BigEndian.Uint16(packet[end+2:]) != dns.ClassINET {
		return false
	}
	*q = zone.Question{
		ID: binary.BigEndian.Uint16(packet), Name: packet[headerSize:end], Type: binary.BigEndian.Uint16(packet[end:]),
		RecursionDesired: flags&flagRD != 0, CheckingDisabled: flags&flagCD != 0, EDNS: counts&1 == 1,
	}
	if rest := packet[end+4:]; q.EDNS {
		return Ordinary(q.Type) && parseOPT(rest, q)
	}
	return Ordinary(q.Type) && end+4 == len(packet)
}

// Ordinary reports whether the fast path may answer this type. DS may belong to
// another server block, DNSKEY to the dnssec plugin, and meta types to transfer.
func Ordinary(qtype uint16) bool {
	return qtype != dns.TypeDS && qtype != dns.TypeDNSKEY && (qtype < 128 || qtype >= dns.TypeANY)
}

func parseOPT(opt []byte, q *zone.Question) bool {
	if len(opt) < optSize || opt[0] != 0 || binary.BigEndian.Uint16(opt[1:]) != dns.TypeOPT {
		return false
	}
	flags, options := binary.BigEndian.Uint32(opt[5:]), opt[optSize:]
	if flags&^flagDO != 0 || int(binary.BigEndian.Uint16(opt[9:])) != len(options) {
		return false
	}
	q.UDPSize, q.DNSSECOK = binary.BigEndian.Uint16(opt[3:]), flags != 0
	// Resolvers send these two by default, and CoreDNS ignores them.
	for len(options) >= 4 {
		code, size := binary.BigEndian.Uint16(options), 4+int(binary.BigEndian.Uint16(options[2:]))
		if code != dns.EDNS0COOKIE && code != dns.EDNS0PADDING || size > len(options) {
			return false
		}
		options = options[size:]
	}
	return len(options) == 0
}
