package table

import (
	"context"
	"sync"
	"time"

	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/logs"
	"github.com/dialtree/dialtree/internal/zone"
)

// FeedVersion is a Feed's table at one moment.
type FeedVersion struct {
	Table *zone.Table
	// Digest identifies the table's content. It is the same in every process.
	Digest uint64
	// Touched has the keys that may differ from the FeedVersion before, unless any may, as Whole says.
	Touched []zone.RowKey
	Whole   bool
}

// FeedConfig says which files a Feed follows, and whom it tells.
type FeedConfig struct {
	Path  string
	Spec  Spec
	Scope zone.Scope
	Log   logs.Logger
	Now   func() time.Time
	// Loaded is called after each reading without a fault.
	Loaded func(took time.Duration)
	// Publish is called with each new FeedVersion, in order and one at a time. It must not call the Feed.
	Publish func(FeedVersion)
}

// Feed is a table that follows its files of changes, and the times of its rows.
// Any number of goroutines may use it. Advance never waits for a file to be read.
type Feed struct {
	config  FeedConfig
	watched *load.Watched[*delivery]

	reading sync.Mutex
	last    *delivery // It has been taken. It is guarded by reading.

	mu        sync.Mutex // It guards the rest.
	timeline  *timeline
	files     uint64 // This is their digest.
	published uint64 // This is the last FeedVersion's.
	heldBack  error
}

// NewFeed returns a Feed that has no table until Load.
func NewFeed(config FeedConfig) *Feed {
	f := &Feed{config: config}
	f.watched = load.Watch(f.read, config.Log, config.Loaded)
	return f
}

func (f *Feed) read(job *load.Job) *delivery {
	var before *taken
	if f.last != nil {
		before = &f.last.taken
	}
	return readDelivery(job, f.config.Path, f.config.Spec, f.config.Scope, before, f.config.Now().Unix())
}

// Load reads whatever is new. A faulty file of changes is only logged, so that a
// restart serves what was served before it.
func (f *Feed) Load(ctx context.Context) error {
	f.reading.Lock()
	defer f.reading.Unlock()
	if err := f.watched.Load(ctx); err != nil {
		return err
	}
	if heldBack := f.take(); heldBack != nil {
		f.config.Log.Error("serving the table without these changes: " + heldBack.Error())
	}
	return nil
}

// Reload takes up new or edited files, if there are any, and returns their faults once.
func (f *Feed) Reload(ctx context.Context) error {
	f.reading.Lock()
	defer f.reading.Unlock()
	if err := f.watched.Reload(ctx); err != nil {
		return err
	}
	return f.take()
}

// take applies the last delivery unless that has been done, and returns the faults of the changes that it holds back.
func (f *Feed) take() (heldBack error) {
	d := f.watched.Value()
	if d == f.last {
		return nil
	}
	f.last = d
	f.mu.Lock()
	defer f.mu.Unlock()
	whole := d.source != nil
	job := new(load.Job)
	f.timeline = d.applyTo(job, f.timeline, f.config.Now().Unix())
	for _, line := range job.Warnings.Lines() {
		f.config.Log.Warning(line)
	}
	f.files, f.heldBack = d.taken.digest, d.heldBack
	f.publish(whole)
	return d.heldBack
}

// Advance carries out the rows whose time has come. It may be called once Load has succeeded.
func (f *Feed) Advance() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.timeline.advance(f.config.Now().Unix())
	f.publish(false)
}

func (f *Feed) publish(whole bool) {
	touched := f.timeline.commit()
	digest := f.files + f.timeline.digest
	// Files that have only been fetched again give a table that is equal, but that lets the old one be freed.
	if digest != f.published || whole {
		f.published = digest
		f.config.Publish(FeedVersion{Table: f.timeline.table, Digest: digest, Touched: touched, Whole: whole})
	}
}

// Health says when files were last read, and why later ones were not taken.
func (f *Feed) Health() load.Health {
	health := f.watched.Health()
	f.mu.Lock()
	defer f.mu.Unlock()
	if health.Fault == nil {
		health.Fault = f.heldBack
	}
	return health
}

// Pending counts the rows whose time has not come, and returns that of the first.
func (f *Feed) Pending() (rows int, next time.Time) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if at, ok := f.timeline.nextChange(); ok {
		next = time.Unix(at, 0).UTC()
	}
	return f.timeline.waitingRows, next
}
