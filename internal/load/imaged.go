package load

import (
	"errors"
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
		// Times prove nothing, since tools set them back. So every octet
		// is compared, on other cores while this one reads the image.
		check = job.Part()
		comparison, err := check.startComparison(files)
		if err != nil {
			return err
		}
		value = m.ReadImage(r)
		return comparison.finish()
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
		if !file.stamp.exists && !file.isGlob {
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

func writeDigests(w *store.ImageWriter, files []fileDigest) {
	w.Int(len(files))
	for _, file := range files {
		w.Text(file.path)
		w.Uint(uint64(file.size))
		w.Uint(file.hash)
		w.Int(len(file.marks))
		for _, mark := range file.marks {
			state, _ := mark.state.MarshalBinary() // It never fails.
			w.Uint(uint64(mark.offset))
			w.Text(string(state))
		}
	}
}

func readDigests(r *store.ImageReader) (files []fileDigest) {
	for n := r.Count(); n > 0 && r.Err() == nil; n-- {
		file := fileDigest{path: r.Text(), size: int64(r.Uint()), hash: r.Uint()}
		var previous int64
		for marks := r.Count(); marks > 0 && r.Err() == nil; marks-- {
			mark := hashMark{offset: int64(r.Uint())}
			err := mark.state.UnmarshalBinary([]byte(r.Text()))
			r.Require(err == nil && previous < mark.offset && mark.offset <= file.size)
			file.marks, previous = append(file.marks, mark), mark.offset
		}
		files = append(files, file)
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
