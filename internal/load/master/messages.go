package master

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/dialtree/dialtree/internal/load"
)

// withLikelyCause puts a slip that explains a fault before the fault itself.
func withLikelyCause(err error, e *entry) error {
	if len(e.tokens) == 0 {
		return err
	}
	holds := func(characters string) bool {
		return slices.ContainsFunc(e.tokens, func(t token) bool {
			return !t.quoted && bytes.ContainsAny(load.ToUTF8(t.text), characters)
		})
	}
	switch first := e.tokens[0].text; {
	case e.tokens[0].quoted:
	case first[0] == '#' || bytes.HasPrefix(first, []byte("//")):
		return errors.New("this looks like a comment, but in a master file those start with a semicolon; put ; before it")
	case holds("“”„"):
		return fmt.Errorf(`the line has typographic quotes; replace them with " (%w)`, err)
	case holds("\u00a0\u202f\u200b"):
		return fmt.Errorf("the line has a no-break or zero-width space; retype its blanks (%w)", err)
	case e.indented && e.err == nil && looksLikeOwner(e.tokens):
		return fmt.Errorf("the line starts with a blank, so %s is not read as a name or directive; remove the blank",
			show(first))
	}
	return err
}

// looksLikeOwner reports whether tokens would make more sense at the start of a line.
func looksLikeOwner(tokens []token) bool {
	isHeader := func(t token) bool {
		_, isType := parseType(t.text)
		return !t.quoted && (isType || equalFold(t.text, "IN") || equalFold(t.text, "BLR"))
	}
	if _, err := parseSeconds(tokens[0].text); err == nil || isHeader(tokens[0]) {
		return false
	}
	return tokens[0].text[0] == '$' || slices.ContainsFunc(tokens[1:min(3, len(tokens))], isHeader)
}

// lostBackslash returns advice if a regexp has a single backslash before one of
// its own special characters, since the master file takes that away.
func lostBackslash(regexp []byte) string {
	for i := 0; i+1 < len(regexp); i++ {
		if regexp[i] != '\\' {
			continue
		}
		i++
		if strings.IndexByte("+.*?!d", regexp[i]) >= 0 {
			return fmt.Sprintf(` (a master file reads \%c as %[1]c; to keep the backslash write \\%[1]c)`, regexp[i])
		}
	}
	return ""
}

const (
	// maxKinds bounds the memory for warnings. Further kinds go to the job one by one.
	maxKinds = 1000
	// namedPlaces is how many more places a warning names before it only counts them.
	namedPlaces = 3
)

// warnings folds like warnings into one, so that a million like rules hide no other slip.
type warnings struct {
	byKind  map[string]*warning
	ordered []*warning
	kind    []byte
}

type warning struct {
	message string
	places  []load.Place
	count   int
}

func (p *parser) warn(format string, args ...any) { p.warnText(fmt.Sprintf(format, args...)) }

func (p *parser) warnText(message string) {
	all := &p.warnings
	all.kind = appendKind(all.kind[:0], message)
	w := all.byKind[string(all.kind)]
	if w == nil {
		if len(all.ordered) == maxKinds {
			p.job.Warnf(p.at.File, p.at.Line, "%s", message)
			return
		}
		if all.byKind == nil {
			all.byKind = make(map[string]*warning)
		}
		w = &warning{message: message}
		all.byKind[string(all.kind)], all.ordered = w, append(all.ordered, w)
	}
	w.count++
	if len(w.places) <= namedPlaces && !slices.Contains(w.places, p.at) {
		w.places = append(w.places, p.at)
	}
}

// appendKind appends what like messages share: all but their digits and quotations.
func appendKind(b []byte, message string) []byte {
	quoted := false
	for i := range len(message) {
		if c := message[i]; c == '"' {
			quoted = !quoted
		} else if !quoted && !isDigit(c) {
			b = append(b, c)
		}
	}
	return b
}

func (all *warnings) report(job *load.Job) {
	for _, w := range all.ordered {
		first, rest := w.places[0], ""
		if w.count > 1 {
			rest = fmt.Sprintf(" (and %d more like it", w.count-1)
			for i, place := range w.places[1:] {
				separator := ", "
				if i == 0 {
					separator = ", next at "
				}
				rest += separator + nameFrom(place, first)
			}
			rest += ")"
		}
		job.Warnf(first.File, first.Line, "%s%s", w.message, rest)
	}
}
