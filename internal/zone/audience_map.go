package zone

import (
	"slices"
	"sort"

	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/store"
)

// A numberMap is a table's single numbers, or its prefixes. In a view, it shows only one audience's records.
type numberMap struct {
	store.Map[recordSet]
	filter *audienceFilter // nil if all records are shown
}

// An audienceFilter is what a view must know to pass over the numbers that have nothing for its audience.
type audienceFilter struct {
	audience Audience
	count    int // how many numbers have records for the audience

	// gaps are long runs of numbers without a record for the audience, in order. Without them,
	// telling whether a name has anything below it could take a pass over millions of numbers.
	gaps []gap
	// unindexed counts the numbers that edits have left without records since the gaps were found.
	unindexed int
}

// A gap lasts from a number until just before another, which may be store.End.
type gap struct{ from, until e164.Number }

const (
	// minGap numbers take about as long to pass over as a query takes to arrive.
	minGap = 256
	// maxUnindexed trades a slow lookup after many edits against a pass over the table.
	maxUnindexed = 1 << 16
)

// filtered returns m as one audience sees it.
func (m *numberMap) filtered(audience Audience) numberMap {
	f := &audienceFilter{audience: audience}
	// Usually either all record sets have records for the audience, or no set has. Neither case
	// needs a pass over the numbers.
	var some, notAll bool
	for records := range m.Map.Values {
		has := records.of(audience) != ""
		some, notAll = some || has, notAll || !has
	}
	switch {
	case !notAll:
		f.count = m.Map.Len()
	case !some:
		f.gaps = []gap{{0, store.End}}
	default:
		f.index(&m.Map)
	}
	return numberMap{m.Map, f}
}

func (f *audienceFilter) index(all *store.Map[recordSet]) {
	var from e164.Number
	run := 0
	endRun := func(until e164.Number) {
		if run >= minGap {
			f.gaps = append(f.gaps, gap{from, until})
		}
		run = 0
	}
	for number, records := range all.All {
		if records.of(f.audience) != "" {
			f.count++
			endRun(number)
			continue
		}
		if run == 0 {
			from = number
		}
		run++
	}
	endRun(store.End)
}

// gapAt returns the index of the gap that number is in, if there is one.
func (f *audienceFilter) gapAt(number e164.Number) (at int, inside bool) {
	at = sort.Search(len(f.gaps), func(i int) bool { return f.gaps[i].until > number })
	return at, at < len(f.gaps) && f.gaps[at].from <= number
}

// following returns the view of next, which is what m is a view of after the changes.
func (m *numberMap) following(next numberMap, changes map[e164.Number]recordSet) numberMap {
	f := *m.filter
	var added []e164.Number
	for number, records := range changes {
		had, has := m.Get(number) != "", records.of(f.audience) != ""
		_, inGap := f.gapAt(number)
		switch {
		case has && !had:
			f.count++
		case had && !has:
			f.count--
		}
		if has && inGap {
			added = append(added, number)
		}
		if !has && !inGap && records != "" {
			f.unindexed++
		}
	}
	if f.unindexed > maxUnindexed || len(f.gaps)+len(added) > next.Map.Len()/minGap+maxUnindexed {
		return next.filtered(f.audience)
	}
	f.gaps = cutGaps(f.gaps, added)
	return numberMap{next.Map, &f}
}

// cutGaps returns gaps without some numbers, each of which is in one of them.
func cutGaps(gaps []gap, numbers []e164.Number) []gap {
	if len(numbers) == 0 {
		return gaps
	}
	slices.Sort(numbers)
	cut := make([]gap, 0, len(gaps)+len(numbers))
	for _, g := range gaps {
		for len(numbers) > 0 && numbers[0] < g.until {
			cut = append(cut, gap{g.from, numbers[0]})
			g.from, numbers = nextInDNSOrder(numbers[0]), numbers[1:]
		}
		cut = append(cut, g)
	}
	return slices.DeleteFunc(cut, func(g gap) bool { return g.from >= g.until })
}

// The methods below are those of store.Map, less what the filter hides.

func (m *numberMap) Len() int {
	if m.filter == nil {
		return m.Map.Len()
	}
	return m.filter.count
}

func (m *numberMap) Get(number e164.Number) recordSet {
	records := m.Map.Get(number)
	if m.filter == nil {
		return records
	}
	return records.of(m.filter.audience)
}

func (m *numberMap) Ascend(start e164.Number, yield func(e164.Number, recordSet) bool) {
	if m.filter == nil {
		m.Map.Ascend(start, yield)
		return
	}
	for start != store.End {
		from := start
		start = store.End
		m.Map.Ascend(from, func(number e164.Number, records recordSet) bool {
			if own := records.of(m.filter.audience); own != "" {
				return yield(number, own)
			}
			at, inGap := m.filter.gapAt(number)
			if inGap {
				start = m.filter.gaps[at].until
			}
			return !inGap
		})
	}
}

func (m *numberMap) All(yield func(e164.Number, recordSet) bool) { m.Ascend(0, yield) }

func (m *numberMap) Under(prefix e164.Number, yield func(e164.Number, recordSet) bool) bool {
	if m.filter == nil {
		return m.Map.Under(prefix, yield)
	}
	going := true
	m.Ascend(prefix, func(number e164.Number, records recordSet) bool {
		if !number.HasPrefix(prefix) {
			return false
		}
		going = yield(number, records)
		return going
	})
	return going
}

func (m *numberMap) Next(start e164.Number) e164.Number {
	if m.Len() == m.Map.Len() {
		return m.Map.Next(start)
	}
	found := store.End
	m.Ascend(start, func(number e164.Number, _ recordSet) bool {
		found = number
		return false
	})
	return found
}

func (m *numberMap) Values(yield func(recordSet) bool) {
	if m.filter == nil {
		m.Map.Values(yield)
		return
	}
	for records := range m.Map.Values {
		if own := records.of(m.filter.audience); own != "" && !yield(own) {
			return
		}
	}
}
