package table

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"

	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/load/delimited"
)

// template is text with cells put in, as in +7{code}{2:7}.
type template []part

// part is either literal text or a column.
type part struct {
	literal string
	name    string // of the column; "" if it is given by position
	column  int    // from 0; for a name, set by bind
	padded  bool   // leading zeros are dropped, then put back up to width
	width   int

	isCountryCode bool // see countryCodePart
}

func (p part) isColumn() bool { return p.literal == "" }

// String returns a column as the user would write it.
func (p part) String() string {
	name := p.name
	if name == "" {
		name = strconv.Itoa(p.column + 1)
	}
	if p.padded {
		name += ":" + strconv.Itoa(p.width)
	}
	return "{" + name + "}"
}

func parseTemplate(text string) (template, error) {
	var t template
	for text != "" {
		literal, rest, opened := strings.Cut(text, "{")
		inside, rest, closed := strings.Cut(rest, "}")
		if strings.Contains(literal, "}") || opened && !closed || strings.Contains(inside, "{") {
			return nil, errors.New("its braces do not pair up; write a column as {name}, {3} or {3:7}, " +
				"and quote a template that holds spaces")
		}
		if literal != "" {
			t = append(t, part{literal: literal})
		}
		if opened {
			column, err := parseColumn(inside)
			if err != nil {
				return nil, err
			}
			t = append(t, column)
		}
		text = rest
	}
	return t, nil
}

func parseColumn(text string) (part, error) {
	p := part{name: text}
	if i := strings.LastIndexByte(text, ':'); i >= 0 && allDigits(text[i+1:]) {
		width, err := strconv.Atoi(text[i+1:])
		if err != nil || width > e164.MaxDigits {
			return part{}, fmt.Errorf("{%.40s} pads to more than a whole number; keep to %d digits", text, e164.MaxDigits)
		}
		p = part{name: text[:i], padded: true, width: width}
	}
	p.name = strings.TrimSpace(p.name)
	switch {
	case p.name == "":
		return part{}, fmt.Errorf("{%s} names no column; write {name} or {3}", text)
	case allDigits(p.name):
		position, err := strconv.Atoi(p.name)
		if err != nil || position < 1 || position > delimited.MaxColumns {
			return part{}, fmt.Errorf("there is no column {%.40s}; positions run from 1 to %d", text, delimited.MaxColumns)
		}
		p.name, p.column = "", position-1
	}
	return p, nil
}

// parseCellTemplate reads the template of a setting that is of no use without a column.
func parseCellTemplate(text string) (template, error) {
	t, err := parseTemplate(text)
	if err == nil && !slices.ContainsFunc(t, part.isColumn) {
		return nil, errors.New("it reads no column; put the column's name or position in braces, as in {status} or {2}")
	}
	return t, err
}

// bind returns a copy of t with the positions of its named columns filled in.
func (t template) bind(names *columnNames) (template, error) {
	t = slices.Clone(t)
	for i, p := range t {
		if p.name == "" {
			continue
		}
		column, err := names.find(p.name)
		if err != nil {
			return nil, err
		}
		t[i].column = column
	}
	return t, nil
}

// findColumns returns the positions of the columns with the given name.
func findColumns(header []string, name string) []int {
	var exact, alike []int
	folded := foldName(name)
	for i, column := range header {
		if column == name {
			exact = append(exact, i)
		} else if foldName(column) == folded {
			alike = append(alike, i)
		}
	}
	if exact != nil {
		return exact
	}
	return alike
}

// foldName makes "Routing Number" and "routing_number" the same.
func foldName(name string) string {
	words := strings.FieldsFunc(norm.NFC.String(name), func(r rune) bool {
		return delimited.IsBlank(r) || r == '_' || r == '-'
	})
	return strings.Map(unicode.ToLower, strings.Join(words, " "))
}

// columnsOf returns the positions that bound templates read, in order.
func columnsOf(templates ...template) []int {
	var columns []int
	for _, p := range slices.Concat(templates...) {
		if p.isColumn() {
			columns = append(columns, p.column)
		}
	}
	slices.Sort(columns)
	return slices.Compact(columns)
}

// filled reports whether cells has something in every column that t reads.
func (t template) filled(cells [][]byte) bool {
	for i := range t {
		if t[i].isColumn() && len(cells[t[i].column]) == 0 {
			return false
		}
	}
	return true
}

// anyFilled reports whether cells has more than blanks in some column that t reads.
func (t template) anyFilled(cells [][]byte) bool {
	for i := range t {
		if t[i].isColumn() && len(delimited.Trim(cells[t[i].column])) > 0 {
			return true
		}
	}
	return false
}

// text returns t with the cells put in. It is good until buffer or the cells are used again.
func (t template) text(buffer *[]byte, cells [][]byte) []byte {
	if len(t) == 1 && t[0].isColumn() && !t[0].padded {
		return cells[t[0].column]
	}
	text := (*buffer)[:0]
	for _, p := range t {
		if !p.isColumn() {
			text = append(text, p.literal...)
			continue
		}
		cell := unwrap(delimited.Trim(cells[p.column]))
		if p.padded && allDigits(cell) {
			text, _ = appendPadded(text, cell, p) // Digits cannot fail.
		} else {
			text = append(text, load.ToUTF8(cell)...)
		}
	}
	*buffer = text
	return text
}
