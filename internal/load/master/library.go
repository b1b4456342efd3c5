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

	"github.com/dialtree/dialtree/internal/dnswire"
)

// libraryTypes are the types whose text miekg/dns reads for us.
var libraryTypes = []uint16{
	dns.TypeAPL, dns.TypeEUI48, dns.TypeEUI64, dns.TypeHIP, dns.TypeHTTPS, dns.TypeL64, dns.TypeNID, dns.TypeSVCB,
	dns.TypeGID, dns.TypeUID, dns.TypeUINFO,
}

// appendByLibrary appends the data of a type that has no layout here.
func (p *parser) appendByLibrary(b []byte, rrtype uint16, tokens []token) ([]byte, error) {
	name := typeText(rrtype)
	if !slices.Contains(libraryTypes, rrtype) {
		return b, fmt.Errorf(`%s data can be read only in the form of RFC 3597; write \# LENGTH HEX`, name)
	}
	if len(tokens) == 0 {
		if rrtype == dns.TypeAPL { // a list, which may be empty
			return b, nil
		}
		return b, errNoData(rrtype)
	}
	parser := dns.NewZoneParser(bytes.NewReader(libraryLine(rrtype, tokens)), p.originText, "")
	rr, ok := parser.Next()
	if ok {
		parser.Next() // finds fields that are left over
	}
	if err := parser.Err(); err != nil || !ok {
		cause, _, _ := strings.Cut(strings.TrimPrefix(fmt.Sprint(err), "dns: "), " at line: ")
		return b, fmt.Errorf("the %s data is malformed (%.200s); write it in the usual form of its type", name, cause)
	}
	switch rr := rr.(type) {
	case *dns.HIP:
		if _, err := p.appendBase64(nil, []byte(rr.PublicKey)); err != nil {
			return b, fmt.Errorf("HIP key: %w", err)
		}
	case *dns.GID, *dns.UID, *dns.UINFO:
		p.tolerate(name + ` has no standard text form; write \# LENGTH HEX`)
	}
	record, err := dnswire.FromRR(rr)
	if err != nil {
		return b, fmt.Errorf("%s: %w", name, err)
	}
	return append(b, record.Data...), nil
}

// libraryLine writes a record on one line, for miekg/dns.
func libraryLine(rrtype uint16, tokens []token) []byte {
	line := strconv.AppendUint(append(make([]byte, 0, 256), ". 0 TYPE"...), uint64(rrtype), 10)
	for i, t := range tokens {
		if !t.joined || i == 0 {
			line = append(line, ' ')
		}
		if t.quoted {
			line = append(append(append(line, '"'), t.text...), '"')
		} else {
			line = append(line, t.text...)
		}
	}
	return append(line, '\n')
}

// encodeGeneric encodes data written as in RFC 3597 §5. tokens follow the \#.
func (p *parser) encodeGeneric(rrtype uint16, tokens []token) error {
	errForm := errors.New(`the data after \# is malformed; write its length in octets, then two hex digits for each`)
	if len(tokens) == 0 {
		return errForm
	}
	if slices.ContainsFunc(tokens, func(t token) bool { return t.quoted }) {
		p.tolerate(`the data after \# is in quotes; remove them`)
	}
	var digits []byte
	for _, t := range tokens[1:] {
		digits = append(digits, t.text...)
	}
	length, ok := parseUint(tokens[0].text, math.MaxUint16)
	data, err := hex.AppendDecode(nil, digits)
	switch {
	case !ok || err != nil:
		return errForm
	case len(data) != int(length):
		return fmt.Errorf(`\# announces %d octets, but %d follow; fix the length or the data`, length, len(data))
	}
	p.data = append(p.data, data...)
	if err := p.check(rrtype); err != nil {
		return fmt.Errorf(`the octets after \# are not %s data: %w`, typeText(rrtype), err)
	}
	return nil
}
