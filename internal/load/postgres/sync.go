package postgres

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/dialtree/dialtree/internal/load/table"

	"github.com/dialtree/dialtree/internal/zone"
)

// auditInterval bounds how long tampering with the log goes unnoticed.
const auditInterval = 5 * time.Minute

// position is the state of the database that a table in memory shows.
type position struct {
	Tally     tally
	Cursor    cursor
	Shape     string
	Served    uint64 // Tally.Version, unless that has gone back
	BadRows   int
	Confirmed time.Time
}

// step is the outcome of one look at the database.
type step struct {
	position position
	whole    *zone.TableBuilder // nil if edits lead to position
	edits    []zone.RowEdit
}

// reloadError says why the log does not lead to the table's present state.
type reloadError string

func (e reloadError) Error() string { return string(e) }

// look finds what has changed since f.position, in one snapshot.
func (f *Follower) look(ctx context.Context) (step, error) {
	if f.table != nil {
		next, err := f.inSnapshot(ctx, false, f.readLog)
		var reason reloadError
		if !errors.As(err, &reason) {
			return next, err
		}
		f.report(f.config.Log.Info, "reading the whole table again: "+string(reason))
	}
	return f.inSnapshot(ctx, true, f.readTable)
}

func (f *Follower) inSnapshot(
	ctx context.Context, lockTable bool, read func(context.Context, probe) (step, error),
) (step, error) {
	if err := f.session.begin(ctx, lockTable); err != nil {
		return step{}, err
	}
	began := time.Now()
	p, err := f.session.probe(ctx)
	if err != nil {
		return step{}, err
	}
	if f.rows == nil || p.shape != f.probed.shape {
		if f.rows, err = newRowReader(f.config, p.columns, &f.notes); err != nil {
			return step{}, err
		}
	}
	next, err := read(ctx, p)
	f.probed = p
	if endErr := f.session.end(ctx); err == nil {
		err = endErr
	}
	next.position.Shape, next.position.Confirmed = p.shape, began
	next.position.Cursor = next.position.Cursor.settled(p.xmin, p.nextXID)
	return next, err
}

// readLog returns a reloadError if the log is not enough.
func (f *Follower) readLog(ctx context.Context, p probe) (step, error) {
	if p.shape != f.position.Shape {
		return step{}, reloadError("its columns or triggers have changed")
	}
	next, changes := f.position, changeSet{}
	var ids []int64
	var records []byte
	var added table.Tally
	err := f.session.entries(ctx, next.Cursor, func(e entry) error {
		if e.kind != rowAdded && e.kind != rowRemoved {
			return reloadError("it has been truncated or changed in bulk")
		}
		ids = append(ids, e.id)
		next.Tally.Marks ^= e.mark
		if e.counts {
			next.Tally.Version++
		}
		sign := 1
		if e.kind == rowRemoved {
			sign = -1
		}
		row := f.rows.readEntry(e)
		if sign > 0 && row.Outcome != table.Faulty { // A faulty row has been logged already.
			added.Count(row, 0)
		}
		switch row.Outcome {
		case table.Faulty:
			next.BadRows += sign
		case table.Published:
			records = appendRecords(records[:0], row.NAPTRs)
			changes[changedRow{row.Key, string(records)}] += sign
		}
		return nil
	})
	if err != nil {
		return step{}, err
	}
	if f.needsAudit(p) {
		actual, err := f.audit(ctx, p)
		if err != nil {
			return step{}, err
		}
		if actual.Marks != next.Tally.Marks {
			return step{}, reloadError("the database's history does not reach back to our data")
		}
		next.Tally = actual
	}
	f.warnOfLeftOut(added)
	next.Cursor = next.Cursor.after(ids)
	return step{position: next, edits: changes.edits()}, nil
}

// needsAudit reports whether the log may hold less, or other, than the changes
// since f.position. On a new connection f.probed is zero, so it may.
func (f *Follower) needsAudit(p probe) bool {
	prunedUnseen := p.prunedMarks != f.probed.prunedMarks && p.prunedTo >= f.position.Cursor.lowest()
	return prunedUnseen || p.epoch != f.probed.epoch || time.Since(f.audited) > auditInterval
}

var errBehind = errors.New("this standby is behind the data that we have; " +
	"waiting for it to catch up, or for another host of the URL")

// audit returns the database's own tally, or an error for a standby that is behind us.
func (f *Follower) audit(ctx context.Context, p probe) (tally, error) {
	actual, err := f.session.tally(ctx)
	if err == nil && p.standby && actual.Version < f.position.Tally.Version {
		err = errBehind
	}
	f.audited = time.Now()
	return actual, err
}

func (f *Follower) readTable(ctx context.Context, p probe) (next step, err error) {
	if next.position.Tally, err = f.audit(ctx, p); err != nil {
		return step{}, err
	}
	if next.position.Cursor, err = f.session.cursor(ctx); err != nil {
		return step{}, err
	}
	builder := f.config.newBuilder()
	var all table.Tally
	err = f.session.copyRows(ctx, f.rows.usedColumns(), func(text []byte) {
		row := f.rows.readCopy(text)
		all.Count(row, 0)
		if row.Outcome == table.Published {
			builder.Add(row.Key, row.NAPTRs)
		}
	})
	if err != nil {
		return step{}, err
	}
	for i := range f.leftOut {
		f.leftOut[i].Reset()
	}
	f.warnOfLeftOut(all)
	next.position.BadRows, next.whole = all[table.Faulty].Rows, builder
	return next, nil
}

// leftOutInterval is long, since zones that share a table leave out rows all the time.
const leftOutInterval = time.Hour

func (f *Follower) warnOfLeftOut(counts table.Tally) {
	for outcome, reason := range []string{
		table.Outside:   "outside the zone",
		table.NoRecords: "in which every naptr line names an empty column",
		table.Faulty:    "that are faulty",
	} {
		if reason == "" || counts[outcome].Rows == 0 || !f.leftOut[outcome].Admit(1, leftOutInterval) {
			continue
		}
		message := fmt.Sprintf("left out rows %s: %d", reason, counts[outcome].Rows)
		if first := counts[outcome].First; first != (zone.RowKey{}) {
			message += "; the first is " + first.String()
		}
		f.report(f.config.Log.Warning, message)
	}
}

// take makes next the present state, and reports whether it differs from the last.
func (f *Follower) take(next step) (changed bool, err error) {
	old, rows := f.position, f.table
	if next.whole != nil {
		if rows, err = next.whole.Build(); err != nil {
			return false, err
		}
		f.editor = editor{}
	} else if len(next.edits) > 0 {
		rows = f.editor.edit(rows, next.edits)
	}
	now := next.position
	now.Served = max(uint64(max(now.Tally.Version, 0)), old.Served)
	switch {
	case f.table == nil:
	case now.Tally.Marks != old.Tally.Marks:
		now.Served = max(now.Served, old.Served+1)
	case next.whole != nil && now.Shape != old.Shape:
		f.report(f.config.Log.Warning,
			"the table has been altered without a new version; so that secondaries follow, "+runSetup)
	}
	f.position, f.table = now, rows
	f.warnIfAhead()
	return next.whole != nil || now.Served != old.Served, nil
}

// realignMargin covers servers that had got further than this one.
const realignMargin = 1_000_000

// warnIfAhead speaks up once when the database has lost commits. A serial must
// not fall, so we count on from ours; only a writer can make servers agree again.
func (f *Follower) warnIfAhead() {
	lead := int64(f.position.Served) - f.position.Tally.Version
	if lead > 0 && !f.warnedAhead {
		f.report(f.config.Log.Warning, fmt.Sprintf("the database has gone back, as after a restore; serving its rows, "+
			"but servers may differ in their serials until you run, once: UPDATE %s SET base = base + %d", f.names.State,
			lead+realignMargin))
	}
	f.warnedAhead = lead > 0
}
