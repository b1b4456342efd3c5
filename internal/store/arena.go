package store

import (
	"encoding/binary"
	"errors"
	"unsafe"
)

// A ref finds a value in an arena. Its high 14 bits are a page's number, and its low
// 18 bits are the offset in that page, in units of 4 octets. So 32 bits reach 16 GiB.
type ref uint32

const (
	arenaAlign      = 4
	arenaOffsetBits = 18
	arenaOffsetMask = 1<<arenaOffsetBits - 1
	arenaPage       = arenaAlign << arenaOffsetBits
	arenaPages      = 1 << (32 - arenaOffsetBits)

	// lengthSize is the size of the length that stands before each value.
	lengthSize = 4

	// maxInterned bounds the memory spent on finding equal values where there are none.
	maxInterned = 1 << 18
)

var errArenaFull = errors.New("the distinct records take more than 16 GiB; split the zone")

// An arena holds values back to back, each after its length. What is written never
// changes, which is why a value can be handed out as a string without a copy.
type arena struct {
	pages [][]byte
}

// valueAt returns the value whose length stands at the start of stored.
func valueAt(stored []byte) string {
	value := stored[lengthSize : lengthSize+binary.LittleEndian.Uint32(stored)]
	return unsafe.String(unsafe.SliceData(value), len(value))
}

// padding returns how many octets take size up to a multiple of arenaAlign.
func padding(size int) int { return (arenaAlign - size%arenaAlign) % arenaAlign }

func (a *arena) at(r ref) string {
	page := a.pages[r>>arenaOffsetBits]
	return valueAt(page[(r&arenaOffsetMask)*arenaAlign:])
}

// all yields every value that was ever stored.
func (a *arena) all(yield func(string) bool) {
	for _, page := range a.pages {
		for len(page) > 0 {
			value := valueAt(page)
			if !yield(value) {
				return
			}
			page = page[lengthSize+len(value)+padding(len(value)):]
		}
	}
}

// An interner fills an arena, and stores equal values once.
type interner struct {
	arena
	known map[string]ref
	err   error // It is set once the arena is full.
}

// intern stores a copy of value, unless an equal one is known.
func (in *interner) intern(value string) ref {
	if r, ok := in.known[value]; ok {
		return r
	}
	last := len(in.pages) - 1
	if last < 0 || len(in.pages[last])+lengthSize+len(value) > arenaPage {
		last++
		if last == arenaPages {
			in.err = errArenaFull
			return 0
		}
		in.pages = append(in.pages, newPage[byte](last, arenaPage))
	}
	page := in.pages[last]
	r := ref(last<<arenaOffsetBits | len(page)/arenaAlign)
	page = binary.LittleEndian.AppendUint32(page, uint32(len(value)))
	page = append(page, value...)
	in.pages[last] = append(page, make([]byte, padding(len(page)))...)

	if in.known == nil || len(in.known) == maxInterned {
		in.known = make(map[string]ref)
	}
	in.known[in.at(r)] = r
	return r
}

// newPage returns an empty page of an array. The first page grows as it is filled,
// because most zones never fill it. The others get their full size at once.
func newPage[T byte | entry](index, size int) []T {
	if index == 0 {
		return nil
	}
	return make([]T, 0, size)
}
