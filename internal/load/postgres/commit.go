package postgres

import (
	"cmp"
	"maps"
	"slices"

	"github.com/dialtree/dialtree/internal/zone"
)

// A Commit leads from one version of a Follower's tables to the next.
type Commit struct {
	Version uint64          // after it
	Tables  []*zone.Table   // after it; one that it has not touched is the same pointer as before
	Keys    [][]zone.RowKey // those that it has edited, for each table; a key may repeat
}

// A loggedCommit is a Commit that has yet to be applied.
type loggedCommit struct {
	version uint64
	edits   [][]zone.RowEdit // for each table
}

// apply makes a commit's edits in the tables.
func (f *Follower) apply(c loggedCommit) Commit {
	commit := Commit{c.version, make([]*zone.Table, len(f.tables)), make([][]zone.RowKey, len(f.tables))}
	for i, t := range f.tables {
		if len(c.edits[i]) > 0 {
			t.table = t.editor.edit(t.table, c.edits[i])
		}
		commit.Tables[i] = t.table
		for _, edit := range c.edits[i] {
			commit.Keys[i] = append(commit.Keys[i], edit.Key)
		}
	}
	return commit
}

const (
	// maxCommits bounds the memory of one State, in which the tables of each commit take about 6 KB.
	maxCommits = 16_384
	// An edit of a range copies the list of ranges. Copying this many ranges costs as much as one commit.
	rangesPerCommit = 100
)

// limitCommits joins the oldest commits into one if they are too many to keep apart, as after
// a long outage. A secondary that has the serial of one of those gets a whole transfer.
func (f *Follower) limitCommits(commits []loggedCommit) []loggedCommit {
	isRange := func(edit zone.RowEdit) bool { return edit.Key.First != edit.Key.Last }
	last := len(commits) - 1
	for room := maxCommits; last > 0; last-- {
		room--
		for i, edits := range commits[last].edits {
			if slices.ContainsFunc(edits, isRange) {
				room -= f.tables[i].table.Contents().Ranges.RowCount() / rangesPerCommit
			}
		}
		if room <= 0 {
			break
		}
	}
	joined := loggedCommit{commits[last].version, make([][]zone.RowEdit, len(f.tables))}
	for _, commit := range commits[:last+1] {
		for i, edits := range commit.edits {
			joined.edits[i] = append(joined.edits[i], edits...)
		}
	}
	commits[last] = joined
	return commits[last:]
}

// netCommit returns all the edits of steps as one commit.
func netCommit(steps []syncResult, version uint64) loggedCommit {
	all := loggedCommit{version: version}
	for _, s := range steps {
		all.edits = append(all.edits, s.edits)
	}
	return all
}

// A transaction is what one table's log says of a commit.
type transaction struct {
	changes        changeSet
	counts         int64 // 1, unless the writer has reset its settings halfway
	turn, timeline int64
}

// transactions are one table's, by transaction id. In unorderedFormat all have the id 0.
type transactions map[int64]*transaction

// of returns the transaction that e belongs to, with e counted.
func (all transactions) of(e logEntry) *transaction {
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
func commitsOf(before []position, steps []syncResult, version uint64) []loggedCommit {
	commits := orderedCommits(before, steps)
	if commits == nil {
		return []loggedCommit{netCommit(steps, version)}
	}
	if commits[len(commits)-1].version != version {
		// A failover has come after the last of them.
		commits = append(commits, loggedCommit{version: version, edits: make([][]zone.RowEdit, len(steps))})
	}
	return commits
}

// orderedCommits returns nil if there are none, or if their order or their versions are in doubt.
func orderedCommits(before []position, steps []syncResult) (commits []loggedCommit) {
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
		commit := loggedCommit{edits: make([][]zone.RowEdit, len(steps))}
		var timeline int64
		for i, s := range steps {
			if t := s.transactions[xact]; t != nil {
				commit.edits[i] = t.changes.edits()
				tallies[i].Version += t.counts
				timeline = t.timeline
			}
		}
		for i := range tallies {
			tallies[i] = tallies[i].onTimeline(timeline)
			commit.version += uint64(tallies[i].Version)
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
