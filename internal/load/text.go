package load

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"

	"github.com/cespare/xxhash/v2"
	"github.com/klauspost/compress/gzip"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

const (
	// MaxFileSize is some 600 million numbers as a master file, and far more as a table.
	MaxFileSize = 64 << 30
)

// Open returns the text of a file: gunzipped, without a byte-order mark, and
// turned into UTF-8 if it was UTF-16 or UTF-32. Other bytes pass unchanged; see
// ToUTF8. Errors leave out the path, for the caller to put in a Fault.
func (j *Job) Open(path string) (io.ReadCloser, error) { return j.OpenAs(path, nil) }

// OpenAs is Open for a file in a given encoding, which may be nil. A byte-order mark overrides it.
func (j *Job) OpenAs(path string, charset encoding.Encoding) (io.ReadCloser, error) {
	raw, err := j.OpenRaw(path)
	if err != nil {
		return nil, err
	}
	text, err := DecodeAs(raw, charset)
	if err != nil {
		return nil, errors.Join(err, raw.Close())
	}
	return struct {
		io.Reader
		io.Closer
	}{text, raw}, nil
}

// OpenRaw returns the octets of a file as they are.
func (j *Job) OpenRaw(path string) (*RawFile, error) {
	file := stat(path)
	j.Files = append(j.Files, file)
	if file.stamp.exists && !file.stamp.regular {
		return nil, errors.New("this is not a regular file; name the file itself")
	}
	if file.size() > MaxFileSize {
		return nil, fmt.Errorf("the file has more than %d GiB; write runs of numbers as ranges, or split it", MaxFileSize>>30)
	}
	handle, err := os.Open(path)
	if err != nil {
		return nil, explainOpen(err)
	}
	return &RawFile{
		job: j, handle: handle, file: file, index: len(j.Files) - 1, hash: xxhash.New(), progress: j.progressOf(file),
	}, nil
}

func explainOpen(err error) error {
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return fmt.Errorf("%w; check the path, and the folder that it is relative to", fs.ErrNotExist)
	case errors.Is(err, fs.ErrPermission):
		return fmt.Errorf("%w; let the server's user read the file", fs.ErrPermission)
	}
	return errors.Unwrap(err)
}

// Decode does to a stream what Open does to a file.
func Decode(raw io.Reader) (io.Reader, error) { return DecodeAs(raw, nil) }

// DecodeAs does to a stream what OpenAs does to a file.
func DecodeAs(raw io.Reader, charset encoding.Encoding) (io.Reader, error) {
	text := bufio.NewReader(raw)
	if start, _ := text.Peek(2); string(start) == "\x1f\x8b" {
		inflated, err := gzip.NewReader(text)
		if err != nil {
			return nil, fmt.Errorf("the gzip data is damaged (%w); fetch the file again", err)
		}
		text = bufio.NewReader(inflated)
	}
	start, err := text.Peek(4)
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	const mark = "\ufeff"
	if wide := wideEncoding(start); wide != nil {
		charset = wide
	}
	if charset != nil && !bytes.HasPrefix(start, []byte(mark)) {
		text = bufio.NewReader(charset.NewDecoder().Reader(text))
	}
	for {
		// Peek hands a read error over once, so it must not be dropped.
		if start, err = text.Peek(len(mark)); err != nil && !errors.Is(err, io.EOF) {
			return nil, err
		}
		if string(start) != mark {
			return text, nil
		}
		_, _ = text.Discard(len(mark)) // cannot fail after the Peek
	}
}

// wideEncoding knows UTF-16 and UTF-32 by their marks, or by the zero octet
// beside a first character that is ASCII.
func wideEncoding(start []byte) encoding.Encoding {
	switch {
	case len(start) < 2:
		return nil
	case string(start) == "\xff\xfe\x00\x00":
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)
	case string(start) == "\x00\x00\xfe\xff":
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)
	case bytes.HasPrefix(start, []byte("\xff\xfe")), start[0] != 0 && start[1] == 0:
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	case bytes.HasPrefix(start, []byte("\xfe\xff")), start[0] == 0 && start[1] != 0:
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	}
	return nil
}

// RawFile is an open file. What Read returns goes into the Job's digest, and is reported as progress.
type RawFile struct {
	job       *Job
	handle    *os.File
	file      File
	index     int // of file in job.Files
	hash      *xxhash.Digest
	read      int64
	progress  *Progress
	unpacking *Progress // follows ReadAt, which is a second pass
}

func (m *RawFile) Read(p []byte) (int, error) {
	if ctx := m.job.Context; ctx != nil && ctx.Err() != nil {
		return 0, ctx.Err()
	}
	n, err := m.handle.Read(p)
	_, _ = m.hash.Write(p[:n]) // never fails
	m.read += int64(n)
	m.progress.Advance(n, m.job.Progress)
	return n, err
}

// ReadAt does not add to the Job's digest, so the whole file must be Read as well.
func (m *RawFile) ReadAt(p []byte, offset int64) (int, error) {
	if ctx := m.job.Context; ctx != nil && ctx.Err() != nil {
		return 0, ctx.Err()
	}
	if m.unpacking == nil {
		m.unpacking = newProgress(m.file.Path, m.file.size())
	}
	n, err := m.handle.ReadAt(p, offset)
	m.unpacking.Advance(n, m.job.Progress)
	return n, err
}

// Close ends the reading, and completes the Job's digest.
func (m *RawFile) Close() error {
	listed := &m.job.Files[m.index]
	listed.octetsRead, listed.checksum = m.read, m.hash.Sum64()
	m.job.digest = m.job.digest*31 + listed.checksum
	return m.handle.Close()
}
