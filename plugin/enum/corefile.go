package enum

import (
	"fmt"

	"github.com/coredns/caddy"

	"github.com/dialtree/dialtree/internal/authority"
	"github.com/dialtree/dialtree/internal/load"
)

// A statement is one line of the Corefile, with the block that it opens.
// Caddy's NextBlock cannot nest.
type statement struct {
	name  string
	args  []string
	block []statement
	place authority.Place
}

// readStatements reads up to the brace that closes the block, or to the end.
func readStatements(c *caddy.Controller) (statements []statement) {
	for c.Next() && c.Val() != "}" {
		s := statement{name: c.Val(), place: authority.Place{File: c.File(), Line: c.Line()}}
		for c.NextArg() {
			if c.Val() == "}" {
				return append(statements, s)
			}
			if c.Val() == "{" {
				s.block = readStatements(c)
				break
			}
			s.args = append(s.args, c.Val())
		}
		statements = append(statements, s)
	}
	return statements
}

func faultAt(place authority.Place, format string, args ...any) error {
	return load.Fault{File: place.File, Line: place.Line, Message: load.Printable(fmt.Sprintf(format, args...))}
}

func (s statement) faultf(format string, args ...any) error { return faultAt(s.place, format, args...) }

const unbounded = 1 << 30

// A syntax describes a statement that configures a T.
type syntax[T any] struct {
	usage            string
	minArgs, maxArgs int
	repeats, nests   bool
	apply            func(*T, statement) error
}

// applyAll checks each statement of a block against its syntax, and applies it.
func applyAll[T any](target *T, block []statement, syntaxes map[string]syntax[T], names string) error {
	seen := make(map[string]bool)
	for _, s := range block {
		form, known := syntaxes[s.name]
		switch {
		case !known:
			return s.faultf("unknown property %q; use one of: %s", s.name, names)
		case len(s.args) < form.minArgs || len(s.args) > form.maxArgs || len(s.block) > 0 && !form.nests:
			return s.faultf("wrong arguments; write: %s", form.usage)
		case seen[s.name] && !form.repeats:
			return s.faultf("%s is given twice; keep one", s.name)
		}
		seen[s.name] = true
		if err := form.apply(target, s); err != nil {
			return err
		}
	}
	return nil
}
