package test

import (
	"encoding/json"
	"io/fs"
	"maps"
	"path/filepath"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/check"
	"github.com/dialtree/dialtree/internal/load/postgres/pgtest"
	"github.com/dialtree/dialtree/internal/testenv"
)

const (
	checkedHead = "$TTL 60\n@ SOA ns.example.net. h.example.net. 1 2 3 4 5\n NS ns.example.net.\n"
	checkedRule = ` NAPTR 10 10 u E2U+sip "!^.*$!sip:a@example.net!" .` + "\n"
)

func TestCheckListsEveryFault(t *testing.T) {
	t.Parallel()
	dir := testenv.Dir(t, testenv.Files{
		"Corefile": "3.4.e164.arpa {\n enum at\n}\n4.4.e164.arpa {\n enum uk {\n numbers uk.csv {\n" +
			" naptr 1 1 E2U+sip sip:{e164}@x\n }\n }\n}\n",
		"at":     checkedHead + "1 NAPTR 1\n$INCLUDE more\n",
		"more":   "\n2 A \x1b[2J\n",
		"uk":     checkedHead,
		"uk.csv": "number\n+442079460123\n+44x1\n",
	})
	result := testenv.Run(t, dir, "check")
	cliSays(t, result, 1, "at:4: fault: NAPTR", "more:2: fault: A address", "uk.csv:3: fault:", "3 faults, 0 warnings")
	if strings.Contains(result.Stdout, "\x1b") {
		t.Errorf("a control character reached the terminal: %q", result.Stdout)
	}
}

func TestCheckOfTheCorefileItself(t *testing.T) {
	t.Parallel()
	dir := testenv.Dir(t, testenv.Files{
		"at":        checkedHead,
		"property":  "3.4.e164.arpa {\n enum at {\n colour red\n }\n}\n",
		"directive": "3.4.e164.arpa {\n enmu at\n}\n",
		"twice":     strings.Repeat("3.4.e164.arpa {\n enum at\n}\n", 2),
	})
	cliSays(t, testenv.Run(t, dir, "check", "-conf", "property"), 1, "property:3: fault: unknown property")
	cliSays(t, testenv.Run(t, dir, "check", "-conf", "directive"), 1, "directive:2: fault: Unknown directive")
	cliSays(t, testenv.Run(t, dir, "check", "-conf", "twice"), 1, "already defined")
	cliSays(t, testenv.Run(t, dir, "check"), 2, "-conf FILE")
	cliSays(t, testenv.Run(t, dir, "check", "twice"), 2, "-conf FILE")
	cliSays(t, testenv.Run(t, dir, "check", "-h"), 0, "Examples:")
}

func TestCheckWarnsAcrossBlocks(t *testing.T) {
	t.Parallel()
	dir := testenv.Dir(t, testenv.Files{
		"Corefile": "7.e164.arpa {\n enum user\n}\n" +
			"7.carrier.e164.arpa {\n enum carrier {\n numbers ranges.csv carrier {\n naptr 1 1 E2U+sip sip:{e164}@x\n" +
			" }\n }\n}\n",
		"user":       checkedHead + "carrier BLR 1\n*" + checkedRule + "2.4" + checkedRule,
		"carrier":    checkedHead,
		"ranges.csv": "first,last\n+79000000000,+79627999999\n",
	})
	cliSays(t, testenv.Run(t, dir, "check"), 0,
		"user:5: warning: the wildcard *.7.e164.arpa. has a hole",
		"ranges.csv:2: warning: the BLR at carrier.7.e164.arpa. puts the label after 1 digit,",
		"7.e164.arpa. (user) 1 0 1 0", "7.carrier.e164.arpa. carrier 628,000,000 0 0 0", "0 faults, 2 warnings")

	result := testenv.Run(t, dir, "check", "-json", "-strict")
	var report check.Report
	testenv.Must(t, json.Unmarshal([]byte(result.Stdout), &report))
	if result.Status != 1 || report.WarningCount != 2 || report.Warnings[0].Line != 5 ||
		report.Counts[1].Trees[0].Numbers != 628_000_000 {
		t.Error(result)
	}
}

// contentsOf returns every file and folder below dir.
func contentsOf(t *testing.T, dir string) map[string]string {
	contents := make(map[string]string)
	testenv.Must(t, filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		contents[path] = ""
		if err == nil && entry.Type().IsRegular() {
			contents[path] = testenv.Read(t, path)
		}
		return err
	}))
	return contents
}

func TestCheckBindsAndWritesNothing(t *testing.T) {
	t.Parallel()
	corefile := testenv.Block("3.4.e164.arpa", "prometheus 127.0.0.1:@metrics@", "enum at {", "state state", "}",
		"irislwz 127.0.0.1:@lwz@ {", "xpc 127.0.0.1:@xpc@", "}")
	server := testenv.New(t, corefile, testenv.Files{"at": checkedHead + "1" + checkedRule})
	check := func() {
		t.Helper()
		before := contentsOf(t, server.Dir)
		cliSays(t, testenv.Run(t, server.Dir, "check"), 0, "(user) 1 0 0 0", "0 faults, 0 warnings")
		if after := contentsOf(t, server.Dir); !maps.Equal(before, after) {
			t.Errorf("the folder held %.40q, and now holds %.40q", before, after)
		}
	}
	check()
	server.Start() // it holds the ports and the lock of its state
	check()
	server.Expect("1.3.4.e164.arpa.", dns.TypeNAPTR, "sip:a@")
	cliSays(t, testenv.Run(t, "", "iris", "-server", server.Address("lwz"), "+431"), 0, "status: active")
}

func TestCheckNamesTheRow(t *testing.T) {
	t.Parallel()
	long := strings.Repeat("a", 200)
	dir := testenv.Dir(t, testenv.Files{
		"Corefile": "3.4.e164.arpa {\n enum at {\n" +
			" numbers hidden.csv {\n naptr 1 1 E2U+sip sip:{e164}@x\n }\n" +
			" numbers large.csv {\n naptr 1 1 E2U+sip sip:{e164}@{host}\n }\n" +
			" numbers open.csv carrier {\n naptr 1 1 E2U+sip sip:{e164}@x\n }\n }\n}\n",
		"at":         checkedHead + "5.9 NS ns.example.net.\n",
		"hidden.csv": "# comment\nnumber\n+438xx\n+439xx\n+43950x\n",
		// The block's first number is ported, and its own answer is small.
		"large.csv": "number,host\n+43100,x\n+432xx,x\n+431xx,1" + long + "\n+431xx,2" + long + "\n+431xx,3" + long + "\n",
		"open.csv":  "prefix\n+4377\n+437\n+4378\n",
	})
	cliSays(t, testenv.Run(t, dir, "check"), 0,
		"large.csv:4: warning: the answer for +4310", "hidden.csv:4: warning: +43950 is never answered",
		"open.csv:3: warning: the branch carrier has no BLR")
}

func TestCheckOfIRIS(t *testing.T) {
	t.Parallel()
	dir := testenv.Dir(t, testenv.Files{
		"Corefile": "3.4.e164.arpa {\n acl {\n block net 192.0.2.0/24\n }\n enum at\n" +
			" irislwz {\n registry people.yaml\n xpcs :714 missing.pem missing.key\n }\n}\n",
		"at":          checkedHead + "1 NAPTR 1\n",
		"people.yaml": "contacts:\n  - contactHandle: c1\n    colour: red\n",
	})
	cliSays(t, testenv.Run(t, dir, "check"), 1, "at:4: fault", "people.yaml:3: fault", "missing.pem",
		"Corefile:6: warning", "acl", "1 warning")
}

func TestCheckOfPostgreSQL(t *testing.T) {
	t.Parallel()
	if pgtest.Programs() == "" {
		testenv.Unavailable(t, "PostgreSQL is not installed")
	}
	cluster, err := pgtest.New("fsync=off")
	testenv.Must(t, err)
	t.Cleanup(func() { testenv.Must(t, cluster.Remove()) })
	const password = "not-for-the-report"
	// The role can write nothing.
	testenv.Must(t, cluster.Exec("postgres",
		`CREATE TABLE ported (number text); INSERT INTO ported VALUES ('+431xx'), ('+4351');
		CREATE ROLE site LOGIN PASSWORD '`+password+`'; GRANT SELECT ON ported TO site;
		ALTER ROLE site SET default_transaction_read_only = on`))
	check := func(status int, parts ...string) {
		t.Helper()
		dir := testenv.Dir(t, testenv.Files{
			"Corefile": "3.4.e164.arpa {\n enum at {\n state state\n numbers " + cluster.URL("site:"+password, "postgres") +
				" {\n table ported\n naptr 1 1 E2U+sip sip:{e164}@x\n }\n }\n}\n",
			"at": checkedHead + "5 NS ns.example.net.\n",
		})
		before := contentsOf(t, dir)
		result := testenv.Run(t, dir, "check")
		cliSays(t, result, status, parts...)
		if strings.Contains(result.String(), password) || !maps.Equal(before, contentsOf(t, dir)) {
			t.Errorf("the password is shown, or a file is written: %v", result)
		}
	}
	check(1, "Corefile:4: fault:", "dialtree sql")
	testenv.Must(t, cluster.Exec("postgres", testenv.Run(t, "", "sql", "ported").Stdout))
	check(0, "table ported: warning: +4351 is never answered", "(user) 100 0 0 1")
	testenv.Must(t, cluster.Exec("postgres", "INSERT INTO ported VALUES ('4.3E+11')"))
	check(0, "Corefile:4: warning:", `skipped row (number="4.3E+11")`) // as the server does
}
