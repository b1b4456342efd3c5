package table

import (
	"fmt"

	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/logs"
	"github.com/dialtree/dialtree/internal/store"
	"github.com/dialtree/dialtree/internal/zone"
)

// This file reads a dump: the files of a table's own path. It sorts the rows once, which
// is many times quicker than applying them one by one.

// longBuild is a count of rows that take seconds to sort.
const longBuild = 50_000_000

// readDump starts the editor with the rows of the dump, and reports whether they were free of faults.
func (a *readAttempt) readDump() bool {
	job := a.job.Part()
	defer a.job.Absorb(job)
	r := newReading(job, a.path, a.spec, a.scope)
	if r == nil {
		return false
	}
	a.spec = r.spec
	timed := a.spec.Effective.Template != ""
	a.editor = newEditor(content{
		newest: a.spec.Newest, keepsTimes: timed && a.spec.Changes != "", schedule: schedule{now: a.now.Unix()},
	})
	b := &dumpBuilder{
		attempt: a, reading: r, rows: newBackgroundBuilder(a.spec.Options(), timed),
		latest: a.spec.Options().Latest, timed: timed, wideTimes: make(map[zone.RowKey]uint32),
	}
	r.add, r.takesRoutes = b.add, true
	r.readSource(a.listing.dump)
	r.add = nil
	rows := b.rows.wait()
	if r.failed() {
		return false
	}
	if count := r.tally[Published].Rows; count >= longBuild && job.Progress != nil {
		job.Progress(logs.Printable(fmt.Sprintf("%s: read all %d million rows, and is sorting them", a.path, count/1e6)))
	}
	if err := b.build(rows); err != nil {
		a.refuseDump(job, err)
		return false
	}
	if !a.spec.Newest {
		a.warnOfTies(r, a.editor.table)
		a.warnOfIdleRemovals(r, b.removals)
	}
	a.listing.tellOfDump(job, a.now)
	a.counts.add(r)
	a.version.dump = a.listing.dump
	a.noteFiles(job.Files)
	return true
}

// A dumpBuilder decides which of a dump's rows count. A row without a time is older than all that have one.
type dumpBuilder struct {
	attempt       *readAttempt
	reading       *reading
	rows          *backgroundBuilder
	latest, timed bool

	added, waiting uint32 // counts of the rows with records that rows has got, and of those for the future

	// wideTimes has the latest time of each range and prefix so far. The builder keeps those of single numbers.
	wideTimes map[zone.RowKey]uint32

	removals []miss // under `precedence narrowest`, the rows that meet `remove`, up to maxSearched

	// These are for `precedence newest`, under which ranges and prefixes go to the ledger.
	wideRows uint32
	ties     store.StampsBuilder // as editor.eraseNumbers takes them
}

func (b *dumpBuilder) add(row *Row) {
	e, time := b.attempt.editor, stampOf(row.time)
	if row.Outcome == Removed && !e.newest && b.added <= maxSearched && len(b.removals) < maxSearched {
		b.removals = append(b.removals, miss{place: b.reading.at, key: row.Key})
	}
	switch {
	case row.time > e.schedule.now:
		b.announce(row)
	case isSingle(row.Key):
		if e.newest {
			b.placeAboveLedger(row, time)
		}
		b.addToTable(row, time, false)
	case e.newest:
		b.wideRows++
		wide := &wideRow{key: row.Key, records: b.pack(row), time: time, order: b.wideRows}
		e.writeWide(&eraser{row: wide, upTo: time}, nil)
	case !b.timed:
		b.addToTable(row, time, false)
	default:
		if before, seen := b.wideTimes[row.Key]; time >= before {
			b.wideTimes[row.Key] = time
			b.addToTable(row, time, seen && time > before)
		}
	}
}

func (b *dumpBuilder) pack(row *Row) zone.RecordSet {
	row.fillNAPTRs()
	return b.attempt.packer.Pack(row.Key, row.NAPTRs)
}

func (b *dumpBuilder) announce(row *Row) {
	b.waiting++
	id := rowID{order: b.waiting}
	if !b.latest && row.Outcome != Published && row.Outcome != Removed {
		id.order = 0 // It adds nothing to the other rows with its key and time, and so must not come after them.
	}
	if !b.attempt.editor.announce(newWaitingRow(row.Key, row.time, b.pack(row), id)) {
		b.reading.stop(errTooManyWaiting)
	}
}

// addToTable hands a row to the builder. isLater says that the earlier rows with its key have earlier times.
func (b *dumpBuilder) addToTable(row *Row, time uint32, isLater bool) {
	// A last row without a route must not leave the number with its former carrier.
	if isLater || row.Outcome == Removed || b.latest && row.Outcome != Published {
		b.rows.put(batchedRow{key: row.Key, time: time, action: removeRows})
	} else if row.Outcome != Published && b.timed && isSingle(row.Key) {
		b.rows.put(batchedRow{key: row.Key, time: time, action: outdateRows})
	}
	if row.Outcome == Published {
		b.added++
		b.rows.add(row, time)
	}
}

// placeAboveLedger notes what the sorting of single numbers would lose: that one came after a wide row.
func (b *dumpBuilder) placeAboveLedger(row *Row, time uint32) {
	e, number := b.attempt.editor, row.Key.First
	beneath := e.ledger.at(number)
	if beneath == nil || beneath.time > time {
		return
	}
	if beneath.time == time {
		b.ties.Add(number, beneath.order)
	}
	if row.Outcome != Published {
		e.clearBeneath(number, time, "", beneath)
	}
}

// build gives the editor its table.
func (b *dumpBuilder) build(rows *zone.TableBuilder) (err error) {
	e := b.attempt.editor
	if e.table, err = rows.Build(); err != nil {
		return err
	}
	b.attempt.counts.addedUp = int(b.added) - rows.Dropped() - countKeys(e.table)
	e.times = rows.Times()
	e.eraseNumbers(b.ties.Build())
	e.misses = misses{} // That a dump's newer rows beat its older ones is no news.
	if e.keepsTimes {
		e.wideTimes, e.ownsWideTimes = b.wideTimes, true
	} else {
		e.times = store.Stamps{}
	}
	return nil
}

// maxSearched is the most rows that are read a second time to give a warning its line.
const maxSearched = 200_000

// warnOfTies points out a porting history that is read as if its rows added up.
func (a *readAttempt) warnOfTies(r *reading, table *zone.Table) {
	var first zone.RowKey
	var count int
	_, rules := r.spec.audiences()
	for audience, view := range table.Views() {
		perRow := make(map[zone.Priority]int)
		for _, rule := range rules[audience] {
			perRow[zone.Priority{Order: rule.Order, Preference: rule.Preference}]++
		}
		if count == 0 {
			first, count = view.Ties(perRow)
		}
	}
	if count == 0 {
		return
	}
	at := load.Place{File: r.path}
	if r.tally[Published].Rows <= maxSearched {
		at = a.lastRowOf(first)
	}
	r.job.Warnf(at.File, at.Line, "%s has several rows with one order and preference, so a call may take any of "+
		"their routes (keys like it: %d); if only the last row should count, add: latest", first, count)
}

// warnOfIdleRemovals points out the rows of a history that try to remove part of a range, or the rows inside one.
// The table does not show whether a removal has found its key, so that takes a second reading.
func (a *readAttempt) warnOfIdleRemovals(r *reading, removals []miss) {
	if r.tally[Published].Rows > maxSearched {
		return
	}
	idle := make(map[zone.RowKey]bool)
	for _, removal := range removals {
		for range a.editor.table.RowsWithin(removal.key) {
			idle[removal.key] = true
			break
		}
	}
	if len(idle) == 0 {
		return
	}
	again := newReading(&load.Job{Context: r.job.Context}, a.path, a.spec, a.scope)
	if again == nil {
		return
	}
	again.add = func(row *Row) {
		if row.Outcome != Removed {
			delete(idle, row.Key)
		}
	}
	again.readSource(a.listing.dump)
	var found misses
	for _, removal := range removals {
		if idle[removal.key] {
			found.note(removesNothing, removal)
		}
	}
	found.report(r.job)
}

// lastRowOf reads the files again to find a key.
func (req *readRequest) lastRowOf(key zone.RowKey) load.Place {
	found := load.Place{File: req.path}
	Each(req.path, req.spec, req.scope, func(at load.Place, other zone.RowKey, _ [][]byte) {
		if other == key {
			found = at
		}
	})
	return found
}

// Each reads a table's files again, its changes too, and shows visit each row that has records.
// It spares every load the memory for line numbers. naptrs has the records of the lines
// without `for`, and is good until visit returns.
func Each(path string, spec Spec, scope zone.Scope, visit func(at load.Place, key zone.RowKey, naptrs [][]byte)) {
	r := newReading(new(load.Job), path, spec, scope)
	if r == nil {
		return
	}
	r.add = func(row *Row) {
		if row.Outcome == Published {
			visit(r.at, row.Key, forEverybody(row.NAPTRs))
		}
	}
	files := spec.listFiles(r.job, path)
	r.readSource(files.dump)
	for _, file := range files.changes {
		r.readChanges(file)
	}
}
