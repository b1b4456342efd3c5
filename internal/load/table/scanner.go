package table

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"regexp"
)

const (
	maxRow     = 256 << 10
	windowSize = 4 * maxRow
)

var (
	errLongRow   = fmt.Errorf("the row is longer than %d KiB; check that this is a table of delimited text", maxRow>>10)
	errOpenQuote = errors.New(`a cell opens with " and is never closed; close it, and double each " inside it`)
	errWideRow   = fmt.Errorf("the row has more than %d cells; check that this is a table of delimited text", maxColumns)
)

// scanner splits delimited text into rows of cells. Unlike encoding/csv it
// allocates nothing for a row, takes a lone CR as a line's end, and reads a
// stray quote as text without running on into the rows after it.
type scanner struct {
	source io.Reader // nil once all of it is in window
	buffer []byte
	window []byte // the unread part of buffer
	stops  [256]bool
	lines  int // read so far

	// The current row, good until the next call of scan.
	line       int
	text       []byte
	cells      [][]byte
	comment    bool // text starts with #, and cells is empty
	multiline  bool
	terminated bool // by a line's end, not the file's
	unquoted   []byte
}

func newScanner(source io.Reader) (*scanner, error) {
	s := &scanner{source: source, buffer: make([]byte, windowSize)}
	return s, s.fill()
}

// scanText returns a scanner of text that is all in memory.
func scanText(text []byte, delimiter byte) *scanner {
	s := &scanner{window: text}
	s.setDelimiter(delimiter)
	return s
}

func (s *scanner) setDelimiter(delimiter byte) {
	s.stops = [256]bool{'\n': true, '\r': true}
	s.stops[delimiter] = true
}

// fill makes sure that window holds the longest row allowed, with its line's end.
func (s *scanner) fill() error {
	if s.source == nil || len(s.window) > maxRow+len("\r\n") {
		return nil
	}
	// io.ReadFull would make the end of the text look like that of a cut-off gzip stream.
	n := copy(s.buffer, s.window)
	for n < len(s.buffer) && s.source != nil {
		count, err := s.source.Read(s.buffer[n:])
		n += count
		if errors.Is(err, io.EOF) {
			s.source = nil
		} else if err != nil {
			return fmt.Errorf("the file cannot be read to its end (%w); fetch it again", err)
		}
	}
	s.window = s.buffer[:n]
	return nil
}

// scan reads the next row. After io.EOF or another error, there are no more.
func (s *scanner) scan() error {
	s.line = s.lines + 1
	if err := s.fill(); err != nil {
		return err
	}
	if len(s.window) == 0 {
		return io.EOF
	}
	data := s.window[:min(len(s.window), maxRow+1)]
	end, err := s.split(data)
	if err != nil {
		return err
	}
	if end > maxRow {
		return errLongRow
	}
	s.text, s.terminated = data[:end], end < len(data)
	if s.terminated {
		end++
		if data[end-1] == '\r' && end < len(s.window) && s.window[end] == '\n' {
			end++
		}
	}
	s.window = s.window[end:]
	s.lines++
	return nil
}

// split finds the cells of the row that data starts with, and returns where it ends.
func (s *scanner) split(data []byte) (end int, err error) {
	s.cells, s.unquoted, s.multiline = s.cells[:0], s.unquoted[:0], false
	// A space and # sort before all digits and letters, so one comparison spares most rows the call.
	s.comment = data[0] <= '#' && isComment(data) && (!s.stops['#'] || !hasFurtherHash(data))
	if s.comment {
		end = bytes.IndexAny(data, "\r\n")
		if end < 0 {
			end = len(data)
		}
		return end, nil
	}
	for start := 0; len(s.cells) < maxColumns; start = end + 1 {
		end = start
		for end < len(data) && !s.stops[data[end]] {
			end++
		}
		cell := data[start:end]
		if len(cell) > 0 && cell[0] <= '"' { // It may start with a quote, or with spaces before one.
			if cell, end, err = s.unquote(data, start, end); err != nil {
				return 0, err
			}
		} else if len(cell) > 0 && cell[0] >= 'N' && isNull(cell) { // The comparison spares a number the call.
			cell = nil
		}
		s.cells = append(s.cells, cell)
		if end == len(data) || data[end] == '\n' || data[end] == '\r' {
			return end, nil
		}
	}
	return 0, errWideRow
}

// isNull reports whether an unquoted cell is an empty one as databases export it. Their clients pad it to its column.
func isNull(cell []byte) bool {
	text := bytes.TrimRight(cell, " ")
	return string(text) == `\N` || string(text) == "NULL"
}

// spreadsheetError starts with a cell that a formula failed to fill.
var spreadsheetError = regexp.MustCompile(
	`^#(N/A|NV|REF!|VALUE!|NAME\?|NUM!|DIV/0!|NULL!|SPILL!|ERROR!|WERT!|BEZUG!)([,;|\t\r\n]|$)`)

func isComment(data []byte) bool {
	data = bytes.TrimLeft(data, " ")
	if len(data) == 0 || data[0] != '#' {
		return false
	}
	return !spreadsheetError.Match(data[:min(len(data), 64)])
}

// hasFurtherHash tells a row whose first cell is empty from a comment, where # is the delimiter.
func hasFurtherHash(data []byte) bool {
	if end := bytes.IndexAny(data, "\r\n"); end >= 0 {
		data = data[:end]
	}
	return bytes.Count(data, []byte("#")) > 1
}

// unquote reads a cell that would be data[start:plainEnd] if it had no quotes.
func (s *scanner) unquote(data []byte, start, plainEnd int) (cell []byte, end int, err error) {
	plain := data[start:plainEnd]
	opening := plainEnd - len(bytes.TrimLeft(plain, " "))
	if isNull(data[opening:plainEnd]) {
		return nil, plainEnd, nil
	}
	if opening == plainEnd || data[opening] != '"' {
		return plain, plainEnd, nil
	}
	closing, doubled := closingQuote(data, opening+1)
	if closing < 0 {
		return nil, 0, errOpenQuote
	}
	cell = data[opening+1 : closing]
	breaks := bytes.Count(cell, []byte("\n"))
	if breaks == 0 {
		breaks = bytes.Count(cell, []byte("\r"))
	}
	for end = closing + 1; end < len(data) && data[end] == ' '; {
		end++
	}
	if end < len(data) && !s.stops[data[end]] {
		if breaks > 0 {
			return nil, 0, errOpenQuote
		}
		return plain, plainEnd, nil // as in: "Alpha" Ltd
	}
	s.lines += breaks
	s.multiline = s.multiline || breaks > 0
	if doubled {
		cell = s.undouble(cell)
	}
	return cell, end, nil
}

// closingQuote returns the index of the first quote that is not doubled, or -1.
func closingQuote(data []byte, from int) (index int, doubled bool) {
	for {
		i := bytes.IndexByte(data[from:], '"')
		if i < 0 {
			return -1, doubled
		}
		from += i + 1
		if from == len(data) || data[from] != '"' {
			return from - 1, doubled
		}
		from, doubled = from+1, true
	}
}

func (s *scanner) undouble(cell []byte) []byte {
	start := len(s.unquoted)
	for i := 0; i < len(cell); i++ {
		s.unquoted = append(s.unquoted, cell[i])
		if cell[i] == '"' {
			i++
		}
	}
	return s.unquoted[start:]
}

// filledWidth returns the count of cells up to the last that is not blank.
func filledWidth(cells [][]byte) int {
	width := len(cells)
	for width > 0 && len(trim(cells[width-1])) == 0 {
		width--
	}
	return width
}
