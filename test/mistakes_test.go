package test

import (
	"fmt"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/testenv"
)

// A mistake is the lines of a server block for +43, and a part of each warning that they must get.
// SIP, WEB and LWZ stand for a front on a port of its own.
type mistake struct {
	lines    string
	warnings []string
}

func mistakenTable(file, label, service string, more ...string) string {
	return fmt.Sprintf("numbers %s %s {\nnaptr 1 1 E2U+%s sip:{e164}@{host}\n%s\n}", file, label, service,
		strings.Join(more, "\n"))
}

var mistakenFiles = testenv.Files{
	"db":          liveTop,
	"blocks.csv":  liveBlocks,
	"ported.csv":  "number,host\n+436641001,ported\n",
	"open.csv":    "prefix,host\n+43,open\n",
	"later.csv":   "number,host,time\n+436641001,ported,2099-01-01\n",
	"user.zone":   liveTop + "1.1 " + liveRule("user") + "\n",
	"wild.zone":   liveTop + "*.carrier " + liveRule("wild") + "\ncarrier TXT 2\n",
	"alias.zone":  liveTop + "6 DNAME 6.carrier\n",
	"mail.zone":   liveTop + "1.1 NAPTR 1 1 u E2U+email:mailto \"!^.*$!mailto:a@example.net!\" .\n",
	"lookup.zone": liveTop + "@ NAPTR 1 1 \"\" DCHK1:iris.lwz \"\" iris.example.net.\n",
}

// writtenTable has no rows until somebody writes one.
func writtenTable(label, service string) string {
	return mistakenTable("state:ports", label, service, "write orders +43664")
}

func writtenEnum(state string, lines ...string) string {
	return "enum {\nstate " + state + "\n" + strings.Join(lines, "\n") + "\n}\n" +
		"WEB {\ntoken orders " + strings.Repeat("ab", 32) + "\n}"
}

func frontMistakes() []mistake {
	carrier := liveEnum("branch carrier 2", liveTable) + "\n"
	const inBranch = "\nSIP {\nbranch carrier\n}"
	return []mistake{
		{carrier + "SIP {\nbranch carier\n}", []string{"no route is found; write `branch carrier`"}},
		{carrier + "SIP {\nbranch i\n}", []string{"write `branch carrier`"}},
		{carrier + "SIP", []string{"the user tree has no numbers, so no route is found; write `branch carrier`"}},
		{"enum user.zone" + inBranch, []string{"leave `branch` out"}},
		{"file user.zone" + inBranch, []string{"leave `branch` out"}},
		{"enum wild.zone\nSIP", []string{"write `branch carrier`"}},
		{"enum lookup.zone\nSIP", []string{"add a `numbers` table"}},
		{"enum user.zone\nSIP {\napex e164.apra\n}", []string{"write: apex e164.arpa"}},
		{"enum user.zone\nWEB {\napex enum.example\n}", []string{"write: apex e164.arpa"}},
		{"enum mail.zone\nSIP", []string{"has only the service email:mailto"}},
		{"enum user.zone\nSIP {\ncountry +34\n}", []string{"no zone has numbers of +34"}},
		{"enum user.zone\nSIP {\nstrip 43\n}", []string{"43 is cut off numbers such as +4311"}},
		{
			liveEnum(mistakenTable("ported.csv", "", "pstn:sip")) + "\nSIP {\nservice sip\n}",
			[]string{"such as for +436641001, have only the service pstn:sip"},
		},
		{ // The blocks have routes, but each ported number gets 404.
			liveEnum(mistakenTable("blocks.csv", "", "sip"), mistakenTable("ported.csv", "", "spi")) + "\nSIP",
			[]string{"such as for +436641001, have only the service spi"},
		},
		{
			writtenEnum("state-5", mistakenTable("blocks.csv", "", "sip"), writtenTable("", "spi")) + "\nSIP",
			[]string{"the rows of the table ports have only the service spi"},
		},
		{
			writtenEnum("state-6", "branch carier 2", writtenTable("carrier", "sip")) + inBranch,
			[]string{"the branch carrier has no BLR for +43"},
		},
		{"proxyproto\nclients {\nclient a 192.0.2.1\n}\nenum user.zone\nSIP\nWEB", []string{"SIP over UDP"}},
		{"proxyproto\nenum user.zone\nLWZ {\nfrom 192.0.2.0/24\n}", []string{"IRIS over UDP"}},
		{"enum user.zone\nLWZ {\nfrom 192.0.2.77/24 fe80::1%lo\n}", []string{"all of 192.0.2.0/24 may ask"}},

		{carrier + "WEB" + inBranch, nil},
		{"enum db\nWEB", nil},
		{"enum wild.zone" + inBranch, nil},
		{"file user.zone\nSIP {\ncountry +43\nstrip 43#\n}", nil},
		{"enum alias.zone {\nbranch carrier 2\n" + liveTable + "\n}\nSIP", nil},
		{liveEnum("branch carrier 4", mistakenTable("open.csv", "carrier", "sip")) + inBranch, nil},
		{liveEnum(mistakenTable("later.csv", "", "sip", "effective {time}")) + "\nSIP", nil},
		{liveKeys + "\n" + liveEnum("state state-1", "branch carrier 2", "update carrier-a carrier +43") + inBranch, nil},
		{"enum mail.zone {\n" + mistakenTable("blocks.csv", "", "sip") + "\n}\nSIP", nil},
		{"acl {\nallow\n}\nclients {\nclient a 192.0.2.1\n}\nenum user.zone\nSIP\nWEB", nil},
	}
}

func enumMistakes() []mistake {
	const (
		client    = "clients {\nclient a 127.0.0.1\n}\n"
		secondary = "transfer {\nto 127.0.0.1:@absent@\n}\n"
	)
	forClient := mistakenTable("blocks.csv", "", "sip", "naptr 1 1 E2U+sip sip:{e164}@own for a")
	updated := func(state string, lines ...string) string {
		return liveKeys + "\n" + liveEnum(append(lines, "state "+state)...)
	}
	return []mistake{
		{"enum db 4.4.e164.arpa", []string{"no query for 4.4.e164.arpa. comes to this server block"}},
		{updated("state-2", "update carrier-a +43664 +664"), []string{"no number that starts with +664"}},
		{updated("state-3", "branch carrier 2", liveTable, "update carrier-a carier +43"), []string{"carier has no BLR"}},
		{client + updated("state-4", forClient, "update carrier-a +43664"), []string{"a loses its `for` lines"}},
		{client + secondary + liveEnum(forClient), []string{"a gets other routes at a secondary"}},
		{liveEnum("transfer notify 127.0.0.1:@absent@"), []string{"nobody may transfer"}},
		{"enum copy {\ntransfer from 127.0.0.1:OWN\n}", []string{"own address"}},
		{"clients {\nclient a 192.0.2.1\n}\n" + secondary + "enum db", []string{"client secondary 127.0.0.1"}},
		{"clients {\nothers refuse\n}\nenum db", []string{"nobody may ask"}},
		{liveEnum("numbers ported.csv {\nnaptr 1 1 E2U+sip spi:{e164}@{host}\n}"), []string{"starts with spi:"}},
		{liveEnum("numbers ported.csv {\nnaptr 1 1 E2U+sip+voice:sip spi:{host}\n}"), []string{"starts with spi:"}},
		{liveEnum(mistakenTable("ported.csv", "", "sip", "changes incomming/*.csv")), []string{"folder incomming does not"}},

		{client + liveEnum(forClient) + "\nSIP", nil},
		{client + secondary + "enum db", nil},
		{liveEnum(mistakenTable("ported.csv", "", "sip", "changes none-yet-*.csv")), nil},
	}
}

// dnssecMistakes makes keys, and adds master files for them to files.
func dnssecMistakes(t *testing.T, files testenv.Files) []mistake {
	dir := testenv.Dir(t, nil)
	newKey := func(args ...string) string {
		made := testenv.Exec(t, dir, "", "dnssec-keygen", append(args, "-q", liveOrigin)...)
		return filepath.Join(dir, strings.TrimSpace(made.Stdout))
	}
	ksk, zsk := newKey("-a", "ED25519", "-f", "KSK"), newKey("-a", "ED25519")
	otherKSK, otherZSK := newKey("-a", "ECDSAP256SHA256", "-f", "KSK"), newKey("-a", "ECDSAP256SHA256")
	files["cds.zone"] = liveTop + "@ CDS 7 15 2 " + strings.Repeat("AB", 32) + "\n"
	files["key.zone"] = liveTop + testenv.Read(t, zsk+".key")
	signed := func(file string, keys ...string) string {
		return "dnssec {\nkey file " + strings.Join(keys, " ") + "\n}\nenum " + file
	}
	return []mistake{
		{signed("cds.zone", ksk, zsk), []string{"with the ZSK alone"}},
		{signed("key.zone", ksk), []string{"is not served, since dnssec answers with its own keys"}},
		{signed("db", ksk, otherZSK+".key"), []string{"ED25519 has no ZSK", "ECDSAP256SHA256 has no KSK"}},

		{signed("cds.zone", ksk, otherKSK), nil},
		{signed("key.zone", ksk, zsk, otherKSK, otherZSK), nil},
	}
}

// expectWarnings puts all blocks in one Corefile. The server's log and `check` must each have just their warnings.
func expectWarnings(t *testing.T, files testenv.Files, mistakes []mistake) {
	t.Helper()
	var corefile string
	var ends []int // the last line of each block
	for i, m := range mistakes {
		port := func(name string) string { return fmt.Sprintf("@%s%d@", name, i) }
		corefile += fmt.Sprintf("%s:%s {\nbind 127.0.0.1\n%s\n}\n", liveOrigin, port("dns"), strings.NewReplacer(
			"SIP", "enumsip :"+port("sip"), "WEB", "enumweb :"+port("web"), "LWZ", "irislwz :"+port("lwz"), "OWN", port("dns"),
		).Replace(m.lines))
		ends = append(ends, strings.Count(corefile, "\n"))
	}
	s := testenv.Start(t, corefile, files)
	checked := testenv.Run(t, s.Dir, "check", "-strict")
	cliSays(t, checked, 1, "0 faults")
	for source, pattern := range map[string]*regexp.Regexp{
		s.Log():        regexp.MustCompile(`WARNING\].* Corefile:(\d+): (.*)`),
		checked.Stdout: regexp.MustCompile(`Corefile:(\d+): warning: (.*)`),
	} {
		got := make([][]string, len(mistakes))
		for _, match := range pattern.FindAllStringSubmatch(source, -1) {
			line, _ := strconv.Atoi(match[1])
			at, _ := slices.BinarySearch(ends, line)
			got[at] = append(got[at], match[2])
		}
		for i, m := range mistakes {
			if !slices.EqualFunc(got[i], m.warnings, strings.Contains) {
				t.Errorf("%s\ngets %q\nwant %q\nby %s", m.lines, got[i], m.warnings, pattern)
			}
		}
	}
}

func TestSettingsThatYieldNoRouteGetAWarning(t *testing.T) {
	t.Parallel()
	expectWarnings(t, mistakenFiles, append(frontMistakes(), enumMistakes()...))
}

func TestCheckGoesByTheNumbersThatAZoneHasOrMayGet(t *testing.T) {
	t.Parallel()
	const sound, noNumbers = "0 faults, 0 warnings", "no zone has numbers of +34"
	sip := func(lines ...string) string { return "\nenumsip :5060 {\n" + strings.Join(lines, "\n") + "\n}" }
	twoCountries := func(label, branch string) string {
		return "enum {\n" + branch + "\n" + mistakenTable("two.csv", label, "sip") + "\n}"
	}
	inBranch := "branch carrier 2 +43"
	for _, test := range []struct{ lines, want string }{
		{writtenEnum("state", inBranch, writtenTable("carrier", "sip")) + sip("branch carrier", "country +43"), sound},
		{liveKeys + "\n" + liveEnum("state state", inBranch, "update carrier-a carrier +43"), sound},
		{twoCountries("", "") + sip("country +49"), sound},
		{twoCountries("", "") + sip("country +34"), noNumbers},
		{twoCountries("carrier", "branch carrier 0 +43 +49") + sip("branch carrier", "country +49"), sound},
		{twoCountries("carrier", "branch carrier 2 +43 +49") + sip("branch carrier", "country +49"), sound},
		{twoCountries("carrier", "branch carrier 2 +43 +49") + sip("branch carrier", "country +34"), noNumbers},
	} {
		dir := testenv.Dir(t, testenv.Files{
			"Corefile": "e164.arpa:1053 {\n" + strings.Replace(test.lines, "WEB", "enumweb 127.0.0.1:8053", 1) + "\n}",
			"db":       liveTop,
			"two.csv":  "number,host\n+436641001,a\n+491701001,b\n",
		})
		cliSays(t, testenv.Run(t, dir, "check"), 0, test.want)
	}
}

func TestTheWordUserMeansTheUserTreeWhileAnotherZoneHasNoData(t *testing.T) {
	t.Parallel()
	s := testenv.Start(t, testenv.Block("e164.arpa", "enum user.zone "+liveOrigin,
		"enum copy 9.4.e164.arpa {\ntransfer from 127.0.0.1:@absent@\n}", "enumweb 127.0.0.1:@web@"), mistakenFiles)
	webAt(t, s.Address("web")).get("/v1/numbers/+4311?branch=user", 200, `"status":"found"`)
}

func TestKeysThatTheDNSSECPluginMisusesGetAWarning(t *testing.T) {
	t.Parallel()
	files := testenv.Files{"db": liveTop}
	expectWarnings(t, files, dnssecMistakes(t, files))
}

func TestAReloadWarnsOfATableThatNoClientFinds(t *testing.T) {
	t.Parallel()
	s := testenv.Start(t, sipBlock(), mistakenFiles)
	if s.CountLog("WARNING") > 0 {
		t.Error("a sound Corefile gets a warning")
	}
	s.Reload(strings.Replace(sipBlock(), "branch carrier 2", "branch carier 2", 1))
	s.WaitLog("plugin/enum: Corefile:6:", "the branch carrier has no BLR for +43", "branch carrier 2 +43")
	s.WaitLog("plugin/enumsip: Corefile:11:", "the branch carrier has no BLR for +43")
}

func TestTwoWaysToBindAllAddressesGetAWarning(t *testing.T) {
	t.Parallel()
	for _, test := range [][3]string{
		{"bind 0.0.0.0", "", "3.4.e164.arpa. has `bind 0.0.0.0` and example.net. has no bind"},
		{"", "bind ::", "3.4.e164.arpa. has no bind and example.net. has `bind ::`"},
		{"bind 0.0.0.0 ::", "bind ::", "example.net. has `bind ::`"},
		{"bind 0.0.0.0 ::", "bind :: 0.0.0.0", "0 warnings"},
		{"bind 127.0.0.1", "", "0 warnings"},
	} {
		corefile := fmt.Sprintf("%s:1053 {\n%s\nenum db\n}\nexample.net:1053 {\n%s\nwhoami\n}\n",
			liveOrigin, test[0], test[1])
		cliSays(t, testenv.Run(t, testenv.Dir(t, testenv.Files{"db": liveTop, "Corefile": corefile}), "check"), 0, test[2])
	}
}

func TestAZoneWithoutAMasterFile(t *testing.T) {
	t.Parallel()
	primary := func(file string) string {
		return testenv.Block(liveOrigin, "transfer {\nto *\n}", "enum "+file+" {\nstate state\nreload 50ms\n"+
			mistakenTable("ported.csv", "", "sip")+"\n}")
	}
	s := testenv.New(t, primary(""), mistakenFiles)

	// An empty zone of its own would tell every switch that no number is ported.
	secondary := testenv.Start(t, testenv.Block(liveOrigin, "enum {\ntransfer from "+s.Addr+"\n}"), nil)
	if reply := secondary.Query(liveUser("6641001"), dns.TypeNAPTR); reply.Rcode != dns.RcodeServerFailure {
		t.Errorf("a secondary without data gives\n%v", reply)
	}
	s.Start()
	secondary.Restart()
	secondary.WaitFor(liveUser("6641001"), dns.TypeNAPTR, "@ported")
	s.Expect(liveOrigin, dns.TypeNS, "localhost.")

	serial := s.Serial(liveOrigin)
	wantHigherSerial := func(after string) {
		t.Helper()
		now := s.Serial(liveOrigin)
		if now <= serial {
			t.Errorf("after %s the serial goes from %d to %d", after, serial, now)
		}
		serial = now
	}
	s.Stop()
	s.Write("ported.csv", "number,host\n+436641001,again\n")
	s.Start()
	s.WaitFor(liveUser("6641001"), dns.TypeNAPTR, "@again")
	wantHigherSerial("a port and a restart")
	s.Reload(primary("db"))
	s.Expect(liveOrigin, dns.TypeNS, "ns.example.net.")
	wantHigherSerial("a master file is added")

	for _, lines := range []string{"enum", "enum {\nbranch i 2\n}"} {
		dir := testenv.Dir(t, testenv.Files{"Corefile": liveOrigin + " {\n" + lines + "\n}"})
		cliSays(t, testenv.Run(t, dir, "check"), 1, "the master file is missing")
	}
}
