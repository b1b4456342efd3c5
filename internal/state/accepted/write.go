package accepted

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"runtime"

	"github.com/cespare/xxhash/v2"

	"github.com/dialtree/dialtree/internal/store"
)

const (
	// maxReserve is the most that a file leaves free on the disk, so that updates still find room.
	// A smaller file leaves its own size.
	maxReserve = 64 << 20
	// syncInterval is how much is written before it is synced. Gigabytes at once
	// would hold up the state file's own syncs, which updates wait for.
	syncInterval = 32 << 20
)

// Content writes a header or a body. It is called twice, and must write the same amount each time.
type Content func(*store.ImageWriter)

// Write makes or replaces a file, and returns once that is on disk.
func (f Folder) Write(name string, header, body Content) error {
	if err := os.MkdirAll(string(f), 0o700); err != nil {
		return err
	}
	draft := f.Path(name) + draftExtension
	_ = os.Remove(draft) // A crash may have left one.
	headerSize := Size(header)
	size := headerSize + Size(body)
	needed := size + min(size, maxReserve)
	if free, known := freeSpace(string(f)); known && free < needed {
		return fmt.Errorf("the disk has %d kB free, and %d kB are needed", free/1000, needed/1000+1)
	}
	file, err := os.OpenFile(draft, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	out := &syncingFile{file: file}
	_, err = out.Write(binary.BigEndian.AppendUint64(append([]byte(magic), format), uint64(headerSize)))
	for _, section := range []Content{header, body} {
		if err == nil {
			err = writeSection(out, section)
		}
	}
	if err = errors.Join(err, file.Sync(), file.Close()); err == nil {
		err = os.Rename(draft, f.Path(name))
	}
	if err != nil {
		_ = os.Remove(draft)
		return err
	}
	// The folder itself may be new.
	return errors.Join(syncFolder(string(f)), syncFolder(filepath.Dir(string(f))))
}

func syncFolder(path string) error {
	if runtime.GOOS == "windows" {
		return nil // A folder cannot be synced there.
	}
	folder, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(folder.Sync(), folder.Close())
}

func writeSection(out io.Writer, content Content) error {
	hash := xxhash.New()
	w := store.NewImageWriter(io.MultiWriter(out, hash))
	content(w)
	if err := w.Flush(); err != nil {
		return err
	}
	_, err := out.Write(hash.Sum(nil))
	return err
}

// Hash identifies what content writes.
func Hash(content Content) uint64 {
	hash := xxhash.New()
	w := store.NewImageWriter(hash)
	content(w)
	_ = w.Flush() // A hash takes every write.
	return hash.Sum64()
}

// An octetCount is a writer that only counts.
type octetCount int64

func (c *octetCount) Write(p []byte) (int, error) {
	*c += octetCount(len(p))
	return len(p), nil
}

// Size returns how many octets content writes.
func Size(content Content) int64 {
	var count octetCount
	w := store.NewImageWriter(&count)
	content(w)
	_ = w.Flush() // Counting cannot fail.
	return int64(count)
}

type syncingFile struct {
	file     *os.File
	unsynced int
}

func (f *syncingFile) Write(p []byte) (int, error) {
	n, err := f.file.Write(p)
	f.unsynced += n
	if err == nil && f.unsynced >= syncInterval {
		f.unsynced = 0
		err = f.file.Sync()
	}
	return n, err
}
