// Package compare finds what differs between two versions of a source. It does no I/O.
//
// [Tables] and [Layers] compare any two versions. [TableKeys] and [LayerNames] give the same
// result sooner, for a caller that knows what was edited. They work by keys and intervals: a range
// costs the same whatever its width, and memory that the versions share is not looked at.
//
// One result serves the guard and the log ([Counts]), the journal ([TableChanges.Rows]),
// `dialtree diff` ([Summary]) and IXFR ([Increment]). It never changes, so any number of goroutines
// may read it. It keeps both versions alive, but takes little memory of its own: if many rows
// differ, each reader finds them anew.
package compare

// Counts says how many rows of a table, or names of a layer, differ. A range is one row, also
// where narrower rows cut it. The records for all audiences count.
type Counts struct {
	Rows    int `json:"rows"` // of the old version
	Added   int `json:"added"`
	Removed int `json:"removed"`
	Changed int `json:"changed"`
}

// add counts a row that differs, by whether the old and the next version have it.
func (c *Counts) add(had, has bool) {
	switch {
	case !had:
		c.Added++
	case !has:
		c.Removed++
	default:
		c.Changed++
	}
}

func (c *Counts) differing() int { return c.Added + c.Removed + c.Changed }

// maxKept is the most differences that a result keeps. They take about 3 MB.
const maxKept = 1 << 16
