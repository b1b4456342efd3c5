package table

import (
	"bytes"
	"fmt"
	"regexp"
	"slices"

	"github.com/dialtree/dialtree/internal/load/delimited"
)

// This file finds the header of a table whose templates name columns.

// findHeader takes the first row that has every named column, or else such a comment.
func findHeader(p plan, rows, comments []delimited.Row) layout {
	candidates := slices.Concat(rows, comments)
	slices.Reverse(candidates[len(rows):]) // The comment next to the rows is the likeliest.
	// A dump may lack the column of a `where`, but a row that has it is the better header.
	for _, needsFilters := range []bool{true, false} {
		for _, row := range candidates {
			header := row.Names()
			bound, err := p.bind(header)
			if err != nil || needsFilters && len(bound.steps) < len(p.steps) {
				continue
			}
			l := layout{header: header, firstLine: row.Line + 1, width: len(header), plan: bound}
			l.headerHoldsKey = holdsKey(row, bound)
			l.refuseRowAbove(rows)
			return l
		}
		if !p.isDump {
			break
		}
	}
	l := likelyHeader(p, rows, candidates)
	_, l.err = p.bind(l.header)
	isForeign := func(row delimited.Row) bool { return inOtherCodePage(row.Text) }
	if l.err != nil && slices.ContainsFunc(rows[:min(len(rows), 3)], isForeign) {
		l.err = fmt.Errorf("%w; the file is not UTF-8, so %s", l.err, encodingAdvice)
	}
	return l
}

// refuseRowAbove sets l.err if a row of the table stands above the header, where it would be lost.
func (l *layout) refuseRowAbove(rows []delimited.Row) {
	probe := newKeyProbe(l.plan)
	for _, row := range rows {
		if row.Line >= l.firstLine-1 {
			return
		}
		if !holdsKey(row, l.plan) || delimited.FilledWidth(row.Cells) < min(2, l.width) {
			continue
		}
		if !isHeaderRecord(row) && !l.hasDateForKey(row, rows) && !probe.isFiltered(row.Cells) {
			l.line, l.err = row.Line, fmt.Errorf("this looks like a row of the table, but the header is on line %d; "+
				"move it below, or leave it out with `where`", l.firstLine-1)
			return
		}
	}
}

var (
	headerRecord = regexp.MustCompile(`(?i)^\W*(HDR|HEADER)(\W*\d|[" ]*([^\pL" ]|$))`)
	compactDate  = regexp.MustCompile(`^20[2-9]\d(0[1-9]|1[0-2])[0-3]\d(T?[0-2]\d[0-5]\d([0-5]\d)?Z?)?$`)
)

// isHeaderRecord is true of a line with which a clearing house opens a file, such as HDR,20260303,0001.
func isHeaderRecord(row delimited.Row) bool { return headerRecord.Match(row.Text) }

// hasKeyLikeNext tells a first row that only starts like a header record, as with the initials HDR.
func hasKeyLikeNext(p plan, rows []delimited.Row) bool {
	return len(rows) > 1 && slices.ContainsFunc(p.keyColumns(), func(column int) bool {
		if column >= min(len(rows[0].Cells), len(rows[1].Cells)) {
			return false
		}
		key, next := rows[0].Cells[column], rows[1].Cells[column]
		isTwin := len(rows[0].Cells) == len(rows[1].Cells) && len(key) == len(next)
		return looksLikeNumber(key) && (key[0] == '+' || isTwin && !compactDate.Match(key))
	})
}

// hasDateForKey is true of a header record with any other tag:
// it has a date where the rows have numbers of another length.
func (l *layout) hasDateForKey(row delimited.Row, rows []delimited.Row) bool {
	return slices.ContainsFunc(l.plan.keyColumns(), func(column int) bool {
		if column >= len(row.Cells) || !compactDate.Match(row.Cells[column]) {
			return false
		}
		return !slices.ContainsFunc(rows, func(below delimited.Row) bool {
			return below.Line >= l.firstLine && column < len(below.Cells) &&
				len(bytes.TrimSpace(below.Cells[column])) == len(row.Cells[column])
		})
	})
}

// likelyHeader returns the line to blame when none has all the named columns: the one that
// has the most of them, or else the widest row above the numbers.
func likelyHeader(p plan, rows, candidates []delimited.Row) layout {
	l := layout{line: rows[0].Line}
	take := func(row delimited.Row) {
		width := delimited.FilledWidth(row.Cells)
		l.header, l.width, l.line = row.Names()[:width], width, row.Line
	}
	wanted := slices.DeleteFunc(slices.Concat(p.templates()...), func(column part) bool { return column.name == "" })
	most := 0
	for _, row := range candidates {
		if delimited.FilledWidth(row.Cells) < 2 || slices.ContainsFunc(row.Cells, looksLikeNumber) {
			continue
		}
		if count := countNamed(row.Names(), wanted); count > most {
			most = count
			take(row)
		}
	}
	if most > 0 {
		return l
	}
	for _, row := range rows {
		if isHeaderRecord(row) {
			continue
		}
		if slices.ContainsFunc(row.Cells, looksLikeNumber) && (l.header != nil || len(row.Cells) > 1) {
			break
		}
		if delimited.FilledWidth(row.Cells) >= l.width && !looksLikeNumber(row.Cells[0]) {
			take(row)
		}
	}
	return l
}

// countNamed returns how many cells of header are the name of a wanted column.
func countNamed(header []string, wanted []part) int {
	names := make(map[string]bool)
	for _, column := range wanted {
		names[foldName(column.name)] = true
	}
	count := 0
	for _, name := range header {
		if names[foldName(name)] {
			count++
		}
	}
	return count
}
