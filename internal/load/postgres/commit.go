package postgres

import (
	"cmp"
	"maps"
	"slices"

	"github.com/dialtree/dialtree/internal/zone"
)

// A Commit leads from one version of a Follower's tables to the next.
type Commit struct {
	Version uint64           // This is the version after it.
	Edits   [][]zone.RowEdit // There is a list for each table.
}

// A transaction is what one table's log says of a commit.
type transaction struct {
	changes        changeSet
	counts         int64 // It is 1, unless the writer has reset its settings halfway.
	turn, timeline int64
}

// transactions are one table's, by transaction id. In unorderedFormat all have the id 0.
type transactions map[int64]*transaction

// of returns the transaction that e belongs to, with e counted.
func (all transactions) of(e entry) *transaction {
	t := all[e.xact]
	if t == nil {
		t = &transaction{changes: changeSet{}}
		all[e.xact] = t
	}
	if e.counts {
		t.counts++
		t.turn, t.timeline = max(t.turn, e.turn), max(t.timeline, e.timeline)
	}
	return t
}

// edits returns the net changes of them all.
func (all transactions) edits() []zone.RowEdit {
	net := changeSet{}
	for _, t := range all {
		for row, count := range t.changes {
			net[row] += count
		}
	}
	return net.edits()
}

// commitsOf returns the commits, in order, by which steps have led from the positions before to version.
// Another server may have served any of them, so each must be a point from which IXFR can start.
// Where the log does not show the versions in between, it returns them as one.
func commitsOf(before []position, steps []step, version uint64) []Commit {
	commits := orderedCommits(before, steps)
	if commits == nil {
		all := Commit{Version: version}
		for _, s := range steps {
			all.Edits = append(all.Edits, s.edits)
		}
		return []Commit{all}
	}
	if commits[len(commits)-1].Version != version {
		// A failover has come after the last of them.
		commits = append(commits, Commit{Version: version, Edits: make([][]zone.RowEdit, len(steps))})
	}
	return commits
}

// orderedCommits returns nil if there are none, or if their order or their versions are in doubt.
func orderedCommits(before []position, steps []step) (commits []Commit) {
	turns := map[int64]int64{} // by transaction id
	tallies := make([]tally, len(steps))
	for i, s := range steps {
		tallies[i] = before[i].Tally
		if before[i].lead() != 0 {
			return nil
		}
		for xact, t := range s.transactions {
			if t.turn == 0 {
				return nil
			}
			turns[xact] = t.turn
		}
	}
	for _, xact := range slices.SortedFunc(maps.Keys(turns), func(a, b int64) int {
		return cmp.Compare(turns[a], turns[b])
	}) {
		commit := Commit{Edits: make([][]zone.RowEdit, len(steps))}
		var timeline int64
		for i, s := range steps {
			if t := s.transactions[xact]; t != nil {
				commit.Edits[i] = t.changes.edits()
				tallies[i].Version += t.counts
				timeline = t.timeline
			}
		}
		for i := range tallies {
			tallies[i] = tallies[i].onTimeline(timeline)
			commit.Version += uint64(tallies[i].Version)
		}
		commits = append(commits, commit)
	}
	for i, s := range steps {
		if tallies[i].onTimeline(s.position.Tally.Timeline).Version != s.position.Tally.Version {
			return nil // The base has been moved, at some point among them.
		}
	}
	return commits
}
