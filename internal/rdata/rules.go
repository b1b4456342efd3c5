package rdata

import (
	"bytes"
	"encoding/asn1"
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/miekg/dns"
)

// This file has the rules that tie the fields of a Layout together.

// Sizes in octets by digest type: RFC 4509 and 6605 for DS, RFC 6594 for SSHFP, RFC 8976 for ZONEMD.
var (
	dsSizes     = map[uint8]int{dns.SHA1: 20, dns.SHA256: 32, dns.SHA384: 48}
	sshfpSizes  = map[uint8]int{1: 20, 2: 32}
	zonemdSizes = map[uint8]int{dns.ZoneMDHashAlgSHA384: 48, dns.ZoneMDHashAlgSHA512: 64}
)

const (
	minZoneDigest = 12 // RFC 8976 §2.2.4
	sha1Size      = 20
	maxHash       = 39 // A longer one does not fit a label in base32hex.
	minX25        = 4  // RFC 1183 §3.1
)

// saysNoKey reports whether the flags of a KEY say that it has none (RFC 2535 §3.1.2).
func saysNoKey(flags []byte) bool { return flags[0]&0xc0 == 0xc0 }

// mayEndEarly reports whether a record may lack its last field.
func mayEndEarly(rrtype uint16, fields [][]byte) bool {
	return rrtype == dns.TypeKEY && saysNoKey(fields[0]) || rrtype == dns.TypeSSHFP
}

func checkRules(rrtype uint16, fields [][]byte) error {
	last := fields[len(fields)-1]
	switch rrtype {
	case dns.TypeDS, dns.TypeCDS, dns.TypeTA, dns.TypeDLV:
		return checkDigest(rrtype, last, dsSizes[fields[2][0]])
	case dns.TypeSSHFP:
		return checkDigest(rrtype, last, sshfpSizes[fields[1][0]])
	case dns.TypeZONEMD:
		if len(last) < minZoneDigest {
			return Flaw("its digest has under 24 hex digits; copy it again")
		}
		return checkDigest(rrtype, last, zonemdSizes[fields[2][0]])
	case dns.TypeDNSKEY, dns.TypeCDNSKEY, dns.TypeKEY, dns.TypeRKEY:
		return checkKey(rrtype, fields[0], fields[2][0], last)
	case dns.TypeRRSIG, dns.TypeSIG:
		return checkSignature(rrtype, fields)
	case dns.TypeNSEC:
		return flawUnless(len(last) > 0, "it lists no type; sign the zone again")
	case dns.TypeNSEC3:
		size := len(fields[4]) - 1
		if size == 0 || size > maxHash || fields[0][0] == dns.SHA1 && size != sha1Size {
			return errors.New("its hash has the wrong size for its algorithm; sign the zone again")
		}
	case dns.TypeCAA:
		tag := fields[1][1:]
		return flawUnless(len(tag) > 0 && onlyOf(bytes.ToLower(tag), digits+"abcdefghijklmnopqrstuvwxyz") && isASCII(tag),
			"its tag is not made of letters and digits; write one such as issue")
	case dns.TypeX25:
		return flawUnless(len(last[1:]) >= minX25 && onlyOf(last[1:], digits),
			"its address is not four or more digits; fix it")
	case dns.TypeISDN:
		if countStrings(last) > 2 {
			return errors.New("it has more than an address and a subaddress; remove the rest")
		}
	case dns.TypeIPSECKEY:
		const typeAndAlgorithm = 2
		hasKey := len(last) > typeAndAlgorithm+hostSize(last[0], last[typeAndAlgorithm:])
		return flawUnless(hasKey, "it has no key, which RFC 4025 allows but BIND does not; add one if you can")
	case dns.TypeLOC:
		return flawUnless(last[0] != locationVersion || isInRange(last), "an angle or a size is out of range; fix it")
	}
	return nil
}

const digits = "0123456789"

func onlyOf(text []byte, allowed string) bool { return len(bytes.Trim(text, allowed)) == 0 }

func isASCII(text []byte) bool {
	return !bytes.ContainsFunc(text, func(r rune) bool { return r > '~' })
}

// checkDigest takes a size of 0 for a digest type that is not known.
func checkDigest(rrtype uint16, digest []byte, size int) error {
	if size != 0 && len(digest) != size {
		return cutOff(rrtype, fmt.Sprintf("its digest has %d hex digits, but its type has %d; copy it again",
			2*len(digest), 2*size))
	}
	return nil
}

func checkKey(rrtype uint16, flags []byte, algorithm uint8, key []byte) error {
	switch {
	case rrtype == dns.TypeRKEY && binary.BigEndian.Uint16(flags) != 0:
		return Flaw("its flags are not 0; write 0")
	case rrtype == dns.TypeKEY && saysNoKey(flags):
		return flawUnless(len(key) == 0, "its flags say that it has no key; remove the key, or fix the flags")
	}
	return checkPrivate(algorithm, key)
}

func checkSignature(rrtype uint16, fields [][]byte) error {
	algorithm, labels, signer := fields[1][0], int(fields[2][0]), fields[7]
	for at := 0; rrtype == dns.TypeRRSIG && signer[at] != 0; at += int(signer[at]) + 1 {
		labels--
	}
	if labels < 0 {
		return Flaw("it counts fewer labels than its signer has; sign the zone again")
	}
	return checkPrivate(algorithm, fields[8])
}

// checkPrivate wants the name or OID that starts a private algorithm's key or signature (RFC 4034 §A.1.1).
func checkPrivate(algorithm uint8, data []byte) error {
	const fault = "its private algorithm is not named at the start of its last field; copy it again"
	switch algorithm {
	case dns.PRIVATEDNS:
		return flawUnless(nameSize(data) > 0, fault)
	case dns.PRIVATEOID:
		var oid asn1.ObjectIdentifier
		_, err := asn1.Unmarshal(data[1:min(len(data), 1+int(data[0]))], &oid)
		return flawUnless(err == nil, fault)
	}
	return nil
}

// The limits of LOC (RFC 1876 §2). Angles are in thousandths of a second of arc.
const (
	// Degree is one degree of latitude or longitude.
	Degree = 3_600_000
	// Equator is the latitude of the equator, and the longitude of the prime meridian.
	Equator = 1 << 31

	locationVersion = 0 // No other has a known layout.
	locationSize    = 16
)

func isInRange(data []byte) bool {
	for _, size := range data[1:4] {
		mantissa, exponent := size>>4, size&0xf
		if size != 0 && (mantissa == 0 || mantissa > 9 || exponent > 9) {
			return false
		}
	}
	within := func(angle []byte, degrees int64) bool {
		offset := int64(binary.BigEndian.Uint32(angle)) - Equator
		return max(offset, -offset) <= degrees*Degree
	}
	return within(data[4:], 90) && within(data[8:], 180)
}
