package naptr

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/dialtree/dialtree/internal/e164"
)

// errNoMatch is Apply's error for a sound rule that is meant for other numbers.
var errNoMatch = errors.New("its pattern does not match the number")

// expression is a substitution expression (RFC 3402 §3.2) cut at its delimiters.
type expression struct {
	delimiter            byte
	pattern, replacement []byte
	highestReference     int
}

var (
	errNoExpression = errors.New(`it is empty; write one such as "!^.*$!sip:info@example.net!"`)
	errZeroOctet    = errors.New("it holds a zero octet; remove it")
	errGroupZero    = errors.New(`back-references start at 1; put the pattern in brackets and write \\1`)
)

func splitExpression(text []byte) (expression, error) {
	if len(text) == 0 {
		return expression{}, errNoExpression
	}
	if bytes.IndexByte(text, 0) >= 0 {
		return expression{}, errZeroOctet
	}
	e := expression{delimiter: text[0]}
	if isDigit(e.delimiter) || e.delimiter == '\\' || e.delimiter == 'i' {
		return e, fmt.Errorf("%q cannot be the delimiter; write !PATTERN!URI! there", text[:1])
	}
	var rest []byte
	var closed bool
	e.pattern, rest, closed = cutPart(text[1:], e.delimiter)
	if closed {
		e.replacement, rest, closed = cutPart(rest, e.delimiter)
	}
	switch {
	case !closed:
		return e, fmt.Errorf("it has fewer than three of its delimiter %q; write !PATTERN!URI! there", text[:1])
	case len(rest) == 0:
	case bytes.IndexByte(rest, e.delimiter) >= 0:
		return e, fmt.Errorf("it has more than three of its delimiter %q; in a URI write %%%02X", text[:1], e.delimiter)
	case len(bytes.Trim(rest, "i")) > 0:
		return e, fmt.Errorf("%q follows the last delimiter; remove it", rest)
	}
	return e, e.findReferences()
}

// cutPart cuts text at the first delimiter that is not escaped.
func cutPart(text []byte, delimiter byte) (part, rest []byte, found bool) {
	for from := 0; ; {
		offset := bytes.IndexByte(text[from:], delimiter)
		if offset < 0 {
			return nil, nil, false
		}
		at, backslashes := from+offset, 0
		for backslashes < at && text[at-1-backslashes] == '\\' {
			backslashes++
		}
		if backslashes%2 == 0 {
			return text[:at], text[at+1:], true
		}
		from = at + 1
	}
}

func (e *expression) findReferences() error {
	// cutPart leaves no backslash without its following octet.
	for rest := e.replacement; ; {
		at := bytes.IndexByte(rest, '\\')
		if at < 0 {
			return nil
		}
		if c := rest[at+1]; c == '0' {
			return errGroupZero
		} else if isDigit(c) {
			e.highestReference = max(e.highestReference, int(c-'0'))
		}
		rest = rest[at+2:]
	}
}

// checkReferences fails if the replacement names a group that the pattern lacks.
func (e *expression) checkReferences(groups int) error {
	if e.highestReference <= groups {
		return nil
	}
	return fmt.Errorf("the URI refers to group %d, but the pattern has %d; "+
		"put brackets round the digits wanted, as in ^(.*)$",
		e.highestReference, groups)
}

// appendExpanded appends the replacement, with each back-reference as appendGroup gives it.
func (e *expression) appendExpanded(b []byte, appendGroup func(b []byte, index int) []byte) []byte {
	for rest := e.replacement; ; {
		at := bytes.IndexByte(rest, '\\')
		if at < 0 {
			return append(b, rest...)
		}
		b = append(b, rest[:at]...)
		if c := rest[at+1]; isDigit(c) {
			b = appendGroup(b, int(c-'0'))
		} else {
			b = append(b, c)
		}
		rest = rest[at+2:]
	}
}

// Apply returns the URI that the rule's regexp makes of number.
// As in the examples of RFC 3404, what the pattern leaves unmatched is dropped.
func (r Rule) Apply(number e164.Number) (string, error) {
	uri, err := appendApplied(make([]byte, 0, maxString), []byte(r.Regexp), number)
	return string(uri), err
}

// AppendURI appends the URI that the RDATA of a terminal ENUM rule makes of number.
// It reports false for any other rule, and for one that yields no URI. The usual rules allocate nothing.
func AppendURI(b, rdata []byte, number e164.Number) (_ []byte, ok bool) {
	var f fields
	if !f.unpack(rdata) || !isTerminal(f.flags) || !mentionsE2U(f.service) ||
		bytes.EqualFold(f.service, []byte(blrService)) {
		return b, false
	}
	b, err := appendApplied(b, f.regexp, number)
	return b, err == nil
}

// appendApplied appends what a regexp field makes of number. On an error it returns b as it was.
func appendApplied(b, regexp []byte, number e164.Number) ([]byte, error) {
	e, err := splitExpression(regexp)
	var extended []byte
	if err == nil {
		extended, err = e.appendMatch(b, number)
	}
	switch {
	case errors.Is(err, errNoMatch):
		return b, err
	case err != nil:
		return b, fmt.Errorf("its regexp is faulty: %w", err)
	}
	uri := extended[len(b):]
	if !hasScheme(uri) || slices.ContainsFunc(uri, func(c byte) bool { return c <= ' ' || c == 0x7f }) {
		return b, fmt.Errorf("it yields %q, which is not a URI", string(uri))
	}
	return extended, nil
}

// appendMatch matches the pattern against number, and appends the replacement.
func (e *expression) appendMatch(b []byte, number e164.Number) ([]byte, error) {
	// Nearly every rule has one of these patterns, and package regexp is slow to find that they match.
	if pattern := string(e.pattern); pattern == "^.*$" || pattern == "^(.*)$" {
		if err := e.checkReferences(strings.Count(pattern, "(")); err != nil {
			return b, err
		}
		return e.appendExpanded(b, func(b []byte, _ int) []byte { return number.AppendTo(b) }), nil
	}
	p, err := compilePattern(e.pattern)
	if err == nil {
		err = e.checkReferences(p.groups)
	}
	if err != nil {
		return b, err
	}
	groups := p.matcher.FindSubmatch(number.AppendTo(nil))
	if groups == nil {
		return b, errNoMatch
	}
	return e.appendExpanded(b, func(b []byte, index int) []byte { return append(b, groups[index]...) }), nil
}

// hasScheme reports whether uri has a scheme (RFC 3986 §3.1) and something after it.
func hasScheme(uri []byte) bool {
	for i, c := range uri {
		switch {
		case isLetter(c), i > 0 && (isDigit(c) || c == '+' || c == '-' || c == '.'):
		default:
			return c == ':' && i > 0 && i < len(uri)-1
		}
	}
	return false
}
