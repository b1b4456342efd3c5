package table

import (
	"github.com/tidwall/btree"

	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/store"
	"github.com/dialtree/dialtree/internal/zone"
)

// A ledger says, under `precedence newest`, which range or open prefix is in force for each number.
// Single numbers lie above it, in the table itself. Unlike the table it has the rows' times,
// and the rows that remove, since a late row with an older time must not undo those.
//
// A piece of a range beats all prefixes, and a prefix beats the shorter ones. So a row that
// is written takes out the older pieces and prefixes that would hide it.
type ledger struct {
	pieces   intervals[*wideRow]
	prefixes *btree.Map[e164.Number, *wideRow] // may be nil until fork
}

// A wideRow is a row of a ledger. It never changes.
type wideRow struct {
	key     zone.RowKey    // as it was written
	records zone.RecordSet // empty if the row removes
	time    uint32
	order   uint32 // counts the wide rows of a dump from 1; 0 for any other
}

// fork returns a copy that can be changed.
func (l ledger) fork() ledger { return ledger{l.pieces.fork(), store.Fork(l.prefixes)} }

func (l ledger) hasPrefixes() bool { return l.prefixes != nil && l.prefixes.Len() > 0 }

// at returns the row that is in force for number, or nil.
func (l ledger) at(number e164.Number) *wideRow {
	if row := l.pieces.at(number); row != nil {
		return row
	}
	_, row := l.longestPrefix(number)
	return row
}

func (l ledger) longestPrefix(number e164.Number) (e164.Number, *wideRow) {
	for length := number.Len(); length > 0 && l.hasPrefixes(); length-- {
		if row, ok := l.prefixes.Get(number.Prefix(length)); ok {
			return number.Prefix(length), row
		}
	}
	return 0, nil
}

// prefixesUnder returns top, if the ledger has it, and the longer prefixes that start with it, the shorter first.
func (l ledger) prefixesUnder(top e164.Number) (prefixes []e164.Number) {
	l.prefixes.Ascend(top, func(prefix e164.Number, _ *wideRow) bool {
		if prefix.HasPrefix(top) {
			prefixes = append(prefixes, prefix)
		}
		return prefix.HasPrefix(top)
	})
	return prefixes
}

// cutByPrefixes returns numbers in runs that have one longest prefix, or none.
func (l ledger) cutByPrefixes(numbers e164.Range) (runs []interval[*wideRow]) {
	length := numbers.First.Len()
	for first := numbers.First; ; {
		prefix, row := l.longestPrefix(first)
		last := min(numbers.Last, prefix.Pad(length, 9))
		l.prefixes.Ascend(first+1, func(next e164.Number, _ *wideRow) bool {
			if next <= last && next.Len() <= length {
				last, _ = next.Pad(length, 0).Previous()
			}
			return next <= last
		})
		runs = append(runs, interval[*wideRow]{e164.Range{First: first, Last: last}, row})
		if last == numbers.Last {
			return runs
		}
		first, _ = last.Next()
	}
}

// cut returns numbers in runs for which one row is in force, or none.
func (l ledger) cut(numbers e164.Range) (runs []interval[*wideRow]) {
	for _, run := range l.pieces.cut(numbers) {
		if run.value == nil {
			runs = append(runs, l.cutByPrefixes(run.Range)...)
		} else {
			runs = append(runs, run)
		}
	}
	return runs
}

// A ledgerWrite puts one row into a ledger.
type ledgerWrite struct {
	ledger
	row   *wideRow
	upTo  uint32   // The row replaces those with times up to this one.
	newer *wideRow // a newer row that keeps some of these numbers on another route, or nil
}

// write puts row in force wherever the time in force is no later than upTo, but not for the keys in except.
// It returns a row that has kept some of its numbers on another route, or nil.
func (l ledger) write(row *wideRow, upTo uint32, except []zone.RowKey) (newer *wideRow) {
	var before ledger
	if len(except) > 0 {
		before = l.fork()
	}
	w := ledgerWrite{ledger: l, row: row, upTo: upTo}
	if row.key.Open {
		w.writePrefix()
	} else {
		w.writeRange()
	}
	for _, key := range except {
		l.restore(key, before)
	}
	return w.newer
}

func (w *ledgerWrite) replaces(old *wideRow) bool {
	if old == nil || old.time <= w.upTo {
		return true
	}
	if old.records != w.row.records {
		w.newer = old
	}
	return false
}

func (w *ledgerWrite) writeRange() {
	var won []e164.Range
	adjoins := false
	for _, run := range w.cut(w.row.key.Range()) {
		switch {
		case !w.replaces(run.value):
			adjoins = false
		case adjoins:
			won[len(won)-1].Last = run.Last
		default:
			won, adjoins = append(won, run.Range), true
		}
	}
	for _, numbers := range won {
		w.pieces.set(numbers, w.row)
	}
}

// writePrefix takes out the older prefixes and pieces below the row. Where that would lay bare
// a newer prefix, which has kept the row out, they stay and stand for the row.
func (w *ledgerWrite) writePrefix() {
	top := w.row.key.First
	below := w.prefixesUnder(top)
	if _, old := w.longestPrefix(top); w.replaces(old) {
		w.prefixes.Set(top, w.row)
	}
	for _, prefix := range below {
		if old, _ := w.prefixes.Get(prefix); prefix != top && w.replaces(old) {
			w.prefixes.Delete(prefix)
			if _, bared := w.longestPrefix(prefix); bared != w.row {
				w.prefixes.Set(prefix, w.row)
			}
		}
	}
	for numbers := range w.row.key.Ranges {
		for _, piece := range w.pieces.cut(numbers) {
			if piece.value != nil && w.replaces(piece.value) {
				w.replacePiece(piece.Range)
			}
		}
	}
}

func (w *ledgerWrite) replacePiece(numbers e164.Range) {
	w.pieces.set(numbers, nil)
	for _, bared := range w.cutByPrefixes(numbers) {
		if bared.value != w.row {
			w.pieces.set(bared.Range, w.row)
		}
	}
}

// restore gives the numbers of key the rows that they had in another ledger.
func (l ledger) restore(key zone.RowKey, before ledger) {
	orRemoval := func(row *wideRow) *wideRow {
		if row == nil {
			return &wideRow{key: key}
		}
		return row
	}
	if !key.Open {
		for _, run := range before.cut(key.Range()) {
			l.pieces.set(run.Range, orRemoval(run.value))
		}
		return
	}
	for numbers := range key.Ranges {
		for _, run := range before.pieces.cut(numbers) {
			l.pieces.set(run.Range, run.value)
		}
	}
	for _, prefix := range l.prefixesUnder(key.First) {
		l.prefixes.Delete(prefix)
	}
	for _, prefix := range append(before.prefixesUnder(key.First), key.First) {
		_, row := before.longestPrefix(prefix)
		l.prefixes.Set(prefix, orRemoval(row))
	}
}

// forTable returns the rows that have records, and the holes that the others make in prefixes.
func (l ledger) forTable() zone.Pieces {
	out := zone.Pieces{Prefixes: make(map[e164.Number]zone.RecordSet)}
	l.prefixes.Scan(func(prefix e164.Number, row *wideRow) bool {
		if row.records != "" {
			out.Prefixes[prefix] = row.records
		}
		if _, beneath := l.longestPrefix(prefix.Prefix(prefix.Len() - 1)); row.showsThrough(beneath) {
			out.Holes = append(out.Holes, zone.RowKey{First: prefix, Last: prefix, Open: true})
		}
		return true
	})
	out.Ranges = make([]store.Span[zone.RecordSet], 0, l.pieces.len())
	for piece := range l.pieces.all {
		if piece.value.records != "" {
			out.Ranges = append(out.Ranges, piece.value.spanOf(piece.Range))
		}
		if !l.hasPrefixes() {
			continue
		}
		for _, beneath := range l.cutByPrefixes(piece.Range) {
			if piece.value.showsThrough(beneath.value) {
				out.Holes = append(out.Holes, zone.RowKey{First: beneath.First, Last: beneath.Last})
			}
		}
	}
	return out
}

// showsThrough reports whether any client would be answered from beneath, although r is above it. beneath may be nil.
func (r *wideRow) showsThrough(beneath *wideRow) bool {
	return beneath != nil && !r.records.Hides(beneath.records)
}

func (r *wideRow) spanOf(piece e164.Range) store.Span[zone.RecordSet] {
	whole := r.key.Range()
	if r.key.Open {
		// A piece can only have the width of a range, which is at least two numbers.
		length := piece.First.Len()
		whole = e164.Block(r.key.First.Prefix(min(r.key.First.Len(), length-1)), length)
	}
	return store.Span[zone.RecordSet]{Range: piece, Value: r.records, Width: whole.Count(), RowFirst: whole.First}
}
