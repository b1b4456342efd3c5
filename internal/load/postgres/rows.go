package postgres

import (
	"bytes"
	"fmt"
	"slices"
	"time"

	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/load/table"
	"github.com/dialtree/dialtree/internal/logs"
	"github.com/dialtree/dialtree/internal/zone"
)

// rowReader turns the rows of one shape of the table into keys and records.
type rowReader struct {
	cellSplitter
	decoder  *cellDecoder // nil if the cells come as UTF-8
	pipeline *table.Pipeline
	columns  []string
	row      [][]byte // the row being read, with a cell for each of columns
	result   table.Row
	notes    *rowLog
	quiet    bool // The row is being removed, so its faults are old news.
}

func newRowReader(c Config, columns []string, encoding string, notes *rowLog) (*rowReader, error) {
	r := &rowReader{columns: columns, row: make([][]byte, len(columns)), notes: notes, decoder: newCellDecoder(encoding)}
	var err error
	r.pipeline, err = table.NewPipeline(c.Spec, columns, c.Scope, func(message string) { r.note("", message) })
	if err != nil {
		return nil, err
	}
	return r, nil
}

// usedColumns returns the names of the columns that the templates read.
func (r *rowReader) usedColumns() []string {
	var used []string
	for _, column := range r.pipeline.Columns() {
		used = append(used, r.columns[column])
	}
	return used
}

// readCopy reads a row of usedColumns.
func (r *rowReader) readCopy(row []byte) *table.Row {
	cells := r.splitCopy(row)
	for i, column := range r.pipeline.Columns() {
		r.row[column] = nil
		if i < len(cells) {
			r.row[column] = cells[i]
		}
	}
	r.quiet = false
	return r.read()
}

// readEntry reads a row of the log.
func (r *rowReader) readEntry(e logEntry) *table.Row {
	clear(r.row)
	copy(r.row, r.splitRecord(e.record))
	r.quiet = e.kind == rowRemoved
	return r.read()
}

// read returns a Row that is valid until the next is read.
func (r *rowReader) read() *table.Row {
	if err := r.decoder.decode(r.row, r.pipeline.Columns()); err != nil {
		r.result = table.Row{Outcome: table.Faulty, Fault: err}
	} else {
		r.pipeline.Read(r.row, &r.result)
	}
	if r.result.Outcome == table.Faulty {
		r.note("skipped ", r.result.Fault.Error())
	}
	return &r.result
}

// note logs something about the current row, with the cells that will find it.
func (r *rowReader) note(action, message string) {
	if r.quiet || !r.notes.admit() {
		return
	}
	var cells []byte
	for _, column := range r.pipeline.Columns() {
		cells = fmt.Appendf(cells, "%s=%.60q, ", r.columns[column], r.row[column])
	}
	r.notes.warn(fmt.Sprintf("%srow (%.400s): %s", action, bytes.TrimSuffix(cells, []byte(", ")), message))
}

// rowLog keeps a flood of bad rows out of the log.
type rowLog struct {
	warn     func(line string)
	throttle logs.Throttle
}

func (l *rowLog) admit() bool {
	count := l.throttle.Count(time.Minute)
	if count == load.DefaultListed+1 {
		l.warn("more rows are faulty; they are not listed for a minute")
	}
	return count <= load.DefaultListed
}

// changeSet nets out rows that come and go, so their order does not matter.
type changeSet map[changedRow]int

type changedRow struct {
	key    zone.RowKey
	naptrs string // as appendRecords writes them
}

// edits returns the net changes, additions first.
func (c changeSet) edits() []zone.RowEdit {
	var added, removed []zone.RowEdit
	for row, count := range c {
		edit := zone.RowEdit{Key: row.key, Remove: count < 0}
		edit.NAPTRs = (&decoder{data: []byte(row.naptrs)}).records()
		if edit.Remove {
			removed = append(removed, slices.Repeat([]zone.RowEdit{edit}, -count)...)
		} else {
			added = append(added, slices.Repeat([]zone.RowEdit{edit}, count)...)
		}
	}
	return append(added, removed...)
}
