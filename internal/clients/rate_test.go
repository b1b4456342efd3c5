package clients

import (
	"net/netip"
	"testing"
	"time"
)

func allow(l *Limiter, address netip.Addr, rate int, now time.Duration) bool {
	wait, _ := l.Take(address, 1, rate, now)
	return wait == 0
}

func TestLimiter(t *testing.T) {
	t.Parallel()
	l := new(Limiter)
	allowed := func(client string, at time.Duration) (count int) {
		for range 1000 {
			if allow(l, netip.MustParseAddr(client), 200, at) {
				count++
			}
		}
		return count
	}
	for _, c := range []struct {
		client string
		at     time.Duration
		want   int
	}{
		{"192.0.2.1", 0, 200},
		{"192.0.2.254", 0, 0},
		{"192.0.2.1", 100 * time.Millisecond, 20},
		{"192.0.2.1", time.Hour, 200}, // no saving up
	} {
		if got := allowed(c.client, c.at); got != c.want {
			t.Errorf("%s at %v: %d replies, want %d", c.client, c.at, got, c.want)
		}
	}
	if allowed("192.0.3.1", time.Hour)+allowed("192.0.4.1", time.Hour) < 200 { // one may share the slot by chance
		t.Error("other networks are held back too")
	}
}

func TestLimiterKeepsRatesApart(t *testing.T) {
	t.Parallel()
	l, client := new(Limiter), netip.MustParseAddr("192.0.2.1")
	if !allow(l, client, 1, 0) || allow(l, client, 1, 0) {
		t.Error("a rate of 1 does not give one reply")
	}
	if !allow(l, client, 1000, 0) && !allow(l, client, 2000, 0) { // one may share the slot by chance
		t.Error("a low rate holds back higher ones")
	}
}

func TestNetwork(t *testing.T) {
	t.Parallel()
	for client, want := range map[string]string{
		"192.0.2.255": "192.0.2.0", "::ffff:192.0.2.9": "192.0.2.0", "2001:db8:1:2ff:3::4": "2001:db8:1:200::",
	} {
		if got := Network(netip.MustParseAddr(client)).String(); got != want {
			t.Errorf("%s is in %s, want %s", client, got, want)
		}
	}
}
