package authority

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"slices"
	"time"

	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/load/postgres"
	"github.com/dialtree/dialtree/internal/load/table"
	"github.com/dialtree/dialtree/internal/load/written"
	"github.com/dialtree/dialtree/internal/logs"
	"github.com/dialtree/dialtree/internal/zone"
)

// Inspect loads the zone's files and tables once, and reports all faults to job.
// It leaves the state file alone, which a live server holds. It returns nil
// after a fault, and for a secondary or a signer's zone that has no master file.
// It also says what has become of the rows of each table; the Summary of a faulty one is zero.
func (c *Config) Inspect(ctx context.Context, job *load.Job) (*zone.Snapshot, []table.Summary) {
	if _, err := os.Stat(c.File); c.isSecondary() && errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	if c.awaitsFile() {
		job.Warnf(c.File, 0, "%s", awaitedNotice)
		return nil, nil
	}
	master := c.readMaster(job)
	tables := make([]*zone.Table, len(c.Tables))
	summaries := make([]table.Summary, len(c.Tables))
	scope := c.scope()
	scope.RealNumbers = true // A check points out impossible numbers in private trees too.
	for i, t := range c.Tables {
		switch {
		case t.InDatabase():
			tables[i], summaries[i] = inspectDatabase(ctx, job, scope, t)
		case t.StateName != "":
			tables[i] = inspectState(job, scope, t)
		default:
			tables[i], summaries[i] = table.Inspect(job, t.Source, t.Spec, scope, time.Now())
		}
		if tables[i] != nil {
			summaries[i].Samples = tables[i].Samples()
		}
	}
	if master == nil || slices.Contains(tables, nil) {
		return nil, summaries
	}
	faults := job.Faults.Count
	s := c.assemble(job, master, tables)
	if s != nil {
		c.checkTables(job, s)
	}
	if job.Faults.Count > faults {
		return nil, summaries
	}
	return s, summaries
}

// inspectState checks the lines of a table in the state file, and returns it without its rows.
func inspectState(job *load.Job, scope zone.Scope, t Table) *zone.Table {
	spec, joined := t.Spec.WithJoins(job)
	if !joined {
		return nil
	}
	if _, err := written.NewRouter(spec, scope, func(string) {}); err != nil {
		job.Faultf(t.Place.File, t.Place.Line, "%v", err)
		return nil
	}
	empty, _ := zone.NewTableBuilder(spec.Options()).Build() // Only a row can be at fault.
	return empty
}

func inspectDatabase(ctx context.Context, job *load.Job, scope zone.Scope, t Table) (*zone.Table, table.Summary) {
	var joined bool
	if t.Spec, joined = t.Spec.WithJoins(job); !joined {
		return nil, table.Summary{}
	}
	warn := func(line string) { job.Warnf(t.Place.File, t.Place.Line, "%s", line) }
	log := logs.Logger{Info: func(string) {}, Warning: warn, Error: warn}
	follower, start, err := postgres.Open(ctx, postgres.Source{Config: databaseConfig(scope, t, log)})
	if err != nil {
		job.Faultf(t.Place.File, t.Place.Line, "%s", err)
		return nil, table.Summary{}
	}
	return start.Present.Tables[0], follower.Summary(0)
}
