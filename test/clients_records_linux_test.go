package test

import (
	"bufio"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/miekg/dns"
	"golang.org/x/sys/unix"

	"github.com/dialtree/dialtree/internal/testenv"
)

const logDroppedMetric = "coredns_clients_log_dropped_total"

// askOften asks count times over one socket, and ends the test unless each query is answered.
func askOften(t *testing.T, s *testenv.Server, count int) {
	t.Helper()
	conn := clientsDial(t, "udp", clientsAlpha, s.Addr)
	client := dns.Client{Timeout: testenv.Patience}
	for range count {
		reply, _, err := client.ExchangeWithConn(clientsQuery("1.test"), conn)
		if err != nil || len(reply.Answer) == 0 {
			t.Fatalf("got %v, %v", reply, err)
		}
	}
}

func awaitDroppedLines(t *testing.T, s *testenv.Server, want func() int) {
	t.Helper()
	testenv.Eventually(t, func() error {
		if got := int(s.Metrics().Sum(logDroppedMetric)); got != want() {
			return fmt.Errorf("%d lines are counted as dropped, want %d", got, want())
		}
		return nil
	})
}

func TestAStalledPipeUnderTheLogCostsNoAnswer(t *testing.T) {
	t.Parallel()
	corefile := testenv.Block("test", dnsPrometheus, "clients {\nothers allow\nlog pipe\n}", dnsEnum())
	s := testenv.New(t, corefile, fastpathFiles)
	testenv.Must(t, syscall.Mkfifo(s.Path("pipe"), 0o600))
	s.Start()
	askOften(t, s, 10)
	awaitDroppedLines(t, s, func() int { return 10 })
	s.WaitLog("10 look-ups are missing from", "pipe")

	reader, err := os.Open(s.Path("pipe")) // This waits for the server to open its end.
	testenv.Must(t, err)
	defer reader.Close()
	const moreThanThePipeHolds = 1000
	askOften(t, s, moreThanThePipeHolds)
	s.Reload(corefile)
	askOften(t, s, 10)

	testenv.Must(t, reader.SetReadDeadline(time.Now().Add(testenv.Patience)))
	lines := bufio.NewScanner(reader)
	for i := range moreThanThePipeHolds + 10 {
		if !lines.Scan() || webDecode[logLine](t, lines.Text()).Outcome != "found" {
			t.Fatalf("after the stall, line %d is %q: %v", i+1, lines.Text(), lines.Err())
		}
	}
	askOften(t, s, moreThanThePipeHolds)
	s.Stop()
	if s.ExitCode() != 0 {
		t.Errorf("the stalled pipe holds the shutdown up:\n%s", s.Log())
	}
}

// A limit on the size of files breaks a write off as a full disk does, and needs no privilege.
func TestAFullDiskCostsNoAnswerAndNoCount(t *testing.T) {
	t.Parallel()
	s := testenv.Start(t,
		testenv.Block("test", dnsPrometheus, "clients {\nothers allow\nlog log.jsonl\nusage usage.csv\n}", dnsEnum()),
		fastpathFiles)
	var unlimited unix.Rlimit
	testenv.Must(t, unix.Prlimit(s.PID(), unix.RLIMIT_FSIZE, nil, &unlimited))
	limitFiles := func(size uint64) {
		testenv.Must(t, unix.Prlimit(s.PID(), unix.RLIMIT_FSIZE, &unix.Rlimit{Cur: size, Max: unlimited.Max}, nil))
	}
	asked := 0
	askAndAccount := func(count int) {
		t.Helper()
		askOften(t, s, count)
		asked += count
		awaitDroppedLines(t, s, func() int { return asked - len(readLog(t, s.Path("log.jsonl"))) })
	}
	limitFiles(1000)
	askAndAccount(100)
	written := len(readLog(t, s.Path("log.jsonl")))
	if written == 0 || written > 10 {
		t.Errorf("1,000 octets have taken %d lines", written)
	}
	limitFiles(unlimited.Cur)
	askAndAccount(10)
	awaitLogLines(t, s.Path("log.jsonl"), written+10)

	// Whether or not a row has been written by now, the file and the server's log must have the whole count.
	limitFiles(uint64(len(testenv.Read(t, s.Path("usage.csv")))) + 10)
	askOften(t, s, 1)
	s.Stop()
	_, row, found := strings.Cut(s.Log(), "usage.csv: 2")
	if !found {
		t.Fatalf("the server's log lacks the row:\n%s", s.Log())
	}
	row, _, _ = strings.Cut(row, "\n")
	s.Write("usage.csv", testenv.Read(t, s.Path("usage.csv"))+"2"+row+"\n")
	if got := billOfUsage(t, s.Path("usage.csv"))["others,dns,found"]; got != asked+1 {
		t.Errorf("%d look-ups are billed, want %d", got, asked+1)
	}
}

func TestAStalledOrClosedStdoutUnderTheLogCostsNoAnswer(t *testing.T) {
	t.Parallel()
	s := testenv.New(t, testenv.Block("test", "clients {\nothers allow\nlog stdout\nusage usage.csv\n}", dnsEnum()),
		fastpathFiles)
	server := exec.CommandContext(t.Context(), testenv.Binary(t))
	server.Dir = s.Dir
	output, err := server.StdoutPipe()
	testenv.Must(t, err)
	testenv.Must(t, server.Start())
	lines := bufio.NewScanner(output)
	awaitLine := func(prefix string) {
		for !strings.HasPrefix(lines.Text(), prefix) {
			if !lines.Scan() {
				t.Fatalf("no line starts with %s", prefix)
			}
		}
	}
	awaitLine("CoreDNS-")
	askOften(t, s, 1000)
	awaitLine(`{"time":`)

	// A reload writes messages to the pipe, which is full and is not read any more.
	s.Write("db", fastpathFiles["db"]+"77 TXT new\n")
	testenv.Must(t, server.Process.Signal(syscall.SIGUSR1))
	s.WaitFor("77.test", dns.TypeTXT, "new")

	testenv.Must(t, output.Close())
	askOften(t, s, 1000)
	testenv.Must(t, server.Process.Signal(syscall.SIGTERM))
	testenv.Must(t, server.Wait())
	if got := billOfUsage(t, s.Path("usage.csv"))["others,dns,found"]; got < 2001 {
		t.Errorf("%d look-ups are billed", got)
	}
}

func TestAnUpgradeBySignalLosesNoRecord(t *testing.T) {
	t.Parallel()
	s := testenv.Start(t,
		testenv.Block("test", "clients {\nothers allow\nlog log.jsonl\nusage usage.csv\n}", dnsEnum()), fastpathFiles)
	const asked = 20
	askOften(t, s, asked)
	defer func() { _ = syscall.Kill(-s.PID(), syscall.SIGKILL) }() // The new process stays in the old one's group.
	testenv.Must(t, s.Signal(syscall.SIGUSR2))
	s.WaitLog("Upgrade finished")
	testenv.Eventually(t, func() error {
		if got := billOfUsage(t, s.Path("usage.csv"))["others,dns,found"]; got != asked {
			return fmt.Errorf("%d look-ups are billed, want %d", got, asked)
		}
		return nil
	})
	awaitLogLines(t, s.Path("log.jsonl"), asked)
}
