package test

import (
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/testenv"
	"github.com/dialtree/dialtree/internal/testenv/daemon"
)

// dnssecModes are the flags of dnssec-signzone for each kind of denial.
var dnssecModes = map[string][]string{
	"nsec": nil, "nsec3": {"-3", "ab12", "-H", "2"}, "optout": {"-3", "-", "-H", "0", "-A"},
}

// A dnssecKey is the files of one key, without their endings.
type dnssecKey struct{ origin, path string }

func newDNSSECKey(t *testing.T, origin string) dnssecKey {
	dir := testenv.Dir(t, nil)
	result := testenv.Exec(t, dir, "", "dnssec-keygen", "-q", "-a", "ECDSAP256SHA256", "-f", "KSK", origin)
	if result.Status != 0 {
		t.Fatal(result)
	}
	return dnssecKey{origin, filepath.Join(dir, strings.TrimSpace(result.Stdout))}
}

func (k dnssecKey) sign(t *testing.T, mode, text string) string {
	t.Helper()
	dir := testenv.Dir(t, testenv.Files{"db": text + testenv.Read(t, k.path+".key")})
	args := slices.Concat([]string{"-q", "-z", "-n", "1", "-o", k.origin}, dnssecModes[mode], []string{"db", k.path})
	if result := testenv.Exec(t, dir, "", "dnssec-signzone", args...); result.Status != 0 {
		t.Fatal(result)
	}
	return testenv.Read(t, filepath.Join(dir, "db.signed"))
}

// A dnssecCase is a question and what delv must print of it.
type dnssecCase struct{ name, qtype, verdict, part string }

const (
	dnssecValid  = "; fully validated"
	dnssecDenied = "; negative response, fully validated"
)

func (k dnssecKey) record(t *testing.T) *dns.DNSKEY {
	rr, err := dns.NewRR(testenv.Read(t, k.path+".key"))
	testenv.Must(t, err)
	key, _ := rr.(*dns.DNSKEY)
	return key
}

// validate has delv ask s alone, and trust k alone.
func (k dnssecKey) validate(t *testing.T, s *testenv.Server, cases []dnssecCase) {
	t.Helper()
	key := k.record(t)
	s.Write("anchor", fmt.Sprintf("trust-anchors { %q static-key %d 3 %d %q; };", k.origin, key.Flags, key.Algorithm,
		key.PublicKey))
	for _, c := range cases {
		result := testenv.Exec(t, s.Dir, "", "delv", "-4", "@127.0.0.1", "-p", fmt.Sprint(s.Port("dns")), "-a", "anchor",
			"+root="+k.origin, c.name, c.qtype)
		if !daemon.ContainsAll(result.String(), c.verdict, c.part) {
			t.Errorf("%+v: %v", c, result)
		}
	}
}

var dnssecRecords = strings.Join([]string{
	liveUser("111") + " " + liveRule("filed"),
	"*." + liveUser("2") + " " + liveRule("wild"),
	liveUser("31") + " NS ns.example.net.",
	liveUser("4") + " NS ns.example.net.",
	liveUser("4") + " DS 1 13 2 " + strings.Repeat("ab", 32),
	liveUser("5") + " CNAME " + liveUser("111"),
	liveUser("6") + " CNAME " + liveUser("99"),
	liveUser("7") + " DNAME " + liveUser("1"),
}, "\n") + "\n"

// dnssecChild serves the unsigned zone that dnssecRecords delegates.
var dnssecChild = testenv.Block(liveUser("31"), "enum child")

func dnssecFiles(master string) testenv.Files {
	return testenv.Files{"db": master, "child": liveTop + "1 " + liveRule("child") + "\n", "blocks.csv": transferRows}
}

// dnssecCases hold in both modes, but the dnssec plugin denies a name by denying its types.
func dnssecCases(noName string) []dnssecCase {
	const noData = "NXRRSET"
	return []dnssecCase{
		{liveUser("111"), "NAPTR", dnssecValid, "@filed"},
		{liveUser("111"), "TXT", dnssecDenied, noData},
		{liveUser("11"), "NAPTR", dnssecDenied, noData},
		{liveUser("112"), "NAPTR", dnssecDenied, noName},
		{liveUser("999"), "NAPTR", dnssecDenied, noName},
		{liveUser("234"), "NAPTR", dnssecValid, "@wild"},
		{liveUser("234"), "TXT", dnssecDenied, noData},
		{liveUser("31"), "DS", dnssecDenied, noData},
		{liveUser("311"), "NAPTR", "; unsigned answer", "@child"},
		{liveUser("4"), "DS", dnssecValid, "ABAB"},
		{liveUser("5"), "NAPTR", dnssecValid, "@filed"},
		{liveUser("5"), "TXT", dnssecValid, noData},
		{liveUser("6"), "NAPTR", dnssecValid, noName},
		{liveUser("711"), "NAPTR", dnssecValid, "@filed"},
		{"carrier." + liveOrigin, "TXT", dnssecValid, `"2"`},
		{"carrier." + liveOrigin, "TYPE65300", dnssecValid, "0207636172"},
		{"carrier." + liveOrigin, "NAPTR", dnssecValid, "data:,2"},
	}
}

func TestDNSSECOnTheFly(t *testing.T) {
	t.Parallel()
	key := newDNSSECKey(t, liveOrigin)
	s := testenv.Start(t, livePorting("cache", "dnssec {\nkey file "+key.path+"\n}")+dnssecChild,
		dnssecFiles(liveTop+dnssecRecords))
	ported := liveName("6641001")
	key.validate(t, s, append(dnssecCases("NXRRSET"),
		dnssecCase{ported, "NAPTR", dnssecValid, "@block"},
		dnssecCase{liveName("66471111"), "NAPTR", dnssecValid, "@open"},
		dnssecCase{liveName("66410"), "NAPTR", dnssecDenied, "NXRRSET"},
		dnssecCase{liveName("66411"), "NAPTR", dnssecDenied, "NXRRSET"},
	))
	liveUpdate(t, s, liveKey, "NOERROR", liveAdd(ported, "new"))
	key.validate(t, s, []dnssecCase{{ported, "NAPTR", dnssecValid, "@new"}})
}

func TestDNSSECPreSigned(t *testing.T) {
	t.Parallel()
	const blr = `carrier TXT "2"
carrier TYPE65300 \# 20 02 0763617272696572 0465313634046172706100
carrier NAPTR 0 0 "u" "E2U+X-blr" "!^.*$!data:,2!" .
`
	for mode := range dnssecModes {
		t.Run(mode, func(t *testing.T) {
			t.Parallel()
			key := newDNSSECKey(t, liveOrigin)
			signed := key.sign(t, mode, liveTop+dnssecRecords+blr)
			s := testenv.Start(t, testenv.Block(liveOrigin, liveEnum())+dnssecChild, dnssecFiles(signed))
			cases := dnssecCases("NXDOMAIN")
			for i, c := range cases {
				if mode == "optout" && strings.HasPrefix(c.name, liveUser("234")) && c.verdict == dnssecValid {
					cases[i].verdict = "; unsigned answer" // an unsigned delegation might hide in the span (RFC 5155 §9.2)
				}
			}
			key.validate(t, s, cases)

			s.Write("db", strings.Replace(signed, "@filed", "@forged", 1))
			s.WaitLog("its serial has not risen")
			s.WaitFor(liveUser("111"), dns.TypeNAPTR, "@forged")
			key.validate(t, s, []dnssecCase{{liveUser("111"), "NAPTR", ";; resolution failed", "RRSIG failed to verify"}})
		})
	}
}

func TestDNSSECAliasFromAWildcardKeepsItsProofUnderFallthrough(t *testing.T) {
	t.Parallel()
	signed := newDNSSECKey(t, liveOrigin).sign(t, "nsec", liveTop+"*."+liveUser("2")+" CNAME "+liveUser("99")+"\n")
	s := testenv.Start(t, testenv.Block(liveOrigin, liveEnum("fallthrough"), "whoami"), dnssecFiles(signed))
	result := testenv.Exec(t, "", "", "dig", "@127.0.0.1", "-p", fmt.Sprint(s.Port("dns")), "+dnssec",
		liveUser("23"), "NAPTR")
	if !daemon.ContainsAll(strings.Join(strings.Fields(result.Stdout), " "), "NOERROR", "IN RRSIG CNAME", "IN NSEC ") {
		t.Error(result)
	}
}

func TestDNSSECPreSignedTakesNoOtherData(t *testing.T) {
	t.Parallel()
	signed := newDNSSECKey(t, liveOrigin).sign(t, "nsec", liveTop)
	for _, lines := range []string{liveTable, "state state\nupdate carrier-a +43664", "branch carrier 2"} {
		s := testenv.New(t, testenv.Block(liveOrigin, liveKeys, liveEnum(lines)), dnssecFiles(signed))
		if log := s.StartRefused(); !daemon.ContainsAll(log, "db:", "the zone is signed", "dnssec plugin") {
			t.Errorf("%s:\n%s", lines, log)
		}
	}
}

// dnssecRandomZone uses few labels, so that its names nest.
func dnssecRandomZone(random *rand.Rand) string {
	text, used := liveTop, map[string]bool{}
	for range 14 {
		var labels []string
		for range 1 + random.IntN(3) {
			labels = append(labels, []string{"1", "2", "3", "c"}[random.IntN(4)])
		}
		name := strings.Join(labels, ".")
		data := []string{
			liveRule("a"), liveRule("b"), "TXT x", "CNAME 1.2", "NS ns.example.net.",
			"NS ns.example.net.\n\tDS 1 13 2 " + strings.Repeat("ab", 32),
		}[random.IntN(6)]
		if !strings.HasPrefix(data, "NS") && random.IntN(4) == 0 {
			name = strings.Join(append([]string{"*"}, labels[1:]...), ".")
		}
		if !used[name] {
			text, used[name] = text+name+" "+data+"\n", true
		}
	}
	return text
}

// dnssecEssence adds to Essence the proofs that go with an answer.
func dnssecEssence(c testenv.Client, name string, qtype uint16) string {
	reply := c.Exchange("udp", testenv.Question(name, qtype).SetEdns0(1232, true))
	if reply.Truncated {
		reply = c.Exchange("tcp", testenv.Question(name, qtype).SetEdns0(1232, true))
	}
	proofs := slices.DeleteFunc(slices.Clone(reply.Ns), func(rr dns.RR) bool {
		rrtype := rr.Header().Rrtype
		if signature, ok := rr.(*dns.RRSIG); ok {
			rrtype = signature.TypeCovered
		}
		return len(reply.Answer) == 0 || rrtype != dns.TypeNSEC && rrtype != dns.TypeNSEC3
	})
	return testenv.Essence(reply) + testenv.Section(proofs)
}

func TestDNSSECProofsAreThoseOfKnotAndNSD(t *testing.T) {
	t.Parallel()
	earlier, files := testenv.Files{}, testenv.Files{}
	var origins, directives []string
	var zones []daemon.Zone
	for mode := range dnssecModes {
		for seed := range uint64(4) {
			origin := fmt.Sprintf("%s%d.example.", mode, seed)
			key, random := newDNSSECKey(t, origin), rand.New(rand.NewPCG(seed, uint64(len(mode))))
			files[origin] = key.sign(t, mode, strings.Replace(dnssecRandomZone(random), " 1 ", " 2 ", 1))
			earlier[origin] = key.sign(t, mode, dnssecRandomZone(random))
			zones, origins = append(zones, daemon.Zone{Origin: origin, File: origin}), append(origins, origin)
			directives = append(directives, "enum "+origin+" "+origin+" {\nreload 50ms\n}")
		}
	}
	s := testenv.Start(t, testenv.Block("example", append(directives, "transfer {\nto 127.0.0.1:@follower@\n}")...),
		earlier)
	followerCorefile := testenv.Block("example",
		"enum absent "+strings.Join(origins, " ")+" {\ntransfer from "+s.Addr+"\n}")
	follower := testenv.Start(t, strings.Replace(followerCorefile, "@dns@", fmt.Sprint(s.Port("follower")), 1), nil)
	follower.WaitLogCount(len(zones), "came by AXFR")
	for origin, text := range files {
		s.Write(origin, text)
	}
	knot := testenv.StartPeer(t, daemon.Knot, daemon.Config{Zones: zones}, files)
	nsd := testenv.StartPeer(t, daemon.NSD, daemon.Config{Zones: zones}, files)
	follower.WaitLogCount(len(zones), "came by IXFR")
	copied := testenv.At(t, s.Address("follower"))
	for _, z := range zones {
		testenv.Eventually(t, func() error { return testenv.SameAnswer(s.Client, copied, z.Origin, dns.TypeSOA) })
		names := []string{z.Origin}
		for i := 0; strings.Count(names[i], ".") < 5; i++ {
			for _, label := range []string{"1.", "2.", "3.", "c.", "*."} {
				names = append(names, label+names[i])
			}
		}
		others := []uint16{dns.TypeTXT, dns.TypeDS}
		if !strings.Contains(files[z.Origin], "NSEC3PARAM") { // with NSEC3, no two servers agree on NSEC at a wildcard alias
			others = append(others, dns.TypeNSEC)
		}
		for i, name := range names {
			for _, qtype := range []uint16{dns.TypeNAPTR, others[i%len(others)]} {
				// The two differ where the specifications leave a choice.
				ours, knots := dnssecEssence(s.Client, name, qtype), dnssecEssence(knot.Client, name, qtype)
				if followed := dnssecEssence(copied, name, qtype); followed != ours {
					t.Fatalf("%s %v\nfrom the file: %s\nby IXFR: %s", name, dns.Type(qtype), ours, followed)
				}
				if ours != knots && ours != dnssecEssence(nsd.Client, name, qtype) {
					t.Fatalf("%s %v\nours: %s\nKnot: %s\nNSD: %s", name, dns.Type(qtype), ours, knots,
						dnssecEssence(nsd.Client, name, qtype))
				}
			}
		}
	}
}
