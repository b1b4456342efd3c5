package cli

import (
	"fmt"
	"io"

	"github.com/dialtree/dialtree/internal/logs"
)

// tracer shows the steps of -v: at once as comment lines, or later within JSON.
type tracer struct {
	out           io.Writer
	verbose, json bool
	steps         []string
}

// function returns what takes the steps, or nil if nobody wants them.
func (t *tracer) function() func(step string) {
	switch {
	case !t.verbose:
		return nil
	case t.json:
		return func(step string) { t.steps = append(t.steps, step) }
	}
	return func(step string) { fmt.Fprintln(t.out, ";", logs.Printable(step)) }
}

// take returns the steps kept since the last call.
func (t *tracer) take() []string {
	steps := t.steps
	t.steps = nil
	return steps
}
