package zone

import (
	"encoding/binary"
	"errors"
)

// A ref finds a set in an arena: a page number, then an offset in units of arenaAlign.
type ref uint32

const (
	arenaAlign      = 4
	arenaOffsetBits = 18
	arenaPage       = arenaAlign << arenaOffsetBits
	arenaPages      = 1 << (32 - arenaOffsetBits)

	// maxInterned bounds the memory spent on finding equal sets where there are none.
	maxInterned = 1 << 18
)

var errArenaFull = errors.New("the distinct records take more than 16 GiB; split the zone")

// An arena holds sets back to back, each after its length. What is written never changes.
type arena struct {
	pages [][]byte
}

func (a *arena) at(r ref) recordSet {
	page := a.pages[r>>arenaOffsetBits][r&(1<<arenaOffsetBits-1)*arenaAlign:]
	return recordSet(viewAsString(page[4 : 4+binary.LittleEndian.Uint32(page)]))
}

// all yields every set that was ever stored.
func (a *arena) all(yield func(recordSet) bool) {
	for _, page := range a.pages {
		for len(page) > 0 {
			end := 4 + int(binary.LittleEndian.Uint32(page))
			if !yield(recordSet(viewAsString(page[4:end]))) {
				return
			}
			page = page[(end+arenaAlign-1)&^(arenaAlign-1):]
		}
	}
}

// An interner fills an arena, and stores equal sets once.
type interner struct {
	arena
	known map[recordSet]ref
	err   error
}

// intern copies s.
func (in *interner) intern(s recordSet) ref {
	if r, ok := in.known[s]; ok {
		return r
	}
	last := len(in.pages) - 1
	if last < 0 || len(in.pages[last])+4+len(s) > arenaPage {
		if last++; last == arenaPages {
			in.err = errArenaFull
			return 0
		}
		// The first page grows as needed, because most zones never fill it.
		in.pages = append(in.pages, make([]byte, 0, min(last, 1)*arenaPage))
	}
	page := in.pages[last]
	r := ref(last<<arenaOffsetBits | len(page)/arenaAlign)
	page = append(binary.LittleEndian.AppendUint32(page, uint32(len(s))), s...)
	in.pages[last] = append(page, make([]byte, -len(page)&(arenaAlign-1))...)

	if in.known == nil || len(in.known) == maxInterned {
		in.known = make(map[recordSet]ref)
	}
	in.known[in.at(r)] = r
	return r
}
