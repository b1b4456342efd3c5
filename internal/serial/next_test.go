package serial

import (
	"math/rand/v2"
	"testing"

	"github.com/dialtree/dialtree/internal/dnswire"
)

func TestNext(t *testing.T) {
	const old, other = 1, 2 // fingerprints
	at := func(serial uint32) Version { return Version{Serial: serial, Fingerprint: old} }
	reusedAt := func(serial, peak uint32) Version {
		return Version{Serial: serial, Fingerprint: old, Reused: Reused{}.upTo(peak)}
	}
	for _, test := range []struct {
		what     string
		earlier  []Version
		proposal Proposal
		serial   uint32
		transfer Transfer
		reused   bool
	}{
		{"the first version", nil, Proposal{SOA: 5}, 5, WholeZone, false},
		{"no change", []Version{at(9)}, Proposal{SOA: 5, Fingerprint: old}, 9, NothingNew, false},
		{"an edit", []Version{at(9)}, Proposal{SOA: 5, Fingerprint: other}, 10, Increment, false},
		{"a higher SOA", []Version{at(9)}, Proposal{SOA: 50, Fingerprint: other}, 50, Increment, false},
		{"three updates", []Version{at(9)}, Proposal{SOA: 5, Fingerprint: old, Edits: 3}, 12, Increment, false},
		{"past zero", []Version{at(1<<32 - 1)}, Proposal{SOA: 1<<32 - 9, Fingerprint: other}, 1, Increment, false},
		{
			"another state file is ahead", []Version{at(9), {Serial: 20, Fingerprint: other}},
			Proposal{SOA: 5, Fingerprint: old}, 21, WholeZone, false,
		},

		{"signed anew", []Version{at(9)}, Proposal{Rule: FromSOA, SOA: 10, Fingerprint: other}, 10, Increment, false},
		{"a forgotten serial", []Version{at(9)}, Proposal{Rule: FromSOA, SOA: 9, Fingerprint: other}, 9, Unnoticed, true},
		{"other records", []Version{at(9)}, Proposal{Rule: FromSOA, SOA: 9, Fingerprint: old, Edits: 1}, 9, Unnoticed, true},
		{"a fall", []Version{at(9)}, Proposal{Rule: FromSOA, SOA: 3, Fingerprint: old}, 3, Unnoticed, true},
		{"a new numbering", []Version{at(2026010100)}, Proposal{Rule: FromSOA, SOA: 1}, 1, Unnoticed, false},
		{"below the peak", []Version{reusedAt(3, 9)}, Proposal{Rule: FromSOA, SOA: 9}, 9, WholeZone, true},
		{"past the peak", []Version{reusedAt(9, 9)}, Proposal{Rule: FromSOA, SOA: 10}, 10, WholeZone, false},
		{"still reused", []Version{reusedAt(9, 9)}, Proposal{Rule: FromSOA, SOA: 9, Fingerprint: old}, 9, NothingNew, true},

		{
			"a commit", []Version{at(9)},
			Proposal{Rule: FromDatabase, SOA: 5, Commits: 5, Fingerprint: old, Edits: 1}, 10, Increment, false,
		},
		{
			"a copy that lags behind the stored serial", []Version{at(8), at(9)},
			Proposal{Rule: FromDatabase, SOA: 5, Commits: 5, Fingerprint: old, Edits: 1}, 10, Increment, false,
		},
		{
			"an altered table", []Version{at(9)},
			Proposal{Rule: FromDatabase, SOA: 5, Commits: 5, Fingerprint: old, InDoubt: true}, 10, WholeZone, false,
		},
		{
			"an edit beside a database", []Version{at(9)},
			Proposal{Rule: FromDatabase, SOA: 5, Commits: 4, Fingerprint: other}, 9, Unnoticed, true,
		},
		{
			"a feed beside a database", []Version{at(9)},
			Proposal{Rule: FromDatabase, SOA: 5, Commits: 4, Fingerprint: other, CountFiles: true}, 10, Increment, false,
		},
		{
			"the feed has gone", []Version{{Serial: 12, Fingerprint: old, Raised: 3}},
			Proposal{Rule: FromDatabase, SOA: 5, Commits: 4, Fingerprint: old}, 12, NothingNew, false,
		},
	} {
		next, transfer := Next(test.proposal, test.earlier...)
		reused := next.Reused.Contain(next.Serial)
		if next.Serial != test.serial || transfer != test.transfer || reused != test.reused {
			t.Errorf("%s: got serial %d, transfer %d, reused %t", test.what, next.Serial, transfer, reused)
		}
	}
}

// Whatever is proposed, no increment starts or ends at a serial that has named two contents.
func TestIncrementsJoinOnlySerialsWithOneContent(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	increments := 0
	for range 500 {
		rule := Rule(random.IntN(3))
		last := Version{Serial: 10}
		contents := map[uint32]map[uint64]bool{10: {0: true}}
		for range 20 {
			p := Proposal{Rule: rule, SOA: last.Serial - 2 + random.Uint32N(6), Fingerprint: random.Uint64N(3)}
			next, transfer := Next(p, last)
			if contents[next.Serial] == nil {
				contents[next.Serial] = map[uint64]bool{}
			}
			contents[next.Serial][p.Fingerprint] = true
			if rule == Counted && (dnswire.SerialAfter(last.Serial, next.Serial) || len(contents[next.Serial]) > 1) {
				t.Fatalf("a counted serial goes from %+v to %+v", last, next)
			}
			if transfer == Increment {
				increments++
				if len(contents[last.Serial]) > 1 || len(contents[next.Serial]) > 1 {
					t.Fatalf("an increment leads from %+v to %+v", last, next)
				}
			}
			last = next
		}
	}
	if increments < 1000 {
		t.Errorf("only %d increments were tried", increments)
	}
}
