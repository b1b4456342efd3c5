package xpc

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"math"
)

const (
	// ProtocolID names this transport, with TLS or without, in version information (§6.2).
	ProtocolID = "iris.xpc1"
	// Port is the well-known TCP port of XPC.
	Port = 713
	// TLSPort is that of XPCS.
	TLSPort = 714

	maxChunk = math.MaxUint16
	// MaxChunks is the most chunks that are read in one block.
	MaxChunks = 1 << 16
)

// ChunkType says what a chunk carries (§6).
type ChunkType byte

// The chunk types.
const (
	NoData ChunkType = iota
	VersionInfo
	SizeInfo
	OtherInfo
	SASLData
	AuthSuccess
	AuthFailure
	AppData
)

// A block has at most one type of each rank, and the ranks in order (§6).
var rank = [...]int{
	SASLData: 1, AuthSuccess: 1, AuthFailure: 1, NoData: 2, AppData: 2, VersionInfo: 3, SizeInfo: 3, OtherInfo: 3,
}

const (
	versionBits    = 0xc0 // block header, §5
	keepOpenBit    = 0x20
	headerReserved = 0x1f

	lastChunkBit  = 0x80 // chunk descriptor, §6
	completeBit   = 0x40
	chunkReserved = 0x38
	typeBits      = 0x07
)

// Why a block is refused.
var (
	ErrVersion   = errors.New("the block is of another version of IRIS-XPC")
	ErrReserved  = errors.New("a reserved bit is set")
	ErrOrder     = errors.New("the chunks are out of order, or follow the end of their data")
	ErrChunkType = errors.New("a request cannot carry size, other or authentication result chunks")
	ErrTooLarge  = errors.New("the block is larger than is accepted")
	ErrAuthority = errors.New("the authority is longer than 255 octets")
	ErrSASL      = errors.New("the SASL fields do not fill exactly one chunk")
)

// Part is the joined data of all of a block's chunks of one type.
type Part struct {
	Type ChunkType
	Data []byte
}

// Block is a request or a response. It has at least one part.
type Block struct {
	KeepOpen  bool
	Authority string // in requests only
	Parts     []Part
}

// Find returns the data of the part of that type.
func (b Block) Find(t ChunkType) (data []byte, present bool) {
	for _, part := range b.Parts {
		if part.Type == t {
			return part.Data, true
		}
	}
	return nil, false
}

// AppendRequest appends b as a request block (§3).
func (b Block) AppendRequest(out []byte) ([]byte, error) {
	if len(b.Authority) > math.MaxUint8 {
		return out, ErrAuthority
	}
	return b.appendChunks(append(append(out, b.header(), byte(len(b.Authority))), b.Authority...)), nil
}

// AppendResponse appends b as a response block (§4).
func (b Block) AppendResponse(out []byte) []byte { return b.appendChunks(append(out, b.header())) }

func (b Block) header() byte {
	if b.KeepOpen {
		return keepOpenBit
	}
	return 0
}

func (b Block) appendChunks(out []byte) []byte {
	for i, part := range b.Parts {
		descriptor, data := byte(part.Type), part.Data
		for ; len(data) > maxChunk; data = data[maxChunk:] {
			out = appendChunk(out, descriptor, data[:maxChunk])
		}
		if i == len(b.Parts)-1 {
			descriptor |= lastChunkBit
		}
		out = appendChunk(out, descriptor|completeBit, data)
	}
	return out
}

func appendChunk(out []byte, descriptor byte, data []byte) []byte {
	return append(binary.BigEndian.AppendUint16(append(out, descriptor), uint16(len(data))), data...)
}

// ReadRequest reads a request block with at most limit octets of data.
// The error is io.EOF only if the stream ends before the block begins.
func ReadRequest(r *bufio.Reader, limit int) (Block, error) { return readBlock(r, limit, true) }

// ReadResponse is ReadRequest for a response block, such as the server's greeting.
func ReadResponse(r *bufio.Reader, limit int) (Block, error) { return readBlock(r, limit, false) }

func readBlock(r *bufio.Reader, limit int, request bool) (Block, error) {
	header, err := r.ReadByte()
	switch {
	case err != nil:
		return Block{}, err
	case header&versionBits != 0:
		return Block{}, ErrVersion
	case header&headerReserved != 0:
		return Block{}, ErrReserved
	}
	b := Block{KeepOpen: header&keepOpenBit != 0}
	if request {
		b.Authority, err = readAuthority(r)
	}
	if err == nil {
		err = b.readChunks(r, limit, request)
	}
	if errors.Is(err, io.EOF) {
		err = io.ErrUnexpectedEOF
	}
	return b, err
}

func readAuthority(r *bufio.Reader) (string, error) {
	length, err := r.ReadByte()
	if err != nil {
		return "", err
	}
	authority := make([]byte, length)
	_, err = io.ReadFull(r, authority)
	return string(authority), err
}

func (b *Block) readChunks(r *bufio.Reader, limit int, request bool) error {
	var head [3]byte
	complete := false
	for range MaxChunks {
		if _, err := io.ReadFull(r, head[:]); err != nil {
			return err
		}
		t, length := ChunkType(head[0]&typeBits), int(binary.BigEndian.Uint16(head[1:]))
		limit -= length
		switch {
		case head[0]&chunkReserved != 0:
			return ErrReserved
		case request && t != NoData && t != VersionInfo && t != SASLData && t != AppData:
			return ErrChunkType
		case limit < 0:
			return ErrTooLarge
		}
		part, err := b.partFor(t, complete)
		if err != nil {
			return err
		}
		// The buffer grows with what arrives, not with what is announced.
		data := bytes.NewBuffer(part.Data)
		if _, err := io.CopyN(data, r, int64(length)); err != nil {
			return err
		}
		part.Data = data.Bytes()
		if head[0]&lastChunkBit != 0 {
			return nil
		}
		complete = head[0]&completeBit != 0 || t == SASLData // which cannot span chunks (§6.5)
	}
	return ErrTooLarge
}

func (b *Block) partFor(t ChunkType, lastIsComplete bool) (*Part, error) {
	if n := len(b.Parts); n > 0 {
		last := &b.Parts[n-1]
		if last.Type == t && !lastIsComplete {
			return last, nil
		}
		if rank[t] <= rank[last.Type] {
			return nil, ErrOrder
		}
	}
	b.Parts = append(b.Parts, Part{Type: t})
	return &b.Parts[len(b.Parts)-1], nil
}

// SASL is the data of a SASL chunk (§6.5).
type SASL struct {
	Mechanism string
	Data      []byte
}

const absentResponse = math.MaxUint16

// Append appends the chunk's data. The fields must fit in one chunk.
func (s SASL) Append(out []byte) []byte {
	out = append(append(out, byte(len(s.Mechanism))), s.Mechanism...)
	return append(binary.BigEndian.AppendUint16(out, uint16(len(s.Data))), s.Data...)
}

// ParseSASL reads a chunk's data. An absent initial response comes back as an empty one.
func ParseSASL(data []byte) (SASL, error) {
	if len(data) == 0 || len(data) < int(data[0])+3 {
		return SASL{}, ErrSASL
	}
	end := 1 + int(data[0])
	s := SASL{string(data[1:end]), data[end+2:]}
	if length := int(binary.BigEndian.Uint16(data[end:])); length != len(s.Data) &&
		(length != absentResponse || len(s.Data) > 0) {
		return SASL{}, ErrSASL
	}
	return s, nil
}
