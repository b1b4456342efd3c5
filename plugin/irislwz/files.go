package irislwz

import (
	"context"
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

// A watched is a value read from files. It passes from instance to instance,
// so that a Corefile reload does not parse unchanged files again.
type watched[T any] struct {
	name     string // its files, for logs and metrics
	value    atomic.Pointer[T]
	stale    atomic.Bool
	failures atomic.Uint64

	reading sync.Mutex
	source  load.Source[*T]
}

func newWatched[T any](name string, read func(*load.Job) *T) *watched[T] {
	return &watched[T]{name: name, source: load.Source[*T]{Read: read, Log: logger}}
}

func (w *watched[T]) load() error {
	return w.read(func() error { return w.source.Load(context.Background()) })
}

func (w *watched[T]) read(attempt func() error) error {
	w.reading.Lock()
	defer w.reading.Unlock()
	err := attempt()
	w.stale.Store(w.source.Faulty())
	if w.value.Swap(w.source.Value) != w.source.Value {
		log.Info("loaded ", load.Printable(w.name))
	}
	return err
}

// follow takes up edits until ctx ends. An interval of 0 means never.
func (w *watched[T]) follow(ctx context.Context, interval time.Duration) {
	for interval > 0 && sleep(ctx, interval) {
		err := w.read(func() error {
			_, err := w.source.Reload(ctx)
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

// sleep reports false if ctx ends first.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}

// A fileSet is the values of one kind that an instance reads, by their files' names.
type fileSet[T any] map[string]*followed[T]

type followed[T any] struct {
	*watched[T]
	interval time.Duration // the shortest that was asked for
}

// use returns the one value for files, however many lines name them.
func (set *fileSet[T]) use(files []string, interval time.Duration, read func(*load.Job) *T) *followed[T] {
	if *set == nil {
		*set = fileSet[T]{}
	}
	key := strings.Join(files, "\x00")
	f := (*set)[key]
	if f == nil {
		f = &followed[T]{watched: newWatched(strings.TrimSpace(strings.Join(files, " ")), read)}
		(*set)[key] = f
	}
	if f.interval == 0 || interval > 0 && interval < f.interval {
		f.interval = interval
	}
	return f
}

func (f *followed[T]) current() *T { return f.value.Load() }

// load goes on from what the running instance has read.
func (set fileSet[T]) load(running fileSet[T]) (failures []error) {
	for key, f := range set {
		if old := running[key]; old != nil {
			f.watched = old.watched
		}
		failures = append(failures, f.load())
	}
	return failures
}

func (set fileSet[T]) follow(ctx context.Context, workers *sync.WaitGroup) {
	for _, f := range set {
		workers.Go(func() { f.follow(ctx, f.interval) })
	}
}
