// Package corefile gives the lines of a Corefile their meaning. It is the one parser
// behind every plugin's directive, and knows nothing of Caddy, which only cuts the words.
//
// A [Statement] is one line, with the block that it opens. A [Syntax] lists the properties
// that may stand in a block, and [Syntax.Apply] checks each Statement against it and
// sets it in a value. Every error names the file and the line.
package corefile

import (
	"math"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/dialtree/dialtree/internal/load"
)

// Statement is one line of the Corefile, with the block that it opens.
type Statement struct {
	load.Place
	Name  string
	Args  []string
	Opens bool // The line ends in a brace, even if the block is empty.
	Block []Statement
	Root  string // Relative paths start from this folder.
}

// Unbounded is the MaxArgs of a property that takes any number of arguments.
const Unbounded = math.MaxInt

// Property describes a statement that configures a T.
type Property[T any] struct {
	// Usage is how the property is written. Its first word is the name.
	Usage            string
	MinArgs, MaxArgs int
	Repeats          bool // may stand more than once in a block
	Nests            bool // may open a block of its own
	Unlisted         bool // accepted, but no message suggests it
	Apply            func(*T, Statement) error
}

func (p Property[T]) name() string {
	name, _, _ := strings.Cut(p.Usage, " ")
	return name
}

// Syntax is the properties of one kind of block, in the order in which messages list them.
type Syntax[T any] []Property[T]

// Apply checks each statement of a block against its property, and applies it to target.
func (syntax Syntax[T]) Apply(target *T, block []Statement) error {
	seen := make(map[string]bool)
	for _, s := range block {
		at := slices.IndexFunc(syntax, func(p Property[T]) bool { return p.name() == s.Name })
		if at < 0 {
			return s.Faultf("unknown property %q; use one of: %s", s.Name, syntax.names())
		}
		p := syntax[at]
		if len(s.Args) < p.MinArgs || len(s.Args) > p.MaxArgs || len(s.Block) > 0 && !p.Nests {
			return s.WrongArguments(p.Usage)
		}
		if seen[s.Name] && !p.Repeats {
			return s.Faultf("%s is given twice; keep one", s.Name)
		}
		seen[s.Name] = true
		if err := p.Apply(target, s); err != nil {
			return err
		}
	}
	return nil
}

func (syntax Syntax[T]) names() string {
	var names []string
	for _, p := range syntax {
		if !p.Unlisted {
			names = append(names, p.name())
		}
	}
	return strings.Join(names, ", ")
}

// Flat returns the same syntax, but one that refuses even an empty block after a property.
func (syntax Syntax[T]) Flat() Syntax[T] {
	flat := slices.Clone(syntax)
	for i, p := range syntax {
		flat[i].Apply = func(target *T, s Statement) error {
			if s.Opens {
				return s.WrongArguments(p.Usage)
			}
			return p.Apply(target, s)
		}
	}
	return flat
}

// Within returns syntax as part of that of a larger value, which has a T in the given field.
func Within[Outer, T any](syntax Syntax[T], field func(*Outer) *T) Syntax[Outer] {
	var outer Syntax[Outer]
	for _, p := range syntax {
		apply := func(target *Outer, s Statement) error { return p.Apply(field(target), s) }
		outer = append(outer, Property[Outer]{p.Usage, p.MinArgs, p.MaxArgs, p.Repeats, p.Nests, p.Unlisted, apply})
	}
	return outer
}

// Text returns a property that sets a field to its one argument.
func Text[T any](usage string, field func(*T) *string) Property[T] {
	return Property[T]{Usage: usage, MinArgs: 1, MaxArgs: 1, Apply: func(target *T, s Statement) error {
		*field(target) = s.Args[0]
		return nil
	}}
}

// PlaceOf returns where the named property first stands in the statement's block, or else where the statement does.
func (s Statement) PlaceOf(property string) load.Place {
	for _, inner := range s.Block {
		if inner.Name == property {
			return inner.Place
		}
	}
	return s.Place
}

// WrongArguments returns the fault for a statement that is not written as usage says.
func (s Statement) WrongArguments(usage string) error {
	return s.Faultf("wrong arguments; write: %s", usage)
}

// Path returns where a file that the statement names lies.
func (s Statement) Path(name string) string {
	if filepath.IsAbs(name) {
		return filepath.Clean(name)
	}
	return filepath.Join(s.Root, name)
}

var namePattern = regexp.MustCompile(`^[\pL\pN_][\pL\pN_.-]{0,63}$`)

// IsName reports whether text can name a table or a token. It can then stand in a command and in a URL without quoting.
func IsName(text string) bool { return namePattern.MatchString(text) }

// Interval reads text as a duration, of which 0 means never.
func (s Statement) Interval(text string) (time.Duration, error) {
	interval, err := time.ParseDuration(text)
	if err != nil || interval < 0 {
		return 0, s.Faultf("%q is not a duration; write one such as 5s, or 0 for never", text)
	}
	return interval, nil
}

// Number reads text as a whole number within bounds.
func (s Statement) Number(text string, least, most int) (int, error) {
	number, err := strconv.Atoi(text)
	if err != nil || number < least || number > most {
		return 0, s.Faultf("%q is out of range; write a whole number from %d to %d", text, least, most)
	}
	return number, nil
}
