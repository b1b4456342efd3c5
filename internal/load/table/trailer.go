package table

import (
	"bytes"
	"errors"
	"fmt"
	"regexp"
	"strconv"

	"github.com/dialtree/dialtree/internal/corefile"
	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/load/delimited"
)

// Trailer describes the line with which a sender ends each file, so that a cut file shows.
type Trailer struct {
	Pattern string // A group, if there is one, is the count of rows.
	Extra   int    `json:",omitzero"` // how many lines that are not rows the sender's count includes
}

const maxExtraLines = 100

func parseTrailer(spec *Spec, s corefile.Statement) error {
	trailer := Trailer{Pattern: s.Args[0]}
	check, err := trailer.compile()
	if err != nil {
		return s.Faultf("trailer %.80q: %v", trailer.Pattern, err)
	}
	if len(s.Args) == 2 {
		trailer.Extra, err = strconv.Atoi(s.Args[1])
		if err != nil || trailer.Extra < 0 || trailer.Extra > maxExtraLines || check.pattern.NumSubexp() == 0 {
			return s.Faultf("%.40q cannot follow this regexp; quote a regexp that holds spaces, or after one with a group "+
				"write how many lines the count includes besides the rows, from 0 to %d", s.Args[1], maxExtraLines)
		}
	}
	spec.Trailer = trailer
	return nil
}

// A trailerCheck is a Trailer that is ready to run.
type trailerCheck struct {
	pattern *regexp.Regexp
	extra   int
}

func (t Trailer) compile() (*trailerCheck, error) {
	pattern, err := regexp.Compile(t.Pattern)
	switch {
	case err != nil:
		return nil, fmt.Errorf("%w; write it in the syntax of RE2", err)
	case t.Pattern == "":
		return nil, errors.New("the regexp is empty; write one such as ^TRL,([0-9]+)$")
	case pattern.NumSubexp() > 1:
		return nil, errors.New("it has several groups; keep the one around the count, and write the others as (?:a|b)")
	}
	return &trailerCheck{pattern, t.Extra}, nil
}

var paddedDelimiter = regexp.MustCompile(" *([" + delimited.Usual + "]) *")

// match returns the count that a file's last line states, which is nil if it states none.
func (t *trailerCheck) match(lastLine []byte) (count []byte, err error) {
	line := load.ToUTF8(lastLine)
	// A spreadsheet fills the line up with empty cells, and other programs quote or pad the cells.
	plain := paddedDelimiter.ReplaceAll(bytes.ReplaceAll(line, []byte(`"`), nil), []byte("$1"))
	plain = bytes.TrimRight(plain, delimited.Usual)
	for _, text := range [][]byte{line, plain} {
		switch groups := t.pattern.FindSubmatch(text); len(groups) {
		case 1:
			return nil, nil
		case 2:
			return groups[1], nil
		}
	}
	return nil, fmt.Errorf("the file ends with %.60q, which does not match `trailer` %s, so it may be cut short; "+
		"fetch it again", line, t.pattern)
}

// check compares a file's last line with the rows that it had.
func (t *trailerCheck) check(lastLine []byte, rows int) error {
	text, err := t.match(lastLine)
	if err != nil || text == nil {
		return err
	}
	count, err := strconv.Atoi(string(bytes.Map(dropThousandsMark, text)))
	switch {
	case err != nil:
		return fmt.Errorf("the trailer's count %.40q is no number; put the group of `trailer` around the digits", text)
	case count == rows+t.extra:
		return nil
	}
	cause := fmt.Sprintf("the trailer counts %d rows, but the file has %d", count, rows)
	if t.extra > 0 {
		cause += fmt.Sprintf(", and `trailer` adds %d", t.extra)
	}
	const headersAndTrailer = 3
	if more := count - rows; t.extra == 0 && 0 < more && more <= headersAndTrailer {
		return fmt.Errorf("%s; fetch it again, or, if the sender counts its header or trailer too, "+
			"write %d after the regexp of `trailer`", cause, more)
	}
	return fmt.Errorf("%s; fetch it again", cause)
}

func dropThousandsMark(r rune) rune {
	if r == ',' || r == '.' || delimited.IsBlank(r) {
		return -1
	}
	return r
}
