package authority

import (
	"context"
	"fmt"
	"time"

	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/logs"
	"github.com/dialtree/dialtree/internal/zone"
)

func logLoaded(log logs.Logger, origin, path string) func(time.Duration) {
	return func(took time.Duration) {
		log.Info(fmt.Sprintf("%s: loaded %s in %s", origin, path, took.Round(time.Millisecond)))
	}
}

// watchMaster takes a copy of the Config, so that the result does not hold on to a plan.
func watchMaster(c Config, log logs.Logger) *load.Watched[*zone.Layer] {
	read := func(job *load.Job) *zone.Layer {
		job.Image = c.images(log).File(masterImage, c.File)
		return c.readMaster(job)
	}
	return load.Watch(read, log, logLoaded(log, c.Origin, c.File))
}

// A fileTable is the tableSource for a table in a file.
type fileTable struct{ watched *load.Watched[*zone.Table] }

func newFileTable(c Config, t Table, log logs.Logger) *fileTable {
	read := func(job *load.Job) *zone.Table {
		job.Image = c.tableImage(t, log)
		return c.readTable(job, t)
	}
	return &fileTable{load.Watch(read, log, logLoaded(log, c.Origin, t.Source))}
}

func (f *fileTable) load(ctx context.Context) error   { return f.watched.Load(ctx) }
func (f *fileTable) reload(ctx context.Context) error { return f.watched.Reload(ctx) }
func (f *fileTable) follow(*Zone)                     {}
func (f *fileTable) report(status *Status)            { status.Stale = status.Stale || f.watched.Faulty() }
func (f *fileTable) close()                           {}

func (f *fileTable) current() tableVersion {
	table, digest := f.watched.Current()
	return tableVersion{table: table, digest: digest}
}
