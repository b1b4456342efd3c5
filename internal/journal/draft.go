package journal

import (
	"errors"
	"fmt"
	"os"

	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/zone"
)

// fullBody is the size at which a frame ends. A search decompresses one frame for each change that it finds.
const fullBody = 16 << 10

var errTooLarge = errors.New("it is larger than the journal; raise the SIZE of `journal`")

// Draft is a change that is being encoded, or waits to be appended. It is for one goroutine.
// What does not fit into one segment goes to files of its own, which Append only has to rename.
//
// A Draft must be given to Journal.Append, or else discarded.
type Draft struct {
	journal *Journal
	limits  Limits
	header  Header
	id      uint64

	item     []byte
	body     []byte // the frame that is being filled
	frames   []byte
	postings []posting // with offsets from the start of frames

	spilled     []spilledSegment
	spilledSize int64
	failed      bool
}

type spilledSegment struct {
	path, indexPath string
	size, indexSize int64
}

// NewDraft starts an entry. One of the kind Changed that gets no items is left out of the journal.
func (j *Journal) NewDraft(header Header) *Draft {
	return &Draft{journal: j, limits: *j.limits.Load(), header: header, id: j.drafts.Add(1)}
}

// addRow adds a row of a table. Like the other add methods, it reports false once the draft takes no more.
func (d *Draft) addRow(row Row) bool {
	d.item = appendRow(d.item[:0], row)
	return d.add(keyOfRow(row.Key))
}

// addSpan adds numbers for which another range wins, or the same with other records.
func (d *Draft) addSpan(span Span) bool {
	d.item = appendSpan(d.item[:0], span)
	return d.add(keyOfRow(zone.RowKey{First: span.Numbers.First, Last: span.Numbers.Last}))
}

func (d *Draft) addHole(hole Hole) bool {
	d.item = appendHole(d.item[:0], hole)
	return d.add(keyOfRow(hole.Key))
}

// addName adds a name of a zone whose numbers are encoded under suffix.
func (d *Draft) addName(name Name, suffix string) bool {
	d.item = appendName(d.item[:0], name)
	return d.add(KeyOfName(name.Owner, suffix))
}

func (d *Draft) add(key e164.Number) bool {
	if len(d.body) >= fullBody {
		d.endFrame()
		if d.heldSize() >= d.limits.segmentSize() {
			d.spill()
		}
	}
	if d.failed {
		return false
	}
	if len(d.body) == 0 {
		d.body = appendHeader(d.body, d.id, &d.header)
	}
	d.body = appendText(appendPhoneNumber(d.body, key), d.item)
	d.postings = append(d.postings, posting{key, uint32(len(d.frames))})
	return true
}

func (d *Draft) heldSize() int64 { return int64(len(d.frames) + len(d.postings)*postingSize) }

func (d *Draft) endFrame() {
	d.frames = appendFrame(d.frames, plainBody, d.body)
	d.body = d.body[:0]
}

// spill writes the frames as a finished segment. They take their time from the name that it will get.
func (d *Draft) spill() {
	d.spilledSize += d.heldSize()
	if d.spilledSize > d.limits.finishedSize() {
		d.fail(errTooLarge)
		return
	}
	stampFrames(d.frames, 0)
	for i := range d.postings {
		d.postings[i].offset += uint32(len(segmentMagic))
	}
	end := endFrame()
	s := spilledSegment{size: int64(len(segmentMagic) + len(d.frames) + len(end))}
	index := encodeIndex(d.postings, s.size)
	s.indexSize = int64(len(index))
	var err error
	s.path, err = writeDraftFile(d.journal.folder, []byte(segmentMagic), d.frames, end)
	if err == nil {
		s.indexPath, err = writeDraftFile(d.journal.folder, index)
	}
	d.spilled = append(d.spilled, s)
	d.frames, d.postings = d.frames[:0], d.postings[:0]
	if err != nil {
		d.fail(err)
	}
}

// fail turns the draft into an entry that only says that the source has changed.
func (d *Draft) fail(cause error) {
	d.Discard()
	d.failed = true
	d.header.Kind = Loaded
	d.header.Note = fmt.Sprintf("the rows of this change were not kept, since %v", cause)
	d.journal.log.Warning(fmt.Sprintf("%s: a change of %s is noted without its rows: %v",
		d.journal.folder, d.header.Source.Name, cause))
}

// finish ends the last frame. If the draft is worth keeping, there then is at least one in memory.
func (d *Draft) finish() {
	if d.header.Kind != Changed && len(d.frames) == 0 {
		d.body = appendHeader(d.body[:0], d.id, &d.header)
		d.postings = append(d.postings, posting{})
	}
	if len(d.body) > 0 {
		d.endFrame()
	}
}

// Discard deletes what the draft has written. It does nothing after Append, or to a nil Draft.
func (d *Draft) Discard() {
	if d == nil {
		return
	}
	for _, s := range d.spilled {
		// The next start deletes a file that stays.
		_ = os.Remove(s.path)
		_ = os.Remove(s.indexPath)
	}
	d.spilled, d.body, d.frames, d.postings = nil, nil, nil, nil
}
