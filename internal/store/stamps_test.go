package store

import (
	"bytes"
	"maps"
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"

	"github.com/dialtree/dialtree/internal/e164"
)

// Enough numbers come twice, and there are enough of them for several runs and parts.
const stampedRows, stampedNumbers = 80_000, 60_000

func TestOnlyTheValuesWithTheHighestStampCount(t *testing.T) {
	t.Parallel()
	random := rand.New(rand.NewPCG(1, 2))
	anyNumber := func() e164.Number { return numberOf(random.Uint64N(stampedNumbers/2), 5+random.IntN(2)) }
	var values MapBuilder[string]
	var stamps StampsBuilder
	want, wantStamps := make(map[e164.Number]string), make(map[e164.Number]uint32)
	for row := range stampedRows {
		number, stamp, value := anyNumber(), random.Uint32N(4)<<30, strconv.Itoa(row%50)
		stamps.Add(number, stamp)
		if stamp > wantStamps[number] {
			wantStamps[number] = stamp
			delete(want, number)
		}
		if row%7 == 0 {
			values.AddInterned(number, Interned{})
			continue
		}
		values.Add(number, value)
		if stamp == wantStamps[number] {
			want[number] = value
		}
	}
	m, highest, _, err := values.BuildLatest(last, &stamps)
	if err != nil {
		t.Fatal(err)
	}
	compare(t, &m, want, anyNumber)

	// The first changes are enough to be built in, and the others stay recent.
	for _, count := range []int{9000, 500, 500} {
		changed := make(map[e164.Number]uint32)
		for range count {
			changed[anyNumber()] = random.Uint32N(3) * random.Uint32N(1<<30)
		}
		var changes []Change[uint32]
		for _, number := range slices.SortedFunc(maps.Keys(changed), comparePositions) {
			changes = append(changes, Change[uint32]{number, changed[number]})
		}
		highest = highest.WithSorted(changes)
		maps.Copy(wantStamps, changed)
	}
	erased := e164.Range{First: numberOf(100, 5), Last: numberOf(20_000, 5)}
	highest = highest.Without([]e164.Range{erased}, func(_ int, _ e164.Number, stamp uint32) bool { return stamp > 1<<30 })
	for number, stamp := range wantStamps {
		if erased.Contains(number) && stamp <= 1<<30 {
			wantStamps[number] = 0
		}
	}
	if len(highest.recent.parts) == 0 {
		t.Error("no change has stayed recent")
	}

	var image bytes.Buffer
	w := NewImageWriter(&image)
	highest.WriteImage(w)
	if err := w.Flush(); err != nil {
		t.Fatal(err)
	}
	highest = ReadStamps(NewImageReader(&image, int64(image.Len())))
	for number, stamp := range wantStamps {
		if got := highest.Get(number); got != stamp {
			t.Fatalf("%s has the stamp %d; want %d", number, got, stamp)
		}
	}
}

func TestWithoutTakesRangesOutOfPartsAndOverlay(t *testing.T) {
	t.Parallel()
	random := rand.New(rand.NewPCG(3, 4))
	anyNumber := func() e164.Number { return numberOf(random.Uint64N(stampedNumbers), 5) }
	var b MapBuilder[string]
	want := make(map[e164.Number]string)
	for range stampedRows {
		number := anyNumber()
		want[number] = strconv.Itoa(random.IntN(3))
		b.Add(number, want[number])
	}
	m := mustBuild(t, &b, last)
	for round := range 6 {
		changes := make(map[e164.Number]string)
		for range 40 {
			changes[anyNumber()] = []string{"", "0", "new"}[random.IntN(3)]
		}
		m = m.With(changes)
		maps.Copy(want, changes)

		var ranges []e164.Range
		for at := random.Uint64N(9000); at < stampedNumbers; at += 1 + random.Uint64N(9000) {
			first := at
			at += random.Uint64N(1 << (3 * round))
			ranges = append(ranges, e164.Range{First: numberOf(first, 5), Last: numberOf(at, 5)})
		}
		m = m.Without(ranges, func(inRange int, number e164.Number, value string) bool {
			if !ranges[inRange].Contains(number) || value != want[number] {
				t.Fatalf("asked about %s with %q, in %v", number, value, ranges[inRange])
			}
			return value == "0" && round < 5
		})
		maps.DeleteFunc(want, func(number e164.Number, value string) bool {
			inRange := slices.ContainsFunc(ranges, func(r e164.Range) bool { return r.Contains(number) })
			return value == "" || inRange && (value != "0" || round == 5)
		})
		if m.Len() != len(want) {
			t.Fatalf("round %d leaves %d numbers; want %d", round, m.Len(), len(want))
		}
	}
	compare(t, &m, want, anyNumber)
}
