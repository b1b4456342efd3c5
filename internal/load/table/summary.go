package table

import (
	"errors"
	"strings"
	"time"

	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/zone"
)

// Summary says what has become of a table's rows. Read is the sum of all the other counts.
type Summary struct {
	Read      int       `json:"read"`
	LeftOut   []LeftOut `json:"leftOut"`
	Waiting   int       `json:"waiting"` // rows whose time has not come
	Published int       `json:"published"`

	Samples []zone.Sample `json:"-"` // left for the caller to fill in
}

// LeftOut counts the rows that are not published for one reason.
type LeftOut struct {
	By   string `json:"by"` // a setting, or a few words
	Rows int    `json:"rows"`
}

// counts adds up the readings of a table's files.
type counts struct {
	outcomes [Outcomes]int
	notes    int
	// These count the rows of a dump that add their records to an earlier row, which is in force or waits.
	addedUp, addedUpWaiting int
}

func (c *counts) add(r *reading) {
	for outcome, counted := range r.tally {
		c.outcomes[outcome] += counted.Rows
	}
	c.notes += r.skippedNotes
}

// Summary returns the counts of a table in which no row replaces another.
func (t *Tally) Summary() Summary {
	var c counts
	c.add(&reading{tally: *t})
	return c.summary(LeftOut{}, 0)
}

func (c *counts) summary(replaced LeftOut, waiting int) Summary {
	s := Summary{LeftOut: []LeftOut{}, Waiting: waiting, Published: c.outcomes[Published] - replaced.Rows - waiting}
	s.Read = s.Published + waiting
	for _, left := range []LeftOut{
		{"where", c.outcomes[Filtered]},
		{"join", c.outcomes[Unmatched]},
		{"remove", c.outcomes[Removed]},
		replaced,
		{"empty cells", c.outcomes[NoRecords]},
		{"outside the zone", c.outcomes[Outside]},
		{"no number", c.notes},
		{"faults", c.outcomes[Faulty]},
	} {
		if left.Rows > 0 {
			s.LeftOut = append(s.LeftOut, left)
			s.Read += left.Rows
		}
	}
	return s
}

// replacingSettings names those of s by which one row takes the place of another.
func (s Spec) replacingSettings() string {
	var names []string
	for _, setting := range []struct {
		name  string
		given bool
	}{
		{"latest", s.Latest}, {"changes", s.Changes != ""},
		{"remove", s.Remove != nil}, {"effective", s.Effective.Template != ""}, {"precedence", s.Newest},
	} {
		if setting.given {
			names = append(names, setting.name)
		}
	}
	return "replaced under " + strings.Join(names, "/")
}

// Inspect reads any table once, as it is at the given time. It reports to job even the faults
// of changes, which a server would only hold back. It returns nil after a fault.
func Inspect(job *load.Job, path string, spec Spec, scope zone.Scope, now time.Time) (*zone.Table, Summary) {
	v, c := read(job, readRequest{path: path, spec: spec, scope: scope, now: now})
	if v == nil {
		return nil, Summary{}
	}
	if faults, ok := errors.AsType[*load.Faults](v.why); ok {
		job.Absorb(&load.Job{Faults: *faults})
		return nil, Summary{}
	}
	waiting := c.addedUpWaiting
	for row := range v.schedule.waitingRows {
		if row.records != "" {
			waiting++
		}
	}
	replaced := c.outcomes[Published] - waiting - countKeys(v.table) - c.addedUp
	return v.table, c.summary(LeftOut{spec.replacingSettings(), replaced}, waiting)
}

// countKeys counts a table's single numbers, ranges and prefixes. The pieces of one range count as one.
func countKeys(table *zone.Table) int {
	rows := table.Contents()
	count := rows.Singles.Len() + rows.Prefixes.Len() + rows.Ranges.RowCount()
	split := make(map[e164.Range]bool)
	for piece := range rows.Ranges.Pieces {
		count--
		split[piece.Written()] = true
	}
	return count + len(split)
}
