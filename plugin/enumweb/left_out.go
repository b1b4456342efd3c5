package enumweb

import (
	"context"
	"slices"
	"time"

	"github.com/dialtree/dialtree/internal/authority"
	"github.com/dialtree/dialtree/internal/e164"
)

// maxSearchTime ends the search for rows in many tables, or in compressed files that are far larger than they look.
const maxSearchTime = 3 * time.Second

// A leftOutRow is a row of a table's file that has the number, but is not served for it.
type leftOutRow struct {
	Table string `json:"table"`
	File  string `json:"file"`
	Line  int    `json:"line"`
	Row   string `json:"row"`
	Why   string `json:"why"`
}

// findLeftOut searches the tables that the number's own zone has in one branch.
func (e *explanation) findLeftOut(ctx context.Context, zones []authority.Report, label string) {
	number, err := e164.Parse(e.Lookup.Number)
	if err != nil || len(e.Steps) == 0 {
		return
	}
	at := slices.IndexFunc(zones, func(z authority.Report) bool { return z.Origin == e.Steps[0].Zone })
	if at < 0 {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, maxSearchTime)
	defer cancel()
	for _, table := range zones[at].Tables {
		if table.Files == nil || table.Branch != label {
			continue
		}
		if table.Held != nil { // Its files are not the served ones, and would give false reasons.
			e.Unsearched = append(e.Unsearched, table.Files.Path)
			continue
		}
		rows, unsearched := table.Files.LeftOutRows(ctx, number, time.Now())
		for _, row := range rows {
			e.LeftOut = append(e.LeftOut, leftOutRow{table.Table, row.File, row.Line, row.Key.String(), row.Why})
		}
		e.Unsearched = append(e.Unsearched, unsearched...)
	}
}
