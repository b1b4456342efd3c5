package test

import (
	"encoding/json"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/dialtree/dialtree/internal/cli"
	"github.com/dialtree/dialtree/internal/testenv"
)

// cliSays wants an exit status, and each of parts in the output in their order, whatever its spacing.
func cliSays(t *testing.T, result testenv.Result, status int, parts ...string) {
	t.Helper()
	rest, ok := strings.Join(strings.Fields(result.Stdout+result.Stderr), " "), true
	for i := 0; ok && i < len(parts); i++ {
		_, rest, ok = strings.Cut(rest, parts[i])
	}
	if !ok || result.Status != status {
		t.Errorf("want status %d and %q, got %v", status, parts, result)
	}
}

// cliPrints wants success and exactly these lines on standard output.
func cliPrints(t *testing.T, result testenv.Result, lines ...string) {
	t.Helper()
	if result.Status != 0 || strings.TrimSuffix(result.Stdout, "\n") != strings.Join(lines, "\n") {
		t.Errorf("want %q, got %v", lines, result)
	}
}

// cliReports reads one JSON value a line.
func cliReports[T any](t *testing.T, result testenv.Result, count int) []T {
	t.Helper()
	var reports []T
	for line := range strings.Lines(result.Stdout) {
		var report T
		testenv.Must(t, json.Unmarshal([]byte(line), &report))
		reports = append(reports, report)
	}
	if len(reports) != count || result.Stderr != "" {
		t.Fatalf("want %d reports and nothing else, got %v", count, result)
	}
	return reports
}

// cliServe serves each zone, which is given by its origin and without SOA and NS.
func cliServe(t *testing.T, zones map[string]string, files testenv.Files, lines ...string) *testenv.Server {
	t.Helper()
	origins := slices.Sorted(maps.Keys(zones))
	for _, origin := range origins {
		files[origin], lines = checkedHead+zones[origin], append(lines, "enum "+origin+" "+origin)
	}
	return testenv.New(t, testenv.Block(strings.Join(origins, " "), lines...), files)
}

func TestCLIHelpAndVersion(t *testing.T) {
	t.Parallel()
	cliSays(t, testenv.Run(t, "", "-h"), 0, "Commands:", "lookup", "iris", "check", "sql", "-conf")
	cliSays(t, testenv.Run(t, "", "-version"), 0, "dialtree "+cli.Version, "CoreDNS-1.")
	cliSays(t, testenv.Run(t, "", "lokup"), 2, `"lokup" is not a command`)
	for _, command := range []string{"lookup", "iris", "check"} {
		cliSays(t, testenv.Run(t, "", command, "-h"), 0, "Usage: dialtree "+command, "Exit status", "-json",
			"Examples: dialtree "+command)
		cliSays(t, testenv.Run(t, "", command, "-colour"), 2, "-colour", "dialtree "+command+" -h")
	}
}

// TestCLIDefaults has a network and a resolv.conf of its own, and so the well-known ports.
func TestCLIDefaults(t *testing.T) {
	t.Parallel()
	dir := testenv.Dir(t, testenv.Files{
		"resolv.conf": "nameserver 127.0.0.1\n",
		"Corefile":    "3.4.e164.arpa {\n bind 127.0.0.1\n enum at\n irislwz {\n xpc 127.0.0.1:713\n }\n}\n",
		"at":          checkedHead + "@ A 127.0.0.1\n@ NAPTR 1 1 a EREG1:iris.lwz \"\" 3.4.e164.arpa.\n1" + checkedRule,
	})
	inside := func(script string) testenv.Result {
		// The end of the shell ends every process in its namespace.
		return testenv.Exec(t, dir, "", "unshare", "--map-root-user", "--net", "--mount", "--pid", "--fork", "--kill-child",
			"sh", "-ec",
			`"$1" link set lo up; mount --bind resolv.conf /etc/resolv.conf; `+script, testenv.Binary(t), testenv.Tool(t, "ip"))
	}
	if probe := inside("true"); probe.Status != 0 {
		testenv.Unavailable(t, "cannot make a network namespace: "+probe.Stderr)
	}
	cliSays(t, inside(`
		"$0" >log 2>&1 &
		until grep -qs CoreDNS- log; do kill -0 $!; sleep 0.05; done
		"$0" lookup +431
		"$0" iris -v +431
		"$0" iris -v -authority 3.4.e164.arpa 1.3.4.e164.arpa
		"$0" iris -server 127.0.0.1 -version
		kill $!; wait $! || true
		"$0" iris -dns 127.0.0.1 -authority localhost +431 || true
		: >resolv.conf
		"$0" lookup +431`), 2,
		"+431 user 10 10 sip sip:a@example.net",
		"asking 127.0.0.1:715 over LWZ", "enum:",
		"asking 127.0.0.1:713 over XPC", "status: active", // no record is for DCHK, so the authority's address serves
		"iris.lwz1",
		"DNS names no server for localhost, so its own address is tried: 127.0.0.1:713 over XPC: connection refused",
		"names no DNS server; name one with -server")
}
