package test

import (
	"fmt"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/testenv"
	"github.com/dialtree/dialtree/internal/testenv/daemon"
)

// These tests hold no stopwatch. Where a silent peer must delay nobody, they show that the work
// is done while that peer is still being waited for.

func replicationPort(t *testing.T, s *testenv.Server, digits, host string) {
	t.Helper()
	if rcode, err := liveSend(s.Addr, liveName(digits)+" "+liveRule(host)); err != nil || rcode != dns.RcodeSuccess {
		t.Fatalf("the update got %s: %v", dns.RcodeToString[rcode], err)
	}
}

var replicationFiles = testenv.Files{"db": liveTop, "blocks.csv": liveBlocks}

func TestASilentPrimaryDelaysNoOther(t *testing.T) {
	t.Parallel()
	silent, follower := daemon.Loopback(replicationSilentPeer(t)), testenv.New(t, "", nil)
	primary := testenv.Start(t, livePorting("transfer {\nto "+follower.Addr+"\n}"), replicationFiles)
	follower.WriteCorefile(testenv.Block(liveOrigin, liveEnum("transfer from "+silent+" "+primary.Addr)))
	start := time.Now()
	follower.Start()
	follower.WaitFor(liveName("6641001"), dns.TypeNAPTR, "@block")
	t.Logf("the first load took %v", time.Since(start))
	for _, host := range []string{"one", "two", "three"} {
		start := time.Now()
		replicationPort(t, primary, "6641001", host)
		follower.WaitFor(liveName("6641001"), dns.TypeNAPTR, "@"+host)
		t.Logf("a change took %v", time.Since(start))
	}
	if took := time.Since(start); took >= 30*time.Second {
		t.Errorf("it took %v, which is a whole wait for the silent primary", took)
	}
}

// replicationListener returns the address of a secondary that passes on each NOTIFY, and answers it with rcode.
func replicationListener(t *testing.T, rcode func(*dns.Msg) (code int, answers bool)) (string, <-chan *dns.Msg) {
	socket, err := net.ListenPacket("udp", "127.0.0.1:0")
	testenv.Must(t, err)
	t.Cleanup(func() { socket.Close() })
	seen := make(chan *dns.Msg, 1000)
	go func() {
		buffer := make([]byte, dns.MinMsgSize)
		for size, from, err := socket.ReadFrom(buffer); err == nil; size, from, err = socket.ReadFrom(buffer) {
			m := new(dns.Msg)
			if m.Unpack(buffer[:size]) != nil {
				continue
			}
			seen <- m
			if code, answers := rcode(m); answers {
				wire, _ := new(dns.Msg).SetRcode(m, code).Pack()
				_, _ = socket.WriteTo(wire, from)
			}
		}
	}()
	return socket.LocalAddr().String(), seen
}

func replicationNext(t *testing.T, seen <-chan *dns.Msg) *dns.Msg {
	t.Helper()
	select {
	case m := <-seen:
		return m
	case <-time.After(testenv.Patience):
		t.Fatal("no NOTIFY came")
		return nil
	}
}

func TestASilentSecondaryDelaysNoOther(t *testing.T) {
	t.Parallel()
	var to []string
	var unanswered <-chan *dns.Msg
	for range 20 { // One after the other, they would outlast the test's patience.
		address, seen := replicationListener(t, func(*dns.Msg) (int, bool) { return 0, false })
		to, unanswered = append(to, address), seen
	}
	live, seen := replicationListener(t, func(*dns.Msg) (int, bool) { return dns.RcodeSuccess, true })
	s := testenv.Start(t, livePorting("transfer {\nto "+strings.Join(append(to, live), " ")+"\n}"), replicationFiles)
	replicationNext(t, seen)
	start := time.Now()
	replicationPort(t, s, "6641001", "ported")
	if m := replicationNext(t, seen); m.Opcode != dns.OpcodeNotify || m.Question[0].Name != liveOrigin {
		t.Errorf("got %v", m)
	}
	t.Logf("NOTIFY took %v", time.Since(start))
	if first, again := replicationNext(t, unanswered), replicationNext(t, unanswered); first.Id != again.Id {
		t.Error("an unanswered NOTIFY is not sent again")
	}
}

func TestNotifyIsSignedWhereThereIsAKey(t *testing.T) {
	t.Parallel()
	keyOf := func(m *dns.Msg) string {
		if signature := m.IsTsig(); signature != nil {
			return signature.Hdr.Name + " " + signature.Algorithm
		}
		return "unsigned"
	}
	named, seenNamed := replicationListener(t, func(*dns.Msg) (int, bool) { return dns.RcodeSuccess, true })
	keyless, seenKeyless := replicationListener(t, func(m *dns.Msg) (int, bool) {
		if m.IsTsig() != nil {
			return dns.RcodeNotAuth, true
		}
		return dns.RcodeSuccess, true
	})
	s := testenv.Start(t, testenv.Block(liveOrigin, liveKeys, "transfer {\nto 127.0.0.1:@knot@ "+keyless+" "+named+"\n}",
		liveEnum("transfer notify "+named+" key carrier-b hmac-sha512")), testenv.Files{"db": liveTop})
	if got := keyOf(replicationNext(t, seenNamed)); got != "carrier-b. hmac-sha512." {
		t.Errorf("with a key named for it, a secondary gets NOTIFY %s", got)
	}
	for _, want := range []string{"carrier-a. hmac-sha256.", "carrier-b. hmac-sha256.", "unsigned"} {
		if got := keyOf(replicationNext(t, seenKeyless)); got != want {
			t.Errorf("a secondary without a key gets NOTIFY %s, want %s", got, want)
		}
	}
	// This Knot takes only signed NOTIFY, and by itself would ask again in an hour.
	zones := []daemon.Zone{{Origin: liveOrigin, File: "copy", PrimaryPort: s.Port("dns")}}
	knot := testenv.StartPeer(t, daemon.Knot, daemon.Config{Port: s.Port("knot"), Zones: zones, Key: &liveOtherKey}, nil)
	s.Write("db", liveTop+"a TXT notified\n")
	knot.WaitFor("a."+liveOrigin, dns.TypeTXT, "notified")
}

func replicationExpire(t *testing.T, c testenv.Client, network string, query *dns.Msg) uint32 {
	t.Helper()
	query.SetEdns0(1232, false).IsEdns0().Option = []dns.EDNS0{&dns.EDNS0_EXPIRE{Code: dns.EDNS0EXPIRE, Empty: true}}
	reply := c.Exchange(network, query)
	var values []uint32
	for _, option := range reply.IsEdns0().Option {
		if expire, ok := option.(*dns.EDNS0_EXPIRE); ok {
			values = append(values, expire.Expire)
		}
	}
	if len(values) != 1 {
		t.Fatalf("want one EXPIRE option: %v", reply)
	}
	return values[0]
}

func TestSecondariesThatListEachOtherExpire(t *testing.T) {
	t.Parallel()
	const expire = 4
	primary := testenv.Start(t, testenv.Block(liveOrigin, transferToAnyone, liveEnum()),
		testenv.Files{"db": secondaryZone(1, fmt.Sprint("1 1 ", expire), "")})
	for network, query := range map[string]*dns.Msg{
		"udp": testenv.Question(liveOrigin, dns.TypeSOA), "tcp": new(dns.Msg).SetAxfr(liveOrigin),
	} {
		if got := replicationExpire(t, primary.Client, network, query); got != expire {
			t.Errorf("over %s the primary says %d", network, got)
		}
	}
	pair := []*testenv.Server{testenv.New(t, "", nil), testenv.New(t, "", nil)}
	for i, s := range pair {
		s.WriteCorefile(testenv.Block(liveOrigin, transferToAnyone,
			liveEnum("state state", "transfer from "+pair[1-i].Addr+" "+primary.Addr)))
		s.Start()
		testenv.Eventually(t, secondaryServes(s, dns.RcodeSuccess))
	}
	primary.Kill()
	start := time.Now()
	for _, s := range pair {
		s.WaitLog("the zone has expired")
	}
	t.Logf("both expired after %v", time.Since(start))
	for _, s := range pair {
		testenv.Eventually(t, secondaryServes(s, dns.RcodeServerFailure))
	}
}

func TestASecondaryPassesOnTheTimeThatKnotHasLeft(t *testing.T) {
	t.Parallel()
	const expire = 86400
	primary := testenv.Start(t, testenv.Block(liveOrigin, transferToAnyone, liveEnum()), testenv.Files{"db": liveTop})
	zones := []daemon.Zone{{Origin: liveOrigin, File: "copy", PrimaryPort: primary.Port("dns")}}
	knot := testenv.StartPeer(t, daemon.Knot, daemon.Config{Zones: zones}, nil)
	left := func(c testenv.Client) uint32 {
		return replicationExpire(t, c, "udp", testenv.Question(liveOrigin, dns.TypeSOA))
	}
	primary.Kill()
	var knotHas uint32
	testenv.Eventually(t, func() error {
		if knotHas = left(knot.Client); knotHas > expire-2 {
			return fmt.Errorf("Knot has %d seconds left", knotHas)
		}
		return nil
	})
	s := testenv.Start(t, testenv.Block(liveOrigin, liveEnum("transfer from "+knot.Addr)), nil)
	s.Serial(liveOrigin)
	if got := left(s.Client); got > knotHas || got < expire-600 {
		t.Errorf("Knot had %d seconds left, and we say %d", knotHas, got)
	}
}

func TestIXFROverUDP(t *testing.T) {
	t.Parallel()
	s := testenv.Start(t, livePorting("transfer {\nto 127.0.0.1:@nsd@\n}"), replicationFiles)
	zones := []daemon.Zone{{Origin: liveOrigin, File: "copy", PrimaryPort: s.Port("dns"), IXFROverUDP: true}}
	nsd := testenv.StartPeer(t, daemon.NSD, daemon.Config{Port: s.Port("nsd"), Zones: zones, Key: &liveKey}, nil)
	expect := func(serial uint32, size uint16, records int) {
		t.Helper()
		query := new(dns.Msg).SetIxfr(liveOrigin, serial, "a.", "b.")
		if size > 0 {
			query.SetEdns0(size, false)
		}
		reply := s.Exchange("udp", query)
		if reply.Rcode != dns.RcodeSuccess || reply.Truncated || !reply.Authoritative || len(reply.Answer) != records ||
			reply.Answer[0].(*dns.SOA).Serial != s.Serial(liveOrigin) {
			t.Errorf("from serial %d in %d octets, want %d records: %v", serial, size, records, reply)
		}
	}
	expect(1, 0, 1)
	for _, digits := range []string{"66421", "66422", "66423"} {
		replicationPort(t, s, digits, "ported")
		nsd.WaitFor(liveName(digits), dns.TypeNAPTR, "@ported")
	}
	expect(3, 0, 2+3)
	expect(1, 0, 1) // The changes do not fit.
	expect(1, 1232, 2+3*3)
	expect(0, 1232, 1) // The history does not reach.
	expect(9, 1232, 1)
	var many []string
	for i := range 50 {
		many = append(many, liveName(fmt.Sprint("6643", i+10))+" "+liveRule("many"))
	}
	_, err := liveSend(s.Addr, many...)
	testenv.Must(t, err)
	expect(4, 4096, 1)
	nsd.WaitFor(liveName("664359"), dns.TypeNAPTR, "@many")
	for want, query := range map[int]*dns.Msg{
		dns.RcodeRefused: new(dns.Msg).SetAxfr(liveOrigin), dns.RcodeFormatError: testenv.Question(liveOrigin, dns.TypeIXFR),
	} {
		if reply := s.Exchange("udp", query); reply.Rcode != want || len(reply.Answer) > 0 {
			t.Errorf("want %s: %v", dns.RcodeToString[want], reply)
		}
	}
}

func TestAMessageWithoutRecordsInMidTransfer(t *testing.T) {
	t.Parallel()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	testenv.Must(t, err)
	var records []dns.RR
	parser := dns.NewZoneParser(strings.NewReader(liveTop+"a TXT whole\n"), liveOrigin, "")
	for rr, ok := parser.Next(); ok; rr, ok = parser.Next() {
		records = append(records, rr)
	}
	primary := &dns.Server{Listener: listener, Handler: dns.HandlerFunc(func(w dns.ResponseWriter, r *dns.Msg) {
		if r.IsEdns0() != nil { // This primary is also too old for EDNS.
			_ = w.WriteMsg(new(dns.Msg).SetRcode(r, dns.RcodeFormatError))
			return
		}
		for _, part := range [][]dns.RR{records[:2], nil, records[2:], nil, records[:1]} {
			reply := new(dns.Msg).SetReply(r)
			reply.Answer = part
			_ = w.WriteMsg(reply)
		}
	})}
	go func() { _ = primary.ActivateAndServe() }()
	defer listener.Close()
	s := testenv.Start(t, testenv.Block(liveOrigin, liveEnum("transfer from "+listener.Addr().String())), nil)
	s.WaitFor("a."+liveOrigin, dns.TypeTXT, "whole")
}

func TestTransferBesideOtherPlugins(t *testing.T) {
	t.Parallel()
	const records = 2 + 3000 + 1
	files := testenv.Files{"db": liveTop, "user.csv": "first,last,host\n+4310000,+4312999,block\n"}
	requiring := strings.Replace(liveKeys, "}", "require AXFR IXFR\n}", 1)
	for _, test := range []struct {
		name    string
		plugins []string
		key     *daemon.Key
		allowed bool
	}{
		{"minimal", []string{"minimal", "cache", "loadbalance", "log", requiring, transferToAnyone}, &liveKey, true},
		{"tsig", []string{requiring, transferToAnyone}, nil, false},
		{"acl", []string{"acl {\nblock type AXFR IXFR\n}", transferToAnyone}, nil, false},
		{"another address", []string{"transfer {\nto 127.0.0.2:@absent@\n}"}, nil, false},
		{"the longest zone", []string{"transfer e164.arpa {\nto *\n}", "transfer {\nto 127.0.0.2:@absent@\n}"}, nil, false},
	} {
		t.Run(test.name, func(t *testing.T) {
			t.Parallel()
			s := testenv.Start(t, testenv.Block(liveOrigin, append(test.plugins, liveEnum(transferUserRows))...), files)
			for _, name := range []string{liveOrigin, strings.ToUpper(liveOrigin)} {
				got, err := s.Transfer(new(dns.Msg).SetAxfr(name), test.key)
				if test.allowed && (err != nil || len(got) != records) || !test.allowed && len(got) > 0 {
					t.Errorf("%s: %d records: %v", name, len(got), err)
				}
			}
			if reply := s.Exchange("udp", new(dns.Msg).SetIxfr(liveOrigin, 0, "a.", "b.")); reply.Rcode != dns.RcodeRefused {
				t.Errorf("an unsigned IXFR over UDP gets %v", reply)
			}
		})
	}
}

func TestTransferOverTLSAndHTTPS(t *testing.T) {
	t.Parallel()
	s := testenv.New(t, "", testenv.Files{"db": secondaryZone(1, "3600 3600 86400", ""), "small": liveTop})
	made := testenv.Exec(t, s.Dir, "", "openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256",
		"-nodes", "-subj", "/CN=localhost", "-keyout", "key.pem", "-out", "cert.pem")
	if made.Status != 0 {
		t.Fatal(made)
	}
	// CoreDNS takes the settings of the first block on an address, which here is none of ours.
	const certificate = "tls cert.pem key.pem"
	s.WriteCorefile(testenv.Block("tls://example.net", certificate, "whoami") +
		testenv.Block("tls://"+liveOrigin, certificate, liveKeys, transferToAnyone, liveEnum()) +
		strings.ReplaceAll(testenv.Block("https://"+liveOrigin+" https://small.example", certificate, transferToAnyone,
			"enum db "+liveOrigin, "enum small small.example"), "@dns@", "@https@"))
	s.Start()
	// Over HTTPS there is one message only, and a part of a zone must not pass for the whole.
	for name, want := range map[string]string{"small.example": "XFR size: 3 records", liveOrigin: "Transfer failed"} {
		result := testenv.Exec(t, s.Dir, "", "dig", "+https", "-p", fmt.Sprint(s.Port("https")), "@127.0.0.1", name, "AXFR")
		if !strings.Contains(result.Stdout, want) {
			t.Errorf("%s over HTTPS: %v", name, result)
		}
	}
	for _, program := range []string{"dig", "kdig"} {
		result := testenv.Exec(t, s.Dir, "", program, "+tls", "-y", "hmac-sha256:"+liveKey.Name+":"+liveKey.Secret,
			"-p", fmt.Sprint(s.Port("dns")), "@127.0.0.1", liveOrigin, "AXFR")
		output := strings.ToLower(result.Stdout + result.Stderr)
		if strings.Count(output, "@bulk") != 2000 || strings.Contains(output, "verify") || strings.Contains(output, "fail") {
			t.Errorf("%s: %.600s\n...\n%s", program, output, output[max(0, len(output)-600):])
		}
	}
}

func TestATransferEndsWhenItsClientLeavesOrStalls(t *testing.T) {
	t.Parallel()
	s := testenv.Start(t, testenv.Block(liveOrigin, "timeouts {\nwrite 1s\n}", transferToAnyone,
		liveEnum(transferUserRows)),
		testenv.Files{"db": liveTop, "user.csv": "first,last,host\n+43100000000,+43139999999,block\n"})
	for i, leaves := range []bool{true, false} {
		conn, err := dns.Dial("tcp", s.Addr)
		testenv.Must(t, err)
		defer conn.Close()
		testenv.Must(t, conn.WriteMsg(new(dns.Msg).SetAxfr(liveOrigin)))
		_, err = conn.ReadMsg()
		testenv.Must(t, err)
		if leaves {
			conn.Close()
		}
		s.WaitLogCount(i+1, "AXFR to 127.0.0.1 broke off")
	}
	for line := range strings.Lines(s.Log()) {
		var sent int
		_, rest, found := strings.Cut(line, "broke off after ")
		if _, err := fmt.Sscan(rest, &sent); found && (err != nil || sent > 1_000_000) {
			t.Errorf("of 40 million records, too many were made: %s", line)
		}
	}
	if s.CountLog("has sent") > 0 {
		t.Error("the log reports success")
	}
}

func TestHistoryOfASecondaryOutlivesAKill(t *testing.T) {
	t.Parallel()
	follower := testenv.New(t, "", nil)
	primary := testenv.Start(t, livePorting("transfer {\nto "+follower.Addr+"\n}"), replicationFiles)
	follower.WriteCorefile(testenv.Block(liveOrigin, transferToAnyone,
		liveEnum("state state", "transfer from "+primary.Addr)))
	follower.Start()
	follower.Serial(liveOrigin)
	for _, digits := range []string{"66421", "66422"} {
		replicationPort(t, primary, digits, "ported")
		follower.WaitFor(liveName(digits), dns.TypeNAPTR, "@ported")
	}
	for _, s := range []*testenv.Server{primary, follower} {
		s.Kill()
		s.Start()
		if got, err := s.Transfer(new(dns.Msg).SetIxfr(liveOrigin, 1, "a.", "b."), nil); err != nil || len(got) != 2+2*3 {
			t.Errorf("the increment has %d records: %v", len(got), err)
		}
	}
}
