package master

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"strings"

	"github.com/miekg/dns"
)

// A kind is a way to write a field of a record's data.
type kind uint8

const (
	kindUint16 kind = iota
	kindUint32
	kindSeconds
	kindString
	kindStrings // one or more, to the end
	kindName
	kindIPv4
	kindIPv6
	kindType
	kindScheme
)

type field struct {
	name string
	kind kind
}

// Types that miekg/dns does not know.
const (
	typeDSYNC  = 66
	typeWALLET = 262
)

var (
	oneName = []field{{"target", kindName}}
	oneHost = []field{{"preference", kindUint16}, {"host", kindName}}
	texts   = []field{{"text", kindStrings}}
)

// layouts are the types that go straight to wire form: those that large zones are
// made of, and those that miekg/dns reads otherwise than BIND.
var layouts = [...][]field{
	dns.TypeNAPTR: {
		{"order", kindUint16}, {"preference", kindUint16},
		{"flags", kindString}, {"service", kindString}, {"regexp", kindString}, {"replacement", kindName},
	},
	dns.TypeSOA: {
		{"server", kindName}, {"mailbox", kindName}, {"serial", kindUint32},
		{"refresh", kindSeconds}, {"retry", kindSeconds}, {"expire", kindSeconds}, {"minimum", kindSeconds},
	},
	dns.TypeSRV:   {{"priority", kindUint16}, {"weight", kindUint16}, {"port", kindUint16}, {"target", kindName}},
	dns.TypeA:     {{"address", kindIPv4}},
	dns.TypeAAAA:  {{"address", kindIPv6}},
	dns.TypeHINFO: {{"CPU", kindString}, {"OS", kindString}},
	dns.TypeISDN:  texts,
	typeDSYNC:     {{"type", kindType}, {"scheme", kindScheme}, {"port", kindUint16}, {"target", kindName}},

	dns.TypeNS: oneName, dns.TypeCNAME: oneName, dns.TypeDNAME: oneName, dns.TypePTR: oneName,
	dns.TypeMX: oneHost, dns.TypeKX: oneHost, dns.TypeRT: oneHost, dns.TypeAFSDB: oneHost,
	dns.TypeTXT: texts, dns.TypeSPF: texts, dns.TypeAVC: texts, dns.TypeNINFO: texts, dns.TypeRESINFO: texts,
	typeWALLET: texts,
}

// encode sets p.data to the wire form of a record's data.
func (p *parser) encode(rrtype uint16, tokens []token) (err error) {
	p.data = p.data[:0]
	switch {
	case len(tokens) > 0 && tokens[0].escaped && !tokens[0].quoted && string(tokens[0].text) == `\#`:
		p.data, err = appendGeneric(p.data, rrtype, tokens[1:])
	case int(rrtype) < len(layouts) && layouts[rrtype] != nil:
		err = p.encodeFields(rrtype, tokens)
	default:
		p.data, err = appendByLibrary(p.data, rrtype, tokens, p.originText)
	}
	return err
}

func (p *parser) encodeFields(rrtype uint16, tokens []token) error {
	layout := layouts[rrtype]
	if len(tokens) < len(layout) || len(tokens) > len(layout) && layout[0].kind != kindStrings {
		return countError(rrtype, tokens)
	}
	for i := range tokens {
		f, t := &layout[min(i, len(layout)-1)], &tokens[i]
		if err := p.encodeField(f.kind, t); err != nil {
			p.at.Line += t.line
			return fmt.Errorf("%s %s %s: %w", typeText(rrtype), f.name, show(t.text), err)
		}
	}
	return nil
}

func countError(rrtype uint16, tokens []token) error {
	var names []string
	for _, f := range layouts[rrtype] {
		names = append(names, f.name)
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

func (p *parser) encodeField(k kind, t *token) (err error) {
	if k == kindString || k == kindStrings {
		p.data, err = appendString(p.data, t)
		return err
	}
	if t.quoted {
		return errors.New("only text goes in quotes; remove them")
	}
	switch k {
	case kindUint16:
		return p.encodeUint(t.text, 2)
	case kindUint32:
		return p.encodeUint(t.text, 4)
	case kindName:
		p.data, err = p.appendName(p.data, t.text)
	case kindSeconds:
		var seconds uint32
		seconds, err = parseSeconds(t.text)
		p.data = binary.BigEndian.AppendUint32(p.data, seconds)
	case kindIPv4, kindIPv6:
		p.data, err = appendAddress(p.data, t.text, k == kindIPv4)
	case kindType:
		rrtype, ok := parseType(t.text)
		p.data = binary.BigEndian.AppendUint16(p.data, rrtype)
		if !ok {
			err = errors.New("it is not a record type; write one such as CDS")
		}
	case kindScheme:
		if !equalFold(t.text, "NOTIFY") {
			return p.encodeUint(t.text, 1)
		}
		p.data = append(p.data, 1) // RFC 9859 §6.2
	}
	return err
}

func (p *parser) encodeUint(text []byte, octets int) error {
	most := uint32(math.MaxUint32) >> (32 - 8*octets)
	value, ok := parseUint(text, most)
	if !ok {
		return fmt.Errorf("it is not a number in range; write one from 0 to %d", most)
	}
	for octets--; octets >= 0; octets-- {
		p.data = append(p.data, byte(value>>(8*octets)))
	}
	return nil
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
	"WKS": 11, "NSAP": 22, "A6": 38, "SINK": 40, "DSYNC": typeDSYNC, "HHIT": 67, "BRID": 68, "DOA": 259,
	"WALLET": typeWALLET,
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
