package master

import (
	"encoding/base32"
	"encoding/base64"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/rdata"
)

// This file encodes the fields that stand for binary data: keys, digests, type lists and mnemonics.

// mnemonics are the names that may stand for a number, by kind of field.
var mnemonics = map[rdata.Kind]map[string]uint16{
	rdata.Algorithm: {
		"RSAMD5": 1, "DH": 2, "DSA": 3, "RSASHA1": 5, "NSEC3DSA": 6, "DSA-NSEC3-SHA1": 6, "NSEC3RSASHA1": 7,
		"RSASHA1-NSEC3-SHA1": 7, "RSASHA256": 8, "RSASHA512": 10, "ECCGOST": 12, "ECC-GOST": 12,
		"ECDSAP256SHA256": 13, "ECDSA256": 13, "ECDSAP384SHA384": 14, "ECDSA384": 14, "ED25519": 15, "ED448": 16,
		"INDIRECT": 252, "PRIVATEDNS": 253, "PRIVATEOID": 254,
	},
	rdata.CertType: {
		"PKIX": 1, "SPKI": 2, "PGP": 3, "IPKIX": 4, "ISPKI": 5, "IPGP": 6, "ACPKIX": 7, "IACPKIX": 8, "URI": 253, "OID": 254,
	},
	rdata.DigestType: {"SHA-1": 1, "SHA1": 1, "SHA-256": 2, "SHA256": 2, "GOST": 3, "SHA-384": 4, "SHA384": 4},
	rdata.Protocol:   {"NONE": 0, "TLS": 1, "EMAIL": 2, "DNSSEC": 3, "IPSEC": 4, "ALL": 255},
	rdata.Scheme:     {"NOTIFY": 1},
}

func (p *parser) encodeMnemonic(kind rdata.Kind, text []byte, octets int) error {
	if kind == rdata.CertType && string(text) == "IPIX" {
		p.tolerate("IPIX is how miekg/dns misspells the CERT type IPKIX; write that")
		text = []byte("IPKIX")
	}
	value, ok := mnemonics[kind][strings.ToUpper(string(text))]
	if !ok {
		return p.encodeUint(text, octets)
	}
	p.appendUint(uint32(value), octets)
	return nil
}

const dateLayout = "20060102150405"

// encodeTime reads a date or a count of seconds (RFC 4034 §3.2). Both wrap around in 2106.
func (p *parser) encodeTime(text []byte) error {
	hasFraction := len(text) > len(dateLayout) && text[len(dateLayout)] == '.'
	if hasFraction {
		p.tolerate("the time has a fraction of a second; remove it")
	} else if len(text) != len(dateLayout) {
		return p.encodeUint(text, 4)
	}
	date, err := time.Parse(dateLayout, string(text))
	if err != nil {
		return errors.New("it is not a time; write it as YYYYMMDDHHMMSS")
	}
	p.appendUint(uint32(date.Unix()), 4)
	return nil
}

var (
	errHex    = errors.New("it is malformed; write two hex digits for each octet")
	errBase64 = errors.New("it is malformed base64; copy it again")
	errType   = errors.New("it is not a record type; write one such as NAPTR or TYPE65300")

	base32Hex = base32.HexEncoding.WithPadding(base32.NoPadding)
)

// encodeCounted encodes a salt or a hash, behind its length.
func (p *parser) encodeCounted(kind rdata.Kind, text []byte) (err error) {
	var octets []byte
	switch {
	case kind == rdata.Hash:
		upper := strings.ToUpper(string(text))
		octets, err = base32Hex.DecodeString(upper)
		if err != nil || base32Hex.EncodeToString(octets) != upper {
			return errors.New("it is malformed base32hex; sign the zone again")
		}
	case string(text) != "-":
		if octets, err = hex.DecodeString(string(text)); err != nil {
			return errHex
		}
	}
	if len(octets) > math.MaxUint8 {
		return fmt.Errorf("it has %d octets, and may have 255; shorten it", len(octets))
	}
	p.data = append(append(p.data, byte(len(octets))), octets...)
	return nil
}

// encodeBlob encodes hex or base64, which may be cut into words anywhere.
func (p *parser) encodeBlob(kind rdata.Kind, tokens []token) (err error) {
	var text []byte
	for _, t := range tokens {
		if t.quoted {
			return errQuoted
		}
		text = append(text, t.text...)
	}
	if kind == rdata.Hex {
		if p.data, err = hex.AppendDecode(p.data, text); err != nil {
			return errHex
		}
		return nil
	}
	p.data, err = p.appendBase64(p.data, text)
	return err
}

var strictBase64 = base64.StdEncoding.Strict()

func (p *parser) appendBase64(b, text []byte) ([]byte, error) {
	decoded, err := strictBase64.AppendDecode(b, text)
	if err == nil {
		return decoded, nil
	}
	decoded, err = base64.StdEncoding.AppendDecode(b, text)
	if err != nil {
		return b, errBase64
	}
	p.tolerate("the base64 has stray bits before its padding; copy it again")
	return decoded, nil
}

// encodeOldDenial follows RFC 2535 §5.2 for NXT: a name, and a bit for each of the types 1 to 127.
func (p *parser) encodeOldDenial(tokens []token) error {
	if len(tokens) == 0 {
		return errNoData(dns.TypeNXT)
	}
	if err := p.encodeField(rdata.Name, &tokens[0]); err != nil {
		return fmt.Errorf("NXT next name %s: %w", show(tokens[0].text), err)
	}
	start := len(p.data)
	for _, t := range tokens[1:] {
		rrtype, ok := parseType(t.text)
		if !ok || t.quoted || rrtype == 0 || rrtype > math.MaxInt8 {
			return fmt.Errorf("NXT type %s: it is not one of the types 1 to 127; remove it", show(t.text))
		}
		at := start + int(rrtype/8)
		for len(p.data) <= at {
			p.data = append(p.data, 0)
		}
		p.data[at] |= 0x80 >> (rrtype % 8)
	}
	return nil
}

// encodeTypeList writes the windows of RFC 4034 §4.1.2. The file may give the types in any order.
func (p *parser) encodeTypeList(tokens []token) error {
	var types []uint16
	for _, t := range tokens {
		rrtype, ok := parseType(t.text)
		if !ok || t.quoted {
			return fmt.Errorf("%s: %w", show(t.text), errType)
		}
		types = append(types, rrtype)
	}
	slices.Sort(types)
	start := 0 // The current window's number stands here, then its size, then its bits.
	for i, rrtype := range types {
		window, bit := byte(rrtype>>8), byte(rrtype)
		if i == 0 || window != p.data[start] {
			start = len(p.data)
			p.data = append(p.data, window, 0)
		}
		for p.data[start+1] <= bit/8 {
			p.data[start+1]++
			p.data = append(p.data, 0)
		}
		p.data[len(p.data)-1] |= 0x80 >> (bit % 8)
	}
	return nil
}

// encodeRelay follows RFC 8777 §4.3.1. The discovery bit and the relay's type share an octet.
func (p *parser) encodeRelay(tokens []token) error {
	errForm := errors.New("write 0 or 1 for discovery, a type from 0 to 3, and the relay, or . for none")
	if len(tokens) != 3 || tokens[0].quoted || tokens[1].quoted {
		return errForm
	}
	discovery, isBit := parseUint(tokens[0].text, 1)
	form, isForm := parseUint(tokens[1].text, math.MaxInt8)
	if !isBit || !isForm {
		return errForm
	}
	if form > rdata.HostName {
		p.tolerate(`the AMTRELAY's type has no text form; write \# LENGTH HEX`)
	}
	p.data = append(p.data, byte(discovery<<7|form))
	return p.encodeHost(dns.TypeAMTRELAY, form, &tokens[2])
}

// encodeGateway follows RFC 4025 §3.1.
func (p *parser) encodeGateway(tokens []token) error {
	errForm := errors.New("write a type from 0 to 3, the algorithm, the gateway or . for none, and the key if any")
	if len(tokens) < 3 || tokens[0].quoted {
		return errForm
	}
	form, ok := parseUint(tokens[0].text, rdata.HostName)
	if !ok {
		return errForm
	}
	p.data = append(p.data, byte(form))
	if err := p.encodeField(rdata.Uint8, &tokens[1]); err != nil {
		return err
	}
	if err := p.encodeHost(dns.TypeIPSECKEY, form, &tokens[2]); err != nil {
		return err
	}
	return p.encodeBlob(rdata.Base64, tokens[3:])
}

func (p *parser) encodeHost(rrtype uint16, form uint32, t *token) error {
	switch {
	case form == rdata.HostIPv4:
		return p.encodeField(rdata.IPv4, p.unmapped(rrtype, rdata.IPv4, t))
	case form == rdata.HostIPv6:
		return p.encodeField(rdata.IPv6, t)
	case form == rdata.HostName:
		return p.encodeField(rdata.Name, t)
	case t.quoted || string(t.text) != ".":
		return fmt.Errorf("the type %d has no host; write . in its place", form)
	}
	return nil
}

// encodeType also takes a bare number, which old signers write for the type that a signature covers.
func (p *parser) encodeType(text []byte) error {
	if isDigit(text[0]) {
		return p.encodeUint(text, 2)
	}
	rrtype, ok := parseType(text)
	if !ok {
		return errType
	}
	p.data = binary.BigEndian.AppendUint16(p.data, rrtype)
	return nil
}
