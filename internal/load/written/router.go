package written

import (
	"slices"

	"github.com/dialtree/dialtree/internal/load/table"
	"github.com/dialtree/dialtree/internal/logs"
	"github.com/dialtree/dialtree/internal/zone"
)

// Router makes the records of rows that have no header: their columns are those that the table's lines name.
// It is for one goroutine.
type Router struct {
	columns  []string // without those of the key
	pipeline *table.Pipeline
	cells    [][]byte
	result   table.Row
}

// keyColumns come first in a Router's header. Templates may read them too.
var keyColumns = []string{"number", "first", "last"}

// NewRouter returns the Router for a spec whose joined files have been read.
// warn hears of records that may fail a call.
func NewRouter(spec table.Spec, scope zone.Scope, warn func(message string)) (*Router, error) {
	named, err := spec.NamedColumns(keyColumns)
	if err != nil {
		return nil, err
	}
	header := slices.Concat(keyColumns, named)
	pipeline, err := table.NewPipeline(spec, header, scope, warn)
	return &Router{columns: named, pipeline: pipeline, cells: make([][]byte, len(header))}, err
}

// Columns returns those that a row may have.
func (r *Router) Columns() []string { return r.columns }

// CheckColumns refuses a column that none of the table's lines reads.
func (r *Router) CheckColumns(key zone.RowKey, columns Columns) error {
	return CheckColumns(key, columns, r.columns)
}

// CheckColumns refuses a column that is not one of the known.
func CheckColumns(key zone.RowKey, columns Columns, known []string) error {
	for name := range columns {
		if len(known) == 0 {
			return Refuse(Invalid, "%s: the table reads no column %.80q, nor any other; send {}", FormatKey(key), name)
		}
		if !slices.Contains(known, name) {
			return Refuse(Invalid, "%s: the table has no column %.80q; its columns are %s", FormatKey(key), name,
				logs.QuoteList(known))
		}
	}
	return nil
}

// Records returns the wire data of a row's NAPTRs, which is good until the next call.
func (r *Router) Records(key zone.RowKey, columns Columns) ([][]byte, error) {
	for i := range r.cells {
		r.cells[i] = r.cells[i][:0]
	}
	if key.First == key.Last {
		r.cells[0] = key.First.AppendTo(r.cells[0])
	} else {
		r.cells[1], r.cells[2] = key.First.AppendTo(r.cells[1]), key.Last.AppendTo(r.cells[2])
	}
	for i, name := range r.columns {
		r.cells[len(keyColumns)+i] = []byte(columns[name])
	}
	r.pipeline.Read(r.cells, &r.result)
	return r.result.NAPTRs, CheckOutcome(key, r.pipeline, &r.result)
}

// CheckOutcome refuses the row that a pipeline has just read, unless it yields records for key.
func CheckOutcome(key zone.RowKey, pipeline *table.Pipeline, row *table.Row) error {
	var cause string
	switch row.Outcome {
	case table.Published:
		if row.Key == key {
			return nil
		}
		cause = "the table would read its key as " + row.Key.String()
	case table.Outside:
		cause = "none of its numbers is in the zone"
	case table.NoRecords:
		cause = "every naptr line reads a column that is missing or empty"
	case table.Filtered:
		cause = "a `where` line leaves it out"
	case table.Unmatched:
		cause = pipeline.LastMissing()
	default:
		cause = row.Fault.Error()
	}
	return Refuse(Invalid, "%s would yield no record: %s", FormatKey(key), cause)
}
