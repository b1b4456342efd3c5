// Package watch holds the files that one instance of a plugin reads, across reloads.
//
// A [Set] is the files of one kind, such as registration data. Each member is a
// load.Watched, however many lines of the Corefile name it. A new instance's Set goes on from
// the running one's, so an unchanged file is not parsed again and a failed reload changes nothing.
// [Certificate] reads the files of a TLS listener for such a Set.
package watch

import (
	"context"
	"errors"
	"maps"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/logs"
)

// DefaultInterval is how often files are looked at, unless the Corefile says otherwise.
const DefaultInterval = 5 * time.Second

// File is a value that is read from one or more files.
type File[T any] struct {
	*load.Watched[T]
	Name string // lists the files, for logs and metrics

	interval time.Duration // the shortest that was asked for, and 0 means never
}

// Set is the values of one kind that an instance reads, by their files' names. The zero value is ready.
type Set[T any] map[string]*File[T]

// Use returns the one value for paths, however many lines name them. It has no content until Load.
func (set *Set[T]) Use(paths []string, interval time.Duration, log logs.Logger, read func(*load.Job) T) *File[T] {
	return set.UseAs("", paths, interval, log, read)
}

// UseAs is Use for files that can be read in several ways. Each way has a name, and a value of its own.
func (set *Set[T]) UseAs(
	way string, paths []string, interval time.Duration, log logs.Logger, read func(*load.Job) T,
) *File[T] {
	if *set == nil {
		*set = Set[T]{}
	}
	key := strings.Join(paths, "\x00") + "\x00" + way
	f := (*set)[key]
	if f == nil {
		name := strings.TrimSpace(strings.Join(paths, " "))
		f = &File[T]{Name: name}
		f.Watched = load.Watch(read, log, func(time.Duration) {
			log.Info("loaded " + logs.Printable(name))
			debug.FreeOSMemory() // Parsing leaves much more than it keeps.
		})
		(*set)[key] = f
	}
	if f.interval == 0 || interval > 0 && interval < f.interval {
		f.interval = interval
	}
	return f
}

// Load reads what has changed since the running instance read it.
func (set Set[T]) Load(running Set[T]) error {
	var failures []error
	for key, f := range set {
		if old := running[key]; old != nil {
			f.ResumeFrom(old.Watched)
		}
		failures = append(failures, f.Load(context.Background()))
	}
	return errors.Join(failures...)
}

// Check reads each value once for `dialtree check`, with a Job of its own.
func (set Set[T]) Check(newJob func() *load.Job) {
	for _, key := range slices.Sorted(maps.Keys(set)) {
		set[key].Check(newJob())
	}
}

// Follow takes up edits until ctx ends.
func (set Set[T]) Follow(ctx context.Context, workers *sync.WaitGroup) {
	for _, f := range set {
		workers.Go(func() { f.Follow(ctx, f.interval, "still serving the last good version of "+f.Name) })
	}
}
