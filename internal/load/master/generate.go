package master

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"regexp"
	"strconv"
)

const (
	// maxSteps is how many records one $GENERATE may make: a block of seven digits.
	maxSteps = 10_000_000
	// maxWidth is BIND's limit for the width of a number.
	maxWidth = 127
)

var errGenerate = errors.New(`$GENERATE takes a range, a name, a type and one field of data; ` +
	`put data with blanks in quotes, and write \" for the quotes inside`)

// generate follows BIND: $GENERATE START-STOP[/STEP] NAME [TTL] [CLASS] TYPE DATA.
func (p *parser) generate(arguments []token) error {
	if len(arguments) < 4 {
		return errGenerate
	}
	steps, err := parseSteps(arguments[0].text)
	if err != nil {
		return err
	}
	var h header
	rest, err := p.readHeader(&h, arguments[2:])
	if err != nil {
		return err
	}
	if len(rest) != 1 {
		return errGenerate
	}
	g := generator{parser: p, header: h}
	if g.name, err = p.parseTemplate(arguments[1].text, steps); err != nil {
		return err
	}
	if g.rdata, err = p.parseTemplate(unquote(rest[0]), steps); err != nil {
		return err
	}
	at, faults := p.at, p.job.Faults.Count
	for i := steps.start; i <= steps.stop && p.job.Faults.Count == faults; i += steps.step {
		if ctx := p.job.Context; ctx != nil && ctx.Err() != nil {
			return ctx.Err()
		}
		if err := g.step(i); err != nil {
			p.at = at
			return fmt.Errorf("$GENERATE at %d: %w", i, err)
		}
	}
	return nil
}

// unquote takes the backslash from each \" of a quoted token, and leaves other escapes.
func unquote(t token) []byte {
	if !t.quoted {
		return t.text
	}
	// Inside quotes, the backslash just before a quote can only be its escape.
	return bytes.ReplaceAll(t.text, []byte(`\"`), []byte(`"`))
}

type generator struct {
	*parser
	header      header
	name, rdata template

	text, wire []byte
	fields     entry
}

func (g *generator) step(i int64) (err error) {
	g.text = g.name.appendTo(g.text[:0], i)
	if g.wire, err = g.appendName(g.wire[:0], g.text); err != nil {
		return fmt.Errorf("the name %s: %w", show(g.text), err)
	}
	g.text = append(g.rdata.appendTo(g.text[:0], i), '\n')
	g.fields.lex(g.text)
	if g.fields.err != nil {
		return g.fields.err
	}
	return g.add(g.wire, &g.header, g.fields.tokens)
}

type generateRange struct{ start, stop, step int64 }

var stepsForm = regexp.MustCompile(`^\+?(\d+)-\+?(\d+)(?:/\+?(\d+))?$`)

func parseSteps(text []byte) (generateRange, error) {
	values := [3]int64{-1, -1, 1}
	if match := stepsForm.FindSubmatch(text); match != nil {
		for i, digits := range match[1:] {
			if value, ok := parseUint(digits, math.MaxInt32); ok {
				values[i] = int64(value)
			} else if digits != nil {
				values[i] = -1
			}
		}
	}
	s := generateRange{values[0], values[1], values[2]}
	if s.start < 0 || s.stop < s.start || s.step < 1 {
		return s, fmt.Errorf("%s is not a range for $GENERATE; "+
			"write START-STOP or START-STOP/STEP, rising and within 0 to %d", show(text), math.MaxInt32)
	}
	if count := (s.stop-s.start)/s.step + 1; count > maxSteps {
		return s, fmt.Errorf("$GENERATE would make %d records, and may make %d; "+
			"put the block in a `numbers` table, where it is one row", count, maxSteps)
	}
	return s, nil
}

// A template is text with numbers in it.
type template []templatePiece

// A templatePiece is some text, and then a number unless base is 0.
type templatePiece struct {
	text   []byte
	offset int64
	width  int
	base   byte // one of doxXnN
}

var modifierForm = regexp.MustCompile(`^\{\s*([-+]?\d+)(?:,\s*\+?(\d+)(?:,([doxXnN]))?)?\}`)

func (p *parser) parseTemplate(text []byte, s generateRange) (template, error) {
	t := template{{}}
	for len(text) > 0 {
		last, size := &t[len(t)-1], 1
		switch {
		case text[0] == '\\':
			size = min(2, len(text))
			last.text = append(last.text, text[:size]...)
		case bytes.HasPrefix(text, []byte("$$")):
			last.text, size = append(last.text, '$'), 2
		case bytes.HasPrefix(text, []byte("${")):
			modifier, err := last.readModifier(text[1:], s)
			if err != nil {
				return nil, err
			}
			t, size = append(t, templatePiece{}), 1+modifier
		case text[0] == '$':
			// BIND keeps the offset of the modifier before.
			last.base = 'd'
			if len(t) > 1 && t[len(t)-2].offset != 0 {
				last.offset = t[len(t)-2].offset
				p.warn("as in BIND, a bare $ keeps the offset %d of the modifier before it; "+
					"write ${0} or ${%[1]d} to say which you mean", last.offset)
			}
			t = append(t, templatePiece{})
		default:
			last.text = append(last.text, text[0])
		}
		text = text[size:]
	}
	return t, nil
}

// readModifier reads {OFFSET[,WIDTH[,BASE]]}, and returns its size.
func (p *templatePiece) readModifier(text []byte, s generateRange) (int, error) {
	match := modifierForm.FindSubmatch(text)
	if match == nil {
		return 0, fmt.Errorf(`the modifier at %s is malformed; `+
			`write ${OFFSET,WIDTH,BASE} with a base of d, o, x, X, n or N, or \$ for a dollar sign`, show(text))
	}
	offset, err := strconv.ParseInt(string(match[1]), 10, 32)
	if err != nil || offset+s.stop-(s.stop-s.start)%s.step > math.MaxInt32 {
		return 0, fmt.Errorf("the offset in %s leads past %d; write the leading digits as text", show(match[0]),
			math.MaxInt32)
	}
	width, ok := parseUint(match[2], maxWidth)
	if !ok && match[2] != nil {
		return 0, fmt.Errorf("the width in %s is over %d; lower it", show(match[0]), maxWidth)
	}
	p.offset, p.width, p.base = offset, int(width), 'd'
	if match[3] != nil {
		p.base = match[3][0]
	}
	return len(match[0]), nil
}

func (t template) appendTo(b []byte, i int64) []byte {
	for _, p := range t {
		b = append(b, p.text...)
		switch value := i + p.offset; p.base {
		case 'd':
			if value < 0 {
				b = appendPadded(append(b, '-'), uint32(-value), 10, p.width-1, lowerDigits)
			} else {
				b = appendPadded(b, uint32(value), 10, p.width, lowerDigits)
			}
		case 'o':
			b = appendPadded(b, uint32(value), 8, p.width, lowerDigits)
		case 'x':
			b = appendPadded(b, uint32(value), 16, p.width, lowerDigits)
		case 'X':
			b = appendPadded(b, uint32(value), 16, p.width, upperDigits)
		case 'n':
			b = appendNibbles(b, uint32(value), p.width, lowerDigits)
		case 'N':
			b = appendNibbles(b, uint32(value), p.width, upperDigits)
		}
	}
	return b
}

const (
	lowerDigits = "0123456789abcdef"
	upperDigits = "0123456789ABCDEF"
)

func appendPadded(b []byte, value, base uint32, width int, digits string) []byte {
	var text [maxWidth]byte
	at := len(text)
	for at == len(text) || value > 0 || len(text)-at < width {
		at--
		text[at], value = digits[value%base], value/base
	}
	return append(b, text[at:]...)
}

// appendNibbles appends hex digits as labels, lowest first. The width counts the dots.
func appendNibbles(b []byte, value uint32, width int, digits string) []byte {
	for end := len(b) + width; ; {
		b, value = append(b, digits[value&0xf]), value>>4
		if value > 0 || len(b) < end {
			b = append(b, '.')
		}
		if value == 0 && len(b) >= end {
			return b
		}
	}
}
