package test

import (
	"encoding/csv"
	"errors"
	"fmt"
	"maps"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/testenv"
)

// A logLine is one line of the look-up log.
type logLine struct {
	Time                                                         time.Time
	Client, Address, Protocol, Name, Type, Number, Tree, Outcome string
	Routes                                                       []string
}

func (l logLine) String() string {
	return strings.Join([]string{
		l.Client, l.Address, l.Protocol, l.Name, l.Number, l.Tree, l.Outcome, strings.Join(l.Routes, " "),
	}, "|")
}

// readLog returns the lines of a look-up log. It leaves out a last one that is still being written.
func readLog(t *testing.T, path string) (lines []logLine) {
	t.Helper()
	text, _ := os.ReadFile(path) // The file may not be there yet.
	for line := range strings.Lines(string(text)) {
		if strings.HasSuffix(line, "\n") {
			lines = append(lines, webDecode[logLine](t, line))
		}
	}
	return lines
}

func awaitLogLines(t *testing.T, path string, count int) {
	t.Helper()
	testenv.Eventually(t, func() error {
		if lines := readLog(t, path); len(lines) != count {
			return fmt.Errorf("%s has %d lines, want %d: %v", path, len(lines), count, lines)
		}
		return nil
	})
}

// A bill is a count for each "client,protocol,outcome".
type bill map[string]int

func billOfUsage(t *testing.T, paths ...string) bill {
	t.Helper()
	sums := bill{}
	for _, path := range paths {
		rows, err := csv.NewReader(strings.NewReader(testenv.Read(t, path))).ReadAll()
		testenv.Must(t, err)
		if strings.Join(rows[0], ",") != "time,client,protocol,outcome,count" {
			t.Fatalf("%s starts with %q", path, rows[0])
		}
		for _, row := range rows[1:] {
			_, err := time.Parse(time.RFC3339, row[0])
			testenv.Must(t, err)
			count, err := strconv.Atoi(row[4])
			testenv.Must(t, err)
			sums[strings.Join(row[1:4], ",")] += count
		}
	}
	return sums
}

func billOfLog(lines []logLine) bill {
	sums := bill{}
	for _, line := range lines {
		sums[line.Client+","+line.Protocol+","+line.Outcome]++
	}
	return sums
}

const recordsSIP = "enumsip 127.0.0.1:@sip@ {\nbranch carrier\ncountry +43\n}"

func TestLogHasEachLookupOfEachFront(t *testing.T) {
	t.Parallel()
	const (
		user    = "1.1.3.4.e164.arpa."
		carrier = "2.0.0.1.4.6.6.carrier.3.4.e164.arpa."
		routes  = "sip:+4311@<b>bold</b> mailto:one@example.org"
		ported  = carrier + "|+436641002|carrier|found|sip:+436641002@ported"
	)
	s := testenv.Start(t, webBlock(webDirective, recordsSIP, dnsPrometheus, `clients {
		client alpha 127.0.0.1
		client beta `+clientsBeta+` rate 1
		log all.jsonl
		log some.jsonl beta others
		usage usage.csv
	}`), webFiles)
	var want []string
	expect := func(lines ...string) { want = append(want, lines...) }
	expectOfAlpha := func(line string) { expect("alpha|127.0.0.1|" + line) }
	expectOfStranger := func(line string) { expect("others|" + clientsStranger + "|" + line) }

	for _, network := range []string{"udp", "tcp"} {
		for name, rest := range map[string]string{
			"1.1.3.4.E164.arPA.":        user + "|+4311|user|found|" + routes,
			carrier:                     ported,
			"9.9.3.4.e164.arpa.":        "9.9.3.4.e164.arpa.|+4399|user|not_found|",
			"carrier.3.4.e164.arpa.":    "carrier.3.4.e164.arpa.|||found|",
			"2.1.3.4.e164.arpa.":        "2.1.3.4.e164.arpa.|+4312|user|found|sip:+4312@<b>bold</b> mailto:one@example.org",
			`\"\010\027.3.4.e164.arpa.`: `\"\010\027.3.4.e164.arpa.|||not_found|`,
		} {
			clientsAsk(t, network, "127.0.0.1", s.Addr, clientsQuery(name))
			expectOfAlpha("dns|" + rest)
		}
		clientsAsk(t, network, clientsStranger, s.Addr, clientsQuery(user))
		expectOfStranger("dns|" + user + "|+4311|user|refused|")
	}

	web := webAt(t, s.Address("web"))
	web.get("/v1/numbers/+436641002?branch=carrier", 200)
	expectOfAlpha("http|" + ported)
	web.want("POST /v1/numbers", `["+4311", "\u001b\n\""]`, 200)
	expectOfAlpha("http|" + user + "|+4311|user|found|" + routes)
	expectOfAlpha("http|\x1b\n\"|||failed|")
	web.get("/v1/numbers/+4311?colour=red", 400)
	expectOfAlpha("http|+4311|+4311||failed|")
	web.get("/rdap/domain/"+user, 200)
	expectOfAlpha("http|" + user + "|+4311|user|found|")
	webFrom(t, clientsStranger, s.Address("web")).get("/v1/numbers/+4311", 403)
	expectOfStranger("http|+4311|+4311||refused|")
	webFrom(t, clientsBeta, s.Address("web")).want("POST /v1/numbers", `["+4311", "+4312"]`, 429)
	expect("beta|"+clientsBeta+"|http|+4311|+4311||limited|", "beta|"+clientsBeta+"|http|+4312|+4312||limited|")
	webAt(t, s.Address("admin")).get("/v1/numbers/+4311", 200) // The operator is no client.

	sipDial(t, "udp", "127.0.0.1", s.Address("sip")).expect("06641002", " 302 ")
	expectOfAlpha("sip|" + ported)
	sipDial(t, "udp", clientsStranger, s.Address("sip")).expect("06641002", " 403 ")
	expectOfStranger("sip|sip:06641002@127.0.0.1|+436641002||refused|")

	newIRISTester(t).lwz(s.Address("lwz"), irisRequest(
		irisLookup("dchk1", "domain-name", "1.1.3.4.e164.arpa"), irisLookup("dchk1", "domain-name", "9.9.3.4.e164.arpa")))
	expectOfAlpha("iris|1.1.3.4.e164.arpa|+4311|user|found|")
	expectOfAlpha("iris|9.9.3.4.e164.arpa|+4399|user|not_found|")

	if s.Metrics().Sum(fastpathQueries) == 0 {
		t.Error("the log has taken the queries off the fast path")
	}
	awaitLogLines(t, s.Path("all.jsonl"), len(want))
	s.Stop()
	lines := readLog(t, s.Path("all.jsonl"))
	for i, line := range lines {
		if line.String() != want[i] || time.Since(line.Time).Abs() > time.Hour || line.Routes == nil {
			t.Errorf("line %d is of %v:\n got %q\nwant %q", i+1, line.Time, line, want[i])
		}
	}
	if usage := billOfUsage(t, s.Path("usage.csv")); !maps.Equal(usage, billOfLog(lines)) {
		t.Errorf("the usage is %v, but the log has %v", usage, billOfLog(lines))
	}
	some := billOfLog(slices.DeleteFunc(lines, func(line logLine) bool { return line.Client == "alpha" }))
	if got := billOfLog(readLog(t, s.Path("some.jsonl"))); !maps.Equal(got, some) {
		t.Errorf("the log for beta and others has %v, want %v", got, some)
	}
}

// IRIS charges a request's first search set before it reads the request, and the others afterwards.
func TestLogHasEachIRISLookupThatIsTurnedAway(t *testing.T) {
	t.Parallel()
	s := testenv.Start(t, webBlock(dnsPrometheus,
		"clients {\nclient alpha 127.0.0.1 rate 1\nlog log.jsonl\nusage usage.csv\n}"), webFiles)
	lookup := irisLookup("dchk1", "domain-name", "1.1.3.4.e164.arpa")
	packet := lwzPacket(0, 1, 4000, "3.4.e164.arpa", irisRequest(lookup, lookup, lookup))
	for _, source := range []string{"127.0.0.1", "127.0.0.1", clientsStranger} {
		_, err := clientsDial(t, "udp", source, s.Address("lwz")).Conn.Write(packet)
		testenv.Must(t, err)
	}
	clientsAwaitCount(t, s, "others", "refused", 1)
	testenv.Eventually(t, func() error {
		if limited := clientsCount(s, "alpha", "limited"); limited < 3 {
			return fmt.Errorf("only %d look-ups are limited", limited)
		}
		return nil
	})
	s.Stop()
	usage, logged := billOfUsage(t, s.Path("usage.csv")), billOfLog(readLog(t, s.Path("log.jsonl")))
	if !maps.Equal(usage, logged) {
		t.Errorf("the usage is %v, and the log has %v", usage, logged)
	}
}

// askUntil asks without a pause, as alpha over UDP, and returns its own count of the replies.
// A query whose reply is overdue is not given up: the reply counts whenever it comes.
func askUntil(conn *dns.Conn, stop *atomic.Bool, answered *atomic.Int64) bill {
	own := bill{}
	receive := func(timeout time.Duration) bool {
		_ = conn.SetReadDeadline(time.Now().Add(timeout))
		reply, err := conn.ReadMsg()
		if err == nil {
			own["alpha,dns,"+map[bool]string{true: "found", false: "not_found"}[len(reply.Answer) > 0]]++
			answered.Add(1)
		}
		return !errors.Is(err, os.ErrDeadlineExceeded)
	}
	for asked := 0; !stop.Load(); asked++ {
		query := testenv.Question([]string{"1.test", "2.test"}[asked%2], dns.TypeNAPTR)
		if asked%3 == 0 {
			query.Question[0].Qtype = dns.TypeDS // The fast path hands this one to the plugin chain.
		}
		_ = conn.WriteMsg(query) // It fails while the server is stopped.
		receive(50 * time.Millisecond)
		time.Sleep(time.Millisecond)
	}
	for receive(100 * time.Millisecond) {
		continue // until the socket is empty
	}
	return own
}

func TestUsageEqualsTheClientsOwnCountOverReloadsAndRestarts(t *testing.T) {
	t.Parallel()
	corefile := func(usage string) string {
		const alpha = "clients {\nclient alpha " + clientsAlpha + "\n"
		// The second block has the same listener and client, and must stay off the first one's bill.
		return testenv.Block("test", alpha+"log log.jsonl\nusage "+usage+"\n}", dnsEnum()) +
			testenv.Block("other", alpha+"usage other.csv\n}", "enum db")
	}
	s := testenv.Start(t, corefile("a.csv"), fastpathFiles)
	conn := clientsDial(t, "udp", clientsAlpha, s.Addr)
	var stop atomic.Bool
	var answered atomic.Int64
	var own bill
	var asker sync.WaitGroup
	asker.Go(func() { own = askUntil(conn, &stop, &answered) })
	defer stop.Store(true)
	for _, step := range []func(){
		func() { s.Reload(corefile("a.csv")) },
		func() { s.Reload(corefile("b.csv")) },
		s.Restart,
		func() {
			if s.TryReload(corefile("c.csv") + testenv.Block("third", "enum absent")) {
				t.Error("a faulty Corefile is taken")
			}
			s.Reload(corefile("a.csv"))
		},
		func() { clientsAsk(t, "udp", clientsAlpha, s.Addr, clientsQuery("1.other")) },
		s.Restart,
		func() { s.Stop() },
	} {
		enough := answered.Load() + 30
		testenv.Eventually(t, func() error {
			if answered.Load() < enough {
				return errors.New("the server does not answer")
			}
			return nil
		})
		step()
	}
	stop.Store(true)
	asker.Wait()
	if usage := billOfUsage(t, s.Path("a.csv"), s.Path("b.csv"), s.Path("c.csv")); !maps.Equal(usage, own) {
		t.Errorf("the usage is %v, but the client has counted %v", usage, own)
	}
	if logged := billOfLog(readLog(t, s.Path("log.jsonl"))); !maps.Equal(logged, own) {
		t.Errorf("the log has %v, but the client has counted %v", logged, own)
	}
	if usage := billOfUsage(t, s.Path("other.csv")); !maps.Equal(usage, bill{"alpha,dns,found": 1}) {
		t.Errorf("the other block's usage is %v", usage)
	}
}

func TestRecordsFollowMovedFilesAndOutliveAKill(t *testing.T) {
	t.Parallel()
	testenv.Long(t)
	s := testenv.Start(t, testenv.Block("test", "clients {\nothers allow\nlog log.jsonl\nusage usage.csv\n}", dnsEnum()),
		fastpathFiles)
	ask := func() { clientsAsk(t, "udp", clientsAlpha, s.Addr, clientsQuery("1.test")) }
	ask()
	awaitLogLines(t, s.Path("log.jsonl"), 1)
	testenv.Must(t, os.Rename(s.Path("log.jsonl"), s.Path("log.1")))
	testenv.Must(t, os.Rename(s.Path("usage.csv"), s.Path("usage.1")))
	testenv.Eventually(t, func() error {
		_, err := os.Stat(s.Path("log.jsonl"))
		return err
	})
	ask()
	awaitLogLines(t, s.Path("log.jsonl"), 1)
	awaitUsage := func(want int) {
		testenv.Eventually(t, func() error {
			if text, _ := os.ReadFile(s.Path("usage.csv")); len(text) == 0 {
				return errors.New("there is no new usage file")
			}
			if got := billOfUsage(t, s.Path("usage.1"), s.Path("usage.csv"))["others,dns,found"]; got != want {
				return fmt.Errorf("%d look-ups are billed, want %d", got, want)
			}
			return nil
		})
	}
	awaitUsage(2)
	s.Kill()
	s.Write("usage.csv", testenv.Read(t, s.Path("usage.csv"))+"2026-01-01T00:00:00Z,others,dns,found,12")
	s.Start()
	ask()
	s.Stop()
	awaitUsage(3)
}

func TestRecordFaults(t *testing.T) {
	t.Parallel()
	for lines, want := range map[string]string{
		"log l":                           "Corefile:3: nobody could ask; to record everybody's look-ups, add: others allow",
		"others allow\nlog l gamma":       `Corefile:5: the client "gamma" is unknown`,
		"others allow\nlog absent/l":      "Corefile:5: there is no folder",
		"others allow\nlog .":             "is a folder",
		"others allow\nlog l\nusage ./l":  "Corefile:6: line 5 writes to ./l already",
		"others allow\nusage stdout":      "Corefile:5: a bill must not depend",
		"others allow\nusage a.csv b.csv": "Corefile:5: wrong arguments; write: usage FILE",
	} {
		s := testenv.New(t, testenv.Block("test", "clients {\n"+lines+"\n}", "enum db"), testenv.Files{"db": dnsTop})
		result := testenv.Run(t, s.Dir, "check")
		if !strings.Contains(strings.Replace(result.String(), " fault:", "", 1), want) {
			t.Errorf("%q: want %q, got %v", lines, want, result)
		}
	}
	for _, line := range []string{"usage db", "log db"} {
		s := testenv.New(t, testenv.Block("test", "clients {\nothers allow\n"+line+"\n}", "enum db"),
			testenv.Files{"db": dnsTop})
		log := s.StartRefused()
		if !strings.Contains(log, "name a file of its own") || testenv.Read(t, s.Path("db")) != dnsTop {
			t.Errorf("%s: %s", line, log)
		}
	}
}

func TestAlertRules(t *testing.T) {
	t.Parallel()
	result := testenv.Exec(t, testenv.Repo(t, "deploy"), "", "promtool", "test", "rules", "alerts_test.yml")
	if !strings.Contains(result.Stdout, "SUCCESS") {
		t.Error(result)
	}
}

// promtool cannot tell that a rule names a metric which has been renamed.
func TestAlertRulesNameDocumentedMetrics(t *testing.T) {
	t.Parallel()
	rules := testenv.Read(t, testenv.Repo(t, "deploy", "alerts.yml"))
	for _, metric := range regexp.MustCompile(`coredns_([a-z]+)_(\w+)`).FindAllStringSubmatch(rules, -1) {
		manual := testenv.Read(t, testenv.Repo(t, "plugin", metric[1], "README.md"))
		if !regexp.MustCompile("`(coredns_[a-z]+_)?" + metric[2] + "[`{]").MatchString(manual) {
			t.Errorf("the README of %s lacks %s", metric[1], metric[0])
		}
	}
}
