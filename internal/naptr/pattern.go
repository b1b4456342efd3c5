package naptr

import (
	"bytes"
	"errors"
	"fmt"
	"regexp"
	"strconv"
)

// alphabet is all that a pattern is ever matched against.
const alphabet = "+0123456789"

// maxRepeat is POSIX's RE_DUP_MAX.
const maxRepeat = 255

// pattern is a POSIX extended regular expression, translated for package regexp.
// Go's own POSIX mode will not do: it reads backslashes in brackets, and accepts
// ^+43 and a** where BIND and the C libraries of ENUM clients do not.
type pattern struct {
	translated    []byte
	groups        int
	backReference bool // \1 in the pattern itself
	perlEscape    byte // the letter of the first escape such as \d, or 0
}

var (
	errEmptyPattern     = errors.New("the pattern is empty; write ^.*$ to match any number")
	errEmptyAlternative = errors.New(
		"the pattern has nothing on one side of a |; remove it, or write (...)? for an optional part")
	errOpenGroup = errors.New("the pattern has a ( that is never closed; add the )")
	errBarePlus  = errors.New(
		`the pattern has a + that repeats nothing; a plus sign is \+, written \\+ in a master file`)
	errBound = errors.New(
		"the pattern has a faulty count; write {N}, {N,} or {N,M} with N up to M, and M up to 255")
	errBackReference = errors.New("a back-reference in the pattern is not POSIX; write the digits out")
	errTooComplex    = errors.New("the pattern nests counts to over 1000 repeats; a number has at most 15 digits")
)

func (p pattern) compile() (*regexp.Regexp, error) {
	if p.backReference {
		return nil, errBackReference
	}
	matcher, err := regexp.Compile(string(p.translated))
	if err != nil {
		return nil, errTooComplex
	}
	matcher.Longest()
	return matcher, nil
}

// element is what the parser has just read.
type element int

const (
	nothing      element = iota // the start of the pattern or of a group
	bar                         // |
	repeatable                  // a character, a bracket expression or a group
	unrepeatable                // an anchor or a repeat
)

type patternParser struct {
	pattern
	rest       []byte
	last       element
	openGroups int
	rangeStart int // see bracket
}

// parsePattern fails on exactly the patterns that BIND refuses.
func parsePattern(text []byte) (pattern, error) {
	p := patternParser{rest: text}
	for len(p.rest) > 0 {
		if err := p.element(); err != nil {
			return pattern{}, err
		}
	}
	switch {
	case p.openGroups > 0:
		return pattern{}, errOpenGroup
	case p.last == nothing:
		return pattern{}, errEmptyPattern
	case p.last == bar:
		return pattern{}, errEmptyAlternative
	}
	return p.pattern, nil
}

func (p *patternParser) next() byte {
	c := p.rest[0]
	p.rest = p.rest[1:]
	return c
}

func (p *patternParser) emit(kind element, text string) {
	p.last, p.translated = kind, append(p.translated, text...)
}

func (p *patternParser) literal(c byte) { p.emit(repeatable, fmt.Sprintf(`\x%02x`, c)) }

func (p *patternParser) element() error {
	switch c := p.next(); {
	case c == '\\' && len(p.rest) > 0:
		return p.escaped(p.next())
	case c == '[':
		return p.bracket()
	case c == '{' && len(p.rest) > 0 && isDigit(p.rest[0]):
		return p.bound()
	case c == '*', c == '+', c == '?':
		return p.repeat(string(c))
	case c == '(':
		p.groups++
		p.openGroups++
		p.emit(nothing, "(")
	case c == ')' && p.openGroups > 0:
		if p.last == bar {
			return errEmptyAlternative
		}
		p.openGroups--
		p.emit(repeatable, ")")
	case c == '|':
		if p.last == nothing || p.last == bar {
			return errEmptyAlternative
		}
		p.emit(bar, "|")
	case c == '^', c == '$':
		p.emit(unrepeatable, string(c))
	case c == '.':
		p.emit(repeatable, ".")
	default:
		p.literal(c)
	}
	return nil
}

func (p *patternParser) escaped(c byte) error {
	switch {
	case '1' <= c && c <= '9':
		if int(c-'0') > p.groups {
			return errBackReference
		}
		p.backReference = true
	case isLetter(c) && p.perlEscape == 0:
		p.perlEscape = c
	}
	p.literal(c)
	return nil
}

func (p *patternParser) repeat(operator string) error {
	switch {
	case p.last == repeatable:
		p.emit(unrepeatable, operator)
		return nil
	case operator == "+":
		return errBarePlus
	}
	return fmt.Errorf("the pattern has a %s that repeats nothing; put a character or a group before it, as in .*",
		operator)
}

func (p *patternParser) bound() error {
	counts, rest, closed := bytes.Cut(p.rest, []byte("}"))
	lowText, highText, isRange := bytes.Cut(counts, []byte(","))
	low, err := strconv.ParseUint(string(lowText), 10, 64)
	if !closed || err != nil || low > maxRepeat {
		return errBound
	}
	p.rest = rest
	switch {
	case !isRange:
		return p.repeat(fmt.Sprintf("{%d}", low))
	case len(highText) == 0:
		return p.repeat(fmt.Sprintf("{%d,}", low))
	}
	high, err := strconv.ParseUint(string(highText), 10, 64)
	if err != nil || high < low || high > maxRepeat {
		return errBound
	}
	return p.repeat(fmt.Sprintf("{%d,%d}", low, high))
}
