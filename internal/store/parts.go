package store

import (
	"math/bits"
	"sort"
)

// A partList is sorted parts that do not overlap.
type partList struct {
	parts []*part
	lasts []key // repeats each part's last key, so that a search touches few cache lines
}

func (l *partList) add(parts ...*part) {
	for _, p := range parts {
		l.parts = append(l.parts, p)
		l.lasts = append(l.lasts, p.last)
	}
}

// find returns the index of the first part that does not end before k.
func (l *partList) find(k key) int {
	at := 0
	for size := len(l.lasts); size > 0; size /= 2 {
		// The borrow of a subtraction stands in for a comparison, of which
		// the processor would mispredict every second.
		_, below := bits.Sub64(uint64(l.lasts[at+size/2]), uint64(k), 0)
		at += int(below) * (size - size/2)
	}
	return at
}

func (l *partList) get(k key) (valueIndex, bool) {
	at := l.find(k)
	if at == len(l.parts) || k < l.parts[at].first {
		return 0, false
	}
	index, found := l.parts[at].search(k)
	if !found {
		return 0, false
	}
	return l.parts[at].valueAt(index), true
}

// An entryReader goes through the entries of several parts.
type entryReader struct {
	entry // the current entry; its key is noKey after the last
	in    partReader
	later []*part
}

// readFrom starts at the first key that is not below k, which must not be above the first part's last.
func readFrom(parts []*part, k key) entryReader {
	if len(parts) == 0 {
		return entryReader{entry: entry{key: noKey}}
	}
	r := entryReader{in: parts[0].readerFrom(k), later: parts[1:]}
	r.entry = r.in.next()
	return r
}

func (r *entryReader) advance() {
	if r.in.done() {
		*r = readFrom(r.later, 0)
	} else {
		r.entry = r.in.next()
	}
}

// appendBelow appends the entries up to the first whose key is not below end, which becomes the current one.
func (r *entryReader) appendBelow(entries []entry, end key) []entry {
	for r.key < end {
		entries = r.in.appendBelow(append(entries, r.entry), end)
		r.advance()
	}
	return entries
}

// pack returns sorted entries as parts of about equal size, which is at most limit.
func pack(entries []entry, limit int) []*part {
	parts := make([]*part, (len(entries)+limit-1)/limit)
	for i := range parts {
		size := len(entries) / (len(parts) - i)
		parts[i] = newPart(entries[:size])
		entries = entries[size:]
	}
	return parts
}

// packByLength is pack with parts of their own for each length of number. See partWriter.add for why.
func packByLength(entries []entry, limit int) (parts []*part) {
	for len(entries) > 0 {
		length := entries[0].key.length()
		size := sort.Search(len(entries), func(i int) bool { return entries[i].key.length() > length })
		parts = append(parts, pack(entries[:size], limit)...)
		entries = entries[size:]
	}
	return parts
}

// A partWriter packs sorted entries as they come.
type partWriter struct {
	list    partList
	lengths lengthSet
	count   int
	pending []entry
}

func (w *partWriter) add(e entry) {
	// The step to another length is so wide that it would cost every key of the part some octets.
	if len(w.pending) == maxPart || len(w.pending) > 0 && w.pending[0].key.length() != e.key.length() {
		w.flush()
	}
	w.pending = append(w.pending, e)
}

func (w *partWriter) flush() {
	if len(w.pending) == 0 {
		return
	}
	w.list.add(newPart(w.pending))
	w.lengths.add(w.pending[0].key)
	w.count += len(w.pending)
	w.pending = w.pending[:0]
}
