package state

import (
	"bytes"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"testing"

	bolt "go.etcd.io/bbolt"
)

func noise(size int) []byte {
	octets := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(octets) // It never fails.
	return octets
}

func storedFormat(t *testing.T, s *Store) (format int) {
	check(t, s.view(func(tx *bolt.Tx) error {
		format = formatOf(tx)
		return nil
	}))
	return format
}

func TestChunksComeBackAsTheyWere(t *testing.T) {
	want := [][]byte{
		{}, {compressedMark}, {'A'}, bytes.Repeat([]byte("alike"), minCompressed), noise(minCompressed),
		append([]byte{compressedMark}, noise(minCompressed)...), make([]byte, minCompressed),
	}
	path := Path(t.TempDir(), origin)
	s := open(t, path)
	check(t, s.Copy("remote").Rewrite(slices.Values(want)))
	for _, chunk := range want {
		check(t, s.Copy("remote").Append(chunk))
	}
	check(t, s.Close())
	var got [][]byte
	check(t, open(t, path).Copy("remote").Replay(func(chunk []byte) error {
		got = append(got, bytes.Clone(chunk))
		return nil
	}))
	if !slices.EqualFunc(got, slices.Concat(want, want), bytes.Equal) {
		t.Error("the chunks differ")
	}
}

func TestOnlyACompressedChunkNeedsItsFormat(t *testing.T) {
	for _, older := range []int{1, formatByType} {
		path := Path(t.TempDir(), origin)
		s := open(t, path)
		check(t, s.db.Update(func(tx *bolt.Tx) error {
			return tx.Bucket(metaBucket).Put(formatKey, []byte(strconv.Itoa(older)))
		}))
		check(t, s.Copy("remote").Rewrite(slices.Values([][]byte{make([]byte, 1000), noise(minCompressed)})))
		if format := storedFormat(t, s); format != older {
			t.Errorf("plain chunks have turned format %d into %d", older, format)
		}
		check(t, s.Copy("remote").Append(make([]byte, 8<<20)))
		owner, records := textAt(t, 1)
		check(t, s.Commit(updating(Served{}, owner, records...)))
		info, err := os.Stat(path)
		check(t, err)
		if format := storedFormat(t, s); format != formatCompressed || info.Size() > 2<<20 {
			t.Errorf("the file has format %d and %d octets", format, info.Size())
		}
	}
}
