package test

import (
	"crypto/sha512"
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/dnswire"
	"github.com/dialtree/dialtree/internal/testenv"
	"github.com/dialtree/dialtree/internal/testenv/daemon"
)

// recordsDig returns what dig prints, with all data in hex, so that no Go code reads it on the way.
func recordsDig(t *testing.T, address string, questions ...string) []string {
	t.Helper()
	host, port, _ := net.SplitHostPort(address)
	args := append([]string{"@" + host, "-p", port, "+noall", "+answer", "+unknownformat", "+norec"}, questions...)
	result := testenv.Exec(t, t.TempDir(), "", "dig", args...)
	if result.Status != 0 || strings.Contains(result.Stdout, ";") {
		t.Fatal(result)
	}
	var lines []string
	for line := range strings.Lines(result.Stdout) {
		lines = append(lines, strings.Join(strings.Fields(line), " "))
	}
	slices.Sort(lines)
	return slices.Compact(lines)
}

// recordsZone gives a name of its own to each sample that `check` takes. Package master
// holds that choice against BIND's.
func recordsZone(t *testing.T) string {
	var lines []string
	for line := range strings.Lines(liveTop) {
		lines = append(lines, line)
	}
	for line := range strings.Lines(testenv.Read(t, testenv.Repo(t, "internal/load/master/testdata/edges.txt"))) {
		// BIND would take a zone with these for a signed one.
		if line[0] != ';' && !strings.HasPrefix(line, "NSEC3PARAM") {
			lines = append(lines, fmt.Sprintf("%032d %s", len(lines), line))
		}
	}
	dir := testenv.Dir(t, testenv.Files{"db": strings.Join(lines, ""), "Corefile": liveOrigin + " {\nenum db\n}\n"})
	for report := range strings.Lines(testenv.Run(t, dir, "check").Stdout) {
		var number int
		if _, err := fmt.Sscanf(report, "db:%d: fault", &number); err == nil {
			lines[number-1] = ""
		}
	}
	return strings.Join(lines, "")
}

func TestEveryTypeReadsBackAsInBIND(t *testing.T) {
	t.Parallel()
	text := recordsZone(t)
	for _, sample := range []string{"AMTRELAY 10 1 1", "CERT IPKIX", `sip:a\\b`, `issue "` + strings.Repeat("a", 300)} {
		if !strings.Contains(text, sample) {
			t.Fatalf("%.30s does not load", sample)
		}
	}
	bind := testenv.StartPrimary(t, daemon.BIND, liveOrigin, text)
	want := recordsDig(t, bind.Addr, liveOrigin, "AXFR")
	var questions []string
	for _, line := range want {
		fields := strings.Fields(line)
		questions = append(questions, fields[0], fields[3])
	}
	answers := recordsDig(t, bind.Addr, questions...)
	if len(answers) < 100 {
		t.Fatalf("BIND answers with only %d records", len(answers))
	}
	serve := func(lines ...string) *testenv.Server {
		s := testenv.Start(t, testenv.Block(liveOrigin, append(lines, transferToAnyone)...), testenv.Files{"db": text})
		s.Serial(liveOrigin)
		return s
	}
	primary := serve("enum db")
	for name, s := range map[string]*testenv.Server{
		"a primary":           primary,
		"a primary with log":  serve("enum db", "log"), // That plugin has each reply parsed and packed again.
		"a secondary of BIND": serve("enum absent {\ntransfer from " + bind.Addr + "\n}"),
		"a secondary of ours": serve("enum absent {\ntransfer from " + primary.Addr + "\n}"),
	} {
		recordsCompare(t, name+", in a transfer", recordsDig(t, s.Addr, liveOrigin, "AXFR"), want)
		recordsCompare(t, name+", in answers", recordsDig(t, s.Addr, questions...), answers)
	}
}

func recordsCompare(t *testing.T, where string, got, want []string) {
	t.Helper()
	for _, line := range got {
		if !slices.Contains(want, line) {
			t.Errorf("%s has %.200s", where, line)
		}
	}
	for _, line := range want {
		if !slices.Contains(got, line) {
			t.Errorf("%s lacks %.200s", where, line)
		}
	}
}

func TestRecordsThatBINDRefusesStopTheStart(t *testing.T) {
	t.Parallel()
	text := liveTop + "a HTTPS 1 . alpn=\nb LOC 0 N 0 E -100001\n" + strings.Repeat("0", 32) +
		" NSEC3 1 0 0 - 2t7b4g4v A\n"
	log := testenv.New(t, testenv.Block(liveOrigin, "enum db"), testenv.Files{"db": text}).StartRefused()
	if !daemon.ContainsAll(log, "db:4: the HTTPS", "db:5: LOC", "db:6: the NSEC3") {
		t.Error(log)
	}
}

func TestUpdateKeepsItsOctets(t *testing.T) {
	t.Parallel()
	s := testenv.Start(t, livePorting(), typesFiles())
	name := liveName("6649")
	liveUpdate(t, s, liveKey, "NOERROR", "update add "+name+` 60 URI 1 1 "a\\b"`, "update add "+name+` 60 CAA 0 a "a\\b"`)
	recordsCompare(t, "the answer", recordsDig(t, s.Addr, name, "URI", name, "CAA"), []string{
		name + ` 60 CLASS1 TYPE256 \# 7 00010001615C62`, name + ` 60 CLASS1 TYPE257 \# 6 000161615C62`,
	})
	rcode, err := liveSend(s.Addr, name+" SSHFP 1 1 abcd")
	if err != nil || rcode != dns.RcodeFormatError {
		t.Errorf("a digest that is cut short got %s, %v", dns.RcodeToString[rcode], err)
	}
}

// recordsDigest returns the ZONEMD record for liveTop (RFC 8976 §3.3).
func recordsDigest(t *testing.T) string {
	digest := sha512.New384()
	lines := strings.Split(liveTop, "\n")
	for _, line := range []string{lines[2], lines[1]} { // NS sorts before SOA.
		rr, err := dns.NewRR(strings.Replace(line, "@", liveOrigin+" 60", 1))
		testenv.Must(t, err)
		record, err := dnswire.FromRR(rr)
		testenv.Must(t, err)
		digest.Write(record.AppendWire(nil))
	}
	return fmt.Sprintf("@ ZONEMD 1 1 1 %x\n", digest.Sum(nil))
}

func TestStaleZoneDigestIsNotServed(t *testing.T) {
	t.Parallel()
	files := testenv.Files{"db": liveTop + recordsDigest(t), "blocks.csv": liveBlocks}
	corefile := func(lines ...string) string {
		return testenv.Block(liveOrigin, transferToAnyone, liveKeys, liveEnum(lines...))
	}
	digests := func(s *testenv.Server, query *dns.Msg) int {
		records, err := s.Transfer(query, nil)
		testenv.Must(t, err)
		return strings.Count(testenv.Section(records), "ZONEMD")
	}
	expectNone := func(s *testenv.Server) {
		t.Helper()
		s.Expect(liveOrigin, dns.TypeZONEMD)
		if digests(s, new(dns.Msg).SetAxfr(liveOrigin)) != 0 {
			t.Error("the transfer has a stale digest")
		}
	}
	s := testenv.Start(t, corefile("state state", "update carrier-a +43"), files)
	s.Expect(liveOrigin, dns.TypeZONEMD, "1 1 1")
	liveUpdate(t, s, liveKey, "NOERROR", liveAdd(liveUser("15"), "new"))
	expectNone(s)
	testenv.Eventually(t, func() error {
		if digests(s, new(dns.Msg).SetIxfr(liveOrigin, 1, "a.", "b.")) != 1 {
			return fmt.Errorf("the increment does not remove the digest")
		}
		return nil
	})
	s.Restart()
	expectNone(s)
	expectNone(testenv.Start(t, corefile(liveTable), files))
	expectNone(testenv.Start(t, corefile("branch carrier 2"), files))
}

// recordsAsk returns a reply's octets.
func recordsAsk(t *testing.T, address, name string, qtype uint16) []byte {
	conn, err := dns.Dial("tcp", address)
	testenv.Must(t, err)
	defer conn.Close()
	testenv.Must(t, conn.SetDeadline(time.Now().Add(testenv.Patience)))
	testenv.Must(t, conn.WriteMsg(testenv.Question(name, qtype)))
	var size uint16
	testenv.Must(t, binary.Read(conn.Conn, binary.BigEndian, &size))
	wire := make([]byte, size)
	_, err = io.ReadFull(conn.Conn, wire)
	testenv.Must(t, err)
	return wire
}

func TestLongAliasChainsStayReadable(t *testing.T) {
	t.Parallel()
	nested := liveTop + "start CNAME a\n"
	for i := 1; i < 19; i++ {
		nested += fmt.Sprintf("%sa CNAME %sa\n", strings.Repeat("a.", i-1), strings.Repeat("a.", i))
	}
	s := testenv.Start(t, testenv.Block(".", "enum self example", "enum pair pair", "enum nested nested"), testenv.Files{
		"self": liveTop + "@ DNAME a.example.\n", "pair": liveTop + "a DNAME x.b\nb DNAME y.a\n", "nested": nested,
	})
	for name, want := range map[string]string{"a.example.": "2", "z.a.pair.": "7", "start.nested.": "19"} {
		const script = "import sys, dns.message; print(len(dns.message.from_wire(bytes.fromhex(input())).answer))"
		wire := recordsAsk(t, s.Addr, name, dns.TypeNS)
		result := testenv.Exec(t, s.Dir, fmt.Sprintf("%x\n", wire), "/usr/bin/python3", "-c", script)
		if strings.Contains(result.Stderr, "No module named") {
			testenv.Unavailable(t, "dnspython is not installed")
		}
		if strings.TrimSpace(result.Stdout) != want {
			t.Errorf("%s: want %s records, got %v", name, want, result)
		}
	}
}

func TestPrefixRowsAnswerLongExtensions(t *testing.T) {
	t.Parallel()
	table := "numbers blocks.csv {\nnaptr 100 10 E2U+sip sip:{digits}@{host}\n}"
	// The second row is a single number of 15 digits, under the first.
	s := testenv.Start(t, testenv.Block(liveOrigin, transferToAnyone, liveEnum(table)), testenv.Files{
		"db":         liveTop,
		"blocks.csv": "number,prefix,host\n,+4322367108,pbx\n+432236710811111,,single\n+431111111111111,,alone\n",
	})
	knot := testenv.StartPeer(t, daemon.Knot,
		daemon.Config{Zones: []daemon.Zone{{Origin: liveOrigin, File: "db", PrimaryPort: s.Port("dns")}}}, nil)
	for digits, want := range map[string][]string{
		"22367108123456": {"@pbx"}, "223671081234567890123": {"@pbx"}, "2236710811111": {"@single"},
		"22367108111112": {"@pbx"}, "11111111111112": nil, "22367109123456": nil,
	} {
		s.Expect(liveUser(digits), dns.TypeNAPTR, want...)
		testenv.Must(t, testenv.SameAnswer(s.Client, knot.Client, liveUser(digits), dns.TypeNAPTR))
	}
}

// recordsOctets returns a line for each record of the zone but its SOA, with the data in hex.
// dig would refuse flawed records, as BIND does.
func recordsOctets(t *testing.T, s *testenv.Server) (lines []string) {
	t.Helper()
	s.Serial(liveOrigin)
	reply := new(dns.Msg)
	testenv.Must(t, dnswire.Unpack(reply, recordsAsk(t, s.Addr, liveOrigin, dns.TypeAXFR)))
	for _, rr := range reply.Answer {
		record, err := dnswire.FromRR(rr)
		testenv.Must(t, err)
		if record.Type != dns.TypeSOA {
			lines = append(lines, fmt.Sprintf("%s %s %x", record.Name(), dns.Type(record.Type), record.Data))
		}
	}
	return lines
}

func TestFlawedRecordsAreServedAndCopied(t *testing.T) {
	t.Parallel()
	text, count := liveTop, 0
	for line := range strings.Lines(testenv.Read(t, testenv.Repo(t, "internal/load/master/testdata/flawed.txt"))) {
		if line[0] != ';' {
			count++
			text += fmt.Sprintf("r%d %s", count, line)
		}
	}
	primary := testenv.Start(t, testenv.Block(liveOrigin, transferToAnyone, "enum db", "log"), testenv.Files{"db": text})
	primary.WaitLog("db:", "served as written", "BIND secondary")
	want := recordsOctets(t, primary)
	if len(want) != count+1 {
		t.Fatalf("want %d records and the NS, got %q", count, want)
	}
	for _, line := range want {
		fields := strings.Fields(line)
		qtype, named := dns.StringToType[fields[1]]
		if !named {
			qtype = dns.TypeANY
		}
		if wire := recordsAsk(t, primary.Addr, fields[0], qtype); fields[0] != liveOrigin &&
			!strings.Contains(fmt.Sprintf("%x", wire), fields[2]) {
			t.Errorf("the answer lacks %s", line)
		}
	}
	secondary := testenv.Start(t,
		testenv.Block(liveOrigin, transferToAnyone, liveEnum("state state", "transfer from "+primary.Addr)), nil)
	recordsCompare(t, "the secondary", recordsOctets(t, secondary), want)
	secondary.Stop()
	primary.Stop()
	secondary.Start()
	recordsCompare(t, "the secondary's stored copy", recordsOctets(t, secondary), want)
}

// The first release has made both fixtures: one from an update, and one as a secondary of that server.
func TestFlawedRecordsInStateFilesOfFormat1Open(t *testing.T) {
	t.Parallel()
	name := liveName("6649")
	want := []string{
		name + " IPSECKEY 0a0100c0000201", name + " CAA 000669732d73756578", name + " HTTPS 00010000020000",
		name + " ZONEMD 000000010101abcd", name + " SSHFP 0101abcd", name + " SVCB 00010000010000",
	}
	start := func(fixture, corefile string) *testenv.Server {
		s := testenv.Start(t, corefile, testenv.Files{"db": liveTop, stateFile: typesFixture(t, fixture)})
		got := slices.DeleteFunc(recordsOctets(t, s), func(line string) bool { return !strings.HasPrefix(line, name) })
		recordsCompare(t, fixture, got, want)
		return s
	}
	start("flawed-copy-format1.db.gz",
		testenv.Block(liveOrigin, transferToAnyone, liveEnum("state state", "transfer from 127.0.0.1:@absent@")))
	s := start("flawed-updates-format1.db.gz",
		testenv.Block(liveOrigin, transferToAnyone, liveKeys,
			liveEnum("branch carrier 2", "state state", "update carrier-a carrier +43")))
	liveUpdate(t, s, liveKey, "NOERROR", liveAdd(name, "new"), "update delete "+name+" IPSECKEY")
	s.Expect(name, dns.TypeIPSECKEY)
	s.Expect(name, dns.TypeZONEMD, "abcd")
}
