package table

import (
	"errors"
	"slices"

	"github.com/dialtree/dialtree/internal/zone"
)

// Outcome is what becomes of a row.
type Outcome uint8

// The outcomes.
const (
	Published Outcome = iota
	Outside           // None of its numbers is in the zone.
	NoRecords         // Every naptr line names a cell that is empty.
	Faulty
	Filtered  // A `where` leaves it out.
	Unmatched // A joined file has no row for it.
	Removed   // meets a `remove`, and so takes its key out of the table
	// Outcomes is the count of outcomes.
	Outcomes
)

// Row is a row that has been through the Pipeline.
type Row struct {
	Key     zone.RowKey // zero if the row is Faulty or Filtered, and may be if it is Unmatched
	NAPTRs  [][]byte    // the wire data of its records, valid until the next row is read
	Outcome Outcome
	Fault   error // says why the row is Faulty

	time int64 // when the row comes into force
	// route, if set, has the records. NAPTRs is then empty until fillNAPTRs is called.
	route *zone.Route
}

func (r *Row) hasRecords() bool { return r.route != nil || len(r.NAPTRs) > 0 }

// fillNAPTRs is put off because it mostly misses the processor's cache, and a table's builder does without.
func (r *Row) fillNAPTRs() {
	if r.route != nil {
		r.NAPTRs = r.route.NAPTRs()
	}
}

// Pipeline is the steps that every row takes, from a file or a database alike.
type Pipeline struct {
	selector *selector
	keys     keyReader
	removals []conditionTester
	times    timeReader
	mapper   *mapper
	lengths  lengthCheck
	scope    zone.Scope
	missing  missingValues

	keysOfFiltered bool // as in plan
}

// NewPipeline returns a Pipeline for rows with the given column names. warn hears of records
// that load but may fail a call. It is not told again of a record that a recent row had too.
// A spec with joins must come from WithJoins.
func NewPipeline(spec Spec, header []string, scope zone.Scope, warn func(message string)) (*Pipeline, error) {
	compiled, err := spec.compile()
	if err != nil {
		return nil, err
	}
	if slices.ContainsFunc(spec.Joins, func(join Join) bool { return join.rows == nil }) {
		return nil, errors.New("the joined files have not been read")
	}
	bound, err := compiled.bind(header)
	if err != nil && compiled.namesNational() {
		bound, err = compiled.withNationalNumber().bind(header)
	}
	if err != nil {
		return nil, err
	}
	if width := bound.width(); width > len(header) {
		return nil, errNoColumn(width-1, header)
	}
	return newPipeline(bound, scope, warn), nil
}

func newPipeline(bound plan, scope zone.Scope, warn func(message string)) *Pipeline {
	p := &Pipeline{
		selector: newSelector(bound), keys: newKeyReader(bound), times: bound.times, mapper: newMapper(bound),
		lengths: newLengthCheck(bound, scope, warn), scope: scope, missing: make(missingValues),
		keysOfFiltered: bound.keysOfFiltered,
	}
	for _, removal := range bound.removals {
		p.removals = append(p.removals, conditionTester{compiledCondition: removal})
	}
	p.mapper.warn, p.times.warn = warn, warn
	return p
}

// Columns returns the positions, from 0 and in order, of the cells that Read looks at.
func (p *Pipeline) Columns() []int { return p.selector.own }

// Missing lists the values of the Unmatched rows so far, with the joined files that lack them.
func (p *Pipeline) Missing() string { return p.missing.String() }

// Read takes one row through the steps. cells must reach to the last of Columns.
func (p *Pipeline) Read(cells [][]byte, row *Row) {
	p.read(cells, row)
	row.fillNAPTRs()
	if row.Outcome == Unmatched {
		p.noteMissing()
	}
}

func (p *Pipeline) noteMissing() { p.missing.note(p.selector.missedJoin.File, p.selector.missedValue) }

func (p *Pipeline) read(cells [][]byte, row *Row) {
	*row = Row{time: always}
	cells, row.Outcome = p.selector.pick(cells)
	if row.Outcome == Filtered {
		if p.keysOfFiltered {
			if key, err := p.keys.read(cells); err == nil {
				row.Key = key
			}
		}
		return
	}
	key, err := p.keys.read(cells)
	if err == nil && p.times.cell != nil {
		row.time, err = p.times.read(cells)
	}
	if err == nil {
		row.Key = key
		err = p.route(cells, row)
	}
	// The key of an Unmatched row may well need the cells that it lacks.
	if err != nil && row.Outcome != Unmatched {
		*row = Row{Outcome: Faulty, Fault: err}
	}
}

// route gives a row that has a key its records and its outcome.
func (p *Pipeline) route(cells [][]byte, row *Row) error {
	removes := p.removes(cells)
	if row.Outcome == Published && !removes {
		if err := p.mapper.mapRow(cells, row); err != nil {
			return err
		}
	}
	switch {
	case !p.scope.Holds(row.Key):
		row.Outcome = Outside
	case removes:
		row.Outcome = Removed
	case row.Outcome == Unmatched:
	case !row.hasRecords():
		row.Outcome = NoRecords
	default:
		p.lengths.check(row.Key)
	}
	return nil
}

func (p *Pipeline) removes(cells [][]byte) bool {
	for i := range p.removals {
		if _, ok := p.removals[i].meets(cells); ok {
			return true
		}
	}
	return false
}

// Tally counts the rows of each Outcome, and recalls the first.
type Tally [Outcomes]struct {
	Rows      int
	First     zone.RowKey
	FirstLine int // 0 for a database's row
}

// Count counts a row.
func (t *Tally) Count(row *Row, line int) {
	counted := &t[row.Outcome]
	counted.Rows++
	if counted.Rows == 1 {
		counted.First, counted.FirstLine = row.Key, line
	}
}
