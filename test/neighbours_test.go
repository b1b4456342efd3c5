package test

import (
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	plugintest "github.com/coredns/coredns/plugin/test"
	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/testenv"
)

// A neighbour is one way to put a plugin in enum's block.
type neighbour struct {
	lines string
	// warned says that start and check must name the plugin. Updates and transfers must work all the same.
	warned bool
	// refusesUpdates says that the lines keep an update from the zone.
	refusesUpdates bool
}

// neighbours has each plugin of the binary. KEYS stands for a folder with cert.pem and key.pem,
// SIGNER for a DNSSEC key, and COREDNS for CoreDNS's source. Nothing listens on port @closed@.
var neighbours = map[string][]neighbour{
	"acl":      {{lines: "acl {\nblock type A\n}"}, {lines: "acl {\nfilter type SOA\n}", refusesUpdates: true}},
	"any":      {{lines: "any"}},
	"auto":     {{lines: "auto other.test {\ndirectory .\n}"}},
	"autopath": {{lines: "autopath other.test resolv.conf"}, {lines: "autopath resolv.conf", warned: true}},
	"bind":     {{}}, // Every block has it.
	"bufsize":  {{lines: "bufsize 512"}},
	"cache":    {{lines: "cache {\nserve_stale\nprefetch 1\n}"}},
	"cancel":   {{lines: "cancel"}},
	"chaos":    {{lines: "chaos"}},
	"clients":  {{lines: "clients {\nclient local 127.0.0.0/8\n}"}},
	"debug":    {{lines: "debug"}},
	"dns64":    {{lines: "dns64 {\nallow_ipv4\n}"}},
	"dnssec":   {{lines: "dnssec {\nkey file SIGNER\n}"}},
	"dnstap":   {{lines: "dnstap tcp://127.0.0.1:@closed@ full"}},
	"dynupdate": {
		{lines: "dynupdate other.test {\nfile db\nallow carrier-a. * TXT\n}"},
		{lines: "dynupdate 9.3.4.e164.arpa {\nfile db\nallow carrier-a. * TXT\n}", warned: true},
	},
	"enum":        {{lines: "enum db other.test"}},
	"enumsip":     {{lines: "enumsip 127.0.0.1:@sip@"}},
	"enumweb":     {{lines: "enumweb 127.0.0.1:@web@"}},
	"erratic":     {{lines: "erratic {\ndrop 1\n}"}},
	"errors":      {{lines: "errors"}},
	"file":        {{lines: "file db other.test"}, {lines: "file db"}},
	"forward":     {{lines: "forward . 127.0.0.1:@closed@"}},
	"geoip":       {{lines: "metadata\ngeoip COREDNS/plugin/geoip/testdata/GeoLite2-City.mmdb"}},
	"grpc":        {{lines: "grpc . 127.0.0.1:@closed@"}},
	"grpc_server": {{lines: "grpc_server {\nmax_streams 1\n}"}},
	"header":      {{lines: "header {\nresponse set ra\n}"}},
	"health":      {{lines: "health 127.0.0.1:@health@"}},
	"hosts": {
		{lines: "hosts empty other.test"},
		{lines: "hosts empty {\n192.0.2.1 3.4.e164.arpa\nfallthrough\n}", warned: true},
	},
	"https":       {{lines: "https {\nmax_connections 1\n}"}},
	"https3":      {{lines: "https3 {\nmax_streams 1\n}"}},
	"irislwz":     {{lines: "irislwz 127.0.0.1:@iris@"}},
	"loadbalance": {{lines: "loadbalance"}},
	"local":       {{lines: "local"}},
	"log":         {{lines: "log"}},
	"loop":        {{lines: "loop"}},
	"metadata":    {{lines: "metadata"}},
	"minimal":     {{lines: "minimal"}},
	"multisocket": {{lines: "multisocket 2"}},
	"nsid":        {{lines: "nsid"}},
	"on":          {{lines: "on startup true"}},
	"pprof":       {{lines: "pprof 127.0.0.1:@pprof@"}},
	"prometheus":  {{lines: dnsPrometheus}},
	"proxyproto":  {{lines: "proxyproto {\nallow 192.0.2.0/24\n}"}},
	"quic":        {{lines: "quic {\nmax_streams 1\n}"}},
	"ready":       {{lines: "ready 127.0.0.1:@ready@"}},
	"reload":      {{lines: "reload"}},
	"rewrite":     {{lines: "rewrite ttl regex .* 5"}, {lines: "rewrite rcode regex .* REFUSED NOERROR"}},
	"root":        {{lines: "root ."}},
	"secondary":   {{lines: "secondary other.test {\ntransfer from 127.0.0.1:@closed@\n}"}},
	"shed":        {{lines: "shed"}},
	"sign":        {{lines: "sign db {\nkey file SIGNER\ndirectory .\n}"}},
	"siit":        {{lines: "siit"}},
	"template": {
		{lines: "template ANY ANY other.test"},
		{lines: "template IN SOA {\nrcode NOERROR\n}\ntemplate IN AXFR {\nrcode NOERROR\n}", warned: true},
	},
	"timeouts": {{lines: "timeouts {\nread 1m\nwrite 1m\nidle 1m\n}"}},
	"tls":      {{lines: "tls KEYS/cert.pem KEYS/key.pem"}},
	"transfer": {{}}, // Every block has it.
	"tsig":     {{}}, // Every block has it.
	"view":     {{lines: "view local {\nexpr incidr(client_ip(), '127.0.0.0/8')\n}"}},
	"whoami":   {{lines: "whoami"}},
}

func TestNeighboursOfEnum(t *testing.T) {
	t.Parallel()
	plugins := strings.Fields(testenv.Run(t, "", "-plugins").Stdout)
	if len(plugins) < 50 {
		t.Fatalf("the binary lists only %q", plugins)
	}
	keys, err := plugintest.WritePEMFiles(t)
	testenv.Must(t, err)
	signer := testenv.Exec(t, keys, "", "dnssec-keygen", "-q", "-f", "KSK", "-a", "ECDSAP256SHA256", liveOrigin)
	source, err := exec.Command("go", "list", "-m", "-f", "{{.Dir}}", "github.com/coredns/coredns").Output()
	testenv.Must(t, err)
	paths := strings.NewReplacer("KEYS", keys, "SIGNER", filepath.Join(keys, strings.TrimSpace(signer.Stdout)),
		"COREDNS", strings.TrimSpace(string(source)))
	for _, name := range plugins {
		if len(neighbours[name]) == 0 {
			t.Errorf("the plugin %s is not tested beside enum; add it to this test, and to knownNeighbours", name)
		}
		for _, n := range neighbours[name] {
			n.lines = paths.Replace(n.lines)
			t.Run(name, func(t *testing.T) {
				t.Parallel()
				n.test(t, name)
			})
		}
	}
}

func (n neighbour) test(t *testing.T, name string) {
	s := testenv.Start(t, livePorting(n.lines, "transfer {\nto *\n}"), testenv.Files{
		"db": liveTop, "blocks.csv": liveBlocks + "+436642xxx,block\n", "empty": "",
		"resolv.conf": "search " + liveOrigin + " other.test\n",
	})
	warning := "the plugin " + name + " "
	checked := testenv.Run(t, s.Dir, "check", "-conf", "Corefile")
	if checked.Status != 0 || strings.Contains(checked.String(), warning) != n.warned {
		t.Errorf("that check warns should be %t: %v", n.warned, checked)
	}
	if logged := s.CountLog("WARNING", "Corefile:3", warning) > 0; logged != n.warned {
		t.Errorf("that the start warns is %t", logged)
	}

	number := liveName("6641001")
	s.Expect(number, dns.TypeNAPTR, "@block")
	update := keysUpdate(t, liveOrigin, number+" 60 "+liveRule("ported"))
	if reply := s.Exchange("udp", update); reply.Rcode != dns.RcodeRefused {
		t.Errorf("an unsigned update gets\n%v", reply)
	}
	if reply := keysSend(t, s, "udp", update, liveOtherKey); reply.outcome() != "REFUSED" || !reply.signed {
		t.Errorf("an update with another carrier's key gets\n%v", reply)
	}
	reply := keysSend(t, s, "udp", update, liveKey)
	if n.refusesUpdates {
		if reply.outcome() != "REFUSED" || !reply.signed {
			t.Errorf("an update that the plugin keeps from the zone gets\n%v", reply)
		}
		s.Expect(number, dns.TypeNAPTR, "@block")
		return
	}
	if reply.outcome() != "NOERROR" || !reply.signed {
		t.Errorf("an update gets\n%v", reply)
	}
	s.Expect(number, dns.TypeNAPTR, "@ported")

	// There are 1,199 other numbers in the blocks, which is more than one message holds.
	records, err := s.Transfer(new(dns.Msg).SetAxfr(liveOrigin), &liveKey)
	if text := testenv.Section(records); err != nil || strings.Count(text, "@block") != 1199 ||
		!strings.Contains(text, "@ported") {
		t.Errorf("the transfer has %d records, %v", len(records), err)
	}

	s.Kill()
	s.WriteCorefile(livePorting())
	s.Start()
	s.Expect(number, dns.TypeNAPTR, "@ported")
}
