package test

import (
	"compress/gzip"
	"io"
	"os"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/testenv"
	"github.com/dialtree/dialtree/internal/testenv/daemon"
)

// typesFiled has a rule and a TXT record in the master file.
var typesFiled = liveName("6642")

func typesFiles() testenv.Files {
	return testenv.Files{
		"db":         liveTop + typesFiled + " " + liveRule("filed") + "\n" + typesFiled + " TXT filed\n",
		"blocks.csv": liveBlocks,
	}
}

func TestUpdateReplacesOnlyItsTypes(t *testing.T) {
	t.Parallel()
	s := testenv.Start(t, livePorting("transfer {\nto *\n}"), typesFiles())
	noted := liveName("6641001")
	before, err := s.Transfer(new(dns.Msg).SetAxfr(liveOrigin), nil)
	testenv.Must(t, err)
	liveUpdate(t, s, liveKey, "NOERROR", "update add "+noted+" 60 TXT note", "update delete "+typesFiled+" TXT")
	expect := func(block, filed string) {
		t.Helper()
		s.WaitFor(noted, dns.TypeNAPTR, block)
		s.Expect(noted, dns.TypeTXT, "note")
		s.WaitFor(typesFiled, dns.TypeNAPTR, filed)
		s.Expect(typesFiled, dns.TypeTXT)
	}
	expect("@block!", "@filed!")
	after, err := s.Transfer(new(dns.Msg).SetAxfr(liveOrigin), nil)
	testenv.Must(t, err)
	if text := testenv.Section(after); len(after) != len(before) || !strings.Contains(text, `"note"`) ||
		strings.Contains(text, `"filed"`) {
		t.Errorf("the transfer should have one TXT for another, and %d records:\n%s", len(before), text)
	}

	s.Write("blocks.csv", strings.ReplaceAll(liveBlocks, "block", "block2"))
	s.Write("db", strings.ReplaceAll(typesFiles()["db"], "@filed", "@filed2"))
	expect("@block2!", "@filed2!")
	s.Restart()
	expect("@block2!", "@filed2!")

	// A name that the master file gives up is gone, although its TXT is still deleted.
	s.Write("db", liveTop)
	s.WaitFor(typesFiled, dns.TypeNAPTR)
	if rcode := s.Query(typesFiled, dns.TypeTXT).Rcode; rcode != dns.RcodeNameError {
		t.Errorf("got %s, want NXDOMAIN", dns.RcodeToString[rcode])
	}
}

func TestUpdateSwapsOneRuleInEitherOrder(t *testing.T) {
	t.Parallel()
	const mail = `NAPTR 200 10 "u" "E2U+email:mailto" "!^.*$!mailto:x@mail!" .`
	first, second := liveName("66421"), liveName("66422")
	text := liveTop
	for _, name := range []string{first, second} {
		text += name + " " + liveRule("old") + "\n" + name + " " + mail + "\n"
	}
	s := testenv.Start(t, livePorting(), testenv.Files{"db": text, "blocks.csv": liveBlocks})
	liveUpdate(t, s, liveKey, "NOERROR", liveAdd(first, "new"), "update delete "+first+" "+liveRule("old"))
	liveUpdate(t, s, liveKey, "NOERROR", "update delete "+second+" "+liveRule("old"), liveAdd(second, "new"))
	s.Expect(first, dns.TypeNAPTR, "@new", "@mail")
	s.Expect(second, dns.TypeNAPTR, "@new", "@mail")
}

// typesFixture returns a state file of testdata, unpacked.
func typesFixture(t *testing.T, name string) string {
	packed, err := os.Open("testdata/" + name)
	testenv.Must(t, err)
	defer packed.Close()
	reader, err := gzip.NewReader(packed)
	testenv.Must(t, err)
	stored, err := io.ReadAll(reader)
	testenv.Must(t, err)
	return string(stored)
}

// The fixture is of format 1. One update has added a TXT to +436641001, and a rule to typesFiled.
func TestUpdatesOfFormat1ServeWhatTheyServed(t *testing.T) {
	t.Parallel()
	files := typesFiles()
	files[stateFile] = typesFixture(t, "updates-format1.db.gz")
	s := testenv.Start(t, livePorting(), files)
	noted := liveName("6641001")
	for range 2 {
		s.Expect(noted, dns.TypeTXT, "old")
		s.Expect(noted, dns.TypeNAPTR)
		s.Expect(typesFiled, dns.TypeNAPTR, "@old")
		s.Expect(typesFiled, dns.TypeTXT)
		// The file now has names of both formats.
		liveUpdate(t, s, liveKey, "NOERROR", liveAdd(liveName("6649"), "new"))
		s.Restart()
	}
	liveUpdate(t, s, liveKey, "NOERROR", "update add "+noted+" 60 TXT second", liveAdd(typesFiled, "second"))
	s.Expect(noted, dns.TypeTXT, "old", "second")
	s.Expect(noted, dns.TypeNAPTR, "@block")
	s.Expect(typesFiled, dns.TypeNAPTR, "@old", "@second")
	s.Expect(typesFiled, dns.TypeTXT)
}

func TestSerialPassesOverZero(t *testing.T) {
	t.Parallel()
	last := strings.Replace(liveTop, " 1 3600 ", " 4294967295 3600 ", 1)
	for name, change := range map[string]func(*testing.T, *testenv.Server){
		"update": func(t *testing.T, s *testenv.Server) {
			liveUpdate(t, s, liveKey, "NOERROR", liveAdd(liveName("6641001"), "new"))
		},
		"edit": func(_ *testing.T, s *testenv.Server) {
			s.Write("blocks.csv", strings.ReplaceAll(liveBlocks, "block", "new"))
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := testenv.Start(t, livePorting(), testenv.Files{"db": last, "blocks.csv": liveBlocks})
			change(t, s)
			s.WaitFor(liveName("6641001"), dns.TypeNAPTR, "@new")
			if serial, err := daemon.Serial(s.Addr, liveOrigin); err != nil || serial != 1 {
				t.Errorf("got the serial %d, want 1 (%v)", serial, err)
			}
		})
	}
}

func TestADeletedRouteDoesNotReturnWithTheLastNote(t *testing.T) {
	t.Parallel()
	s := testenv.Start(t, livePorting(), testenv.Files{
		"db": liveTop + typesFiled + " " + liveRule("filed") + "\n", "blocks.csv": liveBlocks,
	})
	liveUpdate(t, s, liveKey, "NOERROR", "update add "+typesFiled+" 60 TXT barred", "update delete "+typesFiled+" NAPTR")
	liveUpdate(t, s, liveKey, "REFUSED", "update delete "+typesFiled+" TXT")
	s.WaitLog("deleted records would answer again")
	s.Expect(typesFiled, dns.TypeNAPTR)
	liveUpdate(t, s, liveKey, "NOERROR", "update delete "+typesFiled)
	s.Expect(typesFiled, dns.TypeNAPTR, "@filed!")
}
