package test

import (
	"fmt"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/check"
	"github.com/dialtree/dialtree/internal/load/postgres/pgtest"
	"github.com/dialtree/dialtree/internal/testenv"
	"github.com/dialtree/dialtree/internal/testenv/daemon"
)

// These tests give the manual's examples to the programs that read them. Each finds its example by what it
// says, on whichever page, and most have a network of their own, so that addresses and ports stay as printed.

// An example is a fenced block of the manual.
type example struct{ page, language, text string }

func manualExamples(t *testing.T) (examples []example) {
	fenced := regexp.MustCompile("(?ms)^```(\\w+)\n(.*?)^```")
	for _, pattern := range []string{"README.md", "docs/*.md", "plugin/*/README.md"} {
		pages, err := filepath.Glob(testenv.Repo(t, pattern))
		testenv.Must(t, err)
		for _, page := range pages {
			for _, match := range fenced.FindAllStringSubmatch(testenv.Read(t, page), -1) {
				examples = append(examples, example{page, match[1], match[2]})
			}
		}
	}
	return examples
}

// printed returns the first example that has all of parts.
func printed(t *testing.T, language string, parts ...string) example {
	t.Helper()
	return example{}.beside(t, language, parts...)
}

// beside is like printed, for the page of e.
func (e example) beside(t *testing.T, language string, parts ...string) example {
	t.Helper()
	for _, other := range manualExamples(t) {
		if (e.page == "" || other.page == e.page) && other.language == language && daemon.ContainsAll(other.text, parts...) {
			return other
		}
	}
	t.Fatalf("the manual has no %s example with %q %s", language, parts, e.page)
	return example{}
}

// serve starts dialtree on a Corefile, with its state in the test's folder.
func (e example) serve(t *testing.T, files testenv.Files) *testenv.Server {
	t.Helper()
	s := testenv.Start(t, strings.ReplaceAll(e.text, "/var/lib/dialtree", "state"), files)
	if s.CountLog("WARNING") > 0 {
		t.Errorf("an example of %s starts with a warning", e.page)
	}
	return s
}

// addAddresses gives loopback more addresses. It is for a test in a namespace.
func addAddresses(t *testing.T, addresses ...string) {
	for _, address := range addresses {
		if result := testenv.Exec(t, "", "", "ip", "address", "add", address, "dev", "lo"); result.Status != 0 {
			t.Fatal(result)
		}
	}
}

// hostsBlock gives each name under example.net the address 192.0.2.99, where expectCalls stands for all carriers.
const hostsBlock = `example.net {
	template IN A {
		answer "{{ .Name }} 60 IN A 192.0.2.99"
	}
	template ANY ANY {
	}
}
`

// expectCalls runs Kamailio on a configuration, calls each number through it, and waits for the INVITE at the carrier.
func expectCalls(t *testing.T, config, address string, routes map[string]string, flags ...string) {
	t.Helper()
	carrier, err := net.ListenPacket("udp", "192.0.2.99:5060")
	testenv.Must(t, err)
	defer carrier.Close()
	dir := testenv.Dir(t, testenv.Files{"kamailio.cfg": config})
	argv := []string{
		testenv.Tool(t, "kamailio"), "-DD", "-E", "-T", "-n", "1", "-m", "16", "-f", dir + "/kamailio.cfg", "-Y", dir,
	}
	proxy, err := daemon.Start(dir, append(argv, flags...)...)
	testenv.Must(t, err)
	defer proxy.Kill()
	for number, route := range routes {
		caller, packet, arrived := sipDial(t, "udp", "127.0.0.1", address), make([]byte, 4096), ""
		arrives := func() bool {
			// Each try is the same transaction, so Kamailio makes one call of them.
			_, _ = fmt.Fprintf(caller.conn, "INVITE sip:%s@%s SIP/2.0\r\nVia: SIP/2.0/UDP %s;branch=z9hG4bK%[1]s\r\n"+
				"From: <sip:a@example.org>;tag=1\r\nTo: <sip:%[1]s@example.org>\r\nCall-ID: %[1]s\r\nCSeq: 1 INVITE\r\n"+
				"Max-Forwards: 9\r\nContent-Length: 0\r\n\r\n", number, address, caller.conn.LocalAddr()) // It may not listen yet.
			testenv.Must(t, carrier.SetDeadline(time.Now().Add(200*time.Millisecond)))
			n, _, _ := carrier.ReadFrom(packet)
			arrived = string(packet[:n])
			return strings.Contains(arrived, "Call-ID: "+number+"\r")
		}
		if err := proxy.Await(testenv.Patience, arrives); err != nil {
			t.Fatalf("%s: %v\n%s", number, err, proxy.Log())
		}
		if !strings.HasPrefix(arrived, "INVITE "+route+" ") {
			t.Errorf("%s: want %s, but the carrier gets %.200q", number, route, arrived)
		}
	}
}

func TestManualRoutesACallByRedirect(t *testing.T) {
	t.Parallel()
	testenv.Tool(t, "kamailio")
	if !testenv.InNamespace(t) {
		return
	}
	addAddresses(t, "192.0.2.1", "192.0.2.10", "192.0.2.99")
	corefile := printed(t, "corefile", "all.csv", "enumsip")
	corefile.text += hostsBlock
	corefile.serve(t, testenv.Files{
		"ported.csv": corefile.beside(t, "csv", "rn").text, "all.csv": corefile.beside(t, "csv", "prefix").text,
	})
	expectCalls(t, corefile.beside(t, "kamailio").text, "192.0.2.10:5060", map[string]string{
		"06641234567":   "sip:+436641234567;npdi;rn=+4386002@mobile-b.example.net;user=phone",
		"+436641234568": "sip:+436641234568;npdi@gateway.example.net;user=phone",
	})
}

func TestManualRoutesACallByENUM(t *testing.T) {
	t.Parallel()
	testenv.Tool(t, "kamailio")
	if !testenv.InNamespace(t) {
		return
	}
	addAddresses(t, "192.0.2.10", "192.0.2.99")
	kamailio := printed(t, "kamailio", "i_enum_query")
	corefile := kamailio.beside(t, "corefile", "blocks.csv", "ported.csv")
	corefile.text = strings.Replace(corefile.text, ":1053", "", 1) + hostsBlock // The page says to drop the port.
	corefile.serve(t, testenv.Files{
		"blocks.csv": kamailio.beside(t, "csv", "prefix").text,
		"ported.csv": kamailio.beside(t, "csv", "rn").text,
	})
	expectCalls(t, kamailio.text, "192.0.2.10:5060", map[string]string{
		"+436641234567": "sip:+436641234567;npdi;rn=+4386001@gamma.example.net;user=phone",
		"+436641234568": "sip:+436641234568@alpha.example.net",
	}, "-l", "udp:192.0.2.10:5060")
}

func TestManualSignsTablesByKnot(t *testing.T) {
	t.Parallel()
	knotd := testenv.Tool(t, "knotd")
	if !inNamespaceWithValidators(t) {
		return
	}
	config := printed(t, "yaml", "dnssec-signing")
	const rows = "number,prefix,domain\n+4366410xx,,block\n,+43680,open\n"
	s := config.beside(t, "corefile", ":1053", "transfer").serve(t, testenv.Files{"43.zone": liveTop, "ported.csv": rows})

	// Only Knot's folders are added, since the system's are not the test's.
	dir := testenv.Dir(t, nil)
	s.Write("knot.conf", fmt.Sprintf("server:\n  rundir: %[1]s\ndatabase:\n  storage: %[1]s\n"+
		"template:\n  - id: default\n    storage: %[1]s\n%s", dir, config.text))
	knot, err := daemon.Start(dir, knotd, "-c", s.Path("knot.conf"))
	testenv.Must(t, err)
	defer knot.Kill()
	if err := knot.Await(testenv.Patience, func() bool {
		_, err := daemon.Serial("127.0.0.1:53", liveOrigin)
		return err == nil
	}); err != nil {
		t.Fatalf("%v\n%s", err, knot.Log())
	}
	signer := testenv.At(t, "127.0.0.1:53")
	var anchor *dns.DNSKEY
	for _, rr := range signer.Query(liveOrigin, dns.TypeDNSKEY).Answer {
		if key, ok := rr.(*dns.DNSKEY); ok && key.Flags&dns.SEP != 0 {
			anchor = key
		}
	}
	ds := testenv.Exec(t, dir, "", "keymgr", "-c", s.Path("knot.conf"), "3.4.e164.arpa", "ds")
	if anchor == nil || !strings.Contains(ds.Stdout, anchor.ToDS(dns.SHA256).Digest) {
		t.Fatalf("the key is %v, and keymgr gives %v", anchor, ds)
	}
	unbound := dnssecValidators[0].startFor(t, anchor, 53, 0)
	dnssecExpectValidated(t, unbound, liveUser("6641001"), dns.TypeNAPTR, "@block", "before the port")

	s.Write("ported.csv", rows+"+436641002,,ported\n+436801234,,ported\n")
	signer.WaitFor(liveUser("6641002"), dns.TypeNAPTR, "@ported")
	for digits, host := range map[string]string{
		"6641002": "@ported", "6641003": "@block", "6801234": "@ported", "6801235": "@open", "6642000": "",
	} {
		dnssecExpectValidated(t, unbound, liveUser(digits), dns.TypeNAPTR, host, "after the port")
	}
	if log := knot.Log(); strings.Count(log, "AXFR, incoming") != 2 || !strings.Contains(log, "IXFR, incoming") {
		t.Errorf("want the start and the end of one AXFR, and then IXFR:\n%s", log)
	}
}

func TestManualPortsANumberByNsupdate(t *testing.T) {
	t.Parallel()
	testenv.Tool(t, "nsupdate")
	if !testenv.InNamespace(t) {
		return
	}
	script := printed(t, "txt", "update add", "send")
	keys := testenv.Exec(t, "", "", "tsig-keygen", "carrier-a").Stdout
	s := script.beside(t, "corefile", "update carrier-a").serve(t, testenv.Files{"43.zone": liveTop, "keys.conf": keys})
	if result := testenv.Exec(t, s.Dir, script.text, "nsupdate", "-k", "keys.conf"); result.Status != 0 {
		t.Fatal(result)
	}
	testenv.At(t, "127.0.0.1:53").Expect(liveName("6641234567"), dns.TypeNAPTR, "@b.example.net")
}

// These sessions ask the server of corefile.example. The manual breaks long lines, so spaces do not count.
func TestManualSessions(t *testing.T) {
	t.Parallel()
	testenv.Tool(t, "curl")
	if !testenv.InNamespace(t) {
		return
	}
	dir := t.TempDir() // The example makes a state folder.
	testenv.Must(t, os.Symlink(testenv.Repo(t, "zones"), filepath.Join(dir, "zones")))
	server, err := daemon.Start(dir, testenv.Binary(t), "-conf", testenv.Repo(t, "corefile.example"))
	testenv.Must(t, err)
	defer server.Stop()
	testenv.Must(t, server.Await(testenv.Patience, func() bool { return strings.Contains(server.Log(), daemon.Banner) }))
	withoutSpaces := func(text string) string { return strings.Join(strings.Fields(text), "") }
	for _, sign := range []string{
		"curl '127.0.0.1:8053/v1/numbers/", "lookup -server 127.0.0.1:1053 -both", "iris -dns 127.0.0.1:1053",
	} {
		script, want := fmt.Sprintf("dialtree() { %q \"$@\"; }\n", testenv.Binary(t)), ""
		for line := range strings.Lines(strings.ReplaceAll(printed(t, "console", sign).text, "\\\n", "")) {
			if command, isCommand := strings.CutPrefix(line, "$ "); isCommand {
				script += command
			} else {
				want += line
			}
		}
		testenv.Eventually(t, func() error {
			if result := testenv.Exec(t, "", script, "bash"); withoutSpaces(result.Stdout) != withoutSpaces(want) {
				return fmt.Errorf("%swant\n%sgot %v", script, want, result)
			}
			return nil
		})
	}
}

func TestManualSQL(t *testing.T) {
	t.Parallel()
	testenv.Long(t)
	if pgtest.Programs() == "" {
		testenv.Unavailable(t, "PostgreSQL is not installed")
	}
	cluster, err := pgtest.New()
	testenv.Must(t, err)
	t.Cleanup(func() { testenv.Must(t, cluster.Remove()) })
	create := printed(t, "sql", "CREATE TABLE ported", "CREATE ROLE")
	install := testenv.Run(t, "", "sql", "ported").Stdout
	testenv.Must(t, cluster.Exec("postgres", create.text, install,
		"INSERT INTO ported VALUES ('+436641234567', '+4386002', 'b')"))
	corefile := regexp.MustCompile(`postgres://\S+`).ReplaceAllLiteralString(
		create.beside(t, "corefile", "table ported").text, cluster.URL("dialtree", "postgres")+"&password=change%20me")
	dir := testenv.Dir(t, testenv.Files{"Corefile": corefile, "43.zone": liveTop})
	cliSays(t, testenv.Run(t, dir, "check", "-strict"), 0, "1 published")
	testenv.Must(t, cluster.Exec("postgres", create.beside(t, "sql", "DROP FUNCTION").text,
		"DO $$ BEGIN ASSERT NOT EXISTS (SELECT FROM pg_class WHERE relname LIKE '%dialtree%'); END $$"))
}

func TestManualDataFiles(t *testing.T) {
	t.Parallel()
	registry := printed(t, "yaml", "contactHandle: c1")
	status := "enums:\n- e164Number: '+432'\n  " +
		strings.ReplaceAll(registry.beside(t, "yaml", "subStatus").text, "\n", "\n  ")
	dir := testenv.Dir(t, testenv.Files{
		"Corefile": "3.4.e164.arpa {\nenum db\nirislwz {\nregistry registry.yaml status.yaml\n}\n}\n",
		"db":       printed(t, "txt", "$ORIGIN", "$GENERATE").text, "registry.yaml": registry.text, "status.yaml": status,
	})
	cliSays(t, testenv.Run(t, dir, "check", "-strict"), 0, "0 faults")
}

// Most of these Corefiles name data that the manual does not print, so only that may be missing.
func TestEveryCorefileOfTheManualIsSound(t *testing.T) {
	t.Parallel()
	dir := testenv.Dir(t, testenv.Files{
		"keys.conf":      fmt.Sprintf("key carrier-a { algorithm hmac-sha256; secret %q; };\n", liveKey.Secret),
		"e164.arpa.zone": liveTop,
	})
	noDatabase := fmt.Sprintf("postgres://127.0.0.1:%d/absent", testenv.Port(t))
	isMissing := regexp.MustCompile(
		`no such file|import not found|does not exist|no file matches|matches no file|connection refused`)
	count := 0
	for _, e := range manualExamples(t) {
		if e.language != "corefile" {
			continue
		}
		count++
		text := regexp.MustCompile(`postgres(ql)?://\S+`).ReplaceAllString(e.text, noDatabase)
		text = strings.ReplaceAll(text, "/var/lib/dialtree", "state")
		testenv.Must(t, daemon.ReplaceFile(filepath.Join(dir, "Corefile"), text))
		report := webDecode[check.Report](t, testenv.Run(t, dir, "check", "-json").Stdout)
		for _, fault := range append(report.Faults, report.Warnings...) {
			if !isMissing.MatchString(fault.Message) {
				t.Errorf("%s:\n%s%v", e.page, e.text, fault)
			}
		}
	}
	if count < 15 {
		t.Errorf("found only %d Corefiles", count)
	}
}
