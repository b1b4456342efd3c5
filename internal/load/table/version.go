package table

import (
	"maps"
	"math"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/store"
	"github.com/dialtree/dialtree/internal/zone"
)

// Version is a table as its files give it at one moment, with the rows that wait for their time.
// It never changes, so any number of goroutines may use it.
type Version struct {
	timeline *timeline
	files    load.Files
	changes  []string
	leftOut  []string
	why      error
	by       string
}

// Read reads a table's files, and returns nil after a fault. before may be nil, or a Version from the
// same path, spec and scope. If only further files of changes have come since, Read reads just those.
// job.Files ends up with all that must be watched.
func Read(job *load.Job, path string, spec Spec, scope zone.Scope, before *Version, now time.Time) *Version {
	changes := spec.changeFiles(job, path)
	d, v := new(delivery), new(Version)
	if before != nil && (&taken{files: before.files, changes: before.changes}).leadsTo(changes) &&
		!slices.ContainsFunc(spec.sourceFiles(job, path), func(file string) bool {
			return !slices.ContainsFunc(before.files, func(f load.File) bool { return f.Path == file })
		}) {
		spec, _ = spec.WithJoins(new(load.Job))
		d.taken = taken{spec: spec, files: slices.Clone(before.files), changes: slices.Clone(before.changes)}
		job.Files = append(job.Files, before.files...)
		v.timeline = before.timeline.clone()
	} else if !d.readSource(job, path, spec, scope, now.Unix()) {
		return nil
	}
	var by []string
	if d.source != nil {
		by = append(by, filepath.Base(path))
	}
	for i := len(d.taken.changes); i < len(changes); i++ {
		part := job.Part()
		ok := d.readChanges(part, changes[i], scope)
		warnIfOlder(part, changes[i], path)
		if !ok {
			job.Files = append(job.Files, part.Files...)
			v.leftOut, v.why = changes[i:], holdBack(part, changes[i], len(changes)-i-1)
			break
		}
		job.Absorb(part)
		by = append(by, filepath.Base(changes[i]))
	}
	v.timeline = d.applyTo(job, v.timeline, now.Unix())
	v.timeline.commit()
	v.files = slices.DeleteFunc(slices.Clone(d.taken.files), func(f load.File) bool { return f.Modified().IsZero() })
	v.changes, v.by = d.taken.changes, strings.Join(by, ", ")
	return v
}

func (t *timeline) clone() *timeline {
	next := *t
	next.waiting, next.alarms = maps.Clone(t.waiting), slices.Clone(t.alarms)
	next.rows, next.limits = make(map[zone.RowKey][][]byte), make(map[zone.RowKey]uint32)
	return &next
}

// Table returns the rows that are in force.
func (v *Version) Table() *zone.Table { return v.timeline.table }

// At returns the Version at a later time. That is v itself unless a row has fallen due or a TTL limit has changed.
func (v *Version) At(now time.Time) *Version {
	if len(v.timeline.alarms) == 0 || v.timeline.alarms[0].at > now.Unix() {
		return v
	}
	next := *v
	next.timeline = v.timeline.clone()
	next.timeline.advance(now.Unix())
	next.timeline.commit()
	return &next
}

// Pending counts the rows whose time has not come, and returns the time of the first.
func (v *Version) Pending() (rows int, next time.Time) {
	if at, ok := v.timeline.nextChange(); ok {
		next = time.Unix(at, 0).UTC()
	}
	return v.timeline.waitingRows, next
}

// Files returns the joined files, the dump and the applied files of changes, as they were when they were read.
func (v *Version) Files() load.Files { return v.files }

// LeftOut returns a faulty file of changes and those that wait behind it, with the faults.
func (v *Version) LeftOut() (files []string, why error) { return v.leftOut, v.why }

// By names the files that made v differ from the Version that it came from.
func (v *Version) By() string { return v.by }

// Time returns the time of the table's newest file.
func (v *Version) Time() (newest time.Time) {
	for _, file := range v.files {
		if file.Modified().After(newest) {
			newest = file.Modified()
		}
	}
	return newest
}

// WriteImage writes all of v.
func (v *Version) WriteImage(w *store.ImageWriter) {
	v.files.WriteImage(w)
	w.Int(len(v.changes))
	for _, file := range v.changes {
		w.Text(file)
	}
	w.Text(v.by)
	v.timeline.table.WriteImage(w)
	w.Int(len(v.timeline.waiting))
	for key, future := range v.timeline.waiting {
		w.Uint(uint64(key.First))
		w.Uint(uint64(key.Last))
		w.Bool(key.Open)
		w.Uint(uint64(future.limit))
		w.Uint(uint64(future.alarm))
		w.Int(len(future.events))
		for _, e := range future.events {
			w.Uint(uint64(e.at))
			w.Text(string(appendPieces(nil, e.naptrs)))
		}
	}
}

// ReadVersion reads what Version.WriteImage wrote. The result is of no use after an error of r.
func ReadVersion(r *store.ImageReader) *Version {
	v := &Version{files: load.ReadFiles(r)}
	for n := r.Count(); n > 0 && r.Err() == nil; n-- {
		v.changes = append(v.changes, r.Text())
	}
	v.by = r.Text()
	v.timeline = newTimeline(source{table: zone.ReadTable(r), future: new(batch)}, 0)
	for n := r.Count(); n > 0 && r.Err() == nil; n-- {
		key := zone.RowKey{First: r.Number(), Last: r.Number(), Open: r.Bool()}
		future := waiting{limit: uint32(r.UintUpTo(math.MaxUint32)), alarm: int64(r.Uint())}
		for events := r.Count(); events > 0 && r.Err() == nil; events-- {
			at, pieces := int64(r.Uint()), r.Text()
			if r.Err() == nil {
				naptrs, _ := cutPieces(nil, []byte(pieces))
				future.events = append(future.events, event{at, naptrs})
			}
		}
		v.timeline.waiting[key] = future
		v.timeline.waitingRows += len(future.events)
		v.timeline.alarms = append(v.timeline.alarms, alarm{future.alarm, key})
	}
	slices.SortFunc(v.timeline.alarms, func(a, b alarm) int { return int(a.at - b.at) })
	return v
}
