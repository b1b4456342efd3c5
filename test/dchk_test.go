package test

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/testenv"
)

const dchkZone = irisZone + "6.5.4.3.2.1.3.4" + irisRule + "*.5.3.4" + irisRule + `
7.3.4 NS ns.example.org.
8.3.4 DNAME 8.example.org.
9.3.4 CNAME 6.5.4.3.2.1.3.4
xn--kln-sna TXT "idn"
`

// dchkTable holds for dchkZone whichever plugin serves it.
var dchkTable = map[string]string{
	irisNumber: "active", "e164.arpa": "active", "7.3.4.e164.arpa": "active", "8.3.4.e164.arpa": "active",
	"9.3.4.e164.arpa":     "active",
	"1.2.5.3.4.e164.arpa": "active", "xn--kln-sna.e164.arpa": "active",

	"7.5.4.3.2.1.3.4.e164.arpa": "nameNotFound", "1." + irisNumber: "nameNotFound", "3.4.e164.arpa": "nameNotFound",
	"5.3.4.e164.arpa":                      "nameNotFound",
	strings.Repeat("a", 63) + ".e164.arpa": "nameNotFound", strings.Repeat("1.", 122) + "e164.arpa": "nameNotFound",

	"1.7.3.4.e164.arpa": "invalidName", "1.8.3.4.e164.arpa": "invalidName", "example.org": "invalidName",
	"arpa": "invalidName",
	"":     "invalidName", ".": "invalidName", "1..e164.arpa": "invalidName", "e164.arpa..": "invalidName",
	"+43123456": "invalidName", "<%s>.e164.arpa": "invalidName",
	"köln.e164.arpa": "invalidName", strings.Repeat("a", 64) + ".e164.arpa": "invalidName",
	"1" + strings.Repeat("1.", 122) + "e164.arpa": "invalidName",
}

func (c *irisTester) expectTable(address string, table map[string]string) {
	c.t.Helper()
	for name, want := range table {
		reply := c.lwz(address, dchkRequest(name))
		c.expect(name, reply, want)
		if want == "invalidName" && reply.first("explanation").Text == "" {
			c.t.Errorf("%s: there is no explanation", name)
		}
	}
}

func (c *irisTester) await(address, name, gist string) {
	c.t.Helper()
	testenv.Eventually(c.t, func() error {
		if got := irisGist(c.lwz(address, dchkRequest(name))); got != gist {
			return errors.New(name + " is " + got + ", not " + gist)
		}
		return nil
	})
}

const dchkRegistry = `
enums:
  - {e164Number: "+43 1 999", enumHandle: e1}
domains:
  - domainName: held.e164.arpa
    status: [reserved]
  - domainName: xn--kln-sna.e164.arpa
    status:
      - active
      - transfer: {actor: registrar, disposition: prohibited, description: "100% <sure> & Ö"}
    expirationDateTime: 2030-01-01T01:00:00+01:00
`

func dchkStart(t *testing.T) (address string, c *irisTester) {
	t.Parallel()
	s := testenv.Start(t, testenv.Block("e164.arpa 2.7.3.4.e164.arpa",
		"enum db e164.arpa {", "numbers t.csv {", "naptr 1 1 E2U+sip sip:{e164}@example.net", "}", "}",
		"enum child 2.7.3.4.e164.arpa",
		"irislwz :@lwz@ {", "registry r.yaml", "ratelimit 0", "}"),
		testenv.Files{
			"db": dchkZone, "child": irisZone + "1" + irisRule, "t.csv": "number\n+43664123xxxx\n", "r.yaml": dchkRegistry,
		})
	return s.Address("lwz"), newIRISTester(t)
}

func TestDCHKAnswers(t *testing.T) {
	address, c := dchkStart(t)
	c.expectTable(address, dchkTable)
	c.expectTable(address, map[string]string{
		"4.3.2.1.3.2.1.4.6.6.3.4.e164.arpa": "active", "3.2.1.3.2.1.4.6.6.3.4.e164.arpa": "nameNotFound",
		"9.9.9.1.3.4.e164.arpa": "inactive", "HELD.e164.arpa": "inactive",
		"1.2.7.3.4.e164.arpa": "active", "2.2.7.3.4.e164.arpa": "nameNotFound", // a delegation that we do serve
	})
	idn := c.lwz(address, irisRequest(irisLookup("dchk1", "idn", "KÖLN.e164.arpa."),
		irisLookup("dchk1", "idn", "wien.e164.arpa"), irisLookup("dchk1", "idn", "e164.arpa..")))
	c.expect("idn", idn, "active nameNotFound invalidName")
	if idn.first("domainName").Text != "xn--kln-sna.e164.arpa" || idn.first("idn").Text != "köln.e164.arpa" ||
		idn.first("transfer").attr("disposition") != "prohibited" ||
		idn.first("expirationDateTime").Text != "2030-01-01T00:00:00Z" {
		t.Errorf("the domain is %s", idn.Inner)
	}
}

func TestDCHKClientInC(t *testing.T) {
	address, c := dchkStart(t)
	request := func(names ...string) string {
		text := `<iris1:request xmlns:iris1="` + irisURN + `iris1">`
		for _, name := range names {
			text += `<iris1:searchSet><iris1:lookupEntity registryType="dchk1" entityClass="domain-name" entityName="` + name +
				`"/></iris1:searchSet>`
		}
		return text + "</iris1:request>"
	}
	ask := func(header byte, authority, payload string) *irisNode {
		reply := c.datagram(address, lwzPacket(header, 9, 1500, authority, payload))
		if 8+len(reply) > 1500 {
			t.Errorf("the reply has %d octets", len(reply))
		}
		return c.lwzPayload(reply) // which needs a finished, raw stream
	}
	c.expect("default authority", ask(0x08, "arpa", request(irisNumber)), "active")
	c.expect("final dot", ask(0x08, "", request(irisNumber+".")), "active")
	c.expect("versions with the deflate flag", ask(0x19, "arpa", ""), "versions")
	c.expect("zlib", ask(0x18, "arpa", lwzDeflated(request(irisNumber), true)), "active")

	var names, want []string
	for i := range 34 {
		names = append(names, fmt.Sprintf("%d.%d.0.0.0.0.0.%d.3.4.e164.arpa", i%10, i/10, 5+i%3))
		want = append(want, []string{"active", "nameNotFound", "invalidName"}[i%3])
	}
	if len(request(names...)) < 4995 {
		t.Fatal("the batch is smaller than the client's")
	}
	c.expect("34 names in order", ask(0x08, "arpa", request(names...)), strings.Join(want, " "))

	reply := ask(0x08, "arpa", request("xn--kln-sna.e164.arpa", "held.e164.arpa"))
	if statuses := reply.all("status"); statuses[0].names() != "transfer active" ||
		statuses[1].names() != "reserved inactive" || reply.first("description").Text != "100％ <sure> & Ö" {
		t.Errorf("the statuses are in %s", reply.Inner)
	}
}

func TestDCHKClientNetDRI(t *testing.T) {
	address, c := dchkStart(t)
	for _, name := range []string{irisNumber, "6.5.4.3.2.1.3.4.E164.Arpa", irisNumber + ".", "9.9.9.1.3.4.e164.arpa"} {
		reply := c.lwz(address, `<?xml version="1.0" encoding="UTF-8" standalone="no"?>`+"\n"+
			`<request xmlns="`+irisURN+`iris1" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:schemaLocation="`+
			irisURN+`iris1 iris.xsd">`+
			"\n <searchSet>\n  "+irisLookup(irisURN+"dchk1", "domain-name", name)+"\n </searchSet>\n</request>\n")
		if reply.first("domainName").Text != strings.TrimSuffix(name, ".") ||
			len(reply.all("additional"))+len(reply.all("registrationReference")) > 0 {
			t.Errorf("%s: %s", name, reply.Inner)
		}
	}
}

func TestDCHKClientDiscoversTheExample(t *testing.T) {
	t.Parallel()
	zones := testenv.Repo(t, "zones")
	s := testenv.Start(t, testenv.Block("e164.arpa example.net", "root "+zones, "enum e164.arpa.zone e164.arpa",
		"enum example.net.zone example.net"), nil)
	query := func(name string, qtype uint16) (wire []byte, answer []dns.RR) {
		question, err := new(dns.Msg).SetQuestion(name, qtype).Pack()
		testenv.Must(t, err)
		wire, reply := newIRISTester(t).datagram(s.Address("dns"), question), new(dns.Msg)
		testenv.Must(t, reply.Unpack(wire))
		return wire, reply.Answer
	}
	_, rules := query("e164.arpa.", dns.TypeNAPTR)
	for _, rr := range rules {
		if rule := rr.(*dns.NAPTR); rule.Service == "DCHK1:iris.lwz" {
			wire, services := query(rule.Replacement, dns.TypeSRV)
			srv, target := services[0].(*dns.SRV), make([]byte, 255)
			end, err := dns.PackDomainName(srv.Target, target, 0, nil, false)
			if err != nil || !strings.Contains(string(wire), "\x06\xb3"+string(target[:end])) {
				t.Errorf("port 1715 and the whole target are not in %q", wire)
			}
			return
		}
	}
	t.Errorf("no rule names the service: %v", rules)
}

func TestDCHKFromFileAndAuto(t *testing.T) {
	for name, directive := range map[string]string{
		"file": "file d/db.e164.arpa {\nreload 50ms\n}", "auto": "auto {\ndirectory d\nreload 50ms\n}",
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			// The stock plugins serve all this, which enum would refuse.
			lax := strings.Replace(dchkZone, "@ NS ns.example.net.\n", "", 1) +
				"both CNAME a\nboth TXT a\nexample.org. TXT outside\n1.8.3.4 TXT hidden\n"
			corefile := testenv.Block("e164.arpa", directive, "irislwz :@lwz@ {", "ratelimit 0", "}")
			s, c := testenv.Start(t, corefile, testenv.Files{"d/db.e164.arpa": lax}), newIRISTester(t)
			address := s.Address("lwz")
			c.expectTable(address, dchkTable)
			c.expect("EREG", c.lwz(address, irisRequest(irisLookup("ereg1", "e164", "+43123456"),
				irisLookup("dchk1", "idn", "both.e164.arpa"))), "active active")
			s.Reload(corefile + "#")
			c.expectTable(address, dchkTable)
			s.Write("d/db.e164.arpa", strings.Replace(irisZone, " 1 ", " 2 ", 1))
			c.await(address, irisNumber, "nameNotFound")
			if name == "auto" {
				s.Write("d/db.7.e164.arpa", irisZone+"1"+irisRule)
				c.await(address, "1.7.e164.arpa", "active")
				testenv.Must(t, os.Remove(s.Path("d/db.7.e164.arpa")))
				c.await(address, "1.7.e164.arpa", "nameNotFound")
			}
		})
	}
}

func TestDCHKFromSecondary(t *testing.T) {
	t.Parallel()
	primary := testenv.New(t, testenv.Block("e164.arpa catalog.invalid", "file db e164.arpa",
		"file catalog catalog.invalid", "transfer {", "to *", "}"),
		testenv.Files{"db": dchkZone, "catalog": irisZone + "version TXT 2\na.zones PTR e164.arpa.\n"})
	start := func(zone, option string) string {
		return testenv.Start(t, testenv.Block(".", "secondary "+zone+" {", "transfer from "+primary.Address("dns"), option,
			"}", "irislwz :@lwz@ {", "ratelimit 0", "}"), nil).Address("lwz")
	}
	c, plain := newIRISTester(t), start("e164.arpa", "")
	c.expect("before the transfer", c.lwz(plain, dchkRequest(irisNumber)), "insufficientResources")
	primary.Start()
	for _, address := range []string{plain, start("catalog.invalid", "catalog")} {
		c.await(address, irisNumber, "active")
		c.expectTable(address, dchkTable)
	}
}
