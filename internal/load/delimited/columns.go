package delimited

import (
	"errors"
	"io"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/dialtree/dialtree/internal/load"
)

// maxFaults ends the reading of a file that is plainly not the list.
const maxFaults = 10000

// ReadColumns reads delimited text that has no numbers, such as a list of clients. Its header must
// name the required columns, in any order and letter case; titles may stand above it. For each later row, visit gets
// the cells of the required columns and then of the optional ones, and its error becomes a fault of that line.
func ReadColumns(job *load.Job, path string, required, optional []string, visit func(cells []string) error) {
	text, err := job.Open(path)
	if err != nil {
		job.Faultf(path, 0, "%v", err)
		return
	}
	defer text.Close()
	rows, err := NewScanner(text)
	if err != nil {
		job.Faultf(path, 0, "%v", err)
		return
	}
	header, delimiter, ok := findNamedHeader(rows.window, required)
	if !ok {
		job.Faultf(path, header.Line, "the first row does not name the columns; start the text with: %s",
			strings.Join(slices.Concat(required, optional), ","))
		return
	}
	names := lowerNames(header)
	rows.SetDelimiter(delimiter)
	warned := false
	for faults := 0; faults < maxFaults; {
		err := rows.Scan()
		if err != nil {
			if !errors.Is(err, io.EOF) {
				job.Faultf(path, rows.Line, "%v", err)
			}
			return
		}
		width := FilledWidth(rows.Cells)
		switch {
		case rows.Line <= header.Line || width == 0:
		case width > len(names):
			err = TooManyCells(width, len(names), delimiter)
		default:
			if !warned && !utf8.Valid(rows.Text) {
				warned = true
				job.WarnNotUTF8(path, rows.Line, "")
			}
			err = visit(pickCells(rows.Cells, names, slices.Concat(required, optional)))
		}
		if err != nil {
			faults++
			job.Faultf(path, rows.Line, "%v", err)
		}
	}
}

// findNamedHeader returns the first row that has all the required names, and the delimiter that splits it so.
// If there is none, it returns the first row of all.
func findNamedHeader(start []byte, required []string) (header Row, delimiter byte, ok bool) {
	skipLines := 0
	if SeparatorLine.Match(start) {
		skipLines = 1
	}
	for _, delimiter := range []byte(Usual) {
		rows := TakeSample(start, delimiter, skipLines).Rows
		for _, row := range rows {
			names := lowerNames(row)
			if !slices.ContainsFunc(required, func(name string) bool { return !slices.Contains(names, name) }) {
				return row, delimiter, true
			}
		}
		if len(rows) > 0 {
			header = rows[0]
		}
	}
	return header, 0, false
}

func lowerNames(header Row) []string {
	names := header.Names()
	for i, name := range names {
		names[i] = strings.ToLower(name)
	}
	return names
}

// pickCells returns the text in each wanted column, which is empty if the table or the row lacks it.
func pickCells(cells [][]byte, names, wanted []string) []string {
	picked := make([]string, len(wanted))
	for i, name := range wanted {
		if at := slices.Index(names, name); at >= 0 && at < len(cells) {
			picked[i] = string(load.ToUTF8(Trim(cells[at])))
		}
	}
	return picked
}
