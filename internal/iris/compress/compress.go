// Package compress packs and unpacks whole datagrams with pooled compressors.
// Each function appends to its first argument.
package compress

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"slices"
	"sync"

	"github.com/klauspost/compress/flate"
	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zlib"
)

// Why data cannot be unpacked.
var (
	ErrDamaged  = errors.New("the compressed data is damaged or unfinished")
	ErrTooLarge = errors.New("the compressed data expands to more than is accepted")
)

// level is the highest whose compressor need not clear its tables for each datagram.
const level = 6

type packer interface {
	io.WriteCloser
	Reset(io.Writer)
}

var (
	deflaters = sync.Pool{New: func() any { w, _ := flate.NewWriter(nil, level); return w }}
	wrappers  = sync.Pool{New: func() any { w, _ := zlib.NewWriterLevel(nil, level); return w }}
	gzippers  = sync.Pool{New: func() any { w, _ := gzip.NewWriterLevel(nil, level); return w }}
	inflaters = sync.Pool{New: func() any { return flate.NewReader(nil) }}
	gunzipers = sync.Pool{New: func() any { return new(gzip.Reader) }}
)

// Deflate appends data as a finished raw DEFLATE stream (RFC 1951).
func Deflate(out, data []byte) []byte { return pack(&deflaters, out, data) }

// Zlib appends data as DEFLATE in zlib's wrapping (RFC 1950).
func Zlib(out, data []byte) []byte { return pack(&wrappers, out, data) }

// Gzip appends data as a gzip file (RFC 1952).
func Gzip(out, data []byte) []byte { return pack(&gzippers, out, data) }

func pack(pool *sync.Pool, out, data []byte) []byte {
	w, buffer := pool.Get().(packer), bytes.NewBuffer(out)
	defer pool.Put(w)
	w.Reset(buffer)
	_, _ = w.Write(data) // a Buffer never fails
	_ = w.Close()
	return buffer.Bytes()
}

// Inflate appends at most limit octets from raw DEFLATE, or from the zlib
// wrapping (RFC 1950) that some clients send in its place.
func Inflate(out, data []byte, limit int) ([]byte, error) {
	plain, _, err := InflateEither(out, data, limit)
	return plain, err
}

// InflateEither is Inflate, and also reports whether data had zlib's wrapping.
func InflateEither(out, data []byte, limit int) (plain []byte, wrapped bool, err error) {
	if hasZlibHeader(data) {
		if r, err := zlib.NewReader(bytes.NewReader(data)); err == nil {
			// A raw stream can start like zlib by chance.
			if plain, err := unpack(out, r, limit); !errors.Is(err, ErrDamaged) {
				return plain, true, err
			}
		}
	}
	r := inflaters.Get().(io.Reader)
	defer inflaters.Put(r)
	_ = r.(flate.Resetter).Reset(bytes.NewReader(data), nil) // reads nothing yet
	plain, err = unpack(out, r, limit)
	return plain, false, err
}

// Gunzip appends at most limit octets from a gzip file.
func Gunzip(out, data []byte, limit int) ([]byte, error) {
	r := gunzipers.Get().(*gzip.Reader)
	defer gunzipers.Put(r)
	if r.Reset(bytes.NewReader(data)) != nil {
		return out, ErrDamaged
	}
	return unpack(out, r, limit)
}

func unpack(out []byte, r io.Reader, limit int) ([]byte, error) {
	for start := len(out); ; {
		out = slices.Grow(out, 1024)
		n, err := r.Read(out[len(out):cap(out)])
		out = out[:len(out)+n]
		switch {
		case len(out)-start > limit:
			return out[:start], ErrTooLarge
		case errors.Is(err, io.EOF):
			return out, nil
		case err != nil:
			return out[:start], ErrDamaged
		}
	}
}

// hasZlibHeader looks for the method DEFLATE, in two octets that are a multiple of 31 (RFC 1950 §2.2).
func hasZlibHeader(data []byte) bool {
	const methodBits, deflate = 0x0f, 8
	return len(data) > 2 && data[0]&methodBits == deflate && binary.BigEndian.Uint16(data)%31 == 0
}
