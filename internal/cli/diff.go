package cli

import (
	"cmp"
	"fmt"
	"strings"
	"time"

	"github.com/dialtree/dialtree/internal/authority"
	"github.com/dialtree/dialtree/internal/check"
	"github.com/dialtree/dialtree/internal/compare"
	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/load/table"
	"github.com/dialtree/dialtree/internal/logs"
	"github.com/dialtree/dialtree/internal/zone"
)

var diffUsage = usage{
	synopsis: "[-conf FILE] [-zone ZONE] [-json] TABLE [FILE]",
	about: `
Show what a table's held version would do to the rows that are served. With
FILE, show what that would do in the place of the table's source. Nothing changes.
Exit status: 0 if it is shown, 1 if nothing is held or FILE is faulty, 2 if the
server cannot be asked.`,
	examples: `
  dialtree diff ported
  dialtree diff -json ported incoming/ported.csv`,
}

// A difference is what a version that is not served would do to a table.
type difference struct {
	Zone  string `json:"zone"`
	Table string `json:"table"`
	compare.Summary
	OverGuard bool `json:"overGuard"`
}

func runDiff(env Env, args []string) int {
	c := newServerCommand(env, "diff", diffUsage)
	operands, status, ok := c.parse(args)
	if !ok {
		return status
	}
	if len(operands) != 1 && len(operands) != 2 {
		return c.usageError("name a table, and perhaps a file")
	}
	z, t, err := c.table(operands[0])
	if err != nil {
		return c.failed(err)
	}
	result := difference{Zone: z.Origin, Table: t.Policy.Name}
	if len(operands) == 1 {
		result.Summary, err = clientOf(z).DiffHeld(t.Policy.Name)
	} else {
		var served *zone.Table
		next := c.readInPlaceOf(z, t, operands[1])
		if next == nil {
			return exitNegative
		}
		if served, err = clientOf(z).Rows(t.Policy.Name); err == nil {
			result.Summary = compare.Tables(served, next).Summary()
		}
	}
	if err != nil {
		return c.failed(err)
	}
	result.OverGuard = t.Policy.Holds(result.Counts)
	return printResult(c, result, writeDifference)
}

// readInPlaceOf reads a file as a table's source, with its changes. It returns nil once it has printed the faults.
func (c *serverCommand) readInPlaceOf(z authority.Config, t authority.Table, path string) *zone.Table {
	job := new(load.Job)
	version := table.Read(job, path, t.Spec, zone.ScopeOf(z.Origin, z.Suffix), nil, time.Now())
	for _, line := range append(job.Warnings.Lines(), job.Faults.Lines()...) {
		c.complain("%s", line)
	}
	if version == nil {
		return nil
	}
	if _, why := version.LeftOut(); why != nil {
		c.complain("without these changes: %v", why)
	}
	return version.Table()
}

func writeRowCounts(out *strings.Builder, counts compare.Counts) {
	fmt.Fprintf(out, "%s added, %s removed and %s changed, of %s\n", check.Grouped(uint64(counts.Added)),
		check.Grouped(uint64(counts.Removed)), check.Grouped(uint64(counts.Changed)), counted(counts.Rows, "row"))
}

func writeDifference(out *strings.Builder, d difference) {
	fmt.Fprintf(out, "%s in %s: ", logs.Printable(d.Table), logs.Printable(d.Zone))
	writeRowCounts(out, d.Counts)
	if d.OverGuard {
		out.WriteString("That is more than the guard lets through.\n")
	}
	if len(d.Moves) > 0 {
		out.WriteString("\nLargest moves:\n")
	}
	for _, move := range d.Moves {
		fmt.Fprintf(out, "  %s  %s -> %s\n", counted(move.Rows, "row"), routeList(move.From), routeList(move.To))
	}
	if len(d.Samples) > 0 {
		out.WriteString("\nSamples:\n")
	}
	for _, sample := range d.Samples {
		fmt.Fprintf(out, "  %-7s  %s  %s -> %s\n", sample.Change, sample.Key, routeList(sample.Before),
			routeList(sample.After))
	}
}

func routeList(uris []string) string { return cmp.Or(logs.Printable(strings.Join(uris, " ")), "none") }
