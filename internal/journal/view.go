package journal

import (
	"fmt"
	"iter"
	"os"
	"slices"
	"time"

	"github.com/dialtree/dialtree/internal/zone"
)

// View is the journal as it was at one moment. It may be searched from any goroutine, while changes go on.
type View struct {
	// Reach is the time since which the journal has kept all its entries.
	Reach time.Time

	folder   string
	segments []segment
	notes    []Header
	now      time.Time
}

// Moment is a version of a zone together with the journal that leads up to it.
type Moment struct {
	*View
	Snapshot *zone.Snapshot
	Tables   []uint64 // the Source.ID of each of the snapshot's tables
}

// View returns the committed entries. Take the zone's snapshot under the same lock.
func (j *Journal) View(now time.Time) *View {
	v := &View{folder: j.folder, notes: slices.Clone(j.notes), now: now.UTC()}
	j.mu.Lock()
	v.segments = slices.Clone(j.segments)
	j.mu.Unlock()
	// The first segment is the earliest, unless the clock has been set back.
	earliest := now.UnixMicro()
	for _, s := range v.segments {
		earliest = min(earliest, s.begun)
	}
	v.Reach = timeOf(max(earliest, now.Add(-j.limits.Load().Age).UnixMicro()))
	return v
}

// Search yields the entries that have any of the keys, newest first, with only the items of those keys.
// Where damage may hide some, it yields a Gap.
func (v *View) Search(keys Keys) iter.Seq[Entry] {
	return func(yield func(Entry) bool) {
		var joined *Entry
		for part := range v.parts(keys) {
			if part.Time.Before(v.Reach) {
				break
			}
			if joined != nil && joined.Kind == Gap && part.Kind == Gap && joined.Note == part.Note {
				continue
			}
			if joined != nil && joined.continuedBy(&part) {
				joined.Rows = append(joined.Rows, part.Rows...)
				joined.Spans = append(joined.Spans, part.Spans...)
				joined.Holes = append(joined.Holes, part.Holes...)
				joined.Names = append(joined.Names, part.Names...)
				continue
			}
			if joined != nil && !yield(*joined) {
				return
			}
			joined = &part
		}
		if joined != nil {
			yield(*joined)
		}
	}
}

// maxJoined bounds the memory of one yielded entry. A change with more matches comes as several.
const maxJoined = 1 << 16

func (e *Entry) continuedBy(part *Entry) bool {
	return e.Kind == Changed && part.Kind == Changed && e.draft == part.draft &&
		e.Time.Equal(part.Time) && e.Items() < maxJoined
}

// parts yields the entry of each frame that has any of the keys, newest first.
func (v *View) parts(keys Keys) iter.Seq[Entry] {
	return func(yield func(Entry) bool) {
		for _, note := range slices.Backward(v.notes) {
			if !yield(Entry{Header: note, Time: v.now}) {
				return
			}
		}
		end := v.now
		for i, s := range slices.Backward(v.segments) {
			search := segmentSearch{segment: s, folder: v.folder, keys: keys, newer: end, yield: yield}
			if !search.run(i == len(v.segments)-1) {
				return
			}
			end = timeOf(s.begun)
			if i > 0 && v.segments[i-1].number != s.number-1 && !yield(gapAt(end, "a file of the journal is missing")) {
				return
			}
		}
	}
}

func gapAt(end time.Time, cause string) Entry {
	return Entry{Header: Header{Kind: Gap, Note: cause}, Time: end}
}

// A segmentSearch goes backwards through one segment. Its methods report whether the search goes on.
type segmentSearch struct {
	segment
	folder string
	keys   Keys
	newer  time.Time // No entry that is still to come is newer.
	yield  func(Entry) bool
}

func (s *segmentSearch) run(isLast bool) bool {
	offsets, err := s.offsets()
	if err != nil {
		return s.readAll(isLast)
	}
	if len(offsets) == 0 {
		return true
	}
	file, err := os.Open(s.path(s.folder))
	if err != nil {
		return s.visit(nil)
	}
	defer file.Close()
	slices.Sort(offsets)
	for _, offset := range slices.Backward(slices.Compact(offsets)) {
		if !s.visit(s.readFrame(file, int64(offset))) {
			return false
		}
	}
	return true
}

func (s *segmentSearch) offsets() (offsets []uint32, err error) {
	if !s.inMemory {
		return searchIndex(s.indexPath(s.folder), s.size, s.keys)
	}
	for _, p := range s.postings {
		if s.keys.has(p.key) {
			offsets = append(offsets, p.offset)
		}
	}
	return offsets, nil
}

// readFrame returns nil if there is no sound frame at the offset.
func (s *segmentSearch) readFrame(file *os.File, offset int64) frame {
	header := make([]byte, frameHeader)
	if _, err := file.ReadAt(header, offset); err != nil || offset+frameSize(header) > s.size {
		return nil
	}
	data := make([]byte, frameSize(header))
	if _, err := file.ReadAt(data, offset); err != nil {
		return nil
	}
	return cutFrame(data)
}

func (s *segmentSearch) readAll(isLast bool) bool {
	frames, ended := s.readFrames(s.folder)
	if !ended && !isLast {
		frames = append(frames, placedFrame{})
	}
	for _, f := range slices.Backward(frames) {
		if !s.visit(f.frame) {
			return false
		}
	}
	return true
}

// visit yields what a frame has for the keys, or a Gap if it is nil or cannot be decoded.
func (s *segmentSearch) visit(f frame) bool {
	entry, err := Entry{}, errDamaged
	if f != nil {
		entry, err = decodeFrame(f, s.keys.has)
	}
	if err != nil {
		return s.yield(gapAt(s.newer, fmt.Sprintf("the journal's file %s is damaged or gone", s.name()+segmentSuffix)))
	}
	entry.Time = timeOf(s.begun)
	if f.time() != 0 {
		entry.Time = timeOf(f.time())
	}
	s.newer = entry.Time
	if entry.Kind == Changed && entry.Items() == 0 {
		return true
	}
	return s.yield(entry)
}
