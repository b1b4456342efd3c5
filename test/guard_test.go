package test

import (
	"encoding/json"
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/authority"
	"github.com/dialtree/dialtree/internal/compare"
	"github.com/dialtree/dialtree/internal/testenv"
	"github.com/dialtree/dialtree/internal/testenv/daemon"
)

// guardBlock serves ported.csv as the table "ported", with more settings.
func guardBlock(settings ...string) string {
	numbers := fmt.Sprintf("numbers ported.csv {\nname ported\n%s\n%s\n}", tableRule, strings.Join(settings, "\n"))
	return tableBlock("state state\nreload 100ms\n"+numbers, "prometheus 127.0.0.1:@metrics@", "transfer {\nto *\n}")
}

// guardDump routes the numbers from +4366000000 on to host.
func guardDump(rows int, host string) string {
	text := []byte("number,host\n")
	for i := range rows {
		text = fmt.Appendf(text, "+4366%06d,%s\n", i, host)
	}
	return string(text)
}

func startGuarded(t *testing.T, rows int, settings ...string) *testenv.Server {
	t.Parallel()
	return testenv.Start(t, guardBlock(settings...), testenv.Files{"db": tableApex, "ported.csv": guardDump(rows, "a")})
}

// runJSON runs a command with -json in the server's folder, and expects an exit status.
func runJSON[T any](t *testing.T, s *testenv.Server, status int, args ...string) (result T) {
	t.Helper()
	run := testenv.Run(t, s.Dir, append(args, "-json")...)
	if err := json.Unmarshal([]byte(run.Stdout), &result); err != nil || run.Status != status {
		t.Fatalf("dialtree %q: %v, %v", args, err, run)
	}
	return result
}

func statusOf(t *testing.T, s *testenv.Server, status int) authority.Report {
	t.Helper()
	return runJSON[struct{ Zones []authority.Report }](t, s, status, "status").Zones[0]
}

func expectRefusal(t *testing.T, s *testenv.Server, status int, reason string, args ...string) {
	t.Helper()
	if run := testenv.Run(t, s.Dir, args...); run.Status != status || !strings.Contains(run.Stderr, reason) {
		t.Errorf("dialtree %q: want status %d and %q, got %v", args, status, reason, run)
	}
}

func expectStale(t *testing.T, s *testenv.Server, stale, held float64) {
	t.Helper()
	testenv.Eventually(t, func() error {
		m := s.Metrics()
		if m.Sum("coredns_enum_stale") != stale || m.Sum("coredns_enum_table_held") != held {
			return fmt.Errorf("stale is %v, and held %v", m.Sum("coredns_enum_stale"), m.Sum("coredns_enum_table_held"))
		}
		return nil
	})
}

func TestAFaultyTableStopsNeitherAReloadNorARestart(t *testing.T) {
	s := startGuarded(t, 100)
	serial := s.Serial(tableOrigin)
	s.Write("ported.csv", guardDump(100, "b")+"4.36641E+11,x\n")
	s.Reload(guardBlock("guard 50%", "max_age 1h"))
	restartAndExpect(t, s, "ported.csv:102", "4366000001=a")
	expectStale(t, s, 1, 0)
	if s.Serial(tableOrigin) != serial {
		t.Error("a faulty file, or a new policy, has raised the serial")
	}

	// The copy's records must not outlive a rule that may have hidden them.
	if s.TryReload(guardBlock("where {host} not a")) {
		t.Error("a reload with other settings has been taken")
	}
	s.Kill()
	if log := s.StartRefused(); !strings.Contains(log, "ported.csv:102") {
		t.Errorf("a start with other settings says:\n%s", log)
	}
	s.WriteCorefile(guardBlock())
	restartAndExpect(t, s, "ported.csv:102", "4366000001=a")

	s.Write("ported.csv", guardDump(100, "b"))
	s.WaitFor(tableName("4366000001"), dns.TypeNAPTR, "@b!")
	expectStale(t, s, 0, 0)
}

func TestACutDumpGetsAWarningOrIsHeld(t *testing.T) {
	s := startGuarded(t, 20_000)
	s.Write("ported.csv", guardDump(2000, "a"))
	s.WaitLog("[WARNING]", "0 added, 18000 removed and 0 changed, of 20000 rows")
	s.Write("ported.csv", guardDump(20_000, "a"))
	s.Reload(guardBlock("guard 5%"))
	serial := s.Serial(tableOrigin)

	s.Write("ported.csv", guardDump(2000, "b"))
	s.WaitLog("table ported is held", "removes 18000 and changes 2000 of its 20000 rows")
	restartAndExpect(t, s, "table ported is held", "4366019999=a", "4366000001=a")
	expectStale(t, s, 1, 1)
	held := runJSON[compare.Summary](t, s, 0, "diff", "ported")
	if held.Removed != 18000 || len(held.Moves) != 1 || held.Moves[0].Rows != 2000 ||
		held.Moves[0].To[0] != "sip:{e164}@b" {
		t.Errorf("the held version is %+v", held)
	}
	if table := statusOf(t, s, 1).Tables[0]; table.Held == nil || table.Held.Changes.Changed != 2000 {
		t.Errorf("the table is %+v", table)
	}

	// New settings are never held, but they let no held file through.
	if s.TryReload(guardBlock("guard 5%", "ttl 60")) {
		t.Error("a reload with another TTL has been taken")
	}
	s.Kill()
	if log := s.StartRefused(); !strings.Contains(log, "table ported is held") {
		t.Errorf("a start with another TTL says:\n%s", log)
	}
	s.WriteCorefile(guardBlock("guard 5%"))
	s.Start()
	if s.Serial(tableOrigin) != serial {
		t.Error("a held version has raised the serial")
	}

	// A good file is compared with the served one, and ends the hold.
	s.Write("ported.csv", guardDump(19_000, "a"))
	expectStale(t, s, 0, 0)
	testenv.Must(t, siteRoutes(s.Client, "4366019999=", "4366018999=a"))
	s.Reload(strings.Replace(guardBlock("guard 5%"), "{host}", "{host}.example", 1))
	testenv.Must(t, siteRoutes(s.Client, "4366018999=a.example"))
}

func TestAcceptAndRevert(t *testing.T) {
	s := startGuarded(t, 100, "guard 5%")
	expectRefusal(t, s, 1, "no held version", "accept", "ported")
	expectRefusal(t, s, 1, "no earlier version", "revert", "ported")
	expectRefusal(t, s, 2, "the names are: ported", "diff", "portd")
	s.Write("next.csv", guardDump(90, "b"))
	would := runJSON[compare.Summary](t, s, 0, "diff", "ported", "next.csv")
	if would.Removed != 10 || would.Changed != 90 {
		t.Errorf("next.csv would do %+v", would)
	}

	s.Write("ported.csv", guardDump(90, "b"))
	s.WaitLog("is held")
	accepted := runJSON[authority.Outcome](t, s, 0, "accept", "ported")
	expectStale(t, s, 0, 0)
	restartAndExpect(t, s, copyTaken, "4366000001=b", "4366000099=")

	// Fetching the same file again is no new version, so it is not what revert goes back to.
	s.Write("ported.csv", guardDump(90, "b"))
	s.Reload(guardBlock())
	reverted := runJSON[authority.Outcome](t, s, 0, "revert", "ported")
	if reverted.Serial != accepted.Serial+1 || reverted.Added != 10 {
		t.Errorf("after %+v, revert gives %+v", accepted, reverted)
	}
	expectStale(t, s, 1, 1)
	s.Write("ported.csv", guardDump(90, "b"))
	restartAndExpect(t, s, "have been reverted", "4366000001=a", "4366000099=a")
	expectRefusal(t, s, 1, "no earlier version", "revert", "ported")

	runJSON[authority.Outcome](t, s, 0, "accept", "ported")
	testenv.Must(t, siteRoutes(s.Client, "4366000001=b"))
	runJSON[authority.Outcome](t, s, 0, "revert", "ported")
	s.Write("ported.csv", guardDump(90, "c"))
	s.WaitFor(tableName("4366000001"), dns.TypeNAPTR, "@c!")
	expectStale(t, s, 0, 0)

	s.Stop()
	expectRefusal(t, s, 2, "no running server", "status")
}

func TestAFileOfChangesIsHeldUntilALaterOneUndoesIt(t *testing.T) {
	s := startGuarded(t, 100, "guard 5%", "changes c-*.csv")
	s.Write("c-1.csv", guardDump(50, "wrong"))
	s.WaitLog("is held")
	s.Write("c-2.csv", guardDump(50, "a")+"+4366000060,b\n")
	s.WaitFor(tableName("4366000060"), dns.TypeNAPTR, "@b!")
	testenv.Must(t, siteRoutes(s.Client, "4366000001=a"))
	expectStale(t, s, 0, 0)
}

func TestALateFaultyFileUndoesNoPorts(t *testing.T) {
	s := startGuarded(t, 100, "changes c-*.csv")
	s.Write("c-2.csv", "number,host\n+4366000001,ported\n")
	s.WaitFor(tableName("4366000001"), dns.TypeNAPTR, "@ported!")
	serial := s.Serial(tableOrigin)
	s.Write("c-1.csv", "number,host\nfaulty,x\n")
	restartAndExpect(t, s, "c-1.csv:2", "4366000001=ported")
	if s.TryReload(guardBlock("changes c-*.csv", "ttl 60")) || s.Serial(tableOrigin) != serial {
		t.Error("the reload has been taken, or the serial has risen")
	}
	testenv.Must(t, siteRoutes(s.Client, "4366000001=ported"))
	s.Kill()
	if log := s.StartRefused(); !strings.Contains(log, "c-1.csv:2") {
		t.Errorf("a start with another TTL says:\n%s", log)
	}
}

func TestAnOldDumpShowsItsAge(t *testing.T) {
	const weeks = 7 * 7 * 24 * time.Hour
	s := startGuarded(t, 10)
	testenv.Must(t, os.Chtimes(s.Path("ported.csv"), time.Time{}, time.Now().Add(-weeks)))
	changed := statusOf(t, s, 0).Changed
	s.Restart()
	age := s.Metrics().Sum("coredns_enum_table_age_seconds", `table="ported"`)
	if age < weeks.Seconds() || age > weeks.Seconds()+600 || statusOf(t, s, 0).Changed.Unix() != changed.Unix() {
		t.Errorf("the age is %v s, or the start counts as a change", age)
	}

	s.Reload(guardBlock("max_age 36h"))
	s.WaitLog("[WARNING]", "older than max_age")
	expectStale(t, s, 1, 0)
	testenv.Must(t, siteRoutes(s.Client, "4366000001=a"))
	if run := testenv.Run(t, s.Dir, "status"); run.Status != 1 || !strings.Contains(run.Stdout, "49 days old") {
		t.Error(run)
	}
	s.Write("ported.csv", guardDump(10, "a"))
	expectStale(t, s, 0, 0)
}

func TestTablesThatJoinOneFileRestTogether(t *testing.T) {
	t.Parallel()
	files, numbers := testenv.Files{"db": tableApex, "hosts.csv": "name,domain\na,old\n"}, "reload 100ms\n"
	for i := range 12 {
		files[fmt.Sprint(i, ".csv")] = fmt.Sprintf("number,host\n+43%02d,a\n", i)
		numbers += fmt.Sprintf("numbers %d.csv {\njoin hosts.csv {host}\nnaptr 1 1 E2U+sip sip:{e164}@{domain}\n}\n", i)
	}
	s := testenv.Start(t, tableBlock(numbers), files)
	s.Write("hosts.csv", "name,domain\na,new\n")
	began := time.Now()
	s.WaitFor(tableName("4311"), dns.TypeNAPTR, "@new!")
	if took := time.Since(began); took >= 12*time.Second {
		t.Errorf("it took %v, which is a second's rest for each table", took)
	}
}

func TestPostgresCommitsAreHeld(t *testing.T) {
	s := startSites(t, "transfer {\nto *\n}")
	s.exec(`INSERT INTO "Ported" SELECT '+4366' || (100000 + i), NULL, 'one' FROM generate_series(1, 99) i`)
	s.agree("4366100007=one")
	guarded, plain := s.servers[0], s.servers[1]
	guarded.Reload(strings.Replace(s.corefile(0, "", "transfer {\nto *\n}"), tableRule,
		tableRule+"\nguard 5%\nmax_age 1h", 1))
	s.exec(`DELETE FROM "Ported" WHERE number = '+4366100008'`)
	s.agree("4366100008=")

	s.exec(`TRUNCATE "Ported"`)
	plain.WaitLog("[WARNING]", "99 removed")
	guarded.WaitLog("table Ported is held")
	s.exec(portSQL("432", "later"))
	plain.WaitFor(tableName("432"), dns.TypeNAPTR, "@later!")
	restartAndExpect(t, guarded, "table Ported is held", "4366100007=one", "432=")
	if table := statusOf(t, guarded, 1).Tables[0]; table.Time.IsZero() || guarded.Serial(tableOrigin) != s.serial {
		t.Errorf("the table is %+v, under serial %d", table, guarded.Serial(tableOrigin))
	}
	expectRefusal(t, guarded, 1, "only a table in files", "revert", "Ported")

	runJSON[authority.Outcome](t, guarded, 0, "accept", "Ported")
	s.agree("4366100007=", "432=later")
	s.exec(portSQL("433", "last"))
	s.agree("433=last")
	guarded.Stop()
	testenv.Must(t, s.cluster.Stop())
	restartAndExpect(t, guarded, "starting with the copy", "4366100007=", "433=last")
}

func TestBadPolicySettingsAreRefused(t *testing.T) {
	t.Parallel()
	for corefile, want := range map[string]string{
		guardBlock("guard 5"):    "such as 5%",
		guardBlock("guard NaN%"): "such as 5%",
		guardBlock("max_age 2d"): "168h for a week",
		strings.Replace(guardBlock("guard 5%"), "state state", "", 1): "add: state DIR",
		strings.Replace(guardBlock(), "name ported", "name a/b", 1):   "cannot name a table",
	} {
		s := testenv.New(t, corefile, nil)
		if run := testenv.Run(t, s.Dir, "check"); run.Status != 1 || !daemon.ContainsAll(run.Stdout, "Corefile:", want) {
			t.Errorf("want %q, got %v", want, run)
		}
	}
}

func TestALostFolderOfChangesUndoesNoPorts(t *testing.T) {
	s := startGuarded(t, 100, "changes in/c-*.csv")
	s.Write("in/c-1.csv", "number,host\n+4366000001,ported\n")
	s.WaitFor(tableName("4366000001"), dns.TypeNAPTR, "@ported!")
	s.Kill()
	testenv.Must(t, os.Rename(s.Path("in"), s.Path("away")))
	restartAndExpect(t, s, "the folder of the changes cannot be read", "4366000001=ported")
	testenv.Must(t, os.Rename(s.Path("away"), s.Path("in")))
	expectStale(t, s, 0, 0)
}

func TestNoChangeOfTheCorefileLetsACutDumpThrough(t *testing.T) {
	s := startGuarded(t, 100, "guard 5%")
	// Settings that drop rows are not held, although they bring another file.
	s.Write("hosts.csv", "name,domain\na,x\n")
	narrow := guardBlock("guard 5%", "join hosts.csv {host}", "where {number} matches [0-4]$")
	s.Reload(narrow)
	s.Reload(guardBlock("guard 5%"))

	s.Write("ported.csv", guardDump(10, "a"))
	if s.TryReload(strings.Replace(guardBlock("guard 5%", "ttl 60"), "name ported", "name renamed", 1)) {
		t.Error("another name and another TTL have let it through")
	}
	// A backup has no copies.
	s.Kill()
	s.WriteCorefile(guardBlock("guard 5%"))
	s.Write("ported.csv", guardDump(9, "a"))
	testenv.Must(t, os.RemoveAll(s.Path(copyFolder)))
	if log := s.StartRefused(); !strings.Contains(log, "removes 91") {
		t.Errorf("a start without copies says:\n%s", log)
	}
	s.Write("ported.csv", guardDump(99, "a"))
	s.Start()
}

func TestRowsThatFellDueWhileStoppedAreNotHeldWithAFile(t *testing.T) {
	t.Parallel()
	due := time.Now().Add(4 * time.Second).Truncate(time.Second)
	dump := strings.Replace(guardDump(100, "a,"), "host", "host,from", 1)
	for i := range 20 {
		dump += fmt.Sprintf("+4366%06d,due,%s\n", i, due.Add(time.Duration(-i%2)*time.Second).UTC().Format(time.RFC3339))
	}
	s := testenv.Start(t, guardBlock("guard 5%", "changes c-*.csv", "effective {from}"),
		testenv.Files{"db": tableApex, "ported.csv": dump})
	s.Kill()
	s.Write("c-1.csv", "number,host,from\n+4366000050,b,\n")
	time.Sleep(time.Until(due))
	restartAndExpect(t, s, "c-1.csv", "4366000001=due", "4366000050=b")
}

// Rows fall due even if their serials cannot be stored, and a secondary may have got any of those.
func TestASerialThatAFullDiskHasLostIsNotUsedAgain(t *testing.T) {
	t.Parallel()
	due := time.Now().Add(5 * time.Second).Truncate(time.Second)
	dump := "number,host,from\n"
	for i := range 3 {
		dump += fmt.Sprintf("+43%d,due,%s\n", i, due.Add(time.Duration(i)*time.Second).UTC().Format(time.RFC3339))
	}
	s := testenv.New(t, guardBlock("effective {from}"), testenv.Files{"db": tableApex, "ported.csv": dump})
	setFull := smallDisk(t, s)
	s.Start()
	setFull(true)
	s.WaitFor(tableName("432"), dns.TypeNAPTR, "@due!")
	served := s.Serial(tableOrigin)
	s.Kill()
	setFull(false)
	s.Start()
	if serial := s.Serial(tableOrigin); serial < served {
		t.Errorf("the serial has fallen from %d to %d", served, serial)
	}
}
