package xpc

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"
)

func readerOf(data string) *bufio.Reader { return bufio.NewReader(strings.NewReader(data)) }

func TestReadRequest(t *testing.T) {
	t.Parallel()
	empties := func(count int) string { return "\x00\x00" + strings.Repeat("\x07\x00\x00", count-1) + "\xc7\x00\x00" }
	for block, want := range map[string]error{
		"": io.EOF, "\x00": io.ErrUnexpectedEOF, "\x00\x02a": io.ErrUnexpectedEOF,
		"\x00\x00\x47\x00\x01a":                io.ErrUnexpectedEOF,
		"\x00\x00\x07\x00\x02ab\xc7\x00\x02cd": nil, "\x00\x00\x07\x00\x02ab\xc7\x00\x03": ErrTooLarge,
		empties(MaxChunks): nil, empties(MaxChunks + 1): ErrTooLarge,
		"\x00\x00\x04\x00\x00\x07\x00\x00\x81\x00\x00": nil, // no type is marked complete
		"\x00\x00\x04\x00\x00\xc4\x00\x00":             ErrOrder,
		"\x00\x00\x47\x00\x00\xc7\x00\x00":             ErrOrder,
	} {
		if _, err := ReadRequest(readerOf(block), 4); !errors.Is(err, want) {
			t.Errorf("%.40q: %v, want %v", block, err, want)
		}
	}
}

func TestLongDataSpansChunks(t *testing.T) {
	t.Parallel()
	for size, chunks := range map[int]int{0: 1, maxChunk: 1, maxChunk + 1: 2, 2*maxChunk + 1: 3} {
		data := bytes.Repeat([]byte("x"), size)
		wire := Block{Parts: []Part{{AppData, data}}}.AppendResponse(nil)
		block, err := ReadResponse(readerOf(string(wire)), size)
		if got, _ := block.Find(AppData); err != nil || !bytes.Equal(got, data) || len(wire) != 1+3*chunks+size {
			t.Errorf("%d octets take %d on the wire and come back as %d: %v", size, len(wire), len(got), err)
		}
	}
}

func FuzzBlock(f *testing.F) {
	f.Add("\x20\x04arpa\x44\x00\x0b\x08EXTERNAL\xff\xff\x07\x00\x01a\x47\x00\x01b\xc1\x00\x00")
	f.Fuzz(func(t *testing.T, data string) {
		block, err := ReadRequest(readerOf(data), 1000)
		if err != nil {
			return
		}
		wire, _ := block.AppendRequest(nil)
		if again, err := ReadRequest(readerOf(string(wire)), 1000); err != nil || fmt.Sprint(again) != fmt.Sprint(block) {
			t.Fatalf("%v comes back as %v, %v", block, again, err)
		}
		fields, _ := block.Find(SASLData)
		if sasl, err := ParseSASL(fields); err == nil && len(sasl.Append(nil)) != len(fields) {
			t.Fatalf("%q is read as %q", fields, sasl)
		}
	})
}
