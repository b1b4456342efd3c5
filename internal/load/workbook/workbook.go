// Package workbook reads the sheets of an .xlsx workbook as delimited text.
// Import it for its effect: package unpack can then read workbooks.
package workbook

import (
	"archive/zip"
	"bytes"
	"cmp"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"path"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/xuri/excelize/v2"

	"github.com/dialtree/dialtree/internal/load/delimited"
	"github.com/dialtree/dialtree/internal/load/unpack"
)

const (
	// maxWorkbook is the unpacked size. A full sheet of 1,048,576 rows and 20 columns has some 700 MiB.
	maxWorkbook = 1 << 30
	// excelize keeps sheets and shared strings of more than streamedPart in temporary files, and all else in memory.
	streamedPart = 4 << 20
	maxInMemory  = 64 << 20
	// maxElements bounds what excelize makes structs of. Each formula has one element in the calculation chain.
	maxElements = 1_200_000
	maxStrings  = 5_000_000
	// maxRowXML bounds one row or string, which excelize holds whole, and maxDepth the stack of encoding/xml.
	maxRowXML = 2 << 20
	maxDepth  = 64
)

func init() { unpack.OpenWorkbook = open }

// A book is an open workbook.
type book struct{ file *excelize.File }

// open checks archive against the limits, and then opens the file at path, which holds it.
func open(path string, archive *zip.Reader) (unpack.Workbook, error) {
	if err := checkWorkbook(archive); err != nil {
		return nil, fmt.Errorf("%w; save the sheet as CSV", err)
	}
	options := excelize.Options{RawCellValue: true, UnzipSizeLimit: maxWorkbook, UnzipXMLSizeLimit: streamedPart}
	file, err := excelize.OpenFile(path, options)
	if err != nil {
		if file != nil {
			_ = file.Close() // The first error says more.
		}
		return nil, fmt.Errorf("the workbook cannot be read (%w); save it again as .xlsx, or as CSV", err)
	}
	return &book{file}, nil
}

func (b *book) Close() error { return b.file.Close() }

func (b *book) DayZero() time.Time {
	if properties, err := b.file.GetWorkbookProps(); err == nil && properties.Date1904 != nil && *properties.Date1904 {
		return time.Date(1904, time.January, 1, 0, 0, 0, 0, time.UTC)
	}
	return time.Date(1899, time.December, 30, 0, 0, 0, 0, time.UTC)
}

func (b *book) Sheets() []string {
	return slices.DeleteFunc(b.file.GetSheetList(), func(sheet string) bool { return isEmptySheet(b.file, sheet) })
}

func (b *book) Read(sheet string, visit func(text io.Reader)) error {
	rows, err := b.file.Rows(sheet)
	if err != nil {
		return fmt.Errorf("the sheet %.60q cannot be read (%w); save it as CSV", sheet, err)
	}
	visit(&sheetText{rows: rows})
	_ = rows.Close() // sheetText has passed on any error.
	return nil
}

func isEmptySheet(book *excelize.File, sheet string) bool {
	rows, err := book.Rows(sheet)
	if err != nil {
		return true // It is a chart.
	}
	defer rows.Close()
	for rows.Next() {
		if cells, err := rows.Columns(); len(cells) > 0 || err != nil {
			return false
		}
	}
	return true
}

// checkWorkbook reads all XML once before excelize does, which sets no bounds of its
// own, and takes a sheet that breaks off in the middle for one that ends there.
func checkWorkbook(archive *zip.Reader) error {
	var unpacked, inMemory uint64
	for _, part := range archive.File {
		unpacked += part.UncompressedSize64
		if !isStreamable(part) || part.UncompressedSize64 <= streamedPart {
			inMemory += part.UncompressedSize64
		}
	}
	switch {
	case unpacked > maxWorkbook:
		return fmt.Errorf("the workbook unpacks to more than %d MiB", maxWorkbook>>20)
	case inMemory > maxInMemory:
		return fmt.Errorf("the workbook has more than %d MiB of styles, pictures and small sheets", maxInMemory>>20)
	}
	var check xmlCheck
	for _, part := range archive.File {
		if extension := strings.ToLower(path.Ext(part.Name)); extension != ".xml" && extension != ".rels" {
			continue
		}
		if err := check.part(part); err != nil {
			return fmt.Errorf("the workbook's part %.60q cannot be read: %w", part.Name, err)
		}
	}
	return nil
}

func isStreamable(part *zip.File) bool {
	name := strings.ToLower(part.Name)
	return strings.HasPrefix(name, "xl/worksheets/sheet") || name == "xl/sharedstrings.xml"
}

// xmlCheck counts what the parts of one workbook hold.
type xmlCheck struct{ elements, strings int }

func (c *xmlCheck) part(part *zip.File) error {
	packed, err := part.Open()
	if err != nil {
		return err
	}
	defer packed.Close()
	streamable := isStreamable(part)
	text := &io.LimitedReader{R: packed, N: maxRowXML}
	decoder := xml.NewDecoder(text)
	decoder.CharsetReader = func(_ string, raw io.Reader) (io.Reader, error) { return raw, nil }
	for depth := 0; ; {
		token, err := decoder.RawToken()
		switch {
		case text.N == 0:
			return fmt.Errorf("a row or a text in it takes more than %d MiB", maxRowXML>>20)
		case errors.Is(err, io.EOF) && depth == 0:
			return nil
		case errors.Is(err, io.EOF):
			return errors.New("it breaks off in the middle")
		case err != nil:
			return err
		}
		switch element := token.(type) {
		case xml.EndElement:
			depth--
		case xml.StartElement:
			depth++
			const cellDepth = 4 // A cell lies within worksheet, sheetData and row.
			if !streamable || depth < cellDepth && element.Name.Local != "t" && element.Name.Local != "r" {
				text.N = maxRowXML
			}
			if err := c.count(element.Name.Local, streamable, depth); err != nil {
				return err
			}
		}
	}
}

func (c *xmlCheck) count(element string, streamable bool, depth int) error {
	if !streamable {
		c.elements++
	} else if element == "si" {
		c.strings++
	}
	switch {
	case depth > maxDepth:
		return fmt.Errorf("it nests more than %d deep", maxDepth)
	case c.elements > maxElements:
		return fmt.Errorf("there are more than %d styles and formulas", maxElements)
	case c.strings > maxStrings:
		return fmt.Errorf("there are more than %d different texts", maxStrings)
	}
	return nil
}

// sheetText reads a sheet, hidden rows too, as text with unpack.SheetDelimiter between the cells.
type sheetText struct {
	rows   *excelize.Rows
	width  int // A sheet leaves empty cells off a row's end, so rows are filled up to the widest so far.
	unread bytes.Buffer
}

// cellEscapes keeps a cell within its quotes, and on its line.
var cellEscapes = strings.NewReplacer(`"`, `""`, "\r\n", " ", "\n", " ", "\r", " ")

func (s *sheetText) Read(p []byte) (int, error) {
	for s.unread.Len() == 0 {
		if !s.rows.Next() {
			return 0, cmp.Or(s.rows.Error(), io.EOF)
		}
		cells, err := s.rows.Columns(excelize.Options{RawCellValue: true})
		if err != nil {
			return 0, err
		}
		s.writeRow(cells)
	}
	return s.unread.Read(p)
}

func (s *sheetText) writeRow(cells []string) {
	s.width = max(s.width, len(cells))
	for i, cell := range cells {
		if i > 0 {
			s.unread.WriteByte(unpack.SheetDelimiter)
		}
		if s.unread.Len() > delimited.MaxRow {
			break // The scanner refuses the row. Cells that share one long text could fill the memory before that.
		}
		if strings.ContainsAny(cell, "\",\r\n") {
			s.unread.WriteString(`"` + cellEscapes.Replace(cell) + `"`)
		} else {
			s.unread.WriteString(wholeNumber(cell))
		}
	}
	if len(cells) > 0 {
		s.unread.WriteString(strings.Repeat(string(unpack.SheetDelimiter), s.width-len(cells)))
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
