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
)

// maxColumns is the width of a spreadsheet.
const maxColumns = 16384

// template is text with cells put in, as in +7{code}{2:7}.
type template []part

// part is either literal text or a column.
type part struct {
	literal string
	name    string // of the column; "" if it is given by position
	column  int    // from 0; for a name, set by bind
	padded  bool   // leading zeros are dropped, then put back up to width
	width   int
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
		if err != nil || position < 1 || position > maxColumns {
			return part{}, fmt.Errorf("there is no column {%.40s}; positions run from 1 to %d", text, maxColumns)
		}
		p.name, p.column = "", position-1
	}
	return p, nil
}

// bind returns a copy of t with the positions of its named columns filled in.
func (t template) bind(header []string) (template, error) {
	t = slices.Clone(t)
	for i, p := range t {
		if p.name == "" {
			continue
		}
		found := findColumns(header, p.name)
		switch len(found) {
		case 0:
			return nil, fmt.Errorf("there is no column %q: %s; name one of the header's, or a position such as {2}", p.name,
				listColumns(header))
		case 1:
			t[i].column = found[0]
		default:
			return nil, fmt.Errorf("columns %d and %d are both called %q; rename one, or write {%[1]d} or {%[2]d}", found[0]+1,
				found[1]+1, p.name)
		}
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
		return isBlank(r) || r == '_' || r == '-'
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
