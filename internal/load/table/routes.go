package table

import (
	"bytes"
	"encoding/binary"

	"github.com/cespare/xxhash/v2"
)

const (
	// A routeCache starts afresh at either of these. North America has some 30,000 routing numbers.
	maxRoutes      = 1 << 17
	maxRouteOctets = 16 << 20

	// maxSignature keeps odd rows from filling the cache.
	maxSignature  = 1024
	minRouteSlots = 64
)

// A routeCache recalls the records that each combination of cells has yielded. Most tables have
// far fewer routes than rows, and making and checking a record costs ten times a look here.
// A look touches one slot and one stretch of memory, where a Go map of slices would touch five.
type routeCache struct {
	slots  []routeSlot // This is a hash table that is at most half full.
	count  int
	routes []byte   // Each is a signature and then its records, as written by appendPieces.
	found  [][]byte // These are the pieces of the last route that was looked at.
}

type routeSlot struct {
	hash uint32 // It is 0 in a free slot.
	at   uint32 // The route starts here in routes.
}

func hashOfSignature(signature []byte) uint32 { return uint32(xxhash.Sum64(signature)) | 1<<31 }

// get returns records that are good until the next call.
func (c *routeCache) get(signature []byte) (naptrs [][]byte, ok bool) {
	if c.count == 0 {
		return nil, false
	}
	hash, mask := hashOfSignature(signature), uint32(len(c.slots)-1)
	for i := hash & mask; c.slots[i].hash != 0; i = (i + 1) & mask {
		if c.slots[i].hash != hash {
			continue
		}
		var rest []byte
		c.found, rest = cutPieces(c.found[:0], c.routes[c.slots[i].at:])
		if bytes.Equal(c.found[0], signature) {
			c.found, _ = cutPieces(c.found[:0], rest)
			return c.found, true
		}
	}
	return nil, false
}

// put adds a copy of a route that get has not found.
func (c *routeCache) put(signature []byte, naptrs [][]byte) {
	if len(signature) > maxSignature {
		return
	}
	if c.count == maxRoutes || len(c.routes) > maxRouteOctets {
		clear(c.slots)
		c.count, c.routes = 0, c.routes[:0]
	}
	if 2*c.count >= len(c.slots) {
		old := c.slots
		c.slots = make([]routeSlot, max(2*len(old), minRouteSlots))
		for _, slot := range old {
			if slot.hash != 0 {
				c.place(slot)
			}
		}
	}
	c.place(routeSlot{hashOfSignature(signature), uint32(len(c.routes))})
	if cap(c.routes)-len(c.routes) < maxSignature {
		// Doubling leaves a quarter of the garbage that append would.
		c.routes = append(make([]byte, 0, 2*len(c.routes)+4*maxSignature), c.routes...)
	}
	c.routes = appendPieces(appendPieces(c.routes, [][]byte{signature}), naptrs)
	c.count++
}

func (c *routeCache) place(slot routeSlot) {
	mask := uint32(len(c.slots) - 1)
	i := slot.hash & mask
	for c.slots[i].hash != 0 {
		i = (i + 1) & mask
	}
	c.slots[i] = slot
}

// appendPieces appends each piece after its length in two octets, and then a length that none can have.
func appendPieces(b []byte, pieces [][]byte) []byte {
	for _, piece := range pieces {
		b = append(binary.LittleEndian.AppendUint16(b, uint16(len(piece))), piece...)
	}
	return binary.LittleEndian.AppendUint16(b, endOfPieces)
}

const endOfPieces = 0xffff

// cutPieces appends to pieces those that b starts with, and returns what follows them.
func cutPieces(pieces [][]byte, b []byte) (_ [][]byte, rest []byte) {
	for {
		length := binary.LittleEndian.Uint16(b)
		b = b[2:]
		if length == endOfPieces {
			return pieces, b
		}
		pieces, b = append(pieces, b[:length:length]), b[length:]
	}
}
