package test

import (
	"crypto/sha512"
	"fmt"
	"net"
	"net/url"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/testenv"
	"github.com/dialtree/dialtree/internal/testenv/daemon"
)

// A backupLoad offers 2,000 updates a second, each for a number of its own.
type backupLoad struct {
	mu           sync.Mutex
	acknowledged []string // These are the updates' hosts.
	stop         chan struct{}
	running      sync.WaitGroup
}

func startBackupLoad(t *testing.T, address string) *backupLoad {
	const clients, pause = 200, 100 * time.Millisecond
	l := &backupLoad{stop: make(chan struct{})}
	for id := range clients {
		l.running.Go(func() {
			time.Sleep(pause * time.Duration(id) / clients)
			ticker := time.NewTicker(pause)
			defer ticker.Stop()
			for n := 0; ; n++ {
				l.send(t, address, fmt.Sprintf("%03d%05d", id, n))
				select {
				case <-l.stop:
					return
				case <-ticker.C:
				}
			}
		})
	}
	return l
}

func (l *backupLoad) send(t *testing.T, address, digits string) {
	host := "h" + digits
	rcode, err := liveSend(address, liveName("6645"+digits)+" "+liveRule(host))
	if err != nil || rcode != dns.RcodeSuccess {
		t.Errorf("an update got %s: %v", dns.RcodeToString[rcode], err)
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.acknowledged = append(l.acknowledged, host)
}

func (l *backupLoad) soFar() []string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.Clone(l.acknowledged)
}

func TestBackupUnderLoadHasEveryAcknowledgedUpdate(t *testing.T) {
	t.Parallel()
	s := stateServer(t)
	s.Start()
	start, load := time.Now(), startBackupLoad(t, s.Addr)
	var promised [3][]string
	for i := range promised {
		testenv.Eventually(t, func() error {
			if promised[i] = load.soFar(); len(promised[i]) < 1000*(i+1) {
				return fmt.Errorf("only %d updates are acknowledged", len(promised[i]))
			}
			return nil
		})
		if result := testenv.Run(t, s.Dir, "backup", fmt.Sprint("copy", i)); result.Status != 0 {
			t.Error(result)
		}
	}
	t.Logf("%.0f updates a second were acknowledged", float64(len(load.soFar()))/time.Since(start).Seconds())
	close(load.stop)
	load.running.Wait()
	for i, hosts := range promised {
		restored := stateServer(t)
		restored.Write(stateFile, testenv.Read(t, s.Path(fmt.Sprintf("copy%d/%sdb", i, liveOrigin))))
		restored.Start()
		served := stateHosts(t, restored)
		if lost := slices.DeleteFunc(hosts, func(host string) bool { return served[host] == 1 }); len(lost) > 0 {
			t.Errorf("backup %d lacks %d updates, such as %s", i, len(lost), lost[0])
		}
	}
}

func TestBackupOfSeveralZonesAndItsRefusals(t *testing.T) {
	t.Parallel()
	second := strings.ReplaceAll(testenv.Block(liveOrigin, liveEnum("state other")), "@dns@", "@second@")
	s := testenv.New(t, livePorting()+second+testenv.Block("4.4.e164.arpa", liveEnum("state state")), replicationFiles)
	s.Write("stateless", liveOrigin+" {\nenum db\n}\n")
	s.Write("faulty", liveOrigin+" {\nenum\n}\n")
	expect := func(args string, status int, want string) {
		t.Helper()
		result := testenv.Run(t, s.Dir, strings.Fields("backup "+args)...)
		if result.Status != status || !strings.Contains(result.Stdout+result.Stderr, want) {
			t.Errorf("%s: want %q, got %v", args, want, result)
		}
	}
	expect("copy", 1, "start the server once")
	s.Start()
	expect("", 2, "name one folder")
	expect("-conf absent copy", 2, "-conf FILE")
	expect("-conf faulty copy", 2, "faulty:2")
	expect("-conf stateless copy", 1, "nothing to copy")
	expect("state", 1, "is a state folder")
	expect("db", 1, "not a directory")
	expect("running", 0, "-> running/4.4.e164.arpa.db")
	s.Kill() // It leaves its sockets behind.
	expect("killed", 0, "-> killed/4.4.e164.arpa.db")
	for _, folder := range []string{"state", "other"} {
		if _, err := os.Stat(s.Path("killed/" + url.QueryEscape(s.Path(folder)) + "/" + liveOrigin + "db")); err != nil {
			t.Error(err)
		}
	}
	s.Start()
	expect("running", 0, "-> running/4.4.e164.arpa.db")
}

func TestTheStateFileGivesBackSpace(t *testing.T) {
	t.Parallel()
	// The stored copy is compressed, so each number gets a host that does not shrink much.
	rows := func(last int) string {
		text := []byte("number,host\n")
		for i := range last + 1 {
			noise := sha512.Sum512(fmt.Append(nil, i))
			text = fmt.Appendf(text, "+431%05d,block.%x.%x\n", i, noise[:30], noise[30:60])
		}
		return string(text)
	}
	follower := testenv.New(t, "", nil)
	primary := testenv.Start(t, testenv.Block(liveOrigin, "transfer {\nto "+follower.Addr+"\n}",
		liveEnum(transferUserRows)),
		testenv.Files{"db": liveTop, "user.csv": rows(14_999)})
	follower.WriteCorefile(testenv.Block(liveOrigin, liveEnum("state state", "transfer from "+primary.Addr)))
	follower.Start()
	awaitSize := func(least, most int64) {
		t.Helper()
		testenv.Eventually(t, func() error {
			info, err := os.Stat(follower.Path(stateFile))
			if err == nil && (info.Size() < least || info.Size() > most) {
				err = fmt.Errorf("the state file has %d octets, want %d to %d", info.Size(), least, most)
			}
			return err
		})
	}
	follower.Serial(liveOrigin)
	awaitSize(2<<20, 8<<20)
	primary.Write("user.csv", rows(9))
	follower.WaitFor(liveUser("100010"), dns.TypeNAPTR)
	awaitSize(0, 1<<20)
	primary.Stop()
	follower.Kill()
	follower.Start()
	follower.Expect(liveUser("100009"), dns.TypeNAPTR, "@block")
}

// TestAFailingDiskLosesNothingAcknowledged keeps the state on a small file system of its own.
func TestAFailingDiskLosesNothingAcknowledged(t *testing.T) {
	t.Parallel()
	if !testenv.InNamespace(t) {
		return
	}
	run := func(t *testing.T, argv ...string) {
		t.Helper()
		if result := testenv.Exec(t, "", "", argv[0], argv[1:]...); result.Status != 0 {
			t.Fatal(result)
		}
	}
	for _, test := range []struct {
		name, cause string
		spoil       func(*testing.T, *testenv.Server)
	}{
		{"a full disk", "no space left on device", backupFillDisk},
		{"a failing write", "input/output error", backupFailCall("pwrite64")},
		{"a failing sync", "input/output error", backupFailCall("fdatasync")},
	} {
		t.Run(test.name, func(t *testing.T) {
			s := stateServer(t)
			testenv.Must(t, os.Mkdir(s.Path("state"), 0o700))
			run(t, "mount", "-t", "tmpfs", "-o", "size=1m", "tmpfs", s.Path("state"))
			t.Cleanup(func() { run(t, "umount", "-l", s.Path("state")) })
			s.Start()
			clients := []*stateClient{{id: 0}, {id: 1}, {id: 2}}
			backupSendAll(t, s, clients, 5)
			test.spoil(t, s)
			for failures := 0; failures < 10; {
				failures += backupSendAll(t, s, clients, 5)
				if clients[0].sent > 2000 {
					t.Fatal("no update fails")
				}
			}
			s.WaitLog("cannot write the state file", test.cause)
			for _, restart := range []bool{false, true} {
				if restart {
					s.Kill()
					s.Start()
				}
				hosts := stateHosts(t, s)
				for _, c := range clients {
					c.verify(t, hosts)
				}
			}
			testenv.Must(t, os.RemoveAll(s.Path("state/ballast")))
			if failures := backupSendAll(t, s, clients, 2); failures > 0 {
				t.Errorf("on a sound disk again, %d updates fail", failures)
			}
			increments, err := s.Transfer(new(dns.Msg).SetIxfr(liveOrigin, 1, "a.", "b."), nil)
			if err != nil || increments[1].Header().Rrtype != dns.TypeSOA {
				t.Errorf("the history is lost: %v", err)
			}
		})
	}
}

// backupFillDisk leaves no room in the state folder, and tries a backup there.
func backupFillDisk(t *testing.T, s *testenv.Server) {
	if os.WriteFile(s.Path("state/ballast"), make([]byte, 1<<20), 0o600) == nil {
		t.Fatal("the disk is not full")
	}
	if result := testenv.Run(t, s.Dir, "backup", "state/copies"); result.Status != 1 {
		t.Errorf("a backup to the full disk: %v", result)
	}
	if left, _ := os.ReadDir(s.Path("state/copies")); len(left) > 0 {
		t.Errorf("it has left %v", left)
	}
}

// backupFailCall makes a system call of the server fail now and then.
func backupFailCall(call string) func(*testing.T, *testenv.Server) {
	return func(t *testing.T, s *testenv.Server) {
		// Every third such call of each thread fails, so that failures hit each step of a commit.
		tracer, err := daemon.Start(s.Dir, testenv.Tool(t, "strace"), "-f", "-o", os.DevNull, "-p", fmt.Sprint(s.PID()),
			"-e", "trace="+call, "-e", "inject="+call+":error=EIO:when=2+3")
		testenv.Must(t, err)
		t.Cleanup(tracer.Kill)
		if tracer.Await(testenv.Patience, func() bool { return strings.Contains(tracer.Log(), "attached") }) != nil {
			testenv.Unavailable(t, "strace cannot attach: "+tracer.Log())
		}
	}
}

// backupSendAll has the clients send count updates each, all at once, and returns how many were not accepted.
func backupSendAll(t *testing.T, s *testenv.Server, clients []*stateClient, count int) (failures int) {
	var sending sync.WaitGroup
	for _, c := range clients {
		failures += count + len(c.acknowledged)
		sending.Go(func() {
			for range count {
				if _, err := c.send(s.Addr); err != nil {
					t.Error(err)
				}
			}
		})
	}
	sending.Wait()
	for _, c := range clients {
		failures -= len(c.acknowledged)
	}
	return failures
}

func TestAFailedStartKeepsTheCopiesThatItDoesNotName(t *testing.T) {
	t.Parallel()
	primary := testenv.Start(t, testenv.Block(liveOrigin, transferToAnyone, "enum db"),
		testenv.Files{"db": liveTop + "a TXT copied\n"})
	asSecondary := testenv.Block(liveOrigin, liveEnum("state state", "transfer from "+primary.Addr))
	asPrimary := testenv.Block(liveOrigin, "enum own {\nstate state\n}")
	s := testenv.Start(t, asSecondary, testenv.Files{"own": liveTop})
	s.WaitFor("a."+liveOrigin, dns.TypeTXT, "copied")
	s.Stop()
	primary.Stop()

	taken, err := net.Listen("tcp", s.Address("taken"))
	testenv.Must(t, err)
	defer taken.Close()
	// The first fails when the DNS sockets are bound, and the second in a later plugin's startup.
	for _, failing := range []string{
		"other.test:@taken@ {\nbind 127.0.0.1\n}\n",
		testenv.Block("other.test", "enum own", "enumweb 127.0.0.1:@taken@"),
	} {
		s.WriteCorefile(asPrimary + failing)
		if log := s.StartRefused(); !strings.Contains(log, "address already in use") {
			t.Fatal(log)
		}
		s.WriteCorefile(asSecondary)
		s.Start()
		s.Expect("a."+liveOrigin, dns.TypeTXT, "copied")
		s.Stop()
	}

	// A start that succeeds does drop the copy.
	s.WriteCorefile(asPrimary)
	s.Start()
	s.WriteCorefile(asSecondary)
	s.Restart()
	testenv.Must(t, secondaryServes(s, dns.RcodeServerFailure)())
}
