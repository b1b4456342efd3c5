package cli

import (
	"strings"
	"testing"
)

func TestSQLCommand(t *testing.T) {
	for args, want := range map[string]struct {
		status int
		text   string
	}{
		"sql porting.Ported -history 12345": {exitOK, `"porting"."Ported_dialtree_log" WHERE id <= due - 12345`},
		"sql":                               {exitTrouble, "name one table"},
		"sql a.b.c":                         {exitTrouble, "not a table's name"},
		"sql -history 1 ported":             {exitTrouble, "out of range"},
	} {
		var out strings.Builder
		status, _ := Main(Env{Stdout: &out, Stderr: &out}, strings.Fields(args))
		if status != want.status || !strings.Contains(out.String(), want.text) {
			t.Errorf("%s: status %d, output %.200q", args, status, out.String())
		}
	}
}
