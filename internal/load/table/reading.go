package table

import (
	"fmt"

	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/load/unpack"
	"github.com/dialtree/dialtree/internal/zone"
)

// A reading takes the rows of one or more files through a Pipeline, and counts them together.
type reading struct {
	job      *load.Job
	path     string // may be a glob
	spec     Spec   // holds the joined files
	plan     plan
	scope    zone.Scope
	isChange bool // The file is one of `changes`, and so may be empty.

	// add is called for each row with a key in the zone, even if the row publishes nothing.
	add func(*Row)
	at  load.Place // where that row stands
	// takesRoutes says that add calls fillNAPTRs itself, if it needs them.
	takesRoutes bool

	faultsBefore  int
	stopped       bool
	tally         Tally
	firstFiles    [Outcomes]string // the file that has the first row of each outcome
	skippedNotes  int
	missing       missingValues
	outsideAdvice string
	keyCounters   [1 << keyCounterBits]keyCounter
}

// newReading reads the joined files, unless spec holds them. It returns nil after a fault.
func newReading(job *load.Job, path string, spec Spec, scope zone.Scope) *reading {
	r := &reading{job: job, path: path, scope: scope, faultsBefore: job.Faults.Count, missing: make(missingValues)}
	var err error
	r.spec, _ = spec.WithJoins(job)
	if r.plan, err = r.spec.compile(); err != nil {
		job.Faultf(path, 0, "%v", err)
	}
	if r.failed() {
		return nil
	}
	return r
}

func (r *reading) failed() bool { return r.job.Faults.Count > r.faultsBefore }

func (r *reading) stop(cause error) {
	r.job.Faultf(r.at.File, r.at.Line, "%v", cause)
	r.stopped = true
}

// readSource reads the files that the table's path stands for.
func (r *reading) readSource(files []string) {
	r.plan.isDump = r.spec.Changes != ""
	if len(files) == 0 {
		r.job.Faultf(r.path, 0, "no file matches; check the pattern, and the folder that it is relative to")
	}
	r.job.Expect(r.path, files)
	for _, file := range files {
		if !r.stopped {
			r.readFile(file)
		}
	}
	r.finishSource()
}

func (r *reading) readFile(path string) {
	options := unpack.Options{Member: r.spec.Member, AnyName: r.isChange, Charset: r.spec.charset()}
	unpack.EachText(r.job, path, options, r.readText)
}

func (r *reading) count(row *Row) {
	if r.tally[row.Outcome].Rows == 0 {
		r.firstFiles[row.Outcome] = r.at.File
	}
	r.tally.Count(row, r.at.Line)
	if row.Key.First == 0 || row.Outcome == Outside {
		return
	}
	if r.hasTooManyRows(row.Key) {
		r.stop(fmt.Errorf("more than %d rows have the key %s; check that the key template names the column of the numbers",
			maxRowsOfKey, row.Key))
		return
	}
	if !r.takesRoutes {
		row.fillNAPTRs()
	}
	r.add(row)
}

const (
	// maxRowsOfKey is far more than one answer can carry. Only a key that is read from the wrong column has so many.
	maxRowsOfKey   = 100_000
	keyCounterBits = 10
)

// A keyCounter counts the rows of one key since the last row of another that has the same hash.
type keyCounter struct {
	key  zone.RowKey
	rows int
}

// hasTooManyRows finds out, in constant memory, that a table has only a few keys for very many rows.
func (r *reading) hasTooManyRows(key zone.RowKey) bool {
	const goldenRatio = 0x9e3779b97f4a7c15 // Multiplying by it spreads a number's digits over the top bits.
	c := &r.keyCounters[uint64(key.First^key.First>>32)*goldenRatio>>(64-keyCounterBits)]
	if c.key != key {
		*c = keyCounter{key: key}
	}
	c.rows++
	return c.rows > maxRowsOfKey
}

// finishSource reports the rows that were left out. That is a fault if they are all.
func (r *reading) finishSource() {
	switch {
	case r.failed():
	case r.tally[Published].Rows > 0:
		r.reportLeftOut(r.job.Warnf, "")
	default:
		const nothing = "the table publishes nothing: "
		r.reportLeftOut(r.job.Faultf, nothing)
		if rows := r.tally[Filtered].Rows + r.tally[Removed].Rows; rows > 0 && !r.failed() {
			r.job.Faultf(r.path, 0, "%s%s left out by `where` or `remove`; compare their values with the file's, "+
				"and check `encoding` if those have accents", nothing, rowsAre(rows))
		}
		if !r.failed() {
			r.job.Faultf(r.path, 0, "%v", errNoRows)
		}
	}
}

func (r *reading) reportLeftOut(report func(file string, line int, format string, args ...any), opening string) {
	if s := r.tally[Outside]; s.Rows > 0 {
		report(r.firstFiles[Outside], s.FirstLine, "%s%s outside the zone, which holds the numbers that start with %s; "+
			"the first is %s; check its country code and the key template%s",
			opening, rowsAre(s.Rows), r.scope.Prefix, s.First.First, r.outsideAdvice)
	}
	if s := r.tally[NoRecords]; s.Rows > 0 {
		report(r.firstFiles[NoRecords], s.FirstLine, "%s%s left out, since every naptr line names a column that is "+
			"empty there; the first is %s; fill in the cells", opening, rowsAre(s.Rows), s.First.First)
	}
	if s := r.tally[Unmatched]; s.Rows > 0 {
		report(r.firstFiles[Unmatched], s.FirstLine, "%s%s left out, since %s; add a row there for each, "+
			"or leave them out with `where`", opening, rowsAre(s.Rows), r.missing)
	}
}

func rowsAre(count int) string {
	if count == 1 {
		return "1 row is"
	}
	return fmt.Sprintf("%d rows are", count)
}
