package postgres

import (
	"cmp"
	"math"
	"slices"
)

// maxGaps bounds the gaps that a cursor lists. Each rollback leaves one for as long as an older transaction runs.
const maxGaps = 1000

// cursor says which ids of the log a server has yet to see.
//
// In the current format Next says it all: each commit has a row above all that were visible
// before it, and that row leads to the others. The gaps are for unorderedFormat.
//
// There, writers take ids in one order and commit in another, so an id that is missing
// below a visible one may still turn up. Such a gap is watched until every
// transaction that was running when it was noticed has ended. That needs only a
// snapshot's xmin: on a standby, pg_current_snapshot does not list the running
// transactions.
type cursor struct {
	Gaps []gap // in order
	Next int64 // no id from here on has been seen
	// Unlisted spans the gaps that were too many to list. Only an audit shows that one has filled.
	Unlisted gap `json:",omitzero"`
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
	next := cursor{Unlisted: c.Unlisted}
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
		g.horizon = cmp.Or(g.horizon, nextXID)
		if xmin < g.horizon {
			next.Gaps = append(next.Gaps, g)
		}
	}
	if c.hasUnlisted() && !c.unlistedHaveEnded(xmin) {
		next.Unlisted = c.Unlisted
		next.Unlisted.horizon = cmp.Or(c.Unlisted.horizon, nextXID)
	}
	if len(next.Gaps) > maxGaps {
		// The oldest gaps belong to the long transaction, and the newest to transactions that are
		// about to commit.
		from, to := maxGaps/2, len(next.Gaps)-maxGaps/2
		next.Unlisted = gap{cmp.Or(next.Unlisted.First, next.Gaps[from].First), next.Gaps[to-1].Last, nextXID}
		next.Gaps = slices.Concat(next.Gaps[:from], next.Gaps[to:])
	}
	return next
}

func (c cursor) hasUnlisted() bool { return c.Unlisted.First != 0 }

// unlistedHaveEnded reports that a snapshot with xmin shows all that the unlisted gaps will ever hold.
func (c cursor) unlistedHaveEnded(xmin int64) bool {
	return c.Unlisted.horizon != 0 && xmin >= c.Unlisted.horizon
}

// forgetHorizons is for a new connection, which may be to another cluster.
func (c *cursor) forgetHorizons() {
	c.Unlisted.horizon = 0
	for i := range c.Gaps {
		c.Gaps[i].horizon = 0
	}
}
