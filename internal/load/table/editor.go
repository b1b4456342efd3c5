package table

import (
	"math"
	"slices"

	"github.com/tidwall/btree"

	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/store"
	"github.com/dialtree/dialtree/internal/zone"
)

const (
	// maxPending single numbers take about 8 MB. Building them in may rewrite the whole
	// table, so fewer would make a large file of changes slow.
	maxPending = 1 << 17
	// flushStep is how many pending numbers are built into the table at a time. What they replace
	// can be collected meanwhile, so the table is never in memory twice.
	flushStep = 1 << 13
)

// content is the rows of a Version: those in force, their times, and those that wait.
type content struct {
	table  *zone.Table
	newest bool // `precedence newest`

	// Only a file of changes can bring a row that is older than the one in force.
	// So times are kept only for a table that has both `changes` and `effective`.
	keepsTimes bool
	times      store.Stamps           // of single numbers, also of removed ones
	wideTimes  map[zone.RowKey]uint32 // of ranges and prefixes, unless newest
	ledger     ledger                 // of ranges and prefixes, if newest

	schedule schedule
}

// stampOf returns the stored form of a time that is due. It is 0 for a row without a time.
func stampOf(at int64) uint32 {
	if at == always {
		return 0
	}
	return uint32(min(max(at, 1), math.MaxUint32-1))
}

// A change is a row that is put in force.
type change struct {
	key     zone.RowKey
	records zone.RecordSet // If there are none, the key's numbers lose their route.
	time    uint32         // from stampOf
	removes bool           // meets a `remove`
	except  []zone.RowKey  // Later rows without a time have cancelled it for these.
	place   load.Place
	order   uint32 // counts the rows of its file
}

// An editor makes the content of the next Version from that of the one before, which stays as it is.
// It takes one file after the other, and its memory does not grow with their size or count.
type editor struct {
	content
	pending       btree.Map[uint64, pendingNumber] // by store.Position
	flushAt       int                              // maxPending, unless a test wants many flushes
	announcements announcements

	file   uint32 // the current one: 0 for the dump, and from 1 on a file of changes
	misses misses // in the current file

	narrowest narrowestEdits
	erased    intervals[*eraser] // under newest: where the table's own single numbers must give way
	timeless  []orderedKey       // under newest: the rows without a time, since the last flush

	ledgerChanged, ownsWideTimes bool
}

// A pendingNumber is a single number's row that is not in the table yet.
type pendingNumber struct {
	number  e164.Number
	records zone.RecordSet
	time    uint32
	// wideRows is one more than the ranges and prefixes that came before it in its file. It is 0 under newest.
	wideRows uint32
}

func newEditor(before content) *editor {
	e := &editor{content: before, flushAt: maxPending}
	e.ledger, e.erased = e.ledger.fork(), e.erased.fork()
	return e
}

// apply puts a row in force, as far as the table's precedence lets it.
func (e *editor) apply(c *change) {
	if e.newest {
		e.applyNewest(c)
	} else {
		e.applyNarrowest(c)
	}
	if e.pending.Len()+len(e.timeless) >= e.flushAt {
		e.flush(false)
	}
}

// recordsOf returns the records that a single number has now.
func (e *editor) recordsOf(number e164.Number) zone.RecordSet {
	if row, ok := e.pending.Get(store.Position(number)); ok {
		return row.records
	}
	return e.table.Row(singleKey(number))
}

// endFile builds in all rows of the current file, and returns those that have missed some of their numbers.
func (e *editor) endFile() misses {
	e.flush(true)
	if !e.newest {
		e.endNarrowestFile()
	}
	found := e.misses
	e.misses, e.narrowest = misses{}, narrowestEdits{}
	return found
}

// flush builds in the pending single numbers.
func (e *editor) flush(endsFile bool) {
	if e.newest {
		e.cancelByTimeless()
		e.eraseNumbers(store.Stamps{})
	} else {
		e.cancelByKey()
	}
	// Nobody asks which numbers a file has written, unless it has times and goes on, or has wide rows.
	notesWritten := !e.newest && (e.keepsTimes && !endsFile || len(e.narrowest.wideRows) > 0)
	for rows := range slices.Chunk(e.pending.Values(), flushStep) {
		records := make([]store.Change[zone.RecordSet], len(rows))
		for i, row := range rows {
			records[i] = store.Change[zone.RecordSet]{Number: row.number, Value: row.records}
		}
		e.table = e.table.ReplaceNumbers(records)
		if e.keepsTimes {
			e.times = e.times.WithSorted(stampsOf(rows, func(row pendingNumber) uint32 { return row.time }))
		}
		if written := &e.narrowest.written; notesWritten {
			*written = written.WithSorted(stampsOf(rows, func(row pendingNumber) uint32 { return row.wideRows }))
		}
	}
	e.pending.Clear()
}

func stampsOf(rows []pendingNumber, stamp func(pendingNumber) uint32) []store.Change[uint32] {
	changes := make([]store.Change[uint32], len(rows))
	for i, row := range rows {
		changes[i] = store.Change[uint32]{Number: row.number, Value: stamp(row)}
	}
	return changes
}

// finish returns the content, once each file has ended and the announcements are in the schedule.
func (e *editor) finish() content {
	if e.ledgerChanged {
		e.table = e.table.WithPieces(e.ledger.forTable())
	}
	if e.schedule.alarm <= e.schedule.now {
		e.schedule.survey()
		e.table = e.table.WithTTLLimits(e.schedule.ttlLimits)
	}
	return e.content
}
