package authority

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/miekg/dns"
	"go.uber.org/goleak"

	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/logs"
	"github.com/dialtree/dialtree/internal/update"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const origin = "3.4.e164.arpa."

var quiet = logs.Logger{Info: func(string) {}, Warning: func(string) {}, Error: func(string) {}}

func newConfig(t *testing.T) Config {
	dir := t.TempDir()
	return Config{
		Origin: origin, Suffix: "e164.arpa.", File: filepath.Join(dir, "zone"), StateDir: dir, ServesTransfers: true,
		TransferLimit: 1000,
		Grants:        []update.Grant{{Key: "k.", Prefixes: []e164.Number{e164.MustParse("43")}}},
	}
}

// writeZone replaces the file, since a clock tick may be too coarse to show a rewrite.
func writeZone(t *testing.T, c Config, serial uint32, text string) {
	err := os.WriteFile(c.File+".new",
		fmt.Appendf(nil, "$TTL 60\n@ SOA a. b. %d 1 1 1 1\n@ NS a.\n%s\n", serial, text), 0o600)
	if err != nil || os.Rename(c.File+".new", c.File) != nil {
		t.Fatal(err)
	}
}

func prepare(z *Zone, c Config) (*Plan, error) {
	return z.Prepare(context.Background(), c, func() error { return nil })
}

func commit(t *testing.T, z *Zone, c Config) *Plan {
	t.Helper()
	p, err := prepare(z, c)
	if err != nil {
		t.Fatal(err)
	}
	p.Commit()
	t.Cleanup(p.Release)
	return p
}

func addition(name string) *dns.Msg {
	m := new(dns.Msg).SetUpdate(origin)
	m.Insert([]dns.RR{
		&dns.TXT{Hdr: dns.RR_Header{Name: name + "." + origin, Rrtype: dns.TypeTXT, Rdlength: 2}, Txt: []string{"x"}},
	})
	return m
}

func add(z *Zone, name string) *update.Refusal {
	_, refusal := z.Update("k.", addition(name))
	return refusal
}

func TestSerialRisesWithEveryChangeAndNeverFalls(t *testing.T) {
	c, z := newConfig(t), NewZone(quiet)
	var p *Plan
	reload := func() { p = commit(t, z, c) }
	restart := func() { p.Release(); z = NewZone(quiet); reload() }
	for _, step := range []struct {
		what string
		do   func()
		want uint32
	}{
		{"the first start", func() { writeZone(t, c, 10, ""); reload() }, 10},
		{"a reload without a change", reload, 10},
		{"an edit without a serial", func() { writeZone(t, c, 10, "a TXT 1"); reload() }, 11},
		{"an update", func() { add(z, "1") }, 12},
		{"the same update again", func() { add(z, "1") }, 12},
		{"a restart", restart, 12},
		{"a new branch", func() { c.Branches = []Branch{{Label: "c", Position: 2}}; reload() }, 13},
		{"an edit while down", func() { writeZone(t, c, 3, "a TXT 22"); restart() }, 14},
		{"a higher serial", func() { writeZone(t, c, 2000, "a TXT 22"); reload() }, 2000},
		{"another apex", func() { c.Suffix, c.Branches = "arpa.", nil; reload() }, 2001},
	} {
		step.do()
		if z.Snapshot().Serial() != step.want {
			t.Fatalf("%s: serial %d, want %d", step.what, z.Snapshot().Serial(), step.want)
		}
	}
	if len(z.Snapshot().Records("1."+origin)) != 1 {
		t.Error("the update is gone")
	}
}

func TestAPlanThatIsNotCommittedChangesNothing(t *testing.T) {
	c, z := newConfig(t), NewZone(quiet)
	writeZone(t, c, 1, "")
	commit(t, z, c)
	c.Branches = []Branch{{Label: "c", Position: 2}}
	abandoned, err := prepare(z, c)
	if err != nil {
		t.Fatal(err)
	}
	abandoned.Release()
	if refusal := add(z, "1"); refusal != nil || z.Snapshot().Records("c."+origin) != nil {
		t.Errorf("refusal %v, BLR %v", refusal, z.Snapshot().Records("c."+origin))
	}
}

func TestContradictionsAreRefused(t *testing.T) {
	for text, want := range map[string]string{
		"c BLR 4":    "Corefile:7: the master file gives c.3.4.e164.arpa. the position 4",
		"c CNAME a.": "CNAME beside",
		"@ RRSIG SOA 13 4 60 20400101000000 20200101000000 1 3.4.e164.arpa. AAAA": "the zone is signed",
	} {
		c := newConfig(t)
		c.Branches = []Branch{{Label: "c", Position: 2, Place: load.Place{File: "Corefile", Line: 7}}}
		writeZone(t, c, 1, text)
		if _, err := prepare(NewZone(quiet), c); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v", text, err)
		}
	}
}

func TestConcurrentUpdatesAllReachTheHistory(t *testing.T) {
	c, z := newConfig(t), NewZone(quiet)
	writeZone(t, c, 1, "")
	commit(t, z, c)
	var clients sync.WaitGroup
	for i := range 100 {
		clients.Go(func() {
			name := fmt.Sprintf("%d.%d", i%10, i/10)
			if refusal := add(z, name); refusal != nil || z.Snapshot().Records(name+"."+origin) == nil {
				t.Errorf("%s is not served when acknowledged: %v", name, refusal)
			}
		})
	}
	clients.Wait()
	records, err := z.Transfer(1)
	if err != nil {
		t.Fatal(err)
	}
	types := map[uint16]int{}
	for record := range records {
		types[record.Type]++
	}
	if types[dns.TypeTXT] != 100 || types[dns.TypeNS] != 0 {
		t.Errorf("the increment has %v", types)
	}
}

func TestOneSerialAdmitsOneUpdateOfABatch(t *testing.T) {
	c, z := newConfig(t), NewZone(quiet)
	writeZone(t, c, 1, "")
	commit(t, z, c)
	var batch []*pendingUpdate
	for _, name := range []string{"1", "2"} {
		m := addition(name)
		m.Used([]dns.RR{z.Snapshot().SOA().RR()})
		batch = append(batch, &pendingUpdate{key: "k.", message: m})
	}
	z.publish(func(v *version) { acceptUpdates(v, batch) })
	if first, second := batch[0].refusal, batch[1].refusal; first != nil || second == nil ||
		second.Rcode != dns.RcodeNXRrset {
		t.Errorf("got %v and %v", first, second)
	}
}

func TestWaitingUpdatesAreBounded(t *testing.T) {
	c, z := newConfig(t), NewZone(quiet)
	writeZone(t, c, 1, "")
	commit(t, z, c)
	z.updates.writing = true // as on a disk that hangs
	var clients sync.WaitGroup
	for range maxWaitingUpdates {
		clients.Go(func() {
			if refusal := add(z, "1"); refusal != nil {
				t.Error(refusal)
			}
		})
	}
	for waiting := 0; waiting < maxWaitingUpdates && !t.Failed(); time.Sleep(time.Millisecond) {
		z.updates.mu.Lock()
		waiting = len(z.updates.waiting)
		z.updates.mu.Unlock()
	}
	if refusal := add(z, "2"); refusal == nil || refusal.Rcode != dns.RcodeServerFailure {
		t.Errorf("one more: %v", refusal)
	}
	z.writeUpdates(z.updates.take())
	clients.Wait()
}

// A secondary may hold either zone that had the serial, so an increment would not fit it.
func TestNoIncrementStartsAtAReusedSerial(t *testing.T) {
	const signed = "@ RRSIG SOA 13 4 60 20400101000000 20200101000000 1 3.4.e164.arpa. AAAA\n"
	for _, restart := range []bool{false, true} {
		c, z := newConfig(t), NewZone(quiet)
		c.Grants = nil
		writeZone(t, c, 1, signed)
		if p := commit(t, z, c); restart {
			p.Release()
			z = NewZone(quiet)
		}
		for i, serial := range []uint32{1, 2, 3} {
			writeZone(t, c, serial, fmt.Sprint(signed, "a TXT ", i))
			commit(t, z, c)
		}
		for serial, whole := range map[uint32]bool{1: true, 2: false} {
			records, _ := z.Transfer(serial)
			if whole != (slices.Collect(records)[1].Type != dns.TypeSOA) {
				t.Errorf("restart %t: the transfer from %d should be whole: %t", restart, serial, whole)
			}
		}
	}
}
