package load

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"time"
	"unicode/utf8"

	"github.com/cespare/xxhash/v2"
	"github.com/klauspost/compress/gzip"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

const (
	progressInterval = 2 * time.Second

	// maxFileSize is some 600 million numbers as a master file, and far more as a table.
	maxFileSize = 64 << 30
)

// Open returns the text of a file: gunzipped, without a byte-order mark, and
// turned into UTF-8 if it was UTF-16 or UTF-32. Other bytes pass unchanged; see
// ToUTF8. Errors leave out the path, for the caller to put in a Fault.
func (j *Job) Open(path string) (io.ReadCloser, error) {
	file := stat(path)
	j.Files = append(j.Files, file)
	if file.info != nil && !file.info.Mode().IsRegular() {
		return nil, errors.New("this is not a regular file; name the file itself")
	}
	if file.info != nil && file.info.Size() > maxFileSize {
		return nil, fmt.Errorf("the file has more than %d GiB; write runs of numbers as ranges, or split it", maxFileSize>>30)
	}
	handle, err := os.Open(path)
	if err != nil {
		return nil, explainOpen(err)
	}
	raw := &meteredFile{job: j, handle: handle, file: file, hash: xxhash.New(), reported: time.Now()}
	text, err := Decode(raw)
	if err != nil {
		return nil, errors.Join(err, raw.Close())
	}
	return struct {
		io.Reader
		io.Closer
	}{text, raw}, nil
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
func Decode(raw io.Reader) (io.Reader, error) {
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
	if wide := wideEncoding(start); wide != nil {
		text = bufio.NewReader(wide.NewDecoder().Reader(text))
	}
	const mark = "\ufeff"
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

// ToUTF8 returns text if it is valid UTF-8, and else reads it as Windows-1252.
func ToUTF8(text []byte) []byte {
	if utf8.Valid(text) {
		return text
	}
	out := make([]byte, 0, 2*len(text))
	for _, b := range text {
		out = utf8.AppendRune(out, charmap.Windows1252.DecodeByte(b))
	}
	return out
}

// meteredFile hashes what is read and reports progress.
type meteredFile struct {
	job      *Job
	handle   *os.File
	file     File
	hash     *xxhash.Digest
	read     int64
	reported time.Time
}

func (m *meteredFile) Read(p []byte) (int, error) {
	if ctx := m.job.Context; ctx != nil && ctx.Err() != nil {
		return 0, ctx.Err()
	}
	n, err := m.handle.Read(p)
	_, _ = m.hash.Write(p[:n]) // never fails
	m.read += int64(n)
	if m.job.Progress != nil && m.file.info != nil && time.Since(m.reported) > progressInterval {
		m.reported = time.Now()
		size := max(m.file.info.Size(), m.read, 1)
		m.job.Progress(fmt.Sprintf("%s: read %d%% of %d MB", m.file.Path, 100*m.read/size, size/1e6))
	}
	return n, err
}

func (m *meteredFile) Close() error {
	m.job.digest = m.job.digest*31 + m.hash.Sum64()
	return m.handle.Close()
}
