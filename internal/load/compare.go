package load

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"runtime"
	"sync"

	"github.com/cespare/xxhash/v2"

	"github.com/dialtree/dialtree/internal/load/image"
)

// This file finds out whether files still have the content that an image was made from.

const (
	// segmentSize is about how much of a file one goroutine compares at a time.
	segmentSize = 16 << 20
	// maxComparers are enough to keep up with any disk.
	maxComparers = 4
	// compareBuffer fits the processor's cache.
	compareBuffer = 128 << 10
)

// A fileDigest says what was read from a file.
type fileDigest struct {
	path  string
	size  int64 // It is -1 if the file was looked for and missing, as one place of an $INCLUDE may be.
	hash  uint64
	marks []hashMark
}

// A hashMark is the state of a file's hash after so many octets. Hashing can go on
// from there, so the segments between the marks can be compared side by side.
type hashMark struct {
	offset int64
	state  xxhash.Digest
}

// A segment is a stretch of a file, with the hash of all up to its end.
type segment struct {
	path     string
	start    hashMark
	end      int64
	hash     uint64
	progress *Progress
}

func (d fileDigest) segments(progress *Progress) (all []segment) {
	start := hashMark{state: *xxhash.New()}
	for _, mark := range d.marks {
		all = append(all, segment{d.path, start, mark.offset, mark.state.Sum64(), progress})
		start = mark
	}
	return append(all, segment{d.path, start, d.size, d.hash, progress})
}

func hasChanged(path string) error { return fmt.Errorf("%s has changed", path) }

// A comparison reads files on several goroutines, and compares them with their digests.
type comparison struct {
	job     *Job
	running sync.WaitGroup

	mu      sync.Mutex // It guards the job, the segments' progress, and the next two fields.
	waiting []segment
	err     error
}

// startComparison fails at once if a file is not there or has another size. Else finish must be called,
// and j has then the files and the digest that reading them would have given it.
func (j *Job) startComparison(files []fileDigest) (*comparison, error) {
	c := &comparison{job: j}
	for _, want := range files {
		raw, err := j.OpenRaw(want.path)
		if want.size < 0 && errors.Is(err, fs.ErrNotExist) {
			continue
		}
		if errors.Is(err, fs.ErrNotExist) {
			return nil, hasChanged(want.path)
		}
		if err != nil {
			return nil, fmt.Errorf("%s: %w", want.path, err)
		}
		_ = raw.handle.Close() // A glob may match more files than can be open at once.
		if raw.file.size() != want.size {
			return nil, hasChanged(want.path)
		}
		j.noteClosed(want)
		c.waiting = append(c.waiting, want.segments(raw.progress)...)
	}
	// One core is left to the caller, who joins in later.
	for range min(max(runtime.GOMAXPROCS(0)-1, 1), maxComparers) {
		c.running.Go(c.work)
	}
	return c, nil
}

// finish helps with the segments that are left, and returns an error unless all files are as they were.
func (c *comparison) finish() error {
	c.work()
	c.running.Wait()
	return c.err
}

func (c *comparison) work() {
	buffer := make([]byte, compareBuffer)
	for {
		next, ok := c.take()
		if !ok {
			return
		}
		c.report(next, next.compare(buffer))
	}
}

func (c *comparison) take() (next segment, ok bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.err == nil && c.job.Context != nil && c.job.Context.Err() != nil {
		c.err = image.ErrInterrupted
	}
	if c.err != nil || len(c.waiting) == 0 {
		return segment{}, false
	}
	next, c.waiting = c.waiting[0], c.waiting[1:]
	return next, true
}

func (c *comparison) report(done segment, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.err == nil {
		c.err = err
	}
	done.progress.Advance(int(done.end-done.start.offset), c.job.Progress)
}

func (s segment) compare(buffer []byte) error {
	file, err := os.Open(s.path)
	if err != nil {
		return err
	}
	defer file.Close()
	hash := s.start.state
	if _, err := io.CopyBuffer(&hash, io.NewSectionReader(file, s.start.offset, s.end-s.start.offset),
		buffer); err != nil {
		return err
	}
	if hash.Sum64() != s.hash {
		return hasChanged(s.path)
	}
	return nil
}
