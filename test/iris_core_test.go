package test

import (
	"strings"
	"testing"

	"github.com/dialtree/dialtree/internal/testenv"
	"github.com/dialtree/dialtree/internal/testenv/daemon"
)

const irisRegistry = `
service: {operatorName: "Müller & <Söhne>", eMail: noc@example.net}
local:
  AUP: {legal: "No <bulk> use & no ]]>"}
contacts:
  - {contactHandle: c1, commonName: Holder, organization: Größe GmbH, public: [organization]}
enums:
  - {e164Number: "+43123456", enumHandle: e1, registrant: c1}
`

func irisStartWithRegistry(t *testing.T, properties ...string) (*testenv.Server, *irisTester) {
	t.Helper()
	t.Parallel()
	files := irisFiles()
	files["r.yaml"] = irisRegistry
	return testenv.Start(t, irisBlock(append(properties, "registry r.yaml")...), files), newIRISTester(t)
}

func TestIRISCoreIsAlikeOnEveryTransport(t *testing.T) {
	s, c := irisStartWithRegistry(t, "ratelimit 0")
	number := irisLookup("dchk1", "domain-name", irisNumber)
	controlled := func(control string) string {
		return strings.Replace(irisRequest(number, irisLookup("dchk1", "local", "none")), "<searchSet>",
			"<control>"+control+"</control><searchSet>", 1)
	}
	for _, x := range []struct{ request, gist, part string }{
		{
			irisRequest(irisLookup("dchk1", "iris", "id"), irisLookup("ereg1", "IRIS", "ID")),
			"[serviceIdentification] [serviceIdentification]", "Müller &amp; &lt;Söhne&gt;",
		},
		{
			irisRequest(irisLookup("dchk1", "local", "AUP"), irisLookup("ereg1", "local", "aup")),
			"[simpleEntity] [simpleEntity]", "No &lt;bulk&gt; use &amp; no ]]&gt;",
		},
		{
			irisRequest(irisLookup("dchk1", "iris", "other"), irisLookup("ereg1", "local", "other")),
			"nameNotFound nameNotFound", "",
		},
		{
			irisRequest(irisLookup(" URN:ietf:params:xml:ns:DCHK1 ", " Domain-Name ", " "+irisNumber+"\n")), "active",
			`registryType="dchk1"`,
		},
		{irisRequest(irisLookup("ereg1", "e164", "+43 1 23456")), "active", "<iris:additional><contact "},
		{
			irisRequest(irisLookup("dchk1", "domain-handle", "x"), number, `<lookupEntity registryType="dchk1"/>`, "",
				number+number), "invalidSearch active invalidSearch invalidSearch invalidSearch", "",
		},
		{irisRequest(`<find xmlns="` + irisURN + `dchk1"/>`), "queryNotSupported", ""},
		{irisRequest(`<bag><b xmlns="urn:example"/></bag>`+number, number), "bagUnrecognized active", ""},
		{controlled("<onlyCheckPermissions/>"), "active nameNotFound", "<iris:controlAccepted/>"},
		{controlled(`<onlyCheckPermissions xmlns="urn:example"/>`), "[] []", "<iris:controlUnrecognized/>"},
	} {
		reply := c.lwz(s.Address("lwz"), x.request)
		c.expect(x.request, reply, x.gist)
		if !strings.Contains(reply.Inner, x.part) {
			t.Errorf("%s is not in %s", x.part, reply.Inner)
		}
		if lw, xpc := c.lw(s.Address("lwz"), x.request).first("response"),
			c.xpc(s.Address("xpc"), nil, x.request); lw.Inner != reply.Inner || xpc.Inner != reply.Inner {
			t.Errorf("the transports differ:\nLWZ %s\nLW  %s\nXPC %s", reply.Inner, lw.Inner, xpc.Inner)
		}
	}
	foreign := irisRequest(irisLookup("dreg1", "local", "AUP"), `<find xmlns="`+irisURN+`dreg1"/>`,
		"<bag><b/></bag>"+irisLookup("dreg1", "local", "AUP"), number)
	c.expect("dreg1", c.lwz(s.Address("lwz"), foreign), "queryNotSupported queryNotSupported bagUnrecognized active")
	c.expect("dreg1 over XPC", c.xpc(s.Address("xpc"), nil, foreign),
		"queryNotSupported queryNotSupported bagUnrecognized active")
	c.expect("an empty control", c.lwz(s.Address("lwz"), controlled("")), "other payload-error")
	if m := s.Metrics(); m.Sum("coredns_irislwz_searches_total", `registry_type="dchk1"`,
		`result="queryNotSupported"`) != 3 ||
		m.Sum("coredns_irislwz_requests_total", `transport="lw"`, `outcome="answered"`) != 10 {
		t.Error("the counters are wrong")
	}
}

func TestIRISIdentificationAndLimits(t *testing.T) {
	s, c := irisStart(t, "ratelimit 77", "max_results 13", "authority a.example b.example")
	for asked, want := range map[string]string{
		"": "e164.arpa a.example b.example", "arpa": "arpa a.example b.example e164.arpa",
		"B.example": "b.example a.example e164.arpa",
	} {
		c.authority = asked
		var listed []string
		for _, authority := range c.lwz(s.Address("lwz"), irisRequest(irisLookup("dchk1", "iris", "id"))).all("authority") {
			listed = append(listed, authority.Text)
		}
		if strings.Join(listed, " ") != want {
			t.Errorf("asked as %q, the authorities are %q", asked, listed)
		}
	}
	request := irisRequest(irisLookup("ereg1", "iris", "limits"))
	for own, limits := range map[string]*irisNode{
		"16392 octets": c.lwz(s.Address("lwz"), request), "16384 octets": c.lw(s.Address("lwz"), request),
		"64 connections": c.xpc(s.Address("xpc"), nil, request),
	} {
		steps := "visit 1026 index entries"
		if own == "64 connections" {
			steps = "visit 20026 index entries"
		}
		if text := limits.first("description").Text; limits.first("perSecond").Text != "77" ||
			!daemon.ContainsAll(text, "13 results", steps, own) {
			t.Errorf("the limits are %s", limits.Inner)
		}
	}
}

func TestIRISFrom(t *testing.T) {
	irisNeedsLoopbackNet(t)
	s, c := irisStart(t, "from 127.0.0.2/31 ::1")
	c.source = "127.0.0.3"
	standing := c.xpcOpen(s.Address("xpc"), nil)
	c.expect("LWZ", c.lwz(s.Address("lwz"), dchkRepeated(1)), "active")
	c.expect("XPC", standing.ask(dchkRepeated(1)), "active")
	c.source = "127.0.0.4"
	for _, packet := range [][]byte{
		lwzPacket(0, 1, 4000, "", dchkRepeated(1)), lwzPacket(1, 1, 4000, "", ""), {0}, lwPacket(lwGetProfiles),
	} {
		c.unanswered(s, packet, "refused")
	}
	refused := c.xpcOpen(s.Address("xpc"), nil)
	refused.expectBlock("a stranger", refused.greeting, "00 c3, other system-error")
	s.Reload(irisBlock("from 127.0.0.4"))
	standing.expectBlock("a stranger since the reload", standing.exchange(xpcBlock(0x20, "", xpcData(dchkRepeated(1)))),
		"00 c3, other system-error")
}

func TestIRISBlocksShareAListener(t *testing.T) {
	t.Parallel()
	irisNeedsLoopbackNet(t)
	s := testenv.Start(t, testenv.Block("e164.arpa", "enum db", "enum private unreachable.example", "irislwz :@lwz@")+
		testenv.Block("private.example", "enum private", "irislwz 127.0.0.1:@lwz@ {", "from 127.0.0.2", "}")+
		testenv.Block("silent.example", "enum private"),
		testenv.Files{"db": irisFiles()["db"], "private": irisZone + "1" + irisRule})
	c, request := newIRISTester(t),
		dchkRequest(irisNumber, "1.private.example", "1.silent.example", "1.unreachable.example")
	for _, x := range []struct{ source, authority, gist string }{
		{"127.0.0.2", "", "active active invalidName invalidName"},
		{"127.0.0.2", "private.example", "invalidName active invalidName invalidName"},
		{"127.0.0.1", "", "active invalidName invalidName invalidName"},
		{"127.0.0.1", "private.example", "other authority-error"},
	} {
		c.source, c.authority = x.source, x.authority
		c.expect(x.source+" "+x.authority, c.lwz(s.Address("lwz"), request), x.gist)
	}
}
