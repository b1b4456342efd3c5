package test

import (
	"fmt"
	"net"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/testenv"
)

const (
	clientsMetric = "coredns_clients_requests_total"

	// All of 127.0.0.0/8 is loopback on Linux, so each asker has an address of its own.
	clientsAlpha    = "127.0.1.1"
	clientsBeta     = "127.0.2.1"
	clientsStranger = "127.0.9.1"
)

// clientsPaths are the two ways that a query over UDP can take.
var clientsPaths = []string{"fastpath", "fastpath off"}

// clientsDial connects to a server from the given address.
func clientsDial(t *testing.T, network, source, address string) *dns.Conn {
	t.Helper()
	if runtime.GOOS != "linux" {
		t.Skip("only Linux has all of 127.0.0.0/8 on loopback")
	}
	dialer := net.Dialer{LocalAddr: &net.UDPAddr{IP: net.ParseIP(source)}}
	if network == "tcp" {
		dialer.LocalAddr = &net.TCPAddr{IP: net.ParseIP(source)}
	}
	conn, err := dialer.Dial(network, address)
	testenv.Must(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	return &dns.Conn{Conn: conn, UDPSize: dns.MaxMsgSize}
}

// clientsAsk sends a query once, so that the server's counts can be checked.
func clientsAsk(t *testing.T, network, source, address string, query *dns.Msg) *dns.Msg {
	t.Helper()
	conn := clientsDial(t, network, source, address)
	defer conn.Close()
	reply, _, err := (&dns.Client{Timeout: testenv.Patience}).ExchangeWithConn(query, conn)
	testenv.Must(t, err)
	return reply
}

func clientsQuery(name string) *dns.Msg {
	return testenv.Question(name, dns.TypeNAPTR).SetEdns0(1232, false)
}

// clientsEachPath runs check on a server whose block has the given lines, once for each path.
func clientsEachPath(t *testing.T, lines string, check func(*testing.T, *testenv.Server, string)) {
	t.Parallel()
	for _, path := range clientsPaths {
		t.Run(path, func(t *testing.T) {
			t.Parallel()
			corefile := testenv.Block("test", dnsPrometheus, lines, dnsEnum(path))
			s := testenv.New(t, corefile, testenv.Files{"db": fastpathFiles["db"]})
			s.Start()
			check(t, s, corefile)
		})
	}
}

func clientsCount(s *testenv.Server, client, outcome string) int {
	return int(s.Metrics().Sum(clientsMetric, `client="`+client+`"`, `outcome="`+outcome))
}

func clientsAwaitCount(t *testing.T, s *testenv.Server, client, outcome string, want int) {
	t.Helper()
	testenv.Eventually(t, func() error {
		if got := clientsCount(s, client, outcome); got != want {
			return fmt.Errorf("%s has %d look-ups with the outcome %q, want %d", client, got, outcome, want)
		}
		return nil
	})
}

// clientsDrain returns the replies that come until the socket has been quiet for a moment.
func clientsDrain(conn *dns.Conn) (replies []*dns.Msg) {
	for {
		_ = conn.SetReadDeadline(time.Now().Add(300 * time.Millisecond))
		reply, err := conn.ReadMsg()
		if err != nil {
			return replies
		}
		replies = append(replies, reply)
	}
}

func TestClientsRefusesStrangers(t *testing.T) {
	const lines = "clients {\nclient alpha 127.0.0.0/22\nclient beta 127.0.2.0/24\n}\ncache\nchaos\n" +
		"transfer {\nto " + clientsStranger + ":@absent@\n}"
	clientsEachPath(t, lines, func(t *testing.T, s *testenv.Server, _ string) {
		chaos, disguised := clientsQuery("1.test"), clientsQuery("1.test")
		chaos.Question[0].Qclass, disguised.Opcode = dns.ClassCHAOS, dns.OpcodeNotify
		for _, network := range []string{"udp", "tcp"} {
			for _, source := range []string{clientsAlpha, clientsBeta} {
				if reply := clientsAsk(t, network, source, s.Addr, clientsQuery("1.test")); len(reply.Answer) != 1 {
					t.Errorf("%s over %s gets %v", source, network, reply)
				}
			}
			for _, query := range []*dns.Msg{clientsQuery("1.test"), chaos, disguised} {
				reply := clientsAsk(t, network, clientsStranger, s.Addr, query)
				if reply.Rcode != dns.RcodeRefused || len(reply.Answer)+len(reply.Ns) > 0 ||
					reply.Question[0] != query.Question[0] || !strings.Contains(reply.String(), "EDE: 18") {
					t.Errorf("a stranger over %s gets %v", network, reply)
				}
			}
		}
		if reply := clientsAsk(t, "tcp", clientsStranger, s.Addr, new(dns.Msg).SetAxfr("test.")); len(reply.Answer) == 0 {
			t.Errorf("a transfer has not kept its own rules: %v", reply)
		}
		clientsAwaitCount(t, s, "alpha", "found", 2)
		clientsAwaitCount(t, s, "beta", "found", 2)
		clientsAwaitCount(t, s, "others", "refused", 6)
		clientsAwaitCount(t, s, "others", "", 6)
	})
}

func TestClientsCoversTheCacheAndOtherPlugins(t *testing.T) {
	t.Parallel()
	s := testenv.Start(t,
		testenv.Block("test", dnsPrometheus, "clients {\nclient alpha "+clientsAlpha+"\n}", "cache", "file db")+
			testenv.Block("other", "clients {\nclient alpha "+clientsAlpha+"\n}", "enum db"),
		testenv.Files{"db": fastpathFiles["db"] + "2 CNAME 1.other.\n"})
	for _, name := range []string{"1.test", "1.test", "2.test", "3.test", "3.test"} {
		clientsAsk(t, "udp", clientsAlpha, s.Addr, clientsQuery(name))
	}
	if reply := clientsAsk(t, "udp", clientsStranger, s.Addr, clientsQuery("1.test")); reply.Rcode != dns.RcodeRefused {
		t.Errorf("a stranger gets from the cache: %v", reply)
	}
	// The look-up that file makes for the alias is not the client's.
	clientsAwaitCount(t, s, "alpha", "found", 3)
	clientsAwaitCount(t, s, "alpha", "not_found", 2)
}

func TestClientsDropsStrangers(t *testing.T) {
	const lines = "clients {\nclient alpha " + clientsAlpha + "\nothers drop\n}"
	clientsEachPath(t, lines, func(t *testing.T, s *testenv.Server, _ string) {
		stream := clientsDial(t, "tcp", clientsStranger, s.Addr)
		testenv.Must(t, stream.WriteMsg(clientsQuery("1.test")))
		testenv.Must(t, stream.SetReadDeadline(time.Now().Add(5*time.Second))) // An idle connection stays for longer.
		if reply, err := stream.ReadMsg(); err == nil || strings.Contains(err.Error(), "timeout") {
			t.Errorf("the connection is not closed: %v, %v", reply, err)
		}
		datagrams := clientsDial(t, "udp", clientsStranger, s.Addr)
		testenv.Must(t, datagrams.WriteMsg(clientsQuery("1.test")))
		testenv.Must(t, datagrams.WriteMsg(testenv.Question("1.test", dns.TypeDS)))
		clientsAwaitCount(t, s, "others", "refused", 3)
		if replies := clientsDrain(datagrams); len(replies) > 0 {
			t.Errorf("a stranger gets %v", replies)
		}
		clientsAsk(t, "udp", clientsAlpha, s.Addr, clientsQuery("1.test"))
	})
}

func TestClientsRateSpansNetworksTransportsAndReloads(t *testing.T) {
	const lines = "clients {\nclient alpha " + clientsAlpha + " " + clientsBeta + " rate 1\n}"
	clientsEachPath(t, lines, func(t *testing.T, s *testenv.Server, corefile string) {
		began, answered, sent := time.Now(), 0, 0
		for range 4 {
			for _, from := range [][2]string{{"udp", clientsAlpha}, {"tcp", clientsBeta}, {"udp", clientsBeta}} {
				reply := clientsAsk(t, from[0], from[1], s.Addr, clientsQuery("1.test"))
				sent++
				answered += len(reply.Answer)
				if len(reply.Answer) == 0 && (reply.Rcode != dns.RcodeRefused || !strings.Contains(reply.String(), "rate limit")) {
					t.Errorf("over its rate, the client gets %v", reply)
				}
			}
			s.Reload(corefile)
		}
		if most := 1 + int(time.Since(began).Seconds()); answered < 1 || answered > most {
			t.Errorf("%d answers in %v", answered, time.Since(began))
		}
		clientsAwaitCount(t, s, "alpha", "found", answered)
		clientsAwaitCount(t, s, "alpha", "limited", sent-answered)
	})
}

func TestClientsLimitsStrangersUnlessTheyAreProven(t *testing.T) {
	clientsEachPath(t, "clients {\nothers allow rate 1\n}", func(t *testing.T, s *testenv.Server, _ string) {
		const sent = 41
		conn := clientsDial(t, "udp", clientsStranger, s.Addr)
		for range sent {
			testenv.Must(t, conn.WriteMsg(cookieQuery("1.test", cookieOfClient)))
		}
		clientsAwaitCount(t, s, "others", "", sent)
		limited, truncated, cookie := clientsCount(s, "others", "limited"), 0, ""
		replies := clientsDrain(conn)
		for _, reply := range replies {
			if reply.Truncated && len(reply.Answer)+len(reply.Ns) == 0 {
				truncated, cookie = truncated+1, cookieIn(reply)
			}
		}
		if limited < sent/2 || truncated != (limited+1)/2 || len(replies) != sent-limited+truncated {
			t.Fatalf("of %d queries, %d are limited; of %d replies, %d are truncated", sent, limited, len(replies), truncated)
		}
		for range 5 {
			withCookie := clientsAsk(t, "udp", clientsStranger, s.Addr, cookieQuery("1.test", cookie))
			overTCP := clientsAsk(t, "tcp", clientsStranger, s.Addr, clientsQuery("1.test"))
			if len(withCookie.Answer) != 1 || len(overTCP.Answer) != 1 {
				t.Fatalf("a proven stranger gets %v and %v", withCookie, overTCP)
			}
		}
	})
}

func TestClientsCountsExactlyAcrossReloadsAndAFlood(t *testing.T) {
	const lines = "clients {\nclient alpha " + clientsAlpha + " rate 1000000\nothers refuse rate 5\n}"
	clientsEachPath(t, lines, func(t *testing.T, s *testenv.Server, corefile string) {
		var stop atomic.Bool
		var askers sync.WaitGroup
		var found, notFound atomic.Int64
		for i := range 4 {
			// The flood has pauses, since the plugin chain has one socket for all, which must not overflow.
			stranger := clientsDial(t, "udp", fmt.Sprintf("127.9.%d.1", i), s.Addr)
			conn := clientsDial(t, "udp", clientsAlpha, s.Addr)
			askers.Go(func() {
				client := dns.Client{Timeout: testenv.Patience}
				for asked := 0; !stop.Load() || asked < 60; asked++ {
					query := testenv.Question([]string{"1.test", "2.test"}[asked%2], dns.TypeNAPTR)
					if asked%3 == 0 {
						query.Question[0].Qtype = dns.TypeDS // The fast path hands this one over.
					}
					for range 8 {
						_ = stranger.WriteMsg(query)
					}
					reply, _, err := client.ExchangeWithConn(query, conn)
					switch {
					case err != nil || reply.Rcode == dns.RcodeRefused:
						t.Errorf("the named client gets %v, %v", reply, err)
						return
					case len(reply.Answer) > 0:
						found.Add(1)
					default:
						notFound.Add(1)
					}
				}
			})
		}
		for range 3 {
			s.Reload(corefile)
			found.Add(int64(len(clientsAsk(t, "tcp", clientsAlpha, s.Addr, clientsQuery("1.test")).Answer)))
		}
		stop.Store(true)
		askers.Wait()
		clientsAwaitCount(t, s, "alpha", "found", int(found.Load()))
		clientsAwaitCount(t, s, "alpha", "not_found", int(notFound.Load()))
		clientsAwaitCount(t, s, "alpha", "", int(found.Load()+notFound.Load()))
	})
}

func TestClientsFileIsReloadedUnlessFaulty(t *testing.T) {
	t.Parallel()
	s := testenv.Start(t, testenv.Block("test", dnsPrometheus, "clients clients.csv {\nreload 20ms\n}", dnsEnum()),
		testenv.Files{"db": fastpathFiles["db"], "clients.csv": "Network;Name;Note\n" + clientsAlpha + ";alpha;x\n"})
	admits := func(source string) bool {
		return len(clientsAsk(t, "udp", source, s.Addr, clientsQuery("1.test")).Answer) == 1
	}
	if !admits(clientsAlpha) || admits(clientsBeta) {
		t.Fatal("the file is not in force")
	}
	s.Write("clients.csv", "name,network,rate\nbeta,"+clientsBeta+"\nalpha,127.0.1.1/24\n")
	s.WaitLog("clients.csv:3", "127.0.1.0/24")
	if !admits(clientsAlpha) || admits(clientsBeta) || s.Metrics().Sum("coredns_clients_stale") != 1 {
		t.Fatal("the old file is not in force")
	}
	s.Write("clients.csv", "name,network,rate\nbeta,"+clientsBeta+"\nalpha,\"127.0.5.0/24, ::1\",100\n")
	s.WaitLog("loaded clients.csv")
	if admits(clientsAlpha) || !admits(clientsBeta) || !admits("127.0.5.7") {
		t.Fatal("the new file is not in force")
	}
	clientsAwaitCount(t, s, "alpha", "found", 3)
}

func TestClientsFaults(t *testing.T) {
	t.Parallel()
	const header = "name,network,rate\n"
	for _, c := range []struct{ directive, file, want string }{
		{"clients", "", "Corefile:3: nobody could ask"},
		{"clients {\nclient a\n}", "", "Corefile:4: wrong arguments"},
		{"clients {\nclient a 10.0.0.0/8 rate\n}", "", "Corefile:4: wrong arguments"},
		{"clients {\nclient a 10.0.0.0/8 rate 0\n}", "", `Corefile:4: "0" is not a rate`},
		{"clients {\nclient Others 10.0.0.0/8\n}", "", "stands for all who are not named"},
		{"clients {\nothers maybe\n}", "", "Corefile:4: wrong arguments"},
		{"clients c\nclients c", header, "Corefile:4: line 3 has this block's clients already"},
		{"clients absent", "", "absent: file does not exist"},
		{"clients c", "", "c: the first row does not name the columns"},
		{"clients c", "a,10.0.0.0/8\n", "c:1: the first row does not name the columns"},
		{"clients c", header + "a,example.net\n", `c:2: "example.net" is not a network`},
		{"clients c", header + "a,,5\n", "c:2: the row has no network"},
		{"clients c", header + "a\x1b,::1\n", "is not a client's name"},
		{"clients c", header + "a,::1,1,000\n", "c:2: the row has 4 cells"},
		{"clients c", header + "a,::1,5\na,::2,6\n", `c:3: the client "a" has the rate 5 already`},
		{
			"clients c {\nclient b ::ffff:10.0.0.0/104\n}", header + "a,10.0.0.0/8\n",
			`c:2: 10.0.0.0/8 belongs to the client "b"`,
		},
	} {
		s := testenv.New(t, testenv.Block("test", c.directive, "enum db"), testenv.Files{"db": dnsTop, "c": c.file})
		result := testenv.Run(t, s.Dir, "check")
		if !strings.Contains(strings.Replace(result.String(), " fault:", "", 1), c.want) {
			t.Errorf("%q with %q: want %q, got %v", c.directive, c.file, c.want, result)
		}
	}
}

func TestClientsSeesTheAddressThatAProxyForwards(t *testing.T) {
	t.Parallel()
	s := testenv.Start(t, testenv.Block("test", dnsPrometheus, "proxyproto {\nallow "+clientsBeta+"/32\n}",
		"clients {\nclient alpha 192.0.2.0/24\nclient proxy "+clientsBeta+"\n}", dnsEnum()), fastpathFiles)
	for forwarded, rcode := range map[string]int{"192.0.2.7": dns.RcodeSuccess, "198.51.100.7": dns.RcodeRefused} {
		conn := clientsDial(t, "tcp", clientsBeta, s.Addr)
		_, err := fmt.Fprintf(conn.Conn, "PROXY TCP4 %s 127.0.0.1 4000 53\r\n", forwarded)
		testenv.Must(t, err)
		reply, _, err := (&dns.Client{Timeout: testenv.Patience}).ExchangeWithConn(clientsQuery("1.test"), conn)
		if err != nil || reply.Rcode != rcode {
			t.Errorf("for %s: %v, %v", forwarded, reply, err)
		}
	}
	clientsAwaitCount(t, s, "alpha", "found", 1)
}

// The two listeners have the same block, but for the path. They must answer and record alike.
func TestBothPathsApplyAndRecordClientsAndACLAlike(t *testing.T) {
	t.Parallel()
	block := func(port, path string) string {
		return "test:@" + port + "@ {\nbind 127.0.0.1\nerrors\n" + dnsPrometheus + "\n" + dnsEnum(path) + `
			clients {
				client alpha 127.0.1.0/24 127.0.2.0/24
			}
			acl 2.test {
				allow net 127.0.2.0/24
				filter
			}
			acl {
				allow net 127.0.1.1
				block type TXT
				block net 127.0.2.2
			}
		}
		`
	}
	s := testenv.Start(t, block("dns", "fastpath")+block("chain", "fastpath off"), fastpathFiles)
	testenv.Eventually(t, func() error {
		for _, port := range []string{"dns", "chain"} {
			clientsAsk(t, "udp", clientsAlpha, s.Address(port), clientsQuery("1.test"))
		}
		if s.Metrics().Sum(fastpathQueries) == 0 {
			return fmt.Errorf("the fast path does not answer")
		}
		return nil
	})
	for _, source := range []string{clientsAlpha, "127.0.1.2", clientsBeta, "127.0.2.2", clientsStranger} {
		for _, name := range []string{"1.test", "2.test", "1.2.TEST", "12.test"} {
			for _, query := range []*dns.Msg{
				testenv.Question(name, dns.TypeNAPTR), testenv.Question(name, dns.TypeTXT).SetEdns0(512, true),
				cookieQuery(name, cookieOfClient), cookieQuery(name, "00"),
			} {
				fast := clientsAsk(t, "udp", source, s.Addr, query)
				chain := clientsAsk(t, "udp", source, s.Address("chain"), query)
				if testenv.Essence(fast) != testenv.Essence(chain) || len(cookieIn(fast)) != len(cookieIn(chain)) {
					t.Errorf("from %s the fast path gives\n%v\nand the chain\n%v", source, fast, chain)
				}
			}
		}
	}
	testenv.Eventually(t, func() error {
		metrics, compared := s.Metrics(), 0
		for series, want := range metrics {
			timed := strings.Contains(series, "duration") && !strings.Contains(series, "_count")
			if !strings.Contains(series, s.Address("chain")) || timed {
				continue
			}
			compared++
			if got := metrics[strings.ReplaceAll(series, s.Address("chain"), s.Addr)]; got != want {
				return fmt.Errorf("%s is %v, but %v on the fast path", series, want, got)
			}
		}
		if fast := metrics.Sum(fastpathQueries); compared < 50 || fast < 30 {
			return fmt.Errorf("%d series are compared, after %v queries on the fast path", compared, fast)
		}
		return nil
	})
}
