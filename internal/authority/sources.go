package authority

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dialtree/dialtree/internal/load"
)

// A fileSource is a master file or a table file. It passes from plan to plan
// while its settings stay, so that an unchanged file is not parsed again.
type fileSource[T any] struct {
	path   string
	loaded atomic.Pointer[loaded[T]]
	faulty atomic.Bool

	reading sync.Mutex
	source  load.Source[T]
}

type loaded[T any] struct {
	value  T
	digest uint64
}

func newFileSource[T any](origin, path string, log load.Logger, read func(*load.Job) T) *fileSource[T] {
	timed := func(job *load.Job) T {
		start := time.Now()
		value := read(job)
		if job.Err() == nil && job.Context.Err() == nil && job.Files.HalfWritten() == "" {
			log.Info(fmt.Sprintf("%s: loaded %s in %s", origin, path, time.Since(start).Round(time.Millisecond)))
		}
		return value
	}
	return &fileSource[T]{path: path, source: load.Source[T]{Read: timed, Log: log}}
}

func (f *fileSource[T]) load(ctx context.Context) error {
	return f.read(func() error { return f.source.Load(ctx) })
}

func (f *fileSource[T]) reload(ctx context.Context) error {
	return f.read(func() error {
		_, err := f.source.Reload(ctx)
		return err
	})
}

func (f *fileSource[T]) read(attempt func() error) error {
	f.reading.Lock()
	defer f.reading.Unlock()
	err := attempt()
	f.faulty.Store(f.source.Faulty())
	f.loaded.Store(&loaded[T]{f.source.Value, f.source.Digest})
	return err
}
