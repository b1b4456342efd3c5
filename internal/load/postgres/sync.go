package postgres

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/dialtree/dialtree/internal/load/table"
	"github.com/dialtree/dialtree/internal/logs"
	"github.com/dialtree/dialtree/internal/zone"
)

const (
	// auditInterval bounds how long tampering with the log goes unnoticed.
	auditInterval = 5 * time.Minute
	// unlistedAuditInterval bounds how long a commit in a gap that is not listed goes unnoticed.
	unlistedAuditInterval = 5 * time.Second
)

// A followedTable is one table of a Follower.
type followedTable struct {
	config    Config
	names     sqlNames
	table     *zone.Table
	lastWhole table.Tally // counts the rows of the last whole reading
	position  position
	editor    editor
	recorder  recorder

	probed      probe // the last probe that led to a step; its epoch is empty on a new connection
	audited     time.Time
	rows        *rowReader
	rowsShape   string // the shape that rows was made for
	notes       rowLog
	leftOut     [table.Outcomes]logs.Throttle
	warnedAhead bool
}

// position is the state of the database that a table in memory shows.
type position struct {
	Tally     tally
	Cursor    cursor
	Shape     string // empty if the table must be read again
	Served    uint64 // Tally.Version, unless that has gone back
	BadRows   int
	Confirmed time.Time
	Committed time.Time `json:",omitzero"` // of the last commit; zero in the copies of earlier releases
	// Peers are the marks that each table of the Follower had in the same snapshot, if there are several.
	Peers map[string]int64 `json:",omitzero"`
}

// lead returns by how much the version that is served is ahead of the database's.
func (p position) lead() int64 { return int64(p.Served) - p.Tally.Version }

// syncResult is the outcome of one look at a table.
type syncResult struct {
	probe        probe
	position     position
	whole        *zone.TableBuilder // nil if edits lead to position
	built        *zone.Table        // what whole has built
	edits        []zone.RowEdit
	transactions transactions // the transactions that make up edits
}

// reloadError says why the log does not lead to the table's present state.
type reloadError string

func (e reloadError) Error() string { return string(e) }

// read finds what has changed since t.position. Unless whole is set, it returns a
// reloadError if the log is not enough.
func (t *followedTable) read(ctx context.Context, s *session, h serverInfo, whole bool) (next syncResult, err error) {
	p, err := s.probe(ctx, t.names, h)
	if err != nil {
		return syncResult{}, err
	}
	if p.shape != t.rowsShape {
		rows, err := newRowReader(t.config, p.columns, p.encoding, &t.notes)
		if err != nil {
			return syncResult{}, err
		}
		t.rows, t.rowsShape = rows, p.shape
	}
	if p.epoch != t.probed.epoch {
		t.position.Cursor.forgetHorizons()
	}
	if whole {
		next, err = t.readTable(ctx, s, p)
	} else {
		next, err = t.readLog(ctx, s, p)
	}
	if err == nil {
		next.position.Committed, err = t.lastCommit(ctx, s, p, next.position.Tally)
	}
	next.probe, next.position.Shape = p, p.shape
	next.position.Cursor = next.position.Cursor.settled(p.xmin, p.nextXID)
	return next, err
}

// lastCommit returns when the table was last changed, if it has the tally now.
func (t *followedTable) lastCommit(ctx context.Context, s *session, p probe, now tally) (time.Time, error) {
	isChanged := t.table == nil || now.Marks != t.position.Tally.Marks
	switch {
	case !isChanged && !t.position.Committed.IsZero():
		return t.position.Committed, nil
	case isChanged && p.epoch == t.probed.epoch && !p.standby():
		return time.Now(), nil // The last poll did not have it.
	}
	committed, err := s.lastCommit(ctx, t.names)
	switch {
	case committed != nil && committed.Before(time.Now()):
		return *committed, err
	case !isChanged:
		return t.position.Confirmed, err
	}
	return time.Now(), err
}

func (t *followedTable) readLog(ctx context.Context, s *session, p probe) (syncResult, error) {
	if t.position.Shape == "" {
		return syncResult{}, reloadError("the saved copy is from an earlier release, or from other joined files")
	}
	if p.shape != t.position.Shape {
		return syncResult{}, reloadError("its columns, partitions or triggers have changed")
	}
	next := syncResult{position: t.position, transactions: transactions{}}
	lowest := t.position.Cursor.lowest()
	var ids []int64
	var added table.Tally
	err := s.entries(ctx, t.names, p, t.position.Cursor, func(e logEntry) error {
		if e.kind != rowAdded && e.kind != rowRemoved {
			return reloadError("it has been truncated or changed in bulk")
		}
		ids = append(ids, e.id)
		if e.firstID != 0 {
			lowest = min(lowest, e.firstID)
		}
		row := t.rows.readEntry(e)
		if e.kind == rowAdded && row.Outcome != table.Faulty { // A faulty row has been logged already.
			added.Count(row, 0)
		}
		next.add(e, row)
		return nil
	})
	if causedByData(err) {
		return syncResult{}, reloadError("its log cannot be read: " + err.Error())
	}
	if err != nil {
		return syncResult{}, err
	}
	if t.needsAudit(p, lowest) {
		actual, err := t.audit(ctx, s, p)
		if err != nil {
			return syncResult{}, err
		}
		if actual.Marks != next.position.Tally.Marks {
			return syncResult{}, reloadError("the database's history does not reach back to our data")
		}
		next.position.Tally = actual
	}
	t.warnOfLeftOut(added)
	if p.ordered() {
		next.position.Cursor = cursor{Next: slices.Max(append(ids, t.position.Cursor.Next-1)) + 1}
	} else {
		next.position.Cursor = t.position.Cursor.after(ids)
	}
	next.edits = next.transactions.edits()
	return next, nil
}

// add takes in an entry of the log, whose cells gave row.
func (s *syncResult) add(e logEntry, row *table.Row) {
	s.position.Tally = s.position.Tally.onTimeline(e.timeline)
	s.position.Tally.Marks ^= e.mark
	if e.counts {
		s.position.Tally.Version++
	}
	sign := 1
	if e.kind == rowRemoved {
		sign = -1
	}
	changes := s.transactions.of(e).changes
	switch row.Outcome {
	case table.Faulty:
		s.position.BadRows += sign
	case table.Published:
		changes[changedRow{row.Key, string(appendRecords(nil, row.NAPTRs))}] += sign
	}
}

// needsAudit reports whether the log may hold less, or other, than the changes since
// t.position, of which the first has the id lowest. On a new connection it always may.
func (t *followedTable) needsAudit(p probe, lowest int64) bool {
	c, since := t.position.Cursor, time.Since(t.audited)
	if c.hasUnlisted() && (since > unlistedAuditInterval || c.unlistedHaveEnded(p.xmin)) {
		return true
	}
	prunedUnseen := p.prunedMarks != t.probed.prunedMarks && p.prunedTo >= lowest
	return prunedUnseen || p.epoch != t.probed.epoch || since > auditInterval
}

var errBehind = errors.New("this standby is behind the data that we have; " +
	"waiting for it to catch up, or for another host of the URL")

// audit returns the database's own tally, or an error for a standby that is behind us.
func (t *followedTable) audit(ctx context.Context, s *session, p probe) (tally, error) {
	actual, err := s.tally(ctx, t.names, p)
	t.audited = time.Now()
	if err != nil || !p.standby() {
		return actual, err
	}
	ours := t.position.Tally
	// A standby learns of a failover only with the first commit after it.
	if actual.onTimeline(ours.Timeline) == ours {
		return ours, nil
	}
	if actual.Version < ours.Version {
		return actual, errBehind
	}
	return actual, nil
}

func (t *followedTable) readTable(ctx context.Context, s *session, p probe) (next syncResult, err error) {
	if next.position.Tally, err = t.audit(ctx, s, p); err != nil {
		return syncResult{}, err
	}
	if next.position.Cursor, err = s.cursor(ctx, t.names, p); err != nil {
		return syncResult{}, err
	}
	countRow, err := t.countRows(ctx, s)
	if err != nil {
		return syncResult{}, err
	}
	builder := t.config.newBuilder()
	var all table.Tally
	err = s.copyRows(ctx, t.names, p, t.rows.usedColumns(), func(text []byte) {
		countRow()
		row := t.rows.readCopy(text)
		all.Count(row, 0)
		if row.Outcome == table.Published {
			builder.Add(row.Key, row.NAPTRs)
		}
	})
	if err != nil {
		return syncResult{}, err
	}
	for i := range t.leftOut {
		t.leftOut[i].Reset()
	}
	t.warnOfLeftOut(all)
	t.lastWhole = all
	next.position.BadRows, next.whole = all[table.Faulty].Rows, builder
	return next, nil
}

// leftOutInterval is long, since zones that share a table leave out rows all the time.
const leftOutInterval = time.Hour

func (t *followedTable) warnOfLeftOut(counts table.Tally) {
	for outcome, reason := range []string{
		table.Outside:   "outside the zone",
		table.NoRecords: "in which every naptr line names an empty column",
		table.Faulty:    "that are faulty",
		table.Unmatched: "that have no match under `join`",
	} {
		if reason == "" || counts[outcome].Rows == 0 || !t.leftOut[outcome].Admit(1, leftOutInterval) {
			continue
		}
		message := fmt.Sprintf("left out rows %s: %d", reason, counts[outcome].Rows)
		if table.Outcome(outcome) == table.Unmatched {
			message += "; " + t.rows.pipeline.Missing()
		} else if first := counts[outcome].First; first != (zone.RowKey{}) {
			message += "; the first is " + first.String()
		}
		t.report(t.config.Log.Warning, message)
	}
}

// take makes next the present state, but for its edits, and reports whether it differs from the last.
func (t *followedTable) take(next syncResult) (changed bool) {
	old, now := t.position, next.position
	now.Served = max(uint64(max(now.Tally.Version, 0)), old.Served)
	switch {
	case t.table == nil:
	case now.Tally.Marks != old.Tally.Marks:
		now.Served = max(now.Served, old.Served+1)
	case next.whole != nil && now.Shape != old.Shape && old.Shape != "":
		t.report(t.config.Log.Warning,
			"the table has been altered without a new version; so that secondaries follow, "+runSetup)
	}
	if next.whole != nil {
		t.table, t.editor = next.built, editor{}
	}
	t.warnOfSetup(next.probe)
	t.position, t.probed = now, next.probe
	t.warnIfAhead()
	return next.whole != nil || now.Served != old.Served
}

// warnOfSetup speaks up once about each flaw that does not keep the table from being followed.
func (t *followedTable) warnOfSetup(p probe) {
	if !p.ordered() && t.probed.format != p.format {
		t.report(t.config.Log.Warning, "its triggers are from an earlier release, under which one serial may name "+
			"other rows on another server; to upgrade them in place, "+runSetup)
	}
	if doubt := p.doubt(); doubt != "" && doubt != t.probed.doubt() {
		t.report(t.config.Log.Error, doubt)
	}
}

// realignMargin covers servers that had got further than this one.
const realignMargin = 1_000_000

// warnIfAhead warns once when the database has lost commits. A serial must not fall, so we count on
// from our own serial. Only a writer can make the servers agree again.
func (t *followedTable) warnIfAhead() {
	lead := t.position.lead()
	if lead > 0 && !t.warnedAhead {
		t.report(t.config.Log.Warning, fmt.Sprintf("the database has gone back, as after a restore; serving its rows, "+
			"but servers may differ in their serials until you run, once: UPDATE %s SET base = base + %d", t.names.State,
			lead+realignMargin))
	}
	t.warnedAhead = lead > 0
}

func (t *followedTable) report(log func(string), message string) {
	if log != nil {
		log(t.describe(message))
	}
}

func (t *followedTable) describe(message string) string {
	message = strings.ReplaceAll(message, "\n\t", " ") // pgx puts each address that it tried on a line
	return logs.Printable(redact(t.config.URL) + " table " + t.config.Table + ": " + message)
}
