package authority

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/dialtree/dialtree/internal/compare"
	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/load/postgres"
	"github.com/dialtree/dialtree/internal/load/written"
	"github.com/dialtree/dialtree/internal/logs"
	"github.com/dialtree/dialtree/internal/zone"
)

// This file carries out requests for the rows of a table in PostgreSQL. They go to the
// primary, and come back through the follower like any other commit.

const (
	servedPoll = 5 * time.Millisecond
	// rereadInterval is how often a waiting request asks the primary whether a later write has replaced its rows.
	rereadInterval = 500 * time.Millisecond
)

// A databaseTable is one table of a databaseSource, for one request.
type databaseTable struct {
	source *databaseSource
	slot   *slot
	writer *postgres.Writer
	config postgres.Config
}

func (d *databaseSource) table(s *slot) (*databaseTable, error) {
	d.writing.Lock()
	defer d.writing.Unlock()
	switch {
	case d.closed:
		return nil, errNotInForce
	case d.joined == nil:
		return nil, written.Refuse(written.Unavailable, "a file that the table joins is faulty")
	}
	if d.writer == nil {
		writer, err := postgres.NewWriter(d.sources[0].URL)
		if err != nil {
			return nil, err
		}
		d.writer = writer
	}
	return &databaseTable{d, s, d.writer, d.joined[slices.Index(d.input.slots, s)].Config}, nil
}

func (d *databaseSource) setJoined(sources []postgres.Source) {
	d.writing.Lock()
	defer d.writing.Unlock()
	d.joined = sources
}

func (d *databaseSource) closeWriter() {
	d.writing.Lock()
	defer d.writing.Unlock()
	d.closed = true
	if d.writer != nil {
		go d.writer.Close() // A reload does not wait for a transaction that hangs.
	}
}

func (t *databaseTable) served() *zone.Table { return t.slot.accepted.Load().table }

func (t *databaseTable) isServed(key zone.RowKey) bool { return t.served().Row(key) != "" }

// routed returns the rows of those keys that have one, in their order.
func (t *databaseTable) routed(keys []zone.RowKey, stored map[zone.RowKey]postgres.Stored) (rows []RoutedRow) {
	packer := zone.NewPacker(t.served().Contents().Options)
	for _, key := range keys {
		if found, ok := stored[key]; ok {
			row := RoutedRow{Row: found.Row, records: packer.Pack(key, found.NAPTRs)}
			row.Time, row.By = cmp.Or(row.Time, t.slot.accepted.Load().time.UTC()), cmp.Or(row.By, t.config.Database())
			rows = append(rows, row)
		}
	}
	return rows
}

func (t *databaseTable) read(ctx context.Context, keys []zone.RowKey) ([]RoutedRow, error) {
	stored, err := t.writer.Read(ctx, t.config, keys, t.isServed)
	return t.routed(keys, stored), err
}

func (d *databaseSource) read(ctx context.Context, s *slot, key zone.RowKey) (*RoutedRow, error) {
	t, err := d.table(s)
	if err != nil {
		return nil, err
	}
	rows, err := t.read(ctx, []zone.RowKey{key})
	if len(rows) == 0 {
		return nil, err
	}
	return &rows[0], err
}

// list takes the keys from memory, where they are in order however the database spells them.
func (d *databaseSource) list(
	ctx context.Context, s *slot, page written.Page,
) (rows []RoutedRow, last zone.RowKey, err error) {
	t, err := d.table(s)
	if err != nil {
		return nil, last, err
	}
	var keys []zone.RowKey
	contents := t.served().Contents()
	for _, run := range page.Runs() {
		contents.Singles.Ascend(run.Start, func(number e164.Number, _ zone.RecordSet) bool {
			if len(keys) > page.Limit || !number.HasPrefix(run.Prefix) {
				return false
			}
			if key := (zone.RowKey{First: number, Last: number}); page.Has(key) {
				keys = append(keys, key)
			}
			return true
		})
	}
	for numbers := range contents.Ranges.Rows {
		if key := (zone.RowKey{First: numbers.First, Last: numbers.Last}); page.Has(key) {
			keys = append(keys, key)
		}
	}
	slices.SortFunc(keys, zone.RowKey.Compare)
	if len(keys) > page.Limit {
		keys = keys[:page.Limit]
		last = keys[len(keys)-1]
	}
	rows, err = t.read(ctx, keys)
	return rows, last, err
}

func (d *databaseSource) write(ctx context.Context, s *slot, request written.Request) ([]RoutedRow, error) {
	t, err := d.table(s)
	if err != nil {
		return nil, err
	}
	var keys []zone.RowKey
	for _, change := range request.Changes {
		keys = append(keys, change.Key)
	}
	var stored map[zone.RowKey]postgres.Stored
	switch {
	case request.IsStored:
		stored, err = t.writer.Read(ctx, t.config, keys, t.isServed)
	case d.input.held() != nil:
		err = written.Refuse(written.Unavailable, "the table is held, so no write could be served; nothing has changed")
	default:
		if stored, err = t.writer.Write(ctx, t.config, request, t.isServed); err == nil {
			t.logWrite(request)
		}
	}
	if err != nil {
		return nil, err
	}
	rows := t.routed(keys, stored)
	if err := t.awaitServed(ctx, keys, rows); err != nil {
		return nil, written.Refuse(written.Unavailable,
			"the change is in the database, but this server does not serve it yet: %v", err)
	}
	for i := range rows {
		rows[i].Time, rows[i].By = cmp.Or(stored[rows[i].Key].Time, time.Now().UTC().Truncate(time.Second)), request.Token
	}
	return rows, nil
}

// logWrite names the token and every key, unthrottled. Nothing else keeps them, since
// the journal knows only the database, and a deleted row has no column for its author.
func (t *databaseTable) logWrite(request written.Request) {
	var changes []string
	for _, change := range request.Changes {
		verb := "wrote "
		if change.Columns == nil {
			verb = "deleted "
		}
		changes = append(changes, verb+written.FormatKey(change.Key))
	}
	const perLine = 50
	for some := range slices.Chunk(changes, perLine) {
		t.source.zone.log.Info(logs.Printable(fmt.Sprintf("table %s: the token %s %s",
			t.config.Table, request.Token, strings.Join(some, ", "))))
	}
}

// awaitServed returns once the keys are served with these rows, or with later ones. It goes
// by the rows and not by a position in the log, so it also holds for a follower on a standby.
func (t *databaseTable) awaitServed(ctx context.Context, keys []zone.RowKey, rows []RoutedRow) error {
	var compared *zone.Table
	for reread := time.Now().Add(rereadInterval); ; {
		if served := t.served(); served != compared && hasRows(served, keys, rows) {
			t.source.zone.awaitPublished()
			return nil
		} else if compared = served; t.source.input.held() != nil {
			return errors.New("the guard holds it")
		}
		if !load.Sleep(ctx, servedPoll) {
			return errors.New("it has not come back from the database in time")
		}
		if time.Now().Before(reread) {
			continue
		}
		// A reload may have put another source in this one's place.
		if _, err := t.source.table(t.slot); err != nil {
			return errors.New("the Corefile has changed meanwhile")
		}
		if later, err := t.read(ctx, keys); err == nil {
			rows, compared = later, nil
		}
		reread = time.Now().Add(rereadInterval)
	}
}

// hasRows reports whether a table has exactly these rows for the keys.
func hasRows(served *zone.Table, keys []zone.RowKey, rows []RoutedRow) bool {
	wanted := make(map[zone.RowKey]zone.RecordSet, len(keys))
	for _, key := range keys {
		wanted[key] = ""
	}
	for _, row := range rows {
		wanted[row.Key] = row.records
	}
	counts := compare.TableKeys(served, served.Replace(wanted), keys).Counts()
	return counts.Added+counts.Removed+counts.Changed == 0
}

// awaitPublished returns once a version that is being accepted is served. A slot has its content a moment earlier.
func (z *Zone) awaitPublished() { z.publish(func(*version) {}) }
