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

func TestAStartDoesNotWaitForATentativeAddress(t *testing.T) {
	t.Parallel()
	testenv.Tool(t, "ip")
	if !testenv.InNamespace(t) {
		return
	}
	ip := func(command string) string {
		t.Helper()
		result := testenv.Exec(t, "", "", "ip", strings.Fields(command)...)
		if result.Status != 0 {
			testenv.Unavailable(t, "ip "+command+": "+result.Stderr)
		}
		return result.Stdout
	}
	// The address stays tentative while the other end of the link is down.
	ip("link add near type veth peer name far")
	ip("link set near up")
	ip("address add 2001:db8::1/64 dev near")
	if shown := ip("address show near"); !strings.Contains(shown, "tentative") {
		t.Fatal(shown)
	}
	block := func(bind string) string {
		return fmt.Sprintf("%s:@dns@ {\nbind %s\nenum db\nenumsip :@sip@\nenumweb :@web@\nirislwz :@lwz@\n}",
			liveOrigin, bind)
	}
	files := testenv.Files{"db": liveTop + "1 " + liveRule("one") + "\n"}
	s := testenv.Start(t, block("127.0.0.1 near"), files)
	s.Expect(liveUser("1"), dns.TypeNAPTR, "@one")
	s.WaitLog("[2001:db8::1]", "is tentative")

	ip("link set far up")
	testenv.Eventually(t, func() error {
		if shown := ip("address show near scope global"); strings.Contains(shown, "tentative") {
			return fmt.Errorf("%s", shown)
		}
		return nil
	})
	at := func(port string) string { return fmt.Sprint("[2001:db8::1]:", s.Port(port)) }
	for _, network := range []string{"udp", "tcp"} {
		reply := testenv.At(t, at("dns")).Exchange(network, testenv.Question(liveUser("1"), dns.TypeNAPTR))
		if len(reply.Answer) != 1 {
			t.Errorf("over %s: %v", network, reply)
		}
		sipDial(t, network, "2001:db8::1", at("sip")).expect("+431", "@one")
	}
	if s.CountLog("normal chain") > 0 {
		t.Error("the fast path has not bound the address")
	}

	// An address that no interface has is still a mistake.
	if log := testenv.New(t, block("2001:db8::2"), files).StartRefused(); !strings.Contains(log, "cannot assign") {
		t.Error(log)
	}
}

// notifiedAt listens as a secondary, and returns its address and a function that waits for the sender of a NOTIFY.
func notifiedAt(t *testing.T, host string) (address string, sender func() string) {
	conn, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.ParseIP(host)})
	if err != nil {
		testenv.Unavailable(t, err.Error())
	}
	t.Cleanup(func() { conn.Close() })
	return conn.LocalAddr().String(), func() string {
		testenv.Must(t, conn.SetDeadline(time.Now().Add(testenv.Patience)))
		_, from, err := conn.ReadFromUDP(make([]byte, dns.MinMsgSize))
		testenv.Must(t, err)
		return from.IP.String()
	}
}

func TestEachTransferDirectiveAndSourceHolds(t *testing.T) {
	t.Parallel()
	overIPv4, fromIPv4 := notifiedAt(t, "127.0.0.2")
	overIPv6, fromIPv6 := notifiedAt(t, "::1")
	second, fromSecond := notifiedAt(t, "127.0.0.1")
	s := testenv.Start(t, testenv.Block(liveOrigin, "transfer {\nto "+overIPv4+" "+overIPv6+"\nsource ::1\n}",
		"transfer {\nto "+second+"\nsource 127.0.0.7\n}", "enum db"), testenv.Files{"db": liveTop})
	if got := fmt.Sprint(fromIPv4(), " ", fromIPv6(), " ", fromSecond()); got != "127.0.0.1 ::1 127.0.0.7" {
		t.Errorf("NOTIFY comes from %s", got)
	}
	if records, err := s.Transfer(new(dns.Msg).SetAxfr(liveOrigin), nil); err != nil || len(records) == 0 {
		t.Errorf("the secondary of the second directive gets %v, %v", records, err)
	}
}

func TestASignedNotifyCountsFromAnyAddress(t *testing.T) {
	t.Parallel()
	master := func(serial int, host string) string {
		return fmt.Sprintf("$TTL 60\n@ SOA ns.example.net. h.example.net. %d 86400 86400 604800 60\n"+
			"@ NS ns.example.net.\n1 %s\n", serial, liveRule(host))
	}
	// The primary notifies nobody, and the timers are long.
	primary := testenv.Start(t, testenv.Block(liveOrigin, liveKeys, "transfer {\nto *\n}", liveEnum()),
		testenv.Files{"db": master(1, "old")})
	s := testenv.Start(t, testenv.Block(liveOrigin, liveKeys,
		"enum copy {\ntransfer from "+primary.Addr+" key carrier-a\n}"), nil)
	s.WaitFor(liveUser("1"), dns.TypeNAPTR, "@old")
	primary.Write("db", master(2, "new"))
	primary.WaitFor(liveUser("1"), dns.TypeNAPTR, "@new")

	notify := func(key daemon.Key, want int) {
		t.Helper()
		message := new(dns.Msg).SetNotify(liveOrigin)
		behindNAT := &net.Dialer{LocalAddr: &net.UDPAddr{IP: net.IPv4(127, 0, 0, 9)}}
		client := dns.Client{Timeout: testenv.Patience, Dialer: behindNAT}
		if key.Name != "" {
			message.SetTsig(key.Name, dns.HmacSHA256, 300, time.Now().Unix())
			client.TsigSecret = map[string]string{key.Name: key.Secret}
		}
		reply, _, err := client.Exchange(message, s.Addr)
		if reply == nil || reply.Rcode != want {
			t.Errorf("with the key %q: got %v, %v", key.Name, reply, err)
		}
	}
	notify(daemon.Key{}, dns.RcodeRefused)
	notify(liveOtherKey, dns.RcodeRefused)
	notify(daemon.Key{Name: liveKey.Name, Secret: liveOtherKey.Secret}, dns.RcodeNotAuth)
	s.WaitLog("refused a NOTIFY from 127.0.0.9")
	s.Expect(liveUser("1"), dns.TypeNAPTR, "@old")
	notify(liveKey, dns.RcodeSuccess)
	s.WaitFor(liveUser("1"), dns.TypeNAPTR, "@new")
}
