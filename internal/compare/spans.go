package compare

import (
	"iter"
	"slices"
)

// Spans yields the runs of numbers in which the ranges give Everybody another route, or a row of
// another width. Undoing these, and the single numbers and prefixes of Rows, gives the old answers exactly.
func (c *TableChanges) Spans() iter.Seq[RowChange] {
	none := slices.Values([]numberDifference(nil))
	return rowChanges(none, c.spans(audiencePair{}), none)
}
