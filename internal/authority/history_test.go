package authority

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/testenv"
	"github.com/dialtree/dialtree/internal/zone"
)

func wholeZone(t *testing.T, z *Zone) map[zone.Record]bool {
	records, err := z.AXFR()
	testenv.Must(t, err)
	all := map[zone.Record]bool{}
	for record := range records {
		record.Owner, record.Data = strings.Clone(record.Owner), strings.Clone(record.Data)
		all[record] = true
	}
	return all
}

func isIncrement(t *testing.T, z *Zone, serial uint32) bool {
	records, err := z.Transfer(serial)
	testenv.Must(t, err)
	list := slices.Collect(records)
	return len(list) == 1 || list[1].Type == dns.TypeSOA
}

func TestEveryOldSerialLeadsToTheZoneAcrossRestarts(t *testing.T) {
	testenv.Long(t)
	c, z, random := newConfig(t), NewZone(quiet), rand.New(rand.NewPCG(5, 6))
	writeZone(t, c, 1, "")
	p := commit(t, z, c)
	versions := map[uint32]map[zone.Record]bool{}
	for round := range 40 {
		versions[z.Snapshot().Serial()] = wholeZone(t, z)
		switch random.IntN(4) {
		case 0:
			writeZone(t, c, 1, fmt.Sprint("a TXT ", round))
			p = commit(t, z, c)
		case 1:
			p.Release()
			z = NewZone(quiet)
			p = commit(t, z, c)
		default:
			add(z, fmt.Sprintf("%d.%d", round%10, round/10))
		}
	}
	want := wholeZone(t, z)
	for serial, have := range versions {
		if !isIncrement(t, z, serial) {
			t.Fatalf("serial %d gets the whole zone", serial)
		}
		records, _ := z.Transfer(serial)
		list, adding := slices.Collect(records), true
		for _, record := range list[1:max(len(list)-1, 1)] {
			adding = adding != (record.Type == dns.TypeSOA)
			if have[record] == adding {
				t.Fatalf("from serial %d, %v does not fit", serial, record.RR())
			}
			have[record] = adding
			if !adding {
				delete(have, record)
			}
		}
		if fmt.Sprint(have) != fmt.Sprint(want) {
			t.Errorf("from serial %d the increment gives another zone", serial)
		}
	}
}

func TestStoredHistoryCountsOnlyIfItLeadsToTheZone(t *testing.T) {
	const signed = "@ RRSIG SOA 13 4 60 20400101000000 20200101000000 1 3.4.e164.arpa. AAAA\n"
	// Each step is a master file's serial and text. "!" before it means that the server was down for the edit.
	for _, test := range []struct{ steps, increments string }{
		{"1a 2b !2b 3c", "[1 2]"},
		{"1a 2b !3c 4d", "[1 2 3]"},
		{"1a 2b !2c 3d", "[]"},
		{"1a 2b !2c !2c 3d 4e", "[3]"},
		{"1a 2b 2c !2c 3d 4e", "[3]"},
		// After a fall, secondaries may have each serial up to the old one with other records.
		{"1a 4b 2c 3d 4e 5f 6g", "[5]"},
		{"1a 4b 2c !2c 3d !3d 4e 5f 6g", "[5]"},
		{"1a 4b !2c 3d 4e 5f 6g", "[5]"},
		{"4b !2c 3d 4e 5f 6g", "[5]"},
	} {
		c, z := newConfig(t), NewZone(quiet)
		c.Grants = nil
		var p *Plan
		for step := range strings.FieldsSeq(test.steps) {
			step, restart := strings.CutPrefix(step, "!")
			if restart {
				p.Release()
				z = NewZone(quiet)
			}
			writeZone(t, c, uint32(step[0]-'0'), signed+"a TXT "+step[1:])
			p = commit(t, z, c)
		}
		increments := []uint32{}
		for serial := uint32(1); serial < z.Snapshot().Serial(); serial++ {
			if isIncrement(t, z, serial) {
				increments = append(increments, serial)
			}
		}
		if got := fmt.Sprint(increments); got != test.increments {
			t.Errorf("%s: increments start at %s, want %s", test.steps, got, test.increments)
		}
	}
}

func TestCopiesStayUntilTheReloadIsSure(t *testing.T) {
	c := newConfig(t)
	writeZone(t, c, 1, "")
	p := commit(t, NewZone(quiet), c)
	testenv.Must(t, p.stateFile.Copy(transferredCopy).Append([]byte("zone")))
	p.Release()
	p = commit(t, NewZone(quiet), c)
	chunks := func() (count int) {
		testenv.Must(t, p.stateFile.Copy(transferredCopy).Replay(func([]byte) error { count++; return nil }))
		return count
	}
	before := chunks()
	p.TidyStateFile()
	if before != 1 || chunks() != 0 {
		t.Errorf("the copy has %d chunks before the tidying, and %d after it", before, chunks())
	}
}
