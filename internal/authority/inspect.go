package authority

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"slices"

	"github.com/dialtree/dialtree/internal/logs"

	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/zone"
)

// Inspect loads the zone's files and tables once, and reports all faults to job.
// It leaves the state file alone, which a live server holds. It returns nil
// after a fault, and for a secondary that has no master file.
func (c *Config) Inspect(ctx context.Context, job *load.Job) *zone.Snapshot {
	if _, err := os.Stat(c.File); c.isSecondary() && errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	master := c.readMaster(job)
	tables := make([]*zone.Table, len(c.Tables))
	for i, t := range c.Tables {
		if !t.InDatabase() {
			tables[i] = c.readTable(job, t)
			continue
		}
		warn := func(line string) { job.Warnf(t.Place.File, t.Place.Line, "%s", line) }
		database := newDatabase().add(c.scope(), t, logs.Logger{Info: func(string) {}, Warning: warn, Error: warn}, nil)
		err := database.load(ctx)
		database.close()
		if fault := (load.Fault{}); errors.As(err, &fault) {
			job.Faultf(fault.File, fault.Line, "%s", fault.Message)
			continue
		}
		tables[i] = database.current().table
	}
	if master == nil || slices.Contains(tables, nil) {
		return nil
	}
	return c.assemble(job, master, tables)
}
