package master

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/zone"
)

// appendByLibrary appends the data of a type that has no layout here.
func appendByLibrary(b []byte, rrtype uint16, tokens []token, origin string) ([]byte, error) {
	name := typeText(rrtype)
	if _, known := dns.TypeToRR[rrtype]; !known || rrtype == dns.TypeNULL {
		return b, fmt.Errorf(`%s data can be read only in the form of RFC 3597; write \# LENGTH HEX`, name)
	}
	if len(tokens) == 0 {
		if rrtype == dns.TypeAPL { // a list, which may be empty
			return b, nil
		}
		return b, fmt.Errorf("the %s record has no data; add it, and put ( ) around a record of several lines", name)
	}
	parser := dns.NewZoneParser(bytes.NewReader(libraryLine(rrtype, tokens)), origin, "")
	rr, ok := parser.Next()
	if ok {
		sortTypes(rr)
		parser.Next() // finds fields that are left over
	}
	if err := parser.Err(); err != nil || !ok {
		cause, _, _ := strings.Cut(strings.TrimPrefix(fmt.Sprint(err), "dns: "), " at line: ")
		return b, fmt.Errorf("the %s data is malformed (%.200s); write it in the usual form of its type", name, cause)
	}
	record, err := zone.FromRR(rr)
	if err != nil {
		return b, fmt.Errorf("%s: %w", name, err)
	}
	return append(b, record.Data...), checkLengths(rr)
}

// libraryLine writes a record on one line, for miekg/dns.
func libraryLine(rrtype uint16, tokens []token) []byte {
	line := strconv.AppendUint(append(make([]byte, 0, 256), ". 0 TYPE"...), uint64(rrtype), 10)
	if rrtype == dns.TypeLOC {
		tokens = withSeconds(tokens)
	}
	for i, t := range tokens {
		if !t.joined || i == 0 {
			line = append(line, ' ')
		}
		if t.quoted {
			line = append(append(append(line, '"'), t.text...), '"')
		} else {
			line = appendWord(line, rrtype, i, t.text)
		}
	}
	return append(line, '\n')
}

// withSeconds fills in the minutes and seconds that a LOC may leave out (RFC 1876 §3).
func withSeconds(tokens []token) (full []token) {
	numbers := 0
	for _, t := range tokens {
		if len(t.text) == 1 && bytes.ContainsAny(t.text, "NSEW") {
			for ; 0 < numbers && numbers < 3; numbers++ {
				full = append(full, token{text: []byte("0")})
			}
			numbers = -1
		}
		full, numbers = append(full, t), numbers+1
	}
	return full
}

// appendWord appends field i, with a number for a name that miekg/dns does not take there.
func appendWord(line []byte, rrtype uint16, i int, text []byte) []byte {
	switch rrtype {
	case dns.TypeDNSKEY, dns.TypeCDNSKEY, dns.TypeKEY:
		if algorithm, ok := dns.StringToAlgorithm[strings.ToUpper(string(text))]; ok && i == 2 {
			return strconv.AppendUint(line, uint64(algorithm), 10)
		}
	case dns.TypeRRSIG, dns.TypeNSEC, dns.TypeNSEC3, dns.TypeCSYNC:
		isType := rrtype == dns.TypeRRSIG && i == 0 || rrtype != dns.TypeRRSIG && i > 0
		if value, ok := moreTypes[string(text)]; ok && isType && (rrtype != dns.TypeNSEC3 || i > 4) {
			return fmt.Appendf(line, "TYPE%d", value)
		}
	}
	return append(line, text...)
}

// sortTypes orders a type list, which a file may give in any order.
func sortTypes(rr dns.RR) {
	switch rr := rr.(type) {
	case *dns.NSEC:
		slices.Sort(rr.TypeBitMap)
	case *dns.NSEC3:
		slices.Sort(rr.TypeBitMap)
	case *dns.CSYNC:
		slices.Sort(rr.TypeBitMap)
	}
}

// Sizes in octets by digest type: RFC 4509 and 6605 for DS, RFC 6594 for SSHFP.
var (
	dsSizes    = map[uint8]int{dns.SHA1: 20, dns.SHA256: 32, dns.SHA384: 48}
	sshfpSizes = map[uint8]int{1: 20, 2: 32}
)

// checkLengths refuses keys and digests that were cut short, which miekg/dns
// takes and a BIND secondary does not.
func checkLengths(rr dns.RR) error {
	var text string
	var octets int
	switch rr := rr.(type) {
	case *dns.DS:
		text, octets = rr.Digest, dsSizes[rr.DigestType]
	case *dns.CDS:
		text, octets = rr.Digest, dsSizes[rr.DigestType]
	case *dns.SSHFP:
		text, octets = rr.FingerPrint, sshfpSizes[rr.Type]
	case *dns.TLSA:
		text = rr.Certificate
	case *dns.DNSKEY:
		text = rr.PublicKey
	case *dns.RRSIG:
		text = rr.Signature
	default:
		return nil
	}
	switch name := typeText(rr.Header().Rrtype); {
	case text == "":
		return fmt.Errorf("the %s record lacks its last field; add it, and put ( ) around a record of several lines", name)
	case octets != 0 && len(text) != 2*octets:
		return fmt.Errorf("the %s digest has %d hex digits, but its type has %d; copy it again", name, len(text), 2*octets)
	}
	return nil
}

// appendGeneric appends data written as in RFC 3597 §5. tokens follow the \#.
func appendGeneric(b []byte, rrtype uint16, tokens []token) ([]byte, error) {
	errForm := errors.New(`the data after \# is malformed; write its length in octets, then two hex digits for each`)
	if len(tokens) == 0 {
		return b, errForm
	}
	var digits []byte
	for _, t := range tokens[1:] {
		digits = append(digits, t.text...)
	}
	length, ok := parseUint(tokens[0].text, math.MaxUint16)
	data, err := hex.AppendDecode(nil, digits)
	switch {
	case !ok || err != nil:
		return b, errForm
	case len(data) != int(length):
		return b, fmt.Errorf(`\# announces %d octets, but %d follow; fix the length or the data`, length, len(data))
	case !fitsType(rrtype, data):
		return b, fmt.Errorf(`the octets after \# are not %s data; write the record in the usual form of its type`,
			typeText(rrtype))
	}
	return append(b, data...), nil
}

// fitsType reports whether data is whole and uncompressed, if its type is known.
func fitsType(rrtype uint16, data []byte) bool {
	if _, known := dns.TypeToRR[rrtype]; !known || rrtype == dns.TypeNULL {
		return true
	}
	if len(data) == 0 {
		return rrtype == dns.TypeAPL
	}
	header := dns.RR_Header{Name: ".", Rrtype: rrtype, Class: dns.ClassINET, Rdlength: uint16(len(data))}
	rr, _, err := dns.UnpackRRWithHeader(header, data, 0)
	if err != nil {
		return false
	}
	again, err := zone.FromRR(rr)
	return err == nil && len(again.Data) == len(data) && checkLengths(rr) == nil
}
