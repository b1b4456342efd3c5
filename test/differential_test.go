package test

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/testenv"
	"github.com/dialtree/dialtree/internal/testenv/daemon"
)

const (
	diffFamilies  = 12 // of zones, in each round
	diffQuestions = 4000
)

// DIALTREE_ROUNDS scales this test up. Each round is its own seed.
func TestDifferentialAgainstKnotAndNSD(t *testing.T) {
	t.Parallel()
	rounds, err := strconv.Atoi(cmp.Or(os.Getenv("DIALTREE_ROUNDS"), "1"))
	testenv.Must(t, err)
	var total diffTally
	for seed := range rounds {
		t.Run(fmt.Sprint("seed", seed), func(t *testing.T) { diffRound(t, uint64(seed), &total) })
	}
	t.Logf("%+v", total)
	if total.Disputed > total.Questions/5 {
		t.Error("the peers agree on too little for this test to mean much")
	}
	if total.LikeNeither > total.Disputed/50 {
		t.Error("where the peers differ, we should mostly side with one")
	}
}

type diffTally struct {
	Questions   int
	Disputed    int // the peers differ in the header or the answer section
	LikeNeither int // of those, where ours is a third: a longer chain than either gives
	Partly      int // they differ only in a later section
	Compared    int // replies of ours
}

func diffRound(t *testing.T, seed uint64, tally *diffTally) {
	m := &diffMaker{Rand: rand.New(rand.NewPCG(seed, 0))}
	for i := range diffFamilies {
		m.make(fmt.Sprintf(m.pick("%d.%d.e164.arpa.", "%d.%d.e164.arpa.", "%d.%d.enum.test.", "z%d%d.test."), i%10, i/10+3),
			1+m.IntN(3))
	}
	files, directives := testenv.Files{}, ""
	var config daemon.Config
	for i, z := range m.zones {
		file := fmt.Sprint(i, ".zone")
		files[file] = z.text.String()
		config.Zones = append(config.Zones, daemon.Zone{Origin: z.origin, File: file})
		directives += fmt.Sprintf("enum %s %s\n", file, z.origin)
	}
	knot, nsd := testenv.StartPeer(t, daemon.Knot, config, files), testenv.StartPeer(t, daemon.NSD, config, files)
	// A reply is sent as octets, or as a message through a plugin before ours, or by the fast path.
	chainOnly := strings.Replace(directives, "\n", " {\nfastpath off\n}\n", 1)
	blocks := map[string]string{
		"dns":    chainOnly,
		"behind": chainOnly + "prometheus 127.0.0.1:@metrics@",
		"fast":   strings.Replace(directives, "\n", " {\nfastpath\n}\n", 1),
	}
	var corefile string
	for port, lines := range blocks {
		corefile += fmt.Sprintf(".:@%s@ {\nbind 127.0.0.1\n%s\n}\n", port, lines)
	}
	s := testenv.Start(t, corefile, files)

	lines, failures := diffLines{}, 0
	defer lines.close()
	for range diffQuestions {
		network, query := m.question()
		ofKnot, _ := lines.ask(t, network, knot.Addr, query)
		ofNSD, _ := lines.ask(t, network, nsd.Addr, query)
		first, second := diffFacets(ofKnot), diffFacets(ofNSD)
		agreed := diffAgreed(ofKnot, ofNSD)
		tally.Questions++
		if agreed == 0 {
			tally.Disputed++
			if reply, _ := lines.ask(t, network, s.Addr, query); !slices.Contains([]string{first[0], second[0]},
				diffFacets(reply)[0]) {
				tally.LikeNeither++
			}
			continue
		} else if agreed < len(first) {
			tally.Partly++
		}
		for port := range blocks {
			tally.Compared++
			reply, full := lines.ask(t, network, s.Address(port), query)
			if port == "behind" && reply.Truncated && len(reply.Answer)+len(reply.Ns) > 0 && !ofKnot.Truncated {
				// CoreDNS counts a backslash twice, and so cuts a reply that would just fit. Our own cut leaves no record.
				reply, _ = lines.ask(t, "tcp", s.Address(port), query)
			}
			if full { // which of the optional addresses to leave out is anyone's choice
				agreed = min(agreed, 2)
			}
			if slices.ContainsFunc(reply.Answer, diffIs(dns.TypeTXT)) {
				reply.Ns = slices.DeleteFunc(reply.Ns, diffIs(dns.TypeNS)) // there for OpenSIPS
			}
			if got := diffFacets(reply); !slices.Equal(got[:agreed], first[:agreed]) {
				t.Errorf("%s over %s, %v %v\nthe peers say %s\nwe say %s", port, network, query.Question, query.Extra,
					first[:agreed], got[:agreed])
				failures++
				break
			}
		}
		if failures == 3 {
			t.FailNow()
		}
	}
}

// diffAgreed returns how many facets the peers have in common, from the first on.
func diffAgreed(ofKnot, ofNSD *dns.Msg) (agreed int) {
	// Knot follows no alias into another zone. If NSD does and finds nothing, the like answers are chance.
	if len(ofKnot.Answer) > 0 && len(ofKnot.Ns) == 0 && slices.ContainsFunc(ofNSD.Ns, diffIs(dns.TypeSOA)) {
		return 0
	}
	first, second := diffFacets(ofKnot), diffFacets(ofNSD)
	for agreed < len(first) && first[agreed] == second[agreed] {
		agreed++
	}
	return agreed
}

func diffIs(rrtype uint16) func(dns.RR) bool {
	return func(rr dns.RR) bool { return rr.Header().Rrtype == rrtype }
}

// diffFacets returns a reply's header and answer, its authority, and its additional records.
func diffFacets(reply *dns.Msg) []string {
	head := fmt.Sprintf("%v rcode=%d aa=%t tc=%t rd=%t ra=%t ad=%t", reply.Question, reply.Rcode,
		reply.Authoritative, reply.Truncated, reply.RecursionDesired, reply.RecursionAvailable, reply.AuthenticatedData)
	if opt := reply.IsEdns0(); opt != nil {
		head += fmt.Sprintf(" edns=%d do=%t z=%d options=%d", opt.Version(), opt.Do(), opt.Z(), len(opt.Option))
	}
	if reply.Truncated { // clients ignore the rest (RFC 2181 §9)
		return []string{head, "", ""}
	}
	// Compression gives names in the data the question's letter case.
	section := func(records []dns.RR) string { return strings.ToLower(testenv.Section(records)) }
	var order []uint16
	for _, rr := range reply.Answer {
		order = append(order, rr.Header().Rrtype)
	}
	return []string{
		fmt.Sprintln(head, slices.Compact(order)) + section(reply.Answer), "authority\n" + section(reply.Ns),
		"additional\n" + section(reply.Extra),
	}
}

// diffLines keeps connections open, since a large run would use up the ports.
type diffLines map[[2]string]*dns.Conn

func (lines diffLines) close() {
	for _, conn := range lines {
		conn.Close()
	}
}

// ask returns the reply, and whether it is a datagram with no room for another AAAA record.
func (lines diffLines) ask(t *testing.T, network, address string, query *dns.Msg) (reply *dns.Msg, full bool) {
	t.Helper()
	var wire []byte
	line := [2]string{network, address}
	testenv.Eventually(t, func() (err error) {
		if lines[line] == nil {
			if lines[line], err = dns.Dial(network, address); err != nil {
				t.Fatal(err)
			}
		}
		conn := lines[line]
		conn.UDPSize = 4096
		testenv.Must(t, conn.SetDeadline(time.Now().Add(5*time.Second)))
		if err = conn.WriteMsg(query); err == nil {
			wire, err = conn.ReadMsgHeader(nil)
		}
		if err != nil {
			conn.Close()
			delete(lines, line)
		}
		return err
	})
	reply = new(dns.Msg)
	testenv.Must(t, reply.Unpack(wire))
	room := dns.MinMsgSize
	if opt := query.IsEdns0(); opt != nil {
		room = min(max(room, int(opt.UDPSize())), 1232)
	}
	if network == "udp" && len(wire) > room {
		t.Errorf("%s sends %d octets for %v, where %d may go", address, len(wire), query.Question, room)
	}
	return reply, network == "udp" && len(wire)+28 > room
}
