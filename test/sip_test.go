package test

import (
	"fmt"
	"math/rand/v2"
	"net"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/dialtree/dialtree/internal/testenv"
	"github.com/dialtree/dialtree/internal/testenv/daemon"
)

// A sipClient asks from one loopback address.
type sipClient struct {
	t    *testing.T
	conn net.Conn
}

func sipDial(t *testing.T, network, from, to string) sipClient {
	t.Helper()
	dialer := net.Dialer{LocalAddr: &net.UDPAddr{IP: net.ParseIP(from)}}
	if network == "tcp" {
		dialer.LocalAddr = &net.TCPAddr{IP: net.ParseIP(from)}
	}
	conn, err := dialer.Dial(network, to)
	testenv.Must(t, err)
	t.Cleanup(func() { conn.Close() })
	return sipClient{t, conn}
}

// send names another port in the Via than its own, so a reply that followed the Via would be lost.
func (c sipClient) send(method, uri string) {
	_, _ = fmt.Fprintf(c.conn, "%s %s SIP/2.0\r\nVia: SIP/2.0/UDP 127.0.0.1:9;branch=z9hG4bK1\r\n"+
		"From: <sip:a@example.org>;tag=1\r\nTo: <%[2]s>\r\nCall-ID: c\r\nCSeq: 1 %[1]s\r\nContent-Length: 0\r\n\r\n",
		method, uri) // If the connection is closed, the read tells.
}

// read returns the next reply, or "" if the connection is closed.
func (c sipClient) read() string {
	c.t.Helper()
	testenv.Must(c.t, c.conn.SetDeadline(time.Now().Add(testenv.Patience)))
	reply, part := "", make([]byte, 1<<16)
	for !strings.HasSuffix(reply, "\r\n\r\n") {
		n, err := c.conn.Read(part)
		if failure, ok := err.(net.Error); ok && failure.Timeout() { //nolint:errorlint // Read does not wrap it.
			c.t.Fatal("no reply came")
		} else if err != nil {
			return ""
		}
		reply += string(part[:n])
	}
	return reply
}

func (c sipClient) invite(number string) string {
	c.t.Helper()
	c.send("INVITE", "sip:"+number+"@127.0.0.1")
	return c.read()
}

func (c sipClient) expect(number string, parts ...string) {
	c.t.Helper()
	if reply := c.invite(number); !daemon.ContainsAll(reply, parts...) {
		c.t.Errorf("%s: want %q, got\n%s", number, parts, reply)
	}
}

func sipBlock(lines ...string) string {
	return testenv.Block(liveOrigin, append(lines, "prometheus 127.0.0.1:@metrics@",
		"enum db {\nbranch carrier 2\n"+liveTable+"\n}", "enumsip 127.0.0.1:@sip@ {\nbranch carrier\ncountry +43\n}")...)
}

func TestSIPInTheExample(t *testing.T) {
	t.Parallel()
	s := exampleStart(t, "@dns@")
	for _, network := range []string{"udp", "tcp"} {
		c := sipDial(t, network, "127.0.0.1", s.Address("sip"))
		c.expect("+436641234567", " 302 ", "<sip:+436641234567;npdi;rn=+4386002@mobile-b.example.net;user=phone>")
		c.expect("06641234568", " 302 ", "<sip:+436641234568@mobile-a.example.net>")
		c.expect("+17941234567", " 302 ", "@npa794.example.net>")
		c.expect("+431500500", " 404 ")
	}
}

func TestSIPSocketsAndCountsSurviveReloads(t *testing.T) {
	t.Parallel()
	s := testenv.Start(t, sipBlock(), testenv.Files{"db": liveTop, "blocks.csv": liveBlocks})
	stream, datagrams := sipDial(t, "tcp", "127.0.0.1", s.Address("sip")), sipDial(t, "udp", "127.0.0.1", s.Address("sip"))
	stream.expect("+436641000", "@block>")
	logged := len(s.Log())
	for range 20 {
		_, err := datagrams.conn.Write([]byte("\x16\x03\x01 not SIP\r\n\r\n"))
		testenv.Must(t, err)
	}
	datagrams.expect("+436641000", "@block>")
	if len(s.Log()) != logged {
		t.Error("bad input is logged")
	}
	if s.TryReload(sipBlock("enumsip 127.0.0.1:@sip@")) {
		t.Error("two directives share an address")
	}
	s.Reload(strings.Replace(sipBlock(), "@{host}", "@new-{host}", 1))
	stream.expect("+436641000", "@new-block>")
	datagrams.expect("+436641000", "@new-block>")
	series := fmt.Sprintf(`coredns_enumsip_messages_total{outcome="malformed",server="udp://%s"}`, s.Address("sip"))
	if got := s.Metrics()[series]; got != 20 {
		t.Errorf("%s is %v", series, got)
	}
	s.Reload(testenv.Block(liveOrigin, "enum db"))
	if reply := stream.invite("+436641000"); reply != "" {
		t.Errorf("a removed listener answers:\n%s", reply)
	}
}

func TestSIPHeedsClients(t *testing.T) {
	t.Parallel()
	clients := func(others string) string {
		return sipBlock("clients {\nclient free 127.0.0.2\nclient slow 127.0.0.3 rate 1\nothers " + others + "\n}")
	}
	s := testenv.Start(t, clients("refuse"), testenv.Files{"db": liveTop, "blocks.csv": liveBlocks})
	dial := func(network, from string) sipClient { return sipDial(t, network, from, s.Address("sip")) }
	untilLimited := func(c sipClient) {
		testenv.Eventually(t, func() error {
			if reply := c.invite("+436641000"); !daemon.ContainsAll(reply, " 503 ", "Retry-After: 1\r") {
				return fmt.Errorf("got %s", reply)
			}
			return nil
		})
	}
	for _, network := range []string{"udp", "tcp"} {
		dial(network, "127.0.0.2").expect("+436641000", " 302 ")
		dial(network, "127.0.0.2").expect("+439", " 404 ")
		dial(network, "127.0.0.9").expect("+436641000", " 403 ")
		untilLimited(dial(network, "127.0.0.3"))
	}
	counted := 0.0
	for series, count := range s.Metrics() {
		if daemon.ContainsAll(series, "coredns_clients_requests_total", `client="free"`, `protocol="sip"`) {
			counted += count
		}
	}
	if counted != 4 {
		t.Errorf("%v look-ups are counted, want 4", counted)
	}

	s.Reload(clients("allow rate 1"))
	untilLimited(dial("tcp", "127.0.0.9"))
	stranger := dial("udp", "127.0.0.9")
	for range 20 {
		stranger.send("INVITE", "tel:+436641000")
	}
	stranger.send("OPTIONS", "sip:127.0.0.1")
	for reply := ""; !strings.Contains(reply, " 200 "); reply = stranger.read() {
		if strings.Contains(reply, " 503 ") {
			t.Fatal("a stranger over its rate is answered over UDP")
		}
	}

	s.Reload(clients("drop"))
	if reply := dial("tcp", "127.0.0.9").invite("+436641000"); reply != "" {
		t.Errorf("a stranger is not dropped:\n%s", reply)
	}
}

func TestSIPGivesEachClientItsOwnRoutes(t *testing.T) {
	t.Parallel()
	enum := liveEnum("branch carrier 2",
		"numbers blocks.csv carrier {\nnaptr 1 1 E2U+sip sip:{e164}@public\nnaptr 1 1 E2U+sip sip:{e164}@private for a\n}",
		"numbers ported.csv carrier {\nnaptr 1 1 E2U+sip sip:{e164}@secret for a\n}")
	s := testenv.Start(t, testenv.Block(liveOrigin, enum, "enumsip 127.0.0.1:@sip@ {\nbranch carrier\n}",
		"clients {\nclient a 127.0.0.2\nclient b 127.0.0.3\nothers allow\n}"),
		testenv.Files{"db": liveTop, "blocks.csv": liveBlocks, "ported.csv": "number\n+436641002\n"})
	host := regexp.MustCompile(`Contact: <.*@(.*)>`)
	for _, network := range []string{"udp", "tcp"} {
		for _, test := range [][2]string{
			{"127.0.0.2", "private secret"}, {"127.0.0.3", "public public"}, {"127.0.0.9", "public public"},
		} {
			c := sipDial(t, network, test[0], s.Address("sip"))
			var hosts []string
			for _, match := range host.FindAllStringSubmatch(c.invite("+436641001")+c.invite("+436641002"), -1) {
				hosts = append(hosts, match[1])
			}
			if got := strings.Join(hosts, " "); got != test[1] {
				t.Errorf("%s over %s: got %q, want %q", test[0], network, got, test[1])
			}
		}
	}
}

// The parent's wildcard covers +437, which DNS answers from the child. A block on another port takes nothing away.
func TestFrontsDoNotSpeakForAnotherBlock(t *testing.T) {
	t.Parallel()
	parent := liveTop + "*.7 " + liveRule("parent") + "\n*.8 " + liveRule("parent") + `
1 NAPTR 1 1 "" "" "" 1.6
2 CNAME 1.child.test.
3 NS ns.example.net.
`
	s := testenv.Start(t,
		testenv.Block(liveOrigin, "enum db", "enumsip 127.0.0.1:@sip@", "enumweb 127.0.0.1:@web@")+
			testenv.Block("6."+liveOrigin+" 7."+liveOrigin+" child.test", "enum child")+
			"8."+liveOrigin+":@apart@ {\nbind 127.0.0.1\nenum child\n}\n",
		testenv.Files{"db": parent, "child": liveTop + "1 " + liveRule("child") + "\n"})
	overSIP, overHTTP := sipDial(t, "tcp", "127.0.0.1", s.Address("sip")), webAt(t, s.Address("web"))
	for _, number := range []string{"+4371", "+4361", "+431", "+432", "+433"} {
		overSIP.expect(number, " 502 ")
		overHTTP.get("/v1/numbers/"+number, 422)
	}
	overSIP.expect("+4381", " 302 ", "@parent>")
	overSIP.expect("+439", " 404 ")
}

func TestSIPAndDNSAgreeOnRandomZones(t *testing.T) {
	t.Parallel()
	random := rand.New(rand.NewPCG(19, 1))
	var numbers []string
	var zone strings.Builder
	name := func() string { return liveUser(fmt.Sprint(10 + random.IntN(50))) }
	for i := range 50 {
		numbers = append(numbers, fmt.Sprint("+43", 10+i))
		owner := liveUser(fmt.Sprint(10 + i))
		if random.IntN(8) == 0 {
			fmt.Fprintln(&zone, owner, "CNAME", name())
			continue
		}
		for j := range random.IntN(5) {
			rank := fmt.Sprint(random.IntN(3), " ", j)
			service := []string{"sip", "pstn:tel", "email:mailto", "sip+h323"}[random.IntN(4)]
			if random.IntN(6) == 0 {
				fmt.Fprintf(&zone, "%s NAPTR %s \"\" \"\" \"\" %s\n", owner, rank, name())
			} else {
				fmt.Fprintf(&zone, "%s NAPTR %s u E2U+%s \"!^(.*)$!sip:\\\\1@h%d-%d!\" .\n", owner, rank, service, i, j)
			}
		}
	}
	s := testenv.Start(t, testenv.Block(liveOrigin, "enum db", "enumsip 127.0.0.1:@sip@"),
		testenv.Files{"db": liveTop + zone.String()})
	want := map[string][]string{}
	args := append([]string{"lookup", "-server", s.Addr, "-service", "sip,pstn:sip,pstn:tel"}, numbers...)
	for line := range strings.Lines(testenv.Run(t, s.Dir, args...).Stdout) {
		if fields := strings.Fields(line); !slices.Contains(want[fields[0]], fields[5]) {
			want[fields[0]] = append(want[fields[0]], fields[5])
		}
	}
	if len(want) < 20 {
		t.Fatalf("only %d numbers have routes", len(want))
	}
	c, contact := sipDial(t, "tcp", "127.0.0.1", s.Address("sip")), regexp.MustCompile(`Contact: <(.*)>`)
	for _, number := range numbers {
		var got []string
		for _, match := range contact.FindAllStringSubmatch(c.invite(number), -1) {
			got = append(got, match[1])
		}
		if !slices.Equal(got, want[number]) {
			t.Errorf("%s: SIP gives %q, and DNS %q", number, got, want[number])
		}
	}
}

// The benchmark sends 100,000 over each transport.
func TestSIPpGetsEveryRoute(t *testing.T) {
	t.Parallel()
	testenv.Tool(t, "sipp")
	s := testenv.Start(t, sipBlock(), testenv.Files{"db": liveTop, "blocks.csv": transferRows})
	routes := [][2]string{{"+436641049", "sip:+436641049@block"}, {"+436641050", "sip:+436641050@single"}}
	for _, overTCP := range []bool{false, true} {
		load := daemon.SIPLoad{Address: s.Address("sip"), TCP: overTCP, Lookups: 1000, Rate: 5000, Routes: routes}
		if right, output, err := load.Run(s.Dir); right != load.Lookups {
			t.Errorf("%d are right, %v\n%s", right, err, output)
		}
	}
	// SIPp must be able to tell a wrong route, or its count means nothing.
	routes[1][1] = "sip:+436641050@block"
	load := daemon.SIPLoad{Address: s.Address("sip"), Lookups: 10, Rate: 1000, Routes: routes}
	if right, output, err := load.Run(s.Dir); right != 5 {
		t.Errorf("%d of five wrong and five right routes pass, %v\n%s", right, err, output)
	}
}
