package table

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/load/delimited"
	"github.com/dialtree/dialtree/internal/numplan"
	"github.com/dialtree/dialtree/internal/zone"
)

const (
	numberKey = iota
	prefixKey
	firstKey
	lastKey
	keyKinds
)

var keyNames = [keyKinds]string{"number", "prefix", "first", "last"}

// keyTemplates has a template for each kind of key in use, and nil for the rest.
type keyTemplates [keyKinds]template

func parseKeyTemplate(text string) (template, error) {
	t, err := parseTemplate(text)
	if err != nil {
		return nil, err
	}
	if !slices.ContainsFunc(t, part.isColumn) {
		return nil, errors.New("it reads no column; put the column's name or position in braces, as in +{1}")
	}
	sample := ""
	for _, p := range t {
		sample += p.literal
		if p.isColumn() && !strings.ContainsAny(sample, "xX") {
			sample += "1"
		}
	}
	if _, err := e164.ParseBlock(sample); err != nil {
		return nil, fmt.Errorf("it cannot yield a phone number: %w", errors.Unwrap(err))
	}
	// The sign adds nothing, and would clash with a cell's own + or 00.
	if t[0].literal == "+" && !t[1].padded {
		t = t[1:]
	}
	return t, nil
}

// namedIn returns the default keys whose columns header has.
func (k keyTemplates) namedIn(header []string) (keyTemplates, error) {
	for kind, name := range keyNames {
		if findColumns(header, name) == nil {
			k[kind] = nil
		}
	}
	if k[firstKey] == nil || k[lastKey] == nil {
		k[firstKey], k[lastKey] = nil, nil
	}
	if k[numberKey] == nil && k[prefixKey] == nil && k[firstKey] == nil {
		return k, fmt.Errorf("no column is called number, prefix, or first and last: %s; "+
			"say in the Corefile which one holds the key, as in: number {1}", listColumns(header))
	}
	return k, nil
}

// keyReader finds the keys of rows.
type keyReader struct {
	templates keyTemplates
	length    template // nil if the table has no `length`
	columns   []int
	text      []byte
}

func newKeyReader(bound plan) keyReader {
	return keyReader{templates: bound.keys, length: bound.length, columns: columnsOf(bound.keys[:]...)}
}

// read may trim the cells in place.
func (r *keyReader) read(cells [][]byte) (zone.RowKey, error) {
	for _, column := range r.columns {
		cells[column] = delimited.Trim(cells[column])
	}
	key, err := r.readAsWritten(cells)
	if err != nil || r.length == nil {
		return key, err
	}
	return withLength(key, r.length.text(&r.text, cells))
}

func (r *keyReader) readAsWritten(cells [][]byte) (zone.RowKey, error) {
	var has [keyKinds]bool
	for kind, t := range &r.templates {
		has[kind] = t != nil && t.filled(cells)
	}
	if r.length != nil {
		has[prefixKey] = r.templates[prefixKey].anyFilled(cells)
	}
	switch has {
	case [keyKinds]bool{numberKey: true}:
		text, err := r.expand(numberKey, cells)
		if err != nil {
			return zone.RowKey{}, err
		}
		block, err := e164.ParseBlock(text)
		return zone.RowKey{First: block.First, Last: block.Last}, err
	case [keyKinds]bool{prefixKey: true}:
		prefix, err := r.number(prefixKey, cells)
		return zone.RowKey{First: prefix, Last: prefix, Open: true}, err
	case [keyKinds]bool{firstKey: true, lastKey: true}:
		return r.readRange(cells)
	}
	return zone.RowKey{}, r.explainKeys(has)
}

func (r *keyReader) readRange(cells [][]byte) (zone.RowKey, error) {
	first, err := r.number(firstKey, cells)
	if err != nil {
		return zone.RowKey{}, err
	}
	last, err := r.number(lastKey, cells)
	switch {
	case err != nil:
		return zone.RowKey{}, err
	case first.Len() != last.Len():
		return zone.RowKey{}, fmt.Errorf("first %s has %d digits and last %s has %d; give both one length, "+
			"or restore lost zeros with a template such as {2:7}", first, first.Len(), last, last.Len())
	case last < first:
		return zone.RowKey{}, fmt.Errorf("last %s comes before first %s; swap or correct them", last, first)
	}
	return zone.RowKey{First: first, Last: last}, nil
}

func (r *keyReader) explainKeys(has [keyKinds]bool) error {
	var given, wanted []string
	for kind, name := range keyNames {
		if has[kind] {
			given = append(given, name)
		} else if r.templates[kind] != nil {
			wanted = append(wanted, name)
		}
	}
	switch len(given) {
	case 0:
		return fmt.Errorf("the row has no key: a cell for %s is empty; fill it in or remove the row",
			strings.Join(wanted, " or "))
	case 1:
		return fmt.Errorf("the row has only the %s number of a range; give both first and last", given[0])
	}
	return fmt.Errorf("the row has more than one key (%s); leave one, or name the one to read in the Corefile",
		strings.Join(given, ", "))
}

func (r *keyReader) number(kind int, cells [][]byte) (e164.Number, error) {
	text, err := r.expand(kind, cells)
	if err != nil {
		return 0, err
	}
	n, err := e164.Parse(text)
	if errors.Is(err, e164.ErrBlock) {
		return 0, fmt.Errorf("%s %.60q holds an x; write digits only, or give the block as a number", keyNames[kind], text)
	}
	return n, err
}

// expand returns text that is good until the next call.
func (r *keyReader) expand(kind int, cells [][]byte) ([]byte, error) {
	t := r.templates[kind]
	if len(t) == 1 && !t[0].padded {
		return load.ToUTF8(cells[t[0].column]), nil
	}
	r.text = r.text[:0]
	for _, p := range t {
		if !p.isColumn() {
			r.text = append(r.text, p.literal...)
		} else if err := r.appendCell(unwrap(cells[p.column]), p); err != nil {
			return nil, err
		}
	}
	return r.text, nil
}

func (r *keyReader) appendCell(cell []byte, column part) (err error) {
	if len(cell) == 0 {
		return nil // Under `length`, some cells of a prefix may be empty.
	}
	if err := checkIntact(cell, column); err != nil {
		return err
	}
	zeros := leadingZeros(cell)
	if !column.padded {
		if zeros > 0 && countryCodeOf(r.text).DropsTrunkZero() {
			return explainZero(cell, countryCodeOf(r.text), column)
		}
		r.text = append(r.text, load.ToUTF8(cell)...)
		return nil
	}
	if zeros == 2 && column.width == 0 && countryCodeOf(r.text) != 0 {
		return fmt.Errorf("%.60q starts with 00, as if it had a country code of its own, and would follow %s; "+
			"write all rows one way", cell, r.text)
	}
	start := len(r.text)
	r.text, err = appendPadded(r.text, cell, column)
	if err == nil && column.width > 1 && len(r.text)-start > column.width {
		return fmt.Errorf("%.60q has more digits than column %s allows; correct the cell or the width", cell, column)
	}
	return err
}

// explainZero is the fault for a cell that starts with 0 after the code of a country whose numbers do not.
func explainZero(cell []byte, code e164.Number, column part) error {
	if plan := numplan.Of(code); plan != nil && !strings.HasPrefix(plan.TrunkPrefix, "0") {
		return fmt.Errorf("%.60q starts with 0, which is no trunk prefix under %s, and no number there starts so; "+
			"correct the cell, or leave such rows out with `where`", cell, code)
	}
	return fmt.Errorf("%.60q after the country code %s starts with a trunk prefix; drop it by writing %s",
		cell, code, part{name: column.name, column: column.column, padded: true})
}

func leadingZeros(cell []byte) int {
	if len(cell) == 0 || cell[0] > '0' {
		return 0
	}
	cell = bytes.TrimPrefix(cell, []byte("("))
	return len(cell) - len(bytes.TrimLeft(cell, "0"))
}

// countryCodeOf returns the country code that is all of text, or 0.
func countryCodeOf(text []byte) e164.Number {
	if code, ok := e164.FromDigits(bytes.TrimLeft(text, "+0")); ok && code.IsCountryCode() {
		return code
	}
	return 0
}
