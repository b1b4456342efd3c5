package state

import (
	"bytes"

	"github.com/klauspost/compress/s2"
)

const (
	// compressedMark starts a stored chunk that is one block of S2. No chunk of format 1 or 2 starts with it.
	compressedMark = 0xff
	// minCompressed leaves small copies as they are, so that their files need no newer format.
	minCompressed = 256 << 10
)

// A chunkCoder turns chunks into what is stored, and back.
type chunkCoder struct{ buffer []byte }

// encode returns a copy of chunk as it is stored. The records of a transferred zone are so alike
// that they shrink several times over, and with them the time to write the file and to verify it.
func (c *chunkCoder) encode(chunk []byte) []byte {
	if len(chunk) < minCompressed && !isCompressed(chunk) {
		return bytes.Clone(chunk)
	}
	c.buffer = s2.Encode(c.buffer[:cap(c.buffer)], chunk)
	if len(c.buffer) > len(chunk)/2 && !isCompressed(chunk) {
		return bytes.Clone(chunk)
	}
	return append([]byte{compressedMark}, c.buffer...)
}

func isCompressed(stored []byte) bool { return len(stored) > 0 && stored[0] == compressedMark }

// decode returns a chunk that is valid as long as stored is, and until the next call.
func (c *chunkCoder) decode(stored []byte) (chunk []byte, err error) {
	if !isCompressed(stored) {
		return stored, nil
	}
	c.buffer, err = s2.Decode(c.buffer, stored[1:])
	return c.buffer, err
}
