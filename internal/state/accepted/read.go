package accepted

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/cespare/xxhash/v2"

	"github.com/dialtree/dialtree/internal/store"
)

const (
	magic        = "dialtree copy\n"
	format       = 1
	checksumSize = 8
	headerAt     = int64(len(magic) + 1 + 8)
)

// ReadHeader hands a file's header to read. What read has got may be used only if there is no error.
func (f Folder) ReadHeader(name string, read func(*store.ImageReader)) error {
	return f.readSection(name, read, func(headerSize, _ int64) (int64, int64) { return headerAt, headerSize })
}

// ReadBody is like ReadHeader, for the body.
func (f Folder) ReadBody(name string, read func(*store.ImageReader)) error {
	return f.readSection(name, read, func(headerSize, fileSize int64) (int64, int64) {
		bodyAt := headerAt + headerSize + checksumSize
		return bodyAt, fileSize - bodyAt - checksumSize
	})
}

func (f Folder) readSection(
	name string, read func(*store.ImageReader), locate func(headerSize, fileSize int64) (offset, size int64),
) error {
	file, err := os.Open(f.Path(name))
	if err != nil {
		return errors.Unwrap(err) // The caller names the file.
	}
	defer file.Close()
	headerSize, fileSize, err := readSizes(file)
	if err != nil {
		return err
	}
	offset, size := locate(headerSize, fileSize)
	hash := xxhash.New()
	section := store.NewImageReader(io.TeeReader(io.NewSectionReader(file, offset, size), hash), size)
	read(section)
	if err := section.Finish(); err != nil {
		return err
	}
	checksum := make([]byte, checksumSize)
	if _, err := file.ReadAt(checksum, offset+size); err != nil || binary.BigEndian.Uint64(checksum) != hash.Sum64() {
		return store.ErrDamaged
	}
	return nil
}

func readSizes(file *os.File) (headerSize, fileSize int64, err error) {
	info, err := file.Stat()
	if err != nil {
		return 0, 0, err
	}
	start := make([]byte, headerAt)
	if _, err := io.ReadFull(file, start); err != nil || string(start[:len(magic)]) != magic {
		return 0, 0, store.ErrDamaged
	}
	if found := start[len(magic)]; found != format {
		return 0, 0, fmt.Errorf("it has format %d, and this release reads format %d", found, format)
	}
	headerSize = int64(binary.BigEndian.Uint64(start[len(magic)+1:]))
	if headerSize < 0 || headerSize > info.Size()-headerAt-2*checksumSize {
		return 0, 0, store.ErrDamaged
	}
	return headerSize, info.Size(), nil
}
