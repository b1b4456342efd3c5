package test

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/testenv"
	"github.com/dialtree/dialtree/internal/testenv/daemon"
)

const (
	transferToAnyone = "transfer {\nto *\n}"
	transferUserRows = "numbers user.csv {\nnaptr 100 10 E2U+sip sip:{e164}@{host}\n}"
	transferRows     = `number,first,last,prefix,host
+4366410xx,,,,block
+436641050,,,,single
,+436644095,+436644104,,range
,,,+436647,open
,,,+43664712,longer
+4366473456,,,,inside
+43664755x,,,,inside
`
)

// transferProbes are the names at and around each row and record.
func transferProbes() []string {
	names := []string{liveOrigin, "carrier." + liveOrigin, "i." + liveOrigin, "alias." + liveOrigin}
	for _, stem := range []string{
		"6641050", "6644095", "6644104", "6647123", "66473456", "6647551", "66478881", "66425", "66431", "6647999999999",
	} {
		for length := 1; length <= len(stem); length++ {
			for _, digits := range []string{stem[:length], stem[:length-1] + "6", (stem[:length] + "00")[:min(length+2, 13)]} {
				names = append(names, liveName(digits), liveUser(digits))
			}
		}
	}
	for _, fork := range []string{"10", "15", "25"} { // the branch i, under an open prefix of the user tree
		names = append(names, testenv.Name("123", "i."+liveUser(fork)), liveUser(fork), liveUser(fork+"123"))
	}
	return names
}

func transferCompare(t *testing.T, s *testenv.Server, peers []*testenv.Peer) {
	t.Helper()
	for _, peer := range peers {
		testenv.Eventually(t, func() error { return testenv.SameAnswer(s.Client, peer.Client, liveOrigin, dns.TypeSOA) })
		for _, name := range transferProbes() {
			testenv.Must(t, testenv.SameAnswer(s.Client, peer.Client, name, dns.TypeNAPTR))
		}
		for _, blrType := range []uint16{dns.TypeTXT, 65300, dns.TypeNAPTR} {
			if len(peer.Query("carrier."+liveOrigin, blrType).Answer) != 1 {
				t.Errorf("%s has no BLR of type %d", peer.Name, blrType)
			}
			testenv.Must(t, testenv.SameAnswer(s.Client, peer.Client, "carrier."+liveOrigin, blrType))
		}
	}
}

var transferBINDCount = regexp.MustCompile(`Transfer completed: \d+ messages, (\d+) records`)

func TestTransferToKnotAndBIND(t *testing.T) {
	t.Parallel()
	master := liveTop + "alias CNAME " + liveName("6641050") + "\n" + liveName("66425") + " " + liveRule("filed") + "\n" +
		liveName("66478881") + " TXT inside\n" + liveName("6643") + " NS ns.example.net.\n*." + liveUser("664") + " " +
		liveRule("wild") + "\n"
	s := testenv.Start(t, testenv.Block(liveOrigin, liveKeys, "transfer {\nto 127.0.0.1:@knot@ 127.0.0.1:@bind@\n}",
		liveEnum("branch carrier 2", "branch i 4", liveTable, transferUserRows, "state state",
			"update carrier-a carrier +43664", "update carrier-a i +431")),
		testenv.Files{"db": master, "blocks.csv": transferRows, "user.csv": "prefix,host\n+431,user\n"})
	zones := []daemon.Zone{{Origin: liveOrigin, File: "copy", PrimaryPort: s.Port("dns")}}
	knot := testenv.StartPeer(t, daemon.Knot, daemon.Config{Port: s.Port("knot"), Zones: zones, History: true}, nil)
	bind := testenv.StartPeer(t, daemon.BIND, daemon.Config{Port: s.Port("bind"), Zones: zones, Key: &liveKey}, nil)
	peers := []*testenv.Peer{knot, bind}
	transferCompare(t, s, peers)

	inBranchI := testenv.Name("123", "i."+liveUser("15"))
	changes := []func(){
		func() {
			liveUpdate(t, s, liveKey, "NOERROR", liveAdd(liveName("6641006"), "ported"),
				liveAdd(liveName("6647999"), "ported"), liveAdd(inBranchI, "ported"))
		},
		func() {
			s.Write("blocks.csv", strings.NewReplacer("single", "moved", "+4366473456,,,,inside\n", "", "+436644104",
				"+436644106").Replace(transferRows))
			s.WaitFor(liveName("6641050"), dns.TypeNAPTR, "@moved")
		},
		func() {
			s.Write("db", strings.Replace(master, "filed", "edited", 1))
			s.WaitFor(liveName("66425"), dns.TypeNAPTR, "@edited")
		},
		func() {
			liveUpdate(t, s, liveKey, "NOERROR", "update delete "+liveName("6647999"), "update delete "+inBranchI)
		},
	}
	for i, change := range changes {
		change()
		transferCompare(t, s, peers) // within the SOA's refresh time, so NOTIFY has brought it
		knot.WaitLogCount(i+1, "IXFR, incoming", "finished")
		bind.WaitLog("Transfer completed", fmt.Sprintf("(serial %d)", s.Serial(liveOrigin)))
	}
	knot.WaitLog("notify, incoming")
	bind.WaitLog("received notify")
	if whole := knot.CountLog("AXFR, incoming", "finished") + knot.CountLog("AXFR-style"); whole != 1 {
		t.Errorf("Knot took the whole zone %d times", whole)
	}
	// BIND's log tells an increment only by its size.
	for i, match := range transferBINDCount.FindAllStringSubmatch(bind.Log(), -1) {
		if records, _ := strconv.Atoi(match[1]); (records > 100) != (i == 0) {
			t.Errorf("BIND's transfer %d had %d records", i, records)
		}
	}
}

func TestTransferIsNotHeldBackByTheCache(t *testing.T) {
	t.Parallel()
	s := testenv.Start(t, testenv.Block(liveOrigin, "cache", transferToAnyone, liveEnum()), testenv.Files{"db": liveTop})
	before := s.Serial(liveOrigin)
	s.Write("db", liveTop+"edited TXT 1\n")
	s.WaitLog("serving serial 2")
	testenv.Eventually(t, func() error { return s.Has("edited."+liveOrigin, dns.TypeTXT, "1") })
	testenv.Must(t, liveRisen(before, s.Serial(liveOrigin))) // which is what a secondary asks after NOTIFY
}

func TestTransferLimit(t *testing.T) {
	t.Parallel()
	const records = 2 + 3 + 2000 // the top, the BLR and the blocks
	corefile := func(limit int) string {
		return testenv.Block(liveOrigin, liveKeys, transferToAnyone,
			liveEnum("branch carrier 2", liveTable, fmt.Sprint("transfer limit ", limit)))
	}
	s := testenv.Start(t, corefile(records),
		testenv.Files{"db": liveTop, "blocks.csv": strings.ReplaceAll(liveBlocks, "xx", "xxx")})
	if got, err := s.Transfer(new(dns.Msg).SetAxfr(liveOrigin), &liveKey); err != nil || len(got) != records+1 {
		t.Errorf("at the limit: %d records, %v", len(got), err)
	}

	secondary := func(limit int) string {
		return testenv.Block(liveOrigin, liveEnum("transfer from "+s.Addr, fmt.Sprint("transfer limit ", limit)))
	}
	follower := testenv.Start(t, secondary(records-1), nil)
	follower.WaitLog(fmt.Sprintf("more than %d records", records-1), "transfer limit")
	follower.Reload(secondary(records))
	follower.WaitFor(liveName("66410999"), dns.TypeNAPTR, "@block")

	s.Reload(corefile(records - 1))
	if got, err := s.Transfer(new(dns.Msg).SetAxfr(liveOrigin), nil); err == nil || len(got) > 0 {
		t.Errorf("past the limit: %d records, %v", len(got), err)
	}
	s.WaitLog("refusing a transfer", fmt.Sprintf("more than %d records", records-1), "transfer limit")
}

func TestTransferDefaultLimit(t *testing.T) {
	t.Parallel()
	rows := func(count int) string { return fmt.Sprintf("first,last,host\n+43100000001,+431%08d,block\n", count) }
	const numbers = 50_000_000 - 2 // beside the SOA and the NS
	corefile := testenv.Block(liveOrigin, transferToAnyone, liveEnum(transferUserRows))
	firstReply := func(count int) *dns.Msg {
		s := testenv.Start(t, corefile, testenv.Files{"db": liveTop, "user.csv": rows(count)})
		defer s.Kill()
		return s.Exchange("tcp", new(dns.Msg).SetAxfr(liveOrigin))
	}
	if at, past := firstReply(numbers), firstReply(numbers+1); len(at.Answer) == 0 ||
		past.Rcode != dns.RcodeServerFailure {
		t.Errorf("at the limit %d records come, and past it %s", len(at.Answer), dns.RcodeToString[past.Rcode])
	}
}

func TestTransferHistoryLimit(t *testing.T) {
	t.Parallel()
	rows := func(count int) string { return fmt.Sprintf("first,last,host\n+431000000,+431%06d,block\n", count) }
	s := testenv.Start(t, testenv.Block(liveOrigin, transferToAnyone, liveEnum(transferUserRows)),
		testenv.Files{"db": liveTop, "user.csv": rows(0)})
	isIncrement := func(serial uint32) bool {
		reply := s.Exchange("tcp", new(dns.Msg).SetIxfr(liveOrigin, serial, "ns.example.net.", "admin.example.net."))
		return reply.Answer[1].Header().Rrtype == dns.TypeSOA
	}
	const numbers = 200_000 - 2*2 // beside the SOAs of two steps
	for i, step := range []struct {
		count   int
		reaches bool
	}{{1, true}, {numbers, true}, {numbers + 1, false}} {
		s.Write("user.csv", rows(step.count))
		s.WaitFor(liveUser(fmt.Sprintf("1%06d", step.count)), dns.TypeNAPTR, "@block")
		if !isIncrement(uint32(i+1)) || isIncrement(1) != step.reaches {
			t.Errorf("with %d numbers added, the history should reach the first serial: %t", step.count, step.reaches)
		}
	}
}

func TestTransferSerialRisesAndNeverFalls(t *testing.T) {
	t.Parallel()
	const warning = "after a restart the serial falls back"
	corefile := func(lines ...string) string { return testenv.Block(liveOrigin, transferToAnyone, liveEnum(lines...)) }
	const first = 1<<32 - 2 // the serial wraps round on the way
	top := strings.Replace(liveTop, " 1 ", fmt.Sprintf(" %d ", uint32(first)), 1)
	s := testenv.Start(t, corefile("state state", liveTable), testenv.Files{"db": top, "blocks.csv": liveBlocks})
	otherRule := strings.Replace(liveTable, "100", "90", 1)
	serial := uint32(first)
	for _, step := range []struct {
		what  string
		do    func()
		rises uint32
	}{
		{"a file edit", func() { s.Write("db", top+"a TXT 1\n"); s.WaitFor("a."+liveOrigin, dns.TypeTXT, "1") }, 1},
		{"a table edit", func() {
			s.Write("blocks.csv", liveBlocks+"+4315,new\n")
			s.WaitFor(liveName("15"), dns.TypeNAPTR, "@new")
		}, 1},
		{"a restart", s.Restart, 0},
		{"the same Corefile", func() { s.Reload(corefile("state state", liveTable)) }, 0},
		{"another rule", func() { s.Reload(corefile("state state", otherRule)) }, 1},
		{"a branch", func() { s.Reload(corefile("state state", otherRule, "branch carrier 2")) }, 1},
		{"a table edit while down", func() { s.Kill(); s.Write("blocks.csv", liveBlocks); s.Start() }, 1},
		{"a Corefile edit while down", func() { s.WriteCorefile(corefile("state state", liveTable)); s.Restart() }, 1},
	} {
		step.do()
		serial += step.rises
		serial = max(serial, 1) // Zero is passed over.
		if s.Serial(liveOrigin) != serial || s.CountLog(warning) > 0 {
			t.Fatalf("after %s the serial is %d, want %d and no warning", step.what, s.Serial(liveOrigin), serial)
		}
	}
	s.WriteCorefile(corefile(liveTable))
	s.Restart()
	s.WaitLog(warning, "state DIR")
}

func TestTransferNeedsThePlugin(t *testing.T) {
	t.Parallel()
	s := testenv.Start(t, testenv.Block(liveOrigin, liveEnum()), testenv.Files{"db": liveTop})
	for _, query := range []*dns.Msg{
		new(dns.Msg).SetAxfr(liveOrigin), new(dns.Msg).SetIxfr(liveOrigin, 0, "a.", "b."), new(dns.Msg).SetNotify(liveOrigin),
	} {
		if reply := s.Exchange("tcp", query); reply.Rcode != dns.RcodeRefused || len(reply.Answer) > 0 {
			t.Error(reply)
		}
	}
}
