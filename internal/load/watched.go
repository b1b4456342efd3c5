package load

import (
	"context"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dialtree/dialtree/internal/logs"
)

// Watched is a value that is read from files and kept up to date with them. It is the one
// file watcher: registration data, lists of clients and certificates all use it.
// Any number of goroutines may use it, and those that only ask for the value never wait.
type Watched[T any] struct {
	loaded   func(took time.Duration)
	reading  sync.Mutex
	source   atomic.Pointer[Source[T]] // replaced, never changed
	failures atomic.Uint64
}

// Watch returns a Watched that has no value until Load. It calls loaded after each read without a fault.
func Watch[T any](read func(*Job) T, log logs.Logger, loaded func(took time.Duration)) *Watched[T] {
	w := &Watched[T]{loaded: loaded}
	w.source.Store(&Source[T]{Read: read, Log: log})
	return w
}

// Value returns what the last read without a fault gave.
func (w *Watched[T]) Value() T { return w.source.Load().Value }

// Faulty reports whether the last read was rejected.
func (w *Watched[T]) Faulty() bool { return w.source.Load().Faulty() }

// Health says when the value was read, and why no later one was taken.
func (w *Watched[T]) Health() Health { return w.source.Load().health }

// Failures counts the edits that Reload has rejected.
func (w *Watched[T]) Failures() uint64 { return w.failures.Load() }

// ResumeFrom takes over what other has read so far, so that unchanged files are not
// parsed again. What w reads from then on does not show in other.
func (w *Watched[T]) ResumeFrom(other *Watched[T]) {
	resumed := *other.source.Load()
	resumed.Read = w.source.Load().Read
	w.source.Store(&resumed)
	w.failures.Store(other.failures.Load())
}

// Load makes the value current. It waits for a program that is still writing a file.
func (w *Watched[T]) Load(ctx context.Context) error {
	return w.update(func(source *Source[T]) error { return source.Load(ctx) })
}

// Reload reads the files again if they have been edited. After a fault the old value stays.
func (w *Watched[T]) Reload(ctx context.Context) error {
	err := w.update(func(source *Source[T]) error {
		_, err := source.Reload(ctx)
		return err
	})
	if err != nil && ctx.Err() == nil {
		w.failures.Add(1)
		return err
	}
	return nil // A read that was cut short by ctx is no fault of the file.
}

// Follow calls Reload after each interval until ctx ends. It logs the faults of an edit that
// is rejected, and then the line stillServing, which tells the operator what stays in force.
func (w *Watched[T]) Follow(ctx context.Context, interval time.Duration, stillServing string) {
	log := w.source.Load().Log
	Poll(ctx, interval, func() {
		err := w.Reload(ctx)
		if err == nil {
			return
		}
		for line := range strings.SplitSeq(err.Error(), "\n") {
			log.Error(line)
		}
		log.Error(logs.Printable(stillServing))
	})
}

// Check reads the files and reports their faults to job. It changes nothing.
func (w *Watched[T]) Check(job *Job) { w.source.Load().Read(job) }

func (w *Watched[T]) update(attempt func(*Source[T]) error) error {
	w.reading.Lock()
	defer w.reading.Unlock()
	next := *w.source.Load()
	err := attempt(&next)
	if old := w.source.Swap(&next); next.reads != old.reads {
		w.loaded(next.took)
	}
	return err
}

// Poll calls look after each interval until ctx ends. An interval of 0 means never.
func Poll(ctx context.Context, interval time.Duration, look func()) {
	for interval > 0 && Sleep(ctx, interval) {
		look()
	}
}
