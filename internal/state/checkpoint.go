package state

import (
	"errors"
	"fmt"
	"hash/crc32"
	"io/fs"
	"os"
	"strings"
	"sync/atomic"

	"github.com/cespare/xxhash/v2"
	bolt "go.etcd.io/bbolt"

	"github.com/dialtree/dialtree/internal/logs"
	"github.com/dialtree/dialtree/internal/state/accepted"
	"github.com/dialtree/dialtree/internal/store"
)

// Accepted returns the folder of the zone's accepted copies, which lies beside the state file.
func (s *Store) Accepted() accepted.Folder {
	return accepted.Folder(strings.TrimSuffix(s.path, "db") + "accepted")
}

// dropImages frees the disk of the cache that an earlier release kept in the place of accepted copies.
func (s *Store) dropImages() {
	_ = os.RemoveAll(strings.TrimSuffix(s.path, "db") + "images") // If it stays, it only takes space.
}

const (
	checkpointExtension = ".checkpoint"
	// minCheckpointEntries is the size from which a checkpoint is worth a file. Less is replayed in milliseconds.
	minCheckpointEntries = 10_000
	// A checkpoint is renewed once the chunks after it reach 1/checkpointLagShare of the whole
	// version's size. Replaying them takes a few hundredths of the time that the whole version
	// would.
	checkpointLagShare = 128
	minCheckpointLag   = 1 << 20
)

func checkpointName(copyName string) string {
	return fmt.Sprintf("%016x%s", xxhash.Sum64String(copyName), checkpointExtension)
}

// CheckpointedCopy is a Copy with a file, in the format of package accepted, of what its first chunks give.
// The chunks stay the truth: the checkpoint is used only while they are the very ones that it was made from.
type CheckpointedCopy struct {
	*Copy
	file    string
	subject string // for the log
	log     logs.Logger
	covered head // of the Copy when the checkpoint was made
	writing atomic.Bool
}

// WithCheckpoint returns c with a checkpoint. subject says in the log what it holds.
func (c *Copy) WithCheckpoint(subject string, log logs.Logger) *CheckpointedCopy {
	file := checkpointName(string(payload(c.name)))
	return &CheckpointedCopy{Copy: c, file: file, subject: logs.Printable(subject), log: log}
}

// Restore is Replay with a short cut. If the checkpoint is of use, it calls read, and then calls the
// function that read has returned in place of each for the chunks that the checkpoint covers.
// settings is all that the checkpoint depends on, beside the chunks.
func (c *CheckpointedCopy) Restore(settings string, read func(*store.ImageReader) (adopt func()),
	each func(chunk []byte) error,
) error {
	folder := c.store.Accepted()
	var adopt func()
	covered, err := c.readCoveredHead(settings)
	if err == nil {
		err = folder.ReadBody(c.file, func(r *store.ImageReader) { adopt = read(r) })
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		c.log.Info(fmt.Sprintf("%s: dropped the checkpoint: %v", c.subject, err))
		folder.Remove(c.file)
	}
	if err != nil {
		return c.Replay(each)
	}
	c.log.Info(c.subject + ": taken from the checkpoint")
	adopt()
	c.covered = covered
	return c.replayFrom(covered.end, each)
}

func (c *CheckpointedCopy) readCoveredHead(settings string) (covered head, err error) {
	var madeWith string
	var digest uint64
	err = c.store.Accepted().ReadHeader(c.file, func(r *store.ImageReader) {
		madeWith = r.Text()
		covered = head{first: r.Uint(), end: r.Uint(), rewritten: r.Uint(), appended: r.Uint()}
		digest = r.Uint()
	})
	switch now := c.head(); {
	case err != nil:
		return covered, err
	case madeWith != settings:
		return covered, errors.New("the settings have changed")
	case covered.first != now.first || covered.end > now.end || digest != c.digest(covered):
		return covered, errors.New("the state file has another copy")
	}
	return covered, nil
}

// Checkpoint renews the checkpoint in the background, if that is due. content must be the result of
// all chunks so far, and entries is its size.
func (c *CheckpointedCopy) Checkpoint(settings string, entries int, content accepted.Content) {
	if entries < minCheckpointEntries {
		return
	}
	now := c.head()
	sameVersion := c.covered.end > 0 && c.covered.first == now.first
	if sameVersion && now.appended-c.covered.appended < max(now.rewritten/checkpointLagShare, minCheckpointLag) {
		return
	}
	if !c.writing.CompareAndSwap(false, true) {
		return // The next call will find that it is still due.
	}
	c.covered = now
	digest := c.digest(now)
	header := func(w *store.ImageWriter) {
		w.Text(settings)
		for _, number := range []uint64{now.first, now.end, now.rewritten, now.appended, digest} {
			w.Uint(number)
		}
	}
	go c.write(header, content)
}

func (c *CheckpointedCopy) write(header, content accepted.Content) {
	defer c.writing.Store(false)
	c.store.checkpointing.Lock()
	defer c.store.checkpointing.Unlock()
	if err := c.store.Accepted().Write(c.file, header, content); err != nil {
		c.log.Warning(fmt.Sprintf("%s: cannot write a checkpoint: %v; no data is lost, but the next start takes longer",
			c.subject, err))
		return
	}
	c.log.Info(c.subject + ": wrote a checkpoint")
}

// digest identifies the chunks of h by their checksums, which Open has verified.
func (c *Copy) digest(h head) uint64 {
	hash := xxhash.New()
	_ = c.store.view(func(tx *bolt.Tx) error { // After a failure, the digest fits no chunks.
		defer releaseMapping(tx)
		bucket := tx.Bucket(copiesBucket).Bucket(c.name)
		for number := h.first; bucket != nil && number < h.end; number++ {
			sealed := bucket.Get(chunkKey(number))
			_, _ = hash.Write(sealed[max(len(sealed)-crc32.Size, 0):]) // It never fails.
		}
		return nil
	})
	return hash.Sum64()
}
