package test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/testenv"
	"github.com/dialtree/dialtree/internal/testenv/daemon"
)

const (
	copyRows   = 12_000 // Smaller sources get no checkpoint.
	copyFolder = "state/" + tableOrigin + "accepted"
	copyTable  = "state state\nnumbers ported*.csv {\n" + tableRule + "\n}"

	copyTaken                          = "taken from its accepted copy"
	checkpointWritten, checkpointTaken = "wrote a checkpoint", "taken from the checkpoint"
)

// copyCSV routes +4366000007 to host, and has a block and a row that causes a warning.
func copyCSV(host string) string {
	text := []byte("number,host\n+4369xxxxxx,block\n+4912345678,\n")
	for i := range copyRows {
		text = fmt.Appendf(text, "+4366%06d,%s\n", 7*i, host)
	}
	return string(text)
}

func copyZone(host string) string {
	return fmt.Sprintf("%s NAPTR 100 10 u E2U+sip !^.*$!sip:a@%s! .\n", tableName("4366000007"), host)
}

// restartAndExpect kills the server, starts it again, and expects a line in its log and some routes.
func restartAndExpect(t *testing.T, s *testenv.Server, logged string, routes ...string) {
	t.Helper()
	s.Kill()
	s.Start()
	s.WaitLog(logged)
	testenv.Must(t, siteRoutes(s.Client, routes...))
}

// overwriteInPlace changes a file, and gives it back its time of modification.
func overwriteInPlace(t *testing.T, path, text string) {
	t.Helper()
	before, err := os.Stat(path)
	testenv.Must(t, err)
	if int64(len(text)) != before.Size() {
		t.Fatalf("%s would change its size", path)
	}
	testenv.Must(t, os.WriteFile(path, []byte(text), 0o600))
	testenv.Must(t, os.Chtimes(path, before.ModTime(), before.ModTime()))
}

// copiesWith returns the paths of the accepted copies that hold a text.
func copiesWith(t *testing.T, s *testenv.Server, text string) (paths []string) {
	t.Helper()
	all, _ := filepath.Glob(s.Path(copyFolder + "/*"))
	for _, path := range all {
		if strings.Contains(testenv.Read(t, path), text) {
			paths = append(paths, path)
		}
	}
	return paths
}

func TestCopyOfATable(t *testing.T) {
	t.Parallel()
	s := testenv.Start(t, tableBlock(copyTable), testenv.Files{"db": tableApex, "ported1.csv": copyCSV("one")})
	serial := s.Serial(tableOrigin)
	restartAndExpect(t, s, copyTaken, "4366000007=one", "4366000008=", "4369123456=block")
	if s.Serial(tableOrigin) != serial || s.CountLog("ported1.csv:3", "left out") != 1 || s.CountLog("loaded") > 0 {
		t.Error("a start from the copy has another serial, lacks the table's warning, or has read a file")
	}

	s.Write("ported1.csv", copyCSV("two"))
	s.Reload(tableBlock(copyTable))
	restartAndExpect(t, s, copyTaken, "4366000007=two")

	s.Kill()
	overwriteInPlace(t, s.Path("ported1.csv"), copyCSV("six"))
	restartAndExpect(t, s, "12000 changed", "4366000007=six")

	s.Kill()
	s.Write("ported2.csv", "number,host\n+4366000008,added\n")
	restartAndExpect(t, s, "1 added", "4366000008=added")
	if len(copiesWith(t, s, "ported1.csv")) != 2 {
		t.Error("want a copy of the served version and of the one before it, and no other")
	}

	s.Kill()
	path := copiesWith(t, s, "@added!")[0]
	overwriteInPlace(t, path, strings.Replace(testenv.Read(t, path), "@six!", "@bad!", 1))
	restartAndExpect(t, s, "it is damaged", "4366000007=six")

	s.WriteCorefile(tableBlock(strings.Replace(copyTable, "{host}", "{host}.example", 1)))
	restartAndExpect(t, s, "loaded", "4366000007=six.example")
	if len(copiesWith(t, s, "ported1.csv")) != 1 {
		t.Error("a copy with the earlier settings is still there")
	}
}

func TestCopyUnderChangesAndJoins(t *testing.T) {
	t.Parallel()
	const numbers = "state state\nnumbers ported.csv {\nchanges day*.csv\njoin hosts.csv {host}\n" +
		"naptr 100 10 E2U+sip sip:{e164}@{domain}\n}"
	const hosts = "name,domain\none,first\nblock,range\nabroad,far\n"
	s := testenv.Start(t, tableBlock(numbers), testenv.Files{
		"db": tableApex, "ported.csv": copyCSV("one"), "hosts.csv": hosts,
	})
	s.Kill()
	s.Write("day1.csv", "number,host\n+4366000007,abroad\n+4368xxxxxx,one\n")
	restartAndExpect(t, s, "from day1.csv", "4366000007=far", "4366000014=first", "4368123456=first", "4369123456=range")

	s.Kill()
	overwriteInPlace(t, s.Path("hosts.csv"), strings.Replace(hosts, "first", "other", 1))
	restartAndExpect(t, s, "loaded", "4366000014=other")

	testenv.Must(t, os.Remove(s.Path("hosts.csv")))
	restartAndExpect(t, s, "hosts.csv: file does not exist", "4366000014=other", "4366000007=far")
}

func TestCopyOfAMasterFile(t *testing.T) {
	t.Parallel()
	s := testenv.Start(t, testenv.Block(tableOrigin, "enum zones/db {\nstate state\nreload 0\n}"), testenv.Files{
		"zones/db": tableApex + "$INCLUDE numbers\n*.9.6.3.4 NAPTR 100 10 u E2U+sip !^.*$!sip:a@any! .\n",
		"numbers":  copyZone("one"),
	})
	serial := s.Serial(tableOrigin)
	restartAndExpect(t, s, copyTaken, "4366000007=one", "4369123=any")

	s.Write("numbers", "faulty")
	restartAndExpect(t, s, "keeping the old data", "4366000007=one")
	if s.Serial(tableOrigin) != serial {
		t.Error("a start from the copy has another serial")
	}

	s.Write("numbers", copyZone("two"))
	restartAndExpect(t, s, "1 changed", "4366000007=two")

	s.Write("zones/numbers", copyZone("nearer")) // $INCLUDE looks here first.
	restartAndExpect(t, s, "1 changed", "4366000007=nearer")

	// Another release serves the copy at once, and then finds out whether it reads the files alike.
	serial = s.Serial(tableOrigin)
	s.Kill()
	other := filepath.Join(t.TempDir(), "dialtree")
	testenv.Must(t, os.WriteFile(other, []byte(testenv.Read(t, testenv.Binary(t))+"\n"), 0o700))
	var process *daemon.Process
	testenv.Eventually(t, func() (err error) { // A child of another test may still have the file open.
		process, err = daemon.Start(s.Dir, other)
		return err
	})
	defer process.Kill()
	testenv.Must(t, process.Await(time.Minute, func() bool {
		return daemon.ContainsAll(process.Log(), copyTaken, "another build", "loaded zones/db")
	}))
	if s.Serial(tableOrigin) != serial {
		t.Error("the same records have got another serial")
	}
}

func TestCopyKeepsRowsThatWait(t *testing.T) {
	t.Parallel()
	due := time.Now().Add(4 * time.Second).Truncate(time.Second)
	s := testenv.Start(t, tableBlock("state state\nnumbers ported.csv {\neffective {from}\nguard 0%\n"+tableRule+"\n}"),
		testenv.Files{"db": tableApex, "ported.csv": "number,host,from\n+431,old,\n+431,new," +
			due.UTC().Format(time.RFC3339) + "\n+432,never,2099-01-01\n"})
	s.Kill()
	testenv.Must(t, os.Remove(s.Path("ported.csv")))
	time.Sleep(time.Until(due))
	restartAndExpect(t, s, "ported.csv: file does not exist", "431=new", "432=")
	serial := s.Serial(tableOrigin)
	restartAndExpect(t, s, "ported.csv: file does not exist", "431=new", "432=")
	if table := statusOf(t, s, 1).Tables[0]; table.Pending != 1 || s.Serial(tableOrigin) != serial {
		t.Errorf("a second start changes the serial, or the table is %+v", table)
	}
}

func TestCheckpointOfASecondary(t *testing.T) {
	t.Parallel()
	primaryBlock := tableBlock(copyTable, "transfer {\nto *\n}")
	primary := testenv.Start(t, primaryBlock, testenv.Files{"db": tableApex, "ported1.csv": copyCSV("one")})
	s := testenv.Start(t, tableBlock("state state\ntransfer from "+primary.Addr), nil)
	s.WaitLog(checkpointWritten)

	primary.Write("ported2.csv", "number,host\n+4366000008,added\n")
	primary.Reload(primaryBlock)
	restartAndExpect(t, s, checkpointTaken)
	s.WaitLog("came by IXFR")

	primary.Kill()
	restartAndExpect(t, s, checkpointTaken, "4366000007=one", "4366000008=added")

	// The checkpoint is only a cache, so it does not outlive the state file.
	s.Kill()
	testenv.Must(t, os.Remove(s.Path("state/"+tableOrigin+"db")))
	s.Start()
	s.WaitLog("dropped the checkpoint")
	if reply := s.Query(tableName("4366000007"), dns.TypeNAPTR); reply.Rcode != dns.RcodeServerFailure {
		t.Errorf("without a copy, the answer is %v", reply)
	}
}

func TestCheckpointOfAPostgresTable(t *testing.T) {
	s := startSites(t)
	s.exec(fmt.Sprintf(`INSERT INTO "Ported" SELECT '+4366' || (100000 + i), NULL, 'one' FROM generate_series(1, %d) i`,
		copyRows))
	s.agree("4366100007=one")
	server := s.servers[0]
	server.WaitLog(checkpointWritten)
	s.exec(portSQL("432", "later"))
	s.agree("432=later")

	testenv.Must(t, s.cluster.Stop())
	server.Restart()
	server.WaitLog(checkpointTaken)
	testenv.Must(t, siteRoutes(server.Client, "43100=block", "4366100007=one", "432=later"))

	testenv.Must(t, s.cluster.Start())
	s.exec(`DELETE FROM "Ported" WHERE number IN ('+4366100007', '+431xx')`)
	s.agree("4366100007=", "43100=", "4366100008=one")
}
