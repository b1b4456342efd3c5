package master

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/rdata"
)

// encode sets p.data to the wire form of a record's data.
func (p *parser) encode(rrtype uint16, tokens []token) (err error) {
	p.data = p.data[:0]
	switch {
	case len(tokens) > 0 && tokens[0].escaped && !tokens[0].quoted && string(tokens[0].text) == `\#`:
		return p.encodeGeneric(rrtype, tokens[1:])
	case rrtype == dns.TypeNAPTR:
		return p.encodeFields(rrtype, tokens) // Large zones are made of these, and the loader checks each rule.
	case rdata.Layout(rrtype) != nil:
		err = p.encodeFields(rrtype, tokens)
	case rrtype == dns.TypeNXT:
		err = p.encodeOldDenial(tokens)
	default:
		p.data, err = p.appendByLibrary(p.data, rrtype, tokens)
	}
	if err != nil {
		return err
	}
	if err := p.check(rrtype); err != nil {
		return fmt.Errorf("the %s record is not valid: %w", typeText(rrtype), err)
	}
	return nil
}

// check returns an error unless p.data can be read back. A flaw gets only a warning, so that
// one odd record does not keep a whole zone from being served.
func (p *parser) check(rrtype uint16) error {
	err := rdata.Check(rrtype, p.data)
	var flaw rdata.Flaw
	if !errors.As(err, &flaw) {
		return err
	}
	p.warn("the %s record is served as written, but a BIND secondary may refuse the whole zone for it: %v",
		typeText(rrtype), flaw)
	return nil
}

func (p *parser) encodeFields(rrtype uint16, tokens []token) error {
	layout := rdata.Layout(rrtype)
	last := layout[len(layout)-1].Kind
	least := len(layout)
	if last == rdata.Hex || last == rdata.Base64 || last == rdata.TypeList {
		least-- // rdata.Check knows which types may end early.
	}
	if rrtype == dns.TypeNSEC3PARAM && len(tokens) == len(layout)-1 {
		p.tolerate("the NSEC3PARAM has no salt; write - for none")
		tokens = append(slices.Clip(tokens), token{text: []byte("-")})
	}
	switch {
	case len(tokens) == 0 && last != rdata.Strings:
		return errNoData(rrtype)
	case len(tokens) < least, len(tokens) > len(layout) && !last.TakesTheRest():
		return countError(rrtype, tokens)
	case rrtype == dns.TypeURI && !tokens[2].quoted:
		p.tolerate("the URI target is not in quotes (RFC 7553 §4.4); add them")
	case rrtype == dns.TypeSIG && (len(tokens[4].text) != len(dateLayout) || len(tokens[5].text) != len(dateLayout)):
		p.tolerate("the times of a SIG are not dates; write them as YYYYMMDDHHMMSS")
	case rrtype == dns.TypeCAA && tokens[1].quoted:
		return fmt.Errorf("CAA tag %s: %w", show(tokens[1].text), errQuoted)
	}
	for i := range min(len(layout), len(tokens)) {
		var err error
		f, t := &layout[i], &tokens[i]
		if f.Kind.TakesTheRest() {
			err = p.encodeRest(rrtype, f.Kind, tokens[i:])
		} else {
			err = p.encodeField(f.Kind, p.unmapped(rrtype, f.Kind, t))
		}
		if err != nil {
			p.at.Line += t.line
			return fmt.Errorf("%s %s %s: %w", typeText(rrtype), f.Name, show(t.text), err)
		}
	}
	return nil
}

// tolerate warns of a spelling that BIND refuses, but that the file plugin takes and whose meaning is
// beyond doubt. The octets are valid, so a BIND secondary takes them.
func (p *parser) tolerate(causeAndFix string) {
	p.warn("%s, since BIND would refuse the file", causeAndFix)
}

func errNoData(rrtype uint16) error {
	return fmt.Errorf("the %s record has no data; add it, and put ( ) around a record of several lines", typeText(rrtype))
}

func countError(rrtype uint16, tokens []token) error {
	var names []string
	for _, f := range rdata.Layout(rrtype) {
		names = append(names, f.Name)
	}
	fix := "add what is missing, and put ( ) around a record of several lines"
	switch naptr := rrtype == dns.TypeNAPTR; {
	case naptr && len(tokens) >= 5 && !tokens[4].quoted && len(tokens[4].text) > 1:
		fix = "put the regexp in quotes if it holds a blank or one of ( ) ; and end the record with . for no replacement"
	case naptr && len(tokens) == 5:
		fix = `end the record with . for no replacement, or write "" for no regexp`
	case len(tokens) > len(names):
		fix = "remove " + show(tokens[len(names)].text) + ", or put ; before a comment"
	}
	return fmt.Errorf("%s takes the fields %s, but this record has %d; %s", typeText(rrtype), strings.Join(names, ", "),
		len(tokens), fix)
}

var errQuoted = errors.New("only text goes in quotes; remove them")

// encodeField encodes a field of one word.
func (p *parser) encodeField(kind rdata.Kind, t *token) (err error) {
	switch {
	case kind == rdata.String:
		p.data, err = appendString(p.data, t)
		return err
	case kind == rdata.Text:
		p.data, err = appendText(p.data, t)
		return err
	case t.quoted:
		return errQuoted
	}
	switch kind {
	case rdata.Uint8:
		return p.encodeUint(t.text, 1)
	case rdata.Uint16:
		return p.encodeUint(t.text, 2)
	case rdata.Uint32:
		return p.encodeUint(t.text, 4)
	case rdata.Name:
		p.data, err = p.appendName(p.data, t.text)
	case rdata.Seconds:
		var seconds uint32
		seconds, err = parseSeconds(t.text)
		p.data = binary.BigEndian.AppendUint32(p.data, seconds)
	case rdata.IPv4, rdata.IPv6:
		p.data, err = appendAddress(p.data, t.text, kind == rdata.IPv4)
	case rdata.Time:
		return p.encodeTime(t.text)
	case rdata.Type:
		return p.encodeType(t.text)
	case rdata.Salt, rdata.Hash:
		return p.encodeCounted(kind, t.text)
	case rdata.CertType:
		return p.encodeMnemonic(kind, t.text, 2)
	default:
		return p.encodeMnemonic(kind, t.text, 1)
	}
	return err
}

// encodeRest encodes a field that takes all further words.
func (p *parser) encodeRest(rrtype uint16, kind rdata.Kind, tokens []token) error {
	switch kind {
	case rdata.Strings:
		return p.encodeStrings(rrtype, tokens)
	case rdata.TypeList:
		return p.encodeTypeList(tokens)
	case rdata.Relay:
		return p.encodeRelay(tokens)
	case rdata.Gateway:
		return p.encodeGateway(tokens)
	case rdata.Location:
		return p.encodeLocation(tokens)
	}
	return p.encodeBlob(kind, tokens)
}

// encodeStrings cuts a string that is too long into several, as the file plugin does. BIND refuses it.
func (p *parser) encodeStrings(rrtype uint16, tokens []token) error {
	for i := range tokens {
		text, err := appendText(nil, &tokens[i])
		if err != nil {
			return err
		}
		if len(text) > maxString {
			p.tolerate("a " + typeText(rrtype) + " string has over 255 octets, so it is served as several; split it")
		}
		for ; len(text) > maxString; text = text[maxString:] {
			p.data = append(append(p.data, maxString), text[:maxString]...)
		}
		p.data = append(append(p.data, byte(len(text))), text...)
	}
	return nil
}

func (p *parser) encodeUint(text []byte, octets int) error {
	most := uint32(math.MaxUint32) >> (32 - 8*octets)
	value, ok := parseUint(text, most)
	if !ok {
		return fmt.Errorf("it is not a number in range; write one from 0 to %d", most)
	}
	p.appendUint(value, octets)
	return nil
}

func (p *parser) appendUint(value uint32, octets int) {
	for octets--; octets >= 0; octets-- {
		p.data = append(p.data, byte(value>>(8*octets)))
	}
}

// unmapped returns 192.0.2.1 for ::ffff:192.0.2.1, where a rare type wants an IPv4 address. Else it returns t.
func (p *parser) unmapped(rrtype uint16, kind rdata.Kind, t *token) *token {
	if kind != rdata.IPv4 || rrtype == dns.TypeA || t.quoted {
		return t
	}
	address, err := netip.ParseAddr(string(t.text))
	if err != nil || !address.Is4In6() {
		return t
	}
	p.tolerate("the " + typeText(rrtype) + " has an IPv4 address in the form of IPv6; write it like 192.0.2.1")
	return &token{text: []byte(address.Unmap().String())}
}

func appendAddress(b, text []byte, v4 bool) ([]byte, error) {
	address, err := netip.ParseAddr(string(text))
	switch {
	case err == nil && address.Is4() == v4 && address.Zone() == "":
		return address.AppendBinary(b)
	case v4:
		return b, errors.New("it is not an IPv4 address; write one like 192.0.2.1, or use AAAA for IPv6")
	}
	return b, errors.New("it is not an IPv6 address; write one like 2001:db8::1, or use A for IPv4")
}

// moreTypes are the names that BIND knows and miekg/dns does not.
var moreTypes = map[string]uint16{
	"WKS": rdata.TypeWKS, "NSAP": rdata.TypeNSAP, "A6": rdata.TypeA6, "SINK": rdata.TypeSINK, "DSYNC": rdata.TypeDSYNC,
	"HHIT": rdata.TypeHHIT, "BRID": rdata.TypeBRID, "DOA": rdata.TypeDOA, "WALLET": rdata.TypeWALLET,
}

func parseType(text []byte) (uint16, bool) {
	if string(text) == "NAPTR" {
		return dns.TypeNAPTR, true
	}
	if len(text) > 4 && equalFold(text[:4], "TYPE") {
		value, ok := parseUint(text[4:], math.MaxUint16)
		return uint16(value), ok
	}
	if rrtype, ok := dns.StringToType[string(text)]; ok {
		return rrtype, true
	}
	name := strings.ToUpper(string(text))
	if rrtype, ok := dns.StringToType[name]; ok {
		return rrtype, true
	}
	rrtype, ok := moreTypes[name]
	return rrtype, ok
}

func typeText(rrtype uint16) string {
	for name, value := range moreTypes {
		if value == rrtype {
			return name
		}
	}
	return dns.Type(rrtype).String()
}
