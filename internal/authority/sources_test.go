package authority

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/load/table"
	"github.com/dialtree/dialtree/internal/secondary"
	"github.com/dialtree/dialtree/internal/testenv"
	"github.com/dialtree/dialtree/internal/zone"
)

// A timeline notes when something happens, on the clock of a synctest bubble.
type timeline struct {
	mu    sync.Mutex
	start time.Time
	times []time.Duration
}

func newTimeline() *timeline { return &timeline{start: time.Now()} }

func (l *timeline) note() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.times = append(l.times, time.Since(l.start))
}

func (l *timeline) expect(t *testing.T, want string) {
	t.Helper()
	synctest.Wait()
	l.mu.Lock()
	defer l.mu.Unlock()
	if got := fmt.Sprint(l.times); got != want {
		t.Errorf("it happened at %s, want %s", got, want)
	}
}

func TestNotifyIsRepeatedThreeTimesAndBurstsAreOne(t *testing.T) {
	for failure, want := range map[error]string{nil: "[500ms]", errors.New("silent"): "[500ms 5.5s 10.5s 15.5s]"} {
		synctest.Test(t, func(t *testing.T) {
			c, z, sent := newConfig(t), NewZone(quiet), newTimeline()
			writeZone(t, c, 1, "")
			p, err := z.Prepare(t.Context(), c, func() error { sent.note(); return failure })
			testenv.Must(t, err)
			p.Commit()
			defer p.Release()
			for _, name := range []string{"1", "2", "3"} {
				add(z, name)
			}
			time.Sleep(time.Minute)
			sent.expect(t, want)
		})
	}
}

// fakePrimaries answers each refresh by a function.
type fakePrimaries func(ctx context.Context, have *zone.Layer) (*zone.Layer, error)

func (f fakePrimaries) Refresh(ctx context.Context, have *zone.Layer) (secondary.Version, error) {
	layer, err := f(ctx, have)
	return secondary.Version{Layer: layer, Confirmed: time.Now()}, err
}

func (fakePrimaries) Notify(netip.Addr) {}

var primaryAddress = netip.MustParseAddrPort("192.0.2.1:53")

func startSecondary(t *testing.T, answer fakePrimaries) *Zone {
	c, z := newConfig(t), NewZone(quiet)
	c.Grants, c.Primaries = nil, []netip.AddrPort{primaryAddress}
	p, err := prepare(z, c)
	testenv.Must(t, err)
	p.primarySource().connect = func(*Config) primaries { return answer }
	p.Commit()
	t.Cleanup(p.Release)
	return z
}

// transferred returns a zone that is refreshed after 100 s, retried after 30 s, and expires after 200 s.
func transferred(t *testing.T) *zone.Layer {
	b := zone.NewBuilder(origin, "e164.arpa.")
	for _, text := range []string{" SOA a. b. 1 100 30 200 1", " NS a."} {
		rr, err := dns.NewRR(origin + text)
		testenv.Must(t, err)
		testenv.Must(t, b.AddRR(rr))
	}
	layer, err := b.Build()
	testenv.Must(t, err)
	return layer
}

func TestASecondaryWithoutDataBacksOff(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		asked := newTimeline()
		z := startSecondary(t, func(context.Context, *zone.Layer) (*zone.Layer, error) {
			asked.note()
			return nil, errors.New("down")
		})
		time.Sleep(190 * time.Second)
		asked.expect(t, "[0s 1s 3s 7s 15s 31s 1m3s 2m3s 3m3s]")
		if status := z.QuickReport(); status.Loaded || !status.Stale || status.Failures != 9 {
			t.Errorf("the status is %+v", status)
		}
	})
}

func TestASecondaryKeepsTheTimersAndHeedsItsPrimary(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		asked, layer := newTimeline(), transferred(t)
		z := startSecondary(t, func(context.Context, *zone.Layer) (*zone.Layer, error) {
			asked.note()
			if time.Since(asked.start) > 150*time.Second {
				return nil, errors.New("down")
			}
			return layer, nil
		})
		time.Sleep(110 * time.Second)
		if z.Notify(netip.MustParseAddr("192.0.2.2")) || !z.Notify(primaryAddress.Addr()) {
			t.Error("only the primary may notify")
		}
		time.Sleep(140 * time.Second)
		asked.expect(t, "[0s 1m40s 1m50.01s 3m30.01s 4m0.01s]")
	})
}

func TestAZoneExpiresWhileATransferHangs(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		layer := transferred(t)
		z := startSecondary(t, func(ctx context.Context, have *zone.Layer) (*zone.Layer, error) {
			if have != nil {
				load.Sleep(ctx, 150*time.Second)
			}
			return layer, nil
		})
		for _, step := range []struct {
			wait   time.Duration
			served bool
		}{{199 * time.Second, true}, {2 * time.Second, false}, {50 * time.Second, true}} {
			time.Sleep(step.wait)
			if served := z.Snapshot() != nil; served != step.served {
				t.Errorf("after %v more, served is %t", step.wait, served)
			}
		}
	})
}

func TestAPrimaryFollowsItsFilesAndKeepsGoodData(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, z := newConfig(t), NewZone(quiet)
		c.Reload = 5 * time.Second
		c.Branches = []Branch{{Label: "c", Position: 2}}
		writeZone(t, c, 1, "")
		commit(t, z, c)
		for _, step := range []struct {
			text     string
			serial   uint32
			stale    bool
			failures uint64
		}{{"a TXT 1", 2, false, 0}, {"a A faulty", 2, true, 1}, {"c BLR 4", 2, true, 2}, {"a TXT 2", 3, false, 2}} {
			writeZone(t, c, 1, step.text)
			time.Sleep(time.Minute)
			synctest.Wait()
			if s := z.QuickReport(); s.Serial != step.serial || s.Stale != step.stale || s.Failures != step.failures {
				t.Errorf("%s: the status is %+v", step.text, s)
			}
		}
	})
}

var exampleTable = Table{Spec: table.Spec{
	Number: "{1}",
	Rules:  []table.Rule{{Order: 1, Preference: 1, Service: "E2U+sip", URI: "sip:{e164}@example.net"}},
}}

// A liveSource stands for a database, and the test plays its follower.
type liveSource struct {
	source
	closed bool
}

func (s *liveSource) close() { s.closed = true }

func TestALiveTablePassesFromPlanToPlan(t *testing.T) {
	c, z := newConfig(t), NewZone(quiet)
	writeZone(t, c, 10, "")
	c.Tables = []Table{exampleTable}
	c.Tables[0].Source = c.File + ".csv"
	testenv.Must(t, os.WriteFile(c.Tables[0].Source, []byte("+431234\n"), 0o600))
	first, err := prepare(z, c)
	testenv.Must(t, err)
	in := first.inputOf(first.tables[0])
	live := &liveSource{source: in.source}
	in.source = live
	first.Commit()
	second := commit(t, z, c)
	first.Release()

	empty, err := zone.NewTableBuilder(exampleTable.Spec.Options()).Build()
	testenv.Must(t, err)
	z.propose(&proposal{input: in, parts: []*part{{slot: in.slots[0], next: &content{table: empty}}}})
	records, err := z.Transfer(10)
	testenv.Must(t, err)
	if increment := slices.Collect(records); live.closed || len(increment) != 5 || increment[0].Serial() != 11 {
		t.Errorf("closed is %t, and the increment %v", live.closed, increment)
	}
	second.Release()
	if !live.closed {
		t.Error("the last plan has left the source open")
	}
}

// The state file keeps these. A release that computed others would raise every serial, and void every copy.
func TestTheHashesOfReleasedSettingsStay(t *testing.T) {
	c := Config{Origin: origin, Suffix: "e164.arpa.", Branches: []Branch{{Label: "c", Position: 2}},
		Tables: []Table{exampleTable}}
	got := fmt.Sprintf("%x %x %x", c.layout(), c.masterSettings(), c.tableSettings(exampleTable))
	if got != "da10af0e9523223 e89fab6ccf5ee3ce 7eabf5b4bf802763" {
		t.Errorf("the hashes are %s; leave new settings out of the JSON while they are unset", got)
	}
}
