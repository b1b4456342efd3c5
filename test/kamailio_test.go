package test

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"net"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/testenv"
	"github.com/dialtree/dialtree/internal/testenv/daemon"
)

const kamailioConfig = `#!KAMAILIO
listen=udp:%s
children=1
disable_tcp=yes
auto_aliases=no
loadmodule "sl.so"
loadmodule "pv.so"
loadmodule "enum.so"
modparam("enum", "branchlabel", "%s")
modparam("enum", "bl_algorithm", "%s")
request_route {
	if (%s) {
		sl_send_reply("302", "Moved");
	} else {
		sl_send_reply("404", "Not Found");
	}
}
`

// kamailioRoutes starts a redirect server, and checks where it sends calls to each number: "" is nowhere.
func kamailioRoutes(t *testing.T, query, label, algorithm string, routes map[string]string) {
	t.Helper()
	address := daemon.Loopback(testenv.Port(t))
	dir := testenv.Dir(t, testenv.Files{"kamailio.cfg": fmt.Sprintf(kamailioConfig, address, label, algorithm, query)})
	proxy, err := daemon.Start(dir, testenv.Tool(t, "kamailio"), "-DD", "-E", "-m", "16", "-f",
		dir+"/kamailio.cfg", "-Y", dir)
	testenv.Must(t, err)
	defer proxy.Kill()
	for number, want := range routes {
		var reply string
		answered := func() bool { reply = kamailioInvite(t, address, number); return reply != "" }
		if err := proxy.Await(testenv.Patience, answered); err != nil {
			t.Fatalf("%v\n%s", err, proxy.Log())
		}
		contact := regexp.MustCompile(`(?s)^SIP/2.0 302 .*\r\nContact: <?([^>\r]*)`).FindStringSubmatch(reply)
		if want == "" && !strings.HasPrefix(reply, "SIP/2.0 404 ") || want != "" && (contact == nil || contact[1] != want) {
			t.Errorf("%s by %s of %s: want %q, got\n%s%s", number, algorithm, label, want, reply, proxy.Log())
		}
	}
}

// kamailioInvite returns the reply to a call, or "" if none comes.
func kamailioInvite(t *testing.T, address, number string) string {
	conn, err := net.Dial("udp", address)
	testenv.Must(t, err)
	defer conn.Close()
	testenv.Must(t, conn.SetDeadline(time.Now().Add(5*time.Second)))
	fmt.Fprintf(conn, strings.ReplaceAll(`INVITE sip:%[1]s@127.0.0.1 SIP/2.0
Via: SIP/2.0/UDP %[2]s;branch=z9hG4bK%[3]d
From: <sip:caller@127.0.0.1>;tag=1
To: <sip:%[1]s@127.0.0.1>
Call-ID: %[3]d
CSeq: 1 INVITE
Max-Forwards: 1
Content-Length: 0

`, "\n", "\r\n"), number, conn.LocalAddr(), rand.Uint32())
	reply := make([]byte, 4096)
	n, _ := conn.Read(reply)
	return string(reply[:n])
}

func TestKamailioRoutesTheExample(t *testing.T) {
	t.Parallel()
	testenv.Tool(t, "kamailio")
	if !testenv.InNamespace(t) {
		return
	}
	exampleStart(t, "53")
	for _, algorithm := range []string{"txt", "ebl"} {
		kamailioRoutes(t, "i_enum_query()", "carrier", algorithm, map[string]string{
			"+43123456":      "sip:+43123456@at.example.net",
			"+79012345":      "sip:+79012345@ru.example.net",
			"+17941234567":   "sip:+17941234567@npa794.example.net",
			"+436641234567":  "sip:+436641234567;npdi;rn=+4386002@mobile-b.example.net;user=phone",
			"+436641234568":  "sip:+436641234568@mobile-a.example.net",
			"+431500499":     "sip:+431500499@fixed.example.net",
			"+431500500":     "",
			"+4315056416123": "sip:+4315056416123@pbx.example.net",
			"+17941234568":   "",
		})
		kamailioRoutes(t, "i_enum_query()", "i", algorithm, map[string]string{
			"+442079460123": "sip:+442079460123@gb.example.net",
			"+121255501234": "sip:+121255501234@us.example.net",
		})
	}
	kamailioRoutes(t, "enum_query()", "i", "txt",
		map[string]string{"+43123456": "sip:office@example.org", "+43123457": ""})
}

// Kamailio has no EDNS, and never asks for an alias's target.
func TestKamailioGetsLongAnswersAndAliases(t *testing.T) {
	t.Parallel()
	testenv.Tool(t, "kamailio")
	if !testenv.InNamespace(t) {
		return
	}
	testenv.Start(t, "e164.arpa {\nbind 127.0.0.1\nenum 43 3.4.e164.arpa {\nfastpath\n}\nenum 44 4.4.e164.arpa\n}",
		testenv.Files{
			"43": dnsTop + dnsRule("1.1", "long") +
				"$GENERATE 1-20 1.1 NAPTR \"200 $ u E2U+email:mailto !^.*\\$!mailto:a@example.net! .\"\n" +
				"2.1 CNAME 1.1.4.4.e164.arpa.\n5 DNAME 1.4.4.e164.arpa.\n",
			"44": dnsTop + dnsRule("1.1", "moved"),
		})
	kamailioRoutes(t, "enum_query()", "i", "txt", map[string]string{
		"+4311": "sip:long@example.net", "+4312": "sip:moved@example.net", "+4351": "sip:moved@example.net",
	})
}

func TestWireSuitsOpenSIPSAndAsterisk(t *testing.T) {
	t.Parallel()
	dnsEachPath(t, "3.4.e164.arpa", "branch i 4", dnsTop, func(t *testing.T, s *testenv.Server) {
		for _, network := range []string{"udp", "tcp"} {
			// OpenSIPS rejects a TXT record that ends the packet.
			if wire := dnsWire(t, network, s.Addr,
				testenv.Question("i.3.4.e164.arpa", dns.TypeTXT)); !bytes.Contains(wire, []byte("\x00\x02\x014\xc0")) &&
				!bytes.Contains(wire, []byte("\x00\x02\x014\x013\x014")) {
				t.Errorf("no record of the zone's top follows the TXT record in %q", wire)
			}
			// Asterisk cannot follow a pointer in the apex.
			if wire := dnsWire(t, network, s.Addr, testenv.Question("i.3.4.e164.arpa", 65300)); !bytes.HasSuffix(wire,
				[]byte("\x00\x0e\x04\x01i\x04e164\x04arpa\x00")) {
				t.Errorf("the EBL record is not written out in %q", wire)
			}
		}
	})
}
