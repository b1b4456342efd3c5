package table

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/cespare/xxhash/v2"

	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/load/delimited"
	"github.com/dialtree/dialtree/internal/load/unpack"
)

const (
	// A joined file is held in memory whole. The largest registers have some 20,000 operators.
	maxJoinText  = 64 << 20
	maxJoinCells = 4 << 20
	// maxMissing is how many of the values that a joined file lacks are listed.
	maxMissing = 50
)

// Join gives each row the columns of the row of File whose Column equals Template.
type Join struct {
	File     string `json:"-"`
	Template string
	Column   string // a name or a position, and "" for the first

	// Spec.WithJoins sets these two. The digest ties what is stored to the file's content.
	Digest uint64 `json:",omitzero"`
	rows   *joinedFile
}

// A joinedFile is the rows of a Join's file. It never changes.
type joinedFile struct {
	header  []string
	key     int                  // the column that is matched on
	byValue map[string]joinedRow // by case-folded value
}

type joinedRow struct {
	line  int
	cells [][]byte
}

// WithJoins reads the files that s joins, and returns a Spec that holds their rows.
// It reports faults to job, and then returns false.
func (s Spec) WithJoins(job *load.Job) (Spec, bool) {
	faults := job.Faults.Count
	s.Joins = slices.Clone(s.Joins)
	for i := range s.Joins {
		if join := &s.Joins[i]; join.rows == nil {
			join.read(job, s)
		}
	}
	return s, job.Faults.Count == faults
}

func (j *Join) read(job *load.Job, spec Spec) {
	var text []byte
	unpack.EachText(job, j.File, unpack.Options{}, func(in unpack.Input) {
		if text != nil {
			job.Faultf(j.File, 0, "a joined file is one table; name one file")
			return
		}
		var err error
		text, err = io.ReadAll(io.LimitReader(in.Text, maxJoinText+1))
		if err != nil {
			job.Faultf(in.Name, 0, "the file cannot be read to its end (%v); fetch it again", err)
			return
		}
		if len(text) > maxJoinText {
			job.Faultf(in.Name, 0, "a joined file may hold %d MiB of text; leave out the columns that no template reads",
				maxJoinText>>20)
			return
		}
		// The file is mostly the operator's own, but it may come from the publisher of the table.
		text = load.Recode(text, spec.charset())
		j.Digest = xxhash.Sum64(text)
		if line, err := j.parse(job, text, spec.Delimiter); err != nil {
			job.Faultf(in.Name, line, "%v", err)
		}
	})
}

func (j *Join) parse(job *load.Job, text []byte, tableDelimiter string) (line int, err error) {
	if err := unpack.CheckText(text); err != nil {
		return 0, err
	}
	header, delimiter := findJoinHeader(text, tableDelimiter, j.Column)
	if header.Line == 0 {
		return 0, errors.New("the file is empty; give it a header and rows, as in: operator,domain")
	}
	file := &joinedFile{header: header.Names()[:delimited.FilledWidth(header.Cells)], byValue: make(map[string]joinedRow)}
	file.key, err = joinColumn(file.header, j.Column)
	if err != nil {
		return header.Line, err
	}
	for rows := delimited.ScanText(text, delimiter); ; {
		err := rows.Scan()
		switch {
		case errors.Is(err, io.EOF):
			j.rows = file
			return 0, nil
		case err != nil:
			return rows.Line, err
		case len(file.byValue)*len(file.header) > maxJoinCells:
			return rows.Line, fmt.Errorf("a joined file may have %d cells; leave out the columns that no template reads",
				maxJoinCells)
		case rows.Line <= header.Line || delimited.FilledWidth(rows.Cells) == 0 || delimited.Ruler.Match(rows.Text):
			continue
		}
		if err := file.add(rows, delimiter); err != nil {
			job.Faultf(j.File, rows.Line, "%v", err)
		}
	}
}

func (f *joinedFile) add(rows *delimited.Scanner, delimiter byte) error {
	if delimited.FilledWidth(rows.Cells) > len(f.header) {
		return delimited.TooManyCells(len(rows.Cells), len(f.header), delimiter)
	}
	row := joinedRow{line: rows.Line, cells: make([][]byte, len(f.header))}
	for i := range min(len(row.cells), len(rows.Cells)) {
		row.cells[i] = bytes.Clone(delimited.Trim(rows.Cells[i]))
	}
	value := string(new(caseFolder).fold(row.cells[f.key]))
	if earlier, ok := f.byValue[value]; ok {
		return fmt.Errorf("%.60q is on line %d too; keep one row for each value", clean(row.cells[f.key]), earlier.line)
	}
	f.byValue[value] = row
	return nil
}

// findJoinHeader returns the first row that has two cells and the column to match on, under the
// delimiter that gives the earliest and widest such row. Rows above it are titles.
func findJoinHeader(text []byte, tableDelimiter, column string) (header delimited.Row, delimiter byte) {
	candidates, skipLines := delimited.Usual+tableDelimiter, 0
	if match := delimited.SeparatorLine.FindSubmatch(text); match != nil {
		candidates, skipLines = string(match[1]), 1
	}
	var best []int
	for _, candidate := range []byte(candidates) {
		rows := delimited.TakeSample(text, candidate, skipLines).Rows
		if len(rows) == 0 {
			continue
		}
		at := slices.IndexFunc(rows, func(row delimited.Row) bool {
			_, err := joinColumn(row.Names(), column)
			return err == nil && delimited.FilledWidth(row.Cells) > 1
		})
		row, fit := rows[max(at, 0)], 0
		for _, below := range rows[max(at, 0):] {
			if at >= 0 && len(below.Cells) == len(row.Cells) {
				fit++
			}
		}
		if rank := []int{fit, delimited.FilledWidth(row.Cells)}; slices.Compare(rank, best) > 0 {
			best, header, delimiter = rank, row, candidate
		}
	}
	return header, delimiter
}

func joinColumn(header []string, column string) (int, error) {
	if column == "" {
		return 0, nil
	}
	p, err := parseColumn(strings.TrimSuffix(strings.TrimPrefix(column, "{"), "}"))
	switch {
	case err != nil:
		return 0, err
	case p.name != "":
		return (&columnNames{own: header}).find(p.name)
	case p.column >= len(header):
		return 0, errNoColumn(p.column, header)
	}
	return p.column, nil
}

// missingValues counts, for each joined file, the rows with each value that it lacks.
type missingValues map[string]map[string]int

func (m missingValues) note(file string, value []byte) {
	if m[file] == nil {
		m[file] = make(map[string]int)
	}
	value = clean(value)
	if len(m[file]) < maxRecalled || m[file][string(value)] > 0 {
		m[file][string(value[:min(len(value), maxSignature)])]++
	}
}

// String lists the values, those of the most rows first.
func (m missingValues) String() string {
	var lists []string
	for _, file := range slices.Sorted(maps.Keys(m)) {
		rows := m[file]
		values := slices.Sorted(maps.Keys(rows))
		slices.SortStableFunc(values, func(a, b string) int { return rows[b] - rows[a] })
		var quoted []string
		for _, value := range values[:min(len(values), maxMissing)] {
			quoted = append(quoted, fmt.Sprintf("%.120q", value))
		}
		if len(values) > maxMissing {
			quoted = append(quoted, "and "+strconv.Itoa(len(values)-maxMissing)+" more")
		}
		lists = append(lists, file+" lacks "+strings.Join(quoted, ", "))
	}
	return strings.Join(lists, ", and ")
}
