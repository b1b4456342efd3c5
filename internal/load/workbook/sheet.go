package workbook

import (
	"bytes"
	"encoding/xml"
	"fmt"
	"regexp"
	"strconv"
	"strings"

	"github.com/dialtree/dialtree/internal/load/delimited"
)

// Delimiter stands between the cells of a sheet's text.
const Delimiter = ','

// maxRows is the height of a spreadsheet.
const maxRows = 1 << 20

// sheetText reads a sheet, hidden rows too, as text with Delimiter between the cells.
type sheetText struct {
	part   *partReader
	shared *sharedStrings
	row    int // the number of the last row that was read
	cells  []string
	value  []byte
	width  int // A sheet leaves empty cells off a row's end, so rows are filled up to the widest so far.
	unread bytes.Buffer
}

func (s *sheetText) Read(p []byte) (int, error) {
	for s.unread.Len() == 0 {
		previous := s.row
		if err := s.nextRow(); err != nil {
			return 0, err
		}
		s.writeRow(s.cells, s.row-previous-1)
	}
	return s.unread.Read(p)
}

// nextRow sets row and cells. After the last row it reads on to the part's end, where its checksum is verified.
func (s *sheetText) nextRow() error {
	const rowDepth = 3 // within worksheet and sheetData
	element, err := s.part.nextElement()
	for err == nil && (element.Name.Local != "row" || s.part.depth != rowDepth) {
		element, err = s.part.nextElement()
	}
	if err != nil {
		return err
	}
	stated, _ := strconv.Atoi(attribute(element, "r")) // A row without a number follows the one before.
	if stated > maxRows {
		return partError(s.part.name, fmt.Errorf("it has more than %d rows", maxRows))
	}
	s.row = max(s.row+1, stated)
	s.cells = s.cells[:0]
	column := 0
	return s.part.eachChild(func(cell xml.StartElement) error {
		if cell.Name.Local != "c" {
			return nil
		}
		column = columnOf(attribute(cell, "r"), column)
		if column > delimited.MaxColumns {
			return partError(s.part.name, fmt.Errorf("row %d has more than %d cells", s.row, delimited.MaxColumns))
		}
		value, err := s.readCell(attribute(cell, "t"))
		if value != "" {
			s.cells = append(s.cells, make([]string, max(column-len(s.cells), 0))...)
			s.cells[column-1] = value
		}
		return err
	})
}

// columnOf returns the column, from 1, of a reference such as AB12. A cell without one follows the previous cell.
func columnOf(reference string, previous int) int {
	column := 0
	for _, letter := range strings.ToUpper(reference) {
		if 'A' <= letter && letter <= 'Z' && column <= delimited.MaxColumns {
			column = column*26 + int(letter-'A') + 1
		}
	}
	if column == 0 {
		return previous + 1
	}
	return column
}

// readCell returns the stored value of the cell that has just been opened. Of a formula that is its last result.
func (s *sheetText) readCell(cellType string) (string, error) {
	s.value = s.value[:0]
	err := s.part.eachChild(func(child xml.StartElement) (err error) {
		switch child.Name.Local {
		case "v":
			s.value, err = s.part.appendText(s.value[:0])
		case "is":
			s.value, err = s.part.appendRichText(s.value[:0])
		}
		return err
	})
	switch {
	case err != nil || len(s.value) == 0:
		return "", err
	case cellType == "inlineStr" || cellType == "str":
		return string(unescape(s.value)), nil
	case cellType != "s":
		return string(s.value), nil
	}
	index, err := strconv.Atoi(string(bytes.TrimSpace(s.value)))
	if err != nil || index < 0 || index >= len(s.shared.ends) {
		return "", partError(s.part.name, fmt.Errorf("row %d refers to a text that the workbook lacks", s.row))
	}
	return s.shared.at(index), nil
}

// cellEscapes keeps a cell within its quotes, and on its line.
var cellEscapes = strings.NewReplacer(`"`, `""`, "\r\n", " ", "\n", " ", "\r", " ")

// writeRow writes an empty line for each skipped row, and then the cells.
func (s *sheetText) writeRow(cells []string, skipped int) {
	s.unread.WriteString(strings.Repeat("\n", skipped))
	s.width = max(s.width, len(cells))
	for i, cell := range cells {
		if i > 0 {
			s.unread.WriteByte(Delimiter)
		}
		if s.unread.Len()-skipped > delimited.MaxRow {
			break // The scanner refuses the row. Cells that share one long text could fill the memory before that.
		}
		if strings.ContainsAny(cell, "\",\r\n") {
			s.unread.WriteString(`"` + cellEscapes.Replace(cell) + `"`)
		} else {
			s.unread.WriteString(wholeNumber(cell))
		}
	}
	if len(cells) > 0 {
		s.unread.WriteString(strings.Repeat(string(Delimiter), s.width-len(cells)))
	}
	s.unread.WriteByte('\n')
}

// storedFloat is how some programs store a whole number: 900.0, 4.366412E11 or 4.36641234567E+11.
var storedFloat = regexp.MustCompile(`^\d+(?:\.0|(?:\.(\d+))?[eE](\+?)(\d\d?))$`)

// wholeNumber writes such a number in plain digits. It leaves 4.36641E+11 to be refused:
// that is text in which an earlier export has lost digits.
func wholeNumber(cell string) string {
	// A code such as 12E4 is text, since a number would have been stored with a point.
	if !strings.Contains(cell, ".") || !storedFloat.MatchString(cell) {
		return cell
	}
	parts := storedFloat.FindStringSubmatch(cell)
	decimals, signed := len(parts[1]), parts[2] != ""
	exponent, _ := strconv.Atoi(parts[3]) // It is 0 if there is none.
	if decimals > exponent || signed && decimals < exponent {
		return cell
	}
	value, _ := strconv.ParseFloat(cell, 64) // The regexp has checked it.
	return strconv.FormatFloat(value, 'f', 0, 64)
}
