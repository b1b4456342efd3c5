package image

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"runtime"
	"sync"

	"github.com/cespare/xxhash/v2"

	"github.com/dialtree/dialtree/internal/logs"
	"github.com/dialtree/dialtree/internal/store"
)

const (
	magic        = "dialtree image\n"
	format       = 1
	checksumSize = 8
	headerSize   = len(magic) + 1 + checksumSize
)

// MinEntries is the size from which an image is worth a file. Less is built in some milliseconds.
const MinEntries = 10_000

var errOtherProgram = errors.New("another build of the program wrote it")

// File is one image. Any number of goroutines may use it, and a nil File keeps nothing.
type File struct {
	path    string
	subject string
	log     logs.Logger
}

// header returns what every image of this program starts with.
var header = sync.OnceValues(func() ([]byte, error) {
	// On Linux this opens the running program even after an upgrade has replaced its file.
	path := "/proc/self/exe"
	if runtime.GOOS != "linux" {
		path, _ = os.Executable() // If it fails, so does Open.
	}
	program, err := os.Open(path)
	if err != nil {
		return nil, fmt.Errorf("the program cannot identify itself (%w)", err)
	}
	defer program.Close()
	hash := xxhash.New()
	if _, err := io.Copy(hash, program); err != nil {
		return nil, fmt.Errorf("the program cannot identify itself (%w)", err)
	}
	return hash.Sum(append([]byte(magic), format)), nil
})

// Read hands the content to read, which returns why it is out of date, if it is. What read has
// got may be used only if Read reports true. An image that is of no use is removed, with a log line.
// If read returns ErrInterrupted, the image stays.
func (f *File) Read(read func(*store.ImageReader) error) bool {
	if f == nil {
		return false
	}
	file, err := os.Open(f.path)
	if errors.Is(err, fs.ErrNotExist) {
		return false
	}
	if err == nil {
		err = errors.Join(readContent(file, read), file.Close())
	}
	switch {
	case err == nil:
		f.log.Info(logs.Printable(fmt.Sprintf("%s: taken from the image %s", f.subject, f.path)))
	case !errors.Is(err, ErrInterrupted):
		f.log.Info(logs.Printable(fmt.Sprintf("%s: dropped the image %s: %v", f.subject, f.path, err)))
		_ = os.Remove(f.path) // If it stays, the next start finds the same fault.
	}
	return err == nil
}

// ErrInterrupted says that a reader gave up before it could judge the image.
var ErrInterrupted = errors.New("interrupted")

func readContent(file *os.File, read func(*store.ImageReader) error) error {
	// The program is hashed meanwhile. No content can harm its reader, whoever wrote it.
	go func() { _, _ = header() }()
	info, err := file.Stat()
	if err != nil {
		return err
	}
	hash := xxhash.New()
	hashed := io.TeeReader(file, hash)
	got := make([]byte, headerSize)
	size := info.Size() - int64(headerSize) - checksumSize
	if _, err := io.ReadFull(hashed, got); err != nil || size < 0 || !bytes.HasPrefix(got, []byte(magic)) {
		return store.ErrDamaged
	}
	content := store.NewImageReader(hashed, size)
	outdated := read(content)
	switch want, err := header(); {
	case err != nil:
		return err
	case !bytes.Equal(got, want):
		return errOtherProgram
	case content.Err() != nil:
		return content.Err()
	case outdated != nil:
		return outdated
	}
	if err := content.Finish(); err != nil {
		return err
	}
	var checksum uint64
	if binary.Read(file, binary.BigEndian, &checksum) != nil || checksum != hash.Sum64() {
		return store.ErrDamaged
	}
	return nil
}
