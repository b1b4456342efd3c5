package test

import (
	"fmt"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/testenv"
)

const (
	dnsTop    = "$TTL 60\n@ SOA ns.example.net. noc.example.net. 1 3600 600 86400 30\n@ NS ns.example.net.\n"
	dnsSecret = "c2VjcmV0IG9mIGEgdGVzdA=="
	dnsTSIG   = "tsig {\nsecret key. " + dnsSecret + "\n}"

	dnsPrometheus = "prometheus 127.0.0.1:@metrics@"
)

// dnsRule returns a master file's line that routes owner to a user at example.net.
func dnsRule(owner, user string) string {
	return fmt.Sprintf("%s NAPTR 10 10 \"u\" \"E2U+sip\" \"!^.*$!sip:%s@example.net!\" .\n", owner, user)
}

// dnsEnum returns a directive for the file db.
func dnsEnum(properties ...string) string {
	return "enum db {\n" + strings.Join(properties, "\n") + "\n}"
}

// dnsEachPath serves a zone in each way that a reply can take.
func dnsEachPath(t *testing.T, origin, property, text string, check func(*testing.T, *testenv.Server)) {
	for name, lines := range map[string]string{
		"alone": dnsEnum(property, "fastpath off"), "behind a plugin": "errors\n" + dnsEnum(property, "fastpath off"),
		"fastpath": dnsEnum(property, "fastpath"),
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			check(t, testenv.Start(t, testenv.Block(origin, lines), testenv.Files{"db": text}))
		})
	}
}

// dnsWire returns a reply's octets. It signs a query that has a TSIG record.
func dnsWire(t *testing.T, network, address string, query *dns.Msg) []byte {
	t.Helper()
	conn, err := dns.Dial(network, address)
	testenv.Must(t, err)
	defer conn.Close()
	conn.UDPSize, conn.TsigSecret = dns.MaxMsgSize, map[string]string{"key.": dnsSecret}
	testenv.Must(t, conn.SetDeadline(time.Now().Add(testenv.Patience)))
	testenv.Must(t, conn.WriteMsg(query))
	wire, err := conn.ReadMsgHeader(nil)
	testenv.Must(t, err)
	return wire
}

func dnsTruncated(wire []byte) bool { return wire[2]&2 != 0 }

// dnsFilled returns a record of one label under test. whose reply takes size octets without EDNS.
func dnsFilled(label string, size int) string {
	data := size - 12 - (1 + len(label) + 6 + 4) - 12
	return fmt.Sprintf("%s TYPE65280 \\# %d %s\n", label, data, strings.Repeat("00", data))
}

func TestDNSSizeLimits(t *testing.T) {
	t.Parallel()
	const opt = 11
	text := dnsTop + dnsFilled("a", 512) + dnsFilled("b", 513) + dnsFilled("c", 1232-opt) + dnsFilled("d", 1233-opt) +
		dnsFilled("e", 800-opt) + dnsFilled("f", 65000-9+36) + "$GENERATE 1-60 g A 192.0.2.$\n"
	dnsEachPath(t, "test", "", text, func(t *testing.T, s *testenv.Server) {
		for _, c := range []struct {
			network, label string
			edns           uint16
			want           int // 0 for TC
		}{
			{"udp", "a", 0, 512}, {"udp", "b", 0, 0}, {"tcp", "b", 0, 513},
			{"udp", "c", 4096, 1232}, {"udp", "d", 4096, 0}, {"tcp", "d", 512, 1233},
			{"udp", "e", 800, 800}, {"udp", "e", 799, 0}, {"tcp", "f", 0, 65027},
		} {
			query := testenv.Question(c.label+".test", 65280)
			if c.edns > 0 {
				query.SetEdns0(c.edns, false)
			}
			// Behind a plugin, CoreDNS writes the owner out where there is room.
			if wire := dnsWire(t, c.network, s.Addr, query); dnsTruncated(wire) != (c.want == 0) || len(wire) < c.want ||
				c.network == "udp" && c.want > 0 && len(wire) != c.want {
				t.Errorf("%+v: got %d octets, TC %t", c, len(wire), dnsTruncated(wire))
			}
		}
		if wire := dnsWire(t, "udp", s.Addr,
			testenv.Question("g.test", dns.TypeA).SetEdns0(4096, false)); dnsTruncated(wire) || len(wire) > 1232 {
			t.Errorf("a reply that fits only when compressed has %d octets, TC %t", len(wire), dnsTruncated(wire))
		}
	})
	log := testenv.New(t, testenv.Block("test", "enum db"),
		testenv.Files{"db": dnsTop + dnsFilled("f", 65001-9+36)}).StartRefused()
	if !strings.Contains(log, "db:4") || !strings.Contains(log, "65,000") {
		t.Errorf("a name with too much data: %s", log)
	}
}

func TestDNSTruncatesBehindAProxy(t *testing.T) {
	t.Parallel()
	s := testenv.Start(t, testenv.Block("test", "proxyproto {\nallow 127.0.0.1/32\n}", "enum db"),
		testenv.Files{"db": dnsTop + dnsFilled("a", 512) + dnsFilled("b", 513)})
	// PROXY protocol 2, for UDP from 127.0.0.2:53 to 127.0.0.1:53.
	const header = "\r\n\r\n\x00\r\nQUIT\n\x21\x12\x00\x0c\x7f\x00\x00\x02\x7f\x00\x00\x01\x00\x35\x00\x35"
	conn, err := net.Dial("udp", s.Addr)
	testenv.Must(t, err)
	defer conn.Close()
	testenv.Must(t, conn.SetDeadline(time.Now().Add(testenv.Patience)))
	for name, truncated := range map[string]bool{"a.test": false, "b.test": true} {
		query, err := testenv.Question(name, 65280).Pack()
		testenv.Must(t, err)
		_, err = conn.Write(append([]byte(header), query...))
		testenv.Must(t, err)
		wire := make([]byte, 4096)
		n, err := conn.Read(wire)
		testenv.Must(t, err)
		if dnsTruncated(wire) != truncated || n > 512 {
			t.Errorf("%s: got %d octets, TC %t", name, n, dnsTruncated(wire))
		}
	}
}

func TestDNSTransferLimit(t *testing.T) {
	t.Parallel()
	corefile := func(limit int) string {
		return testenv.Block("test", dnsEnum(fmt.Sprint("transfer limit ", limit),
			"numbers table {\nnaptr 10 10 E2U+sip sip:{e164}@a.test\n}"), "transfer {\nto *\n}")
	}
	s := testenv.Start(t, corefile(102), testenv.Files{"db": dnsTop, "table": "number\n+431xx\n"})
	if records, err := s.Transfer(new(dns.Msg).SetAxfr("test."), nil); err != nil || len(records) != 102+1 {
		t.Errorf("at the limit: %d records with the closing SOA, %v", len(records), err)
	}
	s.Reload(corefile(101))
	if records, err := s.Transfer(new(dns.Msg).SetAxfr("test."), nil); err == nil {
		t.Errorf("over the limit: %d records", len(records))
	}
	s.WaitLog("refusing a transfer", "transfer limit")
}

func TestDNSSignedRepliesFit(t *testing.T) {
	t.Parallel()
	const signature = 5 + 10 + 13 + 16 + 64
	s := testenv.Start(t, testenv.Block("test", dnsTSIG, "enum db"),
		testenv.Files{"db": dnsTop + dnsFilled("a", 512-signature) + dnsFilled("b", 513-signature)})
	for name, truncated := range map[string]bool{"a.test": false, "b.test": true} {
		wire := dnsWire(t, "udp", s.Addr,
			testenv.Question(name, 65280).SetTsig("key.", dns.HmacSHA512, 300, time.Now().Unix()))
		if dnsTruncated(wire) != truncated || len(wire) > 512 {
			t.Errorf("%s: got %d octets, TC %t", name, len(wire), dnsTruncated(wire))
		}
	}
}

func TestDNSFollowsTwentyLinks(t *testing.T) {
	t.Parallel()
	text := dnsTop + "$GENERATE 1-21 a$ CNAME a${-1}\n" + dnsRule("a0", "end")
	dnsEachPath(t, "test", "", text, func(t *testing.T, s *testenv.Server) {
		s.Expect("a20.test", dns.TypeNAPTR, "sip:end@")
		if reply := s.Query("a21.test", dns.TypeNAPTR); reply.Rcode != dns.RcodeSuccess || len(reply.Answer) != 21 ||
			reply.Answer[20].Header().Rrtype != dns.TypeCNAME {
			t.Errorf("want the chain for the asker to go on with, got %v", reply)
		}
	})
}

func TestDNSOddQueries(t *testing.T) {
	t.Parallel()
	longest := strings.Repeat("1.", 123) + "ab.test."
	dnsEachPath(t, "test", "", dnsTop+dnsRule("*", "any"), func(t *testing.T, s *testenv.Server) {
		s.Expect(longest, dns.TypeNAPTR, "sip:any@")
		for what, c := range map[string]struct {
			spoil func(*dns.Msg)
			rcode int
		}{
			"two OPT records":   {func(m *dns.Msg) { m.SetEdns0(512, false) }, dns.RcodeFormatError},
			"OPT with an owner": {func(m *dns.Msg) { m.IsEdns0().Hdr.Name = "test." }, dns.RcodeFormatError},
			"two questions":     {func(m *dns.Msg) { m.Question = append(m.Question, m.Question[0]) }, dns.RcodeFormatError},
			"EDNS version 1":    {func(m *dns.Msg) { m.IsEdns0().SetVersion(1) }, dns.RcodeBadVers},
			"class CH":          {func(m *dns.Msg) { m.Question[0].Qclass = dns.ClassCHAOS }, dns.RcodeRefused},
			"opcode STATUS":     {func(m *dns.Msg) { m.Opcode = dns.OpcodeStatus }, dns.RcodeNotImplemented},
			"another zone":      {func(m *dns.Msg) { m.Question[0].Name = "example." }, dns.RcodeRefused},
		} {
			query := testenv.Question("1.test", dns.TypeNAPTR).SetEdns0(1232, false)
			c.spoil(query)
			if reply := s.Exchange("udp", query); reply.Rcode != c.rcode || len(reply.Answer) > 0 {
				t.Errorf("%s: got %v", what, reply)
			}
		}
	})
}

// The file plugin asks the server itself for an alias's target, with a writer of its own.
func TestDNSAnswersAnotherPluginsLookup(t *testing.T) {
	t.Parallel()
	s := testenv.Start(t, testenv.Block("e164.arpa", "enum db")+testenv.Block("test", "file aliases"),
		testenv.Files{"db": dnsTop + dnsRule("1", "target"), "aliases": dnsTop + "a CNAME 1.e164.arpa.\n"})
	if reply := s.Query("a.test", dns.TypeNAPTR); reply.Question[0].Name != "a.test." || len(reply.Answer) != 2 {
		t.Errorf("want the alias and its target, got %v", reply)
	}
}

func TestDNSPrivateApexes(t *testing.T) {
	t.Parallel()
	table := func(label string) string {
		return "numbers table " + label + " {\nnaptr 10 10 E2U+sip sip:{e164}@{to}\n}"
	}
	s := testenv.Start(t,
		testenv.Block("pbx.test", dnsEnum(table("")))+
			testenv.Block("c.3.4.enum.test", dnsEnum("branch c 2", table("c")))+
			testenv.Block("4.1.2.test", dnsEnum("apex 1.2.test", "branch c 15 +43", table(""))),
		testenv.Files{
			"db":    dnsTop + dnsRule("0", "operator"),
			"table": "number,to\n9,nine.test\n+4312,at.test\n+431234567890123,longest.test\n",
		})
	s.Expect("0.pbx.test", dns.TypeNAPTR, "sip:operator@")
	s.Expect("9.pbx.test", dns.TypeNAPTR, "@nine.test")
	s.Expect(testenv.Name("+431234567890123", "pbx.test"), dns.TypeNAPTR, "@longest.test")
	s.Expect("2.1.c.3.4.enum.test", dns.TypeNAPTR, "@at.test")
	s.Expect("c.3.4.enum.test", 65300, "02016304656e756d047465737400")
	s.Expect("2.1.3.4.1.2.test", dns.TypeNAPTR, "@at.test")
	s.Expect("c.3.4.1.2.test", dns.TypeTXT, `"15"`)
	if s.TryReload(testenv.Block("4.1.2.test", dnsEnum("apex 1.2.test", "branch c 16 +43"))) ||
		s.CountLog("Corefile:5", "0 to 15") == 0 {
		t.Error("position 16 is not refused with its line")
	}
}

func TestDNSFallthrough(t *testing.T) {
	t.Parallel()
	for _, fast := range []string{"", "fastpath"} {
		s := testenv.Start(t, testenv.Block("e164.arpa", dnsEnum("fallthrough 1.e164.arpa", fast), "file rest")+
			testenv.Block("test", dnsEnum("fallthrough", fast))+
			testenv.Block("iris.test", dnsEnum("fallthrough", fast), "irislwz 127.0.0.1:@lwz@"),
			testenv.Files{
				"db":   dnsTop + dnsRule("1.1.1", "ours"),
				"rest": dnsTop + dnsRule("1.1.1", "rest") + dnsRule("1.1", "rest") + dnsRule("2.1", "rest") + dnsRule("2", "rest"),
			})
		s.Expect("1.1.1.e164.arpa", dns.TypeNAPTR, "sip:ours@")
		s.Expect("1.1.e164.arpa", dns.TypeNAPTR, "sip:rest@")
		s.Expect("2.1.E164.arpa", dns.TypeNAPTR, "sip:rest@")
		for _, name := range []string{"2.e164.arpa", "2.test", "2.iris.test"} { // outside the option's zones; no next plugin
			if reply := s.Query(name, dns.TypeNAPTR); reply.Rcode != dns.RcodeNameError {
				t.Errorf("got %v", reply)
			}
		}
	}
}

func TestDNSServesMasterFilesAsPeopleWriteThem(t *testing.T) {
	t.Parallel()
	s := testenv.Start(t, testenv.Block("test", "enum db", "transfer {\nto *\n}"),
		testenv.Files{"db": "\ufefffirst 60 TXT bom\r\n" + dnsTop + `
*.9   NAPTR 10 10 u E2U+sip !^.*$!sip:a@example.net! .
2.4.9 NAPTR 10 10 "u" "E2U+sip" "!(.*)!sip:\\1@x!" .
3.9   NAPTR 10 10 "u" "E2U+sip" "!(.*)!sip:\0921@x!" .
1.8   NAPTR 10 10 "u" "E2U+sip" "" sip:a@example.net.
2.8   NAPTR 10 10 "u" "E2U_sip" "!^.*$!sip:a@example.net!" .
3.8   NAPTR 10 10 "u" "E2U+sip" "!^.*$!nothing!" .
$GENERATE 0-65536 n$ NAPTR "10 10 \"u\" \"E2U+sip\" \"!^.*\$!sip:$@example.net!\" ."
`})
	s.Expect("first.test", dns.TypeTXT, "bom")
	s.Expect("5.9.test", dns.TypeNAPTR, `"!^.*$!sip:a@example.net!"`)
	if reply := s.Query("3.4.9.test", dns.TypeNAPTR); reply.Rcode != dns.RcodeNameError {
		t.Errorf("the wildcard answers beside 2.4 (RFC 4592): %v", reply)
	}
	s.Expect("n65536.test", dns.TypeNAPTR, "sip:65536@")
	for _, parts := range [][]string{{"db:9", "replacement"}, {"db:10", "service"}, {"db:11", "regexp"}} {
		s.WaitLog(append(parts, "WARNING")...)
	}
	records, err := s.Transfer(new(dns.Msg).SetAxfr("test."), nil)
	testenv.Must(t, err)
	transferred := testenv.Section(records)
	for _, name := range []string{"2.4.9.test.", "3.9.test."} {
		if wire := dnsWire(t, "udp", s.Addr, testenv.Question(name, dns.TypeNAPTR)); !strings.Contains(string(wire),
			`!sip:\1@x!`) {
			t.Errorf("want one backslash in %q", wire)
		}
		if !strings.Contains(transferred, testenv.Section(s.Query(name, dns.TypeNAPTR).Answer)) {
			t.Errorf("%s is transferred otherwise than it is answered", name)
		}
	}
}

func TestDNSFaultyFileStopsTheStart(t *testing.T) {
	t.Parallel()
	for text, parts := range map[string][]string{
		dnsTop + `1 NAPTR 10 10 "u" "E2U+sip" "!(.*)!sip:\1@x!" .`: {"db:4", `\\1`},
		dnsTop + "$INCLUDE part\n":                                 {"part:2", "192.0.2"},
		dnsTop + "$INCLUDE absent\n":                               {"db:4", "absent"},
		dnsTop + "1 CNAME 2\n1 TXT a\n":                            {"db:", "remove the CNAME"},
		"$TTL 60\n" + dnsRule("1", "a"):                            {"db", "no SOA", "start it with"},
	} {
		s := testenv.New(t, testenv.Block("test", "enum db"), testenv.Files{"db": text, "part": "1 TXT a\n2 A 192.0.2\n"})
		s.StartRefused()
		if s.CountLog(parts...) == 0 {
			t.Errorf("%q: no line has %q", text, parts)
		}
	}
}
