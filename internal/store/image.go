package store

import (
	"bufio"
	"encoding/binary"
	"errors"
	"io"
	"math"
	"unsafe"
)

const imageBuffer = 256 << 10

// ErrDamaged says that an image holds what no ImageWriter has written.
var ErrDamaged = errors.New("it is damaged")

// ImageWriter writes numbers, strings, maps and ranges back to back, without saying which
// is which. After an error it writes nothing more, and Flush returns that error.
type ImageWriter struct {
	out *bufio.Writer
}

// NewImageWriter starts an image.
func NewImageWriter(out io.Writer) *ImageWriter {
	return &ImageWriter{bufio.NewWriterSize(out, imageBuffer)}
}

// Uint writes a number.
func (w *ImageWriter) Uint(v uint64) { w.octets(binary.AppendUvarint(w.out.AvailableBuffer(), v)) }

// Int writes a count, which is not negative.
func (w *ImageWriter) Int(v int) { w.Uint(uint64(v)) }

// Bool writes a flag.
func (w *ImageWriter) Bool(v bool) {
	if v {
		w.Uint(1)
	} else {
		w.Uint(0)
	}
}

// Text writes a string of any octets.
func (w *ImageWriter) Text(s string) {
	w.Int(len(s))
	_, _ = w.out.WriteString(s) // Flush returns the error.
}

func (w *ImageWriter) octets(b []byte) {
	_, _ = w.out.Write(b) // Flush returns the error.
}

// Flush ends the image.
func (w *ImageWriter) Flush() error { return w.out.Flush() }

// ImageReader reads what an ImageWriter wrote, given the same calls in the same order.
// After an error it returns zero values, so the caller needs to ask Err only at the end.
type ImageReader struct {
	in     *bufio.Reader
	source io.LimitedReader
	err    error
}

// NewImageReader starts to read an image of the given size.
func NewImageReader(in io.Reader, size int64) *ImageReader {
	r := &ImageReader{source: io.LimitedReader{R: in, N: size}}
	r.in = bufio.NewReaderSize(&r.source, int(min(size, imageBuffer)))
	return r
}

// Err returns the first error.
func (r *ImageReader) Err() error { return r.err }

// Require makes the image count as damaged unless ok. It reports whether all is well so far.
func (r *ImageReader) Require(ok bool) bool {
	if !ok && r.err == nil {
		r.err = ErrDamaged
	}
	return r.err == nil
}

// Finish returns the first error. An image that goes on is damaged.
func (r *ImageReader) Finish() error {
	r.Require(r.left() == 0)
	return r.err
}

func (r *ImageReader) left() int64 { return r.source.N + int64(r.in.Buffered()) }

// Uint reads a number.
func (r *ImageReader) Uint() uint64 {
	if r.err != nil {
		return 0
	}
	v, err := binary.ReadUvarint(r.in)
	if !r.Require(err == nil) {
		return 0
	}
	return v
}

// UintUpTo reads a number that is no greater than limit.
func (r *ImageReader) UintUpTo(limit uint64) uint64 {
	v := r.Uint()
	if !r.Require(v <= limit) {
		return 0
	}
	return v
}

// Int reads a number that is not negative.
func (r *ImageReader) Int() int { return int(r.UintUpTo(math.MaxInt)) }

// Count reads how many things follow, each of at least one octet. So a
// damaged count cannot ask for memory out of proportion to the image.
func (r *ImageReader) Count() int { return int(r.UintUpTo(uint64(min(r.left(), math.MaxInt)))) }

// Bool reads a flag.
func (r *ImageReader) Bool() bool { return r.UintUpTo(1) == 1 }

// Text reads a string.
func (r *ImageReader) Text() string {
	text := make([]byte, r.Count())
	if !r.octets(text) {
		return ""
	}
	return unsafe.String(unsafe.SliceData(text), len(text))
}

func (r *ImageReader) octets(into []byte) bool {
	if r.err != nil {
		return false
	}
	_, err := io.ReadFull(r.in, into)
	return r.Require(err == nil)
}
