package cli

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/dialtree/dialtree/internal/authority"
	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/history"
	"github.com/dialtree/dialtree/internal/logs"
	"github.com/dialtree/dialtree/internal/resolver"
	"github.com/dialtree/dialtree/internal/zone"
)

var historyUsage = usage{
	synopsis: "[FLAG...] NUMBER",
	about: `
Show the changes that have touched a number, oldest first: when, in which source,
by whom, and the routes before and after. With -at, show what dialtree lookup would
have shown at that time. It asks the running server, so run it in that server's
working directory.
Exit status: 0 if answered, 1 if the number had no route at that time, 2 if the
journal cannot tell or the server cannot be asked.`,
	examples: `
  dialtree history +43 664 1234567
  dialtree history +436641234567 -branch carrier -json
  dialtree history +436641234567 -at "2026-03-02 14:05"
  dialtree history +436641234567 -at 90m`,
}

func runHistory(env Env, args []string) int {
	c := newServerCommand(env, "history", historyUsage)
	c.Lookup("json").Usage = "print one JSON object a line"
	branch := c.String("branch", "", "ask about the carrier tree with this `LABEL`, such as carrier or i")
	var at *time.Time
	c.Func("at", "show the routes at this `TIME`: as in RFC 3339, in local time without an offset, "+
		"or a duration for so long ago", func(text string) error {
		parsed, err := history.ParseTime(text, time.Now(), time.Local)
		at = &parsed
		return err
	})
	operands, status, ok := c.parse(args)
	if !ok {
		return status
	}
	isSecondNumber := func(operand string) bool { return strings.HasPrefix(operand, "+") }
	if len(operands) == 0 || slices.ContainsFunc(operands[1:], isSecondNumber) {
		return c.usageError("give one number, such as +43123456")
	}
	input := strings.Join(operands, " ")
	number, err := e164.Parse(input)
	if err != nil {
		return c.usageError("%v", err)
	}
	z, err := c.zoneOf(number, strings.ToLower(*branch))
	switch {
	case err != nil:
	case at != nil:
		status, err = c.printPast(z, input, *branch, *at)
	default:
		err = c.printHistory(z, input, *branch)
	}
	if err != nil {
		c.complain("%v", err)
		return exitTrouble
	}
	return status
}

// zoneOf returns the closest zone that may have a number's name in the tree with this label.
func (c *serverCommand) zoneOf(number e164.Number, label string) (authority.Config, error) {
	zones, err := c.zones()
	if err != nil {
		return authority.Config{}, err
	}
	zones = slices.DeleteFunc(zones, func(z authority.Config) bool {
		return !zone.MayHold(z.Origin, z.Suffix, number, label)
	})
	if len(zones) == 0 {
		return authority.Config{}, fmt.Errorf("no zone of %s has %s in that tree; check -conf and -branch",
			*c.corefile, number)
	}
	closest := slices.MaxFunc(zones, func(a, b authority.Config) int { return cmp.Compare(len(a.Origin), len(b.Origin)) })
	for _, z := range zones {
		if z.Suffix != closest.Suffix || z.Origin == closest.Origin && z.StateDir != closest.StateDir {
			return closest, fmt.Errorf("several zones may have %s, such as %s (%s) and %s (%s); pick one with -zone",
				number, closest.Origin, closest.StateDir, z.Origin, z.StateDir)
		}
	}
	if closest.StateDir == "" {
		return closest, needsState(closest)
	}
	return closest, nil
}

func (c *serverCommand) printPast(z authority.Config, input, branch string, at time.Time) (status int, err error) {
	past, err := clientOf(z).Past(input, branch, at)
	if err != nil {
		return exitTrouble, err
	}
	c.tellReach(past.Reaches)
	lookup := lookupCommand{flags: c.flags, tracer: tracer{out: c.env.Stdout, json: *c.asJSON}}
	return lookupStatus([]resolver.Report{past.Report}), lookup.print(past.Report)
}

func (c *serverCommand) tellReach(reaches time.Time) {
	c.complain("the journal reaches back to %s", reaches.Format(time.RFC3339Nano))
}

func (c *serverCommand) printHistory(z authority.Config, input, branch string) error {
	found, err := clientOf(z).History(input, branch)
	if err != nil {
		return err
	}
	c.tellReach(found.Reaches)
	switch {
	case found.More:
		c.complain("older changes are left out, since there are too many; -at still reaches some of them")
	case len(found.Changes) == 0:
		c.complain("no change has touched %s in the %s tree since then", found.Number, found.Tree)
	}
	for _, change := range found.Changes {
		if *c.asJSON {
			err = writeJSON(c.env.Stdout, change)
		} else {
			_, err = fmt.Fprint(c.env.Stdout, changeText(change))
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func changeText(c history.Change) string {
	var out strings.Builder
	heading := []string{c.Time.Format(time.RFC3339Nano), cmp.Or(c.Source, c.Kind)}
	if c.By != "" && c.By != c.Source {
		heading = append(heading, "by "+c.By)
	}
	heading = append(heading, cmp.Or(c.Note, c.Key))
	fmt.Fprintln(&out, logs.Printable(strings.TrimSpace(strings.Join(heading, "  "))))
	line := func(label string, uris []string) {
		fmt.Fprintf(&out, "    %-7s %s\n", logs.Printable(label), logs.Printable(cmp.Or(strings.Join(uris, " "), "no route")))
	}
	whose := ""
	if !c.Exact {
		whose = "its own, "
	}
	if c.Kind == history.KindChange || c.Exact {
		line(whose+"before", c.Before)
		line(whose+"after", c.After)
	} else if len(c.After) > 0 {
		line("has", c.After)
	}
	if c.Exact && slices.Equal(c.Before, c.After) && !slices.Equal(c.SourceBefore, c.SourceAfter) {
		line("hidden by another row, before", c.SourceBefore)
		line("hidden by another row, after", c.SourceAfter)
	}
	for _, client := range slices.Sorted(maps.Keys(c.Clients)) {
		line("for "+client+", before", c.Clients[client].Before)
		line("for "+client+", after", c.Clients[client].After)
	}
	return out.String()
}
