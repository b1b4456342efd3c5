package store

import (
	"strings"

	"github.com/dialtree/dialtree/internal/e164"
)

const (
	// A builder sorts and packs its numbers in runs. An unpacked number takes 32 octets
	// while it is sorted, so a run is kept to a 64th of the numbers so far.
	runShare = 64
	minRun   = 1 << 15
	maxRun   = 1 << 22

	// runPart is the size of the parts of a run. The merge holds up to one part of each run unpacked.
	runPart = 2048

	// minJoinStep is how many values of one number are gathered before they are joined.
	minJoinStep = 4096
)

// Join makes one value of those that were added for one key, which come in the order in which
// they were added. Very many are joined in steps, each of which starts with the result of the one
// before, unless that is empty. The result need only be valid until the next call.
type Join[V ~string] func(values []V) V

// MapBuilder collects numbers, in any order, into a Map. The zero value is ready.
// It never holds them all unpacked, so it needs less than twice the memory of the Map.
type MapBuilder[V ~string] struct {
	values interner
	loose  sorter
	runs   [][]*part
	packed int // counts the numbers in runs
}

// Add adds a number with a copy of value.
func (b *MapBuilder[V]) Add(number e164.Number, value V) { b.AddInterned(number, b.Intern(value)) }

// Interned stands for a value that one MapBuilder holds. The zero value stands for none.
type Interned struct {
	after valueIndex // one more than the value's index
}

// IsZero reports whether i stands for no value.
func (i Interned) IsZero() bool { return i.after == 0 }

// Intern takes a copy of a value that numbers are going to get.
func (b *MapBuilder[V]) Intern(value V) Interned { return Interned{b.values.intern(string(value)) + 1} }

// AddInterned is Add without the search for an equal value.
func (b *MapBuilder[V]) AddInterned(number e164.Number, value Interned) {
	if size := len(b.loose.entries); size == cap(b.loose.entries) {
		if size >= minRun {
			b.packRun()
		} else {
			b.loose.entries = append(make([]entry, 0, max(2*size, 1)), b.loose.entries...)
		}
	}
	b.loose.entries = append(b.loose.entries, entry{keyOf(number), value.after - 1})
}

func (b *MapBuilder[V]) packRun() {
	b.loose.sort()
	b.runs = append(b.runs, pack(b.loose.entries, runPart))
	b.packed += len(b.loose.entries)
	b.loose.entries = b.loose.entries[:0]
	// The buffers only ever double, so that they leave little garbage.
	if size := min(b.packed/runShare, maxRun); size >= 2*cap(b.loose.entries) {
		b.loose = sorter{entries: make([]entry, 0, size)}
	}
}

// Build returns the Map, with join applied to each number that was added more than once.
// A number whose value is then empty is left out. The builder is spent.
func (b *MapBuilder[V]) Build(join Join[V]) (Map[V], error) {
	j := b.newJoiner(join)
	b.drain(j.addAll)
	return b.finish(j)
}

func (b *MapBuilder[V]) newJoiner(join Join[V]) *joiner[V] {
	j := &joiner[V]{join: join, values: &b.values, first: entry{key: noKey}}
	for index := range valueIndex(len(b.values.refs)) {
		j.anyEmpty = j.anyEmpty || b.values.at(index) == ""
	}
	return j
}

// drain hands all entries to take, some at a time. They are sorted, and those of one key keep their order.
func (b *MapBuilder[V]) drain(take func([]entry)) {
	if len(b.runs) > 0 {
		b.packRun()
		b.mergeRuns(take)
	} else {
		b.loose.sort()
		take(b.loose.entries)
	}
}

func (b *MapBuilder[V]) finish(j *joiner[V]) (Map[V], error) {
	j.finishNumber()
	m, err := newMap[V](&j.out, &b.values), b.values.err
	*b = MapBuilder[V]{}
	return m, err
}

func newMap[V ~string](out *partWriter, values *interner) Map[V] {
	out.flush()
	if out.count == 0 {
		return Map[V]{}
	}
	return Map[V]{
		list: out.list, lengths: out.lengths, count: out.count, values: values.arena, lineage: newLineage(values, out.count),
	}
}

// mergeRuns hands the entries of all runs to take in order. It goes by windows of keys that
// end with the next part of any run. Sorting such a window, which fits the processor's
// cache, is several times quicker than a heap of hundreds of runs.
func (b *MapBuilder[V]) mergeRuns(take func([]entry)) {
	readers := make([]entryReader, len(b.runs))
	for i, run := range b.runs {
		readers[i] = readFrom(run, 0)
	}
	window := &b.loose
	for {
		end := noKey
		for i := range readers {
			if readers[i].key != noKey {
				end = min(end, readers[i].in.part.last)
			}
		}
		if end == noKey {
			return
		}
		window.entries = window.entries[:0]
		for i := range readers {
			window.entries = readers[i].appendBelow(window.entries, end)
		}
		window.sort()
		take(window.entries)
		// The last key may go on for any number of parts, so it does not pass through the window.
		for i := range readers {
			r := &readers[i]
			for ; r.key == end; r.advance() {
				take(append(window.entries[:0], r.entry))
			}
			// Letting go of what has been read makes room for the Map as it grows.
			clear(b.runs[i][:len(b.runs[i])-len(r.later)])
			b.runs[i] = r.later
		}
	}
}

// A joiner takes sorted entries, and writes one for each number.
type joiner[V ~string] struct {
	join     Join[V]
	values   *interner
	anyEmpty bool // Unless an empty value was added, a number's only value needs no look.
	out      partWriter

	first    entry // the first entry of the current number
	repeated bool
	gathered []V // the number's values, if it is repeated
}

func (j *joiner[V]) addAll(entries []entry) {
	for _, e := range entries {
		j.add(e)
	}
}

func (j *joiner[V]) add(e entry) {
	if e.key != j.first.key {
		j.finishNumber()
		j.first = e
		return
	}
	if !j.repeated {
		j.repeated = true
		j.gathered = append(j.gathered[:0], V(j.values.at(j.first.value)))
	}
	// The steps grow with the result, so that it is not copied over and over.
	if len(j.gathered) >= minJoinStep && len(j.gathered) >= len(j.gathered[0])/16 {
		joined := V(strings.Clone(string(j.join(j.gathered))))
		j.gathered = j.gathered[:0]
		if joined != "" {
			j.gathered = append(j.gathered, joined)
		}
	}
	j.gathered = append(j.gathered, V(j.values.at(e.value)))
}

func (j *joiner[V]) finishNumber() {
	switch {
	case j.repeated:
		j.repeated = false
		if joined := j.join(j.gathered); joined != "" {
			j.out.add(entry{j.first.key, j.values.intern(string(joined))})
		}
	case j.first.key == noKey:
	case !j.anyEmpty || j.values.at(j.first.value) != "":
		j.out.add(j.first)
	}
}
