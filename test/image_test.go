package test

import (
	"fmt"
	"math/rand/v2"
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
	imageRows   = 12_000 // Smaller sources get no image.
	imageFolder = "state/" + tableOrigin + "images"
	imageTable  = "state state\nnumbers ported*.csv {\n" + tableRule + "\n}"

	imageWritten, imageTaken, imageDropped = "wrote the image", "taken from the image", "dropped the image"
)

// imageCSV routes +4366000007 to host, and has a block and a row that causes a warning.
func imageCSV(host string) string {
	text := []byte("number,host\n+4369xxxxxx,block\n+4912345678,\n")
	for i := range imageRows {
		text = fmt.Appendf(text, "+4366%06d,%s\n", 7*i, host)
	}
	return string(text)
}

func imageZone(host string) string {
	var text []byte
	for i := range imageRows {
		text = fmt.Appendf(text, "%s NAPTR 100 10 u E2U+sip !^.*$!sip:a@%s! .\n",
			tableName(fmt.Sprintf("4366%06d", 7*i)), host)
	}
	return string(text)
}

// imageRestart kills the server, starts it again, and expects a line in its log and some routes.
func imageRestart(t *testing.T, s *testenv.Server, logged string, routes ...string) {
	t.Helper()
	s.Kill()
	s.Start()
	s.WaitLog(logged)
	testenv.Must(t, siteRoutes(s.Client, routes...))
	if s.CountLog(imageTaken) == 0 {
		s.WaitLog(imageWritten)
	}
}

// imageOverwrite changes a file in place, and gives it back its time.
func imageOverwrite(t *testing.T, path, text string) {
	t.Helper()
	before, err := os.Stat(path)
	testenv.Must(t, err)
	if int64(len(text)) != before.Size() {
		t.Fatalf("%s would change its size", path)
	}
	testenv.Must(t, os.WriteFile(path, []byte(text), 0o600))
	testenv.Must(t, os.Chtimes(path, before.ModTime(), before.ModTime()))
}

func imagePath(t *testing.T, s *testenv.Server) string {
	t.Helper()
	paths, _ := filepath.Glob(s.Path(imageFolder + "/*"))
	if len(paths) != 1 {
		t.Fatalf("want one image, but there are %q", paths)
	}
	return paths[0]
}

func TestImageOfATable(t *testing.T) {
	t.Parallel()
	s := testenv.Start(t, tableBlock(imageTable), testenv.Files{"db": tableApex, "ported1.csv": imageCSV("one")})
	s.WaitLog(imageWritten)
	serial := s.Serial(tableOrigin)
	imageRestart(t, s, imageTaken, "4366000007=one", "4366000008=", "4369123456=block")
	if s.Serial(tableOrigin) != serial || s.CountLog("ported1.csv:3", "left out") != 1 {
		t.Error("a start from the image has another serial, or lacks the table's warning")
	}

	s.Write("ported1.csv", imageCSV("two"))
	s.Reload(tableBlock(imageTable))
	s.WaitLog(imageWritten)
	imageRestart(t, s, imageTaken, "4366000007=two")

	s.Kill()
	imageOverwrite(t, s.Path("ported1.csv"), imageCSV("six"))
	imageRestart(t, s, "ported1.csv has changed", "4366000007=six")

	s.Kill()
	s.Write("ported2.csv", "number,host\n+4366000008,added\n")
	imageRestart(t, s, "the list of files", "4366000008=added")

	s.Kill()
	path := imagePath(t, s)
	imageOverwrite(t, path, strings.Replace(testenv.Read(t, path), "@six!", "@bad!", 1))
	imageRestart(t, s, "it is damaged", "4366000007=six")

	s.WriteCorefile(tableBlock(strings.Replace(imageTable, "{host}", "{host}.example", 1)))
	imageRestart(t, s, "the Corefile has changed", "4366000007=six.example")
	imagePath(t, s)
}

func TestImageUnderChangesAndJoins(t *testing.T) {
	t.Parallel()
	const numbers = "state state\nnumbers ported.csv {\nchanges day*.csv\njoin hosts.csv {host}\n" +
		"naptr 100 10 E2U+sip sip:{e164}@{domain}\n}"
	const hosts = "name,domain\none,first\nblock,range\nabroad,far\n"
	s := testenv.Start(t, tableBlock(numbers), testenv.Files{
		"db": tableApex, "ported.csv": imageCSV("one"), "hosts.csv": hosts,
	})
	s.WaitLog(imageWritten)
	s.Kill()
	s.Write("day1.csv", "number,host\n+4366000007,abroad\n+4368xxxxxx,one\n")
	imageRestart(t, s, imageTaken, "4366000007=far", "4366000014=first", "4368123456=first", "4369123456=range")

	s.Kill()
	imageOverwrite(t, s.Path("hosts.csv"), strings.Replace(hosts, "first", "other", 1))
	imageRestart(t, s, imageDropped, "4366000014=other")
}

func TestImageOfAMasterFile(t *testing.T) {
	t.Parallel()
	s := testenv.Start(t, testenv.Block(tableOrigin, "enum zones/db {\nstate state\n}"), testenv.Files{
		"zones/db": tableApex + "$INCLUDE numbers\n*.9.6.3.4 NAPTR 100 10 u E2U+sip !^.*$!sip:a@any! .\n",
		"numbers":  imageZone("one"),
	})
	s.WaitLog(imageWritten)
	serial := s.Serial(tableOrigin)
	imageRestart(t, s, imageTaken, "4366000007=one", "4369123=any")
	if s.Serial(tableOrigin) != serial {
		t.Error("a start from the image has another serial")
	}

	s.Kill()
	imageOverwrite(t, s.Path("numbers"), imageZone("two"))
	imageRestart(t, s, "numbers has changed", "4366000007=two")

	s.Kill()
	s.Write("zones/numbers", imageZone("nearer")) // $INCLUDE looks here first.
	imageRestart(t, s, imageDropped, "4366000007=nearer")

	s.Kill()
	other := filepath.Join(t.TempDir(), "dialtree")
	testenv.Must(t, os.WriteFile(other, []byte(testenv.Read(t, testenv.Binary(t))+"\n"), 0o700))
	process, err := daemon.Start(s.Dir, other)
	testenv.Must(t, err)
	defer process.Kill()
	testenv.Must(t, process.Await(time.Minute, func() bool { return strings.Contains(process.Log(), "another build") }))
}

func TestImageOfASecondary(t *testing.T) {
	t.Parallel()
	primaryBlock := tableBlock(imageTable, "transfer {\nto *\n}")
	primary := testenv.Start(t, primaryBlock, testenv.Files{"db": tableApex, "ported1.csv": imageCSV("one")})
	s := testenv.Start(t, tableBlock("state state\ntransfer from "+primary.Addr), nil)
	s.WaitLog(imageWritten)

	primary.Write("ported2.csv", "number,host\n+4366000008,added\n")
	primary.Reload(primaryBlock)
	imageRestart(t, s, imageTaken)
	s.WaitLog("came by IXFR")

	primary.Kill()
	imageRestart(t, s, imageTaken, "4366000007=one", "4366000008=added")

	// The image is only a cache, so it does not outlive the state file.
	s.Kill()
	testenv.Must(t, os.Remove(s.Path("state/"+tableOrigin+"db")))
	s.Start()
	s.WaitLog(imageDropped)
	if reply := s.Query(tableName("4366000007"), dns.TypeNAPTR); reply.Rcode != dns.RcodeServerFailure {
		t.Errorf("without a copy, the answer is %v", reply)
	}
}

func TestImageOfAPostgresTable(t *testing.T) {
	s := startSites(t)
	s.exec(fmt.Sprintf(`INSERT INTO "Ported" SELECT '+4366' || (100000 + i), NULL, 'one' FROM generate_series(1, %d) i`,
		imageRows))
	s.agree("4366100007=one")
	server := s.servers[0]
	server.WaitLog(imageWritten)
	s.exec(portSQL("432", "later"))
	s.agree("432=later")

	testenv.Must(t, s.cluster.Stop())
	server.Restart()
	server.WaitLog(imageTaken)
	testenv.Must(t, siteRoutes(server.Client, "43100=block", "4366100007=one", "432=later"))

	testenv.Must(t, s.cluster.Start())
	s.exec(`DELETE FROM "Ported" WHERE number IN ('+4366100007', '+431xx')`)
	s.agree("4366100007=", "43100=", "4366100008=one")
}

func TestImageSurvivesAKillAtAnyMoment(t *testing.T) {
	t.Parallel()
	s := testenv.New(t, tableBlock(imageTable), testenv.Files{"db": tableApex})
	random := rand.New(rand.NewPCG(1, 2))
	for round := range 6 {
		host := fmt.Sprint("host", round)
		s.Write("ported1.csv", imageCSV(host))
		process, err := daemon.Start(s.Dir, testenv.Binary(t))
		testenv.Must(t, err)
		for deadline := time.Now().Add(time.Minute); time.Now().Before(deadline); time.Sleep(50 * time.Microsecond) {
			drafts, _ := filepath.Glob(s.Path(imageFolder + "/*.new"))
			if len(drafts) > 0 || strings.Contains(process.Log(), imageWritten) {
				break
			}
		}
		time.Sleep(time.Duration(random.IntN(300)) * time.Microsecond)
		process.Kill()

		s.Start()
		testenv.Must(t, siteRoutes(s.Client, "4366000007="+host))
		testenv.Eventually(t, func() error {
			if s.CountLog(imageWritten)+s.CountLog(imageTaken) == 0 || s.CountLog("damaged") > 0 {
				return fmt.Errorf("round %d has no whole image", round)
			}
			return nil
		})
		imagePath(t, s)
		s.Kill()
	}
}

func TestImageOnAFullDisk(t *testing.T) {
	t.Parallel()
	s := testenv.New(t, tableBlock(imageTable), testenv.Files{"db": tableApex, "ported1.csv": imageCSV("one")})
	const mount = "mkdir -p state && mount -t tmpfs -o size=1m tmpfs state"
	if result := testenv.Exec(t, s.Dir, "", "unshare", "-Urm", "sh", "-c", mount); result.Status != 0 {
		testenv.Unavailable(t, "cannot make a mount namespace: "+result.Stderr)
	}
	process, err := daemon.Start(s.Dir, "unshare", "-Urm", "sh", "-c", mount+` && exec "$0"`, testenv.Binary(t))
	testenv.Must(t, err)
	defer process.Kill()
	testenv.Must(t, process.Await(time.Minute, func() bool { return strings.Contains(process.Log(), "no data is lost") }))
	s.WaitFor(tableName("4366000007"), dns.TypeNAPTR, "@one!")
}
