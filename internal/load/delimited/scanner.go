// Package delimited splits CSV and similar text into rows of cells.
//
// It has a scanner of its own. Unlike encoding/csv, that allocates nothing for a row, takes a
// lone CR as a line's end, and does not let a stray quote swallow the rows after it.
package delimited

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"regexp"
)

const (
	// MaxRow is the most octets that a row may have.
	MaxRow = 256 << 10
	// MaxColumns is the width of a spreadsheet.
	MaxColumns = 16384
	// WindowSize is how much text a Scanner holds at a time.
	WindowSize = 4 * MaxRow
)

var (
	errLongRow   = fmt.Errorf("the row is longer than %d KiB; check that this is a table of delimited text", MaxRow>>10)
	errOpenQuote = errors.New(`a cell opens with " and is never closed; close it, and double each " inside it`)
	errWideRow   = fmt.Errorf("the row has more than %d cells; check that this is a table of delimited text", MaxColumns)
)

// A Scanner splits delimited text into rows of cells.
type Scanner struct {
	// The current row, good until the next call of Scan.
	Line       int
	Text       []byte
	Cells      [][]byte
	Comment    bool // Text starts with #, and Cells is empty
	Multiline  bool
	Terminated bool // by a line's end, not the file's

	source   io.Reader // nil once all of it is in window
	buffer   []byte
	window   []byte // the unread part of buffer
	stops    [256]bool
	lines    int // read so far
	unquoted []byte

	holdsBack bool // see HoldBackLastLine
	lastLine  []byte
}

// NewScanner reads the start of source. Call SetDelimiter before Scan.
func NewScanner(source io.Reader) (*Scanner, error) {
	s := &Scanner{source: source, buffer: make([]byte, WindowSize)}
	return s, s.fill()
}

// ScanText returns a Scanner of text that is all in memory.
func ScanText(text []byte, delimiter byte) *Scanner {
	s := &Scanner{window: text}
	s.SetDelimiter(delimiter)
	return s
}

// Unread returns the text that has been read ahead of the current row, and whether that is all the rest.
func (s *Scanner) Unread() (text []byte, complete bool) { return s.window, s.source == nil }

// SetDelimiter sets the character between cells.
func (s *Scanner) SetDelimiter(delimiter byte) {
	s.stops = [256]bool{'\n': true, '\r': true}
	s.stops[delimiter] = true
}

// fill makes sure that window holds the longest row allowed, with its line's end.
func (s *Scanner) fill() error {
	if s.source == nil || len(s.window) > MaxRow+len("\r\n") {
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
	s.cutLastLine()
	return nil
}

// Scan reads the next row. After io.EOF or another error, there are no more.
func (s *Scanner) Scan() error {
	s.Line = s.lines + 1
	if err := s.fill(); err != nil {
		return err
	}
	if len(s.window) == 0 {
		return io.EOF
	}
	data := s.window[:min(len(s.window), MaxRow+1)]
	end, err := s.split(data)
	if err != nil {
		return err
	}
	if end > MaxRow {
		return errLongRow
	}
	s.Text, s.Terminated = data[:end], end < len(data)
	if s.Terminated {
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
func (s *Scanner) split(data []byte) (end int, err error) {
	s.Cells, s.unquoted, s.Multiline = s.Cells[:0], s.unquoted[:0], false
	// A space and # sort before all digits and letters, so one comparison spares most rows the call.
	s.Comment = data[0] <= '#' && IsComment(data) && (!s.stops['#'] || !hasFurtherHash(data))
	if s.Comment {
		end = bytes.IndexAny(data, "\r\n")
		if end < 0 {
			end = len(data)
		}
		return end, nil
	}
	for start := 0; len(s.Cells) < MaxColumns; start = end + 1 {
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
		s.Cells = append(s.Cells, cell)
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

// SpreadsheetError matches text that starts with a cell that a formula failed to fill.
var SpreadsheetError = regexp.MustCompile(
	`^#(N/A|NV|REF!|VALUE!|NAME\?|NUM!|DIV/0!|NULL!|SPILL!|ERROR!|WERT!|BEZUG!)([,;|\t\r\n]|$)`)

// IsComment reports whether data starts with a # that is not that of a spreadsheet's error.
func IsComment(data []byte) bool {
	data = bytes.TrimLeft(data, " ")
	if len(data) == 0 || data[0] != '#' {
		return false
	}
	return !SpreadsheetError.Match(data[:min(len(data), 64)])
}

// hasFurtherHash tells a row whose first cell is empty from a comment, where # is the delimiter.
func hasFurtherHash(data []byte) bool {
	if end := bytes.IndexAny(data, "\r\n"); end >= 0 {
		data = data[:end]
	}
	return bytes.Count(data, []byte("#")) > 1
}

// unquote reads a cell that would be data[start:plainEnd] if it had no quotes.
func (s *Scanner) unquote(data []byte, start, plainEnd int) (cell []byte, end int, err error) {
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
	s.Multiline = s.Multiline || breaks > 0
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

func (s *Scanner) undouble(cell []byte) []byte {
	start := len(s.unquoted)
	for i := 0; i < len(cell); i++ {
		s.unquoted = append(s.unquoted, cell[i])
		if cell[i] == '"' {
			i++
		}
	}
	return s.unquoted[start:]
}
