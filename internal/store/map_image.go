package store

import (
	"math"
	"math/bits"
	"runtime"
	"slices"
	"unsafe"

	"github.com/dialtree/dialtree/internal/e164"
)

// WriteImage writes m: its values, its parts, and the changes that wait in its overlay.
func (m *Map[V]) WriteImage(w *ImageWriter) {
	m.values.writeImage(w)
	m.list.writeImage(w)
	if m.overlay == nil {
		w.Int(0)
		return
	}
	w.Int(m.overlay.Len())
	m.overlay.Scan(func(k key, value V) bool {
		w.Uint(uint64(k.number()))
		w.Text(string(value))
		return true
	})
}

func (l *partList) writeImage(w *ImageWriter) {
	w.Int(len(l.parts))
	for _, p := range l.parts {
		w.Uint(uint64(p.first))
		w.Uint(uint64(p.last))
		w.Int(p.count)
		w.Uint(uint64(p.minValue))
		w.Uint(uint64(p.valueBits))
		w.octets(p.data[:p.samplesAt])
	}
}

// ReadMap reads what Map.WriteImage wrote.
func ReadMap[V ~string](r *ImageReader) Map[V] {
	values := readArena(r)
	empty := make(map[valueIndex]bool)
	for index := range valueIndex(len(values.refs)) {
		if values.at(index) == "" {
			empty[index] = true
		}
	}
	out := readParts(r, uint64(len(values.refs)), empty)
	changes := make(map[e164.Number]V)
	for n := r.Count(); n > 0 && r.err == nil; n-- {
		number := r.Number()
		changes[number] = V(r.Text())
	}
	if r.err != nil {
		return Map[V]{}
	}
	m := newMap[V](out, values)
	return m.With(changes)
}

// maxUnchecked is how many parts the reader may get ahead of their check.
const maxUnchecked = 4096

// readParts checks the parts on other goroutines, since that takes longer than reading them.
// Their values must be below a limit, and none may be among the empty ones.
func readParts(r *ImageReader, limit uint64, empty map[valueIndex]bool) *partWriter {
	count := r.Count()
	unchecked, verdict := make(chan *part, min(count, maxUnchecked)), make(chan bool)
	checkers := min(count, runtime.GOMAXPROCS(0))
	for range checkers {
		go func() { verdict <- checkParts(unchecked, limit, empty) }()
	}
	out := new(partWriter)
	for range count {
		p := readPart(r)
		if p == nil || !r.Require(out.count == 0 || p.first > out.list.lasts[len(out.list.lasts)-1]) {
			break
		}
		out.list.add(p)
		out.count += p.count
		for length := p.first.length(); length <= p.last.length(); length++ {
			out.lengths |= 1 << length
		}
		unchecked <- p
	}
	close(unchecked)
	for range checkers {
		r.Require(<-verdict)
	}
	return out
}

// checkParts reports whether all parts are well formed, and gives them their samples.
func checkParts(parts <-chan *part, limit uint64, empty map[valueIndex]bool) bool {
	sound := true
	for p := range parts {
		sound = sound && p.wellFormed(limit, empty)
		if sound {
			p.fillSamples()
		}
	}
	return sound
}

// Number reads a telephone number that was written with Uint.
func (r *ImageReader) Number() e164.Number {
	number := e164.Number(r.Uint())
	k := keyOf(number)
	if !r.Require(k.valid() && k.number() == number) {
		return 0
	}
	return number
}

func (a *arena) writeImage(w *ImageWriter) {
	w.Int(len(a.refs))
	for _, r := range a.refs {
		w.Text(a.atRef(r))
	}
}

func readArena(r *ImageReader) *interner {
	values := new(interner)
	var value []byte
	for range r.Count() {
		size := r.Count()
		value = slices.Grow(value[:0], size)[:size]
		if !r.octets(value) {
			break
		}
		values.add(unsafe.String(unsafe.SliceData(value), size))
	}
	r.Require(values.err == nil)
	return values
}

// readPart returns a part without its samples, or nil.
func readPart(r *ImageReader) *part {
	p := new(part)
	p.first = key(r.Uint())
	p.last = key(r.Uint())
	p.count = int(r.UintUpTo(maxPart))
	p.minValue = valueIndex(r.UintUpTo(math.MaxUint32))
	p.valueBits = uint8(r.UintUpTo(32))
	if !r.Require(p.count > 0 && p.first <= p.last && p.first.valid() && p.last.valid()) {
		return nil
	}
	p.allocate()
	if !r.octets(p.data[:p.samplesAt]) {
		return nil
	}
	return p
}

// wellFormed reports whether the keys rise from first to last, and each has a value that is not empty.
func (p *part) wellFormed(limit uint64, empty map[valueIndex]bool) bool {
	ones, lastOne := 0, 0
	for index := range int(p.fieldsAt) / wordSize {
		if word := p.word(index); word != 0 {
			ones += bits.OnesCount64(word)
			lastOne = index*64 + bits.Len64(word) - 1
		}
	}
	if ones != p.count || lastOne != p.bucketOf(p.last)+p.count-1 {
		return false
	}
	buffer := scratch.Get().(*[]entry)
	defer scratch.Put(buffer)
	reader := p.readerFrom(0)
	entries := reader.appendBelow((*buffer)[:0], noKey)
	*buffer = entries
	if len(entries) != p.count || entries[0].key != p.first || entries[p.count-1].key != p.last {
		return false
	}
	var lowestAllowed key
	for _, e := range entries {
		if e.key < lowestAllowed || uint64(e.value) >= limit {
			return false
		}
		lowestAllowed = e.key + 1
	}
	// Between two numbers of one length, every key is a number.
	if p.first.length() == p.last.length() && len(empty) == 0 {
		return true
	}
	return !slices.ContainsFunc(entries, func(e entry) bool { return !e.key.valid() || empty[e.value] })
}
