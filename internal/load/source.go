package load

import (
	"context"
	"time"
)

// Logger takes what a Source has to tell the operator.
type Logger struct {
	Info, Warning, Error func(line string)
}

// Source is data read from files, which it reads again when they change.
// It is for one goroutine; a copy goes on from the same state.
type Source[T any] struct {
	Read func(*Job) T // reports faults to the Job
	Log  Logger

	Value  T      // from the last read without a fault
	Digest uint64 // of the files behind Value

	files  Files // of the last read, faulty or not
	usable bool  // Value came from files
}

// writerPatience is how long Load waits for a program to finish writing.
const writerPatience = 10 * time.Second

// Load makes Value current, reading only if the files have changed.
func (s *Source[T]) Load(ctx context.Context) error {
	if s.usable && !s.files.Changed() {
		return nil
	}
	for waited := time.Duration(0); ; waited += quietPeriod {
		busy, err := s.read(ctx)
		if busy == "" {
			return err
		}
		if waited >= writerPatience {
			return Fault{File: busy, Message: "another program is still writing this file; let it finish, or have it write a copy and rename that"}
		}
		time.Sleep(quietPeriod)
	}
}

// Reload reads the files if they have been edited, and reports whether their
// content is new. After a fault, Value stays, and the next edit is awaited.
func (s *Source[T]) Reload(ctx context.Context) (changed bool, err error) {
	if !s.files.Edited(ctx) {
		return false, nil
	}
	before := s.Digest
	_, err = s.read(ctx)
	return s.Digest != before, err
}

// Faulty reports whether the last read was rejected.
func (s *Source[T]) Faulty() bool { return !s.usable }

// read changes nothing if it returns the path of a half-written file.
func (s *Source[T]) read(ctx context.Context) (busy string, err error) {
	job := &Job{Context: ctx, Progress: s.Log.Info}
	value := s.Read(job)
	if ctx.Err() != nil {
		return "", ctx.Err()
	}
	if busy := job.Files.HalfWritten(); busy != "" {
		return busy, nil
	}
	s.files, s.usable = job.Files, job.Err() == nil
	if !s.usable {
		return "", job.Err()
	}
	for _, line := range job.Warnings.Lines() {
		s.Log.Warning(line)
	}
	s.Value, s.Digest = value, job.Digest()
	return "", nil
}
