package state

import (
	"encoding/binary"
	"errors"
	"iter"
	"slices"

	bolt "go.etcd.io/bbolt"
)

// Copy is a durable list of chunks: a whole version of some remote data, then
// the changes since. It is for one goroutine.
type Copy struct {
	store *Store
	name  []byte
}

// Copy returns the list with this name, which starts empty.
func (s *Store) Copy(name string) *Copy { return &Copy{s, seal(nil, []byte(name))} }

// KeepCopies drops every copy but those with these names.
func (s *Store) KeepCopies(names []string) error {
	var checkpoints []string
	for _, name := range names {
		checkpoints = append(checkpoints, checkpointName(name))
	}
	s.Accepted().KeepOnly(checkpointExtension, checkpoints)

	var unwanted [][]byte
	err := s.view(func(tx *bolt.Tx) error {
		return tx.Bucket(copiesBucket).ForEachBucket(func(sealed []byte) error {
			if !slices.Contains(names, string(payload(sealed))) {
				unwanted = append(unwanted, slices.Clone(sealed))
			}
			return nil
		})
	})
	if err != nil || len(unwanted) == 0 {
		return err
	}
	return s.update(func(tx *bolt.Tx) error {
		for _, sealed := range unwanted {
			if err := tx.Bucket(copiesBucket).DeleteBucket(sealed); err != nil {
				return err
			}
		}
		return nil
	})
}

// A head says which chunks count. Others are left from a rewrite that did not finish.
type head struct {
	first, end          uint64 // chunk numbers
	rewritten, appended uint64 // octets, before any compression
}

var headKey = []byte("head")

const (
	// transactionOctets bounds the memory that a rewrite holds.
	transactionOctets = 4 << 20
	// minOutgrown keeps a small copy from being rewritten for every change.
	minOutgrown = 1 << 20
)

func chunkKey(number uint64) []byte { return binary.BigEndian.AppendUint64(nil, number) }

func readHead(bucket *bolt.Bucket) (h head) {
	if bucket != nil {
		getNumbers(bucket, headKey, &h.first, &h.end, &h.rewritten, &h.appended)
	}
	return h
}

func (c *Copy) head() (h head) {
	_ = c.store.view(func(tx *bolt.Tx) error { // the next write reports a failure
		h = readHead(tx.Bucket(copiesBucket).Bucket(c.name))
		return nil
	})
	return h
}

// Replay gives each chunk in order. A chunk is valid during the call.
func (c *Copy) Replay(each func(chunk []byte) error) error { return c.replayFrom(0, each) }

// replayFrom leaves out the chunks before the one with the given number.
func (c *Copy) replayFrom(start uint64, each func(chunk []byte) error) error {
	return c.store.view(func(tx *bolt.Tx) error {
		defer releaseMapping(tx)
		var coder chunkCoder
		bucket := tx.Bucket(copiesBucket).Bucket(c.name)
		h := readHead(bucket)
		for number := max(start, h.first); number < h.end; number++ {
			sealed := bucket.Get(chunkKey(number))
			if sealed == nil {
				return c.store.damaged(errors.New("a chunk is missing"))
			}
			chunk, err := coder.decode(payload(sealed))
			if err != nil {
				return c.store.damaged(err)
			}
			if err := each(chunk); err != nil {
				return err
			}
		}
		return nil
	})
}

// Append adds a chunk.
func (c *Copy) Append(chunk []byte) error {
	h := c.head()
	h.appended += uint64(len(chunk))
	h.end++
	return c.write(h.end-1, [][]byte{new(chunkCoder).encode(chunk)}, &h)
}

// Rewrite replaces all chunks. Until it succeeds, the old ones count.
func (c *Copy) Rewrite(chunks iter.Seq[[]byte]) error {
	defer c.releaseMapping()
	start := c.head().end
	h := head{first: start, end: start}
	var coder chunkCoder
	var batch [][]byte
	held := 0
	for chunk := range chunks {
		stored := coder.encode(chunk)
		batch, held = append(batch, stored), held+len(stored)
		h.rewritten += uint64(len(chunk))
		h.end++
		if held >= transactionOctets {
			if err := c.write(start, batch, nil); err != nil {
				return err
			}
			c.releaseMapping()
			start, batch, held = h.end, nil, 0
		}
	}
	return c.write(start, batch, &h)
}

// releaseMapping is called after large chunks have been written, since bbolt reads the neighbouring
// chunks to write them.
func (c *Copy) releaseMapping() {
	_ = c.store.view(func(tx *bolt.Tx) error { // The next write reports a failure.
		releaseMapping(tx)
		return nil
	})
}

// Outgrown reports whether the changes have half the size of the whole version, so that a Rewrite
// is due. At the full size, changes that only remove would never reach it.
func (c *Copy) Outgrown() bool {
	h := c.head()
	return h.appended > max(h.rewritten/2, minOutgrown)
}

// write stores encoded chunks, numbered from start. It then stores the head h, unless that is nil.
func (c *Copy) write(start uint64, chunks [][]byte, h *head) error {
	return c.store.update(func(tx *bolt.Tx) error {
		bucket, err := tx.Bucket(copiesBucket).CreateBucketIfNotExists(c.name)
		if err == nil && slices.ContainsFunc(chunks, isCompressed) {
			err = raiseFormat(tx, formatCompressed)
		}
		if err != nil {
			return err
		}
		for i, chunk := range chunks {
			if err := put(bucket, chunkKey(start+uint64(i)), chunk); err != nil {
				return err
			}
		}
		if h == nil {
			return nil
		}
		for number := readHead(bucket).first; number < h.first; number++ {
			err = errors.Join(err, bucket.Delete(chunkKey(number)))
		}
		for number := h.end; err == nil && bucket.Get(chunkKey(number)) != nil; number++ {
			err = bucket.Delete(chunkKey(number))
		}
		return errors.Join(err, putNumbers(bucket, headKey, h.first, h.end, h.rewritten, h.appended))
	})
}
