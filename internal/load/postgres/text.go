package postgres

import (
	"bytes"
	"strings"
)

// cellSplitter cuts PostgreSQL's text forms of a row into cells, of which a NULL is
// empty. The cells are good until the next call.
type cellSplitter struct {
	cells     [][]byte
	unescaped []byte
}

// splitCopy reads a row of COPY's text format.
func (s *cellSplitter) splitCopy(row []byte) [][]byte {
	s.cells, s.unescaped = s.cells[:0], s.unescaped[:0]
	row = bytes.TrimSuffix(row, []byte("\n"))
	escaped := bytes.IndexByte(row, '\\') >= 0
	for cell := range bytes.SplitSeq(row, []byte("\t")) {
		if escaped {
			cell = s.unescapeCopy(cell)
		}
		s.cells = append(s.cells, cell)
	}
	return s.cells
}

func (s *cellSplitter) unescapeCopy(cell []byte) []byte {
	if string(cell) == `\N` {
		return nil
	}
	start := len(s.unescaped)
	for i := 0; i < len(cell); i++ {
		b := cell[i]
		if b == '\\' && i+1 < len(cell) {
			i++
			b = cell[i]
			if control := strings.IndexByte("bfnrtv", b); control >= 0 {
				b = "\b\f\n\r\t\v"[control]
			}
		}
		s.unescaped = append(s.unescaped, b)
	}
	return s.unescaped[start:]
}

// splitRecord reads a composite value, as in (+431,"a ""b""",).
func (s *cellSplitter) splitRecord(record []byte) [][]byte {
	s.cells, s.unescaped = s.cells[:0], s.unescaped[:0]
	start, quoted := 0, false
	for i := 1; i < len(record); i++ {
		switch b := record[i]; {
		case i+1 < len(record) && (b == '\\' || quoted && b == '"' && record[i+1] == '"'):
			i++
			s.unescaped = append(s.unescaped, record[i])
		case b == '"':
			quoted = !quoted
		case !quoted && (b == ',' || b == ')'):
			s.cells = append(s.cells, s.unescaped[start:])
			start = len(s.unescaped)
		default:
			s.unescaped = append(s.unescaped, b)
		}
	}
	return s.cells
}
