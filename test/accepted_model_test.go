package test

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/testenv"
	"github.com/dialtree/dialtree/internal/testenv/daemon"
)

// smallDisk makes the server's state folder a file system of 2 MiB that outlives the server.
// It returns what fills that disk up, or empties it again.
func smallDisk(t *testing.T, s *testenv.Server) (setFull func(bool)) {
	const mount = "mkdir -p disk && mount -t tmpfs -o size=2m tmpfs disk"
	if result := testenv.Exec(t, s.Dir, "", "unshare", "-Urm", "sh", "-c", mount); result.Status != 0 {
		testenv.Unavailable(t, "cannot make a mount namespace: "+result.Stderr)
	}
	holder, err := daemon.Start(s.Dir, "unshare", "-Urm", "sh", "-c", mount+" && echo mounted && exec sleep 3600")
	testenv.Must(t, err)
	t.Cleanup(holder.Kill)
	testenv.Must(t, holder.Await(testenv.Patience, func() bool { return strings.Contains(holder.Log(), "mounted") }))
	testenv.Must(t, os.Symlink(fmt.Sprintf("/proc/%d/cwd/disk", holder.PID()), s.Path("state")))
	return func(full bool) {
		ballast := s.Path("state/ballast")
		if !full {
			testenv.Must(t, os.Remove(ballast))
		} else if os.WriteFile(ballast, make([]byte, 2<<20), 0o600) == nil {
			t.Fatal("the disk is not full")
		}
	}
}

// hostsByName is a version of a table: the host that each name is routed to.
type hostsByName map[string]string

func (h hostsByName) csv() string {
	text := "number,host\n"
	for _, name := range slices.Sorted(maps.Keys(h)) {
		digits := strings.Split(strings.TrimSuffix(name, "."+tableOrigin), ".")
		slices.Reverse(digits)
		text += fmt.Sprintf("+%s,%s\n", strings.Join(digits, ""), h[name])
	}
	return text
}

func transferredHosts(c testenv.Client) (hostsByName, error) {
	records, err := c.Transfer(new(dns.Msg).SetAxfr(tableOrigin), nil)
	hosts := hostsByName{}
	for _, rr := range records {
		if rule, ok := rr.(*dns.NAPTR); ok {
			_, host, _ := strings.Cut(strings.TrimSuffix(rule.Regexp, "!"), "@")
			hosts[rule.Hdr.Name] += host
		}
	}
	return hosts, err
}

// An acceptanceModel knows what a server with a guarded table must serve.
type acceptanceModel struct {
	t        *testing.T
	server   *testenv.Server
	corefile string
	random   *rand.Rand
	setFull  func(bool)

	served   hostsByName
	previous hostsByName // nil if revert has nothing to go back to
	contents map[uint32]hostsByName
	serial   uint32
	versions int
}

// goodVersion changes two of the served rows, which the guard lets through.
func (m *acceptanceModel) goodVersion() hostsByName {
	m.versions++
	next := maps.Clone(m.served)
	for range 2 {
		next[tableName(fmt.Sprintf("4366%06d", m.random.IntN(100)))] = fmt.Sprint("v", m.versions)
	}
	return next
}

// cutVersion has lost a fifth of the rows, and has them all with a new host.
func (m *acceptanceModel) cutVersion() hostsByName {
	m.versions++
	next := hostsByName{}
	for i := range 80 {
		next[tableName(fmt.Sprintf("4366%06d", i))] = fmt.Sprint("cut", m.versions)
	}
	return next
}

func (m *acceptanceModel) accept(next hostsByName) { m.served, m.previous = next, m.served }

// spoil leaves the table's file faulty, cut or missing.
func (m *acceptanceModel) spoil() {
	switch m.random.IntN(3) {
	case 0:
		m.server.Write("ported.csv", m.goodVersion().csv()+"4.36641E+11,x\n")
	case 1:
		m.server.Write("ported.csv", m.cutVersion().csv())
	default:
		m.server.Write("ported.csv", "")
		testenv.Must(m.t, os.Remove(m.server.Path("ported.csv")))
	}
}

func (m *acceptanceModel) restart() {
	m.server.Kill()
	m.server.Start()
}

func (m *acceptanceModel) reloadOrRestart() {
	if m.random.IntN(2) == 0 {
		m.server.Reload(m.corefile)
	} else {
		m.restart()
	}
}

func (m *acceptanceModel) hosts() hostsByName {
	hosts, err := transferredHosts(m.server.Client)
	testenv.Must(m.t, err)
	return hosts
}

// killWhileAccepting leaves it open whether a good version has been accepted, unless it was seen to be served.
func (m *acceptanceModel) killWhileAccepting() {
	next := m.goodVersion()
	m.server.Write("ported.csv", next.csv())
	testenv.Must(m.t, m.server.Signal(daemon.ReloadSignal))
	time.Sleep(time.Duration(m.random.IntN(8000)) * time.Microsecond)
	wasLogged := m.server.CountLog(fmt.Sprint("serving serial ", m.serial+1)) > 0
	m.server.Kill()
	m.spoil()
	m.server.Start()
	if wasLogged || maps.Equal(m.hosts(), next) {
		m.accept(next)
	}
}

func (m *acceptanceModel) deliverToAFullDisk() {
	next := m.goodVersion()
	m.setFull(true)
	m.server.Write("ported.csv", next.csv())
	m.reloadOrRestart()
	m.verify("a full disk")
	m.server.Kill()
	m.setFull(false)
	if m.random.IntN(2) == 0 {
		m.spoil()
	} else {
		m.accept(next)
	}
	m.server.Start()
}

func (m *acceptanceModel) command(name string) {
	if run := testenv.Run(m.t, m.server.Dir, name, "ported"); run.Status != 0 {
		m.t.Fatal(run)
	}
}

func (m *acceptanceModel) step(kind int) (what string) {
	switch kind {
	case 0:
		m.accept(m.goodVersion())
		m.server.Write("ported.csv", m.served.csv())
		m.reloadOrRestart()
		return "a good file"
	case 1:
		m.spoil()
		m.reloadOrRestart()
		return "a bad file"
	case 2:
		m.killWhileAccepting()
		return "a kill"
	case 3:
		m.deliverToAFullDisk()
		return "room on the disk"
	case 4:
		m.accept(m.cutVersion())
		m.server.Write("ported.csv", m.served.csv())
		m.reloadOrRestart()
		m.command("accept")
		m.verify("accept")
	}
	if m.previous != nil {
		m.command("revert")
		m.served, m.previous = m.previous, nil
	}
	m.reloadOrRestart()
	return "revert"
}

// verify also checks that the serial never falls, and that none names two contents.
func (m *acceptanceModel) verify(after string) {
	m.t.Helper()
	serial, hosts := m.server.Serial(tableOrigin), m.hosts()
	if !maps.Equal(hosts, m.served) {
		m.t.Fatalf("after %s, the server has\n%s\nbut the last accepted version is\n%s", after, hosts.csv(), m.served.csv())
	}
	if earlier := m.contents[serial]; serial < m.serial || earlier != nil && !maps.Equal(earlier, hosts) {
		m.t.Fatalf("after %s, serial %d follows %d, or has named other records", after, serial, m.serial)
	}
	m.serial, m.contents[serial] = serial, hosts
}

func TestEveryStartServesTheLastAcceptedVersion(t *testing.T) {
	t.Parallel()
	knotPort := testenv.Port(t)
	m := &acceptanceModel{t: t, random: rand.New(rand.NewPCG(22, 1)), contents: map[uint32]hostsByName{}}
	m.corefile = tableBlock("state state\nreload 0\nnumbers ported.csv {\nname ported\nguard 5%\n"+tableRule+"\n}",
		fmt.Sprintf("transfer {\nto %s\n}", daemon.Loopback(knotPort)))
	m.server = testenv.New(t, m.corefile, testenv.Files{"db": tableApex, "ported.csv": guardDump(100, "a")})
	m.setFull = smallDisk(t, m.server)
	m.server.Start()
	m.served = m.hosts()
	m.verify("the first start")
	knot := testenv.StartPeer(t, daemon.Knot, daemon.Config{
		Port: knotPort, Zones: []daemon.Zone{{Origin: tableOrigin, File: "copy", PrimaryPort: m.server.Port("dns")}},
	}, nil)

	for range 6 {
		for _, kind := range m.random.Perm(6) {
			m.verify(m.step(kind))
		}
		testenv.Eventually(t, func() error {
			if hosts, err := transferredHosts(knot.Client); err != nil || !maps.Equal(hosts, m.served) {
				return fmt.Errorf("Knot has other records: %w", err)
			}
			return nil
		})
	}
	if knot.CountLog("IXFR, incoming", "finished") == 0 || knot.CountLog("AXFR, incoming", "finished") > 1 {
		t.Error("the secondary has not followed by increments alone")
	}
}
