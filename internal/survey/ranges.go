package survey

import (
	"cmp"
	"slices"
	"sort"

	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/zone"
)

// rangesByTree has the ranges of all tables, sorted and disjoint.
type rangesByTree map[treeAndLength][]e164.Range

type treeAndLength struct {
	tree   zone.Tree
	length int
}

// countRanges joins the ranges of all tables, and counts what no cut hides of them.
func (v *surveyor) countRanges() {
	v.ranges = rangesByTree{}
	for l := range v.zone.ListingsOf(zone.ListedRange) {
		key := treeAndLength{l.Name.Tree, l.Numbers.First.Len()}
		v.ranges[key] = append(v.ranges[key], l.Numbers)
	}
	for key, all := range v.ranges {
		v.ranges[key] = joinRanges(all)
		tally := v.tally(key.tree.Label)
		for _, numbers := range v.ranges[key] {
			tally.Numbers += numbers.Count()
			for _, part := range v.cuts.hiddenParts(key.tree, numbers) {
				tally.Numbers -= part.Count()
			}
		}
	}
}

// countSingle counts a number, unless a range has counted it.
func (v *surveyor) countSingle(n zone.Name) {
	all := v.ranges[treeAndLength{n.Tree, n.Number.Len()}]
	i := sort.Search(len(all), func(i int) bool { return all[i].Last >= n.Number })
	if i == len(all) || all[i].First > n.Number {
		v.tally(n.Tree.Label).Numbers++
	}
}

func joinRanges(all []e164.Range) []e164.Range {
	slices.SortFunc(all, func(a, b e164.Range) int { return cmp.Compare(a.First, b.First) })
	joined := all[:0]
	for _, r := range all {
		if last := len(joined) - 1; last >= 0 && r.First <= joined[last].Last {
			joined[last].Last = max(joined[last].Last, r.Last)
		} else {
			joined = append(joined, r)
		}
	}
	return joined
}
