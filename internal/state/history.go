package state

import (
	"bytes"
	"encoding/binary"
	"errors"
	"math"
	"slices"

	bolt "go.etcd.io/bbolt"
)

// The bucket is made with its first step, so a file without it has an empty history.
var historyBucket = []byte("history")

// partOctets is the most that one value of the history holds. bbolt rewrites a value whenever
// a key is added beside it, which would make each small step as slow as the large one before.
const partOctets = 16 << 10

// Step is one change in a zone's history for IXFR. Only its user knows its content.
type Step struct {
	Number uint64 // Later steps have higher numbers.
	Data   []byte
}

// HistoryEdit is a change to the stored history. The zero value changes nothing.
type HistoryEdit struct {
	Add    []Step
	Oldest uint64 // Steps with lower numbers are dropped.
}

func partKey(number uint64, part uint32) []byte {
	return binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint64(nil, number), part)
}

// History returns the stored steps, oldest first.
func (s *Store) History() (steps []Step, err error) {
	err = s.view(func(tx *bolt.Tx) error {
		bucket := tx.Bucket(historyBucket)
		if bucket == nil {
			return nil
		}
		var nextPart uint32
		return bucket.ForEach(func(key, sealed []byte) error {
			if len(key) != len(partKey(0, 0)) {
				return errors.New("a step has a malformed key")
			}
			number := binary.BigEndian.Uint64(key)
			if len(steps) == 0 || steps[len(steps)-1].Number != number {
				steps, nextPart = append(steps, Step{Number: number}), 0
			}
			if !bytes.Equal(key, partKey(number, nextPart)) {
				return errors.New("a part of a step is missing")
			}
			nextPart++
			last := &steps[len(steps)-1]
			last.Data = append(last.Data, payload(sealed)...)
			return nil
		})
	})
	return steps, err
}

// EditHistory applies an edit in one transaction.
func (s *Store) EditHistory(edit HistoryEdit) error { return s.update(edit.apply) }

// CutHistory drops the steps that have the number end or a higher one.
func (s *Store) CutHistory(end uint64) error {
	return s.update(func(tx *bolt.Tx) error { return dropSteps(tx.Bucket(historyBucket), end, math.MaxUint64) })
}

func (e HistoryEdit) apply(tx *bolt.Tx) error {
	if err := dropSteps(tx.Bucket(historyBucket), 0, e.Oldest); err != nil || len(e.Add) == 0 {
		return err
	}
	bucket, err := tx.CreateBucketIfNotExists(historyBucket)
	if err != nil {
		return err
	}
	bucket.FillPercent = 1 // Keys are added at the end, so no page needs spare room.
	for _, step := range e.Add {
		if step.Number < e.Oldest {
			continue
		}
		var part uint32
		for data := range slices.Chunk(step.Data, partOctets) {
			if err := put(bucket, partKey(step.Number, part), data); err != nil {
				return err
			}
			part++
		}
	}
	return nil
}

// dropSteps deletes the steps from the number first up to, but without, the number end.
func dropSteps(bucket *bolt.Bucket, first, end uint64) error {
	if bucket == nil {
		return nil
	}
	// A cursor skips keys if they are deleted under it, so they are listed first.
	var keys [][]byte
	cursor, limit := bucket.Cursor(), partKey(end, 0)
	for key, _ := cursor.Seek(partKey(first, 0)); key != nil && bytes.Compare(key, limit) < 0; key, _ = cursor.Next() {
		keys = append(keys, bytes.Clone(key))
	}
	for _, key := range keys {
		if err := bucket.Delete(key); err != nil {
			return err
		}
	}
	return nil
}
