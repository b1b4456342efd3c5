package test

import (
	"fmt"
	"os"
	"testing"

	"github.com/dialtree/dialtree/internal/authority"
	"github.com/dialtree/dialtree/internal/load/postgres/pgtest"
	"github.com/dialtree/dialtree/internal/testenv"
)

func TestPostgresOutlivesABadJoinedFile(t *testing.T) {
	t.Parallel()
	testenv.Long(t)
	cluster := pgStart(t)
	exec := func(sql ...string) { testenv.Must(t, cluster.Exec("postgres", sql...)) }
	exec("CREATE TABLE ported (number text, carrier text)", testenv.Run(t, "", "sql", "ported").Stdout,
		"INSERT INTO ported SELECT 43100 + i, 'A' FROM generate_series(1, 20) i")
	hosts := func(host string) string { return "carrier,host\nA," + host + "\n" }
	table := fmt.Sprintf("numbers %s {\ntable ported\njoin hosts.csv {carrier}\nguard 10%%\n%s\n}",
		cluster.URL(pgtest.Owner, "postgres"), tableRule)
	s := testenv.Start(t, tableBlock("reload 100ms\nstate state\n"+table, "transfer {", "to *", "}"),
		testenv.Files{"db": tableApex, "hosts.csv": hosts("old")})
	exec("INSERT INTO ported VALUES ('431', 'A')")
	awaitRoutes(t, s, "431=old")
	serial := s.Serial(tableOrigin)

	s.Write("hosts.csv", hosts("typo"))
	s.WaitLog("table ported is held")
	exec("INSERT INTO ported VALUES ('432', 'A')")
	restartAndExpect(t, s, "table ported is held", "431=old", "432=")

	testenv.Must(t, os.Remove(s.Path("hosts.csv")))
	restartAndExpect(t, s, "hosts.csv", "431=old", "432=")
	if report := statusOf(t, s, 1).Tables[0]; !report.Stale || s.Serial(tableOrigin) != serial {
		t.Errorf("the table is %+v, under serial %d and not %d", report, s.Serial(tableOrigin), serial)
	}

	// The good file ends both the fault and the hold, and the commit that has waited comes as an increment.
	s.Write("hosts.csv", hosts("old"))
	awaitRoutes(t, s, "431=old", "432=old")
	statusOf(t, s, 0)
	wantIncrement(t, s, serial, 1)

	s.Write("hosts.csv", hosts("renamed"))
	s.WaitLog("table ported is held")
	runJSON[authority.Outcome](t, s, 0, "accept", "ported")
	exec("INSERT INTO ported VALUES ('433', 'A')")
	awaitRoutes(t, s, "431=renamed", "433=renamed")
	s.Stop()
	testenv.Must(t, cluster.Stop())
	restartAndExpect(t, s, "starting with the copy", "431=renamed", "433=renamed")
}
