package table

import (
	"math"

	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/store"
	"github.com/dialtree/dialtree/internal/zone"
)

// This file applies rows under `precedence newest`: for each number, a row replaces the one in force
// unless its time is older. A change without a time always does.
//
// A lookup tries the single numbers before the ranges and prefixes, which are in the ledger. Two rules keep that right:
//
//   - A wide row erases the single numbers that it replaces.
//   - Beneath a single number the ledger has no later time, and no route that would show through.

// anyTime is later than the time of every row.
const anyTime = math.MaxUint32

// An eraser is a wide row that takes the place of single numbers. They are erased all together,
// so that the cost of a row does not depend on how many it covers.
type eraser struct {
	row   *wideRow
	upTo  uint32 // the numbers with times up to this one are erased
	place load.Place
	noted bool // has been counted among the misses
}

func (e *editor) applyNewest(c *change) {
	upTo := c.time
	if c.time == 0 {
		upTo = anyTime
		if e.hasWaitingRows() {
			e.timeless = append(e.timeless, orderedKey{RowKey: c.key, order: c.order})
		}
	}
	if isSingle(c.key) {
		e.writeNumber(c, upTo)
	} else {
		row := &wideRow{key: c.key, records: c.records, time: c.time}
		e.writeWide(&eraser{row: row, upTo: upTo, place: c.place}, c.except)
	}
}

func (e *editor) writeNumber(c *change, upTo uint32) {
	number := c.key.First
	beneath := e.ledger.at(number)
	if e.keepsTimes && upTo != anyTime {
		if time, records := e.newerThan(upTo, number, beneath); time != 0 {
			if records != c.records {
				e.misses.note(skippedAsOlder, miss{place: c.place, key: c.key, other: c.key, otherTime: time})
			}
			return
		}
	}
	e.pending.Set(store.Position(number), pendingNumber{number: number, records: c.records, time: c.time})
	e.clearBeneath(number, c.time, c.records, beneath)
}

// newerThan returns the time and the records of the row in force for number, if that time is after upTo.
func (e *editor) newerThan(upTo uint32, number e164.Number, beneath *wideRow) (uint32, zone.RecordSet) {
	row, isPending := e.pending.Get(store.Position(number))
	if !isPending {
		row.time = e.times.Get(number)
	}
	if row.time > upTo {
		if over := e.erased.at(number); isPending || over == nil || row.time > over.upTo {
			return row.time, e.recordsOf(number)
		}
	}
	if beneath != nil && beneath.time > upTo {
		return beneath.time, beneath.records
	}
	return 0, ""
}

// clearBeneath cuts a single number out of the ledger's row beneath it, if that would get in its way.
func (e *editor) clearBeneath(number e164.Number, time uint32, records zone.RecordSet, beneath *wideRow) {
	if beneath != nil && (beneath.time > time || !records.Hides(beneath.records)) {
		key := singleKey(number)
		e.ledger.pieces.set(key.Range(), &wideRow{key: key, time: time, order: beneath.order})
		e.ledgerChanged = true
	}
}

func (e *editor) writeWide(w *eraser, except []zone.RowKey) {
	e.ledgerChanged = true
	if newer := e.ledger.write(w.row, w.upTo, except); newer != nil {
		e.noteSkipped(w, newer.key, newer.time)
	}
	for _, numbers := range rangesWithout(w.row.key, except) {
		e.erasePending(numbers, w)
		for _, run := range e.erased.cut(numbers) {
			if run.value == nil || run.value.upTo <= w.upTo {
				e.erased.set(run.Range, w)
			}
		}
	}
}

// rangesWithout returns the numbers of key that none of except covers.
func rangesWithout(key zone.RowKey, except []zone.RowKey) (ranges []e164.Range) {
	var excepted intervals[bool]
	if len(except) > 0 {
		excepted = excepted.fork()
	}
	for _, other := range except {
		for numbers := range other.Ranges {
			excepted.set(numbers, true)
		}
	}
	for numbers := range key.Ranges {
		for _, run := range excepted.cut(numbers) {
			if !run.value {
				ranges = append(ranges, run.Range)
			}
		}
	}
	return ranges
}

func (e *editor) erasePending(numbers e164.Range, w *eraser) {
	var covered []pendingNumber
	e.pending.Ascend(store.Position(numbers.First), func(position uint64, row pendingNumber) bool {
		if position > store.Position(numbers.Last) {
			return false
		}
		covered = append(covered, row)
		return true
	})
	for _, row := range covered {
		switch position := store.Position(row.number); {
		case row.time > w.upTo:
			e.keepNumber(row, w)
		case e.times.Get(row.number) <= w.upTo:
			e.pending.Delete(position)
		default:
			// A row without a time had replaced the table's own, which w would otherwise spare.
			e.pending.Set(position, pendingNumber{number: row.number})
		}
	}
}

// eraseNumbers takes out of the table the single numbers that wide rows have replaced. In a dump, ties has the
// numbers that came after a wide row with their own time, and the order of that row.
func (e *editor) eraseNumbers(ties store.Stamps) {
	if e.erased.len() == 0 {
		return
	}
	var ranges []e164.Range
	var erasers []*eraser
	for run := range e.erased.all {
		ranges, erasers = append(ranges, run.Range), append(erasers, run.value)
	}
	stays := func(w *eraser, number e164.Number, time uint32) bool {
		return time > w.upTo || time == w.upTo && w.row.order != 0 && ties.Get(number) == w.row.order
	}
	keep := func(w *eraser, row pendingNumber) {
		if _, isReplaced := e.pending.Get(store.Position(row.number)); !isReplaced {
			e.keepNumber(row, w)
		}
	}
	e.table = e.table.WithoutNumbers(ranges, func(i int, number e164.Number, records zone.RecordSet) bool {
		time := e.times.Get(number)
		if !stays(erasers[i], number, time) {
			return false
		}
		keep(erasers[i], pendingNumber{number: number, records: records, time: time})
		return true
	})
	e.times = e.times.Without(ranges, func(i int, number e164.Number, time uint32) bool {
		if !stays(erasers[i], number, time) {
			return false
		}
		if e.table.Row(singleKey(number)) == "" {
			keep(erasers[i], pendingNumber{number: number, time: time})
		}
		return true
	})
	e.erased = intervals[*eraser]{}.fork()
}

// keepNumber is for a single number that is newer than a wide row over it.
func (e *editor) keepNumber(row pendingNumber, w *eraser) {
	if row.records != w.row.records {
		e.noteSkipped(w, singleKey(row.number), row.time)
	}
	e.clearBeneath(row.number, row.time, row.records, e.ledger.at(row.number))
}

func (e *editor) noteSkipped(w *eraser, newer zone.RowKey, time uint32) {
	if !w.noted {
		w.noted = true
		e.misses.note(skippedAsOlder, miss{place: w.place, key: w.row.key, other: newer, otherTime: time})
	}
}

// cancelByTimeless lets each row without a time cancel, for its numbers, the earlier rows that wait.
// Once due, they would be applied before it.
func (e *editor) cancelByTimeless() {
	if len(e.timeless) == 0 {
		return
	}
	tree := newKeyTree(e.timeless)
	var overlapping []orderedKey
	e.cancelWaiting(func(row *waitingRow) bool {
		overlapping = tree.appendOverlapping(overlapping[:0], row.key())
		for _, later := range overlapping {
			switch {
			case row.id.file == e.file && later.order < row.id.order:
			case contains(later.RowKey, row.key()):
				return true
			default:
				e.cancelPart(row, later.RowKey)
			}
		}
		return false
	})
	e.timeless = e.timeless[:0]
}
