package store

import (
	"iter"
	"math"

	"github.com/dialtree/dialtree/internal/e164"
)

const (
	// stampPart is the most numbers in a part of Stamps. Each change rewrites one.
	stampPart = 1024
	// Recent changes are built into the rest once they fill this share of its parts.
	recentShare = 8
)

// Stamps gives single numbers a stamp, such as a time. Unlike a Map it suits values that nearly all
// differ, since a stamp stands in the part itself. It is immutable, and the zero value is empty.
// The stamp 0 stands for "no such number".
type Stamps struct {
	list partList
	// recent has the latest changes, also those to 0. Without it, a day's
	// changes would rewrite nearly all parts, since they are spread over all numbers.
	recent partList
}

// Get returns the stamp of number, or 0.
func (s *Stamps) Get(number e164.Number) uint32 {
	if len(s.list.parts)+len(s.recent.parts) == 0 {
		return 0
	}
	k := keyOf(number)
	stamp, ok := s.recent.get(k)
	if !ok {
		stamp, _ = s.list.get(k)
	}
	return uint32(stamp)
}

// WithSorted returns s with changes to different numbers, which are in the order of Position.
func (s *Stamps) WithSorted(changes []Change[uint32]) Stamps {
	if len(changes) == 0 {
		return *s
	}
	entries := make([]entry, len(changes))
	for i, c := range changes {
		entries[i] = entry{keyOf(c.Number), valueIndex(c.Value)}
	}
	recent := s.recent.withStamps(pack(entries, maxPart), true)
	if len(recent.parts)*recentShare <= len(s.list.parts) {
		return Stamps{s.list, recent}
	}
	return Stamps{list: s.list.withStamps(recent.parts, false)}
}

// withStamps returns l with the entries of changes in place of its own. Those that are 0 stay only with keepZeros.
func (l *partList) withStamps(changes []*part, keepZeros bool) partList {
	buffer := scratch.Get().(*[]entry)
	defer scratch.Put(buffer)
	var next partList
	copied := 0 // how many of the old parts are accounted for in next
	for change := readFrom(changes, 0); change.key != noKey; {
		at, _, to := l.territory(change.key)
		end := min(at+1, len(l.parts))
		entries, stored := (*buffer)[:0], readFrom(l.parts[at:end], 0)
		for ; change.key != noKey && change.key <= to; change.advance() {
			entries = stored.appendBelow(entries, change.key)
			if stored.key == change.key {
				stored.advance()
			}
			if change.value != 0 || keepZeros {
				entries = append(entries, change.entry)
			}
		}
		*buffer = stored.appendBelow(entries, noKey)
		next.addFrom(l, copied, at)
		next.add(packByLength(*buffer, stampPart)...)
		copied = end
	}
	next.addFrom(l, copied, len(l.parts))
	return next
}

// Without is like Map.Without.
func (s *Stamps) Without(ranges []e164.Range, keep func(inRange int, number e164.Number, stamp uint32) bool) Stamps {
	keepEntry := func(inRange int, e entry) bool { return e.value != 0 && keep(inRange, e.key.number(), uint32(e.value)) }
	list := s.list.without(ranges, func(inRange int, e entry) bool {
		_, isReplaced := s.recent.get(e.key)
		return !isReplaced && keepEntry(inRange, e)
	})
	return Stamps{list, s.recent.without(ranges, keepEntry)}
}

// WriteImage writes the parts of s as Map.WriteImage does, and then those of its recent changes.
func (s *Stamps) WriteImage(w *ImageWriter) {
	s.list.writeImage(w)
	s.recent.writeImage(w)
}

// ReadStamps reads what Stamps.WriteImage wrote.
func ReadStamps(r *ImageReader) Stamps {
	list := readParts(r, math.MaxUint32+1, nil).list
	recent := readParts(r, math.MaxUint32+1, nil).list
	if r.err != nil {
		return Stamps{}
	}
	return Stamps{list, recent}
}

// StampsBuilder collects numbers, in any order, into Stamps. Of those that a number
// is given, it keeps the highest. The zero value is ready.
type StampsBuilder struct {
	entries MapBuilder[string] // with the stamps themselves as values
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
	return Stamps{list: w.list}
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
