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
	"github.com/dialtree/dialtree/internal/testenv"
)

const (
	checkedHead = "$TTL 60\n@ SOA ns.example.net. h.example.net. 1 2 3 4 5\n NS ns.example.net.\n"
	checkedRule = ` NAPTR 10 10 u E2U+sip "!^.*$!sip:a@example.net!" .` + "\n"
)

// wantCheck wants an exit status, and each of parts in the output, whatever its spacing.
func wantCheck(t *testing.T, result testenv.Result, status int, parts ...string) {
	t.Helper()
	output := strings.Join(strings.Fields(result.Stdout+result.Stderr), " ")
	for _, part := range parts {
		if result.Status != status || !strings.Contains(output, part) {
			t.Errorf("want status %d and %q, got %v", status, part, result)
		}
	}
}

func TestCheckListsEveryFault(t *testing.T) {
	t.Parallel()
	dir := testenv.Dir(t, testenv.Files{
		"Corefile": "3.4.e164.arpa {\n enum at\n}\n4.4.e164.arpa {\n enum uk {\n numbers uk.csv {\n naptr 1 1 E2U+sip sip:{e164}@x\n }\n }\n}\n",
		"at":       checkedHead + "1 NAPTR 1\n$INCLUDE more\n",
		"more":     "\n2 A \x1b[2J\n",
		"uk":       checkedHead,
		"uk.csv":   "number\n+44123\n+44x1\n",
	})
	result := testenv.Run(t, dir, "check")
	wantCheck(t, result, 1, "at:4: fault: NAPTR", "more:2: fault: A address", "uk.csv:3: fault:", "3 faults, 0 warnings")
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
	wantCheck(t, testenv.Run(t, dir, "check", "-conf", "property"), 1, "property:3: fault: unknown property")
	wantCheck(t, testenv.Run(t, dir, "check", "-conf", "directive"), 1, "directive:2: fault: Unknown directive")
	wantCheck(t, testenv.Run(t, dir, "check", "-conf", "twice"), 1, "already defined")
	wantCheck(t, testenv.Run(t, dir, "check"), 2, "-conf FILE")
	wantCheck(t, testenv.Run(t, dir, "check", "twice"), 2, "-conf FILE")
	wantCheck(t, testenv.Run(t, dir, "check", "-h"), 0, "Examples:")
}

func TestCheckWarnsAcrossBlocks(t *testing.T) {
	t.Parallel()
	dir := testenv.Dir(t, testenv.Files{
		"Corefile": "7.e164.arpa {\n enum user\n}\n" +
			"7.carrier.e164.arpa {\n enum carrier {\n numbers ranges.csv carrier {\n naptr 1 1 E2U+sip sip:{e164}@x\n }\n }\n}\n",
		"user":       checkedHead + "carrier BLR 1\n*" + checkedRule + "2.4" + checkedRule,
		"carrier":    checkedHead,
		"ranges.csv": "first,last\n+79000000000,+79627999999\n",
	})
	wantCheck(t, testenv.Run(t, dir, "check"), 0,
		"user:5: warning: the wildcard *.7.e164.arpa. has a hole",
		"ranges.csv: warning: the BLR at carrier.7.e164.arpa. puts the label after 1",
		"7.e164.arpa. (user) 1 0 1 0", "7.carrier.e164.arpa. carrier 628,000,000 0 0 0", "0 faults, 2 warnings")

	result := testenv.Run(t, dir, "check", "-json", "-strict")
	var report check.Report
	testenv.Must(t, json.Unmarshal([]byte(result.Stdout), &report))
	if result.Status != 1 || report.WarningCount != 2 || report.Warnings[0].Line != 5 || report.Counts[1].Trees[0].Numbers != 628_000_000 {
		t.Error(result)
	}
}

// contentsOf returns every file and folder below dir.
func contentsOf(t *testing.T, dir string) map[string]string {
	contents := make(map[string]string)
	testenv.Must(t, filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if contents[path] = ""; err == nil && entry.Type().IsRegular() {
			contents[path] = testenv.Read(t, path)
		}
		return err
	}))
	return contents
}

func TestCheckBindsAndWritesNothing(t *testing.T) {
	t.Parallel()
	server := testenv.New(t, testenv.Block("3.4.e164.arpa", "prometheus 127.0.0.1:@metrics@", "enum at {", "state state", "}"),
		testenv.Files{"at": checkedHead + "1" + checkedRule})
	server.Start()
	server.Expect("1.3.4.e164.arpa.", dns.TypeNAPTR, "sip:a@")

	// The server holds the ports and the lock of its state.
	wantCheck(t, testenv.Run(t, server.Path(""), "check"), 0, "(user) 1 0 0 0", "0 faults, 0 warnings")
	server.Expect("1.3.4.e164.arpa.", dns.TypeNAPTR, "sip:a@")

	dir := testenv.Dir(t, testenv.Files{"Corefile": testenv.Read(t, server.Path("Corefile")), "at": checkedHead})
	before := contentsOf(t, dir)
	wantCheck(t, testenv.Run(t, dir, "check"), 0, "0 faults")
	if after := contentsOf(t, dir); !maps.Equal(before, after) {
		t.Errorf("the folder held %q, and now holds %q", before, after)
	}
}
