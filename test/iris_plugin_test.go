package test

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/dialtree/dialtree/internal/testenv"
	"github.com/dialtree/dialtree/internal/testenv/daemon"
)

func TestIRISLosesNothingAcrossReloads(t *testing.T) {
	s, c := irisStartWithRegistry(t, "ratelimit 0")
	taken, err := net.Listen("tcp", s.Address("taken"))
	testenv.Must(t, err)
	defer taken.Close()
	standing := c.xpcOpen(s.Address("xpc"), nil)

	var done atomic.Bool
	var askers sync.WaitGroup
	defer askers.Wait()
	defer done.Store(true)
	for range 2 {
		conn := c.dial("udp", s.Address("lwz"))
		askers.Go(func() { // with no retry, so one lost packet fails the test
			for reply := make([]byte, 4000); !done.Load(); time.Sleep(200 * time.Microsecond) {
				_, _ = conn.Write(lwzPacket(0, 1, 4000, "", dchkRepeated(1)))
				if n, err := conn.Read(reply); err != nil || !strings.Contains(string(reply[:n]), "<active/>") {
					t.Errorf("%q, %v", reply[:n], err)
					return
				}
			}
		})
	}
	good := func(more ...string) string { return irisBlock(append(more, "ratelimit 0", "registry r.yaml")...) }
	results := "100"
	for i, bad := range []string{
		good("nonsense"),
		good("max_results 99", "registry missing.yaml"),
		good("max_results 99", "xpc :@spare@", "xpc :@taken@"),
		strings.Replace(good("max_results 99"), "enum db", "enum missing", 1),
		good("max_results 99", "xpc :@spare@") + "example.org:@taken@ {\nbind 127.0.0.1\n}\n", // fails after our part is done
	} {
		if s.TryReload(bad) {
			t.Fatalf("this is taken: %s", bad)
		}
		if limits := standing.ask(irisRequest(irisLookup("dchk1", "iris", "limits"))); !strings.Contains(limits.Inner,
			"most "+results+" results") {
			t.Errorf("after bad Corefile %d, want %s results: %s", i, results, limits.Inner)
		}
		testenv.Must(t, irisFree("tcp", s.Address("spare")))
		results = fmt.Sprint(i + 1)
		s.Reload(good("max_results " + results))
	}
	if s.CountLog("loaded r.yaml") != 1 || s.CountLog("listening on") != 2 {
		t.Error("an unchanged file is read again, or a socket is bound again")
	}
}

// irisFree fails if any socket has the address.
func irisFree(network, address string) (err error) {
	var socket io.Closer
	if network == "udp" {
		socket, err = net.ListenPacket(network, address)
	} else {
		socket, err = net.Listen(network, address)
	}
	if err != nil {
		return err
	}
	return socket.Close()
}

func TestIRISRemovedBlockIsReleased(t *testing.T) {
	t.Parallel()
	stays := testenv.Block("example.org", "pprof 127.0.0.1:@pprof@", "prometheus 127.0.0.1:@metrics@")
	goes := testenv.Block("e164.arpa", "file db", "irislwz :@lwz@ {", "xpc :@xpc@", "registry r.yaml", "}")
	s, c := testenv.Start(t, stays+goes, testenv.Files{"db": irisFiles()["db"], "r.yaml": irisRegistry}), newIRISTester(t)
	awaitGoroutines := func(want bool) {
		testenv.Eventually(t, func() error {
			_, stacks, err := daemon.Get(s.Address("pprof"), "/debug/pprof/goroutine?debug=1")
			if err == nil && (strings.Contains(stacks, "plugin/irislwz") || strings.Contains(stacks, "internal/iris")) != want {
				return errors.New(stacks)
			}
			return err
		})
	}
	session := c.xpcOpen(s.Address("xpc"), nil)
	awaitGoroutines(true)
	s.Reload(stays)
	awaitGoroutines(false)
	if _, err := session.Read(make([]byte, 1)); !errors.Is(err, io.EOF) {
		t.Errorf("the session is not closed: %v", err)
	}
	testenv.Must(t, errors.Join(irisFree("udp", s.Address("lwz")), irisFree("tcp", s.Address("xpc"))))
	for series := range s.Metrics() {
		if strings.HasPrefix(series, "coredns_irislwz") {
			t.Errorf("%s is left", series)
		}
	}
	s.Reload(stays + goes)
	c.expect("once it is back", c.lwz(s.Address("lwz"), dchkRepeated(1)), "active")
}

func TestIRISRegistryEdits(t *testing.T) {
	s, c := irisStartWithRegistry(t, "ratelimit 0", "reload 50ms")
	expectMetrics := func(entities, stale, failures float64) {
		t.Helper()
		for name, want := range map[string]float64{
			"registry_entities": entities, "stale": stale, "reload_failures_total": failures,
		} {
			if got := s.Metrics().Sum("coredns_irislwz_"+name, `files="r.yaml"`); got != want {
				t.Errorf("%s is %v, want %v", name, got, want)
			}
		}
	}
	expectMetrics(4, 0, 0)
	s.Write("r.yaml", "domains:\n  - domainName: new.e164.arpa\n    colour: red\n")
	s.WaitLog("[ERROR]", "r.yaml:3:", "colour")
	expectMetrics(4, 1, 1)
	c.expect("old data", c.lwz(s.Address("lwz"), irisRequest(irisLookup("dchk1", "local", "AUP"),
		irisLookup("dchk1", "idn", "new.e164.arpa"))), "[simpleEntity] nameNotFound")
	s.Write("r.yaml", "domains:\n  - domainName: new.e164.arpa\n")
	c.await(s.Address("lwz"), "new.e164.arpa", "inactive")
	expectMetrics(1, 0, 1)
}

func TestIRISCheckAndStartAgree(t *testing.T) {
	t.Parallel()
	files := irisFiles()
	maps.Copy(files, newIRISPKI(t).files)
	files["other.key"], files["bad.yaml"] = newIRISPKI(t).files["server.key"],
		"enums:\n  - {e164Number: \"+431\", registrant: nobody}\n"
	for property, want := range map[string]string{
		"registry bad.yaml":                        "bad.yaml:2: ",
		"xpcs :@tls@ missing.pem server.key":       "missing.pem: ",
		"xpcs :@tls@ server.pem other.key":         "does not match",
		"xpcs :@tls@ server.pem server.key db":     "no certificate in this file",
		"xpcs :@xpc@ server.pem server.key ca.pem": "Corefile:7: ",
	} {
		s := testenv.New(t, irisBlock(property), files)
		if result := testenv.Run(t, s.Dir, "check"); result.Status != 1 || !strings.Contains(result.Stdout, want) ||
			!strings.Contains(s.StartRefused(), want) {
			t.Errorf("%s: want %q from the server and from check: %s", property, want, result)
		}
	}
	s := testenv.New(t, irisBlock("xpcs :@tls@ server.pem server.key ca.pem"), files)
	taken, err := net.ListenPacket("udp", s.Address("lwz"))
	testenv.Must(t, err)
	defer taken.Close()
	if result := testenv.Run(t, s.Dir, "check", "-strict"); result.Status != 0 {
		t.Errorf("check minds a port in use: %s", result)
	}
	if log := s.StartRefused(); !strings.Contains(log, "Corefile:5: ") ||
		!strings.Contains(log, "stop the program that has this port") {
		t.Errorf("the refusal is: %s", log)
	}
}

func TestIRISWarningsAndReadiness(t *testing.T) {
	t.Parallel()
	s := testenv.Start(t,
		testenv.Block("a.example", "irislwz :@lwz@", "file db", "acl {", "block", "}", "ready 127.0.0.1:@ready@")+
			testenv.Block("b.example", "irislwz :@lwz@", "file db", "view v {", "expr false", "}")+
			testenv.Block("c.example", "irislwz :@lwz@ {", "from ::1", "}", "file db", "acl {", "block", "}")+
			testenv.Block("d.example", "irislwz :@lwz@"), testenv.Files{"db": irisZone})
	report := testenv.Run(t, s.Dir, "check").Stdout
	for line, text := range map[string]string{
		"Corefile:3:": "acl does not apply", "Corefile:12:": "view does not apply", "Corefile:30:": "has no zones",
	} {
		if s.CountLog("[WARNING]", line, text) != 1 || !strings.Contains(report, text) ||
			!strings.Contains(report, "0 faults, 3 warnings") {
			t.Errorf("%s %s is not in both the log and: %s", line, text, report)
		}
	}
	if _, body, err := daemon.Get(s.Address("ready"), "/ready"); body != "OK" {
		t.Errorf("ready says %q, %v", body, err)
	}
}
