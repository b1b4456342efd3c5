package rdata

import (
	"errors"

	"github.com/miekg/dns"
)

const maxName = 255 // RFC 1035 §2.3.4

var errCutShort = errors.New("it is cut short, or has octets left over; write it in the usual form of its type")

// A Flaw is the error for data that has all its fields in place, so that its meaning is plain,
// but that breaks a rule of its type or of BIND. Its text gives the cause and the fix.
type Flaw string

func (f Flaw) Error() string { return string(f) }

// flawUnless returns nil if a rule holds, and else a Flaw.
func flawUnless(holds bool, causeAndFix string) error {
	if holds {
		return nil
	}
	return Flaw(causeAndFix)
}

// cutOff returns the error for a key, a digest or a signature that was not copied whole.
// Where validation depends on it, that is more than a Flaw: the record would lock clients out.
func cutOff(rrtype uint16, causeAndFix string) error {
	switch rrtype {
	case dns.TypeDS, dns.TypeCDS, dns.TypeDNSKEY, dns.TypeRRSIG, dns.TypeSSHFP, dns.TypeTLSA:
		return errors.New(causeAndFix)
	}
	return Flaw(causeAndFix)
}

// Check returns an error unless data is whole, uncompressed and valid for its type.
// Any data is valid for a type that has no name.
func Check(rrtype uint16, data []byte) error {
	layout := Layout(rrtype)
	if layout == nil {
		return checkIrregular(rrtype, data)
	}
	fields := make([][]byte, len(layout))
	for i, field := range layout {
		size := field.Kind.size(data)
		if size < 0 || size > len(data) {
			return errCutShort
		}
		fields[i], data = data[:size], data[size:]
	}
	if len(data) > 0 {
		return errCutShort
	}
	last := layout[len(layout)-1]
	isBlob := last.Kind == Hex || last.Kind == Base64
	if isBlob && len(fields[len(fields)-1]) == 0 && !mayEndEarly(rrtype, fields) {
		return cutOff(rrtype, "it lacks its last field, the "+last.Name+
			"; add it, and put ( ) around a record of several lines")
	}
	return checkRules(rrtype, fields)
}

// size returns how many octets the field at the start of data takes, or -1 if it is malformed.
func (k Kind) size(data []byte) int {
	switch k {
	case Uint8, Algorithm, DigestType, Protocol, Scheme:
		return 1
	case Uint16, Type, CertType:
		return 2
	case Uint32, Seconds, Time, IPv4:
		return 4
	case IPv6:
		return 16
	case Name:
		return nameSize(data)
	case String, Salt, Hash:
		if len(data) == 0 {
			return -1
		}
		return 1 + int(data[0])
	}
	if !k.fills(data) {
		return -1
	}
	return len(data)
}

// fills reports whether data is one field of a kind that takes the rest.
func (k Kind) fills(data []byte) bool {
	switch k {
	case Strings:
		return countStrings(data) > 0
	case TypeList:
		return isTypeList(data)
	case Relay:
		const typeBits = 0x7f // The top bit says that discovery is optional (RFC 8777 §4.2.2).
		return len(data) > 0 && (data[0]&typeBits > HostName || hostSize(data[0]&typeBits, data[1:]) == len(data)-1)
	case Gateway:
		if len(data) < 2 {
			return false
		}
		size := hostSize(data[0], data[2:])
		return size >= 0 && size <= len(data)-2 // The rest is the key.
	case Location:
		return len(data) == locationSize || len(data) > 0 && data[0] != locationVersion
	}
	return true
}

// The ways to give the host of AMTRELAY and IPSECKEY (RFC 4025 §2.3).
const (
	HostNone = iota
	HostIPv4
	HostIPv6
	HostName
)

func hostSize(form byte, data []byte) int {
	switch form {
	case HostNone:
		return 0
	case HostIPv4:
		return IPv4.size(data)
	case HostIPv6:
		return IPv6.size(data)
	case HostName:
		return nameSize(data)
	}
	return -1
}

// nameSize returns the size of the uncompressed name that data starts with, or -1.
func nameSize(data []byte) int {
	const maxLabel = 63
	for at := 0; at < min(len(data), maxName) && data[at] <= maxLabel; at += int(data[at]) + 1 {
		if data[at] == 0 {
			return at + 1
		}
	}
	return -1
}

// countStrings returns how many character-strings fill data, or -1.
func countStrings(data []byte) (count int) {
	for ; len(data) > 0; count++ {
		if int(data[0]) >= len(data) {
			return -1
		}
		data = data[1+int(data[0]):]
	}
	return count
}

// isTypeList follows RFC 4034 §4.1.2: the windows rise, and none ends in a zero octet.
func isTypeList(data []byte) bool {
	const maxWindow = 32
	for previous := -1; len(data) > 0; {
		if len(data) < 2 {
			return false
		}
		window, size := int(data[0]), int(data[1])
		if window <= previous || size == 0 || size > maxWindow || 2+size > len(data) || data[1+size] == 0 {
			return false
		}
		previous, data = window, data[2+size:]
	}
	return true
}

// Compressible reports whether a sender may have compressed names in the data of a type (RFC 3597 §4).
func Compressible(rrtype uint16) bool {
	switch rrtype {
	case dns.TypeNS, dns.TypeMD, dns.TypeMF, dns.TypeCNAME, dns.TypeSOA, dns.TypeMB, dns.TypeMG, dns.TypeMR,
		dns.TypePTR, dns.TypeMINFO, dns.TypeMX, dns.TypeRP, dns.TypeAFSDB, dns.TypeRT, dns.TypeSIG, dns.TypePX,
		dns.TypeNAPTR, dns.TypeSRV, dns.TypeKX, dns.TypeDNAME:
		return true
	}
	return false
}
