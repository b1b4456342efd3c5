package authority

import (
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dialtree/dialtree/internal/history"
	"github.com/dialtree/dialtree/internal/logs"
	"github.com/dialtree/dialtree/internal/serial"
	"github.com/dialtree/dialtree/internal/zone"
)

// Zone is a served zone. It outlives reloads of the configuration, each of which is a Plan.
type Zone struct {
	log      logs.Logger
	history  serial.History
	updates  batchQueue[*pendingUpdate]
	failures atomic.Uint64 // rejected and held versions, and failed transfers

	// These count the requests for written tables that are under way, and their rows.
	waitingRequests, waitingRows atomic.Int64

	reading   sync.Mutex
	preparing atomic.Int32 // plans that are prepared but not yet committed; files are left alone meanwhile

	publishing sync.Mutex
	current    atomic.Pointer[version]
	archive    atomic.Pointer[history.Archive]

	// These keep a source that changes all the time from flooding the log.
	versionLines, holdLines, storeFailures logs.Throttle
}

// A version is all that a zone serves at one moment. Once published, it never changes.
type version struct {
	plan     *Plan          // nil before the first Commit, and after the last Release
	snapshot *zone.Snapshot // nil until there is data
	serial   serial.Version // of snapshot
	changed  time.Time      // when the records last changed
	expired  bool           // a secondary's snapshot is too old to be served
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

// IsComparing reports whether an IXFR may have to wait for its records to be worked out.
func (z *Zone) IsComparing() bool { return z.history.IsComparing() }

// publish takes the zone's lock, lets edit turn a copy of the current version into the next, and serves that.
func (z *Zone) publish(edit func(*version)) {
	z.publishing.Lock()
	defer z.publishing.Unlock()
	next := *z.current.Load()
	edit(&next)
	z.current.Store(&next)
}

// fail logs why the zone stays as it is.
func (z *Zone) fail(origin string, err error) {
	z.failures.Add(1)
	for line := range strings.SplitSeq(err.Error(), "\n") {
		z.log.Error(fmt.Sprintf("%s: keeping the old data: %s", origin, line))
	}
}
