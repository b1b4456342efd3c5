package authority

import (
	"context"
	"fmt"

	"github.com/dialtree/dialtree/internal/load/postgres"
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
	follow(publish func(tableSource, tableEdit))
	// current returns the table. It may be called once load has succeeded.
	current() tableVersion
	// report adds to the zone's status.
	report(*Status)
	close()
}

// A tableVersion is a table at one moment.
type tableVersion struct {
	table *zone.Table
	// live says that the source publishes each change itself. Its content then shows
	// in commits, and otherwise in digest.
	live    bool
	commits uint32 // It is added to the master file's serial.
	digest  uint64 // It identifies the content of the files.
}

// A tableEdit is a change that a live source has made.
type tableEdit struct {
	rows  []zone.RowKey // These may differ, and no others.
	whole bool          // Any row may differ.
	// adopt makes the change the source's current version. It is called under the zone's
	// lock, so that no other version has these rows without their step in the history.
	adopt func()
}

// newTableSource returns the source for the table at an index of the configuration.
func (s *setup) newTableSource(index int) tableSource {
	t := s.config.Tables[index]
	if !t.InDatabase() {
		return newFileTable(s.config, t, s.zone.log)
	}
	var cache postgres.Cache
	if s.stateFile != nil {
		// One table may be used more than once, with other templates.
		earlier := 0
		for _, other := range s.config.Tables[:index] {
			if other.Name == t.Name {
				earlier++
			}
		}
		cache = s.stateFile.Copy(fmt.Sprintf("postgres/%d/%s", earlier, t.Name))
	}
	return newDatabaseTable(s.config.scope(), t, s.zone.log, cache)
}
