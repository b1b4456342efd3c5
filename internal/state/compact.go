package state

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"time"

	bolt "go.etcd.io/bbolt"
)

// bbolt reuses free pages but never gives them back. This file does, by copying what is in use
// to a new file, which then takes the place of the old one.

const (
	// minWaste is the least free space that is worth a new file.
	minWaste = 1 << 20
	// A running server keeps free space of up to this share of the space in use. It is above 1
	// because each whole transfer of a copy needs room for a second version again.
	wasteWhileRunning = 1.5
	// At a start nobody waits for the disk yet, so less is put up with.
	wasteAtStart = 0.25
	// compactRetry is the pause after a failure, which most often is a full disk.
	compactRetry = time.Minute
	// draftSuffix ends the name of the new file until it is whole.
	draftSuffix = ".compact"
)

// compactIfWasteful starts a compaction in the background if the free space exceeds a share of
// the space in use. The caller holds s.writing.
func (s *Store) compactIfWasteful(share float64) {
	// Windows cannot replace a file that is open.
	if s.compacting || s.closed || time.Now().Before(s.compactAfter) || runtime.GOOS == "windows" {
		return
	}
	stats := s.db.Stats()
	free := int64(stats.FreePageN+stats.PendingPageN) * int64(s.db.Info().PageSize)
	if free < minWaste {
		return
	}
	var size int64
	_ = s.view(func(tx *bolt.Tx) error { // The next write reports a failure.
		size = tx.Size()
		return nil
	})
	if float64(free) <= share*float64(size-free) {
		return
	}
	s.compacting = true
	s.background.Go(func() {
		err := s.compact()
		s.writing.Lock()
		defer s.writing.Unlock()
		s.compacting = false
		if err != nil {
			s.compactAfter = time.Now().Add(compactRetry)
			s.warn(fmt.Sprintf("%s: cannot give back the state file's free space (%v); nothing is lost, "+
				"but it takes room for a second copy in that folder", s.path, err))
			return
		}
		s.compactIfWasteful(wasteWhileRunning) // More may have been freed meanwhile.
	})
}

// compact blocks writes only while it copies to the new file what was written during the compaction.
func (s *Store) compact() error {
	path, err := filepath.EvalSymlinks(s.path)
	if err != nil {
		return err
	}
	draftPath := path + draftSuffix
	_ = os.Remove(draftPath) // If it is still there, the next line says why.
	draft, err := openBolt(draftPath)
	if err != nil {
		return errors.Join(err, os.Remove(draftPath))
	}
	old := s.db // Only this goroutine replaces it.
	err = errors.Join(copyAccess(path, draftPath), bolt.Compact(draft, old, transactionOctets))
	if err == nil {
		err = s.replaceWith(draft, path)
	}
	if s.db != draft {
		return errors.Join(err, draft.Close(), os.Remove(draftPath))
	}
	return errors.Join(err, old.Close()) // It waits for a backup that is still reading the old file.
}

func (s *Store) replaceWith(draft *bolt.DB, path string) error {
	s.writing.Lock()
	defer s.writing.Unlock()
	if s.unsound != nil {
		return s.unsound
	}
	err := s.view(func(from *bolt.Tx) error {
		return draft.Update(func(to *bolt.Tx) error { return catchUp(to.Cursor().Bucket(), from.Cursor().Bucket()) })
	})
	if err != nil {
		return err
	}
	if err := os.Rename(draft.Path(), path); err != nil {
		return err
	}
	s.replacing.Lock()
	s.db = draft
	s.replacing.Unlock()
	if err := syncFolder(filepath.Dir(path)); err != nil {
		// After a power cut the name might lead to the old file, which lacks all further writes.
		s.unsound = fmt.Errorf("%w; check the disk under %s, and restart the server", err, s.path)
	}
	return s.unsound
}

// catchUp makes the bucket to, with the buckets in it, equal to the bucket from.
func catchUp(to, from *bolt.Bucket) error {
	for _, key := range differingKeys(to, from) {
		if err := catchUpKey(to, from, key); err != nil {
			return err
		}
	}
	return nil
}

func catchUpKey(to, from *bolt.Bucket, key []byte) error {
	if inner := from.Bucket(key); inner != nil {
		copied, err := to.CreateBucketIfNotExists(key)
		if err != nil {
			return err
		}
		return catchUp(copied, inner)
	}
	if value := from.Get(key); value != nil {
		return to.Put(key, value)
	}
	if to.Bucket(key) != nil {
		return to.DeleteBucket(key)
	}
	return to.Delete(key)
}

// differingKeys lists the keys that only one bucket has, that have two values, or that name buckets.
func differingKeys(a, b *bolt.Bucket) (keys [][]byte) {
	cursorA, cursorB := a.Cursor(), b.Cursor()
	keyA, valueA := cursorA.First()
	keyB, valueB := cursorB.First()
	for keyA != nil || keyB != nil {
		order := bytes.Compare(keyA, keyB)
		switch {
		case keyB == nil || keyA != nil && order < 0:
			keys = append(keys, bytes.Clone(keyA))
			keyA, valueA = cursorA.Next()
		case keyA == nil || order > 0:
			keys = append(keys, bytes.Clone(keyB))
			keyB, valueB = cursorB.Next()
		default:
			if isBucket := valueA == nil; isBucket || !bytes.Equal(valueA, valueB) {
				keys = append(keys, bytes.Clone(keyA))
			}
			keyA, valueA = cursorA.Next()
			keyB, valueB = cursorB.Next()
		}
	}
	return keys
}

// removeDraft frees the space of a compaction that a kill has cut short.
func (s *Store) removeDraft() {
	if path, err := filepath.EvalSymlinks(s.path); err == nil {
		_ = os.Remove(path + draftSuffix) // Nearly always there is none.
	}
}

// copyAccess gives the file at to the mode and the owner of that at from.
func copyAccess(from, to string) error {
	info, err := os.Stat(from)
	if err != nil {
		return err
	}
	return errors.Join(copyOwner(info, to), os.Chmod(to, info.Mode().Perm()))
}
