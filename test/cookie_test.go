package test

import (
	"fmt"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/testenv"
	"github.com/dialtree/dialtree/internal/testenv/daemon"
)

const (
	cookieOfClient = "0123456789abcdef"
	cookieSecret   = "000102030405060708090a0b0c0d0e0f"
)

func cookieQuery(name, cookie string) *dns.Msg {
	query := clientsQuery(name)
	query.IsEdns0().Option = []dns.EDNS0{&dns.EDNS0_COOKIE{Code: dns.EDNS0COOKIE, Cookie: cookie}}
	return query
}

// cookieIn returns a reply's cookie in hexadecimal, or all of them joined if there are several.
func cookieIn(reply *dns.Msg) (cookie string) {
	if opt := reply.IsEdns0(); opt != nil {
		for _, option := range opt.Option {
			if option.Option() == dns.EDNS0COOKIE {
				cookie += option.String()
			}
		}
	}
	return cookie
}

func TestCookiesAreInEveryReply(t *testing.T) {
	t.Parallel()
	s := testenv.Start(t,
		testenv.Block("test", dnsEnum())+testenv.Block("cached", "cache", "any", "nsid", dnsTSIG, "enum db")+
			testenv.Block("wide", "enum db inside.wide"), fastpathFiles)
	ofType := func(name string, qtype uint16) *dns.Msg {
		query := cookieQuery(name, cookieOfClient)
		query.Question[0].Qtype = qtype
		return query
	}
	for _, network := range []string{"udp", "tcp"} {
		for _, c := range []struct {
			query *dns.Msg
			want  string
		}{
			{ofType("1.test", dns.TypeNAPTR), "sip:a@"},
			{ofType("2.test", dns.TypeDS), "NXDOMAIN"},
			{ofType("test", dns.TypeAXFR), "EDE: 18"},
			{ofType("outside.wide", dns.TypeNAPTR), "EDE: 20"},
			{ofType("1.cached", dns.TypeNAPTR), "sip:a@"},
			{ofType("1.cached", dns.TypeANY), "HINFO"},
			{ofType("1.cached", dns.TypeNAPTR).SetTsig("key.", dns.HmacSHA256, 300, time.Now().Unix()), "TSIG"},
			{cookieQuery("1.test", cookieOfClient+strings.Repeat("77", 32)), "sip:a@"},
		} {
			client := dns.Client{Net: network, Timeout: testenv.Patience, TsigSecret: map[string]string{"key.": dnsSecret}}
			reply, _, err := client.Exchange(c.query, s.Addr)
			testenv.Must(t, err)
			if cookie := cookieIn(reply); len(cookie) != 48 || !strings.HasPrefix(cookie, cookieOfClient+"01000000") ||
				!strings.Contains(reply.String(), c.want) {
				t.Errorf("%v over %s: want a cookie and %s, got %v", c.query.Question, network, c.want, reply)
			}
		}
		for _, size := range []int{0, 7, 9, 15, 41} {
			if reply := s.Exchange(network,
				cookieQuery("1.test", strings.Repeat("ab", size))); reply.Rcode != dns.RcodeFormatError {
				t.Errorf("a cookie of %d octets gets %v", size, reply)
			}
		}
	}
	s.Reload(testenv.Block("test", dnsEnum("cookies off")))
	if reply := s.Exchange("udp", cookieQuery("1.test", "ab")); cookieIn(reply) != "" || len(reply.Answer) != 1 {
		t.Errorf("with cookies off: %v", reply)
	}
}

func TestCookieSecretsCanBeSharedAndRolled(t *testing.T) {
	t.Parallel()
	fresh := strings.Repeat("5a", 16)
	corefile := func(secrets string) string {
		return testenv.Block("test", "clients {\nothers allow rate 1\n}", dnsEnum("cookies "+secrets))
	}
	here, there := testenv.Start(t, corefile(cookieSecret), fastpathFiles),
		testenv.Start(t, corefile(fresh), fastpathFiles)
	cookie := cookieIn(here.Exchange("tcp", cookieQuery("1.test", cookieOfClient)))
	// Only a valid cookie frees all of a burst from the rate.
	accepts := func(cookie string) bool {
		conn := clientsDial(t, "udp", "127.0.0.1", there.Addr)
		for range 20 {
			testenv.Must(t, conn.WriteMsg(cookieQuery("1.test", cookie)))
		}
		testenv.Must(t, conn.SetReadDeadline(time.Now().Add(testenv.Patience)))
		for range 20 {
			reply, err := conn.ReadMsg()
			testenv.Must(t, err)
			if reply.Truncated {
				return false
			}
		}
		return true
	}
	for _, stage := range []struct {
		secrets  string
		accepted bool
	}{{cookieSecret + " " + fresh, true}, {fresh + " " + cookieSecret, true}, {fresh, false}} {
		there.Reload(corefile(stage.secrets))
		if accepts(cookie) != stage.accepted {
			t.Errorf("with the secrets %s, the other site's cookie is accepted: %t", stage.secrets, !stage.accepted)
		}
	}
	if there.TryReload(corefile("hunter2")) || strings.Contains(there.Log(), "hunter2") {
		t.Error("a faulty secret is taken, or logged")
	}
	if there.TryReload(corefile(fresh) + testenv.Block("other", dnsEnum("cookies off"))) {
		t.Error("two settings for one server are taken")
	}
}

func TestDigAndKdigAcceptTheCookies(t *testing.T) {
	t.Parallel()
	s := testenv.Start(t, testenv.Block("test", dnsEnum()), fastpathFiles)
	for program, want := range map[string]string{
		"dig": "(good)", "kdig": "COOKIE: " + strings.ToUpper(cookieOfClient) + "01",
	} {
		for _, transport := range []string{"+notcp", "+tcp"} {
			result := testenv.Exec(t, s.Dir, "", testenv.Tool(t, program), "@127.0.0.1", "-p", fmt.Sprint(s.Port("dns")),
				transport, "+cookie="+cookieOfClient, "1.test", "NAPTR").String()
			if !strings.Contains(result, want) || !strings.Contains(result, "sip:a@") {
				t.Errorf("%s %s: %s", program, transport, result)
			}
		}
	}
}

// With require-server-cookie, BIND answers over UDP only to a cookie that it can verify.
func TestBINDAcceptsOurCookie(t *testing.T) {
	t.Parallel()
	bind := testenv.StartPeer(t, daemon.BIND, daemon.Config{
		Zones:        []daemon.Zone{{Origin: "test.", File: "db"}},
		CookieSecret: cookieSecret,
	}, testenv.Files{"db": fastpathFiles["db"]})
	for secret, rcode := range map[string]int{
		cookieSecret: dns.RcodeSuccess, strings.Repeat("5a", 16): dns.RcodeBadCookie,
	} {
		s := testenv.Start(t, testenv.Block("test", dnsEnum("cookies "+secret)), fastpathFiles)
		cookie := cookieIn(s.Exchange("udp", cookieQuery("1.test", cookieOfClient)))
		if reply := bind.Exchange("udp", cookieQuery("1.test", cookie)); reply.Rcode != rcode {
			t.Errorf("with the secret %s, BIND says %v", secret, reply)
		}
	}
}

// cookieUpstream is a server that answers with a TXT record of the cookie that it was sent, and with
// a cookie of its own.
func cookieUpstream(t *testing.T) (address string) {
	socket, err := net.ListenPacket("udp", "127.0.0.1:0")
	testenv.Must(t, err)
	t.Cleanup(func() { _ = socket.Close() })
	answer := func(w dns.ResponseWriter, query *dns.Msg) {
		reply := cookieQuery("", strings.Repeat("ee", 24)).SetReply(query)
		reply.Answer = []dns.RR{&dns.TXT{
			Hdr: dns.RR_Header{Name: query.Question[0].Name, Rrtype: dns.TypeTXT, Class: dns.ClassINET},
			Txt: []string{"got <" + cookieIn(query) + ">"},
		}}
		_ = w.WriteMsg(reply)
	}
	server := dns.Server{PacketConn: socket, Handler: dns.HandlerFunc(answer)}
	go func() { _ = server.ActivateAndServe() }()
	return socket.LocalAddr().String()
}

func TestCookiesComeFromEveryBlock(t *testing.T) {
	t.Parallel()
	forward := "forward . " + cookieUpstream(t) + " {\nprefer_udp\n}"
	others := testenv.Block("file second.file", "file db") + testenv.Block("empty") +
		testenv.Block("forwarded", forward) + testenv.Block("cached", "errors", "cache", forward) +
		"elsewhere:@elsewhere@ {\nbind 127.0.0.1\nfile db\n}\n"
	s := testenv.Start(t, testenv.Block("test", dnsEnum())+others, fastpathFiles)
	chaos := cookieQuery("1.test", cookieOfClient)
	chaos.Question[0].Qclass = dns.ClassCHAOS
	for _, network := range []string{"udp", "tcp"} {
		valid := cookieIn(s.Exchange(network, cookieQuery("1.test", cookieOfClient)))
		for name, want := range map[string]string{
			"1.file": "sip:a@", "1.second.file": "sip:a@", "2.file": "NXDOMAIN", "1.forwarded": "got <>",
			"1.cached": "got <>", "1.empty": "EDE: 20", "1.nowhere": "EDE: 20",
		} {
			reply := s.Exchange(network, cookieQuery(name, valid))
			if cookieIn(reply) != valid || !strings.Contains(reply.String(), want) {
				t.Errorf("%s over %s: want the cookie %s and %s, got %v", name, network, valid, want, reply)
			}
		}
		reply := testenv.At(t, s.Address("elsewhere")).Exchange(network, cookieQuery("1.elsewhere", valid))
		if cookieIn(reply) != "" {
			t.Errorf("an address without enum should know no cookies, as in stock CoreDNS: %v", reply)
		}
		if reply := s.Exchange(network, chaos); len(cookieIn(reply)) != len(valid) {
			t.Errorf("another class gets %v", reply)
		}
		for _, name := range []string{"1.file", "1.forwarded"} {
			if reply := s.Exchange(network, cookieQuery(name, "ab")); reply.Rcode != dns.RcodeFormatError {
				t.Errorf("a malformed cookie gets %v", reply)
			}
		}
	}

	client := dns.Client{Timeout: testenv.Patience, TsigSecret: map[string]string{"key.": dnsSecret}}
	signed := cookieQuery("1.forwarded", cookieOfClient).SetTsig("key.", dns.HmacSHA256, 300, time.Now().Unix())
	reply, _, err := client.Exchange(signed, s.Addr)
	if err != nil || !strings.Contains(reply.String(), "got <>") {
		t.Errorf("a signed query gets %v, %v", reply, err)
	}

	s.Reload(testenv.Block("test", dnsEnum("cookies off")) + others)
	reply = s.Exchange("udp", cookieQuery("1.forwarded", cookieOfClient))
	if !strings.Contains(reply.String(), "got <"+cookieOfClient+">") || cookieIn(reply) != strings.Repeat("ee", 24) {
		t.Errorf("with cookies off, those of the client and the upstream should pass: %v", reply)
	}
}

func TestARefusalHasOneReasonWithAndWithoutACookie(t *testing.T) {
	t.Parallel()
	const signedOnly = "tsig {\nsecret key. " + dnsSecret + "\nrequire all\n}"
	s := testenv.Start(t, testenv.Block("test", signedOnly, dnsEnum())+testenv.Block("file", signedOnly, "file db")+
		testenv.Block("empty"), fastpathFiles)
	const prohibited, notAuthoritative = "EDE: 18", "EDE: 20"
	for name, want := range map[string]string{
		"1.test": prohibited, "1.FILE": prohibited, "1.empty": notAuthoritative, "1.nowhere": notAuthoritative,
	} {
		for _, query := range []*dns.Msg{clientsQuery(name), cookieQuery(name, cookieOfClient)} {
			if reply := s.Exchange("udp", query); !strings.Contains(reply.String(), want) {
				t.Errorf("want %s for %v\ngot %v", want, query, reply)
			}
		}
	}
}

func TestCookiesCanBeAskedForWithoutAQuestion(t *testing.T) {
	t.Parallel()
	s := testenv.Start(t, testenv.Block("test", dnsEnum()), fastpathFiles)
	valid := cookieIn(s.Exchange("udp", cookieQuery("1.test", cookieOfClient)))
	expect := func(query *dns.Msg, rcode int, hasCookie bool) {
		t.Helper()
		query.Question = nil
		for _, network := range []string{"udp", "tcp"} {
			reply, _, err := (&dns.Client{Net: network, Timeout: testenv.Patience}).Exchange(query, s.Addr)
			testenv.Must(t, err)
			if reply.Rcode != rcode || strings.HasPrefix(cookieIn(reply), cookieOfClient+"01") != hasCookie {
				t.Errorf("over %s, %v\ngets %v", network, query, reply)
			}
		}
	}
	expect(cookieQuery("", cookieOfClient), dns.RcodeSuccess, true)
	expect(cookieQuery("", valid), dns.RcodeSuccess, true)
	expect(cookieQuery("", cookieOfClient+strings.Repeat("77", 16)), dns.RcodeBadCookie, true)
	expect(cookieQuery("", "ab"), dns.RcodeFormatError, false)
	expect(clientsQuery(""), dns.RcodeFormatError, false)
	expect(testenv.Question("", dns.TypeA), dns.RcodeFormatError, false)
	future := cookieQuery("", cookieOfClient)
	future.IsEdns0().SetVersion(1)
	expect(future, dns.RcodeBadVers, false)

	s.Reload(testenv.Block("test", dnsEnum("cookies off")))
	expect(cookieQuery("", cookieOfClient), dns.RcodeFormatError, false)
}
