package compress

import (
	"bytes"
	"compress/flate"
	"compress/gzip"
	"compress/zlib"
	"errors"
	"io"
	"testing"
)

var sample = bytes.Repeat([]byte("<searchSet/>"), 500)

func zlibOf(data []byte) []byte {
	var packed bytes.Buffer
	w := zlib.NewWriter(&packed)
	_, _ = w.Write(data)
	_ = w.Close()
	return packed.Bytes()
}

func TestUnpack(t *testing.T) {
	t.Parallel()
	for name, form := range map[string]struct {
		packed []byte
		unpack func(out, data []byte, limit int) ([]byte, error)
	}{"raw": {Deflate(nil, sample), Inflate}, "zlib": {zlibOf(sample), Inflate}, "gzip": {Gzip(nil, sample), Gunzip}} {
		if plain, err := form.unpack([]byte("kept"), form.packed, len(sample)); err != nil ||
			string(plain) != "kept"+string(sample) {
			t.Errorf("%s at the limit: %d octets, %v", name, len(plain), err)
		}
		if plain, err := form.unpack([]byte("kept"), form.packed, len(sample)-1); !errors.Is(err, ErrTooLarge) ||
			string(plain) != "kept" {
			t.Errorf("%s past the limit: %d octets, %v", name, len(plain), err)
		}
		for end := range len(form.packed) - 1 {
			if _, err := form.unpack(nil, form.packed[:end], len(sample)); !errors.Is(err, ErrDamaged) {
				t.Errorf("%s cut to %d of %d octets: %v", name, end, len(form.packed), err)
			}
		}
	}
}

// FuzzCompress takes its input both as plain and as packed data, with the standard library as the judge.
func FuzzCompress(f *testing.F) {
	for _, seed := range [][]byte{nil, sample[:100], Deflate(nil, sample), zlibOf(sample), Gzip(nil, sample)} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if plain, err := io.ReadAll(flate.NewReader(bytes.NewReader(Deflate(nil, data)))); err != nil ||
			!bytes.Equal(plain, data) {
			t.Fatalf("Deflate: %q, %v", plain, err)
		}
		r, err := gzip.NewReader(bytes.NewReader(Gzip(nil, data)))
		if err != nil {
			t.Fatal(err)
		}
		if plain, err := io.ReadAll(r); err != nil || !bytes.Equal(plain, data) {
			t.Fatalf("Gzip: %q, %v", plain, err)
		}
		const limit = 8000
		if plain, _ := Gunzip(nil, data, limit); len(plain) > limit {
			t.Fatalf("Gunzip gave %d octets", len(plain))
		}
		want, damaged := io.ReadAll(io.LimitReader(flate.NewReader(bytes.NewReader(data)), limit+1))
		_, notZlib := zlib.NewReader(bytes.NewReader(data))
		got, err := Inflate(nil, data, limit)
		if len(got) > limit || damaged == nil && notZlib != nil && len(want) <= limit && !bytes.Equal(got, want) {
			t.Fatalf("Inflate: %q, %v; want %q", got, err, want)
		}
	})
}
