package postgres

import (
	"bytes"
	"fmt"
	"slices"
	"time"

	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/load/table"
	"github.com/dialtree/dialtree/internal/zone"
)

// rowReader turns the rows of one shape of the table into keys and records.
type rowReader struct {
	splitter
	mapper  *table.Mapper
	columns []string
	scope   zone.Scope
	row     [][]byte // the row being read, a cell for each of columns
	notes   *rowLog
	quiet   bool // the row is being removed, so its faults are old news
}

func newRowReader(c Config, columns []string, notes *rowLog) (*rowReader, error) {
	mapper, err := table.NewMapper(c.Spec, columns)
	if err != nil {
		return nil, err
	}
	r := &rowReader{mapper: mapper, columns: columns, scope: c.Scope, row: make([][]byte, len(columns)), notes: notes}
	mapper.Warn = func(message string) { r.note("", message) }
	return r, nil
}

// usedColumns returns the names of the columns that the templates read.
func (r *rowReader) usedColumns() []string {
	var used []string
	for _, column := range r.mapper.Columns() {
		used = append(used, r.columns[column])
	}
	return used
}

// outcome is what becomes of a row.
type outcome int

const (
	published outcome = iota
	outside           // of the zone
	noRecords
	bad
)

// outcomes counts the rows of each outcome.
type outcomes [bad + 1]struct {
	rows  int
	first zone.RowKey
}

func (o *outcomes) count(of outcome, key zone.RowKey) {
	if o[of].rows++; o[of].rows == 1 {
		o[of].first = key
	}
}

// readCopy reads a row of usedColumns.
func (r *rowReader) readCopy(row []byte) (zone.RowKey, [][]byte, outcome) {
	cells := r.splitCopy(row)
	for i, column := range r.mapper.Columns() {
		r.row[column] = nil
		if i < len(cells) {
			r.row[column] = cells[i]
		}
	}
	r.quiet = false
	return r.read()
}

// readEntry reads a row of the log.
func (r *rowReader) readEntry(e entry) (zone.RowKey, [][]byte, outcome) {
	clear(r.row)
	copy(r.row, r.splitRecord(e.record))
	r.quiet = e.kind == rowRemoved
	return r.read()
}

func (r *rowReader) read() (zone.RowKey, [][]byte, outcome) {
	key, naptrs, err := r.mapper.Map(r.row)
	switch {
	case err != nil:
		r.note("skipped ", err.Error())
		return key, nil, bad
	case !r.scope.Holds(key):
		return key, nil, outside
	case len(naptrs) == 0:
		return key, nil, noRecords
	}
	return key, naptrs, published
}

// note logs something about the current row, with the cells that will find it.
func (r *rowReader) note(action, message string) {
	if r.quiet || !r.notes.admit() {
		return
	}
	var cells []byte
	for _, column := range r.mapper.Columns() {
		cells = fmt.Appendf(cells, "%s=%.60q, ", r.columns[column], r.row[column])
	}
	r.notes.warn(fmt.Sprintf("%srow (%.400s): %s", action, bytes.TrimSuffix(cells, []byte(", ")), message))
}

// rowLog keeps a flood of bad rows out of the log.
type rowLog struct {
	warn  func(line string)
	since time.Time
	count int
}

func (l *rowLog) admit() bool {
	if time.Since(l.since) > time.Minute {
		l.since, l.count = time.Now(), 0
	}
	if l.count++; l.count == load.DefaultListed+1 {
		l.warn("more rows are faulty; they are not listed for a minute")
	}
	return l.count <= load.DefaultListed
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

func touchedKeys(edits []zone.RowEdit) []zone.RowKey {
	keys := []zone.RowKey{}
	seen := make(map[zone.RowKey]bool, len(edits))
	for _, edit := range edits {
		if !seen[edit.Key] {
			seen[edit.Key] = true
			keys = append(keys, edit.Key)
		}
	}
	return keys
}
