package test

import (
	"fmt"
	"net"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/miekg/dns"
	"golang.org/x/sys/unix"

	"github.com/dialtree/dialtree/internal/testenv"
	"github.com/dialtree/dialtree/internal/udp"
)

// burstsWhileStopped runs send while the server gets no time on any core, as on a very busy machine.
func burstsWhileStopped(t *testing.T, s *testenv.Server, send func()) {
	testenv.Must(t, s.Signal(syscall.SIGSTOP))
	defer func() { testenv.Must(t, s.Signal(syscall.SIGCONT)) }()
	testenv.Eventually(t, func() error {
		path := filepath.Join("/proc", fmt.Sprint(s.PID()), "status")
		if !strings.Contains(testenv.Read(t, path), "(stopped)") {
			return fmt.Errorf("%s does not say that the server has stopped", path)
		}
		return nil
	})
	send()
}

// burstsDial returns a socket that holds all the replies to a burst. If it cannot, neither can the server's.
func burstsDial(t *testing.T, source string, s *testenv.Server) *dns.Conn {
	const size = 4 << 20
	conn := clientsDial(t, "udp", source, s.Addr)
	socket := conn.Conn.(*net.UDPConn)
	udp.GrowReceiveBuffer(socket, size)
	raw, err := socket.SyscallConn()
	testenv.Must(t, err)
	var granted int
	testenv.Must(t, raw.Control(func(fd uintptr) {
		granted, _ = unix.GetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_RCVBUF)
	}))
	if granted < 2*size { // The kernel reports twice what it has granted.
		t.Skip("net.core.rmem_max is too low for a burst")
	}
	return conn
}

func burstsSend(t *testing.T, conn *dns.Conn, qtype uint16, count int) {
	wire, err := testenv.Question("1.test", qtype).Pack()
	testenv.Must(t, err)
	for range count {
		_, err := conn.Write(wire)
		testenv.Must(t, err)
	}
}

func burstsExpect(t *testing.T, conn *dns.Conn, count int) {
	t.Helper()
	testenv.Must(t, conn.SetReadDeadline(time.Now().Add(testenv.Patience)))
	for answered := range count {
		reply, err := conn.ReadMsg()
		if err != nil || reply.Rcode != dns.RcodeSuccess {
			t.Fatalf("after %d of %d answers: %v, %v", answered, count, reply, err)
		}
	}
}

func TestBurstsSurviveAPause(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		about, path string
		qtype       uint16
		count       int
	}{
		{"the fast path", "fastpath", dns.TypeNAPTR, 6000},
		{"handed over", "fastpath", dns.TypeDS, 1500},
		{"the chain", "fastpath off", dns.TypeNAPTR, 1500},
	} {
		t.Run(c.about, func(t *testing.T) {
			t.Parallel()
			s := testenv.Start(t, testenv.Block("test", dnsEnum(c.path)), fastpathFiles)
			conn := burstsDial(t, clientsAlpha, s)
			burstsWhileStopped(t, s, func() { burstsSend(t, conn, c.qtype, c.count) })
			burstsExpect(t, conn, c.count)
		})
	}
}

// burstsDrops returns how many datagrams the kernel has dropped at the server's sockets.
func burstsDrops(t *testing.T, s *testenv.Server) (drops int) {
	local := fmt.Sprintf(": 0100007F:%04X ", s.Port("dns"))
	for line := range strings.Lines(testenv.Read(t, "/proc/net/udp")) {
		if fields := strings.Fields(line); strings.Contains(line, local) {
			var count int
			_, _ = fmt.Sscan(fields[len(fields)-1], &count)
			drops += count
		}
	}
	return drops
}

func TestBurstsOfStrangersCostANamedClientNothing(t *testing.T) {
	t.Parallel()
	corefile := testenv.Block("test", "clients clients.csv {\nreload 20ms\nothers drop\n}", dnsEnum("fastpath"))
	s := testenv.Start(t, corefile,
		testenv.Files{"db": fastpathFiles["db"], "clients.csv": "name,network\nalpha," + clientsAlpha + "\n"})
	stranger := burstsDial(t, clientsStranger, s)
	askDuringFlood := func(source string) {
		t.Helper()
		conn := burstsDial(t, source, s)
		burstsWhileStopped(t, s, func() {
			// Chance fills the sockets evenly, so after so many drops every socket that strangers can reach is full.
			const round = 2000
			for before := burstsDrops(t, s); burstsDrops(t, s) < before+2*round; {
				burstsSend(t, stranger, dns.TypeNAPTR, round)
			}
			burstsSend(t, conn, dns.TypeNAPTR, 100)
			burstsSend(t, conn, dns.TypeDS, 100)
		})
		burstsExpect(t, conn, 200)
	}
	askDuringFlood(clientsAlpha)

	s.Write("clients.csv", "name,network\nbeta,"+clientsBeta+"\n")
	s.WaitLog("loaded clients.csv")
	s.Reload(corefile)
	askDuringFlood(clientsBeta)
}

// The erratic plugin holds every query of its block until the test has ended.
func TestSlowQueriesHoldUpNoOtherBlock(t *testing.T) {
	t.Parallel()
	const slow, round = 5000, 500
	for _, path := range []string{"fastpath", "fastpath off"} {
		t.Run(path, func(t *testing.T) {
			t.Parallel()
			s := testenv.Start(t, testenv.Block("ours", dnsPrometheus, dnsEnum(path))+testenv.Block("third", "whoami")+
				testenv.Block("test", "erratic {\ndelay 1 1h\n}"), fastpathFiles)
			defer s.Kill() // A stop would wait for them.
			conn := burstsDial(t, clientsAlpha, s)
			for sent := round; sent <= slow; sent += round {
				burstsSend(t, conn, dns.TypeA, round)
				testenv.Eventually(t, func() error {
					if running := s.Metrics().Sum("go_goroutines"); running < float64(sent) {
						return fmt.Errorf("%d queries are sent, and only %v goroutines run", sent, running)
					}
					return nil
				})
			}
			s.Expect("1.ours", dns.TypeNAPTR, "sip:a@")
			for _, name := range []string{"third", "1.ours"} {
				if reply := s.Query(name, dns.TypeDS); reply.Rcode != dns.RcodeSuccess {
					t.Errorf("%s: %v", name, reply)
				}
			}
			if drops := s.Metrics().Sum("coredns_enum_dropped_total"); drops != 0 {
				t.Errorf("%v queries are dropped", drops)
			}
		})
	}
}
