package postgres

import (
	"math"
	"slices"
)

// cursor says which ids of the log a server has yet to see.
//
// Writers take ids in one order and commit in another, so an id that is missing
// below a visible one may still turn up. Such a gap is watched until every
// transaction that was running when it was noticed has ended. That needs only a
// snapshot's xmin: on a standby, pg_current_snapshot does not list the running
// transactions.
type cursor struct {
	Gaps []gap // in order
	Next int64 // no id from here on has been seen
}

type gap struct {
	First, Last int64
	// horizon is above the transaction id of whoever holds these ids.
	// It is 0 until known, and means nothing on another connection.
	horizon int64
}

// unseen returns the bounds of the ranges of ids to ask for.
func (c cursor) unseen() (firsts, lasts []int64) {
	for _, g := range c.Gaps {
		firsts, lasts = append(firsts, g.First), append(lasts, g.Last)
	}
	return append(firsts, c.Next), append(lasts, math.MaxInt64)
}

// lowest returns the first id that may yet be seen.
func (c cursor) lowest() int64 {
	if len(c.Gaps) > 0 {
		return c.Gaps[0].First
	}
	return c.Next
}

// after returns c once ids, which were unseen, have been seen. It sorts them.
func (c cursor) after(ids []int64) cursor {
	slices.Sort(ids)
	var next cursor
	for _, g := range append(slices.Clip(c.Gaps), gap{First: c.Next, Last: math.MaxInt64}) {
		for ; len(ids) > 0 && ids[0] <= g.Last; ids = ids[1:] {
			if ids[0] > g.First {
				next.Gaps = append(next.Gaps, gap{g.First, ids[0] - 1, g.horizon})
			}
			g.First = ids[0] + 1
		}
		if g.Last == math.MaxInt64 {
			next.Next = g.First
		} else if g.First <= g.Last {
			next.Gaps = append(next.Gaps, g)
		}
	}
	return next
}

// settled returns c without the gaps that can no longer fill, given that the
// log has been read in a snapshot before which every transaction below xmin had
// ended and none from nextXID on had begun.
func (c cursor) settled(xmin, nextXID int64) cursor {
	next := cursor{Next: c.Next}
	for _, g := range c.Gaps {
		if g.horizon == 0 {
			g.horizon = nextXID
		}
		if xmin < g.horizon {
			next.Gaps = append(next.Gaps, g)
		}
	}
	return next
}

// forgetHorizons is for a new connection, which may be to another cluster.
func (c cursor) forgetHorizons() {
	for i := range c.Gaps {
		c.Gaps[i].horizon = 0
	}
}
