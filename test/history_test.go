package test

import (
	"crypto/sha256"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/control"
	"github.com/dialtree/dialtree/internal/journal"
	"github.com/dialtree/dialtree/internal/testenv"
)

const (
	historyJournal = "state/" + liveOrigin + "journal"
	historyNumber  = "+436641001"
	historyBlock   = "sip:" + historyNumber + "@block"
)

// historyWeb has the token of writerAt.
var historyWeb = fmt.Sprintf("enumweb 127.0.0.1:@web@ {\nadmin :@admin@\ntoken orders %x\n}",
	sha256.Sum256([]byte("secret-of-orders")))

func historyCorefile(lines ...string) string {
	enum := liveEnum(append(lines, "branch carrier 2", "state state", "update carrier-a carrier +43664")...)
	return testenv.Block(liveOrigin, liveKeys, historyWeb, enum)
}

func historyServer(t *testing.T) *testenv.Server {
	files := testenv.Files{"db": liveTop, "blocks.csv": liveBlocks, "more.csv": "number,host\n+436641002,more\n"}
	return testenv.Start(t, historyCorefile(liveTable), files)
}

func historyPort(t *testing.T, s *testenv.Server, host string) {
	t.Helper()
	if rcode, err := liveSend(s.Addr, liveName("6641001")+" "+liveRule(host)); err != nil || rcode != dns.RcodeSuccess {
		t.Fatal(rcode, err)
	}
}

func historyNow() string { return time.Now().Format(time.RFC3339Nano) }

// historyExpect runs the command for historyNumber in the branch, and expects a status and parts
// of its output in order.
func historyExpect(t *testing.T, s *testenv.Server, args string, status int, parts ...string) {
	t.Helper()
	result := testenv.Run(t, s.Dir, strings.Fields("history "+historyNumber+" -branch carrier "+args)...)
	rest, found := result.Stdout+result.Stderr, result.Status == status
	for _, part := range parts {
		if found {
			_, rest, found = strings.Cut(rest, part)
		}
	}
	if !found {
		t.Errorf("%s: want status %d and %q, got %v", args, status, parts, result)
	}
}

func TestHistorySaysWhoChangedANumber(t *testing.T) {
	t.Parallel()
	s := historyServer(t)
	loaded := historyNow()
	historyPort(t, s, "ported")
	s.WaitLog("accepted an update", liveKey.Name, liveName("6641001"))
	s.Write("blocks.csv", strings.Replace(liveBlocks, "block", "moved", 1))
	s.WaitFor(liveName("6641002"), dns.TypeNAPTR, "moved")

	historyExpect(t, s, "-json", 0,
		`"kind":"load","source":"blocks.csv"`, `"before":[],"after":["`+historyBlock+`"]`, "\n",
		`"source":"updates","by":"carrier-a."`, `"before":["`+historyBlock+`"],"after":["sip:x@ported"],"exact":true`, "\n",
		`"key":"+436641000 to +436641099","before":["sip:x@ported"],"after":["sip:x@ported"]`, `@moved"]`,
		"the journal reaches back to")
	historyExpect(t, s, "", 0, "updates  by carrier-a.", "before  "+historyBlock, "after   sip:x@ported", "hidden",
		"@moved")
	historyExpect(t, s, "-at "+loaded, 0, historyNumber+" carrier 100 10 sip "+historyBlock)
	historyExpect(t, s, "-branch= -at "+loaded, 1, "does not exist")
	historyExpect(t, s, "-at 1h", 2, "cannot tell", "reaches back to")
	historyExpect(t, s, "-at 2999-01-01T00:00Z", 2, "in the future")
	historyExpect(t, s, "-at noon", 2, "is not a time")
	historyExpect(t, s, "+431", 2, "give one number")

	admin := webAt(t, s.Address("admin"))
	admin.get("/v1/history/"+historyNumber+"?branch=carrier", 200, `"by":"carrier-a."`, `"reaches"`)
	admin.get("/v1/history/"+historyNumber+"?branch=carrier&at="+loaded, 200, historyBlock)
	admin.get("/v1/history/"+historyNumber+"?at=1h", 422, "reaches back")
	admin.get("/v1/history/+441234", 422, "no zone")
	admin.get("/v1/history/"+historyNumber+"?when=1h", 400, "use branch or at")
	admin.get("/v1/updates?prefix=+43664", 200, `"by":"carrier-a."`, `"routes":["sip:x@ported"]`)
	admin.get("/v1/updates?prefix=4368", 200, `"updates":[]`)
	admin.get("/v1/updates?after=x", 400)
	for _, path := range []string{"/v1/history/" + historyNumber, "/v1/updates"} {
		webAt(t, s.Address("web")).get(path, 404)
	}
}

func TestHistoryAcrossChangesOfTheCorefile(t *testing.T) {
	t.Parallel()
	s := historyServer(t)
	more := strings.Replace(liveTable, "blocks.csv", "more.csv", 1)
	neighbour := func(at, want string) {
		t.Helper()
		webAt(t, s.Address("admin")).get("/v1/history/+436641002?branch=carrier&at="+at, 200, want)
	}
	first := historyNow()
	s.Reload(historyCorefile(liveTable, more))
	second := historyNow()
	s.Reload(historyCorefile(strings.Replace(liveTable, "{\n", "{\nname renamed\n", 1), more))
	s.Restart()
	neighbour(first, "@block")
	neighbour(second, "@more")

	for _, c := range []struct {
		why   string
		lines []string
	}{
		{"the tables' order", []string{more, liveTable}},
		{"more.csv was taken out", []string{liveTable}},
	} {
		before := historyNow()
		s.Reload(historyCorefile(c.lines...))
		historyExpect(t, s, "-at "+before, 2, c.why)
		historyExpect(t, s, "-at "+historyNow(), 0, historyBlock)
	}

	for _, apply := range []func(string){s.Reload, func(corefile string) { s.WriteCorefile(corefile); s.Restart() }} {
		before := historyNow()
		apply(historyCorefile(liveTable, "journal off"))
		historyExpect(t, s, "", 2, "journal off")
		historyPort(t, s, "unrecorded")
		apply(historyCorefile(liveTable, "journal 24h 16MB"))
		historyExpect(t, s, "-at "+before, 2, "was off")
	}
}

func TestHistoryOutlivesABackupAndDamage(t *testing.T) {
	t.Parallel()
	s := historyServer(t)
	historyPort(t, s, "first")
	early := historyNow()
	historyPort(t, s, "second")
	if result := testenv.Run(t, s.Dir, "backup", "copy"); result.Status != 0 {
		t.Fatal(result)
	}
	// A user who may read only the state file gets the same files from the server.
	var sent []journal.File
	for file, err := range (control.Client{StatePath: s.Path(stateFile)}).Journal {
		testenv.Must(t, err)
		sent = append(sent, file)
	}
	if len(sent) != 1 || string(sent[0].Data) != testenv.Read(t, s.Path("copy/"+liveOrigin+"journal/"+sent[0].Name)) {
		t.Errorf("the server sends %q", sent)
	}
	historyPort(t, s, "lost")
	late := historyNow()
	s.Stop()
	testenv.Must(t, os.RemoveAll(s.Path("state")))
	testenv.Must(t, os.Rename(s.Path("copy"), s.Path("state")))
	s.Start()
	historyExpect(t, s, "", 0, "@first", "@second", "restored from a backup")
	historyExpect(t, s, "-at "+early, 0, "@first")
	historyExpect(t, s, "-at "+late, 2, "restored from a backup")

	s.Stop()
	files, _ := filepath.Glob(s.Path(historyJournal + "/*.log"))
	testenv.Must(t,
		os.WriteFile(files[0], []byte(strings.Replace(testenv.Read(t, files[0]), "second", "forged", 1)), 0o600))
	s.Start()
	s.WaitLog("journal", "damaged")
	historyPort(t, s, "third")
	historyExpect(t, s, "", 0, "@first", "gap", "damaged", "before  sip:x@second", "after   sip:x@third")
	historyExpect(t, s, "-at "+early, 2, "damaged")
}

var historyKills = flag.Int("history.kills", 5, "how often the test of the journal kills its server")

// historyClient returns what ports the client's number to a host: an update, or for every other client a write.
func historyClient(t *testing.T, s *testenv.Server, client int) func(host string) (acknowledged bool, err error) {
	writer := writerAt(t, s, "orders")
	return func(host string) (bool, error) {
		if client%2 == 0 {
			rcode, err := liveSend(s.Addr, liveName(fmt.Sprint("664100", client))+" "+liveRule(host))
			return rcode == dns.RcodeSuccess, err
		}
		reply, err := writer.try("PUT", fmt.Sprint(writesRows, "/43664100", client), `{"host": "`+host+`"}`)
		return reply.status == 200, err
	}
}

// portUntilKilled returns the routes that the server acknowledged. It sends on busy once, when it is under way.
func portUntilKilled(port func(host string) (bool, error), round int, busy chan<- struct{}) (routes []string) {
	for n := 0; ; n++ {
		host := fmt.Sprintf("k%dn%d", round, n)
		isAcknowledged, err := port(host)
		if n == 5 || n < 5 && err != nil {
			busy <- struct{}{}
		}
		if err != nil {
			return routes
		}
		if isAcknowledged {
			routes = append(routes, "sip:x@"+host)
		}
	}
}

func TestKillsLoseNoAcknowledgedChangeFromTheJournal(t *testing.T) {
	t.Parallel()
	written := "numbers state:ported carrier {\nwrite orders +43664\nnaptr 100 10 E2U+sip sip:x@{host}\n}"
	s := testenv.Start(t, historyCorefile(liveTable, written), testenv.Files{"db": liveTop, "blocks.csv": liveBlocks})
	var acknowledged [8][]string
	for kill := range *historyKills {
		var clients sync.WaitGroup
		busy := make(chan struct{}, len(acknowledged))
		for client := range acknowledged {
			port := historyClient(t, s, client)
			clients.Go(func() { acknowledged[client] = append(acknowledged[client], portUntilKilled(port, kill, busy)...) })
		}
		for range acknowledged {
			<-busy
		}
		s.Kill()
		clients.Wait()
		s.Start()
	}
	admin := webAt(t, s.Address("admin"))
	for client, want := range acknowledged {
		number := fmt.Sprint("+43664100", client)
		found := webDecode[struct {
			Changes []struct{ Before, After []string }
		}](t, admin.get("/v1/history/"+number+"?branch=carrier", 200).body)
		if len(want) == 0 {
			t.Errorf("no change of %s was acknowledged", number)
		}
		last := ""
		for _, change := range found.Changes {
			if before := strings.Join(change.Before, " "); before != last {
				t.Fatalf("%s: a change from %q follows one to %q", number, before, last)
			}
			last = strings.Join(change.After, " ")
			if len(want) > 0 && last == want[0] {
				want = want[1:]
			}
		}
		if len(want) > 0 {
			t.Errorf("%s: the journal lacks %s", number, want[0])
		}
		admin.get("/v1/numbers/"+number+"?branch=carrier", 200, `"`+last+`"`)
	}
}
