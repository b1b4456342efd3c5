package irislwz

import (
	"context"
	"runtime/debug"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dialtree/dialtree/internal/load"
)

var logger = load.Logger{
	Info:    func(line string) { log.Info(line) },
	Warning: func(line string) { log.Warning(line) },
	Error:   func(line string) { log.Error(line) },
}

// A watched is a value that one instance reads from files.
type watched[T any] struct {
	name     string                          // its files, for logs and metrics
	interval time.Duration                   // the shortest that was asked for; 0 means never
	source   atomic.Pointer[load.Source[*T]] // replaced, never changed
	failures atomic.Uint64
}

func (w *watched[T]) current() *T { return w.source.Load().Value }

// read is for one goroutine at a time.
func (w *watched[T]) read(attempt func(*load.Source[*T]) error) error {
	next := *w.source.Load()
	err := attempt(&next)
	if w.source.Swap(&next).Value != next.Value {
		log.Info("loaded ", load.Printable(w.name))
		debug.FreeOSMemory() // parsing leaves much more than it keeps
	}
	return err
}

// follow takes up edits until ctx ends.
func (w *watched[T]) follow(ctx context.Context) {
	for w.interval > 0 && load.Sleep(ctx, w.interval) {
		err := w.read(func(source *load.Source[*T]) error {
			_, err := source.Reload(ctx)
			return err
		})
		if err != nil && ctx.Err() == nil {
			w.failures.Add(1)
			for line := range strings.SplitSeq(err.Error(), "\n") {
				log.Error(line)
			}
			log.Error("still serving the last good version of ", load.Printable(w.name))
		}
	}
}

// A fileSet is the values of one kind that an instance reads, by their files' names.
type fileSet[T any] map[string]*watched[T]

// use returns the one value for files, however many lines name them.
func (set *fileSet[T]) use(files []string, interval time.Duration, read func(*load.Job) *T) *watched[T] {
	if *set == nil {
		*set = fileSet[T]{}
	}
	key := strings.Join(files, "\x00")
	f := (*set)[key]
	if f == nil {
		f = &watched[T]{name: strings.TrimSpace(strings.Join(files, " "))}
		f.source.Store(&load.Source[*T]{Read: read, Log: logger})
		(*set)[key] = f
	}
	if f.interval == 0 || interval > 0 && interval < f.interval {
		f.interval = interval
	}
	return f
}

// load goes on from a copy of what the running instance has read, so that
// unchanged files are not parsed again and a failed reload publishes nothing.
func (set fileSet[T]) load(running fileSet[T]) (failures []error) {
	for key, f := range set {
		if old := running[key]; old != nil {
			f.source.Store(old.source.Load())
			f.failures.Store(old.failures.Load())
		}
		failures = append(failures, f.read(func(source *load.Source[*T]) error { return source.Load(context.Background()) }))
	}
	return failures
}

func (set fileSet[T]) follow(ctx context.Context, workers *sync.WaitGroup) {
	for _, f := range set {
		workers.Go(func() { f.follow(ctx) })
	}
}
