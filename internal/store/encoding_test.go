package store

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"unsafe"
)

// This file compares the store's encoding with the plain ones that it could have had.

// An encoding finds the values of sorted entries.
type encoding interface {
	get(key) (valueIndex, bool)
	octets() int
}

var encodings = []struct {
	name   string
	encode func([]entry) encoding
}{
	{"sorted array", newSortedArray},
	{"delta blocks of 16", func(entries []entry) encoding { return newDeltaBlocks(entries, 16) }},
	{"delta blocks of 128", func(entries []entry) encoding { return newDeltaBlocks(entries, 128) }},
	{"Elias-Fano", newEliasFano},
}

type sortedArray struct {
	keys   []key
	values []valueIndex
}

func newSortedArray(entries []entry) encoding {
	a := &sortedArray{make([]key, len(entries)), make([]valueIndex, len(entries))}
	for i, e := range entries {
		a.keys[i], a.values[i] = e.key, e.value
	}
	return a
}

func (a *sortedArray) get(k key) (valueIndex, bool) {
	at, found := slices.BinarySearch(a.keys, k)
	if !found {
		return 0, false
	}
	return a.values[at], true
}

func (a *sortedArray) octets() int { return 8*len(a.keys) + 4*len(a.values) }

// deltaBlocks has, for each entry, the distance from the key before and the value's index, as varints.
type deltaBlocks struct {
	firsts []key
	starts []uint32 // One more says where the last block ends.
	data   []byte
}

func newDeltaBlocks(entries []entry, size int) encoding {
	d := new(deltaBlocks)
	for block := range slices.Chunk(entries, size) {
		previous := block[0].key
		d.firsts, d.starts = append(d.firsts, previous), append(d.starts, uint32(len(d.data)))
		for _, e := range block {
			d.data = binary.AppendUvarint(d.data, uint64(e.key-previous))
			d.data = binary.AppendUvarint(d.data, uint64(e.value))
			previous = e.key
		}
	}
	d.starts = append(d.starts, uint32(len(d.data)))
	return d
}

func (d *deltaBlocks) get(k key) (valueIndex, bool) {
	after, _ := slices.BinarySearch(d.firsts, k+1)
	if after == 0 {
		return 0, false
	}
	current, rest := d.firsts[after-1], d.data[d.starts[after-1]:d.starts[after]]
	for len(rest) > 0 && current <= k {
		gap, gapSize := binary.Uvarint(rest)
		value, valueSize := binary.Uvarint(rest[gapSize:])
		current, rest = current+key(gap), rest[gapSize+valueSize:]
		if current == k {
			return valueIndex(value), true
		}
	}
	return 0, false
}

func (d *deltaBlocks) octets() int { return 8*len(d.firsts) + 4*len(d.starts) + len(d.data) }

type eliasFano struct{ partList }

func newEliasFano(entries []entry) encoding {
	var e eliasFano
	e.add(pack(entries, maxPart)...)
	return &e
}

func (e *eliasFano) octets() int {
	size := 16 * len(e.parts) // The list has a pointer and a key for each.
	for _, p := range e.parts {
		size += int(unsafe.Sizeof(*p)) + len(p.data)
	}
	return size
}

// scatteredEntries has one key in 100.
func scatteredEntries(count, values int) []entry {
	random := rand.New(rand.NewPCG(1, 2))
	entries, k := make([]entry, count), keyOf(numberOf(1e10, 11))
	for i := range entries {
		k += 1 + key(99.5*random.ExpFloat64())
		entries[i] = entry{k, valueIndex(random.IntN(values))}
	}
	return entries
}

func TestEncodingsAgree(t *testing.T) {
	entries := scatteredEntries(2*maxPart, 30_000)
	want := newSortedArray(entries)
	for _, candidate := range encodings {
		encoded := candidate.encode(entries)
		for _, e := range entries {
			for k := e.key - 1; k <= e.key+1; k++ {
				value, found := encoded.get(k)
				wantValue, wantFound := want.get(k)
				if value != wantValue || found != wantFound {
					t.Fatalf("%s gives %d, %v for %x; want %d, %v", candidate.name, value, found, k, wantValue, wantFound)
				}
			}
		}
	}
}

func BenchmarkEncodings(b *testing.B) {
	const count, asked = 10_000_000, 1 << 20
	for _, values := range []int{40, 30_000} {
		entries := scatteredEntries(count, values)
		random, keys := rand.New(rand.NewPCG(3, 4)), make([]key, asked)
		for i := range keys {
			keys[i] = entries[random.IntN(count)].key
		}
		for _, candidate := range encodings {
			b.Run(fmt.Sprint(values, " values, ", candidate.name), func(b *testing.B) {
				encoded := candidate.encode(entries)
				// Each lookup waits for the one before. A server's do not overlap either.
				var value valueIndex
				for i := 0; b.Loop(); i++ {
					value, _ = encoded.get(keys[(i+int(value%2))%asked])
				}
				b.ReportMetric(float64(encoded.octets())/count, "B/number")
			})
		}
	}
}
