package table

import (
	"cmp"
	"errors"
	"maps"
	"math"
	"slices"
	"time"

	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/store"
	"github.com/dialtree/dialtree/internal/zone"
)

// This file stores a Version. Later releases read these images, so any change of
// the following needs a new format number in package accepted. In order:
//
//	files       load.Files; the paths of the dump, of the applied changes and of those left out
//	texts       why those are left out, and By
//	age         Time, in seconds and nanoseconds
//	flags       newest, keepsTimes
//	table       zone.Table
//	times       store.Stamps of the single numbers; a list of keys, each with its time
//	ledger      a list of pieces: first, last and a wide row; a list of prefixes, each with a wide row
//	schedule    its now; a list of rows: key, time, records, file, order, and a list of cancelled keys
//
// A list starts with its length. A key is first, last and whether it is open. A wide row is key, records
// and time. Records are an index that counts the distinct ones from 0, and on first use their octets.

// WriteImage writes all of v.
func (v *Version) WriteImage(w *store.ImageWriter) {
	out := versionWriter{ImageWriter: w, indexes: make(map[zone.RecordSet]int)}
	v.files.WriteImage(w)
	for _, paths := range [][]string{v.dump, v.changes, v.leftOut} {
		w.Int(len(paths))
		for _, path := range paths {
			w.Text(path)
		}
	}
	why := ""
	if v.why != nil {
		why = v.why.Error()
	}
	w.Text(why)
	w.Text(v.by)
	w.Uint(uint64(v.time.Unix()))
	w.Int(v.time.Nanosecond())
	w.Bool(v.newest)
	w.Bool(v.keepsTimes)
	v.table.WriteImage(w)
	v.times.WriteImage(w)
	out.wideTimes(v.wideTimes)
	out.ledger(v.ledger)
	out.schedule(&v.schedule)
}

type versionWriter struct {
	*store.ImageWriter
	indexes map[zone.RecordSet]int
}

func (w versionWriter) key(key zone.RowKey) {
	w.Uint(uint64(key.First))
	w.Uint(uint64(key.Last))
	w.Bool(key.Open)
}

func (w versionWriter) records(records zone.RecordSet) {
	if index, ok := w.indexes[records]; ok {
		w.Int(index)
		return
	}
	w.Int(len(w.indexes))
	w.Text(string(records))
	w.indexes[records] = len(w.indexes)
}

func (w versionWriter) wideTimes(times map[zone.RowKey]uint32) {
	// Of two keys that differ, only a prefix has one number at both ends.
	byNumbers := func(a, b zone.RowKey) int { return cmp.Or(cmp.Compare(a.First, b.First), cmp.Compare(a.Last, b.Last)) }
	w.Int(len(times))
	for _, key := range slices.SortedFunc(maps.Keys(times), byNumbers) {
		w.key(key)
		w.Uint(uint64(times[key]))
	}
}

func (w versionWriter) wideRow(row *wideRow) {
	w.key(row.key)
	w.records(row.records)
	w.Uint(uint64(row.time))
}

func (w versionWriter) ledger(l ledger) {
	w.Int(l.pieces.len())
	for piece := range l.pieces.all {
		w.Uint(uint64(piece.First))
		w.Uint(uint64(piece.Last))
		w.wideRow(piece.value)
	}
	if !l.hasPrefixes() {
		w.Int(0)
		return
	}
	w.Int(l.prefixes.Len())
	for prefix, row := range l.prefixes.Scan {
		w.Uint(uint64(prefix))
		w.wideRow(row)
	}
}

func (w versionWriter) schedule(s *schedule) {
	w.Uint(uint64(s.now))
	w.Int(s.waiting)
	for row := range s.waitingRows {
		w.key(row.key())
		w.Uint(uint64(row.at))
		w.records(row.records)
		w.Uint(uint64(row.id.file))
		w.Uint(uint64(row.id.order))
		w.Int(len(s.except[row.id]))
		for _, key := range s.except[row.id] {
			w.key(key)
		}
	}
}

// ReadVersion reads what Version.WriteImage wrote. The result is of no use after an error of r.
func ReadVersion(r *store.ImageReader) *Version {
	in := &versionReader{ImageReader: r}
	v := &Version{files: load.ReadFiles(r)}
	for _, paths := range []*[]string{&v.dump, &v.changes, &v.leftOut} {
		for range in.list {
			*paths = append(*paths, r.Text())
		}
	}
	if why := r.Text(); why != "" {
		v.why = errors.New(why)
	}
	v.by = r.Text()
	seconds := int64(r.Uint())
	v.time = time.Unix(seconds, int64(r.UintUpTo(uint64(time.Second-1))))
	v.newest = r.Bool()
	v.keepsTimes = r.Bool()
	v.table = zone.ReadTable(r)
	v.times = store.ReadStamps(r)
	v.wideTimes = make(map[zone.RowKey]uint32)
	for range in.list {
		key := in.key()
		v.wideTimes[key] = in.uint32()
	}
	v.ledger = in.ledger()
	v.schedule = in.schedule(len(v.changes))
	return v
}

type versionReader struct {
	*store.ImageReader
	known []zone.RecordSet
}

// list reads the length of a list, and yields once for each element, or until an error.
func (r *versionReader) list(yield func() bool) {
	for left := r.Count(); left > 0 && r.Err() == nil && yield(); {
		left--
	}
}

func (r *versionReader) uint32() uint32 { return uint32(r.UintUpTo(math.MaxUint32)) }

func (r *versionReader) numbers() e164.Range {
	numbers := e164.Range{First: r.Number(), Last: r.Number()}
	r.Require(numbers.First != 0 && numbers.Contains(numbers.Last) && numbers.First <= numbers.Last)
	return numbers
}

func (r *versionReader) key() zone.RowKey {
	numbers := r.numbers()
	key := zone.RowKey{First: numbers.First, Last: numbers.Last, Open: r.Bool()}
	r.Require(!key.Open || key.First == key.Last)
	return key
}

func (r *versionReader) records() zone.RecordSet {
	index := int(r.UintUpTo(uint64(len(r.known))))
	if index == len(r.known) {
		r.known = append(r.known, zone.ReadRecordSet(r.ImageReader))
	}
	return r.known[index]
}

func (r *versionReader) wideRow() *wideRow {
	return &wideRow{key: r.key(), records: r.records(), time: r.uint32()}
}

func (r *versionReader) ledger() ledger {
	l := ledger{}.fork()
	for range r.list {
		numbers, row := r.numbers(), r.wideRow()
		if r.Require(contains(row.key, zone.RowKey{First: numbers.First, Last: numbers.Last})) {
			l.pieces.set(numbers, row)
		}
	}
	for range r.list {
		prefix, row := r.Number(), r.wideRow()
		if r.Require(prefix != 0) {
			l.prefixes.Set(prefix, row)
		}
	}
	return l
}

// schedule takes the count of the files of changes.
func (r *versionReader) schedule(files int) schedule {
	s := schedule{now: int64(r.Uint()), except: make(map[rowID][]zone.RowKey)}
	count := r.Count()
	if r.Require(count <= maxWaitingRows) {
		s.rows = make([]waitingRow, 0, count)
	}
	for len(s.rows) < count && r.Err() == nil {
		key, at, records := r.key(), int64(r.Uint()), r.records()
		id := rowID{file: uint32(r.UintUpTo(uint64(files))), order: r.uint32()}
		s.rows = append(s.rows, newWaitingRow(key, at, records, id))
		for range r.list {
			s.except[id] = append(s.except[id], r.key())
		}
	}
	r.Require(slices.IsSortedFunc(s.rows, compareWaiting))
	s.survey()
	return s
}
