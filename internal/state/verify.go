package state

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/fnv"
	"io"
	"os"
	"runtime"
	"runtime/debug"
	"strconv"
	"time"

	bolt "go.etcd.io/bbolt"
)

type newerFormat int

func (n newerFormat) Error() string {
	return fmt.Sprintf("the state file has format %d, from a newer release, and this one reads up to %d; "+
		"run that release, or restore a backup from before the upgrade", int(n), formatVersion)
}

const (
	// spareMapping is address space, not memory. bbolt can map more of its file only while nothing
	// reads it, so a file that outgrew its mapping would make updates wait for the end of a backup.
	spareMapping = 256 << 20
	// growth is how much longer than needed the file is made when it grows.
	growth = 128 << 10
)

func openBolt(path string) (*bolt.DB, error) {
	options := &bolt.Options{Timeout: time.Second, FreelistType: bolt.FreelistMapType}
	// On Windows the file would grow to the size of the mapping, and 32 bits leave no space to spare.
	if runtime.GOOS != "windows" && strconv.IntSize == 64 {
		options.InitialMmapSize = spareMapping
		if info, err := os.Stat(path); err == nil {
			options.InitialMmapSize += int(info.Size())
		}
	}
	db, err := bolt.Open(path, 0o600, options)
	if err == nil {
		db.AllocSize = growth
	}
	return db, err
}

// openChecked reads every page. bbolt trusts its file, and panics or faults on a damaged one.
func (s *Store) openChecked() (err error) {
	if err := checkMetaPages(s.path); err != nil {
		return err
	}
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("%v", cause)
		}
	}()
	if s.db, err = openBolt(s.path); err != nil {
		return err
	}
	return s.db.View(func(tx *bolt.Tx) error {
		defer releaseMapping(tx)
		if err := checkContent(tx); err != nil {
			return err
		}
		return checkPages(tx)
	})
}

// checkPages runs bbolt's own check, which finds pages that are both in use and free.
// That runs where a fault cannot be caught, and counts up to whatever length a page claims.
func checkPages(tx *bolt.Tx) (first error) {
	pages := int(tx.Size()) / tx.DB().Info().PageSize
	for id := 0; id < pages; id++ {
		page, err := tx.Page(id)
		if err != nil {
			return err
		}
		if page.Type != "free" {
			id += page.OverflowCount
			if id >= pages {
				return errors.New("a page reaches past the end")
			}
		}
	}
	for err := range tx.Check(bolt.WithKVStringer(blankStringer{})) {
		if first == nil {
			first = err
		}
	}
	return first
}

// blankStringer keeps bbolt from reading a damaged key to its end, for a message.
type blankStringer struct{}

func (blankStringer) KeyToString([]byte) string   { return "?" }
func (blankStringer) ValueToString([]byte) string { return "?" }

// The layout of a bbolt meta page.
const (
	metaStart      = 16
	metaPageSizeAt = 8
	metaPagesAt    = 40
	metaChecksumAt = 56
)

// checkMetaPages demands that both meta pages are intact. If one is damaged, bbolt silently goes
// back one transaction, and loses acknowledged updates.
func checkMetaPages(path string) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	// bbolt turns read-ahead off, so its check of a cold file would crawl.
	if _, err := io.Copy(io.Discard, file); err != nil {
		return err
	}
	var pageSize int64
	for page := range int64(2) {
		meta := make([]byte, metaChecksumAt+8)
		if _, err := file.ReadAt(meta, page*pageSize+metaStart); err != nil {
			return errors.New("it is cut short")
		}
		sum := fnv.New64a()
		sum.Write(meta[:metaChecksumAt])
		if sum.Sum64() != binary.NativeEndian.Uint64(meta[metaChecksumAt:]) {
			return errors.New("its header has a wrong checksum")
		}
		info, err := file.Stat() // only now, since another server may be growing the file
		if err != nil {
			return err
		}
		pageSize = int64(binary.NativeEndian.Uint32(meta[metaPageSizeAt:]))
		if pageSize*int64(binary.NativeEndian.Uint64(meta[metaPagesAt:])) > info.Size() {
			return errors.New("it is cut short")
		}
	}
	return nil
}

func checkContent(tx *bolt.Tx) error {
	meta := tx.Bucket(metaBucket)
	if meta == nil {
		return errors.New("it has no format version")
	}
	switch format := formatOf(tx); {
	case format > formatVersion:
		return newerFormat(format)
	case format < 1:
		return errors.New("it has no format version")
	case tx.Bucket(updatesBucket) == nil || tx.Bucket(copiesBucket) == nil:
		return errors.New("a bucket is missing")
	}
	if err := tx.ForEach(func(_ []byte, bucket *bolt.Bucket) error { return checkValues(bucket) }); err != nil {
		return err
	}
	var want uint64
	getNumbers(meta, countKey, &want)
	if got := tx.Bucket(updatesBucket).Stats().KeyN; uint64(got) != want {
		return fmt.Errorf("it holds %d updated names of %d", got, want)
	}
	return nil
}

func checkValues(bucket *bolt.Bucket) error {
	return bucket.ForEach(func(key, sealed []byte) error {
		if inner := bucket.Bucket(key); inner != nil && isWhole(nil, key) {
			return checkValues(inner)
		}
		if !bytes.Equal(key, formatKey) && !isWhole(key, sealed) {
			return errors.New("a value has a wrong checksum")
		}
		if bucket.Get(key) == nil {
			return errors.New("its index misses a key")
		}
		return nil
	})
}
