package test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/testenv"
	"github.com/dialtree/dialtree/internal/testenv/daemon"
)

// A dnssecValidator is a recursive resolver, with a configuration that takes: its port, the least TTL,
// the zone, our port, and the key's flags, algorithm and text. It uses cached denials (RFC 8198) by default.
type dnssecValidator struct {
	argv   []string
	config string
}

var dnssecValidators = []dnssecValidator{
	{[]string{"unbound", "-d", "-c", "config"}, `server:
	interface: 127.0.0.1
	port: %d
	cache-min-ttl: %d
	username: ""
	chroot: ""
	directory: "."
	pidfile: ""
	use-syslog: no
	do-ip6: no
	do-not-query-localhost: no
	trust-anchor: "%[3]s DNSKEY %[5]d 3 %[6]d %[7]s"
stub-zone:
	name: %[3]s
	stub-addr: 127.0.0.1@%[4]d
`},
	{[]string{"named", "-g", "-4", "-n", "1", "-c", "config"}, `options {
	listen-on port %d { 127.0.0.1; };
	min-cache-ttl %d; min-ncache-ttl %[2]d;
	directory "."; pid-file none; session-keyfile none;
	dnssec-validation yes; synth-from-dnssec yes;
};
controls { };
zone "%[3]s" { type forward; forward only; forwarders { 127.0.0.1 port %[4]d; }; };
trust-anchors { %[3]s static-key %[5]d 3 %[6]d "%[7]s"; };
`},
}

func (v dnssecValidator) start(t *testing.T, k dnssecKey, server *testenv.Server, leastTTL int) testenv.Client {
	return v.startFor(t, k.record(t), server.Port("dns"), leastTTL)
}

// startFor runs the validator for the zone of a key, which is served at a port of loopback.
func (v dnssecValidator) startFor(t *testing.T, key *dns.DNSKEY, serverPort, leastTTL int) testenv.Client {
	origin, port := key.Hdr.Name, testenv.Port(t)
	config := fmt.Sprintf(v.config, port, leastTTL, origin, serverPort, key.Flags, key.Algorithm, key.PublicKey)
	argv := append([]string{testenv.Tool(t, v.argv[0])}, v.argv[1:]...)
	process, err := daemon.Start(testenv.Dir(t, testenv.Files{"config": config}), argv...)
	testenv.Must(t, err)
	t.Cleanup(func() { process.Kill() })
	answers := func() bool {
		reply, err := dns.Exchange(new(dns.Msg).SetQuestion(origin, dns.TypeSOA), daemon.Loopback(port))
		return err == nil && len(reply.Answer) > 0
	}
	if err := process.Await(testenv.Patience, answers); err != nil {
		t.Fatalf("%s: %v\n%s", v.argv[0], err, process.Log())
	}
	return testenv.At(t, daemon.Loopback(port))
}

// inNamespaceWithValidators is testenv.InNamespace for a test that needs all validators installed.
func inNamespaceWithValidators(t *testing.T) bool {
	t.Helper()
	for _, validator := range dnssecValidators {
		testenv.Tool(t, validator.argv[0])
	}
	return testenv.InNamespace(t)
}

// Each name is first asked for a type that it lacks, as QNAME minimisation and Asterisk do.
func TestResolversNeverDenyWhatExists(t *testing.T) {
	t.Parallel()
	if !inNamespaceWithValidators(t) {
		return
	}
	key := newDNSSECKey(t, liveOrigin)
	branch := "carrier." + liveOrigin
	questions := []struct {
		name  string
		qtype uint16
		part  string // It is empty for a denial.
	}{
		{liveUser("5"), dns.TypeA, ""}, // This alias leads to the next name.
		{liveUser("111"), dns.TypeNAPTR, "@filed"},
		{liveName("6641001"), dns.TypeA, ""},
		{liveName("6641001"), dns.TypeTXT, ""},
		{liveName("6641001"), dns.TypeNAPTR, "@block"},
		{liveName("6647"), dns.TypeDS, ""},
		{liveName("66471111"), dns.TypeNAPTR, "@open"},
		{branch, dns.TypeA, ""},
		{branch, 65300, "0207636172"},
		{branch, dns.TypeTXT, `"2"`},
		{liveUser("234"), dns.TypeA, ""},
		{liveUser("234"), dns.TypeNAPTR, "@wild"},
		{liveUser("6"), dns.TypeNAPTR, ""},
		{liveUser("7"), dns.TypeA, ""},
		{liveUser("711"), dns.TypeNAPTR, "@filed"},
		{liveUser("31"), dns.TypeDS, ""},
		{liveUser("4"), dns.TypeDS, "ABAB"},
		{liveOrigin, dns.TypeA, ""},
		{liveOrigin, dns.TypeDNSKEY, "257"},
	}
	for _, cache := range []string{"", "cache"} {
		server := testenv.Start(t, livePorting(cache, "dnssec {\nkey file "+key.path+"\n}"),
			dnssecFiles(liveTop+dnssecRecords))
		for _, validator := range dnssecValidators {
			for _, leastTTL := range []int{0, 90} {
				resolver := validator.start(t, key, server, leastTTL)
				for _, q := range questions {
					setting := fmt.Sprintf("%s, %q, least TTL %d", validator.argv[0], cache, leastTTL)
					dnssecExpectValidated(t, resolver, q.name, q.qtype, q.part, setting)
				}
			}
		}
	}
}

func TestOnlineDenialsListTheRealTypes(t *testing.T) {
	t.Parallel()
	key := newDNSSECKey(t, liveOrigin)
	unsigned := "4.4.e164.arpa."
	s := testenv.Start(t, testenv.Block(liveOrigin+" "+unsigned, "dnssec "+liveOrigin+" {\nkey file "+key.path+"\n}",
		"enum db "+liveOrigin+" {\nbranch carrier 2\n"+liveTable+"\n}", "enum child "+unsigned),
		dnssecFiles(liveTop+dnssecRecords+liveUser("31")+" A 192.0.2.1\n"))
	const own = "RRSIG NSEC"
	for _, test := range []struct {
		name         string
		qtype        uint16
		owner, types string
		signatures   int
	}{
		{liveName("6641001"), dns.TypeA, liveName("6641001"), "NAPTR " + own, 2},
		{liveName("6641001"), dns.TypeDS, liveName("6641001"), "NAPTR " + own, 2},
		{liveName("6641001"), dns.TypeNSEC, liveName("6641001"), "NAPTR " + own, 1},
		{"carrier." + liveOrigin, dns.TypeA, "carrier." + liveOrigin, "TXT NAPTR " + own + " TYPE65300", 2},
		{liveOrigin, dns.TypeA, liveOrigin, "NS SOA " + own + " DNSKEY", 2},
		{liveUser("11"), dns.TypeA, liveUser("11"), own, 2},
		{liveUser("999"), dns.TypeA, liveUser("999"), own, 2},
		{liveUser("234"), dns.TypeA, liveUser("234"), "NAPTR " + own, 2},
		{liveUser("5"), dns.TypeA, liveUser("111"), "NAPTR " + own, 3},
		{liveUser("5"), dns.TypeNSEC, liveUser("5"), "CNAME " + own, 1},
		{liveUser("6"), dns.TypeNAPTR, liveUser("99"), own, 3},
		{liveUser("311"), dns.TypeNAPTR, liveUser("31"), "NS " + own, 1},
		{liveUser("31"), dns.TypeDS, liveUser("31"), "NS " + own, 2},
		{liveUser("41"), dns.TypeNAPTR, "", "", 1}, // The referral has the child's DS instead.
	} {
		reply := s.Exchange("udp", testenv.Question(test.name, test.qtype).SetEdns0(1232, true))
		var owner, types string
		signatures := 0
		for _, rr := range append(reply.Answer, reply.Ns...) {
			if nsec, ok := rr.(*dns.NSEC); ok {
				owner = nsec.Hdr.Name
				_, types, _ = strings.Cut(nsec.String(), " ")
			} else if rr.Header().Rrtype == dns.TypeRRSIG {
				signatures++
			}
			if rr.Header().Ttl != 60 {
				t.Errorf("%+v: the TTL of %v is not the zone's", test, rr)
			}
		}
		if owner != test.owner || types != test.types || signatures != test.signatures || reply.Rcode != dns.RcodeSuccess {
			t.Errorf("%+v: got\n%v", test, reply)
		}
	}
	reply := s.Exchange("udp", testenv.Question("9."+unsigned, dns.TypeA).SetEdns0(1232, true))
	if reply.Rcode != dns.RcodeNameError || len(reply.Ns) != 1 {
		t.Errorf("a zone that the plugin does not sign gives\n%v", reply)
	}
}

// dnssecDenial returns the NSEC with which s denies that the name has an address.
func dnssecDenial(t *testing.T, s *testenv.Server, name string) *dns.NSEC {
	t.Helper()
	reply := s.Exchange("udp", testenv.Question(name, dns.TypeA).SetEdns0(1232, true))
	for _, rr := range reply.Ns {
		if nsec, ok := rr.(*dns.NSEC); ok && len(reply.Ns) == 4 {
			return nsec
		}
	}
	t.Fatalf("want an SOA, an NSEC and their signatures, got\n%v", reply)
	return nil
}

func TestALaterPluginsDenialSparesOurTypes(t *testing.T) {
	t.Parallel()
	key := newDNSSECKey(t, liveOrigin)
	s := testenv.Start(t, testenv.Block(liveOrigin, "dnssec {\nkey file "+key.path+"\n}",
		"enum db {\nfallthrough\n}", "file child"), dnssecFiles(liveTop+dnssecRecords))
	if nsec := dnssecDenial(t, s, liveUser("111")); !slices.Contains(nsec.TypeBitMap, dns.TypeNAPTR) {
		t.Errorf("%v denies the number's NAPTR", nsec)
	}
	key.validate(t, s, []dnssecCase{
		{liveUser("111"), "A", dnssecDenied, "NXRRSET"},
		{liveUser("111"), "NAPTR", dnssecValid, "@filed"},
		{liveUser("1"), "NAPTR", dnssecValid, "@child"},
	})
}

func TestAnOnlineDenialEndsBeforeAnAnnouncedPort(t *testing.T) {
	t.Parallel()
	key := newDNSSECKey(t, liveOrigin)
	soon := time.Now().Add(50 * time.Minute).UTC().Format(time.RFC3339)
	s := testenv.Start(t, testenv.Block(liveOrigin, "dnssec {\nkey file "+key.path+"\n}",
		"enum db {\nnumbers ports.csv {\neffective {time}\nnaptr 100 10 E2U+sip sip:{e164}@{host}\n}\n}"),
		testenv.Files{
			"db":        "$TTL 3600\n@ SOA ns.example.net. h.example.net. 1 3600 600 86400 3600\n@ NS ns.example.net.\n",
			"ports.csv": "number,host,time\n+436641234567,new," + soon + "\n+436641234568,old,\n",
		})
	for digits, want := range map[string]uint32{"6641234567": 60, "6641234569": 3600} {
		if nsec := dnssecDenial(t, s, liveUser(digits)); nsec.Hdr.Ttl != want {
			t.Errorf("got %v; want a TTL of %d", nsec, want)
		}
	}
}

// Each name is first asked for what it lacks. That denial must not cover what the other plugin has.
func TestResolversNeverDenyWhatAnotherPluginHas(t *testing.T) {
	t.Parallel()
	if !inNamespaceWithValidators(t) {
		return
	}
	key := newDNSSECKey(t, liveOrigin)
	const templates = `template IN TXT {
answer "{{ .Name }} 60 IN TXT stamped"
}
template IN NAPTR 9.9.3.4.e164.arpa {
answer "{{ .Name }} 60 IN NAPTR 1 1 \"\" \"\" \"\" stamped."
}
template IN AAAA {
authority "3.4.e164.arpa. 60 IN SOA ns.example.net. admin.example.net. 1 3600 3600 86400 60"
}`
	type question struct {
		digits string
		qtype  uint16
		part   string // It is empty for a denial.
	}
	files := dnssecFiles(liveTop + dnssecRecords + liveUser("8") + ` TYPE999 \# 1 2a` + "\n")
	files["later"] = liveTop + liveUser("99") + " " + liveRule("later") + "\n" + liveUser("8") + " " +
		liveRule("later") + "\n"
	for lines, questions := range map[string][]question{
		templates + "\nenum db": {
			{"111", dns.TypeA, ""}, {"111", dns.TypeTXT, "stamped"},
			{"234", dns.TypeAAAA, ""}, {"234", dns.TypeNAPTR, "@wild"},
			{"8", dns.TypeAAAA, ""}, {"8", 999, "2a"},
			{"5", dns.TypeAAAA, ""}, {"5", dns.TypeNAPTR, "@filed"}, // The template denies a type at an alias.
			{"6", dns.TypeNAPTR, "stamped"}, {"99", dns.TypeNAPTR, "stamped"}, // The first is an alias of the second.
		},
		"hosts {\n192.0.2.1 " + liveUser("111") + "\nfallthrough\n}\nenum db": {
			{"5", dns.TypeA, "192.0.2.1"}, {"111", dns.TypeA, "192.0.2.1"}, {"234", dns.TypeA, ""},
		},
		"enum db {\nfallthrough\n}\nfile later": {
			{"6", dns.TypeNAPTR, "@later"}, {"99", dns.TypeNAPTR, "@later"}, {"6", dns.TypeA, ""},
			{"8", dns.TypeA, ""}, {"8", dns.TypeNAPTR, "@later"}, {"8", 999, "2a"},
		},
	} {
		server := testenv.Start(t, testenv.Block(liveOrigin, "dnssec {\nkey file "+key.path+"\n}", lines), files)
		for _, validator := range dnssecValidators {
			resolver := validator.start(t, key, server, 0)
			for _, q := range questions {
				dnssecExpectValidated(t, resolver, liveUser(q.digits), q.qtype, q.part, validator.argv[0]+" before\n"+lines)
			}
		}
	}
}

// dnssecExpectValidated wants a record with part in it from a resolver, or a denial if part is empty.
func dnssecExpectValidated(t *testing.T, resolver testenv.Client, name string, qtype uint16, part, setting string) {
	t.Helper()
	reply := resolver.Exchange("tcp", new(dns.Msg).SetQuestion(name, qtype).SetEdns0(1232, true))
	found := ""
	for _, rr := range reply.Answer {
		if rr.Header().Rrtype == qtype {
			found += rr.String()
		}
	}
	if !reply.AuthenticatedData || !strings.Contains(found, part) || (found == "") != (part == "") {
		t.Errorf("%s: want %q, got\n%v", setting, part, reply)
	}
}

func TestAnAliasGetsWhatItsTargetFallsThroughTo(t *testing.T) {
	t.Parallel()
	files := dnssecFiles(liveTop + dnssecRecords + liveUser("8") + " CNAME " + liveUser("98") + "\n")
	files["later"] = liveTop + liveUser("99") + " " + liveRule("later") + "\n"
	s := testenv.Start(t, testenv.Block(liveOrigin, "enum db {\nfallthrough\n}", "file later"), files)
	for _, network := range []string{"udp", "tcp"} {
		reply := s.Exchange(network, testenv.Question(liveUser("6"), dns.TypeNAPTR))
		if reply.Rcode != dns.RcodeSuccess || len(reply.Ns) > 0 ||
			!strings.Contains(testenv.Section(reply.Answer), "@later") {
			t.Errorf("want the later plugin's rule, got\n%v", reply)
		}
		reply = s.Exchange(network, testenv.Question(liveUser("8"), dns.TypeNAPTR))
		if reply.Rcode != dns.RcodeNameError || len(reply.Answer) != 1 || len(reply.Ns) != 1 {
			t.Errorf("want the alias and the later plugin's denial, got\n%v", reply)
		}
	}
}
