package journal

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

const (
	segmentSuffix = ".log"
	indexSuffix   = ".idx"
	// draftPrefix starts the names of files that are not yet part of the journal. A start deletes them.
	draftPrefix = "draft-"

	// Routes are as private as the state file's.
	fileMode   = 0o600
	folderMode = 0o700
)

// Folder returns the folder of the journal that belongs to a state file.
func Folder(stateFile string) string { return strings.TrimSuffix(stateFile, ".db") + ".journal" }

// A segment is one file of the journal. Its name holds its number and the time at which it was begun.
type segment struct {
	number uint64 // counts up by one, so that a missing file is noticed
	begun  int64  // in Unix microseconds; no entry of an earlier segment is newer
	size   int64

	// postings stand in for the index file until that is written. They are only appended to.
	postings  []posting
	inMemory  bool
	indexSize int64
	checked   bool // finished, on disk, verified and, if it is sound, indexed
}

func (s *segment) name() string { return fmt.Sprintf("%010d-%016d", s.number, s.begun) }

func (s *segment) path(folder string) string { return filepath.Join(folder, s.name()+segmentSuffix) }

func (s *segment) indexPath(folder string) string { return filepath.Join(folder, s.name()+indexSuffix) }

// diskSize counts the index too, even if it has yet to be written.
func (s *segment) diskSize() int64 { return s.size + s.indexSize + int64(len(s.postings))*postingSize }

func (s *segment) remove(folder string) error {
	return errors.Join(removeIfThere(s.indexPath(folder)), removeIfThere(s.path(folder)))
}

func removeIfThere(path string) error {
	if err := os.Remove(path); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

// listSegments returns the segments in a folder, oldest first. A missing folder has none.
func listSegments(folder string) ([]segment, error) {
	files, err := os.ReadDir(folder)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	var segments []segment
	for _, file := range files {
		var s segment
		_, _ = fmt.Sscanf(file.Name(), "%d-%d", &s.number, &s.begun) // Any other file fails the next test.
		if file.Name() != s.name()+segmentSuffix {
			continue
		}
		if info, err := file.Info(); err == nil {
			s.size = info.Size()
			segments = append(segments, s)
		}
	}
	slices.SortStableFunc(segments, func(a, b segment) int { return cmp.Compare(a.number, b.number) })
	return segments, err
}

// readFrames reads the segment as far as its size. A segment that cannot be read is one damaged stretch.
func (s *segment) readFrames(folder string) (frames []placedFrame, ended bool) {
	data, err := os.ReadFile(s.path(folder))
	if err != nil {
		return []placedFrame{{}}, false
	}
	return splitSegment(data[:min(int64(len(data)), s.size)])
}

// postingsOf fails if any of the frames is damaged.
func postingsOf(frames []placedFrame) (postings []posting, err error) {
	for _, f := range frames {
		if f.frame == nil {
			return nil, errDamaged
		}
		if postings, err = appendPostings(postings, f); err != nil {
			return nil, err
		}
	}
	return postings, nil
}

// writeDraftFile writes a file that a start would delete, and returns its path.
func writeDraftFile(folder string, parts ...[]byte) (string, error) {
	if err := os.MkdirAll(folder, folderMode); err != nil {
		return "", err
	}
	file, err := os.CreateTemp(folder, draftPrefix)
	if err != nil {
		return "", err
	}
	for _, part := range parts {
		if err == nil {
			_, err = file.Write(part)
		}
	}
	if err = errors.Join(err, file.Close()); err != nil {
		return "", errors.Join(err, os.Remove(file.Name()))
	}
	return file.Name(), nil
}

func syncFile(path string) error {
	file, err := os.OpenFile(path, os.O_RDWR, 0)
	if err != nil {
		return err
	}
	return errors.Join(file.Sync(), file.Close())
}
