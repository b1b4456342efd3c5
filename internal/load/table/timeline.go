package table

import (
	"bytes"
	"container/heap"
	"encoding/binary"
	"slices"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/zone"
)

// ttlSteps are the limits on the TTL of a number that is going to change. Each holds while at least
// that much time is left, and the last up to the change. They are in the data, and not worked
// out for each answer, so that secondaries serve them too.
var ttlSteps = []int64{24 * 3600, 3600, 60}

// ttlLimit returns the limit now for a change at the given time, and when that limit ends.
func ttlLimit(change, now int64) (seconds uint32, until int64) {
	const minute = 60 // Steps fall on whole minutes, so that many rows share one serial.
	for _, step := range ttlSteps[:len(ttlSteps)-1] {
		if until := (change - step) / minute * minute; now < until {
			return uint32(step), until
		}
	}
	return uint32(ttlSteps[len(ttlSteps)-1]), change
}

// A timeline is a table, and the rows that will change it. It is for one goroutine.
//
// What it holds at some time depends only on the files and on that time, not on when they
// were read. So a restart, or a second server, arrives at the same table and the same digest.
type timeline struct {
	table   *zone.Table
	waiting map[zone.RowKey]waiting
	alarms  alarms

	digest      uint64 // It is the sum of the marks of all that wait.
	waitingRows int
	// These count rows that have records: those that have given way, and those that still wait.
	replaced, waitingRoutes int

	// These gather the edits until commit.
	rows   map[zone.RowKey][][]byte
	limits map[zone.RowKey]uint32
}

// waiting is the future of one key.
type waiting struct {
	events []event
	limit  uint32 // It is on the TTL.
	alarm  int64  // The limit ends then.
}

func (w waiting) mark(key zone.RowKey) uint64 {
	var text []byte
	for _, word := range []uint64{uint64(key.First), uint64(key.Last), uint64(w.events[0].at), uint64(w.limit)} {
		text = binary.BigEndian.AppendUint64(text, word)
	}
	return xxhash.Sum64(text)
}

func newTimeline(s source, now int64) *timeline {
	t := &timeline{table: s.table, waiting: make(map[zone.RowKey]waiting), replaced: s.replaced}
	t.rows, t.limits = make(map[zone.RowKey][][]byte), make(map[zone.RowKey]uint32)
	t.apply(new(load.Job), s.future, now) // A first file repeats no port.
	return t
}

// apply takes a later file. Each of its rows, once it counts, replaces all rows of earlier
// files, so those that would only start to count after it never do.
func (t *timeline) apply(job *load.Job, b *batch, now int64) {
	t.replaced += b.replaced
	var repeats repeatedPorts
	for key, events := range b.events {
		earlier := t.waiting[key].events
		cancelled := slices.IndexFunc(earlier, func(e event) bool { return e.at >= events[0].at })
		if cancelled >= 0 {
			t.replaced += countRoutes(earlier[cancelled:])
			earlier = earlier[:cancelled]
		}
		if len(earlier) > 0 {
			repeats.note(key, earlier[len(earlier)-1], events[0])
			events = slices.Concat(earlier, events)
		}
		t.schedule(key, events, now)
	}
	if repeats.count > 0 {
		job.Warnf(b.reading.path, 0, "%s is announced again for a later time, but its earlier row still counts from %s "+
			"(keys like it: %d); to put a port off, add a row with no time that has the present route or meets `remove`",
			repeats.first, time.Unix(repeats.at, 0).UTC().Format(time.RFC3339), repeats.count)
	}
}

// repeatedPorts counts the keys whose next row repeats one that still waits. Its author most likely means to put that
// one off. It cannot be taken so: after a restart, nothing tells whether the earlier row's time had come by then.
type repeatedPorts struct {
	count int
	first zone.RowKey
	at    int64 // The earlier row of first counts from then on.
}

func (r *repeatedPorts) note(key zone.RowKey, earlier, later event) {
	if !slices.EqualFunc(earlier.naptrs, later.naptrs, bytes.Equal) {
		return
	}
	r.count++
	if r.count == 1 || earlier.at < r.at || earlier.at == r.at && key.First < r.first.First {
		r.first, r.at = key, earlier.at
	}
}

func countRoutes(events []event) (count int) {
	for _, e := range events {
		if e.naptrs != nil {
			count++
		}
	}
	return count
}

// advance carries out all that is due.
func (t *timeline) advance(now int64) {
	for len(t.alarms) > 0 && t.alarms[0].at <= now {
		due := heap.Pop(&t.alarms).(alarm)
		if w, ok := t.waiting[due.key]; ok && w.alarm == due.at { // A later file may have set another.
			t.schedule(due.key, w.events, now)
		}
	}
}

// schedule makes events the future of key, and carries out those that are due.
func (t *timeline) schedule(key zone.RowKey, events []event, now int64) {
	for ; len(events) > 0 && events[0].at <= now; events = events[1:] {
		if naptrs, edited := t.rows[key]; naptrs != nil || !edited && t.table.Row(key) != "" {
			t.replaced++
		}
		t.rows[key] = events[0].naptrs
	}
	old, waited := t.waiting[key]
	if waited {
		t.digest -= old.mark(key)
		t.waitingRows -= len(old.events)
		t.waitingRoutes -= countRoutes(old.events)
		delete(t.waiting, key)
	}
	next := waiting{events: events}
	if len(events) > 0 {
		next.limit, next.alarm = ttlLimit(events[0].at, now)
		t.digest += next.mark(key)
		t.waitingRows += len(events)
		t.waitingRoutes += countRoutes(events)
		t.waiting[key] = next
		heap.Push(&t.alarms, alarm{next.alarm, key})
	}
	if next.limit != old.limit {
		t.limits[key] = next.limit
	}
}

// commit puts the edits so far into the table, and returns the keys that they touch.
func (t *timeline) commit() (touched []zone.RowKey) {
	if len(t.rows)+len(t.limits) == 0 {
		return nil
	}
	packer, rows := zone.NewPacker(t.table.Contents().Options), make(map[zone.RowKey]zone.RecordSet)
	for key, naptrs := range t.rows {
		rows[key] = packer.Pack(key, naptrs)
	}
	t.table = t.table.Replace(rows).WithTTLLimits(func(yield func(zone.RowKey, uint32) bool) {
		for key, w := range t.waiting {
			if !yield(key, w.limit) {
				return
			}
		}
	})
	for key := range t.rows {
		touched = append(touched, key)
	}
	for key := range t.limits {
		if _, listed := t.rows[key]; !listed {
			touched = append(touched, key)
		}
	}
	t.rows, t.limits = make(map[zone.RowKey][][]byte), make(map[zone.RowKey]uint32)
	return touched
}

// nextChange returns the time of the first row that waits, if any does. It takes a pass over them all.
func (t *timeline) nextChange() (at int64, ok bool) {
	for _, w := range t.waiting {
		if !ok || w.events[0].at < at {
			at, ok = w.events[0].at, true
		}
	}
	return at, ok
}

type alarm struct {
	at  int64
	key zone.RowKey
}

// alarms is a heap with the earliest on top.
type alarms []alarm

func (a *alarms) Len() int           { return len(*a) }
func (a *alarms) Less(i, j int) bool { return (*a)[i].at < (*a)[j].at }
func (a *alarms) Swap(i, j int)      { (*a)[i], (*a)[j] = (*a)[j], (*a)[i] }
func (a *alarms) Push(next any)      { *a = append(*a, next.(alarm)) }

func (a *alarms) Pop() any {
	last := (*a)[len(*a)-1]
	*a = (*a)[:len(*a)-1]
	return last
}
