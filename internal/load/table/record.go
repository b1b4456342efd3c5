package table

import (
	"bytes"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/naptr"
	"github.com/dialtree/dialtree/internal/zone"
)

// maxRegexp is the length of a character-string (RFC 1035 §3.3).
const maxRegexp = 255

// recordTemplate makes the wire form of a NAPTR's data from a row.
type recordTemplate struct {
	head     []byte   // order, preference, flags and service
	uri      template // the whole regexp field, its literals ready for the wire
	audience zone.Audience

	nationalURI template // uri with {national} as the number; nil if the line does not name it
}

var scheme = regexp.MustCompile(`^[A-Za-z][A-Za-z0-9+.-]*:`)

func parseRecordTemplate(rule Rule, checker *naptr.Checker) (recordTemplate, error) {
	uri, err := parseTemplate(rule.URI)
	switch {
	case err != nil:
		return recordTemplate{}, err
	case strings.HasPrefix(rule.URI, "!") || strings.Contains(rule.URI, `\`):
		return recordTemplate{}, errors.New(
			"this is a URI, not a regexp; write {e164} or {digits} for the number, as in sip:{e164}@example.net")
	case len(uri) == 0 || !scheme.MatchString(rule.URI) && (!uri[0].isColumn() || isNumber(uri[0])):
		return recordTemplate{}, errors.New("the URI has no scheme; start it with sip:, tel: or the like")
	case !strings.Contains(strings.ToUpper(rule.Service), "E2U"):
		return recordTemplate{}, errors.New("this is no ENUM service; write it as in E2U+sip or E2U+pstn:tel")
	case len(rule.Service) > maxRegexp:
		return recordTemplate{}, fmt.Errorf("the service has %d octets; keep to %d", len(rule.Service), maxRegexp)
	}
	var t recordTemplate
	if t.uri, err = asRegexp(uri); err != nil {
		return recordTemplate{}, err
	}
	if slices.ContainsFunc(uri, isNational) {
		t.nationalURI = asNationalRegexp(uri)
	}
	empty, err := naptr.Rule{
		Order: rule.Order, Preference: rule.Preference, Flags: "u", Service: rule.Service, Replacement: ".",
	}.AppendWire(nil)
	if err != nil {
		return recordTemplate{}, err
	}
	t.head = empty[:len(empty)-2] // less the empty regexp and the root
	return t, t.checkShortest(checker)
}

// checkShortest tries t on a row of one-digit cells.
func (t recordTemplate) checkShortest(checker *naptr.Checker) error {
	cells := slices.Repeat([][]byte{[]byte("1")}, slices.Max(append(columnsOf(t.uri), 0))+1)
	rdata, err := t.appendRecord(nil, cells, 0)
	if err != nil {
		return err
	}
	for _, finding := range checker.Check(rdata, 0) {
		if finding.Fatal {
			return errors.New(finding.Message)
		}
	}
	return nil
}

func isNumber(p part) bool { return isDigits(p) || strings.EqualFold(p.name, "e164") }
func isDigits(p part) bool { return strings.EqualFold(p.name, "digits") }

// asRegexp turns a URI template into one for a substitution expression. It uses
// "!", one group and no class, which is all that deployed clients agree on.
func asRegexp(uri template) (template, error) {
	match, whole := `!^.*$!`, `\1`
	if slices.ContainsFunc(uri, isDigits) {
		match, whole = `!^\+?(.*)$!`, `+\1`
	} else if slices.ContainsFunc(uri, isNumber) {
		match = `!^(.*)$!`
	}
	t := template{{literal: match}}
	for _, p := range uri {
		switch {
		case isNumber(p) && p.padded:
			return nil, fmt.Errorf("%s is the number asked for, which cannot be padded; remove the width", p)
		case isDigits(p):
			p = part{literal: `\1`}
		case isNumber(p):
			p = part{literal: whole}
		case !p.isColumn():
			p.literal = string(appendEscaped(nil, []byte(p.literal)))
		}
		t = append(t, p)
	}
	return append(t, part{literal: "!"}), nil
}

// appendRecord takes cells that have been trimmed, and the row's country code if t needs it.
func (t recordTemplate) appendRecord(b []byte, cells [][]byte, countryCode e164.Number) (_ []byte, err error) {
	b = append(append(b, t.head...), 0)
	start := len(b)
	for _, p := range t.uri {
		if p.isCountryCode {
			b = strconv.AppendUint(b, countryCode.Value(), 10)
			continue
		}
		if !p.isColumn() {
			b = append(b, p.literal...)
			continue
		}
		cell := unwrap(cells[p.column])
		if err := checkIntact(cell, p); err != nil {
			return b, err
		}
		if !p.padded {
			b = appendEscaped(b, load.ToUTF8(cell))
		} else if b, err = appendPadded(b, cell, p); err != nil {
			return b, err
		}
	}
	length := len(b) - start
	if length > maxRegexp {
		return b, fmt.Errorf("the regexp %.50q... has %d octets, and a NAPTR holds %d; shorten the URI", b[start:],
			length, maxRegexp)
	}
	b[start-1] = byte(length)
	return append(b, 0), nil
}

// encodedHost returns the host of a record's URI if any of it is percent-encoded.
func encodedHost(rdata []byte) []byte {
	_, host, _ := bytes.Cut(rdata, []byte("!sip"))
	_, host, _ = bytes.Cut(host, []byte("@"))
	if end := bytes.IndexAny(host, ";?!"); end > 0 && bytes.IndexByte(host[:end], '%') >= 0 {
		return host[:end]
	}
	return nil
}

// plainInURI is RFC 3986's characters less "!", the regexp's delimiter, and "$",
// which starts a back-reference in FreeSWITCH.
var plainInURI = func() (plain [256]bool) {
	for _, b := range []byte("ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-._~:/?#[]@&'()*+,;=") {
		plain[b] = true
	}
	return plain
}()

// appendEscaped percent-encodes text, leaving alone what is encoded already.
func appendEscaped(b, text []byte) []byte {
	const hex = "0123456789ABCDEF"
	for i, c := range text {
		if plainInURI[c] || c == '%' && i+2 < len(text) && isHex(text[i+1]) && isHex(text[i+2]) {
			b = append(b, c)
		} else {
			b = append(b, '%', hex[c>>4], hex[c&0xf])
		}
	}
	return b
}

func isHex(b byte) bool { return isDigit(b) || 'a' <= b && b <= 'f' || 'A' <= b && b <= 'F' }
