package test

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/dialtree/dialtree/internal/testenv"
)

// viaInvite sends an INVITE from one port, with a Via that ends in sentBy's port and parameters.
func viaInvite(c sipClient, port int, parameters string) {
	_, err := fmt.Fprintf(c.conn, "INVITE sip:+436641000@h SIP/2.0\r\nVia: SIP/2.0/UDP 192.0.2.1:%d;branch=z9hG4bK1%s\r\n"+
		"From: <sip:a@example.org>;tag=1\r\nTo: <sip:b@example.org>\r\nCall-ID: c\r\nCSeq: 1 INVITE\r\n"+
		"Content-Length: 0\r\n\r\n", port, parameters)
	testenv.Must(c.t, err)
}

func TestSIPSettingsForSwitches(t *testing.T) {
	t.Parallel()
	s := testenv.Start(t, sipBlock("enumsip 127.0.0.1:@via@ {\nbranch carrier\nreply via\n"+
		"strip 43664# \"77#\" 88# # 99#\nstrip 5#5 *1\n}"), testenv.Files{"db": liveTop, "blocks.csv": liveBlocks})
	socket, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	testenv.Must(t, err)
	defer socket.Close()
	atVia, viaPort := sipClient{t, socket}, socket.LocalAddr().(*net.UDPAddr).Port
	wantRedirect := func(c sipClient) {
		t.Helper()
		if reply := c.read(); !strings.Contains(reply, "@block>") {
			t.Errorf("got %s", reply)
		}
	}

	// The Via names another host too, which must have no say.
	toVia := sipDial(t, "udp", "127.0.0.1", s.Address("via"))
	viaInvite(toVia, viaPort, "")
	wantRedirect(atVia)
	viaInvite(toVia, viaPort, ";rport")
	wantRedirect(toVia)

	toSource := sipDial(t, "udp", "127.0.0.1", s.Address("sip"))
	viaInvite(toSource, viaPort, ";rport")
	wantRedirect(toSource)
	if s.CountLog("reply via") > 0 {
		t.Error("a switch that gets its replies is advised")
	}
	for range 3 {
		viaInvite(toSource, viaPort, "")
		wantRedirect(toSource)
	}
	s.WaitLog(fmt.Sprint("its Via names port ", viaPort), "reply via")
	if count := s.CountLog("reply via"); count != 1 {
		t.Errorf("the advice is logged %d times", count)
	}

	// Caddy would read 43664# as 43664 and a comment.
	c := sipDial(t, "tcp", "127.0.0.1", s.Address("via"))
	for _, prefix := range []string{"43664#", "43664%23+", "77#", "88#00", "5#5", "*1", ""} {
		c.expect(prefix+"436641000", "<sip:+436641000@block>")
	}
	c.expect("99#436641000", " 484 ")

	c.send("INVITE", "sip:+436641000@block")
	if reply := c.read(); !strings.Contains(reply, " 404 ") || !strings.Contains(reply, "Warning: 399") {
		t.Errorf("a number whose route is the Request-URI gets\n%s", reply)
	}
	if count := s.Metrics().Sum("coredns_enumsip_messages_total", `outcome="same_uri"`); count != 1 {
		t.Errorf("same_uri is %v", count)
	}
}

func TestSIPProbesFailUntilASecondaryHasData(t *testing.T) {
	t.Parallel()
	// The zone of the server's own name has data, but no call is routed by it.
	s := testenv.Start(t, testenv.Block(liveOrigin+" example.net",
		"enum copy "+liveOrigin+" {\ntransfer from 127.0.0.1:@primary@\n}", "enum db example.net",
		"enumsip 127.0.0.1:@sip@ {\nbranch carier\n}"), testenv.Files{"db": liveTop})
	c := sipDial(t, "tcp", "127.0.0.1", s.Address("sip"))
	probe := func(want string) error {
		c.send("OPTIONS", "sip:127.0.0.1")
		if reply := c.read(); !strings.Contains(reply, want) {
			return fmt.Errorf("OPTIONS gets\n%s", reply)
		}
		return nil
	}
	testenv.Must(t, probe(" 503 "))
	c.expect("+436641000", " 503 ")

	testenv.Start(t, fmt.Sprintf("%s:%d {\nbind 127.0.0.1\ntransfer {\nto %s\n}\n%s\n}", liveOrigin, s.Port("primary"),
		s.Addr, liveEnum("branch carrier 2", liveTable)), testenv.Files{"db": liveTop, "blocks.csv": liveBlocks})
	testenv.Eventually(t, func() error { return probe(" 200 ") })
	s.WaitLog("the branch carier has no numbers", "write `branch carrier`")
}

// proxiedDial connects from one loopback address, and says by a PROXY header that it speaks for another.
func proxiedDial(t *testing.T, from, to, forwarded string) sipClient {
	c := sipDial(t, "tcp", from, to)
	_, err := fmt.Fprintf(c.conn, "PROXY TCP4 %s 127.0.0.1 4000 5060\r\n", forwarded)
	testenv.Must(t, err)
	return c
}

func TestFrontsSeeTheAddressThatAProxyForwards(t *testing.T) {
	t.Parallel()
	const proxy, stranger, customer = "127.0.0.2", "127.0.0.9", "192.0.2.7"
	s := testenv.Start(t, sipBlock("proxyproto {\nallow "+proxy+"/32\n}",
		"clients {\nclient customer "+customer+"\nclient direct 127.0.0.3\n}", "enumweb 127.0.0.1:@web@",
		"irislwz 127.0.0.1:@lwz@ {\nxpc 127.0.0.1:@xpc@\n}"), testenv.Files{"db": liveTop, "blocks.csv": liveBlocks})
	// In XPC the server speaks first, and names its versions only to an asker that it admits.
	isGreeted := func(c sipClient) bool {
		testenv.Must(t, c.conn.SetDeadline(time.Now().Add(testenv.Patience)))
		greeting := make([]byte, 4096)
		n, _ := c.conn.Read(greeting)
		return strings.Contains(string(greeting[:n]), "versions")
	}

	// These connections are silent, and would hold up the others past any deadline if they were waited for in turn.
	for range 50 {
		sipDial(t, "tcp", proxy, s.Address("sip"))
		sipDial(t, "tcp", proxy, s.Address("web"))
	}
	for _, test := range []struct {
		from, forwarded string
		sip, http       int
	}{{proxy, customer, 302, 200}, {proxy, "192.0.2.8", 403, 403}, {stranger, customer, 403, 403}} {
		proxiedDial(t, test.from, s.Address("sip"), test.forwarded).expect("+436641000", fmt.Sprintf(" %d ", test.sip))
		web := webAt(t, s.Address("web"))
		web.client.Transport.(*http.Transport).DialContext = func(context.Context, string, string) (net.Conn, error) {
			return proxiedDial(t, test.from, s.Address("web"), test.forwarded).conn, nil
		}
		web.get("/v1/numbers/+436641000?branch=carrier", test.http)
		if greeted := isGreeted(proxiedDial(t, test.from, s.Address("xpc"), test.forwarded)); greeted != (test.http == 200) {
			t.Errorf("%+v: greeted over XPC: %t", test, greeted)
		}
	}
	if !isGreeted(sipDial(t, "tcp", "127.0.0.3", s.Address("xpc"))) {
		t.Error("a client that comes without a proxy is not greeted over XPC")
	}
	s.WaitLog("proxyproto does not apply to SIP over UDP")
	sipDial(t, "tcp", "127.0.0.3", s.Address("sip")).expect("+436641000", " 302 ")
	webFrom(t, "127.0.0.3", s.Address("web")).get("/v1/numbers/+436641000?branch=carrier", 200)
}

func TestWebSettingsAndLabels(t *testing.T) {
	t.Parallel()
	s := testenv.Start(t, webBlock("enumweb 127.0.0.1:@web@ {\nadmin :@admin@\nurl https://rdap.example.net/enum/\n}",
		"enumweb 127.0.0.1:@other@ {\nurl https://rdap.example.net/rdap/\n}"), webFiles)
	c, admin := webAt(t, s.Address("web")), webAt(t, s.Address("admin"))

	c.get("/v1/numbers/+4311?branch=user", 200, `"tree":"user"`)
	c.want("POST /v1/numbers?branch=User", `["+4311"]`, 200, `"status":"found"`)
	c.get("/v1/numbers/+439?branch=carrier", 404)
	for _, label := range []string{"carier", "i"} {
		c.get("/v1/numbers/+436641002?branch="+label, 400, "no zone has the branch")
		c.want("POST /v1/numbers?branch="+label, `["x", "+436641002"]`, 400, "no zone has the branch")
		admin.get("/v1/explain/+436641002?branch="+label, 400, "no zone has the branch")
	}
	c.get("/v1/numbers/+441?branch=carier", 422) // Another server may have that branch.

	const domain = "/rdap/domain/1.1.3.4.e164.arpa"
	c.get(domain, 200, `"href":"https://rdap.example.net/enum`+domain)
	webAt(t, s.Address("other")).get(domain, 200, `"href":"https://rdap.example.net`+domain)
	admin.get(domain, 200, `"href":"`+admin.base+domain)

	// Each of these replies is held against openapi.json.
	c.get("/v1/status", 404)
	c.get("/v1/explain/+4311", 404)
	c.get("/v1/preview/+4311", 404)
	admin.header.Set("Host", "elsewhere.example")
	for _, path := range []string{"/v1/numbers/+4311", "/v1/trees/+4311", "/v1/explain/+4311", "/v1/status", domain} {
		admin.get(path, 421)
	}
	admin.want("POST /v1/numbers", "[]", 421)
}

func TestFrontsStartOnBothWildcardAddresses(t *testing.T) {
	t.Parallel()
	if !testenv.InNamespace(t) {
		return
	}
	s := testenv.Start(t, liveOrigin+":@dns@ {\nbind 0.0.0.0 ::\n"+liveEnum(liveTable, "branch carrier 2")+
		"\nenumsip :@sip@ {\nbranch carrier\n}\nenumweb :@web@\n}", testenv.Files{"db": liveTop, "blocks.csv": liveBlocks})
	sipDial(t, "udp", "127.0.0.1", s.Address("sip")).expect("+436641000", " 302 ")
	sipDial(t, "tcp", "::1", fmt.Sprint("[::1]:", s.Port("sip"))).expect("+436641000", " 302 ")
	webAt(t, s.Address("web")).get("/v1/numbers/+436641000?branch=carrier", 200)
}
