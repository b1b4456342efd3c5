package table

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/testenv"
	"github.com/dialtree/dialtree/internal/zone"
)

func TestRouteCacheKeepsEveryRoutingNumber(t *testing.T) {
	var c routeCache
	route := func(i int) (signature []byte, naptrs [][]byte) {
		for j := range i % 3 {
			naptrs = append(naptrs, fmt.Append(nil, "record ", i, j))
		}
		return fmt.Append(nil, i), naptrs
	}
	// The cache starts afresh once, so only the last routes must be there.
	const routes = maxRoutes + 30_000
	var early *zone.Route
	for i := range routes {
		signature, naptrs := route(i)
		c.note(signature)
		c.put(signature, naptrs)
		if i == 1 {
			early, _ = c.get(signature)
		}
	}
	for i := range routes + 100 {
		signature, want := route(i)
		var row Row
		var state routeState
		row.route, state = c.get(signature)
		row.fillNAPTRs()
		ok := state != unknown
		if ok != (i >= maxRoutes && i < routes) || ok && !slices.EqualFunc(row.NAPTRs, want, slices.Equal) {
			t.Fatalf("route %d: %q, %v", i, row.NAPTRs, ok)
		}
	}
	if got := fmt.Sprintf("%s", early.NAPTRs()); got != "[record 1 0]" {
		t.Errorf("a route that the builder may still have has become %s", got)
	}
}

func TestRowsWithOneRouteWarnOnce(t *testing.T) {
	text := "number,host\n" + strings.Repeat("+4312,a b\n", 5)
	rows, job := readText(t, text, uriSpec("sip:{e164}@{host}"))
	_, once := readText(t, "number,host\n+4312,a b\n", uriSpec("sip:{e164}@{host}"))
	if len(rows) != 5 || len(slices.Compact(rows)) != 1 || job.Warnings.Count != once.Warnings.Count ||
		job.Warnings.Count == 0 {
		t.Errorf("the rows are %q, and the warnings %q", rows, job.Warnings.Lines())
	}
}

// Load hands routes to a builder on another goroutine. Each takes the plain way, with the records of every row.
func TestLoadAgreesWithRowByRow(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	text := []byte("number,rn\n")
	for range 3 * bundles * bundleRows / 2 {
		text = fmt.Appendf(text, "+43%05d,%d\n", random.IntN(30_000), 1_000_000+random.IntN(300)*7919)
	}
	path := filepath.Join(testenv.Dir(t, testenv.Files{"t.csv": string(text)}), "t.csv")
	spec := uriSpec("tel:{e164};npdi;rn=+43{rn}")
	plain := zone.NewTableBuilder(spec.Options())
	Each(path, spec, zone.Scope{}, func(_ load.Place, key zone.RowKey, naptrs [][]byte) { plain.Add(key, naptrs) })
	want, err := plain.Build()
	testenv.Must(t, err)
	got := loadTable(new(load.Job), path, spec, zone.Scope{})
	if !maps.Equal(rowsOf(got), rowsOf(want)) || got.Entries() < 10_000 {
		t.Errorf("a table of %d numbers differs from one of %d", got.Entries(), want.Entries())
	}
}

func rowsOf(table *zone.Table) map[zone.RowKey]string {
	rows := make(map[zone.RowKey]string)
	for key, naptrs := range table.Rows {
		rows[key] += string(slices.Concat(naptrs...))
	}
	return rows
}
