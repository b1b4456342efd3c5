package test

import (
	"fmt"
	"math/rand/v2"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/testenv"
	"github.com/dialtree/dialtree/internal/testenv/daemon"
)

// replicationTop has short timers, since a secondary that was paused may have missed the last NOTIFY.
const replicationTop = "$TTL 60\n@ SOA ns.example.net. admin.example.net. 1 2 2 86400 60\n@ NS ns.example.net.\n"

// replicationSilentPeer returns the port of a peer that accepts TCP and takes datagrams, and never sends anything.
func replicationSilentPeer(t *testing.T) int {
	port := testenv.Port(t)
	listener, err := net.Listen("tcp", daemon.Loopback(port)) // The kernel completes each handshake.
	testenv.Must(t, err)
	socket, err := net.ListenPacket("udp", daemon.Loopback(port))
	testenv.Must(t, err)
	t.Cleanup(func() {
		listener.Close()
		socket.Close()
	})
	return port
}

// A replication is Knot, NSD, BIND and dialtree as secondaries of liveOrigin, beside a silent peer.
type replication struct {
	t      *testing.T
	silent int
	ports  map[string]int // These are the peers', by name.
	own    *testenv.Server
	peers  []*testenv.Peer
}

var replicationPeers = []daemon.Peer{daemon.Knot, daemon.NSD, daemon.BIND}

func newReplication(t *testing.T) *replication {
	r := &replication{t: t, silent: replicationSilentPeer(t), ports: map[string]int{}, own: testenv.New(t, "", nil)}
	for _, kind := range replicationPeers {
		r.ports[kind.Name] = testenv.Port(t)
	}
	return r
}

// directive is the transfer plugin's for each primary.
func (r *replication) directive() string {
	to := []string{daemon.Loopback(r.silent), r.own.Addr}
	for _, kind := range replicationPeers {
		to = append(to, daemon.Loopback(r.ports[kind.Name]))
	}
	return "transfer {\nto " + strings.Join(to, " ") + "\n}"
}

// start runs the secondaries, which each list all primaries. dialtree lists the silent peer first.
func (r *replication) start(primaries []*testenv.Server) {
	zone := daemon.Zone{Origin: liveOrigin, File: "copy", PrimaryPort: primaries[0].Port("dns")}
	from := "transfer from " + daemon.Loopback(r.silent)
	for i, primary := range primaries {
		from += " " + primary.Addr
		if i > 0 {
			zone.MorePrimaryPorts = append(zone.MorePrimaryPorts, primary.Port("dns"))
		}
	}
	r.own.WriteCorefile(testenv.Block(liveOrigin, transferToAnyone, liveEnum("state state", from)))
	r.own.Start()
	r.own.Serial(liveOrigin)
	for _, kind := range replicationPeers {
		config := daemon.Config{
			Port: r.ports[kind.Name], Zones: []daemon.Zone{zone}, History: true,
		}
		r.peers = append(r.peers, testenv.StartPeer(r.t, kind, config, nil))
	}
}

// run starts the secondaries, and calls change between random kills and pauses. The primaries must
// be running, with directive in their blocks. At the end every server must have the first one's records.
func (r *replication) run(seed uint64, primaries []*testenv.Server, change func(*rand.Rand)) {
	r.start(primaries)
	random := rand.New(rand.NewPCG(seed, 14))
	var paused *testenv.Peer
	resume := func() {
		if paused != nil {
			r.signal("-CONT", paused)
		}
		paused = nil
	}
	defer resume()
	for range 60 {
		change(random)
		time.Sleep(time.Duration(random.IntN(60)) * time.Millisecond) // This lets kills land within transfers.
		switch random.IntN(12) {
		case 0:
			primary := primaries[random.IntN(len(primaries))]
			primary.Kill()
			primary.Start()
		case 1:
			r.own.Kill()
			r.own.Start()
		case 2:
			resume()
			paused = r.peers[random.IntN(len(r.peers))]
			r.signal("-STOP", paused)
		case 3:
			resume()
		}
	}
	resume()
	others := []testenv.Client{r.own.Client}
	for _, peer := range r.peers {
		others = append(others, peer.Client)
	}
	for _, primary := range primaries[1:] {
		others = append(others, primary.Client)
	}
	testenv.Eventually(r.t, func() error { return replicationSame(primaries[0].Client, others...) })
}

func (r *replication) signal(name string, peer *testenv.Peer) {
	if result := testenv.Exec(r.t, "", "", "sh", "-c", fmt.Sprint("kill ", name, " ", peer.PID())); result.Status != 0 {
		r.t.Error(result)
	}
}

// replicationSame returns an error unless each of others transfers exactly the primary's records.
func replicationSame(primary testenv.Client, others ...testenv.Client) error {
	want, err := primary.Transfer(new(dns.Msg).SetAxfr(liveOrigin), nil)
	if err != nil {
		return err
	}
	for _, other := range others {
		got, err := other.Transfer(new(dns.Msg).SetAxfr(liveOrigin), nil)
		if err != nil {
			return fmt.Errorf("%s: %w", other.Addr, err)
		}
		if testenv.Section(got) != testenv.Section(want) {
			return fmt.Errorf("%s has %d records under %v, and the primary %d under %v", other.Addr, len(got), got[0],
				len(want), want[0])
		}
	}
	return nil
}

func TestReplicationOfRandomUpdatesAndEdits(t *testing.T) {
	t.Parallel()
	r := newReplication(t)
	rows := "number,prefix,host\n+4366410xxx,,block\n,+436647,open\n"
	s := testenv.Start(t, livePorting(r.directive()), testenv.Files{"db": replicationTop, "blocks.csv": rows})
	round := 0
	r.run(1, []*testenv.Server{s}, func(random *rand.Rand) {
		round++
		// The numbers lie in the block, under the open prefix, and in neither.
		digits := func() string {
			return fmt.Sprintf("664%s%d", []string{"1000", "71", "2"}[random.IntN(3)], random.IntN(6))
		}
		host := fmt.Sprint("host", round)
		switch random.IntN(8) {
		case 0:
			// The edit is awaited, since one that is made while the server is down has no increment.
			s.Write("blocks.csv", rows+fmt.Sprintf("+43%s,,%s\n+436801,,%[2]s\n", digits(), host))
			s.WaitFor(liveName("6801"), dns.TypeNAPTR, "@"+host+"!")
		case 1:
			liveUpdate(t, s, liveKey, "NOERROR", "update delete "+liveName(digits()))
		default:
			rcode, err := liveSend(s.Addr, liveName(digits())+" "+liveRule(host), liveName(digits())+" TXT "+host)
			if err != nil || rcode != dns.RcodeSuccess {
				t.Fatalf("an update got %s: %v", dns.RcodeToString[rcode], err)
			}
		}
	})
	increments, err := s.Transfer(new(dns.Msg).SetIxfr(liveOrigin, 1, "a.", "b."), nil)
	if err != nil || len(increments) < 100 || increments[1].Header().Rrtype != dns.TypeSOA {
		t.Errorf("after the kills, the history does not reach the first serial: %d records, %v", len(increments), err)
	}
}
