package store

import (
	"iter"
	"math"

	"github.com/dialtree/dialtree/internal/e164"
)

// stampPart is the most numbers in a part of Stamps. They have no overlay, so each change rewrites a part.
const stampPart = 1024

// Stamps gives single numbers a stamp, such as a time. Unlike a Map it suits values that nearly all
// differ, since a stamp stands in the part itself. It is immutable, and the zero value is empty.
// The stamp 0 stands for "no such number".
type Stamps struct {
	list partList
}

// Get returns the stamp of number, or 0.
func (s *Stamps) Get(number e164.Number) uint32 {
	if len(s.list.parts) == 0 {
		return 0
	}
	stamp, _ := s.list.get(keyOf(number))
	return uint32(stamp)
}

// WithSorted returns s with changes to different numbers, which are in the order of Position.
func (s *Stamps) WithSorted(changes []Change[uint32]) Stamps {
	if len(changes) == 0 {
		return *s
	}
	buffer := scratch.Get().(*[]entry)
	defer scratch.Put(buffer)
	var next partList
	copied := 0 // So many of the old parts are accounted for in next.
	for len(changes) > 0 {
		at, _, to := s.list.territory(keyOf(changes[0].Number))
		end := min(at+1, len(s.list.parts))
		entries, stored := (*buffer)[:0], readFrom(s.list.parts[at:end], 0)
		for ; len(changes) > 0 && keyOf(changes[0].Number) <= to; changes = changes[1:] {
			k := keyOf(changes[0].Number)
			entries = stored.appendBelow(entries, k)
			if stored.key == k {
				stored.advance()
			}
			if changes[0].Value != 0 {
				entries = append(entries, entry{k, valueIndex(changes[0].Value)})
			}
		}
		*buffer = stored.appendBelow(entries, noKey)
		next.addFrom(&s.list, copied, at)
		next.add(packByLength(*buffer, stampPart)...)
		copied = end
	}
	next.addFrom(&s.list, copied, len(s.list.parts))
	return Stamps{next}
}

// Without is like Map.Without.
func (s *Stamps) Without(ranges []e164.Range, keep func(inRange int, number e164.Number, stamp uint32) bool) Stamps {
	return Stamps{s.list.without(ranges, func(inRange int, e entry) bool {
		return keep(inRange, e.key.number(), uint32(e.value))
	})}
}

// WriteImage writes the parts of s, as Map.WriteImage does.
func (s *Stamps) WriteImage(w *ImageWriter) { s.list.writeImage(w) }

// ReadStamps reads what Stamps.WriteImage wrote.
func ReadStamps(r *ImageReader) Stamps {
	out := readParts(r, math.MaxUint32+1, nil)
	if r.err != nil {
		return Stamps{}
	}
	return Stamps{out.list}
}

// StampsBuilder collects numbers, in any order, into Stamps. Of those that a number
// is given, it keeps the highest. The zero value is ready.
type StampsBuilder struct {
	entries MapBuilder[string] // Their values are the stamps themselves.
}

// Add adds a number with a stamp.
func (b *StampsBuilder) Add(number e164.Number, stamp uint32) {
	b.entries.AddInterned(number, Interned{valueIndex(stamp) + 1})
}

// Build returns the Stamps. The builder is spent.
func (b *StampsBuilder) Build() Stamps {
	var out stampWriter
	for e := range b.all {
		out.add(e)
	}
	*b = StampsBuilder{}
	return out.finish()
}

// all yields the entries in order. It must not be stopped.
func (b *StampsBuilder) all(yield func(entry) bool) {
	b.entries.drain(func(entries []entry) {
		for _, e := range entries {
			yield(e)
		}
	})
}

// A stampWriter takes sorted entries, and packs the highest of each number.
type stampWriter struct {
	list    partList
	pending []entry
}

func (w *stampWriter) add(e entry) {
	if e.value == 0 {
		return
	}
	if last := len(w.pending) - 1; last >= 0 && w.pending[last].key == e.key {
		w.pending[last].value = max(w.pending[last].value, e.value)
		return
	}
	if len(w.pending) == stampPart {
		w.finish()
	}
	w.pending = append(w.pending, e)
}

func (w *stampWriter) finish() Stamps {
	w.list.add(packByLength(w.pending, stampPart)...)
	w.pending = w.pending[:0]
	return Stamps{w.list}
}

// noValue is what AddInterned makes of the zero Interned.
const noValue = ^valueIndex(0)

// BuildLatest is Build for numbers that were each added to stamps too, in the same order. Of a number's
// values, only those with its highest stamp count. A number that was added with the zero Interned has
// only a stamp. BuildLatest also returns those highest stamps, and counts the values that did not have them.
// Both builders are spent.
func (b *MapBuilder[V]) BuildLatest(join Join[V], stamps *StampsBuilder) (_ Map[V], _ Stamps, outdated int, _ error) {
	j := b.newJoiner(join)
	var out stampWriter
	// The two builders have the same keys, so they hand them over in pieces of the same sizes.
	nextStamps, stop := iter.Pull(func(yield func([]entry) bool) {
		stamps.entries.drain(func(entries []entry) { yield(entries) })
	})
	defer stop()

	var latest []entry // the current number's values that have the highest stamp so far
	highest := entry{key: noKey}
	b.drain(func(entries []entry) {
		stamped, _ := nextStamps()
		for i, e := range entries {
			stamp := stamped[i]
			out.add(stamp)
			if e.key != highest.key {
				j.addAll(latest)
				latest, highest = latest[:0], stamp
			} else if stamp.value > highest.value {
				outdated += b.countValues(latest)
				latest, highest = latest[:0], stamp
			}
			switch {
			case e.value == noValue:
			case stamp.value == highest.value:
				latest = append(latest, e)
			default:
				outdated += b.countValues(entries[i : i+1])
			}
		}
	})
	j.addAll(latest)
	m, err := b.finish(j)
	return m, out.finish(), outdated, err
}

// countValues counts the entries whose value is not empty.
func (b *MapBuilder[V]) countValues(entries []entry) (count int) {
	for _, e := range entries {
		if b.values.at(e.value) != "" {
			count++
		}
	}
	return count
}
