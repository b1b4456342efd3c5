package unpack

import (
	"fmt"
	"io"
	"path"
	"regexp"
	"slices"
	"strings"

	"github.com/dialtree/dialtree/internal/logs"
)

// A container is an archive with members, or a workbook with sheets.
type container struct {
	kind  string // "member" or "sheet"
	names []string
	read  func(name string, visit func(text io.Reader)) error
}

// choose returns the names of those members or sheets that are to be read.
func (o Options) choose(c container) ([]string, error) {
	chosen := slices.DeleteFunc(slices.Clone(c.names), func(name string) bool {
		pattern, name := strings.ToLower(o.Member), strings.ToLower(name)
		whole, _ := path.Match(pattern, name) // A malformed pattern matches only itself.
		last, _ := path.Match(pattern, path.Base(name))
		return !whole && !last && pattern != name
	})
	list := "the " + c.kind + "s are " + logs.QuoteList(c.names)
	switch {
	case len(chosen) > 0:
		return chosen, nil
	case len(c.names) == 0:
		return nil, fmt.Errorf("the file has no %s with anything in it; fetch it again", c.kind)
	case len(c.names) == 1 && (o.Member == "" || o.AnyName):
		return c.names, nil
	case o.Member == "":
		return nil, fmt.Errorf("%s; say which to read, as in: member %.255q", list, c.likelyTable())
	}
	return nil, fmt.Errorf("no %s is called %.60q: %s; correct `member`", c.kind, o.Member, list)
}

// lineWithNumber takes six digits in a row, or spaced out, which leaves out years and most dates.
var lineWithNumber = regexp.MustCompile(`(?m)(\d ?){6}.*`)

// likelyTable returns the name of the text that has the most lines with numbers at its start.
func (c container) likelyTable() string {
	const tried, sampleSize = 30, 32 << 10
	best, most := c.names[0], 0
	for _, name := range c.names[:min(len(c.names), tried)] {
		// What cannot be read is no candidate, and is reported if the user chooses it.
		_ = c.read(name, func(text io.Reader) {
			start, _ := io.ReadAll(io.LimitReader(text, sampleSize))
			if count := len(lineWithNumber.FindAllIndex(start, -1)); count > most && CheckText(start) == nil {
				best, most = name, count
			}
		})
	}
	return best
}
