package load

import (
	"context"
	"io"

	"github.com/cespare/xxhash/v2"

	"github.com/dialtree/dialtree/internal/store"
)

// Digest identifies the content of the files, whatever their names and times.
func (f Files) Digest() uint64 {
	hash := xxhash.New()
	w := store.NewImageWriter(hash)
	for _, file := range f {
		if file.stamp.exists {
			w.Uint(file.checksum)
		}
	}
	_ = w.Flush() // A hash takes every write.
	return hash.Sum64()
}

// ContentChanged reads the files again, and reports whether any differs from what was read before.
// That finds an edit which has left no trace in the file's size and times. It reports false if ctx ends.
func (f Files) ContentChanged(ctx context.Context) bool {
	for _, file := range f {
		if file.octetsRead > 0 && !file.hasSameContent(ctx) {
			return ctx.Err() == nil
		}
	}
	return false
}

func (f File) hasSameContent(ctx context.Context) bool {
	raw, err := (&Job{Context: ctx}).OpenRaw(f.Path)
	if err != nil {
		return false
	}
	defer raw.Close()
	_, err = io.CopyN(io.Discard, raw, f.octetsRead)
	return err == nil && raw.hash.Sum64() == f.checksum
}

// WriteImage writes the files' stamps and checksums. It is part of a stored format: see package accepted.
func (f Files) WriteImage(w *store.ImageWriter) {
	w.Int(len(f))
	for _, file := range f {
		w.Text(file.Path)
		w.Bool(file.stamp.exists)
		w.Bool(file.stamp.regular)
		w.Uint(uint64(file.stamp.size))
		w.Uint(file.stamp.inode)
		w.Uint(uint64(file.stamp.modified))
		w.Uint(uint64(file.stamp.statusChanged))
		w.Uint(uint64(file.octetsRead))
		w.Uint(file.checksum)
		w.Bool(file.isGlob)
		w.Int(len(file.matches))
		for _, match := range file.matches {
			w.Text(match)
		}
	}
}

// ReadFiles reads what Files.WriteImage wrote.
func ReadFiles(r *store.ImageReader) Files {
	var files Files
	for left := r.Count(); left > 0 && r.Err() == nil; left-- {
		file := File{Path: r.Text()}
		file.stamp.exists = r.Bool()
		file.stamp.regular = r.Bool()
		file.stamp.size = int64(r.Uint())
		file.stamp.inode = r.Uint()
		file.stamp.modified = int64(r.Uint())
		file.stamp.statusChanged = int64(r.Uint())
		file.octetsRead = int64(r.Uint())
		file.checksum = r.Uint()
		file.isGlob = r.Bool()
		for matches := r.Count(); matches > 0 && r.Err() == nil; matches-- {
			file.matches = append(file.matches, r.Text())
		}
		files = append(files, file)
	}
	return files
}
