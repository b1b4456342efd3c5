package table

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"unicode/utf8"

	"github.com/dialtree/dialtree/internal/e164"
)

const (
	// maxFaults ends the reading of a file that is plainly not what the Spec expects.
	maxFaults = 10000
	// maxNotes is how many rows under the header, and at the end, may be a date, a total or the like.
	maxNotes = 5
)

// A file is the reading of one piece of delimited text.
type file struct {
	*reading
	layout   layout
	rows     *scanner
	pipeline *Pipeline
	row      Row
	padded   int // Each row is filled up to so many cells.
	needed   int // So many cells are read.

	hasData bool   // Some row so far was no note.
	notes   []note // These have come since the last row that was none.
}

// A note is a row without a digit in its key. It is skipped at either end of the table, and is a fault elsewhere.
type note struct {
	line  int
	text  string
	fault error
}

// readText reads one file, member or sheet.
func (r *reading) readText(in input) {
	r.at.File = in.name
	f := &file{reading: r}
	if line, err := f.begin(in); err != nil {
		if !r.isChange || !errors.Is(err, errNoRows) && !f.layout.onlyHeader {
			r.job.Faultf(in.name, line, "%v", err)
		}
		return
	}
	for !r.stopped {
		err := f.rows.scan()
		r.at.Line = f.rows.line
		switch {
		case errors.Is(err, io.EOF):
			f.skipNotes()
			return
		case err != nil:
			r.job.Faultf(in.name, f.rows.line, "%v", err)
			return
		case f.rows.comment || f.rows.line < f.layout.firstLine:
			continue
		}
		if err := f.readRow(); err != nil {
			f.refuseNotes()
			f.refuse(f.rows.line, err)
		}
	}
}

func (f *file) refuse(line int, err error) {
	advice := f.layout.advice
	if errors.Is(err, e164.ErrNational) {
		advice += nationalAdvice(f.layout.plan, f.scope)
	}
	f.job.Faultf(f.at.File, line, "%v%s", err, advice)
	f.tally[Faulty].Rows++
	if f.tally[Faulty].Rows == maxFaults {
		f.stop(fmt.Errorf("stopped reading after %d faults", maxFaults))
	}
}

func (f *file) begin(in input) (line int, err error) {
	if f.rows, err = newScanner(in.text); err != nil {
		return 0, err
	}
	if err := checkText(f.rows.window); err != nil {
		return 0, err
	}
	p := f.plan
	if !in.dayZero.IsZero() {
		p.delimiter, p.times.dayZero = string(sheetDelimiter), in.dayZero
	}
	f.layout = detectLayout(p, f.rows.window)
	if f.layout.err != nil {
		if errors.Is(f.layout.err, errNoRows) && f.rows.source != nil {
			return 0, errors.New("the table has no rows in its first MiB; remove some comments and empty lines there")
		}
		return f.layout.line, f.layout.err
	}
	f.warnOfSettings(in)
	f.rows.setDelimiter(f.layout.delimiter)
	warn := func(message string) { f.job.Warnf(in.name, f.rows.line, "%s", message) }
	f.pipeline = newPipeline(f.layout.plan, f.scope, warn)
	f.pipeline.missing = f.missing
	f.padded = slices.Max(append(slices.Clone(f.pipeline.Columns()), 0)) + 1
	f.needed = f.layout.plan.width()
	return 0, nil
}

// warnOfSettings points out a setting that does not fit this file.
func (f *file) warnOfSettings(in input) {
	if f.plan.times.cell != nil && f.layout.plan.times.cell == nil {
		f.job.Warnf(in.name, f.layout.firstLine-1, "the file lacks the column of `effective`, so all its rows count at once")
	}
	if charset := f.spec.charset(); charset != nil && in.dayZero.IsZero() {
		// Text that turns back into other, valid UTF-8 has most likely been UTF-8 all along.
		start := f.rows.window[:min(len(f.rows.window), 16<<10)]
		start = start[:bytes.LastIndexByte(start, '\n')+1]
		raw, err := charset.NewEncoder().Bytes(start)
		if err == nil && utf8.Valid(raw) && len(raw) > utf8.RuneCount(raw) && !bytes.Equal(raw, start) {
			f.job.Warnf(in.name, 0, "the file looks like UTF-8, but is read as %s; remove `encoding`", f.spec.Encoding)
		}
	}
}

func (f *file) readRow() error {
	rows, row := f.rows, &f.row
	count := len(rows.cells)
	rows.cells = padCells(rows.cells, f.padded)
	f.pipeline.read(rows.cells, row)
	switch row.Outcome {
	case Filtered:
		if rows.multiline && f.swallowsRow() {
			return errSwallows
		}
		if filledWidth(rows.cells) > 0 {
			f.count(row)
		}
		return nil
	case Faulty, Unmatched:
		if f.isFiller() || f.takeNote() {
			return nil
		}
	}
	// A key of one digit may be what a decimal comma has left of a rounded number.
	if count != f.layout.width || rows.multiline || row.Key.First.Len() == 1 {
		if damage := f.checkShape(count, row.hasRecords() || row.Outcome == Removed); damage != nil {
			return damage
		}
	}
	if row.Outcome == Faulty {
		return row.Fault
	}
	if row.Outcome == Unmatched {
		f.pipeline.noteMissing()
	}
	if !f.hasData || len(f.notes) > 0 {
		f.settleNotes()
	}
	if row.Outcome == Outside && f.tally[Outside].Rows == 0 {
		f.outsideAdvice = nationalAdvice(f.layout.plan, f.scope)
	}
	f.count(row)
	return nil
}

var totalWord = regexp.MustCompile(`(?i)\b(total|totaal|totale|totalt|sum|summe|gesamt|end|eof)\b|итого|всего|合计|合計`)

// takeNote keeps the current row as a note if it can be one.
func (f *file) takeNote() bool {
	if len(f.notes) == maxNotes || !f.isNote() {
		return false
	}
	fault := f.row.Fault
	if fault == nil {
		fault = errors.New("the row has no digit in its key; fill it in or remove the row")
	}
	f.notes = append(f.notes, note{f.rows.line, string(clean(f.rows.text)), fault})
	return true
}

// isNote is true of a date under the header, and of a row whose key cells hold no digit.
// It is false of such a row that has a route and no count or date: that one has lost its number.
func (f *file) isNote() bool {
	cells, bound := f.rows.cells, f.layout.plan
	if !f.hasData && filledWidth(cells) == 1 && date.Match(bytes.ToLower(trim(cells[0]))) {
		return true
	}
	for _, column := range bound.keyColumns() {
		if slices.ContainsFunc(cells[column], isDigit) || spreadsheetError.Match(cells[column]) {
			return false
		}
	}
	routeColumns := bound.ownColumns(bound.requiredTemplates()...)
	routeColumns = slices.DeleteFunc(routeColumns, func(column int) bool {
		return slices.Contains(bound.keyColumns(), column)
	})
	lacksRoute := len(routeColumns) == 0 ||
		slices.ContainsFunc(routeColumns, func(column int) bool { return len(trim(cells[column])) == 0 })
	hasFigure := slices.ContainsFunc(cells, func(cell []byte) bool {
		return len(trim(cell)) > 0 && isDigit(trim(cell)[0])
	})
	return len(bound.keyColumns()) > 0 && (lacksRoute || hasFigure || totalWord.Match(f.rows.text))
}

// settleNotes deals with the notes above a row of data.
func (f *file) settleNotes() {
	if f.hasData {
		f.refuseNotes()
	}
	f.skipNotes()
	f.hasData = true
}

func (f *file) skipNotes() {
	for _, n := range f.notes {
		f.job.Warnf(f.at.File, n.line, "skipped the row %.60q, which holds no number; "+
			"if it is a date or a total, `where` can leave it out without this warning", n.text)
		f.skippedNotes++
	}
	f.notes = nil
}

func (f *file) refuseNotes() {
	for _, n := range f.notes {
		f.refuse(n.line, n.fault)
	}
	f.notes, f.hasData = nil, true
}

// ruler is what database clients print below the header, or as a count at the end.
var ruler = regexp.MustCompile(`^(--[-+,;| \t]*|\(\d+ rows?( affected)?\))$`)

// isFiller is true of an empty row, a ruler, a comment that a spreadsheet has put
// in quotes, and the header where two exports have been joined.
func (f *file) isFiller() bool {
	cells := f.rows.cells
	return filledWidth(cells) == 0 || ruler.Match(f.rows.text) ||
		filledWidth(cells) == 1 && !f.rows.multiline && isComment(cells[0]) ||
		slices.Equal(sampleRow{cells: cells}.names(), f.layout.header)
}

// splitRounded is a rounded number whose decimal comma has been taken for the delimiter.
var splitRounded = regexp.MustCompile(`(^|,)(\d,\d+[eE]\+\d+)`)

// checkShape looks for signs that the row's count cells are not the ones meant.
func (f *file) checkShape(count int, yields bool) error {
	rows, width := f.rows, f.layout.width
	if match := splitRounded.FindSubmatch(rows.text); match != nil && f.layout.delimiter == ',' {
		return fmt.Errorf("%.60q is not a phone number: %w", match[2], e164.ErrRounded)
	}
	switch {
	case filledWidth(rows.cells) > width:
		return errTooManyCells(count, width, f.layout.delimiter)
	case count < f.needed && !yields:
		return fmt.Errorf("the row has %d of the table's %d cells; complete it, with %q between cells", count, width,
			f.layout.delimiter)
	case rows.multiline && f.swallowsRow():
		return errSwallows
	}
	return nil
}

var errSwallows = errors.New(`a quoted cell runs on over other rows; close it, and double each " inside it`)

func errTooManyCells(count, width int, delimiter byte) error {
	return fmt.Errorf("the row has %d cells where the table has %d; put quotes around a cell that holds %q",
		count, width, delimiter)
}

// swallowsRow reports whether a later line of the current row is a row by itself.
func (f *file) swallowsRow() bool {
	lines := scanText(bytes.ReplaceAll(f.rows.text, []byte(`"`), nil), f.layout.delimiter)
	keys := newKeyProbe(f.layout.plan)
	for lines.scan() == nil {
		if lines.line > 1 && len(lines.cells) == f.layout.width && keys.finds(lines.cells) {
			return true
		}
	}
	return false
}
