package load

import (
	"context"
	"os"
	"slices"
	"time"
)

// File is how a path looked at one moment.
type File struct {
	Path  string
	stamp stamp

	// The next fields are set once the file has been read and closed.
	octetsRead int64
	checksum   uint64 // XXH64 of those octets

	isGlob  bool     // Path is a pattern
	matches []string // the files that the pattern matched
}

// A stamp is what the file system tells of a file without reading it. It is zero if there is no such file.
type stamp struct {
	exists, regular bool
	size            int64
	inode           uint64
	modified        int64 // Unix nanoseconds
	// Tools can set back the modification time (mtime), but not the time of the last status change
	// (ctime).
	statusChanged int64
}

func stat(path string) File {
	info, err := os.Stat(path)
	if err != nil {
		return File{Path: path}
	}
	found := stamp{exists: true, regular: info.Mode().IsRegular(), size: info.Size(), modified: info.ModTime().UnixNano()}
	found.inode, found.statusChanged = inodeAndChangeTime(info)
	return File{Path: path, stamp: found}
}

// Modified returns the file's time of modification, or the zero time if there was no such file.
func (f File) Modified() time.Time {
	if !f.stamp.exists {
		return time.Time{}
	}
	return time.Unix(0, f.stamp.modified)
}

// again returns how f looks now.
func (f File) again() File {
	if f.isGlob {
		return File{Path: f.Path, isGlob: true, matches: glob(f.Path)}
	}
	return stat(f.Path)
}

func (f File) same(other File) bool {
	return f.stamp == other.stamp && slices.Equal(f.matches, other.matches)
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
		if file.stamp.regular && openForWriting(file.Path) || !file.same(file.again()) {
			return file.Path
		}
	}
	return ""
}

// quietPeriod is how long edited files must stay unchanged before they count as completely written.
const quietPeriod = time.Second

// Rest waits for as long as changed files must stay as they are. It reports false if ctx ends first.
func Rest(ctx context.Context) bool { return Sleep(ctx, quietPeriod) }

// now returns the files' present stamps, including new files that match a glob.
func (f Files) now() Files {
	now := Files{}
	for _, file := range f {
		file = file.again()
		now = append(now, file)
		for _, path := range file.matches {
			now = append(now, stat(path))
		}
	}
	return now
}
