package state

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"strconv"
	"sync"
	"syscall"
	"time"

	"github.com/miekg/dns"
	bolt "go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"

	"github.com/dialtree/dialtree/internal/dnswire"
	"github.com/dialtree/dialtree/internal/zone"
)

// A file gets a later format only once it holds something that needs it, so that going back a release works until then.
const (
	formatByType     = 2 // A new file has this one.
	formatCompressed = 3
	formatWritten    = 4
	// formatVersion is the newest that this release reads.
	formatVersion = formatWritten
)

// formatOf returns 0 if the file does not say.
func formatOf(tx *bolt.Tx) int {
	format, _ := strconv.Atoi(string(tx.Bucket(metaBucket).Get(formatKey)))
	return format
}

func raiseFormat(tx *bolt.Tx, needed int) error {
	if formatOf(tx) >= needed {
		return nil
	}
	return tx.Bucket(metaBucket).Put(formatKey, []byte(strconv.Itoa(needed)))
}

// byType starts an updated name's value since format 2. No name starts with this octet. A value
// without it is of format 1, where an update hid all that the files had at its name.
const byType = 0xff

var (
	metaBucket    = []byte("meta")
	updatesBucket = []byte("updates")
	copiesBucket  = []byte("copies")

	formatKey    = []byte("format")
	servedKey    = []byte("served")
	raisedKey    = []byte("raised")
	changedKey   = []byte("changed")
	countKey     = []byte("updated-names")
	confirmedKey = []byte("confirmed")
)

// Store is the file of one zone. It is safe for concurrent use.
type Store struct {
	path string

	// A compaction replaces db. It holds both locks for that, so either is enough to read the field.
	db        *bolt.DB
	replacing sync.RWMutex

	writing      sync.Mutex // guards the next five fields
	unsound      error      // why no write is tried any more
	closed       bool
	compacting   bool
	compactAfter time.Time
	warn         func(line string)

	// The sources before and after a reload may both write the checkpoint of one copy.
	checkpointing sync.Mutex

	closing    chan struct{}
	background sync.WaitGroup
}

// ErrClosed is the error of a write after Close.
var ErrClosed = errors.New("the state file is closed")

// Path returns the file in dir for the zone origin.
func Path(dir, origin string) string { return filepath.Join(dir, url.QueryEscape(origin)+"db") }

// Open opens the file, or makes it, and checks all of it.
func Open(path string) (*Store, error) {
	if _, err := os.Stat(path); errors.Is(err, fs.ErrNotExist) {
		if err := create(path); err != nil {
			return nil, fmt.Errorf("%s: cannot make the state file (%w); give the server's user a folder that it can write",
				path, err)
		}
	}
	s := &Store{path: path, closing: make(chan struct{}), warn: func(string) {}}
	before, _ := os.Stat(path) // If it fails, so does the next step.
	err := s.openChecked()
	if now, _ := os.Stat(path); err == nil && !os.SameFile(before, now) {
		// Another server has compacted the file, and the lock that we waited for is that of the old one.
		err = bolterrors.ErrTimeout
	}
	if err != nil && s.db != nil {
		_ = s.db.Close()
	}
	var newer newerFormat
	var refusal syscall.Errno
	switch {
	case err == nil:
		return s, nil
	case errors.Is(err, bolterrors.ErrTimeout):
		return nil, fmt.Errorf("%s: the state file is in use; give each server, and each block that serves this zone, "+
			"a state folder of its own", path)
	case errors.Is(err, fs.ErrPermission):
		return nil, fmt.Errorf("%s: %w; let the server's user write the state file", path, fs.ErrPermission)
	case errors.As(err, &refusal): // says nothing against the file's content
		return nil, fmt.Errorf("%s: cannot open the state file (%w); fix that and keep the file", path, err)
	case errors.As(err, &newer):
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return nil, s.damaged(err)
}

func (s *Store) damaged(cause error) error {
	return fmt.Errorf("%s: the state file is damaged (%w); "+
		"restore it from a backup, or move it away to start without what it held", s.path, cause)
}

// Tidy gives back the free space that is not worth keeping at a start or a reload. Trouble with
// that, or with a later compaction, is reported to warn.
func (s *Store) Tidy(warn func(line string)) {
	s.writing.Lock()
	defer s.writing.Unlock()
	s.warn = warn
	if !s.compacting {
		s.removeDraft()
	}
	s.dropImages()
	s.compactIfWasteful(wasteAtStart)
}

// Close releases the file. It ends running backups, and waits for a compaction.
func (s *Store) Close() error {
	s.writing.Lock()
	if !s.closed {
		s.closed = true
		close(s.closing)
	}
	s.writing.Unlock()
	s.background.Wait()
	return s.db.Close()
}

// view runs a reading transaction, which may go on while a compaction replaces the file.
func (s *Store) view(read func(*bolt.Tx) error) error {
	s.replacing.RLock()
	tx, err := s.db.Begin(false)
	s.replacing.RUnlock()
	if err != nil {
		return err
	}
	defer func() { _ = tx.Rollback() }() // That is how a reading transaction ends.
	return read(tx)
}

func (s *Store) update(change func(*bolt.Tx) error) error {
	s.writing.Lock()
	defer s.writing.Unlock()
	if s.closed {
		return ErrClosed
	}
	if s.unsound != nil {
		return s.unsound
	}
	var id int
	err := s.db.Update(func(tx *bolt.Tx) error {
		id = tx.ID()
		return change(tx)
	})
	if err != nil {
		return s.afterFailed(id, err)
	}
	s.compactIfWasteful(wasteWhileRunning)
	return nil
}

// afterFailed ends all writing unless the transaction id is known to be undone. If
// only its last sync fails, bbolt keeps it, and memory and file no longer agree.
func (s *Store) afterFailed(id int, cause error) error {
	undone := false
	if err := s.view(func(tx *bolt.Tx) error { undone = tx.ID() < id; return nil }); err == nil && undone {
		return cause
	}
	s.unsound = fmt.Errorf("%w; check the disk under %s, and restart the server", cause, s.path)
	return s.unsound
}

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

func checksum(key, value []byte) uint32 {
	return crc32.Update(crc32.Checksum(key, castagnoli), castagnoli, value)
}

func seal(key, value []byte) []byte {
	sealed := append(make([]byte, 0, len(value)+crc32.Size), value...)
	return binary.BigEndian.AppendUint32(sealed, checksum(key, value))
}

func isWhole(key, sealed []byte) bool {
	return len(sealed) >= crc32.Size &&
		checksum(key, payload(sealed)) == binary.BigEndian.Uint32(sealed[len(sealed)-crc32.Size:])
}

func put(bucket *bolt.Bucket, key, value []byte) error { return bucket.Put(key, seal(key, value)) }

// payload strips the checksum, which Open has verified.
func payload(sealed []byte) []byte { return sealed[:max(len(sealed)-crc32.Size, 0)] }

func putNumbers(bucket *bolt.Bucket, key []byte, numbers ...uint64) error {
	var value []byte
	for _, number := range numbers {
		value = binary.BigEndian.AppendUint64(value, number)
	}
	return put(bucket, key, value)
}

// getNumbers reports false, and leaves the numbers alone, if there is no such value.
func getNumbers(bucket *bolt.Bucket, key []byte, numbers ...*uint64) bool {
	value := payload(bucket.Get(key))
	if len(value) != 8*len(numbers) {
		return false
	}
	for i, number := range numbers {
		*number = binary.BigEndian.Uint64(value[8*i:])
	}
	return true
}

// Updates returns the accepted updates.
func (s *Store) Updates(origin, suffix string) (*zone.Layer, error) {
	b := zone.NewUpdatesBuilder(origin, suffix)
	err := s.view(func(tx *bolt.Tx) error {
		return tx.Bucket(updatesBucket).ForEach(func(owner, sealed []byte) error {
			records, isByType := bytes.CutPrefix(payload(sealed), []byte{byType})
			if !isByType {
				records = zone.Mask(string(owner), dns.TypeANY).AppendWire(bytes.Clone(records))
			}
			return dnswire.EachRecord(records, b.AddRecord)
		})
	})
	if err != nil {
		return nil, s.damaged(err)
	}
	layer, err := b.BuildUpdates()
	if err != nil {
		return nil, s.damaged(err)
	}
	return layer, nil
}

// Confirm notes when a primary last said that our copy is current.
func (s *Store) Confirm(at time.Time) error {
	return s.update(func(tx *bolt.Tx) error { return putNumbers(tx.Bucket(metaBucket), confirmedKey, uint64(at.Unix())) })
}

// Confirmed returns what Confirm was last given, or the start of 1970.
func (s *Store) Confirmed() time.Time {
	var seconds uint64
	_ = s.view(func(tx *bolt.Tx) error { // the next write reports a failure
		getNumbers(tx.Bucket(metaBucket), confirmedKey, &seconds)
		return nil
	})
	return time.Unix(int64(seconds), 0)
}
