package postgres

import (
	"encoding/binary"
	"errors"

	"github.com/cespare/xxhash/v2"

	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/zone"
)

// A chunk is a kind, fields and edits, and a hash of all that. An edit is
// flags, a key, and the index of its records among those of the chunk so far;
// the records themselves follow where they first appear.
const (
	flagRemove = 1 << iota
	flagOpen
	flagRange
)

const hashSize = 8

var errDamaged = errors.New("it is damaged, and will be replaced")

type encoder struct {
	data    []byte
	known   map[string]uint64
	records []byte
}

func newEncoder(kind byte) *encoder {
	return &encoder{data: []byte{kind}, known: map[string]uint64{}}
}

func appendField(b, field []byte) []byte {
	return append(binary.AppendUvarint(b, uint64(len(field))), field...)
}

func appendRecords(b []byte, naptrs [][]byte) []byte {
	b = binary.AppendUvarint(b, uint64(len(naptrs)))
	for _, rdata := range naptrs {
		b = appendField(b, rdata)
	}
	return b
}

func (e *encoder) field(field []byte) { e.data = appendField(e.data, field) }

func (e *encoder) edit(edit zone.RowEdit) {
	var flags uint64
	if edit.Remove {
		flags |= flagRemove
	}
	if edit.Key.Open {
		flags |= flagOpen
	}
	if edit.Key.Last != edit.Key.First {
		flags |= flagRange
	}
	e.data = binary.AppendUvarint(binary.AppendUvarint(e.data, flags), uint64(edit.Key.First))
	if flags&flagRange != 0 {
		e.data = binary.AppendUvarint(e.data, uint64(edit.Key.Last))
	}
	e.records = appendRecords(e.records[:0], edit.NAPTRs)
	if index, ok := e.known[string(e.records)]; ok {
		e.data = binary.AppendUvarint(e.data, index)
		return
	}
	index := uint64(len(e.known))
	e.known[string(e.records)] = index
	e.data = append(binary.AppendUvarint(e.data, index), e.records...)
}

func (e *encoder) seal() []byte {
	return binary.BigEndian.AppendUint64(e.data, xxhash.Sum64(e.data))
}

// decoder returns zero values once err is set.
type decoder struct {
	data []byte
	err  error
}

// unseal returns kind 0 for a damaged chunk.
func unseal(chunk []byte) (kind byte, d *decoder) {
	end := len(chunk) - hashSize
	if end < 1 || xxhash.Sum64(chunk[:end]) != binary.BigEndian.Uint64(chunk[end:]) {
		return 0, nil
	}
	return chunk[0], &decoder{data: chunk[1:end]}
}

func (d *decoder) fail() { d.data, d.err = nil, errDamaged }

func (d *decoder) number() uint64 {
	n, size := binary.Uvarint(d.data)
	if size <= 0 {
		d.fail()
		return 0
	}
	d.data = d.data[size:]
	return n
}

func (d *decoder) field() (field []byte) {
	length := d.number()
	if length > uint64(len(d.data)) {
		d.fail()
		return nil
	}
	field, d.data = d.data[:length], d.data[length:]
	return field
}

func (d *decoder) records() (naptrs [][]byte) {
	for count := d.number(); count > 0 && d.err == nil; count-- {
		naptrs = append(naptrs, d.field())
	}
	return naptrs
}

// edits yields the rest of the chunk.
func (d *decoder) edits(yield func(zone.RowEdit) bool) {
	var known [][][]byte
	for len(d.data) > 0 {
		flags, first := d.number(), e164.Number(d.number())
		key := zone.RowKey{First: first, Last: first, Open: flags&flagOpen != 0}
		if flags&flagRange != 0 {
			key.Last = e164.Number(d.number())
		}
		index := d.number()
		if index == uint64(len(known)) {
			known = append(known, d.records())
		} else if index > uint64(len(known)) {
			d.fail()
		}
		if d.err != nil || !yield(zone.RowEdit{Key: key, NAPTRs: known[index], Remove: flags&flagRemove != 0}) {
			return
		}
	}
}
