package cli

import (
	"fmt"
	"strings"
	"time"

	"github.com/dialtree/dialtree/internal/authority"
	"github.com/dialtree/dialtree/internal/check"
	"github.com/dialtree/dialtree/internal/logs"
)

var statusUsage = usage{
	synopsis: "[-conf FILE] [-zone ZONE] [-json]",
	about: `
Show the running server's zones and tables, with their ages and holds. Only a
zone with a state folder can be asked. Run it in the server's working directory.
Exit status: 0 if all is current, 1 if any zone is stale, 2 if one cannot be asked.`,
	examples: `
  dialtree status
  dialtree status -conf /etc/dialtree/Corefile -json`,
}

type serverStatus struct {
	Zones []authority.Report `json:"zones"`
}

func runStatus(env Env, args []string) int {
	c := newServerCommand(env, "status", statusUsage)
	operands, status, ok := c.parse(args)
	if !ok {
		return status
	}
	if len(operands) > 0 {
		return c.usageError("%q is not a flag; pick a zone with -zone ZONE", operands[0])
	}
	zones, err := c.zones()
	if err != nil {
		return c.failed(err)
	}
	var found serverStatus
	for _, z := range zones {
		if z.StateDir == "" {
			c.complain("%v", needsState(z))
			continue
		}
		report, err := clientOf(z).Status()
		if err != nil {
			status = c.failed(err)
			continue
		}
		found.Zones = append(found.Zones, report)
		if report.Stale {
			status = max(status, exitNegative)
		}
	}
	if len(found.Zones) == 0 {
		return exitTrouble
	}
	return max(status, printResult(c, found, writeStatus))
}

func writeStatus(out *strings.Builder, found serverStatus) {
	for _, z := range found.Zones {
		fmt.Fprintf(out, "%s %s", logs.Printable(z.Origin), condition(z.Stale, nil))
		if z.Loaded {
			fmt.Fprintf(out, ", serial %d, changed %s ago", z.Serial, roughly(time.Since(z.Changed)))
		}
		out.WriteByte('\n')
		writeCause(out, "  ", z.Cause)
		if z.Master != nil && z.Master.Stale {
			fmt.Fprintf(out, "  %s: %s\n", logs.Printable(z.Master.Name), condition(true, nil))
			writeCause(out, "    ", z.Master.Cause)
		}
		for _, table := range z.Tables {
			writeTableStatus(out, table)
		}
	}
}

func writeTableStatus(out *strings.Builder, table authority.SourceReport) {
	fmt.Fprintf(out, "  %s: %s, %s", logs.Printable(table.Table), condition(table.Stale, table.Held),
		counted(table.Entries, "row"))
	if !table.Time.IsZero() {
		fmt.Fprintf(out, ", %s old", roughly(time.Duration(table.AgeSeconds)*time.Second))
	}
	if table.Pending > 0 {
		fmt.Fprintf(out, ", %s waiting, the first until %s",
			check.Grouped(uint64(table.Pending)), table.NextChange.Format(time.RFC3339))
	}
	out.WriteByte('\n')
	writeCause(out, "    ", table.Cause)
}

func condition(stale bool, held *authority.Held) string {
	switch {
	case held != nil:
		return "held since " + held.Since.Format(time.RFC3339)
	case stale:
		return "stale"
	}
	return "current"
}

func writeCause(out *strings.Builder, indent, cause string) {
	for line := range strings.Lines(cause) {
		fmt.Fprintln(out, indent+logs.Printable(strings.TrimSuffix(line, "\n")))
	}
}

// roughly gives a duration in the largest unit of which it has two.
func roughly(d time.Duration) string {
	const day = 24 * time.Hour
	switch {
	case d >= 2*day:
		return counted(int(d/day), "day")
	case d >= 2*time.Hour:
		return counted(int(d/time.Hour), "hour")
	case d >= 2*time.Minute:
		return counted(int(d/time.Minute), "minute")
	}
	return counted(int(max(d, 0)/time.Second), "second")
}
