package cli

import (
	"fmt"
	"strings"

	"github.com/dialtree/dialtree/internal/check"
	"github.com/dialtree/dialtree/internal/logs"
)

// writeTable shows what has become of a table's rows, and where some of its numbers lead.
func writeTable(out *strings.Builder, t check.TableCounts) {
	fmt.Fprintf(out, "%s in %s: %s read, %s published", logs.Printable(t.Name), t.Origin, counted(t.Read, "row"),
		check.Grouped(uint64(t.Published)))
	if t.Waiting > 0 {
		fmt.Fprintf(out, ", %s not yet effective", check.Grouped(uint64(t.Waiting)))
	}
	out.WriteByte('\n')
	var reasons []string
	for _, left := range t.LeftOut {
		reasons = append(reasons, fmt.Sprintf("%s (%s)", check.Grouped(uint64(left.Rows)), left.By))
	}
	if len(reasons) > 0 {
		fmt.Fprintf(out, "  left out: %s\n", strings.Join(reasons, ", "))
	}
	for _, sample := range t.Samples {
		fmt.Fprintf(out, "  %s  %s\n", sample.Number, logs.Printable(strings.Join(sample.Routes, "  ")))
	}
}
