package journal

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/dialtree/dialtree/internal/logs"
)

// Position is the end of the journal after an Append. The zero value says that the journal
// lacks the changes that were saved with it.
type Position struct {
	Segment uint64
	Size    int64
	Time    int64 // that of the last entry, in Unix microseconds
}

// Open opens the journal in a folder, or begins one there. saved is the position in the state file.
// It cannot fail: whatever is wrong goes to the log, and is noted as a gap.
func Open(folder string, saved Position, limits Limits, log logs.Logger) *Journal {
	j := &Journal{folder: folder, log: log, wake: make(chan struct{}, 1), closing: make(chan struct{})}
	j.limits.Store(&limits)
	removeDrafts(folder)
	started := Header{Kind: Started}
	started.UnknownSince, j.restored = readBackupMark(folder)
	if j.restored {
		started.Note = "the state was restored from a backup of " + started.UnknownSince.Format(time.RFC3339) +
			"; later changes are not in the journal"
	}
	var err error
	j.segments, err = listSegments(folder)
	if err == nil && (len(j.segments) > 0 || saved != Position{}) {
		err = j.resume(saved, &started)
	}
	if err != nil {
		log.Warning(fmt.Sprintf("%s: %v; the journal goes on, but cannot tell what was served before now", folder, err))
		j.NoteGap(err.Error())
		j.abandonLast()
	}
	for i := 1; i < len(j.segments); i++ {
		if s := j.segments[i]; s.number != j.segments[i-1].number+1 {
			log.Warning(fmt.Sprintf("%s: the file before this one is missing, so histories lack changes from before %s",
				s.path(folder), timeOf(s.begun).Format(time.RFC3339)))
		}
	}
	j.notes = append(j.notes, started)
	j.upkeep.Go(j.keepUp)
	return j
}

func removeDrafts(folder string) {
	files, _ := os.ReadDir(folder) // listSegments reports the error.
	for _, file := range files {
		if strings.HasPrefix(file.Name(), draftPrefix) {
			_ = os.Remove(filepath.Join(folder, file.Name())) // It only takes room.
		}
	}
}

// resume cuts the journal back to the saved position, and opens its segment for writing.
func (j *Journal) resume(saved Position, started *Header) error {
	if saved == (Position{}) {
		return errors.New("changes were served while the journal was off or could not be written")
	}
	at := slices.IndexFunc(j.segments, func(s segment) bool { return s.number == saved.Segment })
	if at < 0 {
		return errors.New("the newest file of the journal is missing")
	}
	last := &j.segments[at]
	frames, _ := last.readFrames(j.folder)
	kept := 1 + slices.IndexFunc(frames, func(f placedFrame) bool {
		return f.frame != nil && f.offset+int64(len(f.frame)) == saved.Size && f.time() == saved.Time
	})
	postings, err := postingsOf(frames[:kept])
	if kept == 0 || err != nil {
		return fmt.Errorf("the journal's file %s is damaged, or ends too early, as after a power failure",
			last.name()+segmentSuffix)
	}
	// A kill leaves at most one Append past the position. More were served, by a newer state file.
	times := j.timesOf(frames[kept:], j.segments[at+1:])
	if len(times) > 1 && !j.restored {
		return errors.New("the state file is older than the journal, as after a restore")
	}
	if len(times) > 0 && (started.UnknownSince.IsZero() || times[0] < started.UnknownSince.UnixMicro()) {
		started.UnknownSince = timeOf(times[0])
	}
	if err := j.cutBack(at, saved.Size); err != nil {
		return err
	}
	last.postings, last.inMemory = postings, true
	j.newest = saved.Time
	return nil
}

// timesOf returns the distinct times of some frames and of later segments, in order.
// It reads only the last of those, since a large change takes many.
func (j *Journal) timesOf(frames []placedFrame, later []segment) (times []int64) {
	for _, s := range later {
		times = append(times, s.begun)
	}
	if len(later) > 0 {
		more, _ := later[len(later)-1].readFrames(j.folder)
		frames = slices.Concat(frames, more)
	}
	for _, f := range frames {
		if f.frame != nil && f.time() != 0 {
			times = append(times, f.time())
		}
	}
	slices.Sort(times)
	return slices.Compact(times)
}

// cutBack makes the segment at an index the last one, with the given size.
func (j *Journal) cutBack(at int, size int64) error {
	for _, s := range slices.Backward(j.segments[at+1:]) {
		if err := s.remove(j.folder); err != nil {
			return err
		}
		j.segments = j.segments[:len(j.segments)-1]
	}
	last := &j.segments[at]
	file, err := os.OpenFile(last.path(j.folder), os.O_RDWR, 0)
	if err != nil {
		return err
	}
	if err := errors.Join(removeIfThere(last.indexPath(j.folder)), file.Truncate(size)); err != nil {
		return errors.Join(err, file.Close())
	}
	j.file, last.size = file, size
	return nil
}

// abandonLast marks the end of the last segment, which is written to no more. All that it holds stays.
func (j *Journal) abandonLast() {
	if len(j.segments) == 0 {
		return
	}
	last := &j.segments[len(j.segments)-1]
	frames, ended := last.readFrames(j.folder)
	if ended || len(frames) > 0 && frames[0].offset == 0 {
		return // An offset of 0 is a file that does not start as ours do. It may be a newer release's.
	}
	// If this fails, searches take the segment for one that has been cut short.
	file, err := os.OpenFile(last.path(j.folder), os.O_WRONLY|os.O_APPEND, 0)
	if err == nil {
		written, _ := file.Write(endFrame())
		last.size += int64(written)
		_ = file.Close()
	}
}

func backupMarkPath(folder string) string { return filepath.Join(folder, "backup-time") }

// readBackupMark reports whether the folder comes from a backup, and when that was taken.
func readBackupMark(folder string) (taken time.Time, found bool) {
	text, err := os.ReadFile(backupMarkPath(folder))
	if err != nil {
		return time.Time{}, false
	}
	taken, err = time.Parse(time.RFC3339Nano, strings.TrimSpace(string(text)))
	if err != nil {
		return timeOf(1), true // Then no earlier time can be trusted.
	}
	return taken, true
}
