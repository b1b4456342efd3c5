package clients

import (
	"net/netip"
	"slices"
	"testing"
)

func TestRatesFollowTheTrafficAndOutliveAReload(t *testing.T) {
	var roster Roster
	address := netip.MustParseAddr("192.0.2.1")
	if err := roster.Add("busy", netip.PrefixFrom(address, 32), 100); err != nil {
		t.Fatal(err)
	}
	gate := NewGate(roster.List(), Strangers{}, nil)
	now := gate.allowances.lastSample
	endInterval := func() Traffic {
		now += SampleInterval
		gate.Sample(now)
		gate.Sample(now) // A second Gate with the same allowances would do that.
		return gate.StatusOf("busy", now).Traffic
	}
	gate.Admit(Request{Asker: address, Front: FrontOf("rates", DNS), Lookups: 50})
	gate.Admit(Request{Asker: address, Front: FrontOf("rates", SIP), Lookups: 500})
	gate = NewGate(roster.List(), Strangers{}, gate)
	if got := endInterval(); got.ByProtocol != [...]float64{10, 0, 0, 100} || got.Limited != 100 {
		t.Errorf("got %v", got)
	}
	got := endInterval()
	if got.ByProtocol != [len(Protocols)]float64{} || !slices.Equal(got.History[keptSamples-3:], []float32{0, 110, 0}) {
		t.Errorf("after a quiet interval: %v", got)
	}
	for range keptSamples {
		got = endInterval()
	}
	if got.History != nil {
		t.Errorf("an idle client still has a history: %v", got.History)
	}
}

func TestBusiestStrangerStandsOutOfAForgedFlood(t *testing.T) {
	gate := NewGate(new(Roster).List(), Strangers{Verdict: Refuse}, nil)
	front, busy := FrontOf("flood", DNS), netip.MustParseAddr("2001:db8::1")
	const forged, everyNth = 100_000, 50
	for i := range forged {
		address := netip.AddrFrom4([4]byte{10, byte(i >> 16), byte(i >> 8), byte(i)})
		gate.Admit(Request{Asker: address, Front: front, Lookups: 1})
		if i%everyNth == 0 {
			gate.Admit(Request{Asker: busy, Front: front, Lookups: 1})
		}
	}
	now := gate.allowances.lastSample + SampleInterval
	gate.Sample(now)
	got, want := gate.BusiestStrangers(3, now), forged/everyNth/SampleInterval.Seconds()
	if len(got) != 3 || got[0].Address != busy || got[0].Rate > want || got[0].Rate < 0.95*want || got[1].Rate > 1 {
		t.Errorf("got %v, want %v at %v first", got, busy, want)
	}
	gate.Sample(now + SampleInterval)
	if got := gate.BusiestStrangers(3, now+SampleInterval); len(got) > 0 {
		t.Errorf("after a quiet interval: %v", got)
	}
}
