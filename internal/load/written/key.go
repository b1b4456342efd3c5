package written

import (
	"cmp"
	"slices"
	"strings"

	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/zone"
)

// ParseKey reads a number, a number block with x's, or FIRST..LAST.
func ParseKey(text string) (zone.RowKey, error) {
	firstText, lastText, isRange := strings.Cut(text, "..")
	if !isRange {
		block, err := e164.ParseBlock(text)
		if err != nil {
			return zone.RowKey{}, Refuse(Invalid, "%v", err)
		}
		return zone.RowKey{First: block.First, Last: block.Last}, nil
	}
	first, firstErr := e164.Parse(firstText)
	last, lastErr := e164.Parse(lastText)
	switch {
	case firstErr != nil || lastErr != nil:
		return zone.RowKey{}, Refuse(Invalid, "%v", cmp.Or(firstErr, lastErr))
	case first.Len() != last.Len() || last < first:
		return zone.RowKey{}, Refuse(Invalid, "%s..%s is no range; write two numbers of one length, the lower first", first,
			last)
	}
	return zone.RowKey{First: first, Last: last}, nil
}

// FormatKey writes a key as ParseKey reads it: as a number block if it is one.
func FormatKey(key zone.RowKey) string {
	prefix := key.Range().CommonPrefix()
	if prefix.Len() > 0 && e164.Block(prefix, key.First.Len()) == key.Range() {
		return prefix.String() + strings.Repeat("x", key.First.Len()-prefix.Len())
	}
	return key.First.String() + ".." + key.Last.String()
}

// Grant lets a token read and change the keys within some prefixes.
type Grant struct {
	Token    string
	Prefixes []e164.Number
}

// Within reports whether all numbers of a key start with one of the prefixes.
func Within(key zone.RowKey, prefixes []e164.Number) bool {
	// A range may reach over several neighbouring prefixes.
	for at := key.First; ; {
		reach := e164.Number(0)
		for _, prefix := range prefixes {
			if at.Len() >= prefix.Len() && at.HasPrefix(prefix) {
				reach = max(reach, e164.Block(prefix, at.Len()).Last)
			}
		}
		if reach == 0 || reach >= key.Last {
			return reach != 0
		}
		at, _ = reach.Next()
	}
}

// Page says which rows are to be listed.
type Page struct {
	Prefix e164.Number   // They start with it.
	After  zone.RowKey   // They come after it.
	Within []e164.Number // Each that Admits lets through starts with one of these.
	Limit  int
	Admits func(zone.RowKey) bool
}

// A Run is the keys from Start on whose first number has the Prefix.
type Run struct{ Prefix, Start e164.Number }

// Runs returns, in order, where the page's keys may be. So a search need not pass over the rows of other tokens.
func (p Page) Runs() (runs []Run) {
	for _, prefix := range slices.Sorted(slices.Values(p.Within)) {
		if p.Prefix.HasPrefix(prefix) {
			prefix = p.Prefix
		}
		isCovered := len(runs) > 0 && prefix.HasPrefix(runs[len(runs)-1].Prefix)
		if start := max(prefix, p.After.First); prefix.HasPrefix(p.Prefix) && start.HasPrefix(prefix) && !isCovered {
			runs = append(runs, Run{prefix, start})
		}
	}
	return runs
}

// Has reports whether a key belongs on the page, if there is room.
func (p Page) Has(key zone.RowKey) bool {
	return key.First.HasPrefix(p.Prefix) && key.Compare(p.After) > 0 && p.Admits(key)
}
