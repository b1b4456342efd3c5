package secondary

import (
	"errors"
	"net"
	"net/netip"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/testenv"
)

// stallingPrimary sends one message of the words that says returns, if any, and then nothing more.
func stallingPrimary(t *testing.T, says func() string) netip.AddrPort {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	testenv.Must(t, err)
	server := &dns.Server{Listener: listener, IdleTimeout: func() time.Duration { return time.Hour }}
	server.Handler = dns.HandlerFunc(func(w dns.ResponseWriter, r *dns.Msg) {
		reply := new(dns.Msg).SetReply(r)
		reply.Answer = script(t, says())
		if len(reply.Answer) > 0 {
			_ = w.WriteMsg(reply)
		}
	})
	go func() { _ = server.ActivateAndServe() }()
	t.Cleanup(func() { _ = listener.Close() })
	return netip.MustParseAddrPort(listener.Addr().String())
}

func saying(words string) func() string { return func() string { return words } }

func unsignedClient(primaries ...netip.AddrPort) *Client {
	c := newClient(primaries...)
	c.Key = Key{}
	return c
}

func TestNoPrimaryHoldsUpAnother(t *testing.T) {
	testenv.Long(t)
	for _, test := range []struct{ primaries, want string }{
		{"|6 ns z 6", "6 [z]"},
		{"||6 ns z 6", "6 [z]"},
		{"|5", "5 [a b]"},
		{"5||6 ns z 6", "6 [z]"},
		{"4|6 ns z 6", "6 [z]"},
		{"7 ns y|6 ns z 6", "6 [z]"}, // The first stalls in mid-transfer.
	} {
		t.Run(test.primaries, func(t *testing.T) {
			t.Parallel()
			var primaries []netip.AddrPort
			for words := range strings.SplitSeq(test.primaries, "|") {
				primaries = append(primaries, stallingPrimary(t, saying(words)))
			}
			// The timers are long, so that a busy machine cannot use up the wait for further primaries.
			records := *list(t, "5 ns a b 5")
			for _, at := range []int{0, len(records) - 1} {
				data := records[at].Data
				records[at].Data = data[:len(data)-16] + strings.Repeat("\x00\x00\x00\x0c", 4)
			}
			have, err := newClient().read(&records, nil)
			testenv.Must(t, err)
			start := time.Now()
			version, err := unsignedClient(primaries...).Refresh(t.Context(), have.Layer)
			if err != nil || describe(version.Layer) != test.want || time.Since(start) >= messageTimeout {
				t.Errorf("after %v: %+v, %v", time.Since(start), version, err)
			}
		})
	}
}

func TestTheNotifierIsAskedFirst(t *testing.T) {
	other, notifier := netip.MustParseAddrPort("192.0.2.1:53"), netip.MustParseAddrPort("192.0.2.2:53")
	c := unsignedClient(other, notifier)
	for _, want := range []netip.AddrPort{other, notifier} {
		r := c.newRefresh(nil)
		r.heedNotify()
		if first := r.nextDue(); first.primary != want {
			t.Errorf("%s is asked first, want %s", first.primary, want)
		}
		c.Notify(notifier.Addr())
	}
}

func TestANotifyIsHeardWhileASilentPrimaryIsAwaited(t *testing.T) {
	var asked atomic.Int32
	var c *Client
	live := stallingPrimary(t, func() string {
		if asked.Add(1) > 1 {
			return "6 ns z 6"
		}
		c.Notify(netip.MustParseAddr("127.0.0.1"))
		return "4"
	})
	c = unsignedClient(stallingPrimary(t, saying("")), live)
	start := time.Now()
	version, err := c.Refresh(t.Context(), startingZone(t))
	if err != nil || describe(version.Layer) != "6 [z]" || time.Since(start) >= messageTimeout {
		t.Errorf("after %v: %+v, %v", time.Since(start), version, err)
	}
}

func TestACopyExpiresNoLaterThanItsSource(t *testing.T) {
	records := *list(t, "5 ns 5")
	for _, at := range []int{0, 2} {
		data := records[at].Data
		records[at].Data = data[:len(data)-8] + "\x00\x00\x03\xe8\x00\x00\x00\x01" // It expires after 1,000 seconds.
	}
	version, err := newClient().read(&records, nil)
	testenv.Must(t, err)
	asked := time.Now().Add(-5 * time.Second)
	if got, err := confirmedAt(version.Layer, asked, &dns.EDNS0_EXPIRE{Expire: 400}); err != nil ||
		asked.Sub(got) != 600*time.Second {
		t.Errorf("with 400 seconds left, the copy is %v old: %v", asked.Sub(got), err)
	}
	for _, option := range []*dns.EDNS0_EXPIRE{nil, {Expire: 1000}, {Expire: 1 << 31}} {
		if got, err := confirmedAt(version.Layer, asked, option); err != nil || got.Before(asked) || got.After(time.Now()) {
			t.Errorf("with %v, the SOA's own time does not count: %v, %v", option, got, err)
		}
	}
	if _, err := confirmedAt(version.Layer, asked, &dns.EDNS0_EXPIRE{Expire: 5}); !errors.Is(err, errExpired) {
		t.Errorf("with no time left: %v", err)
	}
}
