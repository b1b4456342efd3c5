package table

import (
	"encoding/json"
	"errors"
	"fmt"
	"math"

	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/logs"
	"github.com/dialtree/dialtree/internal/store"
	"github.com/dialtree/dialtree/internal/zone"
)

// Load reads the rows that lie in scope, from a file or from those of a glob.
// It returns nil after a fault. A Spec that IsFeed needs a Feed instead.
func Load(job *load.Job, path string, spec Spec, scope zone.Scope) *zone.Table {
	r := newReading(job, path, spec, scope)
	if r == nil {
		return nil
	}
	return r.source(math.MaxInt64).table
}

// A source is what the files of a table's path give, without its changes.
type source struct {
	table    *zone.Table // It is nil after a fault.
	future   *batch      // These are the rows whose time has not come.
	replaced int         // So many rows have given way to others.
}

// source reads the table as it is at the given time.
func (r *reading) source(now int64) source {
	if r.spec.Effective.Template != "" {
		return r.buildSource(now) // What depends on the clock cannot be kept in an image.
	}
	// The Spec has the digests of the joined files.
	settings, _ := json.Marshal(struct { // It cannot fail for these types.
		Spec   Spec
		IsDump bool
		Scope  zone.Scope
		Files  []string
	}{r.spec, r.spec.Changes != "", r.scope, r.spec.sourceFiles(r.job, r.path)})
	return load.Imaged[source]{
		Settings: string(settings),
		Build: func() (source, int) {
			return r.buildSource(now), r.tally[Published].Rows
		},
		WriteImage: func(s source, w *store.ImageWriter) {
			w.Int(s.replaced)
			s.table.WriteImage(w)
		},
		ReadImage: func(in *store.ImageReader) source {
			replaced := in.Int()
			return source{table: zone.ReadTable(in), future: newBatch(r, false), replaced: replaced}
		},
	}.Load(r.job)
}

// longBuild is a count of rows that take seconds to sort.
const longBuild = 50_000_000

func (r *reading) buildSource(now int64) source {
	b := &sourceBuilder{rows: newBackgroundBuilder(r.spec.Options()), latest: r.spec.Latest, now: now}
	b.future = newBatch(r, !r.spec.Latest)
	if r.spec.Effective.Template != "" {
		b.numberTimes, b.otherTimes = make(map[e164.Number]uint32), make(map[zone.RowKey]uint32)
	}
	r.add, r.takesRoutes = b.add, true
	r.readSource()
	rows := b.rows.wait()
	if r.failed() {
		return source{}
	}
	if count := r.tally[Published].Rows; count >= longBuild && r.job.Progress != nil {
		r.job.Progress(logs.Printable(fmt.Sprintf("%s: read all %d million rows, and is sorting them", r.path, count/1e6)))
	}
	b.numberTimes, b.otherTimes = nil, nil // They can be collected while the table is built.
	table, err := rows.Build()
	if err != nil {
		at := load.Place{File: r.path}
		if fault, ok := errors.AsType[zone.KeyError](err); ok {
			at = r.lastRowOf(fault.Key)
		}
		r.job.Faultf(at.File, at.Line, "%v", err)
		return source{}
	}
	r.warnOfTies(table)
	return source{table: table, future: b.future, replaced: b.outdated + rows.Dropped()}
}

// A sourceBuilder decides which of the rows with one key count.
type sourceBuilder struct {
	rows   *backgroundBuilder
	future *batch
	latest bool
	now    int64

	// These have the latest time of each key so far. They are nil without `effective`.
	// Single numbers are most keys, and their map takes half the memory.
	numberTimes map[e164.Number]uint32
	otherTimes  map[zone.RowKey]uint32
	outdated    int
}

func (b *sourceBuilder) add(row *Row) {
	if row.time > b.now {
		row.fillNAPTRs()
		b.future.add(row)
		return
	}
	// A last row without a route must not leave the number with its former carrier.
	replaces := row.Outcome == Removed || b.latest && row.Outcome != Published
	if b.numberTimes != nil {
		at := uint32(min(max(row.time, 0), math.MaxUint32))
		before, seen := b.noteTime(row.Key, at)
		if at < before {
			if row.Outcome == Published {
				b.outdated++
			}
			return
		}
		replaces = replaces || seen && at > before
	}
	if replaces {
		b.rows.remove(row.Key)
	}
	if row.Outcome == Published {
		b.rows.add(row)
	}
}

// noteTime returns the latest time of the key's earlier rows.
func (b *sourceBuilder) noteTime(key zone.RowKey, at uint32) (before uint32, seen bool) {
	if key.Open || key.First != key.Last {
		before, seen = b.otherTimes[key]
		b.otherTimes[key] = max(before, at)
		return before, seen
	}
	before, seen = b.numberTimes[key.First]
	b.numberTimes[key.First] = max(before, at)
	return before, seen
}

// maxSearched is the most rows that are read a second time to give a warning its line.
const maxSearched = 200_000

// warnOfTies points out a porting history that is read as if its rows added up.
func (r *reading) warnOfTies(table *zone.Table) {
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
		at = r.lastRowOf(first)
	}
	r.job.Warnf(at.File, at.Line, "%s has several rows with one order and preference, so a call may take any of "+
		"their routes (keys like it: %d); if only the last row should count, add: latest", first, count)
}

// lastRowOf reads the files again to find a key.
func (r *reading) lastRowOf(key zone.RowKey) load.Place {
	found := load.Place{File: r.path}
	Each(r.path, r.spec, r.scope, func(at load.Place, other zone.RowKey, _ [][]byte) {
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
	r.readSource()
	for _, file := range spec.changeFiles(r.job, path) {
		r.readChanges(file)
	}
}
