package master

import (
	"bytes"
	"errors"
	"io"
)

// maxEntry is the size of the longest line, or group of lines in parentheses.
// The largest record, with every octet escaped, takes a quarter of it.
const maxEntry = 1 << 20

var (
	errOpenQuote = errors.New(`a quoted text does not end on its line; ` +
		`add the closing ", and write \" for a quote inside it`)
	errOpenParen  = errors.New("this ( is never closed; add the ), or put the field that holds it in quotes")
	errCloseParen = errors.New("this ) has no ( before it; remove it, or put the field that holds it in quotes")
	errLongEntry  = errors.New("the line is longer than 1 MiB, which no record is; check that this is a master file")
)

// A token is one field. Its text still has its escapes, but not its quotes.
type token struct {
	text    []byte
	line    int // counted from the entry's first line
	quoted  bool
	escaped bool // text has a backslash
	joined  bool // no blank comes before it, as in alpn="h2"
}

// An entry is a directive or a record (RFC 1035 §5.1).
type entry struct {
	tokens   []token
	indented bool
	lines    int // how many line ends it takes

	err     error
	errLine int
}

// The classes of octets.
const (
	endsWord uint8 = 1 << iota
	endsQuoted
)

var classes = [256]uint8{
	' ': endsWord, '\t': endsWord, ';': endsWord, '(': endsWord, ')': endsWord,
	'\n': endsWord | endsQuoted, '"': endsWord | endsQuoted, '\\': endsWord | endsQuoted,
}

// skip returns the index of the first octet of a class from at on.
func skip(text []byte, at int, class uint8) int {
	for i, c := range text[at:] {
		if classes[c]&class != 0 {
			return at + i
		}
	}
	return len(text)
}

// lex reads the entry that text starts with, and returns its size. text must end
// in a newline. If it ends inside the entry, complete is false and e.err says why.
func (e *entry) lex(text []byte) (size int, complete bool) {
	*e = entry{tokens: e.tokens[:0], indented: text[0] == ' ' || text[0] == '\t'}
	depth, opened, tokenEnd := 0, 0, -1
	for at := 0; at < len(text); {
		switch text[at] {
		case ' ', '\t':
			at++
		case '\n':
			at++
			e.lines++
			if depth == 0 {
				return at, true
			}
		case ';':
			at += bytes.IndexByte(text[at:], '\n')
		case '(':
			depth++
			if depth == 1 {
				opened = e.lines
			}
			at++
		case ')':
			if depth == 0 {
				e.fail(errCloseParen, e.lines)
			}
			depth = max(depth-1, 0)
			at++
		default:
			at = e.lexToken(text, at, at == tokenEnd)
			tokenEnd = at
			if e.err != nil && text[at-1] == ')' {
				depth = 0 // the open quote took the parenthesis
			}
		}
	}
	e.fail(errOpenParen, opened)
	return len(text), false
}

// lexToken reads the token at start, and returns where it ends.
func (e *entry) lexToken(text []byte, start int, joined bool) int {
	line, quoted, escaped, class := e.lines, text[start] == '"', false, endsWord
	if quoted {
		start, class = start+1, endsQuoted
	}
	end := skip(text, start, class)
	for end < len(text) && text[end] == '\\' {
		escaped = true
		end++
		if text[end] == '\n' {
			if !quoted {
				break
			}
			e.lines++
		}
		end = skip(text, end+1, class)
	}
	e.tokens = append(e.tokens, token{})
	t := &e.tokens[len(e.tokens)-1]
	t.text, t.line, t.quoted, t.escaped, t.joined = text[start:end], line, quoted, escaped, joined
	if !quoted {
		return end
	}
	if end == len(text) || text[end] != '"' {
		e.fail(errOpenQuote, line)
		return end
	}
	return end + 1
}

func (e *entry) fail(err error, line int) {
	if e.err == nil {
		e.err, e.errLine = err, line
	}
}

// A scanner cuts a stream into entries, whatever its line ends are.
type scanner struct {
	source io.Reader
	buffer []byte
	// buffer[start:whole] is the whole lines not yet taken.
	start, whole int
	afterCR, eof bool

	entry
	line int // on which entry starts
}

func newScanner(source io.Reader) *scanner {
	return &scanner{source: source, buffer: make([]byte, 0, 4096), line: 1}
}

// next reads an entry, which is valid until the next call. After an error, io.EOF
// included, there are no more.
func (s *scanner) next() error {
	s.line += s.lines
	for {
		s.lines, s.err, s.errLine = 0, nil, 0
		// Joining files with cat leaves their byte-order marks inside.
		if rest := s.buffer[s.start:s.whole]; len(rest) > 3 && string(rest[:3]) == "\ufeff" {
			s.start += 3
		}
		if s.start < s.whole {
			if size, complete := s.lex(s.buffer[s.start:s.whole]); complete {
				s.start += size
				return nil
			}
		}
		full := len(s.buffer)-s.start > maxEntry
		switch {
		case s.err != nil && (s.eof || full):
			return s.err
		case full:
			return errLongEntry
		case s.eof:
			return io.EOF
		}
		if err := s.fill(); err != nil {
			s.errLine = s.lines
			return err
		}
	}
}

// fill reads on. The buffer grows for a long entry, and up to a size that suits the CPU's cache.
func (s *scanner) fill() error {
	rest := s.buffer[s.start:]
	if size := cap(s.buffer); size < 1<<16 || len(rest) > size/2 && size <= maxEntry {
		s.buffer = make([]byte, 0, min(4*size, maxEntry+1))
	}
	s.buffer, s.start = append(s.buffer[:0], rest...), 0
	for len(s.buffer) < cap(s.buffer) && !s.eof {
		free := s.buffer[len(s.buffer):cap(s.buffer)]
		n, err := s.source.Read(free)
		s.buffer = s.buffer[:len(s.buffer)+s.unifyLineEnds(free[:n])]
		s.eof = errors.Is(err, io.EOF)
		if err != nil && !s.eof {
			return err
		}
	}
	if s.eof {
		// DOS ended a text with Ctrl-Z.
		const dosEndOfFile = 0x1a
		s.buffer = append(bytes.TrimSuffix(s.buffer, []byte{dosEndOfFile}), '\n')
	}
	s.whole = bytes.LastIndexByte(s.buffer, '\n') + 1
	return nil
}

// unifyLineEnds turns CRLF and CR into LF in place, and returns the new size.
func (s *scanner) unifyLineEnds(chunk []byte) (size int) {
	for rest := chunk; len(rest) > 0; {
		if s.afterCR && rest[0] == '\n' {
			rest = rest[1:]
		}
		at := bytes.IndexByte(rest, '\r')
		s.afterCR = at >= 0
		if !s.afterCR {
			return size + copy(chunk[size:], rest)
		}
		rest[at] = '\n'
		size += copy(chunk[size:], rest[:at+1])
		rest = rest[at+1:]
	}
	return size
}
