package test

import (
	"fmt"
	"maps"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/testenv"
)

const movingTop = "$TTL 60\n@ SOA ns.example.com. admin.example.com. 1 3600 3600 86400 60\n@ NS ns.example.com.\n"

var movingDirective = regexp.MustCompile(`(?m)^(\s*)file `)

// movingBoth prepares a server for a Corefile that says file, and one that says enum in its place.
func movingBoth(t *testing.T, corefile string, files testenv.Files) (stock, ours *testenv.Server) {
	return testenv.New(t, corefile, files), testenv.New(t, movingDirective.ReplaceAllString(corefile, "${1}enum "), files)
}

func movingStart(t *testing.T, corefile string, files testenv.Files) (stock, ours *testenv.Server) {
	stock, ours = movingBoth(t, corefile, files)
	stock.Start()
	ours.Start()
	return stock, ours
}

// movingGist is a reply's code, answer and kind of denial. It has only the covered type of a
// signature, and no serial, since each server signs for itself.
func movingGist(s *testenv.Server, network, name string, qtype uint16, dnssec bool) string {
	reply := s.Exchange(network, testenv.Question(name, qtype).SetEdns0(1232, dnssec))
	records := reply.Answer
	if len(records) == 0 {
		records = reply.Ns
	}
	return fmt.Sprintf("%s aa=%t\n%s", dns.RcodeToString[reply.Rcode], reply.Authoritative, movingText(records))
}

func movingText(records []dns.RR) string {
	for _, rr := range records {
		switch rr := rr.(type) {
		case *dns.RRSIG:
			*rr = dns.RRSIG{Hdr: rr.Hdr, TypeCovered: rr.TypeCovered}
		case *dns.SOA:
			rr.Serial = 0
		}
	}
	return testenv.Section(records)
}

func movingSame(t *testing.T, stock, ours *testenv.Server, name string, qtype uint16, dnssec bool) {
	t.Helper()
	for _, network := range []string{"udp", "tcp"} {
		want, got := movingGist(stock, network, name, qtype, dnssec), movingGist(ours, network, name, qtype, dnssec)
		if got != want {
			t.Errorf("%s %v over %s: file says %senum says %s", name, dns.Type(qtype), network, want, got)
		}
	}
}

// movingExamples returns the code blocks under "Examples" in the README of one of CoreDNS's plugins.
func movingExamples(t *testing.T, pluginName string) (corefiles, zones []string) {
	module := testenv.Exec(t, testenv.Repo(t), "", "go", "list", "-m", "-f", "{{.Dir}}", "github.com/coredns/coredns")
	readme := testenv.Read(t, filepath.Join(strings.TrimSpace(module.Stdout), "plugin", pluginName, "README.md"))
	_, examples, _ := strings.Cut(readme, "## Examples")
	for _, block := range regexp.MustCompile(`(?s)~~~[ a-z]*\n(.*?)~~~`).FindAllStringSubmatch(examples, -1) {
		switch {
		case strings.Contains(block[1], " {\n"):
			corefiles = append(corefiles, block[1])
		case strings.Contains(block[1], " IN\tSOA ") || strings.Contains(block[1], " IN SOA "):
			zones = append(zones, block[1])
		}
	}
	return corefiles, zones
}

// movingLocal keeps an example on loopback and within the server's folder.
func movingLocal(example string) string {
	example = strings.NewReplacer(
		"/etc/coredns/keys/", "", "/etc/coredns/keys", ".", "/var/lib/coredns/", "", "var/lib/coredns/", "",
		"plugin/sign/testdata/", "", "10.240.1.1", "127.0.0.1:@nobody@", "        directory .\n", "",
	).Replace(example)
	example = regexp.MustCompile(`(?m)^ +key .*$`).ReplaceAllString(example, "$0\ndirectory .")
	keys, body, _ := strings.Cut(example, " {\n")
	return testenv.Block(keys, strings.TrimSuffix(body, "}\n"))
}

// movingKey adds the key Kexample.org to files.
func movingKey(t *testing.T, files testenv.Files) {
	key := &dns.DNSKEY{
		Hdr:   dns.RR_Header{Name: "example.org.", Rrtype: dns.TypeDNSKEY, Class: dns.ClassINET, Ttl: 60},
		Flags: dns.ZONE | dns.SEP, Protocol: 3, Algorithm: dns.ECDSAP256SHA256,
	}
	private, err := key.Generate(256)
	testenv.Must(t, err)
	files["Kexample.org.key"], files["Kexample.org.private"] = key.String()+"\n", key.PrivateKeyString(private)
}

func movingCompareZones(t *testing.T, stock, ours *testenv.Server) {
	for _, origin := range []string{"example.org.", "example.net."} {
		for _, name := range []string{origin, "www." + origin, "absent." + origin} {
			for _, qtype := range []uint16{dns.TypeSOA, dns.TypeNS, dns.TypeA, dns.TypeAAAA, dns.TypeDNSKEY} {
				movingSame(t, stock, ours, name, qtype, false)
				movingSame(t, stock, ours, name, qtype, true)
			}
		}
		want, stockErr := stock.Transfer(new(dns.Msg).SetAxfr(origin), nil)
		got, err := ours.Transfer(new(dns.Msg).SetAxfr(origin), nil)
		if (err == nil) != (stockErr == nil) || movingText(got) != movingText(want) {
			t.Errorf("the transfers of %s differ: %v, %v\n%v\n%v", origin, stockErr, err, want, got)
		}
	}
}

func TestExamplesOfFileAndSignWorkBothWays(t *testing.T) {
	t.Parallel()
	ofFile, zones := movingExamples(t, "file")
	ofSign, _ := movingExamples(t, "sign")
	if len(ofFile) < 5 || len(ofSign) < 4 || len(zones) != 2 {
		t.Fatalf("found %d and %d examples, and %d zones", len(ofFile), len(ofSign), len(zones))
	}
	files := testenv.Files{"db.example.org": zones[0], "db.shared": zones[1]}
	movingKey(t, files)
	examples := slices.Concat(ofFile, ofSign)
	for _, example := range ofSign {
		// The sign plugin reads no folder of keys, so these do not start as they are written. It also
		// mixes up two zones that share a directive's key, so each gets a directive of its own.
		if strings.Contains(example, "key directory") {
			served, _, _ := strings.Cut(example, "    sign ")
			const signer = "sign db.example.org %s {\n key file Kexample.org\n}\n"
			examples = append(examples, served+fmt.Sprintf(signer+signer, "example.org", "example.net")+"}\n")
		}
	}
	for i, example := range examples {
		t.Run(fmt.Sprint(i), func(t *testing.T) {
			t.Parallel()
			t.Log(example)
			files := maps.Clone(files)
			if i >= len(ofFile) {
				files["db.example.org"] = zones[1] // It has no $ORIGIN, so it can be signed for two zones.
			}
			stock, ours := movingBoth(t, movingLocal(example), files)
			if strings.Contains(example, "key directory") || strings.HasPrefix(example, ". {\n    file db.example.org\n") {
				stock.StartRefused()
				ours.StartRefused()
				return
			}
			stock.Start()
			ours.Start()
			for _, signed := range regexp.MustCompile(`file \S*db\.(\S+)\.signed`).FindAllStringSubmatch(example, -1) {
				ours.Serial(signed[1] + ".")
				testenv.Eventually(t, func() error { _, err := os.Stat(stock.Path("db." + signed[1] + ".signed")); return err })
			}
			stock.Restart() // The file plugin would take a minute to look for a signed file again.
			movingCompareZones(t, stock, ours)
		})
	}
}

func TestZoneWaitsForItsSigner(t *testing.T) {
	t.Parallel()
	files := testenv.Files{"db": movingTop + "www A 192.0.2.1\n"}
	movingKey(t, files)
	corefile := testenv.Block("example.org", "enum db.example.org.signed",
		"sign db {\nkey file Kexample.org\ndirectory .\n}")
	s := testenv.New(t, corefile, files)
	cliSays(t, testenv.Run(t, s.Dir, "check"), 0, "warning", "once the sign plugin has written it")
	s.Start()
	s.WaitFor("www.example.org", dns.TypeA, "192.0.2.1")

	// This is how the sign plugin is made to sign again.
	testenv.Must(t, os.Remove(s.Path("db.example.org.signed")))
	s.Write("db", movingTop+"www A 192.0.2.2\n")
	s.Reload(corefile)
	s.Expect("www.example.org", dns.TypeA, "192.0.2.")
	s.WaitFor("www.example.org", dns.TypeA, "192.0.2.2")
}

func TestChildOnFileAnswersUnderAParentOnEnum(t *testing.T) {
	t.Parallel()
	s := testenv.Start(t, testenv.Block("example.org", transferToAnyone, "enum parent", "file child sub.example.org"),
		testenv.Files{
			"parent": movingTop + "sub NS ns.example.com.\nsub DS 1 13 200 00\nalias CNAME www.sub\n",
			"child":  movingTop + "www A 192.0.2.1\n",
		})
	s.Expect("www.sub.example.org", dns.TypeA, "192.0.2.1")
	s.Expect("sub.example.org", dns.TypeSOA, "admin")
	s.Expect("sub.example.org", dns.TypeDS, "1 13 200")
	s.Expect("alias.example.org", dns.TypeA, "192.0.2.1")
	records, err := s.Transfer(new(dns.Msg).SetAxfr("sub.example.org."), nil)
	if err != nil || !strings.Contains(testenv.Section(records), "192.0.2.1") {
		t.Errorf("the child's transfer: %v, %v", records, err)
	}
}

func TestAliasesLeadIntoOtherBlocks(t *testing.T) {
	t.Parallel()
	outside := testenv.Start(t, testenv.Block("outside.test", "file db"),
		testenv.Files{"db": movingTop + "www A 192.0.2.9\n"})
	corefile := testenv.Block("a.test", "file a {\nupstream\n}") + testenv.Block("cached.test", "cache", "file a") +
		testenv.Block("b.test", "file b") +
		testenv.Block("private.test", "acl {\nallow net 127.0.0.2\nblock\n}", "file b") +
		testenv.Block("outside.test", "forward . "+outside.Addr)
	large := ""
	for i := range 40 {
		large += fmt.Sprintf("large TXT %d%s\n", i, strings.Repeat("x", 50))
	}
	stock, ours := movingStart(t, corefile, testenv.Files{
		"a": movingTop + "other CNAME www.b.test.\nprivate CNAME www.private.test.\nfar CNAME www.outside.test.\n" +
			"gone CNAME absent.b.test.\nnowhere CNAME www.example.\nd DNAME b.test.\nloop CNAME loop.b.test.\n" +
			"large CNAME large.b.test.\n",
		"b": movingTop + "www A 192.0.2.1\nloop CNAME loop.a.test.\n" + large,
	})
	// What one client may see must not reach the next through the cache.
	insider := dns.Client{
		Timeout: testenv.Patience, Dialer: &net.Dialer{LocalAddr: &net.UDPAddr{IP: net.IPv4(127, 0, 0, 2)}},
	}
	reply, _, err := insider.Exchange(testenv.Question("private.cached.test", dns.TypeA), ours.Addr)
	if err != nil || len(reply.Answer) != 2 {
		t.Errorf("the client that is let in gets %v, %v", reply, err)
	}
	ours.Expect("private.cached.test", dns.TypeA)
	for _, name := range []string{"other", "private", "far", "gone", "www.d"} {
		movingSame(t, stock, ours, name+".a.test.", dns.TypeA, false)
	}
	ours.Expect("other.a.test", dns.TypeA, "192.0.2.1")
	ours.Expect("far.a.test", dns.TypeA, "192.0.2.9")
	ours.Expect("private.a.test", dns.TypeA)
	for name, want := range map[string]int{"nowhere.a.test": 1, "loop.a.test": 2} {
		if reply := ours.Query(name, dns.TypeA); len(reply.Answer) != want || reply.Rcode != dns.RcodeSuccess {
			t.Errorf("want %d aliases, got %v", want, reply)
		}
	}
	if got := len(ours.Data("large.a.test", dns.TypeTXT)); got != 40 {
		t.Errorf("got %d records of an answer that needs TCP, want 40", got)
	}
}

func TestWhatFileTakesStartsWithAWarning(t *testing.T) {
	t.Parallel()
	files := testenv.Files{
		"db": movingTop + "a TXT first\n", "second": movingTop + "a TXT second\n",
		"bare": strings.Replace(movingTop, "@ NS ns.example.com.", "a TXT bare", 1),
		"long": movingTop + "a TXT " + strings.Repeat("x", 600) + "\n",
	}
	corefile := testenv.Block("repeat.test",
		"file db {\nfallthrough\nreload 1s\nfallthrough b.repeat.test\nreload 2s 3s\n}",
		"whoami") +
		testenv.Block("twice.test", "file db", "file second") + testenv.Block("bare.test", "file bare") +
		testenv.Block("long.test", "file long")
	stock, ours := movingStart(t, corefile, files)
	defer stock.Kill() // The file plugin hangs when it shuts one zone down twice.
	for _, name := range []string{"a.twice.test.", "a.bare.test.", "a.long.test.", "a.repeat.test.", "c.repeat.test."} {
		movingSame(t, stock, ours, name, dns.TypeTXT, false)
	}
	if reply := ours.Query("b.repeat.test", dns.TypeTXT); reply.Rcode != dns.RcodeSuccess {
		t.Errorf("the last fallthrough does not count: %v", reply)
	}
	report := testenv.Run(t, ours.Dir, "check")
	for _, warning := range []string{
		"fallthrough is given twice", "reload is given twice", "only the first counts", "twice.test. is served twice",
		"no NS record", "over 255 octets",
	} {
		ours.WaitLog("WARNING", warning)
		cliSays(t, report, 0, warning)
	}
}

// docs/moving-from-file.md lists these.
func TestDifferencesFromFileThatStay(t *testing.T) {
	t.Parallel()
	files := testenv.Files{"db": movingTop + "www A 192.0.2.1\n", "hidden": movingTop + "d DNAME example.\nx.d TXT x\n"}
	stock, ours := movingStart(t,
		testenv.Block(".", "file db a.test {\nfallthrough\n}", "file db b.test", "whoami"), files)
	// The whoami plugin tells itself by its additional records.
	fellThrough := func(s *testenv.Server, name string) bool { return len(s.Query(name, dns.TypeTXT).Extra) > 0 }
	if fellThrough(stock, "www.a.test") || !fellThrough(ours, "www.a.test") {
		t.Error("an empty answer should fall through with enum alone")
	}
	if !fellThrough(stock, "absent.b.test") || fellThrough(ours, "absent.b.test") {
		t.Error("fallthrough should hold for another directive with file alone")
	}
	for file, fault := range map[string]string{"absent": "absent", "hidden": "hides the names below it"} {
		stock, ours := movingBoth(t, testenv.Block("a.test", "file "+file), files)
		stock.Start()
		if log := ours.StartRefused(); !strings.Contains(log, fault) {
			t.Errorf("want %q in %s", fault, log)
		}
	}
}

func TestUpdateForAChildOnFileIsNotAcknowledged(t *testing.T) {
	t.Parallel()
	s := testenv.Start(t, livePorting("file child "+liveName("6645")),
		testenv.Files{"db": liveTop, "child": liveTop, "blocks.csv": liveBlocks})
	liveUpdate(t, s, liveKey, "NOTZONE", liveAdd(liveName("66451"), "new"))
	liveUpdate(t, s, liveKey, "NOERROR", liveAdd(liveName("66461"), "new"))
}
