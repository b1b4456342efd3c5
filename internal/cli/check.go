package cli

import (
	"cmp"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"text/tabwriter"

	"github.com/dialtree/dialtree/internal/check"
	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/logs"
)

var checkUsage = usage{
	synopsis: "[-conf FILE] [-json] [-strict]",
	about: `
Load all that a Corefile names, as the server would, but bind no port and write
nothing. List each fault and warning, then count the rows of each table and the
numbers in each tree.
Exit status: 0 without faults, 1 with faults, 2 if the Corefile cannot be read.`,
	examples: `
  dialtree check
  dialtree check -conf corefile.example
  dialtree check -conf /etc/dialtree/Corefile -strict -json`,
}

func runCheck(env Env, args []string) int {
	f := newFlags(env, "check", checkUsage)
	corefile := f.String("conf", "Corefile", "the Corefile to check")
	asJSON := f.Bool("json", false, "print the report as one line of JSON")
	strict := f.Bool("strict", false, "exit with status 1 on warnings too")
	operands, status, ok := f.parse(args)
	if !ok {
		return status
	}
	if len(operands) > 0 {
		return f.usageError("%q is not a flag; name the Corefile with -conf FILE", operands[0])
	}
	text, err := os.ReadFile(*corefile)
	if err != nil {
		f.complain("%v; name the Corefile with -conf FILE", err)
		return exitTrouble
	}

	report := check.Collect(func() error { return env.Validate(*corefile, text) })
	write := writeReport
	if *asJSON {
		write = writeJSON[*check.Report]
	}
	if err := write(env.Stdout, report); err != nil {
		f.complain("%v", err)
		return exitTrouble
	}
	if report.FaultCount > 0 || *strict && report.WarningCount > 0 {
		return exitNegative
	}
	return exitOK
}

func writeReport(w io.Writer, report *check.Report) error {
	var out strings.Builder
	list := func(kind string, faults []load.Fault, count int) {
		for _, fault := range faults {
			// Editors and CI know the form of a compiler's messages.
			fault.Message = kind + ": " + fault.Message
			fmt.Fprintln(&out, logs.Printable(fault.Error()))
		}
		if count > len(faults) {
			fmt.Fprintf(&out, "and %s not listed\n", counted(count-len(faults), kind))
		}
	}
	list("fault", report.Faults, report.FaultCount)
	list("warning", report.Warnings, report.WarningCount)
	list("note", report.Notes, len(report.Notes))
	for _, table := range report.Tables {
		if out.Len() > 0 {
			out.WriteByte('\n')
		}
		writeTable(&out, table)
	}
	if len(report.Counts) > 0 {
		if out.Len() > 0 {
			out.WriteByte('\n')
		}
		writeCounts(&out, report.Counts)
		writeClientCounts(&out, report.Counts)
	}
	if out.Len() > 0 {
		out.WriteByte('\n')
	}
	_, err := fmt.Fprintf(w, "%s%s, %s\n", out.String(), counted(report.FaultCount, "fault"),
		counted(report.WarningCount, "warning"))
	return err
}

func writeCounts(out *strings.Builder, zones []check.ZoneCounts) {
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "ZONE\tTREE\tNUMBERS\tPREFIXES\tWILDCARDS\tDELEGATIONS")
	for _, z := range zones {
		trees := z.Trees
		if len(trees) == 0 {
			trees = []check.TreeCounts{{Label: "-"}}
		}
		for _, t := range trees {
			fmt.Fprintf(table, "%s\t%s\t%s\t%s\t%s\t%s\n", z.Origin, logs.Printable(cmp.Or(t.Label, "(user)")),
				check.Grouped(t.Numbers), check.Grouped(t.Prefixes), check.Grouped(t.Wildcards), check.Grouped(t.Delegations))
		}
	}
	_ = table.Flush() // a strings.Builder takes everything
}

// writeClientCounts adds a table of the clients that have lines of their own, if there are any.
func writeClientCounts(out *strings.Builder, zones []check.ZoneCounts) {
	if !slices.ContainsFunc(zones, func(z check.ZoneCounts) bool { return len(z.Clients) > 0 }) {
		return
	}
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "\nCLIENT\tZONE\tTREE\tNUMBERS\tPREFIXES")
	for _, z := range zones {
		for _, client := range z.Clients {
			trees := client.Trees
			if len(trees) == 0 {
				trees = []check.TreeCounts{{Label: "-"}}
			}
			for _, t := range trees {
				fmt.Fprintf(table, "%s\t%s\t%s\t%s\t%s\n", logs.Printable(client.Name), z.Origin,
					logs.Printable(cmp.Or(t.Label, "(user)")), check.Grouped(t.Numbers), check.Grouped(t.Prefixes))
			}
		}
	}
	_ = table.Flush() // A strings.Builder takes everything.
}

func counted(count int, noun string) string {
	if count != 1 {
		noun += "s"
	}
	return check.Grouped(uint64(count)) + " " + noun
}
