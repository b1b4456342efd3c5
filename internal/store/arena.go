package store

import (
	"encoding/binary"
	"errors"
	"hash/maphash"
	"unsafe"
)

// A valueIndex counts the values of an arena from 0, so that few values need few bits.
type valueIndex uint32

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
	maxInterned = 1 << 19
	minSlots    = 16
)

var errArenaFull = errors.New("the distinct records take more than 16 GiB; split the zone")

// An arena holds values back to back, each after its length. What is written never changes.
// So a value can be handed out as a string without a copy, and a copy of the struct can be
// read while an interner goes on adding to the original.
type arena struct {
	pages [][]byte
	refs  []ref
	size  int // counts the octets in use
}

func (a *arena) at(index valueIndex) string { return a.atRef(a.refs[index]) }

func (a *arena) atRef(r ref) string {
	stored := a.pages[r>>arenaOffsetBits][(r&arenaOffsetMask)*arenaAlign:]
	value := stored[lengthSize:][:binary.LittleEndian.Uint32(stored)]
	return unsafe.String(unsafe.SliceData(value), len(value))
}

// An interner fills an arena, and stores equal values once.
type interner struct {
	arena
	used int   // how much of the last page is in use
	err  error // set once the arena is full

	// slots is a hash table of the latest values, at most half full. It takes less than
	// half the memory of a Go map, and the garbage collector does not scan it.
	slots []slot
	known int
}

type slot struct {
	hash  uint32 // 0 in a free slot
	ref   ref    // repeats refs[index], which spares a cache miss
	index valueIndex
}

var hashSeed = maphash.MakeSeed()

// slotOf returns the slot that has value, or the free one that it should take.
func (in *interner) slotOf(value string) (s *slot, hash uint32) {
	if 2*in.known >= len(in.slots) {
		in.makeRoom()
	}
	hash = uint32(maphash.String(hashSeed, value)) | 1<<31
	for at := hash; ; at++ {
		s = &in.slots[at&uint32(len(in.slots)-1)]
		if s.hash == 0 || s.hash == hash && in.atRef(s.ref) == value {
			return s, hash
		}
	}
}

// makeRoom doubles the hash table, or empties it once it has its greatest size.
func (in *interner) makeRoom() {
	if in.known >= maxInterned {
		clear(in.slots)
		in.known = 0
		return
	}
	old := in.slots
	in.slots = make([]slot, max(minSlots, 2*len(old)))
	mask := uint32(len(in.slots) - 1)
	for _, s := range old {
		if s.hash == 0 {
			continue
		}
		at := s.hash & mask
		for in.slots[at].hash != 0 {
			at = (at + 1) & mask
		}
		in.slots[at] = s
	}
}

// intern stores a copy of value, unless an equal one is known.
func (in *interner) intern(value string) valueIndex {
	s, hash := in.slotOf(value)
	if s.hash == 0 {
		index := in.add(value)
		*s = slot{hash, in.refs[index], index}
		in.known++
	}
	return s.index
}

// recall makes the first values known to an interner that was started with a filled arena.
// Those are the ones that many numbers share, if there are any.
func (in *interner) recall() {
	for index, r := range in.refs[:min(len(in.refs), maxInterned/2)] {
		s, hash := in.slotOf(in.atRef(r))
		if s.hash == 0 {
			*s = slot{hash, r, valueIndex(index)}
			in.known++
		}
	}
}

// add stores a copy of value.
func (in *interner) add(value string) valueIndex {
	size := (lengthSize + len(value) + arenaAlign - 1) / arenaAlign * arenaAlign
	last := len(in.pages) - 1
	if last < 0 || in.used+size > len(in.pages[last]) {
		last++
		if last == arenaPages {
			in.err = errArenaFull
			return 0
		}
		// Pages start small and double, because most zones would never fill a large one.
		in.pages = append(in.pages, make([]byte, max(size, min(in.size, arenaPage))))
		in.used = 0
	}
	stored := in.pages[last][in.used:]
	binary.LittleEndian.PutUint32(stored, uint32(len(value)))
	copy(stored[lengthSize:], value)
	in.refs = append(in.refs, ref(last<<arenaOffsetBits|in.used/arenaAlign))
	in.used += size
	in.size += size
	return valueIndex(len(in.refs) - 1)
}
