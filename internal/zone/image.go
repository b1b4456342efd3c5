package zone

import (
	"maps"
	"math"
	"slices"

	"github.com/tidwall/btree"

	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/store"
)

// This file writes a Layer or a Table as an image, and reads it back. Each field of the two must be here.
// Later releases read these images, so a change of the order needs a new format number in package accepted.

// WriteImage writes l.
func (l *Layer) WriteImage(w *store.ImageWriter) {
	w.Text(string(l.origin))
	w.Text(string(l.suffix))
	w.Bool(l.holdsUpdates)
	w.Uint(uint64(l.cutDepths))
	w.Bool(l.wildcards)
	w.Int(l.records)
	w.Int(len(l.trees))
	for i, tree := range l.trees {
		w.Text(tree.Label)
		w.Int(tree.Position)
		l.numbers[i].WriteImage(w)
	}
	writeNames(w, l.names)
	writeNames(w, l.hashed)
	w.Int(l.nsecOwners.Len())
	l.nsecOwners.Scan(func(k key, _ struct{}) bool {
		w.Text(string(k))
		return true
	})
}

// ReadLayer reads what Layer.WriteImage wrote. The result is of no use after an error of r.
func ReadLayer(r *store.ImageReader) *Layer {
	origin := key(r.Text())
	suffix := key(r.Text())
	l := newLayer(origin, suffix)
	l.holdsUpdates = r.Bool()
	l.cutDepths = depthMask(r.Uint())
	l.wildcards = r.Bool()
	l.records = r.Int()
	l.trees, l.numbers = nil, nil
	for range r.UintUpTo(maxTrees) {
		label := r.Text()
		position := int(r.UintUpTo(e164.MaxDigits))
		l.trees = append(l.trees, Tree{label, position})
		l.numbers = append(l.numbers, store.ReadMap[recordSet](r))
	}
	readNames(r, l.names)
	readNames(r, l.hashed)
	for n := r.Count(); n > 0 && r.Err() == nil; n-- {
		l.nsecOwners.Load(key(r.Text()), struct{}{})
	}
	return l
}

func writeNames(w *store.ImageWriter, names *btree.Map[key, recordSet]) {
	w.Int(names.Len())
	names.Scan(func(k key, records recordSet) bool {
		w.Text(string(k))
		w.Text(string(records))
		return true
	})
}

func readNames(r *store.ImageReader, names *btree.Map[key, recordSet]) {
	for n := r.Count(); n > 0 && r.Err() == nil; n-- {
		k := key(r.Text())
		names.Load(k, recordSet(r.Text()))
	}
}

// WriteImage writes t. In order, that is:
//
//	options     label, TTL, the flags, and each client's name with its Audience, by name
//	rows        see writeRows
//	holes       whether there are any, and then their keys, which are written like rows
//	views       for each Audience, if there are any, its ranges
//	TTL limits  their count, and for each its seconds and its keys, which are written like rows
func (t *Table) WriteImage(w *store.ImageWriter) {
	t.options.writeImage(w)
	t.writeRows(w)
	w.Bool(t.holes != nil)
	if t.holes != nil {
		t.holes.writeRows(w)
	}
	for _, view := range t.views {
		view.ranges.WriteImage(w)
	}
	w.Int(len(t.ttlLimits))
	for _, limit := range t.ttlLimits {
		w.Uint(uint64(limit.seconds))
		limit.keys.writeRows(w)
	}
}

// writeRows writes the single numbers, the ranges, the prefixes, prefixLengths and mostRecords.
func (t *Table) writeRows(w *store.ImageWriter) {
	t.singles.WriteImage(w)
	t.unfiltered().ranges.WriteImage(w)
	t.prefixes.WriteImage(w)
	w.Uint(uint64(t.prefixLengths))
	w.Int(t.mostRecords)
}

// ReadTable reads what Table.WriteImage wrote. The result is of no use after an error of r.
func ReadTable(r *store.ImageReader) *Table {
	options := readTableOptions(r)
	t := readRows(r)
	t.options = options
	if r.Bool() {
		t.holes = readRows(r)
	}
	// The views look into the records, and an image's checksum is known only at its end.
	if r.Err() != nil || len(options.Audiences) > 0 && !r.Require(t.singles.isFramed() && t.prefixes.isFramed()) {
		return t
	}
	t = t.split(func(Audience) store.Ranges[recordSet] { return store.ReadRanges[recordSet](r) })
	for left := r.Count(); left > 0 && r.Err() == nil; left-- {
		seconds := uint32(r.UintUpTo(math.MaxUint32))
		t.ttlLimits = append(t.ttlLimits, ttlLimit{seconds, readRows(r)})
	}
	return t
}

func readRows(r *store.ImageReader) *Table {
	t := new(Table)
	t.singles.Map = store.ReadMap[recordSet](r)
	t.ranges = store.ReadRanges[recordSet](r)
	t.prefixes.Map = store.ReadMap[recordSet](r)
	t.prefixLengths = uint16(r.UintUpTo(math.MaxUint16))
	t.mostRecords = r.Int()
	return t
}

// flags lists the options that are written as the bits of one number, from the lowest. A new one goes last.
func (o *TableOptions) flags() []*bool {
	return []*bool{&o.InheritTTL, &o.Editable, &o.Replaceable, &o.Latest, &o.Override}
}

func (o *TableOptions) writeImage(w *store.ImageWriter) {
	w.Text(o.Label)
	w.Uint(uint64(o.TTL))
	var bits uint64
	for i, flag := range o.flags() {
		if *flag {
			bits |= 1 << i
		}
	}
	w.Uint(bits)
	w.Int(len(o.Audiences))
	for _, client := range slices.Sorted(maps.Keys(o.Audiences)) {
		w.Text(client)
		w.Uint(uint64(o.Audiences[client]))
	}
}

func readTableOptions(r *store.ImageReader) TableOptions {
	o := TableOptions{Label: r.Text(), TTL: uint32(r.UintUpTo(math.MaxUint32))}
	flags := o.flags()
	bits := r.UintUpTo(1<<len(flags) - 1)
	for i, flag := range flags {
		*flag = bits&(1<<i) != 0
	}
	for left := r.Count(); left > 0 && r.Err() == nil; left-- {
		if o.Audiences == nil {
			o.Audiences = make(Audiences)
		}
		client := r.Text()
		o.Audiences[client] = Audience(r.UintUpTo(uint64(maxAudience)))
	}
	return o
}

// ReadRecordSet reads a RecordSet that was written as a text.
func ReadRecordSet(r *store.ImageReader) RecordSet {
	if records := recordSet(r.Text()); r.Require(records.isFramed()) {
		return records
	}
	return ""
}

func (m *numberMap) isFramed() bool {
	for records := range m.Map.Values {
		if !records.isFramed() {
			return false
		}
	}
	return true
}

// isFramed reports whether s can be cut into records.
func (s recordSet) isFramed() bool {
	for s != "" {
		if len(s) < packedHeader || len(s) < packedHeader+int(uint16At(s, packedLengthAt)) {
			return false
		}
		_, s = s.cut()
	}
	return true
}
