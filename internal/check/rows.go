package check

import (
	"slices"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/load/master"
	"github.com/dialtree/dialtree/internal/load/table"
	"github.com/dialtree/dialtree/internal/zone"
)

// row is a line of a table file. The zero value is none.
type row struct {
	load.Place
	key zone.RowKey
}

// findRows reads a table file again, if it has warnings, and gives each the row that it is about.
func (z *surveyed) findRows(index int) {
	warnings := slices.DeleteFunc(slices.Clone(z.warnings), func(w *warning) bool { return w.at.Table != index })
	if len(warnings) == 0 {
		return
	}
	scope := zone.ScopeOf(z.Snapshot.Origin(), z.Snapshot.Suffix())
	table.Each(z.Tables[index], z.Specs[index], scope, func(at load.Place, key zone.RowKey, naptrs [][]byte) {
		for _, w := range warnings {
			if key.Covers(w.at.Number) && (z.Specs[index].Newest || w.row.yieldsTo(key)) && w.blamesOneOf(naptrs) {
				w.row = row{at, key}
			}
		}
	})
}

// yieldsTo reports whether a later row answers in r's place. Rows of one key add up, and the first stands for all.
func (r row) yieldsTo(later zone.RowKey) bool {
	return r.Line == 0 || later.Beats(r.key)
}

func (w *warning) blamesOneOf(naptrs [][]byte) bool {
	return w.blames == nil || slices.ContainsFunc(naptrs, func(data []byte) bool {
		return w.blames(master.Record{Type: dns.TypeNAPTR, Data: string(data)})
	})
}
