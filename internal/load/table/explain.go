package table

import (
	"context"
	"fmt"
	"os"
	"slices"
	"time"

	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/zone"
)

// This file tells an operator why a number's row is not served. A table keeps no trace of such
// rows, which would cost memory for each. So its files are read again, as they are now.

const (
	// A search reads at most this many octets of files on disk, which is about two million rows. It
	// reads the newest files first.
	maxSearchedOctets = 64 << 20
	// maxRowsOfNumber is far more than the history of any number.
	maxRowsOfNumber = 200
)

// searching lets one search run at a time, so that searches never take more than one core from the queries.
var searching = make(chan struct{}, 1)

// Source is a table's files and settings, as Read takes them.
type Source struct {
	Path  string
	Spec  Spec
	Scope zone.Scope
}

// LeftOutRow is a row that covers some number, but is not served for it.
type LeftOutRow struct {
	load.Place
	Key zone.RowKey
	Why string
}

// A foundRow is a row that covers the number that is searched for.
type foundRow struct {
	load.Place
	key     zone.RowKey
	outcome Outcome
	time    int64
	file    int    // 0 for the dump, and from 1 on a file of changes
	refusal string // why its whole file is not applied, or ""
}

// LeftOutRows returns the rows that cover number but are not served for it, in the order of the files.
// A row that is in force, and only loses to a narrower one, is not among them. It also returns the
// files that were too large to be searched, or that ctx left no time for.
func (s Source) LeftOutRows(ctx context.Context, number e164.Number, now time.Time) ([]LeftOutRow, []string) {
	files := s.Spec.listFiles(new(load.Job), s.Path)
	select {
	case searching <- struct{}{}:
		defer func() { <-searching }()
	case <-ctx.Done():
		return nil, slices.Concat(files.dump, files.changes)
	}
	rows, unsearched := s.findRows(ctx, files, number)
	var leftOut []LeftOutRow
	for i, row := range rows {
		if why := s.Spec.whyLeftOut(rows, i, now.Unix()); why != "" {
			leftOut = append(leftOut, LeftOutRow{row.Place, row.key, why})
		}
	}
	return leftOut, unsearched
}

func (s Source) findRows(
	ctx context.Context, files listing, number e164.Number,
) (rows []foundRow, unsearched []string) {
	s.Spec, _ = s.Spec.WithJoins(&load.Job{Context: ctx})
	octetsLeft := int64(maxSearchedOctets)
	for i, path := range slices.Backward(slices.Concat(files.dump, files.changes)) {
		info, err := os.Stat(path)
		if err != nil || !info.Mode().IsRegular() || info.Size() > octetsLeft || len(rows) >= maxRowsOfNumber {
			unsearched = append(unsearched, path)
			continue
		}
		octetsLeft -= info.Size()
		file := max(i+1-len(files.dump), 0)
		found, isFaulty := s.findRowsIn(ctx, path, file, number)
		if ctx.Err() != nil {
			unsearched = append(unsearched, path)
			continue
		}
		if isFaulty {
			for i := range rows {
				rows[i].refusal = fmt.Sprintf("it waits for %s, which has a fault; `dialtree check` lists that", path)
			}
			for i := range found {
				found[i].refusal = "its file has a fault, which `dialtree check` lists"
			}
		}
		rows = append(found, rows...)
	}
	slices.Reverse(unsearched)
	return rows, unsearched
}

func (s Source) findRowsIn(
	ctx context.Context, path string, file int, number e164.Number,
) (found []foundRow, isFaulty bool) {
	r := newReading(&load.Job{Context: ctx}, path, s.Spec, s.Scope)
	if r == nil {
		return nil, true
	}
	r.takesRoutes, r.plan.keysOfFiltered = true, true
	r.isChange, r.plan.isDump = file > 0, file == 0 && s.Spec.Changes != ""
	r.add = func(row *Row) {
		if row.Key.Covers(number) && len(found) < maxRowsOfNumber {
			found = append(found, foundRow{Place: r.at, key: row.Key, outcome: row.Outcome, time: row.time, file: file})
		}
	}
	r.readFile(path)
	return found, r.failed()
}

// whyLeftOut returns "" if the row at index i is in force.
func (s Spec) whyLeftOut(rows []foundRow, i int, now int64) string {
	row := rows[i]
	switch {
	case row.refusal != "":
		return row.refusal
	case row.outcome == Filtered:
		return "`where` leaves it out"
	}
	if winner := s.rowThatBeats(rows, i, max(now, row.time)); winner >= 0 {
		other := rows[winner]
		switch {
		case row.time > now:
			return fmt.Sprintf("%s:%d has cancelled it", other.File, other.Line)
		case winner < i:
			return fmt.Sprintf("%s:%d has a later time", other.File, other.Line)
		}
		return fmt.Sprintf("%s:%d has replaced it", other.File, other.Line)
	}
	switch {
	case row.time > now:
		return "it waits until " + formatTime(row.time)
	case row.outcome == Removed:
		return "it meets `remove`"
	case row.outcome == Unmatched:
		return "a file of `join` has no row for it"
	case row.outcome == NoRecords:
		return "every naptr line names a cell that is empty"
	}
	return ""
}

// rowThatBeats returns the index of the row that is in force at some time in the place of the one at index i, or -1.
func (s Spec) rowThatBeats(rows []foundRow, i int, at int64) int {
	winner := -1
	for j, row := range rows {
		counts := row.refusal == "" && row.outcome != Filtered && row.time <= at && (s.Newest || row.key == rows[i].key)
		if !counts || winner >= 0 && !s.replaces(row, rows[winner]) {
			continue
		}
		// Rows of a dump with one key and time add up, and the first of them is then as good as the last.
		addsUp := winner == i && !s.Options().Latest && row.file == 0 && row.time == rows[i].time && row.outcome != Removed
		if !addsUp {
			winner = j
		}
	}
	if winner == i {
		return -1
	}
	return winner
}

// replaces reports whether a row that is due takes the place of one that stands before it.
func (s Spec) replaces(row, earlier foundRow) bool {
	if s.Newest {
		return row.time >= earlier.time || row.file > 0 && row.time == always
	}
	return row.time >= earlier.time || row.file > earlier.file
}
