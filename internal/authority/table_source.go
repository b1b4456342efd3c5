package authority

import (
	"context"

	"github.com/dialtree/dialtree/internal/zone"
)

// A tableSource is where one table's rows come from. It passes from plan to plan while
// its settings stay, so it must not hold on to a plan or a role.
type tableSource interface {
	// load brings the table up to date for a plan that is being prepared.
	load(ctx context.Context) error
	// reload looks for an edit. It is called at the zone's reload interval.
	reload(ctx context.Context) error
	// follow lets a live source publish its changes until close. Further calls do nothing.
	follow(*Zone)
	// current returns the table. It may be called once load has succeeded.
	current() tableVersion
	// report adds to the zone's status.
	report(*Status)
	close()
}

// A tableVersion is a table at one moment.
type tableVersion struct {
	table *zone.Table
	// live says that the source publishes each change itself.
	live    bool
	commits uint32 // It is added to the master file's serial.
	digest  uint64 // It identifies the content of the files, and how many of their rows are in effect.
}

// newTableSource returns the source for the table at an index of the configuration.
func (r *primaryRole) newTableSource(index int) tableSource {
	t := r.config.Tables[index]
	if t.InDatabase() {
		return r.newDatabaseTable(index)
	}
	if t.Spec.IsFeed() {
		return newFeedTable(r.zone, r.config, t)
	}
	return newFileTable(r.config, t, r.zone.log)
}
