package table

import (
	"bytes"
	"encoding/binary"

	"github.com/cespare/xxhash/v2"

	"github.com/dialtree/dialtree/internal/zone"
)

const (
	// A routeCache starts afresh at either of these. North America has some 30,000 routing numbers.
	maxRoutes      = 1 << 17
	maxRouteOctets = 16 << 20

	// maxSignature keeps odd rows from filling the cache.
	maxSignature  = 1024
	minRouteSlots = 64
	routesPerPage = 128
)

// A routeCache recalls the records that each combination of cells, its signature, has yielded. Most
// tables have far fewer routes than rows, and making and checking a record costs ten times a look here.
//
// The cost of a look is that of the memory it touches, which is one slot and one entry but not the
// records. So all that is looked at for 30,000 routing numbers fits the processor's cache.
type routeCache struct {
	slots []routeSlot // a hash table that is at most half full
	count int
	// Each entry is the length of a signature in two octets, the signature, and its routeState in four.
	entries []byte

	// A route never moves and is never used again for others, since the builder's goroutine may have it.
	pages       [][]zone.Route
	routes      int
	routeOctets int
}

// A routeSlot is 0 if it is free. Else it has some bits of a signature's hash, above the place of its entry.
type routeSlot uint32

const (
	placeMask routeSlot = 2*maxRouteOctets - 1

	signatureAt = 2
	stateSize   = 4
)

// A routeState says what is known of a signature. From firstRoute on, it counts the routes.
type routeState uint32

const (
	unknown routeState = iota
	// seenOnce has no route yet, so that a table whose rows all differ makes none.
	seenOnce
	noRecords
	firstRoute
)

// slotsOf returns where the search for a signature starts, and its slot without the place.
func (c *routeCache) slotsOf(signature []byte) (start int, tag routeSlot) {
	hash := xxhash.Sum64(signature)
	return int(hash>>33) & (len(c.slots) - 1), routeSlot(hash)&^placeMask | 1<<31
}

// entryAt returns the signature of an entry, and the octets of its state.
func (c *routeCache) entryAt(place int) (signature, state []byte) {
	entry := c.entries[place:]
	end := signatureAt + int(binary.LittleEndian.Uint16(entry))
	return entry[signatureAt:end], entry[end : end+stateSize]
}

// find returns the octets of a signature's state, or nil.
func (c *routeCache) find(signature []byte) []byte {
	if c.count == 0 {
		return nil
	}
	start, tag := c.slotsOf(signature)
	for i := start; c.slots[i] != 0; i = (i + 1) & (len(c.slots) - 1) {
		if c.slots[i]&^placeMask != tag {
			continue
		}
		stored, state := c.entryAt(int(c.slots[i] & placeMask))
		if bytes.Equal(stored, signature) {
			return state
		}
	}
	return nil
}

// get returns a route if the state is at least firstRoute.
func (c *routeCache) get(signature []byte) (*zone.Route, routeState) {
	found := c.find(signature)
	if found == nil {
		return nil, unknown
	}
	state := routeState(binary.LittleEndian.Uint32(found))
	if state < firstRoute {
		return nil, state
	}
	return c.routeAt(int(state - firstRoute)), state
}

func (c *routeCache) routeAt(index int) *zone.Route {
	return &c.pages[index/routesPerPage][index%routesPerPage]
}

func (c *routeCache) isFull() bool { return len(c.entries)+c.routeOctets > maxRouteOctets }

// note makes an unknown signature one that is seenOnce.
func (c *routeCache) note(signature []byte) {
	if len(signature) > maxSignature {
		return
	}
	if c.count == maxRoutes || c.isFull() {
		clear(c.slots)
		*c = routeCache{slots: c.slots, entries: c.entries[:0]}
	}
	if 2*c.count >= len(c.slots) {
		c.slots = make([]routeSlot, max(2*len(c.slots), minRouteSlots))
		for place := 0; place < len(c.entries); {
			stored, _ := c.entryAt(place)
			c.addSlot(stored, place)
			place += signatureAt + len(stored) + stateSize
		}
	}
	c.addSlot(signature, len(c.entries))
	size := signatureAt + len(signature) + stateSize
	if cap(c.entries)-len(c.entries) < size {
		// Doubling leaves a quarter of the garbage that append would.
		c.entries = append(make([]byte, 0, 2*(len(c.entries)+size)), c.entries...)
	}
	c.entries = binary.LittleEndian.AppendUint16(c.entries, uint16(len(signature)))
	c.entries = append(c.entries, signature...)
	c.entries = binary.LittleEndian.AppendUint32(c.entries, uint32(seenOnce))
	c.count++
}

func (c *routeCache) addSlot(signature []byte, place int) {
	i, tag := c.slotsOf(signature)
	for c.slots[i] != 0 {
		i = (i + 1) & (len(c.slots) - 1)
	}
	c.slots[i] = tag | routeSlot(place)
}

// put gives a signature that is seenOnce a copy of its records, if there is room.
func (c *routeCache) put(signature []byte, naptrs [][]byte) {
	if c.isFull() {
		return
	}
	state := noRecords
	if len(naptrs) > 0 {
		if c.routes%routesPerPage == 0 {
			c.pages = append(c.pages, make([]zone.Route, routesPerPage))
		}
		*c.routeAt(c.routes) = zone.NewRoute(naptrs)
		state = firstRoute + routeState(c.routes)
		c.routes++
	}
	for _, rdata := range naptrs {
		c.routeOctets += len(rdata)
	}
	binary.LittleEndian.PutUint32(c.find(signature), uint32(state))
}
