package serial

import (
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/dnswire"
	"github.com/dialtree/dialtree/internal/state"
	"github.com/dialtree/dialtree/internal/testenv"
	"github.com/dialtree/dialtree/internal/zone"
)

func soaWith(t testing.TB, serial uint32) zone.Record {
	soa, err := dnswire.FromRR(&dns.SOA{
		Hdr: dns.RR_Header{Name: "example.", Rrtype: dns.TypeSOA, Class: dns.ClassINET}, Ns: "a.", Mbox: "b.", Serial: serial,
	})
	testenv.Must(t, err)
	return soa
}

func openStateFile(t *testing.T) *state.Store {
	file, err := state.Open(filepath.Join(t.TempDir(), "db"))
	testenv.Must(t, err)
	t.Cleanup(func() { testenv.Must(t, file.Close()) })
	return file
}

func TestHistoryCountsLargeRecordsMore(t *testing.T) {
	for octets, kept := range map[int]bool{2*recordOctets - 1: true, 2 * recordOctets: false} {
		var h History
		records := slices.Repeat([]zone.Record{{Data: strings.Repeat("x", octets)}}, MaxHistory/2-1)
		h.Finish(h.Begin(1, 2, 0), zone.Delta{Added: records}, true)
		if _, ok := h.Between(1, 2, MaxHistory); ok != kept {
			t.Errorf("records of %d octets: kept is %t", octets, ok)
		}
	}
}

func TestHistoryIsBounded(t *testing.T) {
	var h History
	for serial := range uint32(10) {
		h.Finish(h.Begin(serial, serial+1, 0), zone.Delta{Added: make([]zone.Record, MaxHistory/4-2)}, true)
	}
	if deltas, ok := h.Between(6, 10, MaxHistory); !ok || len(deltas) != 4 {
		t.Errorf("the last four steps fit, but got %d", len(deltas))
	}
	if _, ok := h.Between(5, 10, MaxHistory); ok {
		t.Error("a fifth step is kept")
	}
	h.Finish(h.Begin(10, 11, 0), zone.Delta{}, false)
	h.Finish(h.Begin(11, 12, 0), zone.Delta{}, true)
	if _, ok := h.Between(9, 12, MaxHistory); ok || h.records != 2 {
		t.Errorf("an increment reaches across an unknown step, or %d records stay", h.records)
	}
}

func TestHistorySaysWhileItIsComparing(t *testing.T) {
	var h History
	s := h.Begin(1, 2, 0)
	during := h.IsComparing()
	h.Finish(s, zone.Delta{}, false)
	if !during || h.IsComparing() {
		t.Errorf("it says %t during the step, and %t after it", during, h.IsComparing())
	}
}

func TestTheStateFileDropsWhatTheHistoryDrops(t *testing.T) {
	var h History
	file := openStateFile(t)
	for range 10 {
		s := h.Begin(1, 1, 0)
		h.Finish(s, zone.Delta{Added: make([]zone.Record, MaxHistory/4-2)}, true)
		// It weighs a quarter of the history, without taking that long to write.
		s.delta = zone.Delta{From: soaWith(t, 1), To: soaWith(t, 1)}
		testenv.Must(t, file.EditHistory(h.EditToStore([]*Step{s})))
	}
	if stored, err := file.History(); err != nil || len(stored) != 4 || stored[0].Number != 6 {
		t.Errorf("%d steps are stored: %v", len(stored), err)
	}
}

// Earlier releases kept the serial of a database's commits in the steps alone.
func TestAnEditWhileStoppedIsNoticedFromTheLastStep(t *testing.T) {
	var h History
	file := openStateFile(t)
	testenv.Must(t, file.Commit(state.Transaction{
		Served:  state.Served{Serial: 1, Fingerprint: 7},
		History: h.EditToAdd([]zone.Delta{{From: soaWith(t, 4), To: soaWith(t, 5)}}, 7),
	}))
	stored, err := Read(file)
	testenv.Must(t, err)
	next, transfer := Next(Proposal{Rule: FromDatabase, SOA: 5, Fingerprint: 8}, stored.Versions...)
	if transfer != Unnoticed || !next.Reused.Contain(5) {
		t.Errorf("5 has named two contents, but the result is %+v and %d", next, transfer)
	}
}

// FuzzDecodeStep takes any octets for a stored step. What is accepted must be safe to serve.
func FuzzDecodeStep(f *testing.F) {
	soa := soaWith(f, 1)
	text := zone.Record{Owner: soa.Owner, Type: dns.TypeTXT, Data: "\x01x"}
	f.Add(encodeStep(0, 7, zone.Delta{From: soa, To: soa, Added: []zone.Record{text}}).Data)
	f.Add(encodeReuse(0, 7, soa).Data)
	f.Fuzz(func(t *testing.T, data []byte) {
		step, err := decodeStep(state.Step{Data: data})
		if err != nil {
			return
		}
		h := Stored{steps: []storedStep{step}}
		h.noteLast(step)
		if step.reused && !h.Versions[0].Reused.Contain(step.delta.From.Serial()) ||
			!step.reused && len(h.leadingTo(step.delta.To.Serial(), step.fingerprint)) != 1 {
			t.Errorf("%+v does not lead to its own serial", step)
		}
	})
}
