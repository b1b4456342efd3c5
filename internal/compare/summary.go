package compare

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"github.com/dialtree/dialtree/internal/zone"
)

const (
	maxMoves       = 10
	samplesPerKind = 5
	// maxDistinctMoves bounds the work on a table in which each number has a route of its own. Once
	// there are this many different moves, further ones are not counted.
	maxDistinctMoves = 1 << 16
)

// Summary shows a person what a version does. The routes are those for everybody.
type Summary struct {
	Counts
	Moves   []Move   `json:"moves"`   // the largest, first
	Samples []Sample `json:"samples"` // the first few removed, changed and added rows
}

// Move is the rows that go from one route to another. In its URIs, {e164} and {digits} stand for the number.
type Move struct {
	From []string `json:"from"`
	To   []string `json:"to"`
	Rows int      `json:"rows"`
}

// Sample is one row that differs, with the URIs of its first number.
type Sample struct {
	Change string   `json:"change"` // added, removed or changed
	Key    string   `json:"key"`
	Before []string `json:"before"`
	After  []string `json:"after"`
}

// A recordsMove is a Move as the table has it, before any URI is made.
type recordsMove struct {
	example RowChange
	rows    int
}

// Summary takes a pass over the rows that differ.
func (c *TableChanges) Summary() Summary {
	var added, removed, changed []Sample
	moves := make(map[[2]zone.RecordSet]*recordsMove)
	for change := range c.Rows() {
		switch {
		case change.Before.IsZero():
			added = addSample(added, "added", change)
			continue
		case change.After.IsZero():
			removed = addSample(removed, "removed", change)
			continue
		}
		changed = addSample(changed, "changed", change)
		records := [2]zone.RecordSet{change.Before.records, change.After.records}
		if move := moves[records]; move != nil {
			move.rows++
		} else if len(moves) < maxDistinctMoves {
			moves[records] = &recordsMove{change, 1}
		}
	}
	samples := append([]Sample{}, slices.Concat(removed, changed, added)...) // JSON gets [], not null.
	return Summary{c.counts, largestMoves(moves), samples}
}

func addSample(samples []Sample, kind string, change RowChange) []Sample {
	if len(samples) == samplesPerKind {
		return samples
	}
	return append(samples, Sample{kind, change.Key.String(), change.Before.URIs(), change.After.URIs()})
}

// largestMoves joins the moves that have the same URIs: a range and a single number get one route by other regexps.
func largestMoves(moves map[[2]zone.RecordSet]*recordsMove) []Move {
	joined := make(map[string]Move)
	for _, move := range moves {
		from, to := templates(move.example.Before), templates(move.example.After)
		if slices.Equal(from, to) {
			continue // Only a preference, or a route for single clients, has changed.
		}
		text := strings.Join(from, " ") + "\n" + strings.Join(to, " ")
		joined[text] = Move{from, to, joined[text].Rows + move.rows}
	}
	sorted := slices.AppendSeq([]Move{}, maps.Values(joined))
	slices.SortFunc(sorted, func(a, b Move) int {
		return cmp.Or(cmp.Compare(b.Rows, a.Rows), slices.Compare(a.From, b.From), slices.Compare(a.To, b.To))
	})
	return sorted[:min(len(sorted), maxMoves)]
}

// templates returns a row's URIs with placeholders for its own number.
func templates(row Row) []string {
	number := row.Key.First.String()
	uris := row.URIs()
	for i, uri := range uris {
		// Only the first match is the number: a short prefix may also start a routing number.
		if before, after, found := strings.Cut(uri, number); found {
			uris[i] = before + "{e164}" + after
		} else {
			uris[i] = strings.Replace(uri, number[len("+"):], "{digits}", 1)
		}
	}
	return uris
}
