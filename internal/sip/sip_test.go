package sip

import (
	"bufio"
	"cmp"
	"context"
	"fmt"
	"io"
	"net"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/miekg/dns"
	"github.com/nyaruka/phonenumbers"

	"github.com/dialtree/dialtree/internal/clients"
	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/resolver"
	"github.com/dialtree/dialtree/internal/testenv"
	"github.com/dialtree/dialtree/internal/zone"
)

const testZone = `$TTL 60
@ SOA a. b. 1 1 1 1 1
@ NS a.
1 NAPTR 20 10 "u" "E2U+sip" "!^.*$!sip:last@example.net!" .
1 NAPTR 10 10 "u" "E2U+sip+pstn:sip" "!^(.*)$!sip:\\1@a.example.net!" .
1 NAPTR 10 10 "u" "E2U+sip" "!^(.*)$!sip:\\1@b.example.net!" .
1 NAPTR 5 10 "u" "E2U+email:mailto" "!^.*$!mailto:a@example.net!" .
2 NAPTR 1 1 "u" "E2U+sip" "!^.*$!sip:a>;q=1,<sip:\"b\255@example.net!" .
2 NAPTR 2 1 "u" "E2U+sip" "!^.*$!sip:a\013\010Route:x!" .
3 NS ns.example.net.
4 NAPTR 1 1 "u" "E2U+pstn:tel" "!^(.*)$!tel:\\1!" .
6 NAPTR 1 1 "" "" "" 3
6 NAPTR 2 1 "u" "E2U+sip" "!^.*$!sip:fallback@example.net!" .
`

var source = netip.MustParseAddrPort("192.0.2.1:5070")

func newEndpoint(t testing.TB) *Endpoint {
	const origin = "3.4.e164.arpa."
	b := zone.NewBuilder(origin, "e164.arpa.")
	text := testZone
	for i := range 99 {
		text += fmt.Sprintf("5 NAPTR %d 1 \"u\" \"E2U+sip\" \"!^.*$!sip:route%[1]d@example.net!\" .\n", i+1)
	}
	records := dns.NewZoneParser(strings.NewReader(text), origin, "")
	for rr, ok := records.Next(); ok; rr, ok = records.Next() {
		testenv.Must(t, b.AddRR(rr))
	}
	testenv.Must(t, records.Err())
	layer, err := b.Build()
	testenv.Must(t, err)
	var noData *zone.Snapshot
	zones := zone.NewCatalog(map[string]zone.Provider{origin: zone.New(layer, nil, nil), "7.e164.arpa.": noData})
	routes, err := resolver.New(nil, "e164.arpa", []string{"sip", "pstn:sip", "pstn:tel"})
	testenv.Must(t, err)
	e := &Endpoint{Count: func(Outcome) {}, Log: func(line string) { t.Error(line) }}
	admit := func(netip.Addr, int) (clients.Pass, *zone.Catalog) { return clients.Pass{}, zones }
	resolve := func(zones *zone.Catalog, number e164.Number) (resolver.Result, error) {
		return routes.Over(zones, nil).Resolve(context.Background(), number, "")
	}
	e.Service.Store(&Service{Resolve: resolve, Admit: admit, LacksData: func(*zone.Catalog) bool { return false }})
	return e
}

// message returns a request, in which each pair of edits is replaced.
func message(method, uri string, edits ...string) string {
	text := fmt.Sprintf(`%s %s SIP/2.0
Via: SIP/2.0/UDP 192.0.2.1:5070;branch=z9hG4bK1
From: <sip:a@example.org>;tag=1
To: <sip:b@example.org>
Call-ID: c
CSeq: 1 %[1]s
Content-Length: 0

`, method, uri)
	return strings.ReplaceAll(strings.NewReplacer(edits...).Replace(text), "\n", lineEnd)
}

func ask(e *Endpoint, text string) string {
	reply, _ := e.answerDatagram(new(request), nil, []byte(text), source)
	return strings.ReplaceAll(string(reply), lineEnd, "\n")
}

func TestNumbersAsSwitchesSendThem(t *testing.T) {
	for _, test := range [][3]string{
		{"sip:+43123@h", "", "+43123"},
		{"SIPS:%2B43-1.2(3)@h:5061;user=phone", "", "+43123"},
		{"tel:+43%201-23;npdi;rn=+4386", "", "+43123"},
		{"sip:0043123;tgrp=a;trunk-context=b@h", "", "+43123"},
		{"sip:43123:secret@h", "", "+43123"},
		{"sip:06641234567;phone-context=+43@h", "", "+436641234567"},
		{"tel:06641234567;phone-context=example.net", "+43", "+436641234567"},
		{"tel:1234;phone-context=+1-914-555", "+1", "no_number"},
		{"sip:6641234567@h", "+43", "+436641234567"},
		{"sip:436641234567@h", "+43", "ambiguous"},
		{"sip:004912345@h", "+43", "+4912345"},
		{"sip:2125550100@h", "+1", "+12125550100"},
		{"sip:6515550100@h", "+1", "+16515550100"}, // It would be possible in Singapore too.
		{"sip:12125550100@h", "+1", "+12125550100"},
		{"sip:011436641234567@h", "+1", "+436641234567"},
		{"sip:436641234567@h", "+1", "+436641234567"},
		{"sip:810436641234567@h", "+7", "+436641234567"},
		{"sip:0011436641234567@h", "+61", "+436641234567"},
		{"sip:00436641234567@h", "+61", "+436641234567"},
		{"sip:0014532123456@h", "+65", "ambiguous"},
		// Denmark has no numbers of these lengths, but the call is still not for +1, +7 or +81.
		{"sip:011453212345678@h", "+1", "+453212345678"},
		{"sip:8104532123456789@h", "+7", "+4532123456789"},
		{"sip:810453212345678@h", "+7", "ambiguous"}, // It is possible in Japan too.
		{"sip:010453212345678@h", "+81", "+453212345678"},
		{"sip:00453212345678@h", "+43", "+453212345678"},
		{"sip:0011453212345678@h", "+61", "ambiguous"},
		{"sip:00573001234567@h", "+57", "+573001234567"}, // 005 is an exit code there.
		{"sip:99012345@h", "+358", "+35899012345"},       // And 990 is one here.
		{"sip:12345678@h", "+800", "+80012345678"},
		{"sip:0111523456789@h", "+54", "+5491123456789"},
		{"sip:0211123456789@h", "+55", "+551123456789"},
		{"sip:89001234567@h", "+7", "+79001234567"},
		{"sip:0612345678@h", "+39", "+390612345678"},
		{"sip:0301234567@h;user=phone;phone-context=%2B49?a=b", "+43", "+49301234567"},
		{"sip:0301234567;phone-context=+49@h;phone-context=+41", "+43", "+49301234567"},
		{"tel:436641234567;phone-context=+999", "", "no_number"},
		{"sip:0664123456*7@h", "+43", "no_number"},
		{"sip:06641234567x8@h", "+43", "no_number"},
		{"sip:0800FLOWERS@h", "+43", "no_number"},
		{"sip:431234@h", "+44", "no_number"}, // It is a local number there, although it would be possible in Austria.
		{"sip:0664123@h", "", "no_number"},
		{"sip:+43(0)123@h", "", "no_number"},
		{"sip:alice@h", "+43", "no_number"},
		{"sip:192.0.2.1", "", "no_number"},
		{"sip:@h", "+43", "no_number"},
		{"tel:+", "", "no_number"},
		{"tel:+43%zz", "", "no_number"},
		{"tel:+4312345678901234", "", "no_number"},
		{"mailto:431@h", "", "unknown_scheme"},
	} {
		country, _ := e164.Parse(test[1])
		number, outcome := numberOf(test[0], country)
		got := outcome.String()
		if outcome == Redirected {
			got = number.String()
		}
		if got != test[2] {
			t.Errorf("%q: got %s", test, got)
		}
	}
}

// Each country's example numbers are dialled at home, and from each country whose exit code is plain digits.
func TestNoDialledNumberIsTakenForAnother(t *testing.T) {
	regions, err := phonenumbers.MetadataCollection()
	if err != nil {
		t.Fatal(err)
	}
	var examples []*phonenumbers.PhoneNumber
	for region := range phonenumbers.GetSupportedRegions() {
		examples = append(examples, phonenumbers.GetExampleNumber(region))
		mobile := phonenumbers.GetExampleNumberForType(region, phonenumbers.MOBILE)
		if mobile != nil && region != "AR" { // The library writes Argentina's without its area code.
			examples = append(examples, mobile)
		}
	}
	understood := 0
	for _, region := range regions.GetMetadata() {
		country := e164.MustParse(strconv.Itoa(int(region.GetCountryCode())))
		exitCode := cmp.Or(region.GetPreferredInternationalPrefix(), region.GetInternationalPrefix())
		exitCode = strings.ReplaceAll(exitCode, "~", "") // It stands for a second dial tone.
		for _, example := range examples {
			want := phonenumbers.Format(example, phonenumbers.E164)
			dialled := exitCode + want[1:]
			if example.GetCountryCode() == region.GetCountryCode() {
				dialled = phonenumbers.NormalizeDigitsOnly(phonenumbers.Format(example, phonenumbers.NATIONAL))
			} else if exitCode == "" || strings.Trim(exitCode, "0123456789") != "" {
				continue
			}
			got, outcome := numberOf("tel:"+dialled, country)
			if outcome == Redirected && got.String() == want {
				understood++
			} else if outcome != Ambiguous {
				t.Errorf("%s in %s is %s, not %s (%s)", dialled, region.GetId(), want, got, outcome)
			}
		}
	}
	if understood < 100_000 {
		t.Errorf("only %d numbers were understood", understood)
	}
}

// An open prefix would match these, and send an emergency call to whoever holds it.
func TestAShortCodeIsNoNumber(t *testing.T) {
	for code := range phonenumbers.GetSupportedCallingCodes() {
		for _, dialled := range []string{"112", "911", "999", "000", "15", "0"} {
			if got, outcome := numberOf("tel:"+dialled, e164.MustParse(strconv.Itoa(code))); outcome != NoNumber {
				t.Errorf("%s in +%d is %s (%s)", dialled, code, got, outcome)
			}
		}
	}
}

func TestAWholeRedirect(t *testing.T) {
	e := newEndpoint(t)
	compact := message("INVITE", "tel:+431",
		"Via: SIP/2.0/UDP 192.0.2.1:5070;", "v: SIP/2.0/UDP host;rport;x=\"a,b\" , SIP/2.0/TCP b\nVIA: SIP/2.0/UDP c\n ;",
		"From:", "f:", "To: <sip:b@example.org>", `t: ";tag=" <sip:b@example.org;tag=no>`, "Call-ID:", "Require: x\ni :",
		"Content-Length: 0\n\n", "l: 5\n\nv=0\n")
	reply := ask(e, compact)
	const want = `SIP/2.0 302 Moved Temporarily
Via: SIP/2.0/UDP host;rport=5070;x="a,b";received=192.0.2.1, SIP/2.0/TCP b
Via: SIP/2.0/UDP c ;branch=z9hG4bK1
From: <sip:a@example.org>;tag=1
To: ";tag=" <sip:b@example.org;tag=no>;tag=TAG
Call-ID: c
CSeq: 1 INVITE
Contact: <sip:+431@b.example.net>;q=1
Contact: <sip:+431@a.example.net>;q=1
Contact: <sip:last@example.net>;q=0.9
Content-Length: 0

`
	if got := regexp.MustCompile(`tag=[0-9a-f]{8,}`).ReplaceAllString(reply, "tag=TAG"); got != want {
		t.Errorf("got\n%s", reply)
	}
	if again := ask(newEndpoint(t), compact); again != reply {
		t.Errorf("a retransmission gets\n%s", again)
	}
}

func TestEachKindOfRequest(t *testing.T) {
	e := newEndpoint(t)
	invite := func(edits ...string) string { return message("INVITE", "tel:+431", edits...) }
	for _, test := range [][2]string{
		{invite(), "Via: SIP/2.0/UDP 192.0.2.1:5070;branch=z9hG4bK1\n"},
		{invite("192.0.2.1:5070", "[2001:db8::1];received=198.51.100.1"), "::1];branch=z9hG4bK1;received=192.0.2.1\n"},
		{invite("Content-Length: 0\n", ""), " 302 "},
		{lineEnd + invite(), " 302 "},
		{message("INVITE", "tel:+432"), "INVITE\nContact: <sip:a%3E;q=1,%3Csip:%22b%FF@example.net>;q=1\nContent-Length"},
		{message("INVITE", "sip:+434@h"), "Contact: <tel:+434>"},
		{message("INVITE", "tel:+434"), " 404 "}, // Its only route is itself.
		{message("INVITE", "TEL:+43-4"), " 404 "},
		{message("INVITE", "tel:+434;npdi"), "Contact: <tel:+434>"},
		{message("INVITE", "sip:+431@B.example.NET"), "INVITE\nContact: <sip:+431@a.example.net>;q=1\nContact: <sip:last@"},
		{message("INVITE", "sips:+431@b.example.net"), "Contact: <sip:+431@b.example.net>"},
		{message("INVITE", "tel:+436"), "routes may be missing\"\nContact: <sip:fallback@example.net>"},
		{invite("Call-ID: c", "Call-ID: c\nMax-Forwards: 0\nRequire: 100rel"), " 302 "},
		{message("INVITE", "tel:+439"), " 404 "},
		{message("INVITE", "tel:+4331"), "Warning: 399"},
		{message("INVITE", "tel:+4331"), " 502 "},
		{message("INVITE", "tel:+441"), " 502 "},
		{message("INVITE", "tel:+71"), " 503 "},
		{message("INVITE", "sip:alice@h"), " 484 "},
		{message("INVITE", "urn:service:sos"), " 416 "},
		{message("INVITE", "sip:+431@h:port"), " 400 "},
		{message("OPTIONS", "sip:h"), " 200 "},
		{message("OPTIONS", "sip:h"), "Allow: INVITE, ACK, CANCEL, OPTIONS\nAccept: application/sdp\n"},
		{message("REGISTER", "sip:h"), " 405 "},
		{message("BYE", "sip:h"), "Allow: INVITE, ACK, CANCEL, OPTIONS"},
		{invite("b@example.org>", "b@example.org>;tag=2"), " 481 "},
		{invite("+431 SIP/2.0", "+431 SIP/3.0"), " 505 "},
		{invite("1 INVITE", "1 BYE"), " 400 "},
		{invite("Length: 0", "Length: 9"), " 400 "},
		{invite("Length: 0", "Length: -1"), " 400 "},
		{invite("Call-ID: c", "Call-ID: c\ni: d"), " 400 "},
		{invite("Length: 0", "Length: 40000"), " 513 "},
		{message("ACK", "tel:+431"), ""},
		{message("CANCEL", "tel:+431"), ""},
		{invite("INVITE tel:+431 SIP/2.0", "SIP/2.0 200 OK"), ""},
		{invite("INVITE tel:+431 SIP/2.0", "SIP/2.0 bad"), ""},
		{invite("Call-ID: c\n", ""), ""},
		{strings.Replace(invite(), "Call-ID: c", "Call-ID: c\nRoute: x", 1), "Call-ID: c\nCSeq: 1 INVITE\nContact"},
		{strings.ReplaceAll(invite(), lineEnd, "\n"), " 302 "},
		{strings.ReplaceAll(invite("Length: 0\n\n", "Length: 4\n\nv=0\n"), lineEnd, "\n"), " 302 "},
		{strings.ReplaceAll(invite("Length: 0\n\n", "Length: 5\n\nv=0\n"), lineEnd, "\n"), " 400 "},
		{invite("Length: 0\n\n", "Length: 4\n\n") + "v=0\n", " 302 "},
		{invite("To: ", "To: \"BEL:\\\a NUL:\\\x00\" "), "To: \"BEL:\\\a NUL:\\\x00\" <sip:b@example.org>;tag="},
		{invite("From: ", "From: \"\\\x1b\" "), " 302 "},
		{message("OPTIONS", "unknown:opaque"), " 416 "},
		{message("OPTIONS", "soap.beep://192.0.2.103:3002"), " 416 "},
		{message("OPTIONS", "tel:+431"), " 200 "},
		{message("INVITE", "tel:+434"), `Warning: 399 dialtree "The only route`},
		{"\r\n\r\n", ""},
	} {
		if reply := ask(e, test[0]); !strings.Contains(reply, test[1]) || (reply == "") != (test[1] == "") {
			t.Errorf("%s\ngets\n%s\nwant %q", test[0], reply, test[1])
		}
	}
}

func TestADatagramKeepsTheBestRoutes(t *testing.T) {
	reply, _ := newEndpoint(t).answerDatagram(new(request), nil, []byte(message("INVITE", "tel:+435")), source)
	found := regexp.MustCompile(`route(\d+)@example.net>;q=(.*)\r`).FindAllStringSubmatch(string(reply), -1)
	if len(reply) > maxDatagram || len(reply) < maxDatagram-50 {
		t.Errorf("the reply has %d octets", len(reply))
	}
	for i, contact := range found {
		if contact[1] != fmt.Sprint(i+1) || i > 0 && contact[2] >= found[i-1][2] {
			t.Errorf("contact %d is %q", i, contact[0])
		}
	}
}

// converse sends parts a second apart, and returns the statuses of the replies, and how long the connection lasted.
func converse(t *testing.T, e *Endpoint, parts ...string) (statuses string, lasted time.Duration) {
	synctest.Test(t, func(*testing.T) {
		client, server := net.Pipe()
		start := time.Now()
		go e.serveStream(server, source)
		go func() {
			for _, part := range parts {
				_, _ = io.WriteString(client, part)
				time.Sleep(time.Second)
			}
		}()
		inReply := false
		for lines := bufio.NewScanner(client); lines.Scan(); {
			if status, ok := strings.CutPrefix(lines.Text(), version+" "); ok {
				statuses += status[:4]
			} else if lines.Text() == "" && !inReply {
				statuses += "pong "
			}
			inReply = lines.Text() != ""
		}
		lasted = time.Since(start)
		time.Sleep(time.Minute)
	})
	return strings.TrimSpace(statuses), lasted
}

func TestStreams(t *testing.T) {
	invite := message("INVITE", "tel:+431")
	sized := func(size int) string {
		body := size - len(invite) - len("0000")
		return message("INVITE", "tel:+431", "Length: 0", fmt.Sprint("Length: ", body)) + strings.Repeat("x", body)
	}
	response := message("INVITE", "tel:+431", "INVITE tel:+431 SIP/2.0", "SIP/2.0 200 OK")
	for _, test := range []struct {
		parts    []string
		statuses string
		lasts    time.Duration
	}{
		{[]string{invite + message("ACK", "tel:+431") + response + message("OPTIONS", "sip:h")}, "302 200", idleTimeout},
		{[]string{invite[:9], invite[9 : len(invite)-1], "\n"}, "302", 2*time.Second + idleTimeout},
		{[]string{"\r\n\r", "\n", lineEnd + invite}, "pong 302", 2*time.Second + idleTimeout},
		{[]string{sized(MaxMessage) + invite}, "302 302", idleTimeout},
		{[]string{sized(MaxMessage+1) + invite}, "513", 0},
		{[]string{invite[:len(invite)-2] + strings.Repeat("x", MaxMessage+5000)}, "513", 0},
		{[]string{message("INVITE", "tel:+431", "Content-Length: 0\n", "") + invite}, "400", 0},
		{[]string{message("INVITE", "tel:+431", "1 INVITE", "x") + invite}, "400 302", idleTimeout},
		{[]string{strings.ReplaceAll(invite, lineEnd, "\n") + invite}, "302 302", idleTimeout},
		{[]string{invite[:50]}, "", messageTimeout},
		{[]string{"GET / HTTP/1.0\r\n\r\n"}, "", 0},
	} {
		statuses, lasted := converse(t, newEndpoint(t), test.parts...)
		if statuses != test.statuses || lasted != test.lasts {
			t.Errorf("%.200q: got %q for %v, want %q for %v", test.parts, statuses, lasted, test.statuses, test.lasts)
		}
	}
}

func TestAStrangerCannotKeepAConnection(t *testing.T) {
	e := newEndpoint(t)
	e.Service.Store(&Service{Admit: func(netip.Addr, int) (clients.Pass, *zone.Catalog) {
		return clients.Pass{Verdict: clients.Refuse}, nil
	}})
	options := message("OPTIONS", "sip:h")
	if statuses, lasted := converse(t, e, options, options); statuses != "403" || lasted != 0 {
		t.Errorf("requests get %q for %v", statuses, lasted)
	}
	if _, lasted := converse(t, e, slices.Repeat([]string{lineEnd + lineEnd}, 30)...); lasted != messageTimeout {
		t.Errorf("keep-alives hold the connection for %v", lasted)
	}
}

var soundReply = regexp.MustCompile(`^SIP/2\.0 [2-5]\d\d [^\r\n]+\r\n` +
	`((Via|From|To|Call-ID|CSeq|Timestamp|Allow|Accept|Warning): [^\r\n]*\r\n|Contact: <[^<>"\s]+>;q=[\d.]+\r\n)+` +
	`Content-Length: 0\r\n\r\n$`)

func FuzzFront(f *testing.F) {
	for _, uri := range []string{"tel:+431", "sip:%2B43-2;npdi@h;user=phone", "sips:05;phone-context=+43@[::1]:1"} {
		f.Add(message("INVITE", uri))
		f.Add(message("OPTIONS", uri, "Via: ", "v: a;rport, b\n c\nv: ", "Length: 0\n\n", "Length: 2\n\nxx"))
	}
	f.Add(strings.ReplaceAll(message("INVITE", "tel:+431", "To: ", "To: \"\\\a\" "), lineEnd, "\n"))
	e := newEndpoint(f)
	f.Fuzz(func(t *testing.T, text string) {
		reply, _ := e.answerDatagram(new(request), nil, []byte(text), source)
		if len(reply) > 0 && !soundReply.Match(reply) {
			t.Errorf("the reply is %q", reply)
		}
		if again, _ := e.answerDatagram(new(request), nil, reply, source); len(again) > 0 {
			t.Errorf("two servers would answer each other for ever: %q", again)
		}
		stream := &session{Endpoint: e, conn: deaf{}, source: source, in: bufio.NewReader(strings.NewReader(text))}
		for stream.awaitMessage() {
			if _, goOn := stream.answer(); len(stream.reply) > 0 && !soundReply.Match(stream.reply) {
				t.Errorf("the reply on a connection is %q", stream.reply)
			} else if !goOn {
				break
			}
		}
	})
}

// deaf is a connection that takes all that is written to it.
type deaf struct{ net.Conn }

func (deaf) SetDeadline(time.Time) error { return nil }
func (deaf) Write(b []byte) (int, error) { return len(b), nil }

func TestLookupsCountAsOverHTTP(t *testing.T) {
	service := newEndpoint(t).Service.Load()
	_, zones := service.Admit(source.Addr(), 1)
	for uri, want := range map[string]clients.Outcome{
		"tel:+431": clients.Found, "tel:+4331": clients.Found, "tel:+439": clients.NotFound,
		"tel:+434": clients.Found, "tel:+441": clients.Refused, "tel:+71": clients.Failed, "sip:alice@h": clients.Failed,
	} {
		if d := service.lookUp(uri, zones); d.countsAs() != want {
			t.Errorf("%s counts as %v, want %v", uri, d.countsAs(), want)
		}
	}
}

func TestTheLongestTechnicalPrefixIsCutOff(t *testing.T) {
	for uri, want := range map[string]string{
		"sip:1234#436641234567@h":      "+436641234567",
		"sip:1234%23+436641234567@h":   "+436641234567",
		"sip:1234#99*00436641234567@h": "+436641234567",
		"sip:12345550100@h":            "+12345550100",
		"tel:+12345550100":             "+12345550100",
		"sip:1234#1234#431@h":          "no_number",
		"sip:1234#@h":                  "no_number",
	} {
		number, outcome := numberOf(uri, 0, "1234#99*", "1234#")
		if number.String() != want && outcome.String() != want {
			t.Errorf("%s is %s (%s), want %s", uri, number, outcome, want)
		}
	}
}

func TestThePortThatAViaNames(t *testing.T) {
	for via, want := range map[string]uint16{ // 0 stands for the source port.
		"SIP/2.0/UDP 192.0.2.1:5070;branch=a:1":      5070,
		"SIP / 2.0 / UDP host : 5070 ;branch=a":      5070,
		"SIP/2.0/UDP [2001:db8::1]:5070":             5070,
		"SIP/2.0/UDP [2001:db8::1]":                  5060,
		"SIP/2.0/UDP host, SIP/2.0/UDP next:1;rport": 5060,
		"SIP/2.0/UDP host:5070;RPORT":                0,
		"SIP/2.0/UDP host:70000":                     0,
		"SIP/2.0/UDP host:0":                         0,
	} {
		if port, named := viaPort(via); named != (want != 0) || named && port != want {
			t.Errorf("%s: got %d, %t, want %d", via, port, named, want)
		}
	}
}
