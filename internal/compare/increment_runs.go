package compare

import (
	"cmp"
	"slices"

	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/zone"
)

// This file keeps a wide range from being looked at number by number. It is first cut
// into runs that really differ, and those are written only if their size is within the limit.

// A run is numbers of one length to which the ranges give other records than before.
type run struct {
	tree zone.Tree
	e164.Range
}

// plan notes the runs among numbers that get other records from the ranges, or a TTL above limit.
func (inc *increment) plan(tree zone.Tree, numbers e164.Range, limit int64) bool {
	for at := numbers.First; ; {
		n := inc.next.NameOf(tree, at)
		before, oldTable, oldLast := inc.old.RangeAt(n)
		after, nextTable, nextLast := inc.next.RangeAt(n)
		last := min(numbers.Last, oldLast, nextLast)
		if inc.differs(before, oldTable, after, nextTable, limit) {
			inc.planVisible(run{tree, e164.Range{First: at, Last: last}})
		}
		// Writing them now bounds the memory, and mostly ends at the limit.
		if len(inc.runs) > inc.limit && !inc.writeRuns() {
			return false
		}
		if last == numbers.Last {
			return true
		}
		at, _ = last.Next()
	}
}

// planVisible notes the parts of r that no delegation hides.
func (inc *increment) planVisible(r run) {
	if !inc.old.HasCuts() || !inc.next.HasCuts() || r.First == r.Last {
		inc.runs = append(inc.runs, r)
		return
	}
	prefix := r.CommonPrefix()
	if prefix.Len() >= r.tree.Position {
		top := inc.next.NameOf(r.tree, prefix)
		if inc.isHidden(top) {
			return
		}
		if !inc.old.ListsUnder(zone.FromMaster, top) && !inc.next.ListsUnder(zone.FromMaster, top) {
			inc.runs = append(inc.runs, r)
			return
		}
	}
	for digit := range byte(10) {
		if part, ok := r.Under(prefix.Append(digit)); ok {
			inc.planVisible(run{r.tree, part})
		}
	}
}

// writeRuns compares the names of the planned runs, unless they are too many.
func (inc *increment) writeRuns() bool {
	runs := mergeRuns(inc.runs)
	inc.runs = nil
	if inc.exceedsLimit(runs) {
		return false
	}
	for _, r := range runs {
		for number := range r.All {
			if !inc.compareName(inc.next.NameOf(r.tree, number)) {
				return false
			}
		}
	}
	return true
}

// mergeRuns joins the runs that overlap, since several changes may point to the same numbers.
func mergeRuns(runs []run) (merged []run) {
	compareTrees := func(a, b run) int {
		return cmp.Or(cmp.Compare(a.tree.Label, b.tree.Label), cmp.Compare(a.tree.Position, b.tree.Position),
			cmp.Compare(a.First.Len(), b.First.Len()))
	}
	slices.SortFunc(runs, func(a, b run) int { return cmp.Or(compareTrees(a, b), cmp.Compare(a.First, b.First)) })
	for _, r := range runs {
		if last := len(merged) - 1; last >= 0 && compareTrees(merged[last], r) == 0 && r.First <= merged[last].Last {
			merged[last].Last = max(merged[last].Last, r.Last)
		} else {
			merged = append(merged, r)
		}
	}
	return merged
}

// exceedsLimit tells by arithmetic that the runs have too many records. Each of their numbers has at least
// one, unless something narrower answers for it. In rare cases an IXFR that would have fitted is
// given up: if a TTL limit hides the change, or a filler had the records already. An AXFR is right then too.
func (inc *increment) exceedsLimit(runs []run) bool {
	var numbers uint64
	for _, r := range runs {
		numbers += r.Count()
	}
	room := uint64(inc.limit + inc.next.Master().Len() + inc.next.Updates().Len())
	for _, t := range tablesOf(inc.next) {
		if numbers <= room {
			return false
		}
		singles := t.Contents().Singles
		for _, r := range runs {
			singles.Ascend(r.First, func(number e164.Number, _ zone.RecordSet) bool {
				if r.Contains(number) {
					room++
				}
				return number < r.Last
			})
		}
	}
	return numbers > room
}
