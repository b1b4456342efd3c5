package test

import (
	"fmt"
	"net"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/testenv"
	"github.com/dialtree/dialtree/internal/testenv/daemon"
)

// A stockProbe is one request on which the takeover of an address would show, or which it must not break.
type stockProbe struct {
	name    string
	message *dns.Msg
	key     daemon.Key // zero for an unsigned request
}

var stockKeyA, stockKeyB = daemon.Key{Name: "a.", Secret: "YWFh"}, daemon.Key{Name: "b.", Secret: "YmJi"}

func stockProbes() []stockProbe {
	question := func(name string) *dns.Msg { return testenv.Question(name, dns.TypeNAPTR) }
	long := question("1.a.").SetEdns0(1232, false)
	long.IsEdns0().Option = []dns.EDNS0{&dns.EDNS0_PADDING{Padding: make([]byte, dns.MinMsgSize)}}
	onlyCookie := cookieQuery("1.a", cookieOfClient)
	onlyCookie.Question = nil
	probes := []stockProbe{
		{name: "a long datagram", message: long},
		{name: "an unknown opcode", message: &dns.Msg{MsgHdr: dns.MsgHdr{Opcode: 15, AuthenticatedData: true}}},
		{name: "a cookie without a question", message: onlyCookie},
		{name: "an update", message: new(dns.Msg).SetUpdate("a.")},
	}
	for _, name := range []string{"1.a.", "9.a.", "1.b.", "1.forwarded.", "1.empty.", "1.nowhere."} {
		probes = append(probes,
			stockProbe{name: "a query", message: question(name)},
			stockProbe{name: "a query with EDNS", message: question(name).SetEdns0(1232, true)},
			stockProbe{name: "a cookie", message: cookieQuery(name, cookieOfClient)},
			stockProbe{name: "a malformed cookie", message: cookieQuery(name, "ab")})
	}
	for _, message := range []*dns.Msg{
		question("1.a."), new(dns.Msg).SetAxfr("a."), new(dns.Msg).SetIxfr("a.", 0, "ns.", "noc."),
	} {
		probes = append(probes,
			stockProbe{name: "no key", message: message},
			stockProbe{"the block's key", message, stockKeyA},
			stockProbe{"another block's key", message, stockKeyB},
			stockProbe{"the key in capitals", message, daemon.Key{Name: "A.", Secret: stockKeyA.Secret}},
			stockProbe{"a wrong secret", message, daemon.Key{Name: "a.", Secret: stockKeyB.Secret}},
			stockProbe{"an unknown key", message, daemon.Key{Name: "c.", Secret: stockKeyA.Secret}})
	}
	return probes
}

// ask returns the first message of the reply as text, without what changes from one request to the next.
func (p stockProbe) ask(t *testing.T, s *testenv.Server, network string) string {
	reply := keysReply{Msg: new(dns.Msg)}
	if p.key.Name != "" {
		reply = keysSend(t, s, network, p.message, p.key)
	} else {
		wire, err := p.message.Pack()
		testenv.Must(t, err)
		testenv.Must(t, reply.Unpack(keysExchange(t, s, network, wire)))
	}
	reply.Id = 0
	if record := reply.IsTsig(); record != nil {
		record.OrigId, record.MAC, record.TimeSigned = 0, "", min(record.TimeSigned, 1)
	}
	for _, rr := range reply.Answer {
		if rr.Header().Rrtype == dns.TypeTXT {
			rr.Header().Ttl = 0 // The cache counts it down.
		}
	}
	return fmt.Sprintf("%v\nsigned: %t", reply.Msg, reply.signed)
}

// stockDifferences returns a text for each probe that two servers answer differently on their ports @dns@.
func stockDifferences(t *testing.T, stock, ours *testenv.Server) (differences []string) {
	for _, probe := range stockProbes() {
		for _, network := range []string{"udp", "tcp"} {
			if want, got := probe.ask(t, stock, network), probe.ask(t, ours, network); got != want {
				differences = append(differences, fmt.Sprintf("%s over %s: stock gives\n%s\nand ours\n%s",
					probe.name, network, want, got))
			}
		}
	}
	return differences
}

func TestBlocksThatAreNotOursAnswerAsInStockCoreDNS(t *testing.T) {
	t.Parallel()
	testenv.Long(t)
	program := filepath.Join(t.TempDir(), "stock")
	build := exec.Command("go", "build", "-buildvcs=false", "-ldflags=-w", "-o", program, "./testdata/stock")
	if output, err := build.CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, output)
	}
	taken, err := net.Listen("tcp", "127.0.0.1:0")
	testenv.Must(t, err)
	t.Cleanup(func() { _ = taken.Close() })
	unbindable := fmt.Sprintf("taken:%d {\nbind 127.0.0.1\n}\n", taken.Addr().(*net.TCPAddr).Port)

	tsig := func(key daemon.Key) string {
		return fmt.Sprintf("tsig {\nsecret %s %s\nrequire AXFR\n}", key.Name, key.Secret)
	}
	// The first block is on the port @other@ too, where some of the cases put enum or clients.
	neighbours := "a:@other@ " + testenv.Block("a", tsig(stockKeyA), "transfer {\nto *\n}", "file db a", "#here") +
		testenv.Block("b", tsig(stockKeyB), "file db") + testenv.Block("empty", "ready 127.0.0.1:@ready@") +
		testenv.Block("forwarded", "cache", "forward . "+cookieUpstream(t)+" {\nprefer_udp\n}")
	elsewhere := func(lines string) string { return neighbours + "test:@other@ {\nbind 127.0.0.1\n" + lines + "\n}\n" }
	const fronts = "irislwz 127.0.0.1:@iris@\nenumweb 127.0.0.1:@web@\nenumsip 127.0.0.1:@sip@"
	files := testenv.Files{"db": dnsTop + dnsRule("1", "a")}
	stock := testenv.New(t, neighbours, files)
	stock.Program = program
	stock.Start()
	stock.Expect("1.a.", dns.TypeNAPTR, "sip:a@")

	ours := testenv.Start(t, neighbours, files)
	for _, c := range [][2]string{
		{"none of ours", neighbours},
		{"fronts on another port", elsewhere("file db\n" + fronts)},
		{"fronts in the block", strings.Replace(neighbours, "#here", fronts, 1)},
		{"enum on another port", elsewhere("enum db")},
		{"clients on another port", elsewhere("clients {\nothers allow\n}\nfile db")},
		{"enum removed again", neighbours},
	} {
		name, corefile := c[0], c[1]
		compare := func(when string) {
			for _, difference := range stockDifferences(t, stock, ours) {
				t.Errorf("%s, %s: %s", name, when, difference)
			}
		}
		ours.Reload(corefile)
		compare("after a reload")
		for _, fault := range []string{testenv.Block("faulty", "file"), unbindable} {
			// Stock CoreDNS leaves the sockets of a failed reload open, but these have no new address to bind.
			if stock.TryReload(neighbours+fault) || ours.TryReload(corefile+fault) {
				t.Fatalf("%s: a faulty Corefile was taken", name)
			}
		}
		compare("after failed reloads")
	}

	ours.Reload(neighbours + testenv.Block("test", "enum db"))
	ours.WaitLog("its other blocks (a. b. empty. forwarded.) differ from stock")
	if len(stockDifferences(t, stock, ours)) == 0 {
		t.Error("the probes do not notice enum on the same address, so they prove nothing")
	}
}

func TestMACsOfAnotherLengthGetWhatBINDGives(t *testing.T) {
	t.Parallel()
	key := daemon.Key{Name: "key.", Secret: dnsSecret}
	files := testenv.Files{"db": dnsTop + dnsRule("1", "a")}
	s := testenv.Start(t, testenv.Block("test", "tsig {\nsecret key. "+dnsSecret+"\n}", "enum db"), files)
	bind := testenv.StartPeer(t, daemon.BIND,
		daemon.Config{Zones: []daemon.Zone{{Origin: "test.", File: "db"}}, Key: &key}, files)
	for _, c := range []struct {
		octets               int
		secret, want, logged string
	}{
		{0, dnsSecret, "NOTAUTH BADSIG", "BADSIG"},
		{4, dnsSecret, "FORMERR", "MAC of 4 octets"},
		{15, dnsSecret, "FORMERR", "MAC of 15 octets"},
		{33, dnsSecret, "FORMERR", "MAC of 33 octets"},
		{16, dnsSecret, "NOTAUTH BADTRUNC", "truncated to 16 octets"},
		{31, dnsSecret, "NOTAUTH BADTRUNC", "truncated to 31 octets"},
		{16, "d3Jvbmc=", "NOTAUTH BADSIG", "another secret"},
		{32, dnsSecret, "NOERROR", ""},
	} {
		query := testenv.Question("1.test.", dns.TypeNAPTR).SetTsig(key.Name, dns.HmacSHA256, 300, time.Now().Unix())
		wire, mac, err := dns.TsigGenerate(query, c.secret, "", false)
		testenv.Must(t, err)
		testenv.Must(t, query.Unpack(wire))
		query.IsTsig().MAC, query.IsTsig().MACSize = (mac + "00")[:2*c.octets], uint16(c.octets)
		wire, err = query.Pack()
		testenv.Must(t, err)
		for name, client := range map[string]testenv.Client{"dialtree": s.Client, "BIND": bind.Client} {
			octets := keysExchange(t, &testenv.Server{Client: client}, "udp", wire)
			reply := keysReply{Msg: new(dns.Msg)}
			testenv.Must(t, reply.Unpack(octets))
			if !strings.HasPrefix(reply.outcome(), c.want) { // BIND adds BADSIG to a FORMERR.
				t.Errorf("%s answers a MAC of %d octets with %s, want %s", name, c.octets, reply.outcome(), c.want)
			}
			if strings.HasSuffix(c.want, "BADTRUNC") && !isSignedError(t, reply.Msg, octets, query.IsTsig().MAC) {
				t.Errorf("%s does not sign BADTRUNC: %v", name, reply.Msg)
			}
		}
		s.WaitLog(c.logged)
	}
}

// isSignedError verifies a NOTAUTH that was signed with dnsSecret. dns.TsigVerify does not look at such a reply.
func isSignedError(t *testing.T, reply *dns.Msg, wire []byte, requestMAC string) bool {
	t.Helper()
	unsigned := reply.Copy()
	unsigned.Compress = unsigned.Len() > len(wire)
	_, mac, err := dns.TsigGenerate(unsigned, dnsSecret, requestMAC, false)
	testenv.Must(t, err)
	return mac == reply.IsTsig().MAC
}

func TestACacheBesideClientsWorksOrSaysWhyNot(t *testing.T) {
	t.Parallel()
	forward := "forward . " + cookieUpstream(t) + " {\nprefer_udp\n}"
	s := testenv.Start(t,
		testenv.Block("test", dnsPrometheus, "clients {\nclient alpha "+clientsAlpha+"\n}", "enum db")+
			testenv.Block("rewritten", dnsPrometheus, "rewrite name old.rewritten new.rewritten", "cache", forward)+
			testenv.Block("mixed", dnsPrometheus, "cache", "file db own.mixed", forward),
		testenv.Files{"db": dnsTop + dnsRule("1", "a")})
	for _, name := range []string{"old.rewritten.", "forwarded.mixed."} {
		testenv.Eventually(t, func() error {
			before := s.Metrics().Sum("coredns_cache_hits_total")
			s.Query(name, dns.TypeTXT)
			if s.Metrics().Sum("coredns_cache_hits_total") == before {
				return fmt.Errorf("%s is not cached", name)
			}
			return nil
		})
	}
	const warning = "cache is off for own.mixed., since file can follow an alias into the block that has clients"
	checked := testenv.Run(t, s.Dir, "check").String()
	if s.CountLog(warning) != 1 || s.CountLog("cache is off") != 1 || !strings.Contains(checked, warning) {
		t.Errorf("want one warning in the log and from check, which gives %s", checked)
	}
}

func TestLinesForClientsCostTheCacheOnlyTheZonesWithAliases(t *testing.T) {
	t.Parallel()
	const named = "clients {\nclient alpha " + clientsAlpha + "\nclient beta " + clientsBeta + "\nothers allow\n}"
	const table = "numbers n.csv {\nnaptr 1 1 E2U+sip sip:usual@example\nnaptr 1 1 E2U+sip sip:own@example for alpha\n}"
	s := testenv.Start(t,
		testenv.Block(".", dnsPrometheus, named, "cache", "enum db test {\n"+table+"\n}", "file aliases file",
			"forward . "+cookieUpstream(t)+" {\nprefer_udp\n}"),
		testenv.Files{"db": dnsTop, "n.csv": "number\n+431\n", "aliases": dnsTop + "lines CNAME 1.3.4.test.\n"})
	for _, c := range [][2]string{{clientsAlpha, "sip:own@"}, {clientsBeta, "sip:usual@"}} {
		if reply := clientsAsk(t, "udp", c[0], s.Addr, clientsQuery("lines.file")); !strings.Contains(reply.String(), c[1]) {
			t.Errorf("%s: want %q, got %s", c[0], c[1], reply)
		}
		s.Query("forwarded.", dns.TypeTXT)
	}
	if hits := s.Metrics().Sum("coredns_cache_hits_total"); hits != 1 {
		t.Errorf("the cache has %v hits, want one for the forwarded name", hits)
	}
	s.WaitLog("cache is off for file., since file can follow an alias to one client's own lines")
}

func TestAFailedReloadLeavesNoSocketOnAnotherAddress(t *testing.T) {
	t.Parallel()
	const front = "front:@front@ {\nbind 127.0.0.1\nfile db\nirislwz 127.0.0.1:@iris@\n}\n"
	taken, err := net.Listen("tcp", "127.0.0.1:0")
	testenv.Must(t, err)
	defer taken.Close()
	// Only with enum are DNS sockets closed. Caddy binds them in any order, so each reload may get as far as @front@.
	for running, ports := range map[string][]string{"file db": {"iris"}, "enum db": {"iris", "front"}} {
		s := testenv.Start(t, testenv.Block("test", running), testenv.Files{"db": dnsTop})
		for range 8 {
			if s.TryReload(testenv.Block("test", running) + front +
				fmt.Sprintf("taken:%d {\nbind 127.0.0.1\n}\n", taken.Addr().(*net.TCPAddr).Port)) {
				t.Fatal("a port that is in use was bound")
			}
		}
		for _, name := range ports {
			socket, err := net.ListenPacket("udp", s.Address(name))
			if err != nil {
				t.Fatalf("with %s, the port of %s is still bound: %v", running, name, err)
			}
			_ = socket.Close()
		}
	}
}

func TestCheckTakesACorefileThatDemandsTheFastPath(t *testing.T) {
	t.Parallel()
	files := testenv.Files{"Corefile": "test:1053 {\nenum db {\nfastpath\n}\n}\n", "db": dnsTop}
	if result := testenv.Run(t, testenv.Dir(t, files), "check"); strings.Contains(result.Stderr, "panic") {
		t.Error(result)
	}
}

func TestAViewByServerAddressOnAWildcardGetsAWarning(t *testing.T) {
	t.Parallel()
	const warning = "UDP and TCP get different views"
	for _, c := range []struct {
		bind, function string
		warned         bool
	}{
		{"", "server_ip", true}, {"bind 0.0.0.0", "server_ip", true}, {"bind 127.0.0.1 ::", "server_ip", true},
		{"bind 127.0.0.1", "server_ip", false}, {"", "client_ip", false},
	} {
		corefile := fmt.Sprintf("test:1053 {\n%s\nview a {\nexpr %s() == '127.0.0.1'\n}\nenum db\n}\n", c.bind, c.function)
		result := testenv.Run(t, testenv.Dir(t, testenv.Files{"Corefile": corefile, "db": dnsTop}), "check")
		if strings.Contains(result.String(), warning) != c.warned {
			t.Errorf("%+v: %s", c, result)
		}
	}
}
