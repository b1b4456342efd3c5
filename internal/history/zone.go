package history

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/dnswire"
	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/journal"
	"github.com/dialtree/dialtree/internal/zone"
)

// maxItems bounds the time and memory of one pass through one zone. It counts rows and names.
const maxItems = 200_000

// never is later than any entry.
var never = time.Date(9999, 1, 1, 0, 0, 0, 0, time.UTC)

// A pastZone is one zone on its way back through its journal. Only the names
// that its keys stand for are taken back; all others stay as they are served now.
type pastZone struct {
	replay *replay
	origin string
	served zone.Provider

	opened     bool
	moment     journal.Moment
	unrecorded error // why the zone has no journal
	asked      bool  // by the current lookup

	above   journal.Keys // the keys of the names that lookups ask for, and of all above them
	under   journal.Keys // the keys below those names whose existence matters
	tooWide bool         // under has too many entries, and is no longer read

	snapshot *zone.Snapshot
	entries  []journal.Entry // those that have yet to be undone, newest first
	starts   []journal.Entry // the starts that this pass has read
	unknown  []journal.Entry // the entries that end a time of which nothing is known
	partial  bool            // entries lacks the oldest, since there are too many
	// Before exactSince the zone cannot be rebuilt, for the reason in whyInexact.
	exactSince time.Time
	whyInexact string
}

// Snapshot implements zone.Provider. A zone joins the replay when a lookup first reaches it.
func (z *pastZone) Snapshot() *zone.Snapshot {
	if !z.opened {
		z.opened = true
		z.moment, z.unrecorded = z.replay.Moment(z.origin)
		if z.unrecorded != nil {
			z.moment.Snapshot, z.exactSince = z.served.Snapshot(), never
		}
		z.snapshot = z.moment.Snapshot
		z.above = z.above.WithPrefixesOf(z.replay.Number)
		z.replay.zones, z.replay.widened = append(z.replay.zones, z), true
	}
	z.asked = true
	return z.snapshot
}

func (z *pastZone) restart(until time.Time) {
	z.snapshot = z.moment.Snapshot
	if z.unrecorded != nil {
		return
	}
	if !z.tooWide {
		z.read(z.above.Union(z.under), until)
		z.tooWide = z.partial && !z.under.Equal(journal.Keys{})
	}
	if z.tooWide {
		z.read(z.above, until)
	}
}

// read gets the entries after until. If the server has been started since, it gets all of the run before too.
func (z *pastZone) read(keys journal.Keys, until time.Time) {
	z.entries, z.starts, z.unknown, z.partial = nil, nil, nil, false
	z.exactSince, z.whyInexact = z.moment.Reach, "it reaches back to "+formatTime(z.moment.Reach)
	items := 0
	for e := range z.moment.Search(keys) {
		if !e.Time.After(until) && (len(z.starts) == 0 || e.Kind == journal.Started || !e.Kind.CanUndo()) {
			return
		}
		items += 1 + e.Items()
		if items > maxItems {
			z.partial = true
			z.loseExactness(z.oldestSureTime(e), fmt.Sprintf("more than %d changes bear on the number", maxItems))
			return
		}
		z.entries = append(z.entries, e)
		if e.Kind == journal.Started {
			z.starts = append(z.starts, e)
		}
		if !e.UnknownSince.IsZero() {
			z.unknown = append(z.unknown, e)
		}
		if !e.Kind.CanUndo() {
			z.loseExactness(e.Time, fmt.Sprintf("at %s, %s", formatTime(e.Time), noteOf(&e)))
		}
	}
}

// oldestSureTime returns how far back the entries lead if unread and all before it are left out.
// Going back past a start takes all the entries of the run before it.
func (z *pastZone) oldestSureTime(unread journal.Entry) time.Time {
	if len(z.starts) > 0 {
		return z.starts[len(z.starts)-1].Time
	}
	return unread.Time
}

func (z *pastZone) loseExactness(before time.Time, why string) {
	if before.After(z.exactSince) {
		z.exactSince, z.whyInexact = before, why
	}
}

func (z *pastZone) checkKnownAt(at time.Time) error {
	if z.unrecorded != nil {
		return z.unrecorded
	}
	if at.Before(z.exactSince) {
		return fmt.Errorf("%s; ask for a later time", z.whyInexact)
	}
	for _, e := range z.unknown {
		if !at.Before(e.UnknownSince) && at.Before(e.Time) {
			return fmt.Errorf("it knows nothing from %s to %s: %s", formatTime(e.UnknownSince), formatTime(e.Time),
				cmp.Or(e.Note, "the server was killed while it accepted a change"))
		}
	}
	return nil
}

func (z *pastZone) peek() *journal.Entry { return &z.entries[0] }

// undoNext takes the zone back past its next entry. Where that cannot be exact, the zone stays as it is.
func (z *pastZone) undoNext() {
	e := z.peek()
	z.entries = z.entries[1:]
	switch {
	case !e.Time.After(z.exactSince):
	case e.Kind == journal.Started:
		z.redoLastRun(e.Time)
	default:
		z.apply(e, before, e.Time)
	}
}

// redoLastRun brings the zone to what it was when the server stopped. After a kill, the server
// starts from a copy of a database or of a primary's zone that may lack the last changes it had served.
func (z *pastZone) redoLastRun(started time.Time) {
	run := z.entries
	isFirst := func(e journal.Entry) bool { return e.Kind == journal.Started || !e.Kind.CanUndo() }
	if at := slices.IndexFunc(run, isFirst); at >= 0 {
		run = run[:at]
	}
	for _, e := range slices.Backward(run) {
		if e.Kind == journal.Changed {
			z.apply(&e, after, started)
		}
	}
}

// A side is one of the two states that an entry holds.
type side bool

const (
	before side = false
	after  side = true
)

func pick[T any](s side, ifBefore, ifAfter T) T {
	if s == after {
		return ifAfter
	}
	return ifBefore
}

// apply gives the entry's rows and names the records of one side. The pass has come back to the time now.
func (z *pastZone) apply(e *journal.Entry, s side, now time.Time) {
	var err error
	switch e.Source.Role {
	case journal.Table:
		err = z.applyToTable(e, s)
	case journal.Master, journal.Updates:
		err = z.applyToLayer(e, s)
	}
	if err != nil {
		z.loseExactness(now, fmt.Sprintf("the change of %s at %s does not fit the zone (%v)",
			e.Source.Name, formatTime(e.Time), err))
	}
}

func (z *pastZone) applyToTable(e *journal.Entry, s side) error {
	at := slices.Index(z.moment.Tables, e.Source.ID)
	if at < 0 {
		return fmt.Errorf("%s has no such table", z.origin)
	}
	if e.Kind == journal.Added {
		z.snapshot = z.snapshot.WithEmptyTable(at)
		return nil
	}
	rows := make(map[zone.RowKey][][]byte, len(e.Rows))
	for _, row := range e.Rows {
		if !row.InRange {
			rows[row.Key] = pick(s, row.Before, row.After)
		}
	}
	spans := make(map[e164.Range]zone.SpanWinner, len(e.Spans))
	for _, span := range e.Spans {
		spans[span.Numbers] = pick(s, span.Before, span.After)
	}
	holes := make(map[zone.RowKey]bool, len(e.Holes))
	for _, hole := range e.Holes {
		holes[hole.Key] = holes[hole.Key] || pick(s, !hole.IsNew, hole.IsNew)
	}
	z.snapshot = z.snapshot.WithRewoundTable(at, zone.Rewind{Rows: rows, Spans: spans, Holes: holes})
	return nil
}

func (z *pastZone) applyToLayer(e *journal.Entry, s side) error {
	layer, replace := z.snapshot.Updates(), z.snapshot.WithUpdates
	if e.Source.Role == journal.Master {
		layer, replace = z.snapshot.Master(), z.snapshot.WithMaster
	}
	editor := layer.Edit()
	for _, name := range e.Names {
		editor.Clear(name.Owner)
		// The journal leaves the SOA out, since it changes with every version.
		kept := slices.DeleteFunc(layer.Records(dnswire.NameText(name.Owner)), func(r zone.Record) bool {
			return r.Type != dns.TypeSOA
		})
		for _, record := range append(kept, pick(s, name.Before, name.After)...) {
			if err := editor.Add(record); err != nil {
				return err
			}
		}
	}
	edited, err := editor.Commit()
	if err == nil {
		z.snapshot = replace(edited)
	}
	return err
}
