package table

import (
	"fmt"
	"slices"
)

// This file looks for an upload that broke off, where no `trailer` shows that: its last row
// has no line end, and lacks cells. Each function takes the count of the current row's cells.

func (f *file) isShort(count int) bool {
	return count < f.layout.width && count < f.layout.namedWidth()
}

// checkCut takes a row that no `where` leaves out. Some programs do leave empty cells off,
// so a short row is a fault only if no row above has had the same count.
func (f *file) checkCut(count int) error {
	isShort := f.isShort(count)
	if f.rows.Terminated {
		if isShort {
			f.shortWidths[count] = true
		}
		f.keyLength, f.hadTimeless = f.row.Key.First.Len(), f.hadTimeless || f.row.time == always
		return nil
	}
	losesCell := count < f.padded || f.spec.IsFeed()
	switch {
	case isShort && losesCell && !f.shortWidths[count]:
		return f.errCutRow(count)
	case isShort:
		f.job.Warnf(f.at.File, f.rows.Line, "%v", f.errCutRow(count))
	case f.row.time == always && !f.hadTimeless && slices.Contains(columnsOf(f.layout.plan.times.cell), count-1):
		f.job.Warnf(f.at.File, f.rows.Line, "the last row has no time and no line end, so the file may be cut short, "+
			"and the row counts at once; fetch it again, or end the line if the row is whole")
	}
	return nil
}

// checkFilteredRow allows for a cut that has taken the cell of a `where`. Such a row could also be
// a last line with a total, so it is a fault only in a feed, and if its key is as long as the one above.
func (f *file) checkFilteredRow(count int) error {
	if f.rows.Terminated || !f.isShort(count) || f.shortWidths[count] {
		return nil
	}
	cells, _ := f.pipeline.selector.pick(f.rows.Cells)
	key, err := f.pipeline.keys.read(cells)
	hasKey := err == nil && f.spec.IsFeed()
	if hasKey && key.First.Len() == f.keyLength {
		return f.errCutRow(count)
	}
	if hasKey || f.hasLongKey() {
		f.job.Warnf(f.at.File, f.rows.Line, "%v", f.errCutRow(count))
	}
	return nil
}

func (f *file) errCutRow(count int) error {
	return fmt.Errorf("the last row has %d of the table's %d cells and no line end, so the file may be cut short; "+
		"fetch it again, or end the line if the row is whole", count, f.layout.width)
}

// hasLongKey reports whether a key cell of the current row is more like a phone number than like a count.
func (f *file) hasLongKey() bool {
	const shortest = 8
	return slices.ContainsFunc(f.layout.plan.keyColumns(), func(column int) bool {
		return len(f.rows.Cells[column]) >= shortest && looksLikeNumber(f.rows.Cells[column])
	})
}
