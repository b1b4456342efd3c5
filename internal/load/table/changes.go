package table

import (
	"cmp"
	"errors"
	"maps"
	"path/filepath"
	"slices"
	"time"

	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/zone"
)

// This file reads a dump and its files of changes into a Version.

// Read reads a table's files, and returns nil after a fault. A faulty file of changes is only left
// out: see LeftOut. before may be nil, or a Version from the same path, spec and scope. If only
// further files of changes have come since, Read reads just those. job.Files ends up with all files
// that must be watched.
func Read(job *load.Job, path string, spec Spec, scope zone.Scope, before *Version, now time.Time) *Version {
	v, _ := read(job, readRequest{path: path, spec: spec, scope: scope, before: before, now: now})
	return v
}

// A readRequest is the arguments of Read.
type readRequest struct {
	path   string
	spec   Spec
	scope  zone.Scope
	before *Version
	now    time.Time

	flushAt int // in place of maxPending, for tests
}

func read(job *load.Job, req readRequest) (*Version, counts) {
	faults := job.Faults.Count
	files := req.spec.listFiles(job, req.path)
	if job.Faults.Count > faults {
		return nil, counts{}
	}
	// Rows are applied as they are read, since a file may be larger than memory allows to hold. So after
	// a fault in a file of changes, the reading starts again and stops before that file.
	changes, refusal := files.changes, job.Part()
	for {
		a := &readAttempt{readRequest: req, job: job.Part(), listing: files}
		v, faulty := a.run()
		if faulty == nil {
			job.Absorb(a.job)
			if v != nil {
				v.leaveOut(refusal, changes[len(files.changes):], req.spec.Dated, files.undated)
			}
			return v, a.counts
		}
		files.changes, refusal = a.version.changes, faulty
		job.Files = append(job.Files, faulty.Files...)
	}
}

// leaveOut notes a file of changes that was refused with those after it, and the files that have no time.
func (v *Version) leaveOut(refusal *load.Job, refused []string, dated Dated, undated []string) {
	if len(refused) > 1 {
		refusal.Faults.Count++
		refusal.Faults.Listed = append(refusal.Faults.Listed, load.Place{File: refused[0]}.Faultf(
			"the later files of `changes` (%d) wait for this one; correct it, or remove it", len(refused)-1))
	}
	for _, file := range undated {
		dated.refuse(refusal, file)
	}
	v.leftOut, v.why = slices.Concat(refused, undated), refusal.Err()
}

// A readAttempt reads the files of one listing.
type readAttempt struct {
	readRequest
	job     *load.Job
	listing listing

	version Version // gets its content last
	editor  *editor
	packer  *zone.Packer
	counts  counts
}

// run returns nil after a fault. One in a file of changes is reported to a Job of its own, which is returned.
func (a *readAttempt) run() (_ *Version, faulty *load.Job) {
	a.packer = zone.NewPacker(a.spec.Options())
	var fromFiles []uint32
	switch {
	case a.continuesBefore():
		fromFiles = a.resume()
	case a.readDump():
		fromFiles = []uint32{0}
	default:
		return nil, nil
	}
	a.editor.flushAt = cmp.Or(a.flushAt, maxPending)
	firstNewFile := uint32(len(a.version.changes) + 1)
	for _, file := range a.listing.changes[len(a.version.changes):] {
		part := a.job.Part()
		if !a.readChanges(part, file) {
			return nil, part
		}
		a.job.Absorb(part)
		fromFiles = append(fromFiles, a.editor.file)
	}
	if !a.reschedule(firstNewFile) {
		return nil, nil
	}
	v := a.version // The copy lets the attempt be collected.
	v.content, v.by = a.editor.finish(), v.namesOf(fromFiles)
	if a.spec.Changes == "" && v.schedule.waiting == 0 {
		v.ledger = ledger{} // No row will ever follow.
	}
	return &v, nil
}

// continuesBefore reports whether nothing has happened to the files but that more changes have come.
func (a *readAttempt) continuesBefore() bool {
	before, changes := a.before, a.listing.changes
	return before != nil && slices.Equal(before.dump, a.listing.dump) &&
		slices.Equal(before.changes, changes[:min(len(changes), len(before.changes))]) && !before.files.Changed()
}

// resume goes on from the Version before, and returns the files whose rows have fallen due since.
func (a *readAttempt) resume() []uint32 {
	before := a.before
	a.version = Version{
		dump: before.dump, changes: slices.Clip(before.changes), files: slices.Clip(before.files), time: before.time,
	}
	a.job.Files = append(a.job.Files, before.files...)
	if len(a.listing.changes) > len(before.changes) {
		// Their warnings have been given. If one fails now, the next file of changes reports that.
		a.spec, _ = a.spec.WithJoins(&load.Job{Context: a.job.Context})
	}
	a.editor = newEditor(before.content)
	return a.editor.advance(a.now.Unix())
}

// noteFiles adds files that have been read to the Version.
func (a *readAttempt) noteFiles(files load.Files) {
	v := &a.version
	v.files = append(v.files, files...)
	for _, file := range files {
		if at := a.listing.timeOf(file, a.now); at.After(v.time) && !a.spec.joins(filepath.Clean(file.Path)) {
			v.time = at
		}
	}
}

// readChanges applies one file of changes, and reports whether it was free of faults.
func (a *readAttempt) readChanges(job *load.Job, file string) bool {
	r := newReading(job, file, a.spec, a.scope)
	if r == nil {
		return false
	}
	e := a.editor
	e.file = uint32(len(a.version.changes) + 1)
	var order uint32
	r.add = func(row *Row) {
		if r.failed() {
			return
		}
		order++
		c := change{
			key: row.Key, records: a.packer.Pack(row.Key, row.NAPTRs), time: stampOf(row.time),
			removes: row.Outcome == Removed, place: r.at, order: order,
		}
		if row.time <= e.schedule.now {
			e.apply(&c)
			return
		}
		if !e.newest {
			e.checkAnnounced(&c)
		}
		if !e.announce(newWaitingRow(c.key, row.time, c.records, rowID{e.file, order})) {
			r.stop(errTooManyWaiting)
		}
	}
	r.readChanges(file)
	if r.failed() {
		return false
	}
	missed := e.endFile()
	missed.report(job)
	a.counts.add(r)
	a.warnIfOlder(job, file)
	a.listing.warnIfPostdated(job, file, a.now, "the file counts now, and overrides every dump and change until then")
	a.version.changes = append(a.version.changes, file)
	a.noteFiles(job.Files)
	return true
}

// readChanges reads one file of `changes`.
func (r *reading) readChanges(file string) {
	r.isChange, r.plan.isDump = true, false
	r.readFile(file)
	if !r.failed() {
		r.reportLeftOut(r.job.Warnf, "")
	}
}

// warnIfOlder points out changes that were left lying when a new dump came. They would undo its newer rows.
func (a *readAttempt) warnIfOlder(job *load.Job, changes string) {
	const margin = time.Hour // Files that are fetched together come in any order.
	dump := a.version.dump[0]
	if _, isDated := a.listing.times[dump]; isDated {
		return
	}
	if modified(a.version.files, dump).Sub(modified(job.Files, changes)) > margin {
		job.Warnf(changes, 0, "the file is older than %s, but is applied after it; "+
			"remove the changes that a new dump already has, or let `dated` ignore them", dump)
	}
}

func modified(files load.Files, path string) time.Time {
	if at := slices.IndexFunc(files, func(file load.File) bool { return file.Path == path }); at >= 0 {
		return files[at].Modified()
	}
	return time.Time{}
}

// reschedule builds in the rows that the files have announced, and reports whether it could.
func (a *readAttempt) reschedule(firstNewFile uint32) bool {
	r := rescheduling{newest: a.editor.newest, firstNewFile: firstNewFile, repeats: make(map[uint32]*repeatedPorts)}
	if !a.spec.Options().Latest {
		r.addUp = a.packer
	}
	if err := a.editor.reschedule(&r); err != nil {
		a.refuseDump(a.job, err)
		return false
	}
	a.counts.addedUpWaiting = r.addedUp
	for _, file := range slices.Sorted(maps.Keys(r.repeats)) {
		repeats := r.repeats[file]
		a.job.Warnf(a.version.changes[file-1], 0, "%s is announced again for a later time, "+
			"but its earlier row still counts from %s (keys like it: %d); "+
			"to put a port off, add a row with no time that has the present route or meets `remove`",
			repeats.first.key(), formatTime(repeats.first.at), repeats.count)
	}
	return true
}

// refuseDump reports a fault in what the dump's rows say together.
func (a *readAttempt) refuseDump(job *load.Job, err error) {
	at := load.Place{File: a.path}
	if fault, ok := errors.AsType[zone.KeyError](err); ok {
		at = a.lastRowOf(fault.Key)
	}
	job.Faultf(at.File, at.Line, "%v", err)
}
