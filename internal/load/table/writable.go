package table

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/dialtree/dialtree/internal/store"
	"github.com/dialtree/dialtree/internal/zone"
)

// This file has what a table needs whose rows are written one by one, and not read from a file.

// ValidateForState is Validate for a table in the state file, whose rows come with their keys.
func (s Spec) ValidateForState() error {
	if s.Number+s.Prefix+s.First+s.Last+s.Length != "" {
		return errors.New("the rows of a state: table come with their keys; remove number, prefix, first, last and length")
	}
	if s.Member+s.Delimiter+s.Encoding+s.Trailer.Pattern+s.Dated.Layout != "" || s.Latest || s.Remove != nil ||
		s.IsFeed() || s.Newest {
		return errors.New("a state: table takes only naptr, ttl, where, join and override; the other settings are for files")
	}
	compiled, err := s.compile()
	if err != nil {
		return err
	}
	for _, column := range slices.Concat(compiled.templates()...) {
		if column.isColumn() && column.name == "" {
			return fmt.Errorf("the columns of a state: table have no positions; write a name in the place of %s", column)
		}
	}
	return nil
}

// NamedColumns returns the columns that the lines of s read from a row itself, but for those that
// it has anyway. s must come from WithJoins.
func (s Spec) NamedColumns(given []string) ([]string, error) {
	compiled, err := s.compile()
	if err != nil {
		return nil, err
	}
	known := slices.Clone(given)
	for _, step := range compiled.steps {
		for _, name := range step.columns() {
			// A joined file mostly names the column that it is matched on like the row's own.
			isSubject := func(p part) bool { return p.isColumn() && foldName(p.name) == foldName(name) }
			if !slices.ContainsFunc(step.test.subject, isSubject) {
				known = append(known, name)
			}
		}
	}
	var named []string
	for _, column := range slices.Concat(compiled.withNationalNumber().templates()...) {
		if column.isColumn() && column.name != "" && findColumns(slices.Concat(known, named), column.name) == nil {
			named = append(named, column.name)
		}
	}
	return named, nil
}

// LastMissing says why the last row that was read is Unmatched.
func (p *Pipeline) LastMissing() string {
	return fmt.Sprintf("the joined file %s has no row for %.80q", p.selector.missedJoin.File, p.selector.missedValue)
}

// KeyOf reads only the key of a row's own cells. It may be called if KeyCells has succeeded.
func (p *Pipeline) KeyOf(cells [][]byte) (zone.RowKey, bool) {
	key, err := p.keys.read(cells)
	return key, err == nil
}

// KeyColumns returns the positions of the cells that keys are read from.
func (p *Pipeline) KeyColumns() []int { return p.keys.columns }

// KeyCell is a cell that holds a key, or one end of it.
type KeyCell struct {
	Column    int
	Spellings []string // the usual ones, the plainest first
}

// KeyCells returns each way in which a row can have a key: as a number or a number block, or as its first
// and last number. block is the key in the first form, or "" if it has none. The texts start with a +.
func (p *Pipeline) KeyCells(block, first, last string) (forms [][]KeyCell, err error) {
	templates := p.keys.templates
	for _, t := range templates {
		isSimple := len(t) == 0 || len(columnsOf(t)) == 1 && len(t) <= 2 && t[len(t)-1].isColumn()
		if !isSimple || p.keys.length != nil || len(t) > 0 && !slices.Contains(p.selector.own, t[len(t)-1].column) {
			return nil, errors.New("the table's key is put together from several columns, so no row can be written for it")
		}
	}
	if number, ok := keyCell(templates[numberKey], block); ok {
		forms = append(forms, []KeyCell{number})
	}
	firstCell, hasFirst := keyCell(templates[firstKey], first)
	lastCell, hasLast := keyCell(templates[lastKey], last)
	if hasFirst && hasLast {
		forms = append(forms, []KeyCell{firstCell, lastCell})
	}
	return forms, nil
}

// keyCell undoes a template of one column, with or without digits before it.
func keyCell(t template, text string) (KeyCell, bool) {
	if t == nil || text == "" {
		return KeyCell{}, false
	}
	digits, cell := text[len("+"):], KeyCell{Column: t[len(t)-1].column}
	if len(t) == 1 {
		cell.Spellings = []string{text, digits, "00" + digits, strings.ToUpper(text), strings.ToUpper(digits)}
		return cell, true
	}
	rest, ok := strings.CutPrefix(digits, strings.TrimLeft(t[0].literal, "+0"))
	cell.Spellings = []string{rest, "0" + rest, strings.TrimLeft(rest, "0"), strings.ToUpper(rest)}
	return cell, ok && rest != ""
}

// JoinsDigest identifies the content of the joined files of a Spec that comes from WithJoins.
func (s Spec) JoinsDigest() (digest uint64) {
	for _, join := range s.Joins {
		digest = digest*31 + join.Digest
	}
	return digest
}

// WriteJoins writes the rows of the joined files of a Spec that comes from WithJoins. For each file that is
// its digest, its header, the column that is matched on, and each row's value with its cells.
// It is part of the state file's format.
func (s Spec) WriteJoins(w *store.ImageWriter) {
	for _, join := range s.Joins {
		w.Uint(join.Digest)
		w.Int(len(join.rows.header))
		for _, name := range join.rows.header {
			w.Text(name)
		}
		w.Int(join.rows.key)
		w.Int(len(join.rows.byValue))
		for _, value := range slices.Sorted(maps.Keys(join.rows.byValue)) {
			w.Text(value)
			for _, cell := range join.rows.byValue[value].cells {
				w.Text(string(cell))
			}
		}
	}
}

// ReadJoins is WithJoins for what WriteJoins wrote with the same settings. The result is of no use after an error of r.
func (s Spec) ReadJoins(r *store.ImageReader) Spec {
	s.Joins = slices.Clone(s.Joins)
	for i := range s.Joins {
		file := &joinedFile{byValue: make(map[string]joinedRow)}
		s.Joins[i].Digest, s.Joins[i].rows = r.Uint(), file
		for left := r.Count(); left > 0 && r.Err() == nil; left-- {
			file.header = append(file.header, r.Text())
		}
		file.key = r.Int()
		for left := r.Count(); left > 0 && r.Err() == nil; left-- {
			value := r.Text()
			var row joinedRow
			for range file.header {
				row.cells = append(row.cells, []byte(r.Text()))
			}
			file.byValue[value] = row
		}
	}
	return s
}
