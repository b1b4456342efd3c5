package naptr

import (
	"encoding/hex"
	"strconv"
	"strings"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/e164"
)

// TypeEBL is the private-use record type under which Kamailio, OpenSIPS and
// Asterisk ask for a branch location.
const TypeEBL = 65300

// MaxBLRDigits is how far down a resolver looks for a BLR (carrier ENUM draft §5 and §6).
const MaxBLRDigits = 5

// The NAPTR form of a branch location record. Its URI is the scheme and the position.
const (
	blrService = "E2U+X-blr"
	blrScheme  = "data:,"
)

// BLR is a branch location record: Label goes in after Position digits, under Suffix.
type BLR struct {
	Label    string
	Position int
	Suffix   string
}

// After words a position for messages: "after 1 digit", "after 2 digits".
func After(position int) string {
	if position == 1 {
		return "after 1 digit"
	}
	return "after " + strconv.Itoa(position) + " digits"
}

// Records returns b in its three forms: TXT, EBL and NAPTR.
// Label must be one label and Suffix a domain name.
func (b BLR) Records(owner string, ttl uint32) []dns.RR {
	header := func(rrtype uint16) dns.RR_Header {
		return dns.RR_Header{Name: owner, Rrtype: rrtype, Class: dns.ClassINET, Ttl: ttl}
	}
	position, label := strconv.Itoa(b.Position), unescape(b.Label)
	ebl, _ := appendName(append([]byte{byte(b.Position), byte(len(label))}, label...), b.Suffix)
	return []dns.RR{
		&dns.TXT{Hdr: header(dns.TypeTXT), Txt: []string{position}},
		&dns.RFC3597{Hdr: header(TypeEBL), Rdata: hex.EncodeToString(ebl)},
		&dns.NAPTR{
			Hdr: header(dns.TypeNAPTR), Flags: "u", Service: blrService,
			Regexp: "!^.*$!" + blrScheme + position + "!", Replacement: ".",
		},
	}
}

// ReadBLR reads any of the three forms. The label, in lower case, is the
// owner's first unless an EBL gives one. Only an EBL gives the suffix.
func ReadBLR(rr dns.RR) (BLR, bool) {
	var blr BLR
	var ok bool
	switch rr := rr.(type) {
	case *dns.TXT:
		if len(rr.Txt) == 1 {
			blr.Position, ok = readPosition(strings.TrimSpace(rr.Txt[0]))
		}
	case *dns.NAPTR:
		blr.Position, ok = FromRR(rr).blrPosition()
	case *dns.RFC3597:
		if rr.Hdr.Rrtype == TypeEBL {
			blr, ok = readEBL(rr.Rdata)
		}
	}
	if !ok {
		return BLR{}, false
	}
	if blr.Label == "" {
		labels := dns.SplitDomainName(rr.Header().Name)
		if len(labels) == 0 {
			return BLR{}, false
		}
		blr.Label = labels[0]
	}
	blr.Label = strings.ToLower(blr.Label)
	return blr, true
}

// IsBLR reports whether r has the service of a branch location record, and so routes no call.
func (r Rule) IsBLR() bool { return strings.EqualFold(r.Service, blrService) }

func (r Rule) blrPosition() (int, bool) {
	if !r.IsBLR() {
		return 0, false
	}
	parts, err := splitExpression([]byte(r.Regexp))
	if err != nil {
		return 0, false
	}
	digits, found := strings.CutPrefix(strings.ToLower(string(parts.replacement)), blrScheme)
	position, ok := readPosition(digits)
	return position, found && ok
}

func readPosition(digits string) (int, bool) {
	position, err := strconv.ParseUint(digits, 10, 8)
	return int(position), err == nil && position <= e164.MaxDigits
}

func readEBL(hexData string) (BLR, bool) {
	wire, err := hex.DecodeString(hexData)
	if err != nil || len(wire) == 0 || wire[0] > e164.MaxDigits {
		return BLR{}, false
	}
	label, suffixWire, ok := cutString(wire[1:])
	if !ok || len(label) > maxLabel || !isWireName(suffixWire) {
		return BLR{}, false
	}
	suffix, _, err := dns.UnpackDomainName(suffixWire, 0)
	return BLR{strings.ReplaceAll(escape(string(label)), ".", `\.`), int(wire[0]), suffix}, err == nil
}
