package table

import "github.com/dialtree/dialtree/internal/zone"

// Outcome is what becomes of a row.
type Outcome uint8

// The outcomes.
const (
	Published Outcome = iota
	Outside           // None of its numbers is in the zone.
	NoRecords         // Every naptr line names a cell that is empty.
	Faulty
	// Outcomes is the count of outcomes.
	Outcomes
)

// Row is a row that has been through the Pipeline.
type Row struct {
	Key     zone.RowKey // It is zero if the row is Faulty.
	NAPTRs  [][]byte    // This is the wire data of its records, valid until the next row is read.
	Outcome Outcome
	Fault   error // It says why the row is Faulty.
}

// Pipeline is the steps that every row takes, from a file or a database alike.
type Pipeline struct {
	mapper *mapper
	scope  zone.Scope
}

// NewPipeline returns a Pipeline for rows with the given column names. warn hears of records
// that load but may fail a call. It is not told again of a record that a recent row had too.
func NewPipeline(spec Spec, header []string, scope zone.Scope, warn func(message string)) (*Pipeline, error) {
	compiled, err := spec.compile()
	if err != nil {
		return nil, err
	}
	bound, err := compiled.bind(header)
	if err != nil {
		return nil, err
	}
	p := newPipeline(bound, scope, warn)
	if width := p.mapper.width(); width > len(header) {
		return nil, errNoColumn(width-1, header)
	}
	return p, nil
}

func newPipeline(bound plan, scope zone.Scope, warn func(message string)) *Pipeline {
	p := &Pipeline{mapper: newMapper(bound), scope: scope}
	p.mapper.warn = warn
	return p
}

// Columns returns the positions, from 0 and in order, of the cells that Read looks at.
func (p *Pipeline) Columns() []int { return p.mapper.columns }

// Read takes one row through the steps. cells must reach to the last of Columns.
func (p *Pipeline) Read(cells [][]byte, row *Row) {
	row.Key, row.NAPTRs, row.Fault = p.mapper.mapRow(cells)
	switch {
	case row.Fault != nil:
		row.Outcome = Faulty
	case !p.scope.Holds(row.Key):
		row.Outcome = Outside
	case len(row.NAPTRs) == 0:
		row.Outcome = NoRecords
	default:
		row.Outcome = Published
	}
}

// Tally counts the rows of each Outcome, and recalls the first.
type Tally [Outcomes]struct {
	Rows      int
	First     zone.RowKey
	FirstLine int // It is 0 for a database's row.
}

// Count counts a row.
func (t *Tally) Count(row *Row, line int) {
	counted := &t[row.Outcome]
	counted.Rows++
	if counted.Rows == 1 {
		counted.First, counted.FirstLine = row.Key, line
	}
}
