package load

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"slices"

	"github.com/dialtree/dialtree/internal/load/image"
	"github.com/dialtree/dialtree/internal/store"
)

// Imaged is something that is built from files, and can be kept in an image.
type Imaged[T any] struct {
	// Settings is all that the result depends on, beside the program and the content of the files.
	Settings string
	// Build reads the files through the Job, and does not look at the clock.
	// It also returns how many entries the result has.
	Build      func() (value T, entries int)
	WriteImage func(T, *store.ImageWriter)
	ReadImage  func(*store.ImageReader) T
}

// A fileDigest says what was read from a file.
type fileDigest struct {
	path string
	size int64 // It is -1 if the file was looked for and missing, as one place of an $INCLUDE may be.
	hash uint64
}

// Load takes the value from the Job's image if that was made from the same settings and
// octets. Else it builds the value, and has the image written. Either way, the Job ends up
// with the same files, digest and warnings.
func (m Imaged[T]) Load(job *Job) T {
	var value T
	var check *Job
	var warnings Faults
	taken := job.Image.Read(func(r *store.ImageReader) error {
		if r.Text() != m.Settings {
			return errors.New("the settings or the list of files have changed")
		}
		files := readDigests(r)
		warnings = readFaults(r)
		if r.Err() != nil {
			return r.Err()
		}
		for _, file := range files {
			if stat(file.path).size() != max(file.size, 0) {
				return fmt.Errorf("%s has changed", file.path)
			}
		}
		// Times prove nothing, since tools set them back. So every octet
		// is compared, on another core while this one reads the image.
		check = job.Part()
		compared := make(chan error, 1)
		go func() { compared <- check.compareFiles(files) }()
		value = m.ReadImage(r)
		return <-compared
	})
	if !taken {
		return m.build(job)
	}
	job.Files = append(job.Files, check.Files...)
	for _, file := range check.closed {
		job.noteClosed(file)
	}
	job.Warnings.absorb(warnings, job.Listed)
	return value
}

func (m Imaged[T]) build(job *Job) T {
	faults, warnings, opened, closed := job.Faults.Count, job.Warnings, len(job.Files), len(job.closed)
	value, entries := m.Build()
	if job.Image == nil || job.Faults.Count > faults || entries < image.MinEntries {
		return value
	}
	// An archive is hashed in one pass and read in another, so it must have rested throughout. So must what
	// the Job looked at before: Settings may list a glob's matches, of which one was gone when Build ran.
	if job.Context != nil && job.Context.Err() != nil || job.Files.Changed() {
		return value
	}
	files := slices.Clone(job.closed[closed:])
	for _, file := range job.Files[opened:] {
		if file.info == nil && !file.isGlob {
			files = append(files, fileDigest{path: file.Path, size: -1})
		}
	}
	warnings = Faults{job.Warnings.Listed[len(warnings.Listed):], job.Warnings.Count - warnings.Count}
	job.Image.Write(func(w *store.ImageWriter) {
		w.Text(m.Settings)
		writeDigests(w, files)
		writeFaults(w, warnings)
		m.WriteImage(value, w)
	})
	return value
}

// compareFiles returns an error unless each file still has the content that it had.
func (j *Job) compareFiles(files []fileDigest) error {
	buffer := make([]byte, 128<<10) // It fits the processor's cache.
	for _, want := range files {
		file, err := j.OpenRaw(want.path)
		if want.size < 0 && errors.Is(err, fs.ErrNotExist) {
			continue
		}
		if err != nil {
			return fmt.Errorf("%s: %w", want.path, err)
		}
		for err == nil {
			_, err = file.Read(buffer)
		}
		_ = file.Close() // It was only read.
		switch {
		case errors.Is(err, context.Canceled):
			return image.ErrInterrupted
		case !errors.Is(err, io.EOF):
			return err
		case j.closed[len(j.closed)-1] != want:
			return fmt.Errorf("%s has changed", want.path)
		}
	}
	return nil
}

func writeDigests(w *store.ImageWriter, files []fileDigest) {
	w.Int(len(files))
	for _, file := range files {
		w.Text(file.path)
		w.Uint(uint64(file.size))
		w.Uint(file.hash)
	}
}

func readDigests(r *store.ImageReader) (files []fileDigest) {
	for n := r.Count(); n > 0 && r.Err() == nil; n-- {
		files = append(files, fileDigest{path: r.Text(), size: int64(r.Uint()), hash: r.Uint()})
	}
	return files
}

func writeFaults(w *store.ImageWriter, faults Faults) {
	w.Int(faults.Count)
	w.Int(len(faults.Listed))
	for _, fault := range faults.Listed {
		w.Text(fault.File)
		w.Int(fault.Line)
		w.Text(fault.Message)
	}
}

func readFaults(r *store.ImageReader) Faults {
	faults := Faults{Count: r.Int()}
	for n := r.Count(); n > 0 && r.Err() == nil; n-- {
		faults.Listed = append(faults.Listed, Fault{File: r.Text(), Line: r.Int(), Message: r.Text()})
	}
	return faults
}
