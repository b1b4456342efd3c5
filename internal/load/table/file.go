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
	"github.com/dialtree/dialtree/internal/load/delimited"
	"github.com/dialtree/dialtree/internal/load/unpack"
	"github.com/dialtree/dialtree/internal/load/workbook"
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
	rows     *delimited.Scanner
	pipeline *Pipeline
	row      Row
	padded   int // short rows are padded to this many cells
	needed   int // how many cells of a row are read

	counted int // rows so far, as a trailer counts them

	// These say what the rows of data so far were like, to tell a last row that is cut.
	shortWidths map[int]bool // the counts of cells of those that lacked some
	keyLength   int          // of the last one
	hadTimeless bool

	hasData bool   // a row of data has been seen, not only notes
	notes   []note // the notes since the last row of data
}

// A note is a row without a digit in its key. It is skipped at either end of the table, and is a fault elsewhere.
type note struct {
	line  int
	text  string
	fault error
}

// readText reads one file, member or sheet.
func (r *reading) readText(in unpack.Input) {
	r.at.File = in.Name
	f := &file{reading: r}
	if line, err := f.begin(in); err != nil {
		if r.isChange && (errors.Is(err, errNoRows) || f.layout.onlyHeader) {
			f.checkTrailer(0)
		} else {
			r.job.Faultf(in.Name, line, "%v", err)
		}
		return
	}
	for !r.stopped {
		err := f.rows.Scan()
		r.at.Line = f.rows.Line
		switch {
		case errors.Is(err, io.EOF):
			f.skipNotes()
			f.checkTrailer(f.rows.Line)
			return
		case err != nil:
			r.job.Faultf(in.Name, f.rows.Line, "%v", err)
			return
		case f.rows.Comment || f.rows.Line < f.layout.firstLine:
			continue
		}
		f.counted++ // readRow takes back what is no row.
		if err := f.readRow(); err != nil {
			f.refuseNotes()
			f.refuse(f.rows.Line, err)
		}
	}
}

// checkTrailer is called at the end of the text, which is on the given line.
func (f *file) checkTrailer(line int) {
	if f.plan.trailer == nil {
		return
	}
	if err := f.plan.trailer.check(f.rows.LastLine(), f.counted); err != nil {
		f.job.Faultf(f.at.File, line, "%v", err)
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

func (f *file) begin(in unpack.Input) (line int, err error) {
	if f.rows, err = delimited.NewScanner(in.Text); err != nil {
		return 0, err
	}
	start, complete := f.rows.Unread()
	if err := unpack.CheckText(start); err != nil {
		return 0, err
	}
	p := f.plan
	if p.trailer != nil {
		f.rows.HoldBackLastLine()
		start, _ = f.rows.Unread()
	}
	if !in.DayZero.IsZero() {
		p.delimiter, p.times.dayZero = string(workbook.Delimiter), in.DayZero
	}
	f.layout = detectLayout(p, start)
	if f.layout.err != nil {
		if p.trailer != nil && complete {
			// A truncated file is the more useful fault to report than any other in it.
			if _, err := p.trailer.match(f.rows.LastLine()); err != nil {
				f.layout.onlyHeader = false
				return 0, err
			}
		}
		if errors.Is(f.layout.err, errNoRows) && !complete {
			return 0, errors.New("the table has no rows in its first MiB; remove some comments and empty lines there")
		}
		return f.layout.line, f.layout.err
	}
	f.warnOfSettings(in)
	f.rows.SetDelimiter(f.layout.delimiter)
	warn := func(message string) { f.job.Warnf(in.Name, f.rows.Line, "%s", message) }
	f.pipeline = newPipeline(f.layout.plan, f.scope, warn)
	f.pipeline.missing = f.missing
	f.padded = slices.Max(append(slices.Clone(f.pipeline.Columns()), 0)) + 1
	f.needed, f.shortWidths = f.layout.plan.width(), make(map[int]bool)
	return 0, nil
}

// warnOfSettings points out a setting that does not fit this file.
func (f *file) warnOfSettings(in unpack.Input) {
	if f.plan.times.cell != nil && f.layout.plan.times.cell == nil {
		f.job.Warnf(in.Name, f.layout.firstLine-1, "the file lacks the column of `effective`, so all its rows count at once")
	}
	for _, column := range f.layout.plan.unapplied {
		f.job.Warnf(in.Name, f.layout.firstLine-1, "the file lacks the column %s, so its `where` leaves out no row here; "+
			"if the file should have it, correct the name", column)
	}
	if charset := f.spec.charset(); charset != nil && in.DayZero.IsZero() {
		// Text that turns back into other, valid UTF-8 has most likely been UTF-8 all along.
		start, _ := f.rows.Unread()
		start = start[:min(len(start), 16<<10)]
		start = start[:bytes.LastIndexByte(start, '\n')+1]
		raw, err := charset.NewEncoder().Bytes(start)
		if err == nil && utf8.Valid(raw) && len(raw) > utf8.RuneCount(raw) && !bytes.Equal(raw, start) {
			f.job.Warnf(in.Name, 0, "the file looks like UTF-8, but is read as %s; remove `encoding`", f.spec.Encoding)
		}
	}
}

func (f *file) readRow() error {
	rows, row := f.rows, &f.row
	count := len(rows.Cells)
	rows.Cells = padCells(rows.Cells, f.padded)
	f.pipeline.read(rows.Cells, row)
	switch row.Outcome {
	case Filtered:
		if rows.Multiline && f.swallowsRow() {
			return errSwallows
		}
		if err := f.checkFilteredRow(count); err != nil {
			return err
		}
		if f.plan.trailer != nil && f.isFiller() {
			f.counted--
		}
		if delimited.FilledWidth(rows.Cells) > 0 {
			f.count(row)
		}
		return nil
	case Faulty, Unmatched:
		if f.isFiller() || f.takeNote() {
			f.counted--
			return nil
		}
	}
	if err := f.checkCut(count); err != nil {
		return err
	}
	// A key of one digit may be what a decimal comma has left of a rounded number.
	if count != f.layout.width || rows.Multiline || row.Key.First.Len() == 1 {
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
	f.notes = append(f.notes, note{f.rows.Line, string(clean(f.rows.Text)), fault})
	return true
}

// isNote is true of a date under the header, and of a row whose key cells hold no digit. But a row
// with a route, and with no count or date, is not a note: it has lost its number.
func (f *file) isNote() bool {
	cells, bound := f.rows.Cells, f.layout.plan
	if !f.hasData && delimited.FilledWidth(cells) == 1 && date.Match(bytes.ToLower(delimited.Trim(cells[0]))) {
		return true
	}
	for _, column := range bound.keyColumns() {
		if slices.ContainsFunc(cells[column], isDigit) || delimited.SpreadsheetError.Match(cells[column]) {
			return false
		}
	}
	routeColumns := bound.ownColumns(bound.requiredTemplates()...)
	routeColumns = slices.DeleteFunc(routeColumns, func(column int) bool {
		return slices.Contains(bound.keyColumns(), column)
	})
	lacksRoute := len(routeColumns) == 0 ||
		slices.ContainsFunc(routeColumns, func(column int) bool { return len(delimited.Trim(cells[column])) == 0 })
	hasFigure := slices.ContainsFunc(cells, func(cell []byte) bool {
		return len(delimited.Trim(cell)) > 0 && isDigit(delimited.Trim(cell)[0])
	})
	return len(bound.keyColumns()) > 0 && (lacksRoute || hasFigure || totalWord.Match(f.rows.Text))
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

// isFiller is true of an empty row, a ruler, a comment that a spreadsheet has put
// in quotes, and the header where two exports have been joined.
func (f *file) isFiller() bool {
	cells := f.rows.Cells
	return delimited.FilledWidth(cells) == 0 || delimited.Ruler.Match(f.rows.Text) ||
		delimited.FilledWidth(cells) == 1 && !f.rows.Multiline && delimited.IsComment(cells[0]) ||
		slices.Equal(delimited.Row{Cells: cells}.Names(), f.layout.header)
}

// splitRounded is a rounded number whose decimal comma has been taken for the delimiter.
var splitRounded = regexp.MustCompile(`(^|,)(\d,\d+[eE]\+\d+)`)

// checkShape looks for signs that the row's count cells are not the ones meant.
func (f *file) checkShape(count int, yields bool) error {
	rows, width := f.rows, f.layout.width
	if match := splitRounded.FindSubmatch(rows.Text); match != nil && f.layout.delimiter == ',' {
		return fmt.Errorf("%.60q is not a phone number: %w", match[2], e164.ErrRounded)
	}
	switch {
	case delimited.FilledWidth(rows.Cells) > width:
		return delimited.TooManyCells(count, width, f.layout.delimiter)
	case count < f.needed && !yields:
		return fmt.Errorf("the row has %d of the table's %d cells; complete it, with %q between cells", count, width,
			f.layout.delimiter)
	case rows.Multiline && f.swallowsRow():
		return errSwallows
	}
	return nil
}

var errSwallows = errors.New(`a quoted cell runs on over other rows; close it, and double each " inside it`)

// swallowsRow reports whether a later line of the current row is a row by itself.
func (f *file) swallowsRow() bool {
	lines := delimited.ScanText(bytes.ReplaceAll(f.rows.Text, []byte(`"`), nil), f.layout.delimiter)
	keys := newKeyProbe(f.layout.plan)
	for lines.Scan() == nil {
		if lines.Line > 1 && len(lines.Cells) == f.layout.width && keys.finds(lines.Cells) {
			return true
		}
	}
	return false
}
