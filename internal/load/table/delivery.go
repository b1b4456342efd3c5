package table

import (
	"os"
	"slices"
	"time"

	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/zone"
)

// A delivery is what one look at the files of a table has brought.
type delivery struct {
	source   *source  // It is nil if the table goes on from the delivery before.
	batches  []*batch // There is one for each new file of changes.
	heldBack error    // These are the faults of the file of changes at which the reading stopped.
	counts   counts
	taken    taken
}

// taken is the files that have gone into a table.
type taken struct {
	spec    Spec       // It holds the joined files.
	files   load.Files // These are the joined files, the dump and the changes, as they were read.
	changes []string
	digest  uint64
}

// leadsTo reports whether nothing has happened to the files but that more changes have come.
func (t *taken) leadsTo(changes []string) bool {
	return t != nil && len(t.changes) <= len(changes) && slices.Equal(t.changes, changes[:len(t.changes)]) &&
		!t.files.Changed()
}

// readDelivery reads what is new since before, which may be nil. It returns nil after a fault in the
// dump, or in changes that before had: the table must not fall back behind those.
func readDelivery(job *load.Job, path string, spec Spec, scope zone.Scope, before *taken, now int64) *delivery {
	d := new(delivery)
	changes := spec.changeFiles(job, path)
	if before.leadsTo(changes) {
		d.taken = *before
		d.taken.files, d.taken.changes = slices.Clone(before.files), slices.Clone(before.changes)
		job.Files = append(job.Files, before.files...)
	} else if !d.readSource(job, path, spec, scope, now) {
		return nil
	}
	for i := len(d.taken.changes); i < len(changes); i++ {
		part := job.Part()
		ok := d.readChanges(part, changes[i], scope)
		warnIfOlder(part, changes[i], path)
		wasTaken := func(file string) bool { return before != nil && slices.Contains(before.changes, file) }
		if !ok && slices.ContainsFunc(changes[i:], wasTaken) {
			job.Absorb(part)
			return nil
		}
		if !ok {
			job.Files = append(job.Files, part.Files...)
			d.heldBack = holdBack(part, changes[i], len(changes)-i-1)
			break
		}
		job.Absorb(part)
	}
	return d
}

func holdBack(part *load.Job, file string, later int) error {
	if later > 0 {
		part.Faults.Count++
		part.Faults.Listed = append(part.Faults.Listed, load.Place{File: file}.Faultf(
			"the later files of `changes` (%d) wait for this one; correct it, or remove it", later))
	}
	return part.Err()
}

func (d *delivery) readSource(job *load.Job, path string, spec Spec, scope zone.Scope, now int64) bool {
	part := job.Part()
	defer job.Absorb(part)
	r := newReading(part, path, spec, scope)
	if r == nil {
		return false
	}
	d.source = new(r.source(now))
	d.counts.add(r)
	d.taken = taken{spec: r.spec, files: part.Files, digest: part.Digest()}
	return !r.failed()
}

func (d *delivery) readChanges(part *load.Job, file string, scope zone.Scope) bool {
	r := newReading(part, file, d.taken.spec, scope) // It cannot fail, since the dump was read by this Spec.
	changes := newBatch(r, false)
	r.add = changes.add
	r.readChanges(file)
	if r.failed() {
		return false
	}
	d.batches = append(d.batches, changes)
	d.counts.add(r)
	d.taken.files = append(d.taken.files, part.Files...)
	d.taken.changes = append(d.taken.changes, file)
	if len(changes.events) > 0 { // A day without changes needs no serial.
		d.taken.digest = d.taken.digest*digestPrime + part.Digest()
	}
	return true
}

// digestPrime is FNV's. It makes the order of the files count.
const digestPrime = 1099511628211

// warnIfOlder points out changes that were left lying when a new dump came. They would undo its newer rows.
func warnIfOlder(job *load.Job, changes, dump string) {
	const margin = time.Hour // Files that are fetched together come in any order.
	changesInfo, changesErr := os.Stat(changes)
	dumpInfo, dumpErr := os.Stat(dump)
	if changesErr == nil && dumpErr == nil && dumpInfo.ModTime().Sub(changesInfo.ModTime()) > margin {
		job.Warnf(changes, 0, "the file is older than %s, but is applied after it; "+
			"remove the changes that a new dump already has", dump)
	}
}

// applyTo returns the timeline that the delivery leads to from t, which it may change. It reports warnings to job.
func (d *delivery) applyTo(job *load.Job, t *timeline, now int64) *timeline {
	if d.source != nil {
		t = newTimeline(*d.source, now)
	}
	t.advance(now)
	for _, b := range d.batches {
		t.apply(job, b, now)
	}
	d.source, d.batches = nil, nil
	return t
}
