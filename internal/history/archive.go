// Package history tells from the zones' journals how a number's routes have changed, and what they were.
//
// It has no rule of its own about which source answers. It takes the served snapshots, undoes the
// entries that bear on the number, and asks the resolver that every front asks. Which entries bear
// on a number shows only in its lookups: an alias or a rule may lead to other names, and whether a
// wildcard answers depends on the number's neighbours. So a pass is made again with more keys until
// its lookups have asked for nothing new.
package history

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/journal"
	"github.com/dialtree/dialtree/internal/resolver"
	"github.com/dialtree/dialtree/internal/zone"
)

// ErrCannotTell marks a question that the journal cannot answer for certain.
var ErrCannotTell = errors.New("the journal cannot tell")

// userTree is what reports call the tree without a label.
const userTree = "user"

// clockSlack lets a time that has been rounded up stand for now.
const clockSlack = time.Second

// Archive is the zones of one server block, as a client without lines of its own sees them.
type Archive struct {
	Catalog  *zone.Catalog
	Resolver *resolver.Resolver
	// Resolve looks a number up as the block's fronts do.
	Resolve func(*resolver.Resolver, *zone.Catalog, e164.Number, string) (resolver.Result, error)
	// Moment returns the served version of a zone with its journal, or says why it has none.
	Moment func(origin string) (journal.Moment, error)
}

// Question names a number in one tree.
type Question struct {
	Input  string // the number as it was given
	Number e164.Number
	Label  string // empty for the user tree
}

// ParseQuestion reads a number and a branch label, which may be empty.
func (a *Archive) ParseQuestion(input, branch string) (Question, error) {
	number, err := e164.Parse(input)
	q := Question{Input: input, Number: number, Label: a.Resolver.LabelOf(a.Catalog, strings.ToLower(branch))}
	if err == nil && q.Label != "" {
		err = resolver.CheckLabel(branch)
	}
	return q, err
}

// Past is a lookup as it would have been answered at some time.
type Past struct {
	Report  resolver.Report `json:"lookup"`
	Reaches time.Time       `json:"reaches"` // how far back the journal goes
}

// At returns what was served for a number at a time. It fails with ErrCannotTell rather than guess.
func (a *Archive) At(q Question, at time.Time) (Past, error) {
	if at.After(time.Now().Add(clockSlack)) {
		return Past{}, fmt.Errorf("%w: %s is in the future", ErrCannotTell, formatTime(at))
	}
	r := newReplay(a, q)
	for {
		r.restart(at)
		for z := r.newest(); z != nil && z.peek().Time.After(at); z = r.newest() {
			z.undoNext()
		}
		seen := r.lookUp(true)
		if r.widened {
			continue
		}
		if err := seen.checkKnownAt(at); err != nil {
			return Past{}, fmt.Errorf("%w: %w", ErrCannotTell, err)
		}
		return Past{Report: seen.report, Reaches: r.reach()}, nil
	}
}

// checkKnownAt fails unless the lookup is sure to be what was answered at a time.
func (l *lookup) checkKnownAt(at time.Time) error {
	for _, z := range l.zones {
		if err := z.checkKnownAt(at); err != nil {
			return err
		}
	}
	if l.tooWide {
		return fmt.Errorf("the answer depends on more than %d changes of other numbers", maxItems)
	}
	// A delegation is the zone's own answer. Any other name that is not served was another plugin's to answer.
	if errors.Is(l.err, resolver.ErrNotServed) && l.report.Delegation == nil {
		return l.err
	}
	return nil
}

func formatTime(t time.Time) string { return t.UTC().Format(time.RFC3339Nano) }
