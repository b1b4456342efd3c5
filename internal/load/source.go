package load

import (
	"context"
	"time"

	"github.com/dialtree/dialtree/internal/logs"
)

// Source is data read from files, which it reads again when they change.
// It is for one goroutine; a copy goes on from the same state.
type Source[T any] struct {
	Read func(*Job) T // reports faults to the Job
	Log  logs.Logger

	Value  T      // from the last read without a fault
	Digest uint64 // of the files behind Value

	files  Files // of the last read, faulty or not
	usable bool  // Value came from files
	health Health
	// outdated says that the files must be read again, although they look the same.
	outdated bool

	reads int           // how many reads had no fault
	took  time.Duration // how long the last of those reads took

	busySince  time.Time // zero unless the last Reload met a writer
	busyLogged bool
}

// Health says how current a value from files is.
type Health struct {
	Loaded time.Time // when the value was read
	Fault  error     // why a later version of the files was rejected, or nil
}

// writerTimeout is how long a program may take to write, before Load fails or Reload warns.
const writerTimeout = 10 * time.Second

func stillWritten(path string) Fault {
	return Fault{
		File: path, Message: "another program is still writing this file; " +
			"let it finish, or have it write a copy and rename that",
	}
}

// Load makes Value current, reading only if the files have changed.
func (s *Source[T]) Load(ctx context.Context) error {
	if s.usable && !s.outdated && !s.files.Changed() {
		return nil
	}
	for waited := time.Duration(0); ; waited += quietPeriod {
		busy, err := s.read(ctx)
		if busy == "" {
			return err
		}
		if waited >= writerTimeout {
			s.outdated = true // No list of files may have come about by which an edit could be noticed.
			return stillWritten(busy)
		}
		time.Sleep(quietPeriod)
	}
}

// Reload reads the files if they have been edited, and reports whether their
// content is new. After a fault, Value stays, and the next edit is awaited.
func (s *Source[T]) Reload(ctx context.Context) (changed bool, err error) {
	before := s.Digest
	if edited := s.Edited(); edited != nil && Rest(ctx) {
		err = s.ReadIfRested(ctx, edited)
	}
	return s.Digest != before, err
}

// Edited returns nil unless the files have changed since the last read. Then it returns how they look now.
// Edited, Rest and ReadIfRested are the steps of Reload, for a caller that lets many sources rest at once.
func (s *Source[T]) Edited() Files {
	if !s.outdated && !s.files.Changed() {
		return nil
	}
	return s.files.now()
}

// ReadIfRested reads the files if they still look as Edited has returned them, and nobody is writing them.
func (s *Source[T]) ReadIfRested(ctx context.Context, edited Files) (err error) {
	busy := edited.HalfWritten()
	if busy == "" {
		busy, err = s.read(ctx)
	}
	s.noteWriter(busy)
	return err
}

// Resume has s go on as if it had just read these files without a fault.
func (s *Source[T]) Resume(files Files) { s.files, s.usable = files, true }

// Outdate makes the files count as edited until they have been read again.
func (s *Source[T]) Outdate() { s.outdated = true }

// noteWriter warns once of a program that keeps edits from being taken.
func (s *Source[T]) noteWriter(busy string) {
	switch {
	case busy == "":
		s.busySince, s.busyLogged = time.Time{}, false
	case s.busySince.IsZero():
		s.busySince = time.Now()
	case !s.busyLogged && time.Since(s.busySince) >= writerTimeout:
		s.busyLogged = true
		s.Log.Warning(logs.Printable("keeping the old data: " + stillWritten(busy).Error()))
	}
}

// Faulty reports whether the last read was rejected.
func (s *Source[T]) Faulty() bool { return !s.usable }

// read changes nothing if it returns the path of a half-written file.
func (s *Source[T]) read(ctx context.Context) (busy string, err error) {
	job := &Job{Context: ctx, Progress: s.Log.Info}
	start := time.Now()
	value := s.Read(job)
	if ctx.Err() != nil {
		return "", ctx.Err()
	}
	if busy := job.Files.HalfWritten(); busy != "" {
		return busy, nil
	}
	s.files, s.usable, s.outdated = job.Files, job.Err() == nil, false
	s.health.Fault = job.Err()
	if !s.usable {
		return "", job.Err()
	}
	for _, line := range job.Warnings.Lines() {
		s.Log.Warning(line)
	}
	s.Value, s.Digest = value, job.Digest()
	s.health.Loaded = time.Now()
	s.reads++
	s.took = time.Since(start)
	return "", nil
}

// Sleep reports false if ctx ends first.
func Sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}
