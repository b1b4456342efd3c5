package test

import (
	"fmt"
	"math/rand/v2"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/miekg/dns"
	bolt "go.etcd.io/bbolt"

	"github.com/dialtree/dialtree/internal/testenv"
	"github.com/dialtree/dialtree/internal/testenv/daemon"
)

const stateFile = "state/" + liveOrigin + "db"

func stateServer(t *testing.T) *testenv.Server {
	return testenv.New(t, livePorting("transfer {\nto *\n}"), testenv.Files{"db": liveTop, "blocks.csv": liveBlocks})
}

// stateHosts counts the rules of the zone by the host that they lead to.
func stateHosts(t *testing.T, s *testenv.Server) map[string]int {
	t.Helper()
	records, err := s.Transfer(new(dns.Msg).SetAxfr(liveOrigin), nil)
	testenv.Must(t, err)
	hosts := map[string]int{}
	for _, rr := range records {
		if rule, ok := rr.(*dns.NAPTR); ok {
			_, host, _ := strings.Cut(strings.TrimSuffix(rule.Regexp, "!"), "@")
			hosts[host]++
		}
	}
	return hosts
}

// A stateClient's update number n adds three names, and sets two more that all its updates share.
type stateClient struct {
	id           int
	sent         int
	acknowledged []int
}

func (c *stateClient) host(kind string, n int) string { return fmt.Sprintf("%s%d-%d", kind, c.id, n) }

func (c *stateClient) send(address string) (rcode int, err error) {
	c.sent++
	var records []string
	for part := range 3 {
		records = append(records, liveName(fmt.Sprintf("6645%d%d%06d", part, c.id, c.sent))+" "+
			liveRule(c.host("added", c.sent)))
	}
	for part := range 2 {
		records = append(records, liveName(fmt.Sprintf("6646%d%d", part, c.id))+" "+liveRule(c.host("latest", c.sent)))
	}
	if rcode, err = liveSend(address, records...); err == nil && rcode == dns.RcodeSuccess {
		c.acknowledged = append(c.acknowledged, c.sent)
	}
	return rcode, err
}

func (c *stateClient) verify(t *testing.T, hosts map[string]int) {
	t.Helper()
	for _, n := range c.acknowledged {
		if hosts[c.host("added", n)] == 0 {
			t.Fatalf("client %d: the acknowledged update %d is lost", c.id, n)
		}
	}
	latest := 0
	for n := 1; n <= c.sent; n++ {
		if count := hosts[c.host("added", n)]; count == 3 {
			latest = n
		} else if count != 0 {
			t.Fatalf("client %d: update %d has added %d of 3 names", c.id, n, count)
		}
	}
	if count := hosts[c.host("latest", latest)]; latest > 0 && count != 2 {
		t.Fatalf("client %d: update %d has replaced %d of 2 names", c.id, latest, count)
	}
}

func TestStateOutlivesKills(t *testing.T) {
	t.Parallel()
	s, random := stateServer(t), rand.New(rand.NewPCG(1, 2))
	clients := []*stateClient{{id: 0}, {id: 1}, {id: 2}, {id: 3}}
	s.Start()
	for range 55 {
		var sending sync.WaitGroup
		var acknowledged atomic.Int64
		due, enough := 1+random.Int64N(12), make(chan struct{})
		for _, c := range clients {
			sending.Go(func() {
				for rcode, err := c.send(s.Addr); err == nil; rcode, err = c.send(s.Addr) {
					if rcode != dns.RcodeSuccess {
						t.Errorf("an update got %s", dns.RcodeToString[rcode])
					}
					if acknowledged.Add(1) == due {
						close(enough)
					}
				}
			})
		}
		select {
		case <-enough:
		case <-time.After(testenv.Patience):
			t.Error("the updates are not answered")
		}
		serial := s.Serial(liveOrigin)
		time.Sleep(time.Duration(random.IntN(2000)) * time.Microsecond) // to land anywhere in a write
		s.Kill()
		sending.Wait()
		s.Start()
		hosts := stateHosts(t, s)
		for _, c := range clients {
			c.verify(t, hosts)
		}
		if now := s.Serial(liveOrigin); now < serial {
			t.Fatalf("the serial fell from %d to %d", serial, now)
		}
	}
}

func TestStateOnAFullDisk(t *testing.T) {
	t.Parallel()
	s := stateServer(t)
	const mount = "mkdir -p state && mount -t tmpfs -o size=256k tmpfs state"
	if result := testenv.Exec(t, s.Dir, "", "unshare", "-Urm", "sh", "-c", mount); result.Status != 0 {
		testenv.Unavailable(t, "cannot make a mount namespace: "+result.Stderr)
	}
	process, err := daemon.Start(s.Dir, "unshare", "-Urm", "sh", "-c", mount+` && exec "$0"`, testenv.Binary(t))
	testenv.Must(t, err)
	defer process.Kill()
	s.Serial(liveOrigin)
	inside := fmt.Sprintf("/proc/%d/cwd/", process.PID())
	testenv.Must(t, os.WriteFile(inside+"state/ballast", make([]byte, 128<<10), 0o600))

	var c stateClient
	serial := uint32(1)
	for rcode := dns.RcodeSuccess; rcode != dns.RcodeServerFailure; {
		serial = s.Serial(liveOrigin)
		if rcode, err = c.send(s.Addr); err != nil || c.sent > 2000 {
			t.Fatalf("update %d: %s, %v", c.sent, dns.RcodeToString[rcode], err)
		}
	}
	failed := c.host("added", c.sent)
	verify := func() {
		t.Helper()
		hosts := stateHosts(t, s)
		c.verify(t, hosts)
		if hosts[failed] != 0 {
			t.Fatal("the update that failed is served")
		}
	}
	verify()
	if s.Serial(liveOrigin) != serial {
		t.Error("the update that failed has raised the serial")
	}
	testenv.Must(t, process.Await(testenv.Patience, func() bool {
		return strings.Contains(process.Log(), "no space left on device")
	}))
	whileFull := testenv.Read(t, inside+stateFile)

	testenv.Must(t, os.Remove(inside+"state/ballast"))
	if rcode, err := c.send(s.Addr); rcode != dns.RcodeSuccess || err != nil {
		t.Fatalf("with room again: %s, %v", dns.RcodeToString[rcode], err)
	}
	verify()

	process.Kill()
	c.acknowledged = c.acknowledged[:len(c.acknowledged)-1]
	s.Write(stateFile, whileFull)
	s.Start()
	verify()
}

func TestStateThatCannotBeTrustedStopsTheStart(t *testing.T) {
	t.Parallel()
	s := stateServer(t)
	s.Start()
	liveUpdate(t, s, liveKey, "NOERROR", liveAdd(liveName("6641001"), "ported"))

	second := stateServer(t)
	second.WriteCorefile(strings.Replace(livePorting(), "state state", "state "+s.Path("state"), 1))
	if log := second.StartRefused(); !strings.Contains(log, "the state file is in use") {
		t.Errorf("a second server on the folder says:\n%s", log)
	}
	s.Stop()

	whole := testenv.Read(t, s.Path(stateFile))
	db, err := bolt.Open(s.Path(stateFile), 0o600, nil)
	testenv.Must(t, err)
	testenv.Must(t, db.Update(func(tx *bolt.Tx) error {
		return tx.Bucket([]byte("meta")).Put([]byte("format"), []byte("99"))
	}))
	testenv.Must(t, db.Close())
	for _, test := range []struct{ contents, want string }{
		{testenv.Read(t, s.Path(stateFile)), "from a newer release"},
		{strings.ReplaceAll(whole, "@ported", "@posted"), "damaged"},
		{whole[:os.Getpagesize()*3], "damaged"},
		{strings.Repeat("\x00", 64) + whole[64:], "damaged"},
		{"", "damaged"},
	} {
		s.Write(stateFile, test.contents)
		if log := s.StartRefused(); !daemon.ContainsAll(log, stateFile, test.want, "backup") {
			t.Errorf("want %q, got:\n%s", test.want, log)
		}
		if testenv.Read(t, s.Path(stateFile)) != test.contents {
			t.Errorf("%s: the file was written to", test.want)
		}
	}
}

func TestStateBackupAndRestoreAsDocumented(t *testing.T) {
	t.Parallel()
	_, section, _ := strings.Cut(testenv.Read(t, testenv.Repo(t, "docs", "operations.md")), "## Back up and restore")
	_, command, _ := strings.Cut(section, "```sh\n")
	command, _, _ = strings.Cut(command, "```")
	s := stateServer(t)
	s.Start()
	command = strings.NewReplacer("dialtree backup", testenv.Binary(t)+" backup", "/etc/dialtree/", "", "/backup/",
		"backup/").Replace(command)
	testenv.Must(t, os.Mkdir(s.Path("backup"), 0o700))

	var before, during stateClient
	during.id = 1
	for range 5 {
		_, err := before.send(s.Addr)
		testenv.Must(t, err)
	}
	var sending sync.WaitGroup
	sending.Go(func() {
		for _, err := during.send(s.Addr); err == nil; _, err = during.send(s.Addr) {
			time.Sleep(time.Millisecond)
		}
	})
	if result := testenv.Exec(t, s.Dir, "", "sh", "-ec", command); result.Status != 0 {
		t.Error(result)
	}
	later := liveName("6641001")
	liveUpdate(t, s, liveKey, "NOERROR", liveAdd(later, "later"))
	s.Stop()
	sending.Wait()

	s.Write(stateFile, testenv.Read(t, s.Path("backup/"+stateFile)))
	s.Write("db", strings.Replace(liveTop, " 1 ", " 1000000 ", 1))
	s.Start()
	hosts := stateHosts(t, s)
	during.acknowledged = nil // any of them may be in the backup, but each whole
	before.verify(t, hosts)
	during.verify(t, hosts)
	s.Expect(later, dns.TypeNAPTR, "@block")
	if s.Serial(liveOrigin) != 1000000 || len(before.acknowledged) != 5 {
		t.Errorf("serial %d, with %d updates before the backup", s.Serial(liveOrigin), len(before.acknowledged))
	}
}
