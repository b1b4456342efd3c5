package store

import (
	"bytes"
	"math/rand/v2"
	"reflect"
	"strconv"
	"testing"

	"github.com/dialtree/dialtree/internal/e164"
)

func imageOf(t testing.TB, write func(*ImageWriter)) []byte {
	t.Helper()
	var image bytes.Buffer
	w := NewImageWriter(&image)
	write(w)
	if err := w.Flush(); err != nil {
		t.Fatal(err)
	}
	return image.Bytes()
}

func readerOf(image []byte) *ImageReader {
	return NewImageReader(bytes.NewReader(image), int64(len(image)))
}

func throughImage[T Map[string] | Ranges[string]](t testing.TB, write func(*ImageWriter), read func(*ImageReader) T) T {
	t.Helper()
	r := readerOf(imageOf(t, write))
	value := read(r)
	if err := r.Finish(); err != nil {
		t.Fatal(err)
	}
	return value
}

func someRanges(t testing.TB, count int) Ranges[string] {
	random := rand.New(rand.NewPCG(7, 8))
	var b RangesBuilder[string]
	for range count {
		first, length := 4300+random.Uint64N(500), 4+random.IntN(2)
		numbers := e164.Range{First: numberOf(first, length), Last: numberOf(first+random.Uint64N(50), length)}
		b.Add(numbers, strconv.Itoa(random.IntN(9)))
	}
	ranges, err := b.Build(last)
	if err != nil {
		t.Fatal(err)
	}
	return ranges
}

func TestRangesComeBackFromAnImage(t *testing.T) {
	whole := someRanges(t, 300)
	for _, want := range []Ranges[string]{whole, {}} {
		got := throughImage(t, want.WriteImage, ReadRanges[string])
		for length := range want.spans {
			sameSpans := len(want.spans[length]) == 0 || reflect.DeepEqual(got.spans[length], want.spans[length])
			if !sameSpans || !reflect.DeepEqual(got.rows[length], want.rows[length]) || got.Len() != want.Len() {
				t.Errorf("the ranges of %d digits differ", length)
			}
		}
	}
}

func sampleImages(t testing.TB) (images [][]byte) {
	for _, shape := range shapes {
		random := rand.New(rand.NewPCG(9, 10))
		changes := map[e164.Number]string{}
		for range 3 * maxWaiting {
			changes[shape(random)] = strconv.Itoa(random.IntN(5))
		}
		m := new(Map[string]).With(changes)
		m = m.With(map[e164.Number]string{shape(random): "new", m.Next(0): ""})
		ranges := someRanges(t, 3)
		images = append(images, imageOf(t, func(w *ImageWriter) {
			m.WriteImage(w)
			ranges.WriteImage(w)
		}))
	}
	return images
}

// readAndUse reports whether image is accepted. If so, what it holds must agree with itself.
func readAndUse(t *testing.T, image []byte) bool {
	r := readerOf(image)
	m, ranges := ReadMap[string](r), ReadRanges[string](r)
	if r.Finish() != nil {
		return false
	}
	count, after := 0, e164.Number(0)
	removals := map[e164.Number]string{}
	for number, value := range m.All {
		if value == "" || m.Get(number) != value || m.Next(after) != number {
			t.Fatalf("%s has %q or %q, and %s comes next", number, value, m.Get(number), m.Next(after))
		}
		count, after, removals[number] = count+1, number+1, ""
	}
	if count != m.Len() || new(m.With(removals)).Next(0) != End {
		t.Fatalf("%d numbers, and Len says %d", count, m.Len())
	}
	ranges.Under(0, 0, func(span Span[string]) bool {
		if ranges.At(span.Last).First != span.First {
			t.Fatalf("%s is not in its span", span.Last)
		}
		return true
	})
	return true
}

func TestDamagedImagesDoNoHarm(t *testing.T) {
	t.Parallel()
	for _, image := range sampleImages(t) {
		if !readAndUse(t, image) {
			t.Fatal("a whole image is refused")
		}
		for at := range image {
			if readAndUse(t, image[:at]) {
				t.Fatalf("the first %d of %d octets are accepted", at, len(image))
			}
			damaged := bytes.Clone(image)
			damaged[at] ^= 1 << (at % 8)
			readAndUse(t, damaged)
		}
	}
}

func FuzzImage(f *testing.F) {
	for _, image := range sampleImages(f) {
		f.Add(image)
	}
	f.Fuzz(func(t *testing.T, image []byte) { readAndUse(t, image) })
}
