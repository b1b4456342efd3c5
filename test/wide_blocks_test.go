package test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/load/postgres/pgtest"
	"github.com/dialtree/dialtree/internal/testenv"
)

// Each test here has blocks with so many numbers that comparing them one by one would outlast
// testenv.Patience many times over. A small change must still be served, and reach IXFR, in time.

// wantIncrement waits until an IXFR from a serial is an increment with so many NAPTRs.
func wantIncrement(t *testing.T, s *testenv.Server, from uint32, rules int) {
	t.Helper()
	testenv.Eventually(t, func() error {
		records, err := s.Transfer(new(dns.Msg).SetIxfr(tableOrigin, from, ".", "."), nil)
		if err != nil {
			return err
		}
		if got := strings.Count(testenv.Section(records), "NAPTR"); got != rules {
			return fmt.Errorf("the increment from %d has %d rules, not %d", from, got, rules)
		}
		return nil
	})
}

func awaitRoutes(t *testing.T, s *testenv.Server, routes ...string) {
	t.Helper()
	testenv.Eventually(t, func() error { return siteRoutes(s.Client, routes...) })
}

// wideRows returns a row for each of so many blocks of 100,000 numbers, from +4366100000000 on.
func wideRows(format string, count int) (rows []string) {
	for i := range count {
		rows = append(rows, fmt.Sprintf(format, fmt.Sprintf("+43661%03dxxxxx", i)))
	}
	return rows
}

func TestAnnouncedBlocksDelayNoPort(t *testing.T) {
	t.Parallel()
	s := testenv.Start(t, tableBlock("reload 100ms\nstate state\n"+
		"numbers full.csv {\nchanges day-*.csv\neffective {time}\n"+tableRule+"\n}", "transfer {", "to *", "}"),
		testenv.Files{"db": tableApex, "full.csv": feedHeader + strings.Join(wideRows("%s,old,,\n", 1000), "")})
	serial := s.Serial(tableOrigin)
	s.Write("day-1.csv", feedHeader+strings.Join(wideRows("%s,new,,2099-01-01\n", 1000), "")+"+43991,first,,\n")
	awaitRoutes(t, s, "43991=first")
	s.Write("day-2.csv", feedHeader+"+43992,second,,\n")
	awaitRoutes(t, s, "43992=second", "4366199999999=old")
	wantIncrement(t, s, serial, 2)
}

func TestAWideBlockDelaysNoEditBesideIt(t *testing.T) {
	t.Parallel()
	s := testenv.Start(t, tableBlock("reload 100ms\ntransfer limit 2000000000\nnumbers blocks.csv {\n"+tableRule+"\n}\n"+
		"numbers ported.csv {\n"+tableRule+"\n}", "transfer {", "to *", "}"), testenv.Files{
		"db": tableApex, "blocks.csv": "number,host\n+436xxxxxxxxx,block\n", "ported.csv": "number,host\n+436000000001,a\n",
	})
	serial := s.Serial(tableOrigin)
	for _, host := range []string{"bb", "ccc"} {
		s.Write("ported.csv", "number,host\n+436000000001,"+host+"\n")
		awaitRoutes(t, s, "436000000001="+host, "436000000002=block")
	}
	wantIncrement(t, s, serial, 4)
}

func TestPostgresRoutesForOneClientDelayNoCommit(t *testing.T) {
	t.Parallel()
	testenv.Long(t)
	cluster := pgStart(t)
	exec := func(sql ...string) { testenv.Must(t, cluster.Exec("postgres", sql...)) }
	exec("CREATE TABLE ported (number text, host text, peer text)", testenv.Run(t, "", "sql", "ported").Stdout,
		"INSERT INTO ported VALUES "+strings.Join(wideRows("('%s', 'block', 'old')", 1000), ","))
	url := cluster.URL(pgtest.Owner, "postgres")
	s := testenv.Start(t, tableBlock(fmt.Sprintf("numbers %s {\ntable ported\n%s\n%s\n}", url, tableRule,
		"naptr 100 10 E2U+sip sip:{e164}@{peer} for alpha"), clientsTwo, "transfer {", "to *", "}"),
		testenv.Files{"db": tableApex})
	serial := s.Serial(tableOrigin)
	exec("UPDATE ported SET peer = 'new'")
	testenv.Eventually(t, func() error {
		if s.Serial(tableOrigin) == serial {
			return fmt.Errorf("the serial is still %d", serial)
		}
		return nil
	})
	exec("INSERT INTO ported VALUES ('+43991', 'next')")
	awaitRoutes(t, s, "43991=next")
	wantIncrement(t, s, serial, 1)
}
