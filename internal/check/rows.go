package check

import (
	"math"
	"slices"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/load/master"
	"github.com/dialtree/dialtree/internal/load/table"
	"github.com/dialtree/dialtree/internal/zone"
)

// row is a line of a table file. The zero value is none.
type row struct {
	line int
	key  zone.RowKey
}

// findRows reads a table file again, if it has warnings, and gives each the row that it is about.
func (z *surveyed) findRows(index int) {
	warnings := slices.DeleteFunc(slices.Clone(z.warnings), func(w *warning) bool { return w.at.Table != index })
	if len(warnings) == 0 {
		return
	}
	scope := zone.ScopeOf(z.Snapshot.Origin(), z.Snapshot.Suffix())
	table.Each(z.Tables[index], z.Specs[index], scope, func(line int, key zone.RowKey, naptrs [][]byte) {
		for _, w := range warnings {
			if covers(key, w.at.Number) && w.row.yieldsTo(key) && w.blamesOneOf(naptrs) {
				w.row = row{line, key}
			}
		}
	})
}

func covers(key zone.RowKey, number e164.Number) bool {
	if key.Open {
		return number.HasPrefix(key.First)
	}
	return e164.Range{First: key.First, Last: key.Last}.Contains(number)
}

// yieldsTo reports whether a later row answers in r's place. Rows of one key add up, and the first stands for all.
func (r row) yieldsTo(later zone.RowKey) bool {
	return r.line == 0 || later != r.key && breadth(later) <= breadth(r.key)
}

// breadth ranks rows as a table does: closed ones by their count, then prefixes from the longest.
func breadth(key zone.RowKey) uint64 {
	if key.Open {
		return math.MaxUint64 - uint64(key.First.Len())
	}
	return e164.Range{First: key.First, Last: key.Last}.Count()
}

func (w *warning) blamesOneOf(naptrs [][]byte) bool {
	return w.blames == nil || slices.ContainsFunc(naptrs, func(data []byte) bool {
		return w.blames(master.Record{Type: dns.TypeNAPTR, Data: string(data)})
	})
}
