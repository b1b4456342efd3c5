package zone

import (
	"math"

	"github.com/tidwall/btree"

	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/store"
)

// This file writes a Layer or a Table as an image, and reads it back. Only the program that
// wrote an image reads it, so the order may change freely. Each field of the two must be here.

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

// WriteImage writes t, but for its options.
func (t *Table) WriteImage(w *store.ImageWriter) {
	t.singles.WriteImage(w)
	t.unfiltered().ranges.WriteImage(w)
	t.prefixes.WriteImage(w)
	w.Uint(uint64(t.prefixLengths))
	w.Int(t.mostRecords)
	for _, view := range t.views {
		view.ranges.WriteImage(w)
	}
}

// ReadTable reads what Table.WriteImage wrote of a table with these options.
// The result is of no use after an error of r.
func ReadTable(r *store.ImageReader, options TableOptions) *Table {
	t := &Table{options: options}
	t.singles.Map = store.ReadMap[recordSet](r)
	t.ranges = store.ReadRanges[recordSet](r)
	t.prefixes.Map = store.ReadMap[recordSet](r)
	t.prefixLengths = uint16(r.UintUpTo(math.MaxUint16))
	t.mostRecords = r.Int()
	if r.Err() != nil || len(options.Audiences) == 0 {
		return t
	}
	// The views look into the records, and an image's checksum is known only at its end.
	if !r.Require(t.singles.isFramed() && t.prefixes.isFramed()) {
		return t
	}
	return t.split(func(Audience) store.Ranges[recordSet] { return store.ReadRanges[recordSet](r) })
}

// isFramed reports whether each of m's sets can be cut into records.
func (m *numberMap) isFramed() bool {
	for rest := range m.Map.Values {
		for rest != "" {
			if len(rest) < packedHeader || len(rest) < packedHeader+int(uint16At(rest, packedLengthAt)) {
				return false
			}
			_, rest = rest.cut()
		}
	}
	return true
}
