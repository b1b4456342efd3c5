package table

import (
	"fmt"
	"slices"

	"github.com/dialtree/dialtree/internal/zone"
)

// This file takes the rows that files bring for the future, and makes the next schedule of them.

const (
	// maxWaitingRows take a gigabyte, and a second whenever some of them fall due.
	maxWaitingRows = 20_000_000
	// Rows are gathered in pages, since one slice that grows would leave four times its size as garbage.
	rowsPerPage = 4096
)

var errTooManyWaiting = fmt.Errorf("a table can have %d rows that wait for their time; "+
	"check the layout in `effective`, or split the table", maxWaitingRows)

// announcements are an editor's changes to the schedule.
type announcements struct {
	pages [][]waitingRow
	count int
	// cancelled goes by the index of a row in editor.allWaiting. It ends with the last that is cancelled.
	cancelled  []bool
	ownsExcept bool
}

func (e *editor) hasWaitingRows() bool { return len(e.schedule.rows)+e.announcements.count > 0 }

// announce adds a row that waits. It reports false if there are too many.
func (e *editor) announce(row waitingRow) bool {
	a := &e.announcements
	if a.count%rowsPerPage == 0 {
		a.pages = append(a.pages, make([]waitingRow, 0, min(a.count, rowsPerPage)))
	}
	page := &a.pages[len(a.pages)-1]
	*page = append(*page, row)
	a.count++
	return e.schedule.waiting+a.count <= maxWaitingRows
}

// allWaiting yields the rows that still wait, each with its index: first the schedule's, then the new ones.
func (e *editor) allWaiting(yield func(int, *waitingRow) bool) {
	cancelled, index := e.announcements.cancelled, 0
	for _, page := range slices.Concat([][]waitingRow{e.schedule.rows}, e.announcements.pages) {
		for i := range page {
			isCancelled := index < len(cancelled) && cancelled[index]
			if !isCancelled && page[i].at > e.schedule.now && !yield(index, &page[i]) {
				return
			}
			index++
		}
	}
}

// cancelWaiting drops each waiting row for which cancels reports true.
func (e *editor) cancelWaiting(cancels func(*waitingRow) bool) {
	cancelled := e.announcements.cancelled
	for index, row := range e.allWaiting {
		if cancels(row) {
			cancelled = append(cancelled, make([]bool, max(index+1-len(cancelled), 0))...)
			cancelled[index] = true
		}
	}
	e.announcements.cancelled = cancelled
}

// cancelPart cancels a waiting row for the numbers of key.
func (e *editor) cancelPart(row *waitingRow, key zone.RowKey) {
	s := &e.schedule
	if !e.announcements.ownsExcept {
		own := make(map[rowID][]zone.RowKey, len(s.except))
		for id, keys := range s.except {
			own[id] = slices.Clip(keys)
		}
		s.except, e.announcements.ownsExcept = own, true
	}
	s.except[row.id] = append(s.except[row.id], key)
}

// A rescheduling puts the new rows among the old ones, and drops those that will never count.
type rescheduling struct {
	newest bool
	// addUp joins the rows of a dump that have one key and time. If it is nil, the last of them counts.
	addUp        *zone.Packer
	firstNewFile uint32

	rows    []waitingRow
	addedUp int
	repeats map[uint32]*repeatedPorts // by the file of the later row
}

// repeatedPorts counts the keys whose next row repeats a row that still waits. Its author most
// likely means to postpone the waiting row. We cannot treat it so: after a restart, nothing tells
// whether the earlier row was already due when the later one came.
type repeatedPorts struct {
	count int
	first waitingRow // the earlier row of the first such key
}

// reschedule builds the announcements into the schedule.
func (e *editor) reschedule(r *rescheduling) error {
	if e.announcements.count+len(e.announcements.cancelled) == 0 {
		return nil
	}
	old := e.schedule.rows
	rows := make([]waitingRow, 0, len(old)+e.announcements.count)
	for _, row := range e.allWaiting {
		rows = append(rows, *row)
	}
	e.announcements = announcements{}
	slices.SortFunc(rows, compareWaiting)
	r.rows = rows[:0]
	for _, row := range rows {
		if err := r.add(row); err != nil {
			return err
		}
	}
	e.schedule.rows, e.schedule.alarm = r.rows, e.schedule.now
	return nil
}

// add takes the rows in the order of compareWaiting.
func (r *rescheduling) add(row waitingRow) (err error) {
	if len(r.rows) == 0 || !row.hasKeyOf(&r.rows[len(r.rows)-1]) {
		r.rows = append(r.rows, row)
		return nil
	}
	switch earlier := &r.rows[len(r.rows)-1]; {
	case !r.newest && row.id.file < earlier.id.file:
		// A row of a later file has come due by then, and beats this one whatever their times.
	case row.at != earlier.at:
		r.noteRepeat(*earlier, row)
		r.rows = append(r.rows, row)
	case r.addUp != nil && row.id.file == 0 && row.records != "" && earlier.records != "":
		r.addedUp++
		earlier.records, err = r.addUp.Join(row.key(), earlier.records, row.records)
	default:
		*earlier = row
	}
	return err
}

func (r *rescheduling) noteRepeat(earlier, later waitingRow) {
	file := later.id.file
	if file < r.firstNewFile || file <= earlier.id.file || later.records != earlier.records {
		return
	}
	if r.repeats[file] == nil {
		r.repeats[file] = &repeatedPorts{first: earlier}
	}
	r.repeats[file].count++
}
