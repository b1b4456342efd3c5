package table

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"

	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/zone"
)

const (
	// maxBatchRows bounds one file of changes, and a dump's rows for the future. Each takes some 200 octets.
	maxBatchRows = 5_000_000
	// maxRoutesOctets leaves room, in the 65,000 octets of an answer, for what each record needs besides its data.
	maxRoutesOctets = 50_000
)

// changeFiles returns the files of `changes` in order. Their glob may well match the dump too, which is left out.
func (s Spec) changeFiles(job *load.Job, path string) []string {
	if s.Changes == "" {
		return nil
	}
	dumps := s.sourceFiles(new(load.Job), path)
	return slices.DeleteFunc(job.Glob(s.Changes), func(file string) bool {
		return slices.Contains(dumps, file) || s.joins(file)
	})
}

// readChanges reads one file of `changes`.
func (r *reading) readChanges(file string) {
	r.isChange, r.plan.isDump = true, false
	r.readFile(file)
	if !r.failed() {
		r.reportLeftOut(r.job.Warnf, "")
	}
}

// An event gives a key its records from some time on. Without any, the key is gone.
type event struct {
	at     int64
	naptrs [][]byte // They are shared, and never changed.
}

// A batch is the rows of one file of changes, or a dump's rows for the future.
type batch struct {
	events   map[zone.RowKey][]event // Those of a key are in the order of their times, which differ.
	replaced int

	reading *reading
	addsUp  bool // Rows with one key and time add up. Otherwise the last counts.
	rows    int
	routes  map[string][][]byte
	route   []byte
}

func newBatch(r *reading, addsUp bool) *batch {
	return &batch{events: make(map[zone.RowKey][]event), reading: r, addsUp: addsUp, routes: make(map[string][][]byte)}
}

func (b *batch) add(row *Row) {
	b.rows++
	if b.rows > maxBatchRows {
		b.reading.stop(fmt.Errorf("a file can have %d rows that are changes or lie in the future; "+
			"load the table from a new dump", maxBatchRows))
		return
	}
	events := b.events[row.Key]
	at, found := slices.BinarySearchFunc(events, row.time, func(e event, time int64) int {
		return cmp.Compare(e.at, time)
	})
	switch {
	case !found:
		b.events[row.Key] = slices.Insert(events, at, event{row.time, b.keep(row.NAPTRs)})
	case b.addsUp && row.Outcome != Removed:
		b.addUp(&events[at], row)
	default:
		if events[at].naptrs != nil {
			b.replaced++
		}
		events[at].naptrs = b.keep(row.NAPTRs)
	}
}

func (b *batch) addUp(e *event, row *Row) {
	for _, rdata := range b.keep(row.NAPTRs) {
		if !slices.ContainsFunc(e.naptrs, func(other []byte) bool { return bytes.Equal(other, rdata) }) {
			e.naptrs = append(slices.Clip(e.naptrs), rdata)
		}
	}
	octets := 0
	for _, rdata := range e.naptrs {
		octets += len(rdata)
	}
	if octets > maxRoutesOctets {
		b.reading.stop(fmt.Errorf("%s: its rows take more than any answer can carry; remove some, or add: latest", row.Key))
	}
}

// keep returns a copy of naptrs, which rows with the same route share.
func (b *batch) keep(naptrs [][]byte) [][]byte {
	b.route = b.route[:0]
	for _, rdata := range naptrs {
		b.route = append(b.route, rdata...)
	}
	kept, ok := b.routes[string(b.route)]
	if !ok {
		for _, rdata := range naptrs {
			kept = append(kept, bytes.Clone(rdata))
		}
		b.routes[string(b.route)] = kept
	}
	return kept
}
