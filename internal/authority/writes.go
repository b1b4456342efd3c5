package authority

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/dialtree/dialtree/internal/compare"
	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/load/written"
	"github.com/dialtree/dialtree/internal/zone"
)

// This file is the way in for requests that read and write single rows. It checks their rights.

// docs/limits.md states these.
const (
	maxWaitingRequests = 1024
	maxWaitingRows     = 100_000
	// requestTimeout is how long a request waits for a database, or for a reload.
	requestTimeout = 20 * time.Second
)

// A rowSource is a source whose rows can be read and written one by one.
// Its methods return errNotInForce, with nothing done, once a reload has replaced it.
type rowSource interface {
	// read returns nil if the key has no row.
	read(context.Context, *slot, zone.RowKey) (*RoutedRow, error)
	// list also returns the page's last key, if more follow.
	list(context.Context, *slot, written.Page) (rows []RoutedRow, last zone.RowKey, err error)
	// write returns the rows of the changes that do not delete, once all are durable and served.
	write(context.Context, *slot, written.Request) ([]RoutedRow, error)
}

// RoutedRow is a written row, with what it yields.
type RoutedRow struct {
	written.Row
	records zone.RecordSet
}

// Routes returns the URIs that the row gives its first number, for clients without lines of their own.
func (r *RoutedRow) Routes() []string { return compare.RowOf(r.Key, r.records).URIs() }

// WrittenTable is one of a zone's tables, as a token may see and change it.
type WrittenTable struct {
	zone        *Zone
	name, token string

	// These are as they were when the request came, and serve only to choose among zones.
	// They are zero if the zone has stopped.
	settings Table
	snapshot *zone.Snapshot
	source   zone.Source
}

// WrittenTable returns the table with a name. It reports false unless that has a `write` line.
func (z *Zone) WrittenTable(name, token string) (WrittenTable, bool) {
	t, v := WrittenTable{zone: z, name: name, token: token}, z.current.Load()
	if v.plan == nil {
		return t, true // Its requests are told to come again. "Not found" would pass for a row that is gone.
	}
	isWanted := func(t Table) bool { return t.Policy.Name == name && t.Policy.Writers != nil }
	at := slices.IndexFunc(v.plan.config.Tables, isWanted)
	if at < 0 {
		return t, false
	}
	t.settings, t.snapshot, t.source = v.plan.config.Tables[at], v.snapshot, zone.Source(at)
	return t, true
}

// prefixesOf returns nil for a token that no `write` line names.
func (p Policy) prefixesOf(token string) (prefixes []e164.Number) {
	for _, grant := range p.Writers {
		if grant.Token == token {
			prefixes = append(prefixes, grant.Prefixes...)
		}
	}
	return prefixes
}

// An access is a WrittenTable under the plan that is in force.
type access struct {
	plan     *Plan
	slot     *slot
	source   rowSource
	prefixes []e164.Number // the token's
}

// use calls request with the table as it is in force, and again if a reload has come between.
// rows is how many the request has. The error is a *written.Refusal.
func (t WrittenTable) use(ctx context.Context, rows int, request func(context.Context, access) error) error {
	requests, waiting := t.zone.waitingRequests.Add(1), t.zone.waitingRows.Add(int64(rows))
	defer t.zone.waitingRequests.Add(-1)
	defer t.zone.waitingRows.Add(int64(-rows))
	if requests > maxWaitingRequests || waiting > maxWaitingRows {
		return written.Refuse(written.Unavailable, "too many requests are waiting; send fewer at once")
	}
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	for {
		a, err := t.access()
		if err == nil {
			err = request(ctx, a)
		}
		if errors.Is(err, errNotInForce) && load.Sleep(ctx, 10*time.Millisecond) {
			continue
		}
		if _, isRefusal := errors.AsType[*written.Refusal](err); err != nil && !isRefusal {
			return written.Refuse(written.Unavailable, "%v", err)
		}
		return err
	}
}

func (t WrittenTable) access() (a access, err error) {
	if a.plan, a.slot, err = t.zone.findTable(t.name); err != nil {
		return a, written.Refuse(written.Unavailable, "the table is no longer served")
	}
	a.prefixes = a.plan.config.Tables[a.plan.sourceOf(a.slot)].Policy.prefixesOf(t.token)
	a.source, _ = a.plan.inputOf(a.slot).source.(rowSource)
	if a.prefixes == nil || a.source == nil {
		return a, written.Refuse(written.Forbidden, "no `write` line of the table names the token %s", t.token)
	}
	return a, nil
}

func (a access) permit(key zone.RowKey) error {
	if !written.Within(key, a.prefixes) {
		return written.Refuse(written.Forbidden, "%s is not wholly within the token's prefixes", written.FormatKey(key))
	}
	return nil
}

// Read returns the row with a key.
func (t WrittenTable) Read(ctx context.Context, key zone.RowKey) (row *RoutedRow, err error) {
	err = t.use(ctx, 1, func(ctx context.Context, a access) (err error) {
		if err = a.permit(key); err == nil {
			row, err = a.source.read(ctx, a.slot, key)
		}
		if row == nil && err == nil {
			return written.Refuse(written.NotFound, "%s has no row", written.FormatKey(key))
		}
		return err
	})
	return row, err
}

// ListedRow is a row of a list.
type ListedRow struct {
	RoutedRow
	// Differs says that some number would get other routes without the row.
	Differs bool
}

// List returns a page of the token's rows, and its last key if more follow.
func (t WrittenTable) List(ctx context.Context, page written.Page) (listed []ListedRow, last zone.RowKey, err error) {
	admits := page.Admits
	err = t.use(ctx, page.Limit, func(ctx context.Context, a access) (err error) {
		overlaps := func(own e164.Number) bool { return own.HasPrefix(page.Prefix) || page.Prefix.HasPrefix(own) }
		if !slices.ContainsFunc(a.prefixes, overlaps) {
			return written.Refuse(written.Forbidden, "%s is not within the token's prefixes", page.Prefix)
		}
		page.Admits = func(key zone.RowKey) bool { return written.Within(key, a.prefixes) && admits(key) }
		page.Within = a.prefixes
		var rows []RoutedRow
		if rows, last, err = a.source.list(ctx, a.slot, page); err != nil {
			return err
		}
		v := t.zone.current.Load()
		if v.plan != a.plan {
			return errNotInForce
		}
		table := a.plan.sourceOf(a.slot)
		near := withRangesNear(v.snapshot, table, rows)
		for _, row := range rows {
			if ctx.Err() != nil {
				return written.Refuse(written.Unavailable, "the page takes too long; ask with a lower limit")
			}
			listed = append(listed, ListedRow{row, compare.RowMatters(near, table, row.Key)})
		}
		return nil
	})
	return listed, last, err
}

// withRangesNear returns s without those ranges of a table that play no part in the routes of the rows.
// Taking one range out of a table costs a pass over all the others, and a page does that for each of its rows.
func withRangesNear(s *zone.Snapshot, table zone.Source, rows []RoutedRow) *zone.Snapshot {
	hasRange := slices.ContainsFunc(rows, func(row RoutedRow) bool { return row.Key.First != row.Key.Last })
	if !hasRange || s.Master().HasWildcards() { // Whether a wildcard answers depends on a number's neighbours.
		return s
	}
	first, last := rows[0].Key.First, rows[0].Key.Last
	for _, row := range rows {
		first, last = min(first, row.Key.First), max(last, row.Key.Last)
	}
	whole, far := tablesOf(s)[table], make(map[zone.RowKey]zone.RecordSet)
	for numbers := range whole.Contents().Ranges.Rows {
		if numbers.Last < first || numbers.First > last {
			far[zone.RowKey{First: numbers.First, Last: numbers.Last}] = ""
		}
	}
	return s.WithTable(int(table), whole.Replace(far))
}

// write makes all the changes or none. It returns the rows of those that do not delete, once all
// are durable and served.
func (t WrittenTable) write(ctx context.Context, request written.Request) (rows []RoutedRow, err error) {
	request.Token = t.token
	changes := request.Changes
	err = t.use(ctx, len(changes), func(ctx context.Context, a access) (err error) {
		for _, change := range changes {
			if err := a.permit(change.Key); err != nil {
				return err
			}
		}
		v := t.zone.current.Load()
		if v.plan != a.plan {
			return errNotInForce
		}
		if err := checkChanges(v.snapshot, a.plan.sourceOf(a.slot), changes); err != nil {
			return err
		}
		rows, err = a.source.write(ctx, a.slot, request)
		return err
	})
	return rows, err
}

// checkChanges refuses what no source could carry out.
func checkChanges(s *zone.Snapshot, table zone.Source, changes []written.Change) error {
	seen := make(map[zone.RowKey]bool, len(changes))
	for _, change := range changes {
		key := change.Key
		if seen[key] {
			return written.Refuse(written.Invalid, "%s is in the list twice; send only its last change", written.FormatKey(key))
		}
		seen[key] = true
		if err := change.Columns.Validate(); err != nil {
			return err
		}
		hasName := func(r zone.Region) bool { return key.First.Len() >= r.MinDigits }
		regions := zone.Internals{Snapshot: s}.Regions(table, key.Range().CommonPrefix())
		if change.Columns != nil && !slices.ContainsFunc(regions, hasName) {
			return written.Refuse(written.Invalid, "%s would yield no record: none of its numbers has a name in the zone %s",
				written.FormatKey(key), s.Origin())
		}
	}
	return nil
}
