package load

import (
	"context"
	"os"
	"slices"
	"time"
)

// File is how a path looked at one moment.
type File struct {
	Path string
	info os.FileInfo // nil if there was no such file

	isGlob  bool     // Path is a pattern.
	matches []string // These are the files that it matched.
}

func stat(path string) File {
	info, _ := os.Stat(path)
	return File{Path: path, info: info}
}

// again returns how f looks now.
func (f File) again() File {
	if f.isGlob {
		return File{Path: f.Path, isGlob: true, matches: glob(f.Path)}
	}
	return stat(f.Path)
}

func (f File) same(other File) bool {
	if f.isGlob {
		return slices.Equal(f.matches, other.matches)
	}
	if f.info == nil || other.info == nil {
		return f.info == nil && other.info == nil
	}
	return os.SameFile(f.info, other.info) && f.info.Size() == other.info.Size() &&
		f.info.ModTime().Equal(other.info.ModTime()) && changeTime(f.info) == changeTime(other.info)
}

// Files are the files that one source was loaded from.
type Files []File

// Changed reports whether any file has been written, replaced, made or removed since.
func (f Files) Changed() bool {
	return slices.ContainsFunc(f, func(file File) bool { return !file.same(file.again()) })
}

// HalfWritten returns the path of a file that has changed since, or that some
// program holds open for writing; else "". What was loaded from it may be cut short.
func (f Files) HalfWritten() string {
	for _, file := range f {
		// In this order, a writer that closes between the two checks is caught.
		if file.info != nil && file.info.Mode().IsRegular() && openForWriting(file.Path) || !file.same(file.again()) {
			return file.Path
		}
	}
	return ""
}

// quietPeriod is how long changed files must rest before they count as written.
const quietPeriod = time.Second

// watch returns the path of a file that does not rest for a second, or "".
func (f Files) watch(ctx context.Context) string {
	var now Files
	for _, file := range f {
		file = file.again()
		now = append(now, file)
		for _, path := range file.matches { // Some of these are new.
			now = append(now, stat(path))
		}
	}
	select {
	case <-ctx.Done():
		return ""
	case <-time.After(quietPeriod):
		return now.HalfWritten()
	}
}
