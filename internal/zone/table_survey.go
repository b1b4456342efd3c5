package zone

import (
	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/store"
)

// This file looks over a whole table, for warnings and reports.

// entries yields the single numbers, then the parts of ranges that no narrower one hides, then the prefixes.
func (t *Table) entries(yield func(RowKey, recordSet) bool) {
	_ = t.singles.Under(0, func(number e164.Number, records recordSet) bool {
		return yield(RowKey{First: number, Last: number}, records)
	}) && t.ranges.Under(0, 1, func(span store.Span[recordSet]) bool {
		return yield(RowKey{First: span.First, Last: span.Last}, span.Value)
	}) && t.prefixes.Under(0, func(prefix e164.Number, records recordSet) bool {
		return yield(RowKey{First: prefix, Last: prefix, Open: true}, records)
	})
}

// Priority is the order and the preference of a NAPTR.
type Priority struct{ Order, Preference uint16 }

// Ties finds the keys that have more records of one Priority than a single row can give.
// It returns the first, and counts them all. t must be fresh from its builder.
func (t *Table) Ties(perRow map[Priority]int) (first RowKey, count int) {
	if t.mostRecords < 2 {
		return RowKey{}, 0
	}
	isTied := func(records recordSet) bool {
		var previous Priority
		run := 0
		for record := range records.all { // They are sorted by their data, which starts with the Priority.
			priority := Priority{uint16At(record.data(), 0), uint16At(record.data(), 2)}
			if priority != previous {
				previous, run = priority, 0
			}
			run++
			if run > 1 && run > perRow[priority] {
				return true
			}
		}
		return false
	}
	// The pass over millions of numbers is spared unless one of their few values is tied.
	suspect := t.ranges.Len()+t.prefixes.Len() > 0
	t.singles.Values(func(records recordSet) bool {
		suspect = suspect || isTied(records)
		return !suspect
	})
	if !suspect {
		return RowKey{}, 0
	}
	for k, records := range t.entries {
		if isTied(records) {
			if count == 0 {
				first = k
			}
			count++
		}
	}
	return first, count
}

// Sample is a number of a table, with the wire data of the NAPTRs that the table gives it.
type Sample struct {
	Number e164.Number
	NAPTRs [][]byte
}

// Samples returns a number from the start, the middle and the end of the table, or as many as it has.
func (t *Table) Samples() (samples []Sample) {
	last := t.singles.Len() + t.ranges.Len() + t.prefixes.Len() - 1
	at := 0
	for k := range t.entries {
		if at == 0 || at == last/2 || at == last {
			sample := Sample{Number: k.First}
			if at == last && at > 0 {
				sample.Number = k.Last
			}
			records, _ := t.match(sample.Number)
			for record := range records.all {
				sample.NAPTRs = append(sample.NAPTRs, record.appendData(nil, sample.Number))
			}
			samples = append(samples, sample)
		}
		at++
	}
	return samples
}
