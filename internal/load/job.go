package load

import (
	"context"
	"fmt"
	"strconv"
	"strings"

	"github.com/dialtree/dialtree/internal/logs"
)

// DefaultListed is how many faults, and how many warnings, a Job keeps.
const DefaultListed = 20

// Fault is something wrong at one place in a file.
type Fault struct {
	File    string `json:"file,omitempty"`
	Line    int    `json:"line,omitempty"` // 0 when the file as a whole is at fault
	Message string `json:"message"`        // the cause, then the fix
}

func (f Fault) Error() string {
	switch {
	case f.File == "":
		return f.Message
	case f.Line == 0:
		return f.File + ": " + f.Message
	}
	return f.File + ":" + strconv.Itoa(f.Line) + ": " + f.Message
}

// Faults lists the first faults found, and counts them all.
type Faults struct {
	Listed []Fault
	Count  int
}

// Lines returns one line for each listed fault, and one that counts the rest.
func (f *Faults) Lines() []string {
	lines := make([]string, 0, len(f.Listed)+1)
	for _, fault := range f.Listed {
		lines = append(lines, fault.Error())
	}
	if rest := f.Count - len(f.Listed); rest > 0 {
		lines = append(lines, fmt.Sprintf("and %d more; `dialtree check` lists them", rest))
	}
	return lines
}

func (f *Faults) Error() string { return strings.Join(f.Lines(), "\n") }

// Job is one attempt to load a source from one or more files.
// The zero value is ready. It is for one goroutine.
type Job struct {
	Context  context.Context   // ends a long read early; may be nil
	Progress func(line string) // told every few seconds how far a file is; may be nil
	Listed   int               // in place of DefaultListed

	Faults   Faults
	Warnings Faults
	Files    Files // every file opened, or tried

	digest   uint64
	expected *Progress // See Expect.
}

// Faultf records a fault, which rejects the load.
func (j *Job) Faultf(file string, line int, format string, args ...any) {
	j.add(&j.Faults, file, line, format, args...)
}

// Warnf records something that loads but may fail a call.
func (j *Job) Warnf(file string, line int, format string, args ...any) {
	j.add(&j.Warnings, file, line, format, args...)
}

func (j *Job) add(to *Faults, file string, line int, format string, args ...any) {
	to.Count++
	if len(to.Listed) < max(j.Listed, DefaultListed) {
		to.Listed = append(to.Listed, Fault{logs.Printable(file), line, logs.Printable(fmt.Sprintf(format, args...))})
	}
}

// Part returns a Job for a part of j's work whose faults or digest are needed on their own.
func (j *Job) Part() *Job {
	return &Job{Context: j.Context, Progress: j.Progress, Listed: j.Listed}
}

// Absorb adds to j all that a Part has found.
func (j *Job) Absorb(part *Job) {
	j.Faults.absorb(part.Faults, j.Listed)
	j.Warnings.absorb(part.Warnings, j.Listed)
	j.Files = append(j.Files, part.Files...)
	j.digest = j.digest*31 + part.digest
}

func (f *Faults) absorb(from Faults, listed int) {
	room := max(listed, DefaultListed) - len(f.Listed)
	f.Listed = append(f.Listed, from.Listed[:max(min(room, len(from.Listed)), 0)]...)
	f.Count += from.Count
}

// Err returns the faults as a *Faults, or nil if there are none.
func (j *Job) Err() error {
	if j.Faults.Count == 0 {
		return nil
	}
	return &j.Faults
}

// Digest identifies the content of the files that have been read and closed.
// It is the same in every process.
func (j *Job) Digest() uint64 { return j.digest }
