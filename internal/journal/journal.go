package journal

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dialtree/dialtree/internal/logs"
)

// Limits say how much a journal keeps.
type Limits struct {
	Age  time.Duration
	Size int64 // in octets, of all its files
}

// The default limits, and the bounds of the size.
const (
	DefaultAge  = 720 * time.Hour
	DefaultSize = 256 << 20
	MinSize     = 1 << 20
	MaxSize     = 64 << 30 // A search opens a file for each 4 MB.
)

const (
	// maxSegmentSize bounds what a start reads, what a Draft holds, and what Append writes for one.
	maxSegmentSize = 4 << 20
	// The journal is cut into at least this many segments, by size and by age. One is deleted at a time.
	minSegments = 16
	// A clock that is set back by less is taken to stand still, so that the entries stay in order.
	maxClockStep = time.Second
)

func (l Limits) segmentSize() int64 { return min(maxSegmentSize, l.Size/minSegments) }

// finishedSize is what the finished segments may take. The rest is room for the newest one.
func (l Limits) finishedSize() int64 { return l.Size - 2*l.segmentSize() }

// Journal is the journal of one zone. NewDraft and SetLimits may be called from any goroutine.
// The caller has one lock for all other methods, and holds it from Append to Commit or Abort.
type Journal struct {
	folder string
	log    logs.Logger
	limits atomic.Pointer[Limits]
	drafts atomic.Uint64
	inUse  atomic.Bool // set by the first Commit; a start that fails must delete nothing

	// mu guards segments against the goroutine of upkeep.go, which changes only finished ones.
	mu       sync.Mutex
	segments []segment // the committed ones, oldest first; the last is not finished

	file    *os.File // that of the last segment; nil if the next Append must begin a new one
	newest  int64    // the time of the last entry, in Unix microseconds
	notes   []Header // entries that wait for the next Append
	pending *appended
	buffer  []byte

	failing  bool
	restored bool // The folder has the mark of a backup.

	wake, closing chan struct{}
	upkeep        sync.WaitGroup
}

// appended is what an Append has written and Commit has yet to confirm.
type appended struct {
	time     int64
	segments []segment // the last committed one, if any, as it is now, and then the new ones
	file     *os.File  // that of the last of them
}

func (a *appended) last() *segment { return &a.segments[len(a.segments)-1] }

// SetLimits changes the limits. What lies past the new ones is soon deleted.
func (j *Journal) SetLimits(limits Limits) {
	if *j.limits.Swap(&limits) != limits {
		j.wakeUpkeep()
	}
}

// Append writes the drafts, and returns the position to save with their changes. If it cannot write,
// it says so in the log and notes a gap. The position is then zero, and the caller goes on as usual.
func (j *Journal) Append(now time.Time, drafts ...*Draft) Position {
	if timeOf(j.newest).Sub(now) > maxClockStep {
		j.NoteGap("the clock was set back from " + timeOf(j.newest).Format(time.RFC3339))
		j.newest = 0
	}
	all := make([]*Draft, 0, len(j.notes)+len(drafts))
	for _, note := range j.notes {
		all = append(all, j.NewDraft(note))
	}
	for _, d := range drafts {
		all = append(all, d)
		defer d.Discard()
	}
	a := &appended{time: max(now.UnixMicro(), j.newest+1), file: j.file}
	j.mu.Lock()
	a.segments = slices.Clone(j.segments[max(len(j.segments)-1, 0):])
	j.mu.Unlock()
	j.pending = a
	if err := j.write(a, all); err != nil {
		j.Abort()
		j.NoteGap(fmt.Sprintf("the journal could not be written (%v)", err))
		if !j.failing {
			j.log.Error(fmt.Sprintf("cannot write the journal, so changes are served but not recorded: %v", err))
		}
		j.failing = true
		return Position{}
	}
	if a.file == nil {
		return Position{}
	}
	return Position{a.last().number, a.last().size, a.time}
}

// NoteGap says that changes are missing up to the next Append. Several causes in a row make one gap.
func (j *Journal) NoteGap(cause string) {
	if !slices.ContainsFunc(j.notes, func(note Header) bool { return note.Kind == Gap }) {
		j.notes = append(j.notes, Header{Kind: Gap, Note: cause})
	}
}

func (j *Journal) write(a *appended, drafts []*Draft) error {
	limits := j.limits.Load()
	j.buffer = j.buffer[:0]
	written := false
	for _, d := range drafts {
		d.finish()
		if len(d.frames) == 0 {
			continue
		}
		written = true
		if a.file == nil || len(d.spilled) > 0 || a.last().isFull(d.heldSize(), a.time, limits) {
			if err := j.nextSegment(a, d.spilled); err != nil {
				return err
			}
		}
		last := a.last()
		for _, p := range d.postings {
			last.postings = append(last.postings, posting{p.key, p.offset + uint32(last.size)})
		}
		last.size += int64(len(d.frames))
		stampFrames(d.frames, a.time)
		j.buffer = append(j.buffer, d.frames...)
	}
	if !written {
		a.time = j.newest
	}
	return j.flush(a)
}

func (s *segment) isFull(more, now int64, limits *Limits) bool {
	tooOld := now < s.begun || now-s.begun > (limits.Age/minSegments).Microseconds()
	return len(s.postings) > 0 && (tooOld || s.diskSize()+more > limits.segmentSize())
}

// flush writes the buffer, whose size has been added to the last segment's.
func (j *Journal) flush(a *appended) error {
	if len(j.buffer) == 0 {
		return nil
	}
	_, err := a.file.WriteAt(j.buffer, a.last().size-int64(len(j.buffer)))
	j.buffer = j.buffer[:0]
	if cap(j.buffer) > fullBody*minSegments {
		j.buffer = nil // Only a large change needs so much.
	}
	return err
}

// nextSegment finishes the last segment, puts the spilled ones after it, and begins a new one.
func (j *Journal) nextSegment(a *appended, spilled []spilledSegment) error {
	if a.file != nil {
		end := endFrame()
		j.buffer = append(j.buffer, end...)
		a.last().size += int64(len(end))
		if err := j.flush(a); err != nil {
			return err
		}
		j.closeUnlessCommitted(a.file)
		a.file = nil
	}
	if err := os.MkdirAll(j.folder, folderMode); err != nil {
		return err
	}
	for _, from := range spilled {
		s := a.addSegment(segment{size: from.size, indexSize: from.indexSize})
		err := errors.Join(os.Rename(from.path, s.path(j.folder)), os.Rename(from.indexPath, s.indexPath(j.folder)))
		if err != nil {
			return err
		}
	}
	s := a.addSegment(segment{size: int64(len(segmentMagic)), inMemory: true})
	file, err := os.OpenFile(s.path(j.folder), os.O_RDWR|os.O_CREATE|os.O_TRUNC, fileMode)
	if err != nil {
		return err
	}
	a.file, j.buffer = file, append(j.buffer, segmentMagic...)
	return nil
}

func (a *appended) addSegment(s segment) *segment {
	s.number, s.begun = 1, a.time
	if len(a.segments) > 0 {
		s.number = a.last().number + 1
	}
	a.segments = append(a.segments, s)
	return a.last()
}

// closeUnlessCommitted leaves j.file open, since Abort would go on with it.
func (j *Journal) closeUnlessCommitted(file *os.File) {
	if file != nil && file != j.file {
		_ = file.Close() // Each write has reported its own error.
	}
}

// Commit confirms the last Append, whose position has been saved.
func (j *Journal) Commit() {
	a := j.pending
	if a == nil {
		return
	}
	j.mu.Lock()
	j.segments = append(j.segments[:max(len(j.segments)-1, 0)], a.segments...)
	j.mu.Unlock()
	if j.file != nil && j.file != a.file {
		_ = j.file.Close() // Each write has reported its own error.
	}
	if isFirst := !j.inUse.Swap(true); isFirst || len(a.segments) > 1 {
		j.wakeUpkeep()
	}
	if j.failing {
		j.log.Info("the journal is being written again")
	}
	if j.restored {
		_ = os.Remove(backupMarkPath(j.folder)) // If it stays, the next start only doubts more than it must.
	}
	j.file, j.newest, j.notes, j.pending = a.file, a.time, nil, nil
	j.failing, j.restored = false, false
}

// Abort takes the last Append back, since its changes will not be served.
func (j *Journal) Abort() {
	a := j.pending
	if a == nil {
		return
	}
	j.pending = nil
	j.closeUnlessCommitted(a.file)
	j.mu.Lock()
	committed := slices.Clone(j.segments[max(len(j.segments)-1, 0):])
	j.mu.Unlock()
	var err error
	for _, s := range a.segments[len(committed):] {
		err = errors.Join(err, s.remove(j.folder))
	}
	if j.file != nil {
		err = errors.Join(err, j.file.Truncate(committed[0].size))
	}
	if err != nil {
		j.NoteGap(fmt.Sprintf("a change that was never served may be listed before this (%v)", err))
	}
}

// Close puts the journal on disk. It must not be appended to afterwards.
func (j *Journal) Close() error {
	close(j.closing)
	j.upkeep.Wait()
	if j.file == nil {
		return nil
	}
	return errors.Join(j.file.Sync(), j.file.Close())
}
