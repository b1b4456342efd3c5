package table

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/testenv"
)

func TestWhyARowIsLeftOut(t *testing.T) {
	t.Parallel()
	const head = "number,op,status,time\n"
	const settings = "changes d*.csv\nwhere {status} not free\nremove {status} is gone\n" +
		"effective {time}\njoin ops.csv {op}"
	dir := testenv.Dir(t, testenv.Files{
		"ops.csv": "op,host\nA,a\nB,b\nE,\n",
		"full.csv": head + "431x,A,free,\n4321,X,,\n4322,E,,\n4323,A,,2020-06-01\n4324,A,,\n4324,B,,\n" +
			"4325,A,,2099-01-01\n4326,A,,2099-01-01\n4327,A,,\n",
		"d1.csv": head + "4323,B,,2020-03-01\n4326,B,,\n4327,,gone,\n",
		"d2.csv": head + "4328,A,,\nno number,A,,1\n4330,A,,\n", "d3.csv": head + "4329,A,,\n",
	})
	why := func(precedence, number string) string {
		spec, err := parseSpec(dir, precedence+settings+toHost)
		testenv.Must(t, err)
		source := Source{Path: filepath.Join(dir, "full.csv"), Spec: spec}
		rows, unsearched := source.LeftOutRows(t.Context(), e164.MustParse(number), feedStart)
		var lines []string
		for _, row := range rows {
			lines = append(lines, fmt.Sprintf("%s:%d %s", row.File, row.Line, row.Why))
		}
		return strings.ReplaceAll(strings.Join(append(lines, unsearched...), "; "), dir+"/", "")
	}
	for _, c := range []struct{ precedence, number, want string }{
		{"", "4315", "full.csv:2 `where` leaves it out"},
		{"", "4321", "full.csv:3 a file of `join` has no row for it"},
		{"", "4322", "full.csv:4 every naptr line names a cell that is empty"},
		{"", "4323", "full.csv:5 d1.csv:2 has replaced it"},
		{useNewest, "4323", "d1.csv:2 full.csv:5 has a later time"},
		{"", "4324", ""},
		{useNewest, "4324", "full.csv:6 full.csv:7 has replaced it"},
		{"", "4325", "full.csv:8 it waits until 2099-01-01T00:00:00Z"},
		{useNewest, "4326", "full.csv:9 d1.csv:3 has cancelled it"},
		{"", "4327", "full.csv:10 d1.csv:4 has replaced it; d1.csv:4 it meets `remove`"},
		{"", "4328", "d2.csv:2 its file has a fault, which `dialtree check` lists"},
		{"", "4329", "d3.csv:2 it waits for d2.csv, which has a fault; `dialtree check` lists that"},
	} {
		if got := why(c.precedence, c.number); got != c.want {
			t.Errorf("%s+%s:\n got %s\nwant %s", c.precedence, c.number, got, c.want)
		}
	}
	testenv.Must(t, os.Truncate(filepath.Join(dir, "full.csv"), maxSearchedOctets+1))
	if got := why("", "4327"); got != "d1.csv:4 it meets `remove`; full.csv" {
		t.Errorf("beside a dump that is too large to be searched: %s", got)
	}
}
