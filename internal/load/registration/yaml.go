package registration

import (
	"bytes"
	"errors"
	"io"
	"regexp"
	"slices"
	"sort"
	"strconv"
	"strings"
	"unicode/utf8"

	"go.yaml.in/yaml/v3"
)

// stream is a YAML file in which each entry of a list has been made a document.
// The parser builds a whole document's nodes at once, which take twenty times
// the memory of their text. Its anchors outlive their document.
type stream struct {
	text []byte
	cuts []splitPoint
}

// splitPoint is where "---" and the section's name have been put in, as two lines.
type splitPoint struct{ line, offset int }

var sectionLine = regexp.MustCompile(`^([a-zA-Z]+):\s*(\s#.*)?\n`)

// A splitter makes the stream as it is read, so that the text is not in memory twice.
type splitter struct {
	rest    []byte       // the part of the file that has not been looked at
	ready   bytes.Buffer // the part of the stream that has not been read
	cuts    []splitPoint
	next    splitPoint // where the stream goes on
	section string
	dashes  int // the indent of the section's dashes, or -1 before the first
}

func newSplitter(text []byte) *splitter {
	return &splitter{rest: text, next: splitPoint{line: 1}, dashes: -1}
}

func (s *splitter) Read(p []byte) (int, error) {
	for line := range bytes.Lines(s.rest) {
		if s.ready.Len() >= len(p) {
			break
		}
		s.rest = s.rest[len(line):]
		if s.startsLaterEntry(line) {
			s.cuts = append(s.cuts, s.next)
			s.put([]byte("---\n"))
			s.put([]byte(s.section + ":\n"))
		}
		s.put(line)
	}
	return s.ready.Read(p)
}

func (s *splitter) put(line []byte) {
	s.ready.Write(line)
	s.next.line++
	s.next.offset += len(line)
}

// startsLaterEntry is true of a dash that is indented like its section's first. In
// valid YAML only an entry can start so; inside quotes, a cut is a syntax error.
func (s *splitter) startsLaterEntry(line []byte) bool {
	rest := bytes.TrimLeft(line, " ")
	indent := len(line) - len(rest)
	isDash := bytes.HasPrefix(rest, []byte("- ")) || string(rest) == "-\n"
	switch {
	case len(bytes.TrimSpace(rest)) == 0 || rest[0] == '#':
	case indent == 0 && !isDash:
		s.section, s.dashes = "", -1
		if m := sectionLine.FindSubmatch(line); m != nil && kindIn(string(m[1])) != nil {
			s.section = string(m[1])
		}
	case s.section == "":
	case s.dashes < 0 && isDash:
		s.dashes = indent
	case s.dashes < 0:
		s.section = ""
	default:
		return isDash && indent == s.dashes
	}
	return false
}

// split returns the whole stream, in which an error can be searched for.
func split(text []byte) stream {
	s := newSplitter(text)
	whole, _ := io.ReadAll(s) // A splitter never fails.
	return stream{whole, s.cuts}
}

func (s stream) cutsUpTo(line int) int {
	return sort.Search(len(s.cuts), func(i int) bool { return s.cuts[i].line > line })
}

// fileLine turns a line of the stream into one of the file.
func (s stream) fileLine(line int) int {
	count := s.cutsUpTo(line)
	if count == 0 {
		return line
	}
	return max(line, s.cuts[count-1].line+2) - 2*count
}

func shiftLines(n *yaml.Node, by int) {
	n.Line += by
	for _, child := range n.Content {
		shiftLines(child, by)
	}
}

func (l *loader) readYAML(text []byte) bool {
	if at := bytes.IndexFunc(text, func(r rune) bool { return isControl(r) && r != '\u0085' }); at >= 0 {
		r, _ := utf8.DecodeRune(text[at:])
		l.job.Faultf(l.file, lineAt(text, at),
			"the line holds the control character %U; remove that, and save the file as plain text", r)
		return false
	}
	source := newSplitter(text)
	decoder := yaml.NewDecoder(source)
	for !l.cancelled() {
		var document yaml.Node
		err := decoder.Decode(&document)
		if errors.Is(err, io.EOF) {
			return true
		}
		if err != nil {
			s := split(text)
			line, problem := s.locate(err)
			line, fix := s.fileLine(line), fixFor(problem)
			if at := noBreakSpace.FindIndex(text); at != nil && slices.Contains([]int{line - 1, line}, lineAt(text, at[0])) {
				line, fix = lineAt(text, at[0]), "replace the no-break space on this line with a plain one"
			}
			l.job.Faultf(l.file, line, "this is not YAML (%s); %s", problem, fix)
			break
		}
		root := document.Content[0]
		shiftLines(root, -2*stream{cuts: source.cuts}.cutsUpTo(root.Line))
		l.document(root)
		l.noteProgress(len(text)-len(source.rest), len(text))
	}
	return false
}

var (
	yamlError     = regexp.MustCompile(`(?s)^yaml: (?:line (\d+): )?(.*)`)
	unknownAnchor = regexp.MustCompile(`^unknown anchor '(.*)' referenced`)
	noBreakSpace  = regexp.MustCompile(`(?m)^[- ]*(\w+:)?\x{a0}`) // where YAML needs a space
)

func takeApart(err error) (line int, problem string) {
	m := yamlError.FindStringSubmatch(err.Error())
	if m == nil {
		return 1, err.Error()
	}
	line, _ = strconv.Atoi(m[1])
	return max(line, 1), m[2]
}

// How far locate searches.
const (
	searchedLines  = 200
	searchedOctets = 32 << 10
)

// locate finds the line of a syntax error. The parser names only where the
// enclosing block starts, so this adds line after line until the error shows.
func (s stream) locate(err error) (line int, problem string) {
	line, problem = takeApart(err)
	if m := unknownAnchor.FindStringSubmatch(problem); m != nil {
		return lineAt(s.text, max(bytes.Index(s.text, []byte("*"+m[1])), 0)), "* starts an alias, and there is no such anchor"
	}
	if strings.Contains(problem, "document indicator") { // an open quote, whose line is right
		return line, problem
	}
	start := splitPoint{line: 1}
	if count := s.cutsUpTo(line); count > 0 {
		start = s.cuts[count-1]
	}
	number, end := start.line, start.offset
	for text := range bytes.Lines(s.text[start.offset:]) {
		end += len(text)
		if number > line+searchedLines || end > start.offset+searchedOctets {
			break
		}
		if number >= line && firstProblem(s.text[start.offset:end]) == problem {
			return number, problem
		}
		number++
	}
	return line, problem
}

func firstProblem(text []byte) string {
	for decoder := yaml.NewDecoder(bytes.NewReader(text)); ; {
		if err := decoder.Decode(new(yaml.Node)); err != nil {
			_, problem := takeApart(err)
			return problem
		}
	}
}

func fixFor(problem string) string {
	has := func(words string) bool { return strings.Contains(problem, words) }
	switch {
	case has("tab character"), has("cannot start any token"):
		return "indent with spaces, not tabs, and put text that starts with @, % or ` in quotes"
	case has("mapping values"):
		return "indent the key like the one above it, and put text that holds a colon in quotes"
	case has("end of stream"), has("document indicator"):
		return "close the quote that opens here"
	case has("','"):
		return "close the bracket that opens here, and put commas between its values"
	case has("escape"), has("hexdecimal"):
		return "double the backslash, or use single quotes"
	case has("anchor"):
		return "put the text in quotes, or define the anchor further up"
	}
	return "check the indentation, the quotes and the space after each colon and dash"
}
