package test

import (
	"fmt"
	"io"
	"net"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/testenv"
	"github.com/dialtree/dialtree/internal/testenv/daemon"
)

// secondaryZone has enough numbers for a transfer of several messages.
func secondaryZone(serial int, timers, records string) string {
	var text strings.Builder
	fmt.Fprintf(&text, "$TTL 60\n@ SOA ns.example.net. admin.example.net. %d %s 60\n@ NS ns.example.net.\n%s\n", serial,
		timers, records)
	for i := range 2000 {
		fmt.Fprintln(&text, liveUser(fmt.Sprintf("9%04d", i)), liveRule("bulk"))
	}
	return text.String()
}

func secondaryPrimary(t *testing.T, notifyPort int, text string) *testenv.Peer {
	zones := []daemon.Zone{{Origin: liveOrigin, File: "db", NotifyPort: notifyPort}}
	return testenv.StartPeer(t, daemon.Knot, daemon.Config{Zones: zones, Key: &liveKey, History: true},
		testenv.Files{"db": text})
}

func secondaryEdit(t *testing.T, knot *testenv.Peer, text string) {
	t.Helper()
	before := knot.Serial(liveOrigin)
	knot.Write("db", text)
	testenv.Must(t, knot.Signal(syscall.SIGHUP))
	testenv.Eventually(t, func() error { return liveRisen(before, knot.Serial(liveOrigin)) })
}

func secondaryCorefile(primary, key string, plugins ...string) string {
	return testenv.Block(liveOrigin,
		append(plugins, liveKeys, liveEnum("state state", "transfer from "+primary+" key "+key))...)
}

// A secondaryLink stands between a secondary and its primary.
type secondaryLink struct {
	address string
	primary atomic.Pointer[string]
	// gets the first message of each reply, after which the link is cut
	spoil atomic.Pointer[func(message []byte) []byte]
}

func newSecondaryLink(t *testing.T, primary string) *secondaryLink {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	testenv.Must(t, err)
	t.Cleanup(func() { listener.Close() })
	link := &secondaryLink{address: listener.Addr().String()}
	link.primary.Store(&primary)
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			go link.relay(conn)
		}
	}()
	return link
}

func (l *secondaryLink) relay(secondary net.Conn) {
	defer secondary.Close()
	primary, err := net.Dial("tcp", *l.primary.Load())
	if err != nil {
		return
	}
	defer primary.Close()
	go func() {
		_, _ = io.Copy(primary, secondary)
		primary.Close()
	}()
	if spoil := l.spoil.Load(); spoil == nil {
		_, _ = io.Copy(secondary, primary)
	} else if message, err := (&dns.Conn{Conn: primary}).ReadMsgHeader(nil); err == nil {
		_, _ = secondary.Write((*spoil)(append([]byte{byte(len(message) >> 8), byte(len(message))}, message...)))
	}
}

func secondaryServes(s *testenv.Server, rcode int) func() error {
	return func() error {
		if reply := s.Query(liveUser("90000"), dns.TypeNAPTR); reply.Rcode != rcode {
			return fmt.Errorf("got %v", reply)
		}
		return nil
	}
}

func TestSecondaryFollowsKnot(t *testing.T) {
	t.Parallel()
	const timers = "3600 3600 86400"
	first, second := liveUser("11"), liveUser("12")
	s := testenv.New(t, "", nil)
	knot := secondaryPrimary(t, s.Port("dns"), secondaryZone(1, timers, first+" "+liveRule("one")))

	s.WriteCorefile(secondaryCorefile(knot.Addr, liveOtherKey.Name))
	s.Start()
	s.WaitLog("transfer failed", "NOTAUTH")
	testenv.Must(t, secondaryServes(s, dns.RcodeServerFailure)())

	corefile := secondaryCorefile(knot.Addr, liveKey.Name, "cache", "irislwz 127.0.0.1:@iris@", transferToAnyone)
	s.Reload(corefile)
	s.WaitLog("serial 1 came by AXFR")
	s.WaitFor(first, dns.TypeNAPTR, "@one")
	s.Expect(second, dns.TypeNAPTR)
	liveDCHK(t, s, first, true)
	liveDCHK(t, s, second, false)

	secondaryEdit(t, knot, secondaryZone(2, timers, second+" "+liveRule("two")+"\ncarrier TXT 2"))
	s.WaitLog("serial 2 came by IXFR")
	knot.WaitLog("IXFR, outgoing", "finished")
	s.WaitFor(second, dns.TypeNAPTR, "@two")
	want, err := knot.Transfer(new(dns.Msg).SetAxfr(liveOrigin), &liveKey)
	testenv.Must(t, err)
	expect := func() {
		t.Helper()
		if got, err := s.Transfer(new(dns.Msg).SetAxfr(liveOrigin), nil); err != nil ||
			testenv.Section(got) != testenv.Section(want) {
			t.Fatalf("we have %d records and Knot %d: %v", len(got), len(want), err)
		}
		liveDCHK(t, s, first, false)
		liveDCHK(t, s, second, true)
	}
	expect()
	if passedOn, err := s.Transfer(new(dns.Msg).SetIxfr(liveOrigin, 1, "a.", "b."), nil); err != nil ||
		len(passedOn) != 4+3 {
		t.Errorf("our own increment has %d records: %v", len(passedOn), err)
	}
	liveUpdate(t, s, liveKey, "REFUSED", liveAdd(first, "new"))

	knot.Stop()
	s.Reload(corefile)
	expect()
	s.Kill()
	s.Start()
	expect()
}

func TestSecondaryRetriesAfterBrokenTransfers(t *testing.T) {
	t.Parallel()
	const timers = "3600 1 86400"
	s := testenv.New(t, "", nil)
	knot := secondaryPrimary(t, s.Port("dns"), secondaryZone(1, timers, ""))
	link := newSecondaryLink(t, knot.Addr)
	s.WriteCorefile(secondaryCorefile(link.address, liveKey.Name))
	s.Start()
	number := liveUser("90000")
	s.WaitFor(number, dns.TypeNAPTR, "@bulk")

	for i, test := range []struct {
		spoil func([]byte) []byte
		want  string
	}{
		{func(m []byte) []byte { return m }, "cut off"},
		{func(m []byte) []byte {
			return []byte(strings.Replace(string(m), "sip:x@", "sip:y@", 1))
		}, "signature is not valid"},
		{func(m []byte) []byte { return m[:len(m)/2] }, "cut off"},
	} {
		link.spoil.Store(&test.spoil)
		seen := s.CountLog("keeping the old data", test.want)
		if i == 0 {
			secondaryEdit(t, knot, strings.ReplaceAll(secondaryZone(2, timers, ""), "bulk", "moved"))
		}
		s.WaitLogCount(seen+1, "keeping the old data", test.want)
		s.Expect(number, dns.TypeNAPTR, "@bulk")
		if s.Serial(liveOrigin) != 1 {
			t.Fatalf("%s: the serial has changed", test.want)
		}
	}
	s.Restart()
	s.WaitLog("keeping the old data")
	s.Expect(number, dns.TypeNAPTR, "@bulk")
	link.spoil.Store(nil) // no NOTIFY follows, and the refresh time is an hour
	s.WaitFor(number, dns.TypeNAPTR, "@moved")
}

func TestSecondaryRefreshesAndExpires(t *testing.T) {
	t.Parallel()
	const timers = "1 1 3"
	knot := secondaryPrimary(t, 0, secondaryZone(10, timers, ""))
	link := newSecondaryLink(t, knot.Addr)
	s := testenv.Start(t, secondaryCorefile(link.address, liveKey.Name), nil)
	testenv.Eventually(t, secondaryServes(s, dns.RcodeSuccess))
	secondaryEdit(t, knot, secondaryZone(11, timers, "a TXT refreshed"))
	s.WaitFor("a."+liveOrigin, dns.TypeTXT, "refreshed")

	knot.Stop()
	s.WaitLog("the zone has expired")
	testenv.Must(t, secondaryServes(s, dns.RcodeServerFailure)())
	s.Restart()
	testenv.Must(t, secondaryServes(s, dns.RcodeServerFailure)())

	rebuilt := secondaryPrimary(t, 0, secondaryZone(1, timers, "a TXT lower"))
	link.primary.Store(&rebuilt.Addr)
	s.WaitFor("a."+liveOrigin, dns.TypeTXT, "lower")
}

func TestSecondaryTakesNotifyFromItsPrimariesOnly(t *testing.T) {
	t.Parallel()
	for address, want := range map[string]int{"127.0.0.1": dns.RcodeSuccess, "127.0.0.2": dns.RcodeRefused} {
		s := testenv.Start(t, testenv.Block(liveOrigin, liveEnum("transfer from "+address+":@absent@")),
			testenv.Files{"db": liveTop + "a TXT seed\n"})
		s.WaitLog("not kept across a restart", "state DIR")
		s.Expect("a."+liveOrigin, dns.TypeTXT, "seed")
		if reply := s.Exchange("udp", new(dns.Msg).SetNotify(liveOrigin)); reply.Rcode != want ||
			reply.Opcode != dns.OpcodeNotify {
			t.Errorf("with the primary at %s: %v", address, reply)
		}
	}
}
