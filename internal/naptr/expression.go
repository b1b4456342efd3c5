package naptr

import (
	"bytes"
	"errors"
	"fmt"
	"slices"

	"github.com/dialtree/dialtree/internal/e164"
)

// errNoMatch is Apply's error for a sound rule that is meant for other numbers.
var errNoMatch = errors.New("its pattern does not match the number")

// expression is a substitution expression (RFC 3402 §3.2) cut at its delimiters.
type expression struct {
	delimiter            byte
	pattern, replacement []byte
	ignoreCase           bool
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
	default:
		e.ignoreCase = true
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

// appendExpanded appends the replacement, with each back-reference as group gives it.
func (e *expression) appendExpanded(b []byte, group func(index int) string) []byte {
	for rest := e.replacement; ; {
		at := bytes.IndexByte(rest, '\\')
		if at < 0 {
			return append(b, rest...)
		}
		b = append(b, rest[:at]...)
		if c := rest[at+1]; isDigit(c) {
			b = append(b, group(int(c-'0'))...)
		} else {
			b = append(b, c)
		}
		rest = rest[at+2:]
	}
}

// Apply returns the URI that the rule's regexp makes of number.
// As in the examples of RFC 3404, what the pattern leaves unmatched is dropped.
func (r Rule) Apply(number e164.Number) (string, error) {
	var groups []string
	e, err := splitExpression([]byte(r.Regexp))
	if err == nil {
		groups, err = e.match(number.String())
	}
	if err != nil {
		return "", fmt.Errorf("its regexp is faulty: %w", err)
	}
	if groups == nil {
		return "", errNoMatch
	}
	uri := e.appendExpanded(make([]byte, 0, maxString), func(index int) string { return groups[index] })
	if !hasScheme(uri) || slices.ContainsFunc(uri, func(c byte) bool { return c <= ' ' || c == 0x7f }) {
		return "", fmt.Errorf("it yields %q, which is not a URI", string(uri))
	}
	return string(uri), nil
}

// match returns what the pattern and each of its groups match in number, or nil.
func (e *expression) match(number string) (groups []string, err error) {
	// Nearly every rule has one of these patterns, and package regexp is slow to find that they match.
	switch string(e.pattern) {
	case "^.*$":
		return []string{number}, e.checkReferences(0)
	case "^(.*)$":
		return []string{number, number}, e.checkReferences(1)
	}
	p, err := compilePattern(e.pattern)
	if err != nil {
		return nil, err
	}
	return p.matcher.FindStringSubmatch(number), e.checkReferences(p.groups)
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
