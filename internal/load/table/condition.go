package table

import (
	"bytes"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/cases"
	"golang.org/x/text/unicode/norm"
	"golang.org/x/text/width"

	"github.com/dialtree/dialtree/internal/load/delimited"
)

// Condition is a test of a row's cells, as `where` and `remove` take it.
type Condition struct {
	Template string
	Operator string   // "is", "not" or "matches"
	Values   []string // For "matches" there is one, the regexp.
}

// A compiledCondition is a Condition that is ready to run.
type compiledCondition struct {
	subject template
	negated bool
	values  map[string]bool // case-folded
	pattern *regexp.Regexp  // nil for "is" and "not"
	groups  []int           // the named groups of pattern
	names   []string        // their names, which become names of columns
}

func (c Condition) compile() (compiledCondition, error) {
	subject, err := parseCellTemplate(c.Template)
	if err != nil {
		return compiledCondition{}, err
	}
	t := compiledCondition{subject: subject, negated: c.Operator == "not", values: make(map[string]bool)}
	switch {
	case c.Operator == "is" || c.Operator == "not":
		for _, value := range c.Values {
			t.values[string(new(caseFolder).fold([]byte(value)))] = true
		}
		return t, nil
	case c.Operator != "matches":
		return compiledCondition{}, fmt.Errorf(
			"%.40q is no operator; write is, not or matches, and quote a template that holds spaces",
			c.Operator)
	case len(c.Values) != 1:
		return compiledCondition{}, errors.New("matches takes one regexp; quote one that holds spaces")
	}
	t.pattern, err = regexp.Compile(foldPattern(c.Values[0]))
	if err != nil {
		return compiledCondition{}, fmt.Errorf("%w; write it in the syntax of RE2", err)
	}
	for group, name := range t.pattern.SubexpNames() {
		if allDigits(name) || name != "" && slices.Contains(t.names, name) {
			return compiledCondition{}, fmt.Errorf(
				"a column cannot be called %.40q; give each group a name of its own, with a letter", name)
		}
		if name != "" {
			t.groups, t.names = append(t.groups, group), append(t.names, name)
		}
	}
	return t, nil
}

// foldPattern gives a regexp the form that match gives to cells. A full-width mark such as （ must not become syntax.
func foldPattern(pattern string) string {
	var folded strings.Builder
	for _, r := range norm.NFC.String(pattern) {
		if plain := width.Fold.String(string(r)); plain != string(r) {
			folded.WriteString(regexp.QuoteMeta(plain))
		} else {
			folded.WriteRune(r)
		}
	}
	return folded.String()
}

// maxRecalled is how many results a conditionTester or a caseFolder keeps. A column of statuses
// or operators has far fewer values, and for one of numbers no memory would help.
const maxRecalled = 4096

// A conditionTester runs one condition. It is for one goroutine.
type conditionTester struct {
	compiledCondition
	text       []byte
	caseFolder caseFolder
	matches    map[string][][]byte // nil for a text that does not match
}

// meets reports whether the row passes, and returns the cells of the named groups.
func (t *conditionTester) meets(cells [][]byte) (groups [][]byte, ok bool) {
	text := t.subject.text(&t.text, cells)
	if t.pattern == nil {
		return nil, t.isListed(t.caseFolder.fold(text)) != t.negated
	}
	groups, known := t.matches[string(text)]
	if known {
		return groups, groups != nil
	}
	if len(t.matches) == maxRecalled || len(text) > maxSignature {
		groups = t.match(text)
		return groups, groups != nil
	}
	if t.matches == nil {
		t.matches = make(map[string][][]byte)
	}
	groups = t.match(bytes.Clone(text))
	t.matches[string(text)] = groups
	return groups, groups != nil
}

// isListed also takes 1.0 for 1, as data frames write it in a column that has empty cells.
func (t *compiledCondition) isListed(folded []byte) bool {
	whole, hasPoint := bytes.CutSuffix(folded, []byte(".0"))
	return t.values[string(folded)] || hasPoint && allDigits(whole) && t.values[string(whole)]
}

// match returns the named groups as parts of text, or nil if text does not match.
func (t *conditionTester) match(text []byte) [][]byte {
	text = clean(text)
	if len(text) != utf8.RuneCount(text) {
		text = width.Fold.Bytes(text) // East Asian files write Latin letters and digits at full width.
	}
	if len(t.groups) == 0 && t.pattern.Match(text) {
		return [][]byte{}
	}
	if len(t.groups) == 0 {
		return nil
	}
	all := t.pattern.FindSubmatch(text)
	if all == nil {
		return nil
	}
	for i, group := range t.groups {
		all[i] = all[group]
	}
	return all[:len(t.groups)]
}

// A caseFolder gives texts one form if they differ only in letter case, outer spaces or Unicode form.
type caseFolder struct {
	lowered []byte
	recent  map[string][]byte // a cache for texts that are not ASCII, which take far longer
}

// fold returns text that is good until the next call.
func (f *caseFolder) fold(text []byte) []byte {
	text = delimited.Trim(text)
	f.lowered = append(f.lowered[:0], text...)
	for i, b := range f.lowered {
		if b >= utf8.RuneSelf {
			return f.foldUnicode(text)
		}
		if 'A' <= b && b <= 'Z' {
			f.lowered[i] = b - 'A' + 'a'
		}
	}
	return f.lowered
}

func (f *caseFolder) foldUnicode(text []byte) []byte {
	if folded, ok := f.recent[string(text)]; ok {
		return folded
	}
	folded := norm.NFKC.Bytes(cases.Fold().Bytes(norm.NFKC.Bytes(clean(text))))
	if f.recent == nil || len(f.recent) == maxRecalled {
		f.recent = make(map[string][]byte)
	}
	if len(text) <= maxSignature {
		f.recent[string(text)] = folded
	}
	return folded
}
