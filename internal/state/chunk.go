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

// encodeChunk returns a copy of chunk as it is stored. The records of a transferred zone are so
// alike that they shrink many times over, and with them the time to write the file and to verify it.
func encodeChunk(chunk []byte) []byte {
	if len(chunk) < minCompressed && !isCompressed(chunk) {
		return bytes.Clone(chunk)
	}
	block := s2.Encode(nil, chunk)
	if len(block) > len(chunk)/2 && !isCompressed(chunk) {
		return bytes.Clone(chunk)
	}
	return append([]byte{compressedMark}, block...)
}

func isCompressed(stored []byte) bool { return len(stored) > 0 && stored[0] == compressedMark }

// A chunkDecoder undoes encodeChunk.
type chunkDecoder struct{ buffer []byte }

// decode returns a chunk that is valid as long as stored is, and until the next call.
func (d *chunkDecoder) decode(stored []byte) (chunk []byte, err error) {
	if !isCompressed(stored) {
		return stored, nil
	}
	d.buffer, err = s2.Decode(d.buffer, stored[1:])
	return d.buffer, err
}
