package authority

import (
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dialtree/dialtree/internal/logs"
	"github.com/dialtree/dialtree/internal/zone"
)

// Zone is a served zone. It outlives reloads of the configuration, each of which is a Plan.
type Zone struct {
	log      logs.Logger
	history  history
	updates  updateQueue
	failures atomic.Uint64
	failure  atomic.Pointer[string] // It is the cause of the last one.

	// Only publish stores a version, and only publish takes the lock.
	publishing sync.Mutex
	current    atomic.Pointer[version]
}

// A version is all that a zone serves at one moment. Once published, it never changes.
type version struct {
	plan        *Plan          // It is nil before the first Commit, and after the last Release.
	snapshot    *zone.Snapshot // It is nil until there is data.
	fingerprint uint64         // It identifies the files and settings behind snapshot.
	raised      uint32         // A zone on PostgreSQL adds this to its serial. See countFeedChange.
	changed     time.Time      // The records have been served since then.
	expired     bool           // A secondary's snapshot is too old to be served.
	reused      bool           // The serial may stand for other data at a secondary.
}

func (v *version) served() *zone.Snapshot {
	if v.expired {
		return nil
	}
	return v.snapshot
}

// NewZone returns a zone that serves nothing until a Plan is committed.
func NewZone(log logs.Logger) *Zone {
	z := &Zone{log: log}
	z.current.Store(new(version))
	return z
}

// Snapshot returns the current data, or nil.
func (z *Zone) Snapshot() *zone.Snapshot { return z.current.Load().served() }

// Status is a zone's state, for metrics.
type Status struct {
	Loaded       bool
	Serial       uint32
	Records      int // These are the master file's.
	TableEntries int
	Updated      int    // This counts the records from accepted updates.
	Stale        bool   // A source's latest version was rejected, or no primary answers.
	Failures     uint64 // This counts failed reloads and refreshes.
	Databases    []DatabaseStatus
}

// Status returns the zone's state.
func (z *Zone) Status() Status {
	status := Status{Failures: z.failures.Load()}
	v := z.current.Load()
	if s := v.served(); s != nil {
		status.Loaded = true
		status.Serial = s.Serial()
		status.Records = s.Master().Len()
		status.TableEntries = s.TableEntries()
		status.Updated = s.Updates().Len()
	}
	if v.plan != nil {
		v.plan.role.report(&status)
	}
	return status
}

// fail logs why the zone stays as it is.
func (z *Zone) fail(origin string, err error) {
	cause := err.Error()
	z.failure.Store(&cause)
	z.failures.Add(1)
	for line := range strings.SplitSeq(cause, "\n") {
		z.log.Error(fmt.Sprintf("%s: keeping the old data: %s", origin, line))
	}
}
