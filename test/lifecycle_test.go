//go:build unix

package test

import (
	"bufio"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	plugintest "github.com/coredns/coredns/plugin/test"
	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/testenv"
	"github.com/dialtree/dialtree/internal/testenv/daemon"
	"github.com/dialtree/dialtree/internal/testenv/interleave"
)

func TestLifecycleUnderRandomInterleaving(t *testing.T) {
	t.Parallel()
	testenv.Must(t, interleave.Run(testenv.Binary(t), testenv.Dir(t, nil), 1, 40))
}

// lifeHeld is a key file that is a pipe, so that a reload which reads it waits until lifeHold's result is called.
const lifeHeld = "secrets held"

// lifeHold returns once a reload is reading the pipe.
func lifeHold(t *testing.T, s *testenv.Server, begin func()) (resume func()) {
	t.Helper()
	testenv.Must(t, syscall.Mkfifo(s.Path("held"), 0o600))
	begin()
	var pipe *os.File
	testenv.Eventually(t, func() (err error) {
		pipe, err = os.OpenFile(s.Path("held"), os.O_WRONLY|syscall.O_NONBLOCK, 0)
		return err
	})
	s.Write("held", "") // Later reloads find an empty file.
	return func() { testenv.Must(t, pipe.Close()) }
}

func lifeCorefile(keyLine string, prefixes ...string) string {
	return testenv.Block(liveOrigin, "reload 2s 0s", "tsig {\nsecret carrier-a "+liveKey.Secret+"\n"+keyLine+"\n}",
		dnsEnum("state state", "update carrier-a "+strings.Join(prefixes, " ")))
}

func TestLifecycleOfOverlappingReloads(t *testing.T) {
	t.Parallel()
	s := testenv.Start(t, lifeCorefile("", "+431"), testenv.Files{"db": dnsTop})
	allowed := func(want ...bool) func() error {
		return func() error {
			for at, may := range want {
				rcode, err := liveSend(s.Addr, liveUser(fmt.Sprint(at+1))+" 60 TXT a")
				if err != nil {
					return fmt.Errorf("an update of +43%d: %w", at+1, err)
				}
				if may != (rcode == dns.RcodeSuccess) {
					return fmt.Errorf("an update of +43%d gets %s", at+1, dns.RcodeToString[rcode])
				}
			}
			return nil
		}
	}
	resume := lifeHold(t, s, func() { s.WriteCorefile(lifeCorefile(lifeHeld, "+431", "+432")) })
	s.WriteCorefile(lifeCorefile("", "+431", "+432", "+433"))
	testenv.Must(t, s.Signal(daemon.ReloadSignal))
	s.WaitLogCount(2, "[INFO] Reloading")
	testenv.Must(t, allowed(true, false, false)())
	resume()
	s.WaitLogCount(2, "Reloading complete")
	testenv.Must(t, allowed(true, true, true)())

	// The reload plugin still watches after SIGUSR1.
	s.WriteCorefile(lifeCorefile("", "+433"))
	s.WaitLogCount(3, "Reloading complete")
	testenv.Must(t, allowed(false, false, true)())
}

func TestLifecycleNoticesAnImportEditedDuringAReload(t *testing.T) {
	t.Parallel()
	corefile := func(keyLine string) string {
		return testenv.Block("test", "reload 1h", "tsig {\n"+keyLine+"\n}", "import part")
	}
	s := testenv.Start(t, corefile(""), testenv.Files{
		"part": "enum old\n", "old": dnsTop + dnsRule("1", "old"), "new": dnsTop + dnsRule("1", "new"),
	})
	resume := lifeHold(t, s, func() {
		s.WriteCorefile(corefile(lifeHeld))
		testenv.Must(t, s.Signal(daemon.ReloadSignal))
	})
	s.Write("part", "enum new\n")
	resume()
	s.WaitFor("1.test", dns.TypeNAPTR, "sip:new@")
}

func TestLifecycleEndsDuringALoad(t *testing.T) {
	t.Parallel()
	var table strings.Builder
	table.WriteString("number,host\n")
	for row := range 500_000 {
		fmt.Fprintf(&table, "+43%08d,a.example\n", row*7)
	}
	s := testenv.Start(t, testenv.Block(liveOrigin, "reload 2s 0s", dnsEnum("state state")),
		testenv.Files{"db": dnsTop, "blocks.csv": table.String()})
	s.WriteCorefile(testenv.Block(liveOrigin, "reload 2s 0s", dnsEnum("state state", "branch carrier 2", liveTable)))
	s.WaitLog("[INFO] Reloading")
	if !s.Stop() || s.ExitCode() != 0 {
		t.Errorf("the exit status is %d", s.ExitCode())
	}
}

func TestLifecycleEndsBehindWaitingSignals(t *testing.T) {
	t.Parallel()
	s := testenv.Start(t, lifeCorefile("", "+431"), testenv.Files{"db": dnsTop})
	s.Reload(lifeCorefile("", "+431"))
	resume := lifeHold(t, s, func() {
		s.WriteCorefile(lifeCorefile(lifeHeld, "+431"))
		testenv.Must(t, s.Signal(daemon.ReloadSignal))
	})
	for _, signal := range []os.Signal{daemon.ReloadSignal, syscall.SIGTERM} {
		testenv.Must(t, s.Signal(signal))
		time.Sleep(50 * time.Millisecond) // This keeps them in order.
	}
	resume()
	testenv.Must(t, s.Await(testenv.Patience, s.Exited))
	if s.ExitCode() != 0 {
		t.Errorf("the exit status is %d", s.ExitCode())
	}
}

func TestLifecycleChangesDataAndPolicyTogether(t *testing.T) {
	t.Parallel()
	corefile := func(table string, plugins ...string) string {
		enum := dnsEnum("numbers " + table + " {\nnaptr 10 10 E2U+sip sip:{e164}@{host}\n}")
		return testenv.Block(liveOrigin, append(plugins, "timeouts {\nwrite 1s\n}", "transfer {\nto *\n}", enum)...)
	}
	private, public := corefile("private", "acl {\nblock type NAPTR\n}"), corefile("public")
	s := testenv.Start(t, private, testenv.Files{
		"db": dnsTop, "private": "number,host\n+431xxxxxx,private\n", "public": "number,host\n+431xxxxxx,public\n",
	})
	for round, next := range []string{public, private} {
		stalled, err := dns.Dial("tcp", s.Addr)
		testenv.Must(t, err)
		defer stalled.Close()
		testenv.Must(t, stalled.SetDeadline(time.Now().Add(testenv.Patience)))
		testenv.Must(t, stalled.WriteMsg(new(dns.Msg).SetAxfr(liveOrigin)))
		_, err = stalled.ReadMsg()
		testenv.Must(t, err)

		s.WriteCorefile(next)
		testenv.Must(t, s.Signal(daemon.ReloadSignal))
		for s.CountLog("Reloading complete") == round {
			for _, network := range []string{"udp", "tcp"} {
				reply := s.Exchange(network, testenv.Question(liveUser("1000000"), dns.TypeNAPTR))
				if strings.Contains(reply.String(), "private") {
					t.Fatalf("an outsider gets\n%v", reply)
				}
			}
			time.Sleep(5 * time.Millisecond)
		}
		// Writing to a connection fails once the server has given it up.
		testenv.Eventually(t, func() error {
			if _, err := stalled.Conn.Write([]byte{0}); err == nil || errors.Is(err, os.ErrDeadlineExceeded) {
				return errors.New("the stalled transfer is still open")
			}
			return nil
		})
	}
}

func lifeReady(s *testenv.Server, want string) func() error {
	return func() error {
		client := http.Client{Transport: &http.Transport{DisableKeepAlives: true}}
		response, err := client.Get("http://" + s.Address("ready") + "/ready")
		if err != nil {
			return err
		}
		defer response.Body.Close()
		body, err := io.ReadAll(response.Body)
		if got := fmt.Sprint(response.StatusCode, " ", string(body)); got != want {
			return fmt.Errorf("/ready says %q, want %q", got, want)
		}
		return err
	}
}

func TestLifecycleIsReadyWhenEveryZoneIs(t *testing.T) {
	t.Parallel()
	const ready = "ready 127.0.0.1:@ready@"
	primary := testenv.New(t, testenv.Block("late.test", "transfer {\nto *\n}", "enum db"), testenv.Files{"db": dnsTop})
	secondary := "enum copy {\ntransfer from " + primary.Addr + "\n}"
	var servers []*testenv.Server
	for _, corefile := range []string{
		testenv.Block("late.test", ready, secondary) + testenv.Block("test", ready, "enum db"),
		testenv.Block("late.test", secondary) + testenv.Block("test", ready, "enum db"),
		testenv.Block("late.test", secondary) + testenv.Block("test", ready, "whoami"),
	} {
		s := testenv.Start(t, corefile, testenv.Files{"db": dnsTop})
		testenv.Must(t, lifeReady(s, "503 enum")())
		if s.TryReload(corefile + testenv.Block("absent.test", "enum absent")) {
			t.Fatal("a zone without a file was accepted")
		}
		testenv.Must(t, lifeReady(s, "503 enum")())
		servers = append(servers, s)
	}
	primary.Start()
	for _, s := range servers {
		s.Exchange("udp", new(dns.Msg).SetNotify("late.test."))
		testenv.Eventually(t, lifeReady(s, "200 OK"))
	}
}

func TestLifecycleServesThroughTheLameDuckTime(t *testing.T) {
	t.Parallel()
	health := testenv.Block("last.test", "health 127.0.0.1:@health@ {\nlameduck 10m\n}")
	s := testenv.Start(t, livePorting("transfer {\nto *\n}", "irislwz 127.0.0.1:@iris@")+health,
		testenv.Files{"db": liveTop, "blocks.csv": liveBlocks})
	defer s.Kill()
	testenv.Must(t, s.Signal(syscall.SIGTERM))
	s.WaitLog("lameduck mode")
	number := liveName("6649")
	liveUpdate(t, s, liveKey, "NOERROR", liveAdd(number, "late"))
	s.Expect(number, dns.TypeNAPTR, "@late")
	liveDCHK(t, s, number, true)
	records, err := s.Transfer(new(dns.Msg).SetAxfr(liveOrigin), nil)
	if err != nil || !strings.Contains(testenv.Section(records), "@late") {
		t.Errorf("the transfer has %d records, %v", len(records), err)
	}
}

func TestLifecycleKeepsTheLameDuckTimeDuringAReload(t *testing.T) {
	t.Parallel()
	corefile := func(keyLine, prefix string) string {
		return lifeCorefile(keyLine, prefix) + testenv.Block("last.test", "health 127.0.0.1:@health@ {\nlameduck 10m\n}")
	}
	s := testenv.Start(t, corefile("", "+431"), testenv.Files{"db": dnsTop})
	defer s.Kill()
	s.Reload(corefile("", "+431")) // SIGUSR1 removes Caddy's hooks.
	resume := lifeHold(t, s, func() { s.WriteCorefile(corefile(lifeHeld, "+431")) })
	testenv.Must(t, s.Signal(syscall.SIGTERM))
	s.WaitLog("SIGTERM")
	resume()
	s.WaitLog("lameduck mode")
	liveUpdate(t, s, liveKey, "NOERROR", liveAdd(liveUser("1"), "late"))
}

func TestLifecycleGivesASlowHTTPSClientNoOldRights(t *testing.T) {
	t.Parallel()
	pem, err := plugintest.WritePEMFiles(t)
	testenv.Must(t, err)
	corefile := func(lines ...string) string {
		return fmt.Sprintf("https://%s:@https@ {\nbind 127.0.0.1\ntls %s/cert.pem %[2]s/key.pem\n"+
			"timeouts {\nread 5m\nwrite 5m\n}\n%s\n%s\n}\n", liveOrigin, pem, liveKeys, strings.Join(lines, "\n"))
	}
	s := testenv.Start(t, corefile("transfer {\nto *\n}", "enum old")+testenv.Block("test", "enum old"),
		testenv.Files{"old": dnsTop, "new": dnsTop + dnsRule("1", "new")})

	// begin returns once the server waits for the request's body. Its result sends that, and returns the reply's code.
	begin := func(m *dns.Msg) (finish func() string) {
		m.SetTsig(liveKey.Name, dns.HmacSHA256, 300, time.Now().Unix())
		wire, _, err := dns.TsigGenerate(m, liveKey.Secret, "", false)
		testenv.Must(t, err)
		//nolint:gosec // The certificate is the test's own.
		conn, err := tls.Dial("tcp", s.Address("https"), &tls.Config{InsecureSkipVerify: true})
		testenv.Must(t, err)
		t.Cleanup(func() { _ = conn.Close() })
		testenv.Must(t, conn.SetDeadline(time.Now().Add(testenv.Patience)))
		replies := bufio.NewReader(conn)
		send := func(text string) []byte {
			_, err := io.WriteString(conn, text)
			testenv.Must(t, err)
			response, err := http.ReadResponse(replies, nil)
			testenv.Must(t, err)
			defer response.Body.Close()
			body, err := io.ReadAll(response.Body)
			testenv.Must(t, err)
			return body
		}
		send(fmt.Sprintf("POST /dns-query HTTP/1.1\r\nHost: test\r\nContent-Type: application/dns-message\r\n"+
			"Expect: 100-continue\r\nContent-Length: %d\r\n\r\n", len(wire)))
		return func() string {
			body, reply := send(string(wire)), new(dns.Msg)
			if reply.Unpack(body) != nil {
				return string(body)
			}
			return dns.RcodeToString[reply.Rcode]
		}
	}
	var slow []func() string
	ixfr := new(dns.Msg).SetIxfr(liveOrigin, 0, "ns.example.net.", "noc.example.net.")
	for _, m := range []*dns.Msg{new(dns.Msg).SetAxfr(liveOrigin), ixfr} {
		if got := begin(m.Copy())(); got != "NOERROR" {
			t.Fatalf("before the reload, %s is the reply to\n%v", got, m)
		}
		slow = append(slow, begin(m))
	}
	s.WriteCorefile(corefile("enum new") + testenv.Block("test", "enum new"))
	testenv.Must(t, s.Signal(daemon.ReloadSignal))
	s.WaitFor("1.test", dns.TypeNAPTR, "sip:new@")
	for i, finish := range slow {
		if got := finish(); got != "REFUSED" {
			t.Errorf("request %d gets %s after the reload has taken its right away", i, got)
		}
	}
}

func TestLifecycleOfAFailedReloadLeavesNoSocket(t *testing.T) {
	t.Parallel()
	if _, err := os.Stat("/proc/self/fd"); err != nil {
		t.Skip("the metrics lack the count of descriptors")
	}
	corefile := testenv.Block("test", dnsPrometheus, "health 127.0.0.1:@health@", "enum db")
	s := testenv.Start(t, corefile, testenv.Files{"db": dnsTop})
	before := s.Metrics().Sum("process_open_fds")
	const failures = 10
	for range failures {
		if s.TryReload(corefile + testenv.Block("absent.test", "enum absent")) {
			t.Fatal("a zone without a file was accepted")
		}
	}
	testenv.Eventually(t, func() error {
		if now := s.Metrics().Sum("process_open_fds"); now >= before+failures/2 {
			return fmt.Errorf("%v descriptors have become %v", before, now)
		}
		return nil
	})
}
