package store

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/dialtree/dialtree/internal/e164"
)

func TestMapAgainstAPlainMap(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	number := func() e164.Number {
		return e164.MustParse(fmt.Sprint(43e9 + random.Int64N(400_000)*1009)).Prefix(9 + random.IntN(3))
	}
	value := func(n e164.Number) string { return string([]byte{1, byte(n >> 28)}) }
	want := map[e164.Number]string{}
	var b MapBuilder[string]
	for range 3 * entryPage {
		n := number()
		want[n] = value(n)
		b.Add(n, value(n))
	}
	m, err := b.Build(func(values []string) string { return values[0] })
	if err != nil {
		t.Fatal(err)
	}
	for range 9 {
		changes := map[e164.Number]string{}
		for range 3000 {
			if n := number(); random.IntN(2) == 0 {
				changes[n], want[n] = value(n+1<<28), value(n+1<<28)
			} else {
				changes[n] = ""
				delete(want, n)
			}
		}
		m = m.With(changes)
	}
	if m.overlay.Len() > 4*3000 || m.Len() != len(want) {
		t.Fatalf("%d numbers with %d in the overlay; want %d", m.Len(), m.overlay.Len(), len(want))
	}
	sorted := slices.Sorted(maps.Keys(want))
	for range 20_000 {
		n := number()
		at, _ := slices.BinarySearch(sorted, n)
		if m.Get(n) != want[n] || at < len(sorted) && m.Next(n) != sorted[at] {
			t.Fatalf("%s: got %q and next %s", n, m.Get(n), m.Next(n))
		}
	}
}
