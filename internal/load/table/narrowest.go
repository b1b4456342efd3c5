package table

import (
	"maps"

	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/store"
	"github.com/dialtree/dialtree/internal/zone"
)

// This file applies rows under `precedence narrowest`: a row replaces those with exactly its key. Within a
// file the latest time counts, and a later file beats an earlier one. The operator may have meant more,
// so it also looks for the rows that miss some of their numbers.

// narrowestEdits is what an editor knows of the current file.
type narrowestEdits struct {
	wide     map[zone.RowKey]*wideChange // the ranges and prefixes that count
	wideRows []*wideChange               // in the order of the file, with those that wait

	// written has the single numbers that have been built in, each with its pendingNumber.wideRows.
	written store.Stamps
	// idle has the removals that have found no row so far. They may yet cancel one that waits.
	idle map[zone.RowKey]miss
	// timeless has the rows without a time that follow any row that waits. One may be meant to cancel it.
	timeless map[zone.RowKey]timelessRow
}

type timelessRow struct {
	place load.Place
	order uint32
}

type wideChange struct {
	change
	index uint32 // in wideRows, from 1
	waits bool
}

func (e *editor) applyNarrowest(c *change) {
	oldTime, inThisFile := e.timeOf(c.key)
	if c.time < oldTime && inThisFile {
		// A row with an earlier time has had its turn, but one without any never counts.
		if c.time == 0 && e.recordsOfKey(c.key) != c.records {
			e.misses.note(losesInItsFile, miss{place: c.place, key: c.key, otherTime: oldTime})
		}
		return
	}
	if c.time < oldTime && c.time != 0 && e.recordsOfKey(c.key) != c.records {
		e.misses.note(displacesLater, miss{place: c.place, key: c.key, other: c.key, otherTime: oldTime})
	}
	e.noteIfIdle(c)
	edits := &e.narrowest
	if c.time == 0 && e.announcements.count > 0 {
		if edits.timeless == nil {
			edits.timeless = make(map[zone.RowKey]timelessRow)
		}
		edits.timeless[c.key] = timelessRow{c.place, c.order}
	}
	if isSingle(c.key) {
		wideRows := uint32(len(edits.wideRows) + 1)
		e.pending.Set(store.Position(c.key.First), pendingNumber{c.key.First, c.records, c.time, wideRows})
		return
	}
	if edits.wide == nil {
		edits.wide = make(map[zone.RowKey]*wideChange)
	}
	edits.wide[c.key] = edits.addWide(c, false)
}

// checkAnnounced looks at a row that waits, as far as the rows that are now in force can tell its effect.
func (e *editor) checkAnnounced(c *change) {
	e.noteIfIdle(c)
	if !isSingle(c.key) {
		e.narrowest.addWide(c, true)
	}
}

func (edits *narrowestEdits) addWide(c *change, waits bool) *wideChange {
	row := &wideChange{change: *c, index: uint32(len(edits.wideRows) + 1), waits: waits}
	edits.wideRows = append(edits.wideRows, row)
	return row
}

// timeOf returns the time of the row in force with this key, and whether it is from the current file.
func (e *editor) timeOf(key zone.RowKey) (time uint32, inThisFile bool) {
	if !e.keepsTimes {
		return 0, false
	}
	if !isSingle(key) {
		if row, ok := e.narrowest.wide[key]; ok {
			return row.time, true
		}
		return e.wideTimes[key], false
	}
	if row, ok := e.pending.Get(store.Position(key.First)); ok {
		return row.time, true
	}
	return e.times.Get(key.First), e.narrowest.written.Get(key.First) != 0
}

func (e *editor) recordsOfKey(key zone.RowKey) zone.RecordSet {
	if isSingle(key) {
		return e.recordsOf(key.First)
	}
	if row, ok := e.narrowest.wide[key]; ok {
		return row.records
	}
	return e.table.Row(key)
}

func (e *editor) noteIfIdle(c *change) {
	if !c.removes || e.recordsOfKey(c.key) != "" {
		return
	}
	idle := miss{place: c.place, key: c.key}
	if !e.hasWaitingRows() {
		e.misses.note(removesNothing, idle)
		return
	}
	if e.narrowest.idle == nil {
		e.narrowest.idle = make(map[zone.RowKey]miss)
	}
	e.narrowest.idle[c.key] = idle
}

// cancelByKey lets each row that has been applied cancel the rows of earlier files that wait for its key.
func (e *editor) cancelByKey() {
	edits := &e.narrowest
	if e.file == 0 || e.pending.Len()+len(edits.wide)+len(edits.idle) == 0 {
		return
	}
	e.cancelWaiting(func(row *waitingRow) bool {
		key := row.key()
		if row.records != "" {
			delete(edits.idle, key)
		}
		if row.id.file >= e.file {
			e.noteIfNotCancelled(row)
			return false
		}
		if !isSingle(key) {
			return edits.wide[key] != nil
		}
		_, isPending := e.pending.Get(store.Position(key.First))
		return isPending
	})
	for _, idle := range edits.idle {
		e.misses.note(removesNothing, idle)
	}
	clear(edits.idle)
	clear(edits.timeless)
}

// noteIfNotCancelled takes a row of the current file that waits. A row without a time below
// it looks like a cancellation, but is one only in a later file.
func (e *editor) noteIfNotCancelled(row *waitingRow) {
	key := row.key()
	below, ok := e.narrowest.timeless[key]
	if ok && below.order > row.id.order && e.recordsOfKey(key) != row.records {
		e.misses.note(losesInItsFile, miss{place: below.place, key: key, otherTime: stampOf(row.at)})
		delete(e.narrowest.timeless, key)
	}
}

// endNarrowestFile builds in the file's ranges and prefixes.
func (e *editor) endNarrowestFile() {
	edits := &e.narrowest
	rows := make(map[zone.RowKey]zone.RecordSet, len(edits.wide))
	for key, row := range edits.wide {
		rows[key] = row.records
		e.setWideTime(key, row.time)
	}
	if len(rows) > 0 {
		e.table = e.table.Replace(rows)
	}
	if e.file == 0 {
		return // Rows that fall due have been checked when they were read.
	}
	for _, row := range edits.wideRows {
		if row.waits || edits.wide[row.key] == row {
			e.noteKeeper(row)
		}
	}
}

func (e *editor) setWideTime(key zone.RowKey, time uint32) {
	if !e.keepsTimes {
		return
	}
	if !e.ownsWideTimes {
		own := make(map[zone.RowKey]uint32, len(e.wideTimes))
		maps.Copy(own, e.wideTimes)
		e.wideTimes, e.ownsWideTimes = own, true
	}
	e.wideTimes[key] = time
}

// maxKeepersTried keeps the cost of a range from growing with the harmless rows inside it.
const maxKeepersTried = 1000

// noteKeeper looks for an older row that keeps some of a wide row's numbers on another route.
func (e *editor) noteKeeper(row *wideChange) {
	tried := 0
	for other, records := range e.table.RowsWithin(row.key) {
		if records != row.records && keepsNumbers(other, &row.change) && e.isOlder(other, row) {
			e.misses.note(keptByOlder, miss{place: row.place, key: row.key, other: other})
			return
		}
		if tried++; tried == maxKeepersTried {
			return
		}
	}
}

// keepsNumbers reports whether a row that overlaps c answers in spite of it. It does not count that
// the number block around a removed row answers again, since the operator wants that.
func keepsNumbers(other zone.RowKey, c *change) bool {
	if c.records == "" {
		return !contains(other, c.key)
	}
	isTie := c.key.Beats(other)
	return other.Beats(c.key) && (!isTie || other.First > c.key.First)
}

func (e *editor) isOlder(other zone.RowKey, row *wideChange) bool {
	if time, _ := e.timeOf(other); row.time != 0 && time != row.time {
		return time < row.time
	}
	if isSingle(other) {
		return e.narrowest.written.Get(other.First) <= row.index
	}
	sibling := e.narrowest.wide[other]
	return sibling == nil || sibling.index < row.index
}
