package test

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/load/postgres/pgtest"
	"github.com/dialtree/dialtree/internal/testenv"
	"github.com/dialtree/dialtree/internal/testenv/daemon"
)

const sitePassword = "hunter2-of-the-site"

// sites are three servers that follow the table Ported, each with a read-only role of its own.
type sites struct {
	t       *testing.T
	cluster *pgtest.Cluster
	servers []*testenv.Server
	serial  uint32 // the last that all agreed on
}

// startSites adds lines to each server's block.
func startSites(t *testing.T, lines ...string) *sites {
	t.Parallel()
	testenv.Long(t)
	cluster := pgStart(t)
	s := &sites{t: t, cluster: cluster}
	s.exec(`CREATE TABLE "Ported" (number text, prefix text, host text); ` +
		`INSERT INTO "Ported" VALUES ('+431xx', NULL, 'block')`)
	for i := range 3 {
		s.exec(fmt.Sprintf(`CREATE ROLE site%d LOGIN PASSWORD '%s'; GRANT SELECT ON "Ported" TO site%[1]d`, i, sitePassword))
	}
	s.setUp()
	for i := range 3 {
		server := testenv.Start(t, s.corefile(i, "", lines...), testenv.Files{"db": tableApex})
		s.servers = append(s.servers, server)
		t.Cleanup(func() { s.checkLog(server) })
	}
	s.agree("43100=block")
	return s
}

func (s *sites) setUp() {
	sql := testenv.Run(s.t, "", "sql", "-history", "200", "Ported")
	if psql := testenv.Exec(s.t, "", sql.Stdout, "psql", "-X", "-v", "ON_ERROR_STOP=1",
		s.cluster.URL(pgtest.Owner, "postgres")); sql.Status+psql.Status != 0 {
		s.t.Fatal(sql, psql)
	}
}

func (s *sites) corefile(site int, inEnum string, lines ...string) string {
	url := s.cluster.URL(fmt.Sprintf("site%d:%s", site, sitePassword), "postgres")
	return tableBlock(fmt.Sprintf("numbers %s {\ntable Ported\n%s\n}\nstate state\n%s", url, tableRule, inEnum),
		append(lines, "prometheus 127.0.0.1:@metrics@")...)
}

func (s *sites) checkLog(server *testenv.Server) {
	if strings.Contains(server.Log(), sitePassword) {
		s.t.Error("the log shows the password")
	}
}

func (s *sites) exec(scripts ...string) {
	s.t.Helper()
	testenv.Must(s.t, s.cluster.Exec("postgres", scripts...))
}

// session returns a way to run SQL on one connection.
func (s *sites) session() func(sql string) {
	conn, err := s.cluster.Connect("postgres")
	testenv.Must(s.t, err)
	s.t.Cleanup(func() { conn.Close(s.t.Context()) })
	return func(sql string) {
		s.t.Helper()
		_, err := conn.Exec(s.t.Context(), sql)
		testenv.Must(s.t, err)
	}
}

func portSQL(number, host string) string {
	return fmt.Sprintf(`INSERT INTO "Ported" (number, host) VALUES ('%s', '%s');`, number, host)
}

// siteRoutes checks routes such as "431=host", or "431=" for no record.
func siteRoutes(c testenv.Client, routes ...string) error {
	for _, route := range routes {
		number, host, _ := strings.Cut(route, "=")
		var want []string
		if host != "" {
			want = []string{"@" + host + "!"}
		}
		if err := c.Has(tableName(number), dns.TypeNAPTR, want...); err != nil {
			return err
		}
	}
	return nil
}

// agree waits until every server has routes, at one serial that is higher than the last.
func (s *sites) agree(routes ...string) {
	s.t.Helper()
	var serial uint32
	testenv.Eventually(s.t, func() error {
		for i, server := range s.servers {
			if err := siteRoutes(server.Client, routes...); err != nil {
				return err
			}
			own := server.Serial(tableOrigin)
			if i > 0 && own != serial || own <= s.serial {
				return fmt.Errorf("server %d has serial %d, the one before it %d; all had %d", i, own, serial, s.serial)
			}
			serial = own
		}
		return nil
	})
	s.serial = serial
}

func (s *sites) waitMetric(server *testenv.Server, name string, holds func(float64) bool) {
	s.t.Helper()
	testenv.Eventually(s.t, func() error {
		if value := server.Metrics().Sum("coredns_enum_database_" + name); !holds(value) {
			return fmt.Errorf("%s is %v", name, value)
		}
		return nil
	})
}

func (s *sites) wantMetric(name string, want float64) {
	s.t.Helper()
	for _, server := range s.servers {
		s.waitMetric(server, name, func(value float64) bool { return value == want })
	}
}

func (s *sites) lockOut(site int) {
	s.exec(fmt.Sprintf("ALTER ROLE site%d NOLOGIN", site),
		fmt.Sprintf("SELECT pg_terminate_backend(pid, 30000) FROM pg_stat_activity WHERE usename = 'site%d'", site))
	s.waitMetric(s.servers[site], "up", func(up float64) bool { return up == 0 })
}

func TestPostgresChanges(t *testing.T) {
	s := startSites(t)
	s.exec(portSQL("+43 142", "ported") + `INSERT INTO "Ported" VALUES (NULL, '+435', 'open')`)
	s.agree("43142=ported", "43143=block", "43567=open")
	s.exec(`UPDATE "Ported" SET number = '43143' WHERE host = 'ported'; DELETE FROM "Ported" WHERE host = 'open'`)
	s.agree("43142=block", "43143=ported", "43567=")

	early := s.session()
	early("BEGIN;" + portSQL("432", "early"))
	s.exec(portSQL("433", "late"))
	s.agree("432=", "433=late")
	early("COMMIT")
	s.agree("432=early", "433=late")

	s.exec(portSQL("0664 1", "bad") + portSQL("434", "good"))
	s.agree("434=good")
	s.wantMetric("bad_rows", 1)
	for _, server := range s.servers {
		server.WaitLog(`number="0664 1"`, "national number")
		if server.CountLog("whole table") > 0 {
			t.Error("small changes made a server read the whole table")
		}
	}

	s.exec(`TRUNCATE "Ported"`)
	s.agree("43100=", "434=")
	s.wantMetric("bad_rows", 0)
	s.exec(`INSERT INTO "Ported" SELECT 436000 + i, NULL, 'bulk' FROM generate_series(0, 999) AS i`)
	s.agree("436000=bulk", "436999=bulk")

	// A night's import: a new table takes the name, and the old one is cleared.
	s.exec(`CREATE TABLE fresh AS TABLE "Ported"; GRANT SELECT ON fresh TO PUBLIC; ALTER TABLE "Ported" RENAME TO old; ` +
		`ALTER TABLE fresh RENAME TO "Ported"`)
	s.wantMetric("up", 0)
	s.setUp()
	s.agree("436000=bulk")
	s.exec("DELETE FROM old WHERE number = '436000'", portSQL("437", "new"))
	s.agree("436000=bulk", "437=new")
}

// One query sees both rows of a number, so half a commit would show.
func TestPostgresCommitsShowWhole(t *testing.T) {
	s := startSites(t)
	writer := s.session()
	writer(portSQL("432", "a0") + portSQL("432", "b0"))
	for _, server := range s.servers {
		server.WaitFor(tableName("432"), dns.TypeNAPTR, "a0", "b0")
	}
	for round := 1; round <= 4; round++ {
		writer(fmt.Sprintf(`BEGIN; DELETE FROM "Ported" WHERE number = '432'; %s SELECT pg_sleep(0.3)`,
			portSQL("432", fmt.Sprint("a", round))))
		writer(portSQL("432", fmt.Sprint("b", round)) + "COMMIT")
		for _, server := range s.servers {
			testenv.Eventually(t, func() error {
				data := server.Data(tableName("432"), dns.TypeNAPTR)
				if len(data) != 2 || strings.Replace(data[0], "@a", "@b", 1) != data[1] {
					t.Fatalf("half a commit: %q", data)
				}
				return server.Has(tableName("432"), dns.TypeNAPTR, fmt.Sprint("a", round), fmt.Sprint("b", round))
			})
		}
	}
}

func TestPostgresServerAway(t *testing.T) {
	s := startSites(t)
	s.lockOut(0)
	s.exec(portSQL("432", "missed"))
	s.servers[1].WaitFor(tableName("432"), dns.TypeNAPTR, "missed")
	testenv.Must(t, siteRoutes(s.servers[0].Client, "43100=block", "432="))
	s.exec("ALTER ROLE site0 LOGIN")
	s.agree("432=missed")
	if s.servers[0].CountLog("whole table") > 0 {
		t.Error("a short absence made the server read the whole table")
	}

	// Longer than the history: one is cut off, and one is stopped.
	s.lockOut(0)
	s.servers[1].Stop()
	commits := []string{`DELETE FROM "Ported" WHERE host = 'missed'`}
	for i := range 300 {
		commits = append(commits, portSQL(fmt.Sprint(436000+i), "many"))
	}
	s.exec(append(commits, "ALTER ROLE site0 LOGIN",
		`DO $$ BEGIN ASSERT (SELECT count(*) FROM "Ported_dialtree_log") < 210; END $$`)...)
	s.servers[1].Start()
	s.agree("432=", "436000=many", "436299=many")
	for _, server := range s.servers[:2] {
		server.WaitLog("history does not reach back")
	}
}

func TestPostgresDown(t *testing.T) {
	s := startSites(t)
	s.exec(portSQL("432", "before"))
	s.agree("432=before")
	testenv.Must(t, s.cluster.Stop())
	s.wantMetric("up", 0)
	s.waitMetric(s.servers[0], "age_seconds", func(age float64) bool { return age > 1 })

	s.checkLog(s.servers[1])
	s.servers[1].Kill()
	s.servers[1].Start()
	s.servers[2].Reload(s.corefile(2, "reload 1m"))
	for _, server := range s.servers {
		testenv.Must(t, siteRoutes(server.Client, "43100=block", "432=before"))
		if serial := server.Serial(tableOrigin); serial != s.serial {
			t.Errorf("the serial went from %d to %d", s.serial, serial)
		}
	}
	fresh := testenv.New(t, s.corefile(0, ""), testenv.Files{"db": tableApex})
	if log := fresh.StartRefused(); !strings.Contains(log, "check that the database is up") {
		t.Error("a server with no saved copy does not say why it cannot start")
	}
	s.checkLog(fresh)

	testenv.Must(t, s.cluster.Start())
	s.exec(portSQL("433", "after"))
	s.agree("432=before", "433=after")
	s.wantMetric("up", 1)
}

func TestPostgresReachesSecondary(t *testing.T) {
	port := testenv.Port(t)
	s := startSites(t, "transfer {", "to "+daemon.Loopback(port), "}")
	primary := s.servers[0]
	knot := testenv.StartPeer(t, daemon.Knot,
		daemon.Config{Port: port, Zones: []daemon.Zone{{Origin: tableOrigin, PrimaryPort: primary.Port("dns")}}}, nil)
	before := s.serial
	s.exec(portSQL("43142", "ported"))
	s.agree("43142=ported")
	testenv.Eventually(t, func() error { return siteRoutes(knot.Client, "43142=ported", "43143=block") })
	knot.WaitLog("IXFR", "finished")

	// From any server: four SOAs, the block's record out and the ported one in.
	for _, server := range s.servers {
		testenv.Eventually(t, func() error {
			records, err := server.Transfer(new(dns.Msg).SetIxfr(tableOrigin, before, "ns1.example.net.",
				"hostmaster.example.net."), nil)
			if err != nil || len(records) != 6 {
				return errors.Join(fmt.Errorf("IXFR gave\n%s", testenv.Section(records)), err)
			}
			return nil
		})
	}
	s.exec(`TRUNCATE "Ported";` + portSQL("432", "alone"))
	testenv.Eventually(t, func() error { return siteRoutes(knot.Client, "43142=", "43143=", "432=alone") })
}

func TestPostgresCorefile(t *testing.T) {
	s := startSites(t)
	refused := testenv.New(t, s.corefile(0, "update porting. +43", "tsig {", "secret porting. c2VjcmV0c2VjcmV0c2VjcmV0",
		"}"), testenv.Files{"db": tableApex})
	if log := refused.StartRefused(); !daemon.ContainsAll(log, "update", "drift") {
		t.Error("the log does not say why update is refused")
	}
	s.checkLog(refused)
	if check := testenv.Run(t, s.servers[0].Dir, "check"); check.Status != 0 ||
		strings.Contains(check.String(), sitePassword) {
		t.Error(check)
	}

	// A reload with other templates must neither use the old copy nor keep the old connection.
	for i, server := range s.servers {
		server.Reload(strings.Replace(s.corefile(i, ""), "{host}", "{host}.example", 1))
	}
	s.exec(portSQL("432", "new"))
	s.agree("43100=block.example", "432=new.example")
	testenv.Eventually(t, func() error {
		return s.cluster.Exec("postgres",
			`DO $$ BEGIN ASSERT (SELECT count(*) FROM pg_stat_activity WHERE application_name = 'dialtree') = 3; END $$`)
	})
}

func TestPostgresMisplacedPasswordStaysHidden(t *testing.T) {
	t.Parallel()
	for _, arguments := range []string{
		"postgres://u:SECRET#@/db i", "postgres://u:SECRET SECRET@/db", "i postgres://u:SECRET@/db",
		`"dbname=db password=SECRET"`,
	} {
		for _, table := range []string{"table t", ""} {
			s := testenv.New(t, tableBlock(fmt.Sprintf("numbers %s {\n%s\n%s\n}", arguments, table, tableRule)),
				testenv.Files{"db": tableApex})
			if log := s.StartRefused(); strings.Contains(log, "SECRET") || !strings.Contains(log, "Corefile:") {
				t.Errorf("numbers %s gave %s", arguments, log)
			}
		}
	}
}
