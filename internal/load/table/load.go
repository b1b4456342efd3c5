package table

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"

	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/zone"
)

// maxFaults ends the reading of a file that is plainly not what the Spec expects.
const maxFaults = 10000

// Load reads the rows of a file that lie in scope. It returns nil after a fault.
func Load(job *load.Job, path string, spec Spec, scope zone.Scope) *zone.Table {
	faults := job.Faults.Count
	text, err := job.Open(path)
	if err != nil {
		job.Faultf(path, 0, "%v", err)
		return nil
	}
	defer text.Close()

	builder := zone.NewTableBuilder(spec.Options())
	f := file{job: job, path: path, scope: scope, add: builder.Add}
	f.read(text, spec)
	if job.Faults.Count > faults {
		return nil
	}
	table, err := builder.Build()
	if err != nil {
		line := 0
		if fault, ok := errors.AsType[zone.KeyError](err); ok {
			Each(path, spec, scope, func(at int, key zone.RowKey, _ [][]byte) {
				if key == fault.Key {
					line = at
				}
			})
		}
		job.Faultf(path, line, "%v", err)
		return nil
	}
	return table
}

// Each reads a file again, and shows visit each row that Load would add. It spares
// every load the memory for line numbers. naptrs is good until visit returns.
func Each(path string, spec Spec, scope zone.Scope, visit func(line int, key zone.RowKey, naptrs [][]byte)) {
	f := file{job: new(load.Job), path: path, scope: scope}
	text, err := f.job.Open(path)
	if err != nil {
		return
	}
	defer text.Close()
	f.add = func(key zone.RowKey, naptrs [][]byte) { visit(f.rows.line, key, naptrs) }
	f.read(text, spec)
}

// file is one reading of a table.
type file struct {
	job   *load.Job
	path  string
	scope zone.Scope
	add   func(zone.RowKey, [][]byte)

	layout   layout
	rows     *scanner
	pipeline *Pipeline
	row      Row
	tally    Tally
}

func (f *file) read(text io.Reader, spec Spec) {
	if line, err := f.begin(text, spec); err != nil {
		f.job.Faultf(f.path, line, "%v", err)
		return
	}
	for f.tally[Faulty].Rows < maxFaults {
		if err := f.rows.scan(); err != nil {
			if !errors.Is(err, io.EOF) {
				f.job.Faultf(f.path, f.rows.line, "%v", err)
			} else if f.tally[Faulty].Rows == 0 {
				f.summarize()
			}
			return
		}
		if f.rows.comment || f.rows.line < f.layout.firstLine {
			continue
		}
		if err := f.readRow(); err != nil {
			f.tally[Faulty].Rows++
			f.job.Faultf(f.path, f.rows.line, "%v", err)
		}
	}
	f.job.Faultf(f.path, f.rows.line, "stopped reading after %d faults", maxFaults)
}

func (f *file) begin(text io.Reader, spec Spec) (line int, err error) {
	p, err := spec.compile()
	if err != nil {
		return 0, err
	}
	if f.rows, err = newScanner(text); err != nil {
		return 0, err
	}
	if err := checkText(f.rows.window); err != nil {
		return 0, err
	}
	f.layout = detectLayout(p, f.rows.window)
	if f.layout.err != nil {
		if errors.Is(f.layout.err, errNoRows) && f.rows.source != nil {
			return 0, errors.New("the table has no rows in its first MiB; remove some comments and empty lines there")
		}
		return f.layout.line, f.layout.err
	}
	f.rows.setDelimiter(f.layout.delimiter)
	warn := func(message string) { f.job.Warnf(f.path, f.rows.line, "%s", message) }
	f.pipeline = newPipeline(f.layout.plan, f.scope, warn)
	return 0, nil
}

func checkText(start []byte) error {
	switch {
	case bytes.HasPrefix(start, []byte("PK\x03\x04")), bytes.HasPrefix(start, []byte("\xd0\xcf\x11\xe0")):
		return errors.New("this is a workbook or a zip archive; save the sheet as CSV, or unpack it")
	case bytes.HasPrefix(start, []byte("\x28\xb5\x2f\xfd")), bytes.HasPrefix(start, []byte("\xfd7zXZ")),
		bytes.HasPrefix(start, []byte("BZh91AY")):
		return errors.New("this is packed with zstd, xz or bzip2; unpack it, or use gzip")
	case bytes.IndexByte(start[:min(len(start), 512)], 0) >= 0:
		return errors.New("this is not text; save the table as CSV")
	}
	return nil
}

func (f *file) readRow() error {
	rows := f.rows
	count := len(rows.cells)
	rows.cells = padCells(rows.cells, f.pipeline.mapper.width())
	row := &f.row
	f.pipeline.Read(rows.cells, row)
	if row.Outcome == Faulty && f.isFiller() {
		return nil
	}
	// A key of one digit may be what a decimal comma has left of a rounded number.
	if count != f.layout.width || rows.multiline || row.Key.First.Len() == 1 {
		if damage := f.checkShape(count, len(row.NAPTRs) > 0); damage != nil {
			return damage
		}
	}
	if row.Outcome == Faulty {
		return row.Fault
	}
	f.tally.Count(row, rows.line)
	if row.Outcome == Published {
		f.add(row.Key, row.NAPTRs)
	}
	return nil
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
		return fmt.Errorf("the row has %d cells where the table has %d; put quotes around a cell that holds %q", count,
			width, f.layout.delimiter)
	case count < f.pipeline.mapper.width() && !yields:
		return fmt.Errorf("the row has %d of the table's %d cells; complete it, with %q between cells", count, width,
			f.layout.delimiter)
	case rows.multiline && f.swallowsRow():
		return errors.New(`a quoted cell runs on over other rows; close it, and double each " inside it`)
	}
	return nil
}

// swallowsRow reports whether a later line of the current row is a row by itself.
func (f *file) swallowsRow() bool {
	lines := scanText(bytes.ReplaceAll(f.rows.text, []byte(`"`), nil), f.layout.delimiter)
	keys := keyReader{templates: f.layout.plan.keys}
	for lines.scan() == nil {
		if lines.line > 1 && len(lines.cells) == f.layout.width {
			if _, err := keys.read(lines.cells); err == nil {
				return true
			}
		}
	}
	return false
}

func (f *file) summarize() {
	published := f.tally[Published].Rows
	report := f.job.Warnf
	if published == 0 {
		report = f.job.Faultf
	}
	if s := f.tally[Outside]; s.Rows > 0 {
		report(f.path, s.FirstLine, "%s outside the zone, which holds the numbers that start with %s; the first is %s; "+
			"check its country code and the key template",
			rowsAre(s.Rows, published), f.scope.Prefix, s.First.First)
	}
	if s := f.tally[NoRecords]; s.Rows > 0 {
		report(f.path, s.FirstLine, "%s left out, since every naptr line names a column that is empty there; "+
			"the first is %s; fill in the cells",
			rowsAre(s.Rows, published), s.First.First)
	}
	if f.tally == (Tally{}) {
		report(f.path, 0, "%v", errNoRows)
	}
}

func rowsAre(count, added int) string {
	text := fmt.Sprintf("%d rows are", count)
	if count == 1 {
		text = "1 row is"
	}
	if added == 0 {
		return "the table publishes nothing: " + text
	}
	return text
}
