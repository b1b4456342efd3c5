package zone

import (
	"cmp"
	"sync"

	"github.com/tidwall/btree"

	"github.com/dialtree/dialtree/internal/e164"
)

// points maps single numbers to sets. It is immutable; the zero value is empty.
type points struct {
	entries entries
	sets    arena
	overlay *btree.Map[e164.Number, recordSet] // changes since; "" hides an entry
	count   int
}

// minOverlay is how many changes are always cheaper to keep than to merge.
const minOverlay = 4096

func (p *points) get(number e164.Number) recordSet {
	if p.overlay != nil {
		if s, ok := p.overlay.Get(number); ok {
			return s
		}
	}
	if i := p.entries.ceiling(number); i < p.entries.len && p.entries.at(i).number() == number {
		return p.sets.at(p.entries.at(i).ref)
	}
	return ""
}

// ascend yields the numbers from start on, in order.
func (p *points) ascend(start e164.Number, yield func(e164.Number, recordSet) bool) {
	i, going := p.entries.ceiling(start), true
	entriesBefore := func(end e164.Number) {
		for ; going && i < p.entries.len && p.entries.at(i).number() < end; i++ {
			going = yield(p.entries.at(i).number(), p.sets.at(p.entries.at(i).ref))
		}
	}
	if p.overlay != nil {
		p.overlay.Ascend(start, func(number e164.Number, s recordSet) bool {
			entriesBefore(number)
			if i < p.entries.len && p.entries.at(i).number() == number {
				i++
			}
			going = going && (s == "" || yield(number, s))
			return going
		})
	}
	entriesBefore(noNumber)
}

func (p *points) all(yield func(e164.Number, recordSet) bool) { p.ascend(0, yield) }

// noNumber sorts after every number, and starts with none.
const noNumber = ^e164.Number(0)

// next returns the first number from start on, or noNumber.
func (p *points) next(start e164.Number) e164.Number {
	found := noNumber
	if p.count > 0 {
		p.ascend(start, func(number e164.Number, _ recordSet) bool {
			found = number
			return false
		})
	}
	return found
}

func startsWith(number, prefix e164.Number) bool {
	return number != noNumber && number.HasPrefix(prefix)
}

// with returns p with these numbers replaced, or removed where the set is "".
func (p *points) with(changes map[e164.Number]recordSet) points {
	if len(changes) == 0 {
		return *p
	}
	next := *p
	next.overlay = fork(p.overlay)
	for number, s := range changes {
		if p.get(number) != "" {
			next.count--
		}
		if s != "" {
			next.count++
		}
		next.overlay.Set(number, s)
	}
	// Merging at a fixed share keeps the cost of a change independent of the size.
	if next.overlay.Len() <= max(minOverlay, next.entries.len/16) {
		return next
	}
	return next.merged()
}

// mergeDue is true halfway to the merge that with would make.
func (p *points) mergeDue() bool {
	return p.overlay != nil && p.overlay.Len() > max(minOverlay, p.entries.len/32)
}

func (p *points) merged() points {
	if p.overlay == nil {
		return *p
	}
	var b pointsBuilder
	for number, s := range p.all {
		b.add(number, s)
	}
	if merged, err := b.build(true); err == nil {
		return merged
	}
	return *p
}

// forking guards Copy, which marks its receiver; readers never look at that mark.
var forking sync.Mutex

// fork returns a tree that shares its nodes with t until it is written to.
func fork[K cmp.Ordered, V recordSet | struct{}](t *btree.Map[K, V]) *btree.Map[K, V] {
	if t == nil {
		return new(btree.Map[K, V])
	}
	forking.Lock()
	defer forking.Unlock()
	return t.Copy()
}

type pointsBuilder struct {
	entries entries
	sets    interner
}

// add copies s.
func (b *pointsBuilder) add(number e164.Number, s recordSet) { b.entries.add(number, b.sets.intern(s)) }

// build sorts the numbers, and joins the sets of any that was added more than once.
func (b *pointsBuilder) build(keepRepeats bool) (points, error) {
	e := &b.entries
	e.sort(0, e.len)
	var records []packedRecord
	var joined []byte
	kept := 0
	for i := 0; i < e.len; kept++ {
		current, start := *e.at(i), i
		for i++; i < e.len && e.at(i).number() == current.number(); {
			i++
		}
		if i-start > 1 {
			records = records[:0]
			for j := start; j < i; j++ {
				records = b.sets.at(e.at(j).ref).split(records)
			}
			joined = appendSet(joined[:0], records, keepRepeats)
			current.ref = b.sets.intern(recordSet(viewAsString(joined)))
		}
		*e.at(kept) = current
	}
	e.truncate(kept)
	return points{entries: *e, sets: b.sets.arena, count: kept}, b.sets.err
}
