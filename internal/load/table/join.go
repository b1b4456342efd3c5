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
	Column   string // It is a name or a position, and "" for the first.

	// Spec.WithJoins sets these two. The digest ties what is stored to the file's content.
	Digest uint64 `json:",omitzero"`
	rows   *joinedFile
}

// A joinedFile is the rows of a Join's file. It never changes.
type joinedFile struct {
	header  []string
	key     int                  // This is the column that is matched on.
	byValue map[string]joinedRow // The values are folded.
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
	eachText(job, j.File, form{}, func(in input) {
		if text != nil {
			job.Faultf(j.File, 0, "a joined file is one table; name one file")
			return
		}
		var err error
		text, err = io.ReadAll(io.LimitReader(in.text, maxJoinText+1))
		if err != nil {
			job.Faultf(in.name, 0, "the file cannot be read to its end (%v); fetch it again", err)
			return
		}
		if len(text) > maxJoinText {
			job.Faultf(in.name, 0, "a joined file may hold %d MiB of text; leave out the columns that no template reads",
				maxJoinText>>20)
			return
		}
		// The file is mostly the operator's own, but it may come from the publisher of the table.
		text = load.Recode(text, spec.charset())
		j.Digest = xxhash.Sum64(text)
		if line, err := j.parse(job, text, spec.Delimiter); err != nil {
			job.Faultf(in.name, line, "%v", err)
		}
	})
}

func (j *Join) parse(job *load.Job, text []byte, tableDelimiter string) (line int, err error) {
	if err := checkText(text); err != nil {
		return 0, err
	}
	header, delimiter := findJoinHeader(text, tableDelimiter, j.Column)
	if header.line == 0 {
		return 0, errors.New("the file is empty; give it a header and rows, as in: operator,domain")
	}
	file := &joinedFile{header: header.names()[:filledWidth(header.cells)], byValue: make(map[string]joinedRow)}
	file.key, err = joinColumn(file.header, j.Column)
	if err != nil {
		return header.line, err
	}
	for rows := scanText(text, delimiter); ; {
		err := rows.scan()
		switch {
		case errors.Is(err, io.EOF):
			j.rows = file
			return 0, nil
		case err != nil:
			return rows.line, err
		case len(file.byValue)*len(file.header) > maxJoinCells:
			return rows.line, fmt.Errorf("a joined file may have %d cells; leave out the columns that no template reads",
				maxJoinCells)
		case rows.line <= header.line || filledWidth(rows.cells) == 0 || ruler.Match(rows.text):
			continue
		}
		if err := file.add(rows, delimiter); err != nil {
			job.Faultf(j.File, rows.line, "%v", err)
		}
	}
}

func (f *joinedFile) add(rows *scanner, delimiter byte) error {
	if filledWidth(rows.cells) > len(f.header) {
		return errTooManyCells(len(rows.cells), len(f.header), delimiter)
	}
	row := joinedRow{line: rows.line, cells: make([][]byte, len(f.header))}
	for i := range min(len(row.cells), len(rows.cells)) {
		row.cells[i] = bytes.Clone(trim(rows.cells[i]))
	}
	value := string(new(folder).fold(row.cells[f.key]))
	if earlier, ok := f.byValue[value]; ok {
		return fmt.Errorf("%.60q is on line %d too; keep one row for each value", clean(row.cells[f.key]), earlier.line)
	}
	f.byValue[value] = row
	return nil
}

// findJoinHeader returns the first row that has two cells and the column to match on, under the
// delimiter that gives the earliest and widest such row. Rows above it are titles.
func findJoinHeader(text []byte, tableDelimiter, column string) (header sampleRow, delimiter byte) {
	candidates, skipLines := delimiters+tableDelimiter, 0
	if match := separatorLine.FindSubmatch(text); match != nil {
		candidates, skipLines = string(match[1]), 1
	}
	var best []int
	for _, candidate := range []byte(candidates) {
		rows, _, _ := sample(text, candidate, skipLines)
		if len(rows) == 0 {
			continue
		}
		at := slices.IndexFunc(rows, func(row sampleRow) bool {
			_, err := joinColumn(row.names(), column)
			return err == nil && filledWidth(row.cells) > 1
		})
		row, fit := rows[max(at, 0)], 0
		for _, below := range rows[max(at, 0):] {
			if at >= 0 && len(below.cells) == len(row.cells) {
				fit++
			}
		}
		if rank := []int{fit, filledWidth(row.cells)}; slices.Compare(rank, best) > 0 {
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
		return (&namespace{own: header}).find(p.name)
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
