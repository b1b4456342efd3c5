package store

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/testenv"
)

func numberOf(value uint64, length int) e164.Number {
	return (key(length)<<keyLengthShift | key(value)).number()
}

// shapes are the ways in which real numbers lie.
var shapes = map[string]func(*rand.Rand) e164.Number{
	"dense":  func(r *rand.Rand) e164.Number { return numberOf(43_000_000_000+r.Uint64N(60_000), 11) },
	"sparse": func(r *rand.Rand) e164.Number { return numberOf(r.Uint64N(1e15), 15) },
	"clustered": func(r *rand.Rand) e164.Number {
		return numberOf(r.Uint64N(30)*33_333_333_333+r.Uint64N(3000), 12)
	},
	"mixed lengths": func(r *rand.Rand) e164.Number {
		return numberOf(r.Uint64N(1e5)*1e10+r.Uint64N(2)*9_999_999_999, 15).Prefix(r.IntN(16))
	},
}

func last(values []string) string { return values[len(values)-1] }

func mustBuild(t testing.TB, b *MapBuilder[string], join Join[string]) Map[string] {
	t.Helper()
	m, err := b.Build(join)
	if err != nil {
		t.Fatal(err)
	}
	return m
}

// compare holds m against a plain map, at its own numbers and at others.
func compare(t *testing.T, m *Map[string], want map[e164.Number]string, other func() e164.Number) {
	t.Helper()
	sorted := append(slices.Sorted(maps.Keys(want)), End)
	at := 0
	for number, value := range m.All {
		if number != sorted[at] || value != want[number] || m.Get(number) != value {
			t.Fatalf("number %d is %s with %q; want %s with %q", at, number, value, sorted[at], want[sorted[at]])
		}
		at++
	}
	if at != len(want) || m.Len() != len(want) || m.Next(End) != End {
		t.Fatalf("%d numbers, and Len says %d; want %d", at, m.Len(), len(want))
	}
	for range 1000 {
		n := other()
		if m.Get(n) != want[n] {
			t.Fatalf("%s has %q; want %q", n, m.Get(n), want[n])
		}
		// One more than a number is how callers ask for what comes after it.
		for _, start := range []e164.Number{n, n + 1, n.Prefix(n.Len() / 2)} {
			at, _ := slices.BinarySearch(sorted, start)
			if m.Next(start) != sorted[at] {
				t.Fatalf("after %x comes %s; want %s", uint64(start), m.Next(start), sorted[at])
			}
		}
	}
}

func TestMapAgainstAPlainMap(t *testing.T) {
	testenv.Long(t)
	for name, shape := range shapes {
		for _, size := range []int{0, 1, 100, 2*minRun + 5000} {
			t.Run(fmt.Sprint(name, " ", size), func(t *testing.T) {
				t.Parallel()
				random := rand.New(rand.NewPCG(1, uint64(size)))
				number := func() e164.Number { return shape(random) }
				want := map[e164.Number]string{}
				var added []e164.Number
				var b MapBuilder[string]
				for range size {
					n, value := number(), strconv.Itoa(random.IntN(300))
					want[n], added = value, append(added, n)
					b.Add(n, value)
				}
				first := mustBuild(t, &b, last)
				m, wantFirst := first, maps.Clone(want)
				for round := range 60 {
					changes := map[e164.Number]string{}
					for range 1 + random.IntN(1<<(round%12)) {
						n := number()
						added = append(added, n)
						changes[n] = strconv.Itoa(random.IntN(600))
						changes[added[random.IntN(len(added))]] = ""
					}
					maps.Copy(want, changes)
					m = m.With(changes)
				}
				maps.DeleteFunc(want, func(_ e164.Number, value string) bool { return value == "" })
				compare(t, &m, want, number)
				compare(t, &first, wantFirst, number)
				compare(t, new(m.Merged()), want, number)
				compare(t, new(throughImage(t, m.WriteImage, ReadMap[string])), want, number)

				for n := range want {
					want[n] = ""
				}
				compare(t, new(m.With(want)), nil, number)
			})
		}
	}
}

func TestKeysAreDecimalValues(t *testing.T) {
	for _, text := range []string{"1", "43", "436641234567", "999999999999999", "100000000000000"} {
		number := e164.MustParse(text)
		k := keyOf(number)
		if uint64(k&keyValueMask) != number.Value() || k.number() != number {
			t.Errorf("%s has the key %x, which reads as %s", number, k, k.number())
		}
	}
}

// scatter adds count numbers from a range 100 times as wide, in random order.
func scatter(b *MapBuilder[string], count, values int) {
	random := rand.New(rand.NewPCG(3, 4))
	names := make([]string, values)
	for i := range names {
		names[i] = strconv.Itoa(i)
	}
	for range count {
		b.Add(numberOf(1e10+random.Uint64N(100*uint64(count)), 11), names[random.IntN(values)])
	}
}

func octetsPerNumber(m *Map[string]) float64 {
	size := 0
	for _, p := range m.list.parts {
		size += len(p.data)
	}
	return float64(size) / float64(m.Len())
}

func TestSizeOfANumber(t *testing.T) {
	for values, limit := range map[int]float64{40: 1.9, 30_000: 3.1} {
		var b MapBuilder[string]
		scatter(&b, 100_000, values)
		m := mustBuild(t, &b, last)
		if size := octetsPerNumber(&m); size > limit {
			t.Errorf("with %d values a number takes %.2f octets; want at most %.1f", values, size, limit)
		}
	}
}

func TestChangesRewriteOnlyTheirPart(t *testing.T) {
	var b MapBuilder[string]
	scatter(&b, 100_000, 40)
	first := mustBuild(t, &b, last)
	m := first
	for i := range key(10 * maxWaiting) {
		m = m.With(map[e164.Number]string{(first.list.parts[5].first + i).number(): "7"})
	}
	kept := 0
	for _, p := range first.list.parts {
		if slices.Contains(m.list.parts, p) {
			kept++
		}
	}
	if kept != len(first.list.parts)-1 || m.overlay.Len() > maxWaiting || len(m.values.refs) != 40 {
		t.Errorf("%d of %d parts are shared, %d changes wait, and there are %d values",
			kept, len(first.list.parts), m.overlay.Len(), len(m.values.refs))
	}
}

func TestReplacedValuesAreDropped(t *testing.T) {
	var m Map[string]
	due := false
	for round := range 200 {
		changes := map[e164.Number]string{}
		for i := range uint64(100) {
			changes[numberOf(4300+i, 4)] = fmt.Sprint(round, i, strings.Repeat("x", 500))
		}
		m = m.With(changes)
		due = due || m.MergeDue()
	}
	if !due || m.values.size > 3*minWaste || !strings.HasPrefix(m.Get(numberOf(4307, 4)), "199 7x") {
		t.Errorf("the values take %d octets; a merge was due: %v", m.values.size, due)
	}
}

func TestTwoEditsOfOneMapStayApart(t *testing.T) {
	var b MapBuilder[string]
	scatter(&b, 1000, 40)
	base := mustBuild(t, &b, last)
	for _, name := range []string{"left", "right"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			want, m := maps.Collect(base.All), base
			for i := range uint64(500) {
				n := numberOf(1e10+i, 11)
				want[n] = fmt.Sprint(name, i)
				m = m.With(map[e164.Number]string{n: want[n]})
			}
			compare(t, &m, want, func() e164.Number { return numberOf(1e10, 11) })
		})
	}
}

func TestOneNumberVeryOftenIsJoinedInOrderAndInSteps(t *testing.T) {
	const times = 10 * minRun
	var b MapBuilder[string]
	for i := range times {
		b.Add(numberOf(43, 2), strconv.Itoa(i%7))
	}
	b.Add(numberOf(44, 2), "")
	seen := 0
	m := mustBuild(t, &b, func(values []string) string {
		if len(values) > minJoinStep {
			t.Fatalf("%d values at once", len(values))
		}
		for _, value := range values {
			if value == "joined" {
				continue
			}
			if value != strconv.Itoa(seen%7) {
				t.Fatalf("value %d is %s", seen, value)
			}
			seen++
		}
		return "joined"
	})
	if seen != times || m.Len() != 1 || m.Get(numberOf(43, 2)) != "joined" {
		t.Errorf("%d values made %d numbers", seen, m.Len())
	}
}

func TestReadingAllocatesNothing(t *testing.T) {
	var b MapBuilder[string]
	scatter(&b, 1000, 40)
	m, n := mustBuild(t, &b, last), numberOf(1e10+500, 11)
	m = m.With(map[e164.Number]string{n: "changed"})
	allocations := testing.AllocsPerRun(10, func() {
		m.Get(m.Next(n + 1))
		m.Under(n.Prefix(8), func(e164.Number, string) bool { return true })
	})
	if allocations > 0 {
		t.Errorf("%v allocations", allocations)
	}
}

func BenchmarkMap(b *testing.B) {
	const count = 10_000_000
	var m Map[string]
	b.Run("build", func(b *testing.B) {
		for b.Loop() {
			var builder MapBuilder[string]
			scatter(&builder, count, 30_000)
			m = mustBuild(b, &builder, last)
		}
	})
	random := rand.New(rand.NewPCG(5, 6))
	number := func() e164.Number { return numberOf(1e10+random.Uint64N(100*count), 11) }
	b.Run("get", func(b *testing.B) {
		present := make([]e164.Number, 1<<20)
		for i := range present {
			present[i] = m.Next(number())
		}
		for i := 0; b.Loop(); i++ {
			runtime.KeepAlive(m.Get(present[i%len(present)]))
		}
	})
	b.Run("next", func(b *testing.B) {
		for b.Loop() {
			m.Next(number())
		}
	})
	b.Run("change", func(b *testing.B) {
		changed := m
		for b.Loop() {
			changed = changed.With(map[e164.Number]string{number(): "7"})
		}
	})
	b.Run("image", func(b *testing.B) {
		for b.Loop() {
			throughImage(b, m.WriteImage, ReadMap[string])
		}
	})
}
