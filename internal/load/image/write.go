package image

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"sync"

	"github.com/cespare/xxhash/v2"

	"github.com/dialtree/dialtree/internal/logs"
	"github.com/dialtree/dialtree/internal/store"
)

const (
	// reservedSpace is left free on the disk, so that no update fails for the sake of an image.
	reservedSpace = 64 << 20
	// syncInterval is how much is written before it is synced. Gigabytes at once
	// would hold up the state file's own syncs, which updates wait for.
	syncInterval = 32 << 20
)

// Content writes what an image holds. It is called twice, so it must write only what never changes.
type Content func(*store.ImageWriter)

// writing has a key for each path that is being written, with the task that is to follow, or nil.
// It belongs to the process, since the plans before and after a reload may both write to a path.
var writing = struct {
	sync.Mutex
	next map[string]func()
}{next: map[string]func(){}}

// Write replaces the image in the background. Of those that wait for their turn, only the
// last is written. A failure is logged, and costs nothing but the quick restart.
func (f *File) Write(content Content) {
	if f == nil {
		return
	}
	task := func() {
		size, err := f.write(content)
		if err != nil {
			f.log.Warning(logs.Printable(fmt.Sprintf("%s: cannot write the image %s: %v; "+
				"no data is lost, but the next start takes longer", f.subject, f.path, err)))
			return
		}
		f.log.Info(logs.Printable(fmt.Sprintf("%s: wrote the image %s, %.1f MB", f.subject, f.path, float64(size)/1e6)))
	}
	writing.Lock()
	defer writing.Unlock()
	if _, busy := writing.next[f.path]; !busy {
		go f.runTasks()
	}
	writing.next[f.path] = task
}

func (f *File) runTasks() {
	for task := f.takeTask(); task != nil; task = f.takeTask() {
		task()
	}
}

func (f *File) takeTask() func() {
	writing.Lock()
	defer writing.Unlock()
	task := writing.next[f.path]
	writing.next[f.path] = nil
	if task == nil {
		delete(writing.next, f.path)
	}
	return task
}

func (f *File) write(content Content) (size int64, err error) {
	start, err := header()
	if err != nil {
		return 0, err
	}
	folder, draft := filepath.Dir(f.path), f.path+draftExtension
	if err := os.MkdirAll(folder, 0o700); err != nil {
		return 0, err
	}
	_ = os.Remove(draft) // A crash may have left one.
	size = sizeOf(content)
	if free, known := freeSpace(folder); known && free < size+reservedSpace {
		return 0, fmt.Errorf("the disk has %d MB free, and it needs %d", free/1e6, (size+reservedSpace)/1e6)
	}
	file, err := os.OpenFile(draft, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return 0, err
	}
	err = errors.Join(writeContent(&syncingFile{file: file}, start, content), file.Sync(), file.Close())
	if err == nil {
		err = os.Rename(draft, f.path)
	}
	if err != nil {
		_ = os.Remove(draft)
	}
	return size, err
}

func writeContent(out io.Writer, header []byte, content Content) error {
	hash := xxhash.New()
	hashed := io.MultiWriter(out, hash)
	if _, err := hashed.Write(header); err != nil {
		return err
	}
	w := store.NewImageWriter(hashed)
	content(w)
	if err := w.Flush(); err != nil {
		return err
	}
	_, err := out.Write(hash.Sum(nil))
	return err
}

// An octetCount is a writer that only counts.
type octetCount int64

func (c *octetCount) Write(p []byte) (int, error) {
	*c += octetCount(len(p))
	return len(p), nil
}

func sizeOf(content Content) int64 {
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
