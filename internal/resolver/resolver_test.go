package resolver

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/testenv"
	"github.com/dialtree/dialtree/internal/testenv/daemon"
)

// startPeer serves zones, given by origin without SOA and NS, from another maker's server.
func startPeer(t *testing.T, kind daemon.Peer, zones map[string]string) *Stub {
	var config daemon.Config
	files := testenv.Files{}
	for origin, text := range zones {
		files[origin+"zone"] = "$TTL 60\n@ SOA ns.example. root.example. 1 60 60 60 60\n@ NS ns.example.\n" + text + "\n"
		config.Zones = append(config.Zones, daemon.Zone{Origin: origin, File: origin + "zone"})
	}
	return &Stub{Servers: []string{testenv.StartPeer(t, kind, config, files).Addr}, Timeout: testenv.Patience}
}

func sipAt(owner, user string) string {
	return fmt.Sprintf("%s NAPTR 100 10 \"u\" \"E2U+sip\" \"!^.*$!sip:%s@x!\" .\n", owner, user)
}

func pointerAt(owner string, order int, target string) string {
	return fmt.Sprintf("%s NAPTR %d 10 \"\" \"\" \"\" %s\n", owner, order, target)
}

// chain returns count links from first through name1, name2... to a rule.
func chain(first, name string, count int, link func(owner, target string) string) (text string) {
	for i := 1; i <= count; i++ {
		text += link(first, fmt.Sprint(name, i))
		first = fmt.Sprint(name, i)
	}
	return text + sipAt(first, name)
}

func fan(owner, name string, count int) (text string) {
	for i := 1; i <= count; i++ {
		text += pointerAt(owner, i, fmt.Sprint(name, i))
	}
	return text + sipAt(fmt.Sprint(name, count), name)
}

// outcome sums a lookup up in one line.
func outcome(t *testing.T, r *Resolver, number, label string) string {
	result, err := r.Resolve(t.Context(), e164.MustParse(number), label)
	switch {
	case err != nil:
		return "error: " + err.Error()
	case len(result.Routes) == 0:
		return "none: " + result.Reason
	}
	var routes []string
	for _, route := range result.Routes {
		routes = append(routes, route.Service+"="+route.URI)
	}
	return strings.Join(routes, " ") + strings.Repeat(" missed", len(result.Missed))
}

// expect wants routes exactly, and of "none: TEXT" or "error: TEXT" the kind and the text within.
func expect(t *testing.T, r *Resolver, number, label, want string) {
	t.Helper()
	got := outcome(t, r, number, label)
	kind, text, _ := strings.Cut(want, ": ")
	if got != want && (text == "" || !strings.HasPrefix(got, kind+": ") || !strings.Contains(got, text)) {
		t.Errorf("%s %s:\n got %s\nwant %s", number, label, got, want)
	}
}

func newResolver(t *testing.T, stub *Stub, suffix string, services ...string) *Resolver {
	r, err := New(stub, suffix, services)
	testenv.Must(t, err)
	return r
}

func ruleZones() map[string]string {
	cname := func(owner, target string) string { return owner + " CNAME " + target + "\n" }
	pointer := func(owner, target string) string { return pointerAt(owner, 1, target) }
	var wide string
	for i := range 60 {
		wide += fmt.Sprintf("0.4 NAPTR %d 1 \"u\" \"E2U+sip\" \"!^\\\\+44$!sip:filler@example.net!\" .\n", i)
	}
	return map[string]string{
		"example.": sipAt("target", "other-zone") + sipAt("1.moved", "dname"),
		"private.": `1 NAPTR 1 1 "u" "E2U+P-x" "!^.*$!x:private!" .`,
		"3.4.e164.arpa.": `
1.1 NAPTR 200 1 "u" "E2U+voice:tel+sms:tel" "#^(.*)$#tel:\\1#" .
1.1 NAPTR 100 20 "U" "sip+E2U" "/^\\+43(.*)$/sip:0\\1@old/i" .
1.1 NAPTR 100 10 "u" "e2u+SIP" "!^.*$!sip:First@x!" .
1.1 NAPTR 1 1 "z" "E2U+sip" "!^.*$!sip:unknown-flag@x!" .
1.1 NAPTR 1 2 "u" "E2U+sip" "!^\\+44!sip:no-match@x!" .
1.1 NAPTR 1 3 "u" "SIP+D2U" "!^.*$!sip:other-application@x!" .
1.1 NAPTR 1 4 "u" "E2U+P-x" "!^.*$!x:private!" .
1.1 NAPTR 1 5 "u" "E2U+sip" "!^.*$!no-uri!" .
2.1 TXT "no rule"
0.2 CNAME target.example.
1.2 CNAME absent.example.
2.2 CNAME unserved.test.
3.2 DNAME moved.example.
4.2 CNAME loop
loop CNAME 4.2
5.2 CNAME a.9
9 NS ns.elsewhere.test.
late NAPTR 900 1 "u" "E2U+sip" "!^(.*)$!sip:\\1@late!" .
` + chain("6.2", "alias", maxAliases, cname) + chain("7.2", "longalias", maxAliases+1, cname) +
			pointerAt("0.3", 1, "late") + sipAt("0.3", "second") +
			pointerAt("1.3", 1, "back") + pointerAt("back", 1, "1.3") +
			pointerAt("2.3", 1, "unserved.test.") + sipAt("2.3", "backup") +
			pointerAt("3.3", 1, "unserved.test.") +
			chain("4.3", "hop", maxChain, pointer) + chain("5.3", "longhop", maxChain+1, pointer) +
			fan("6.3", "fan", maxDomains-1) + fan("7.3", "widefan", maxDomains) +
			wide + sipAt("0.4", "over-tcp"),
	}
}

// Knot stops at a zone's edge and after a few aliases, where NSD goes on. The outcome must be the same.
func TestRules(t *testing.T) {
	for _, kind := range []daemon.Peer{daemon.Knot, daemon.NSD} {
		t.Run(kind.Name, func(t *testing.T) {
			t.Parallel()
			stub := startPeer(t, kind, ruleZones())
			r := newResolver(t, stub, "e164.arpa")
			for number, want := range map[string]string{
				"+4311":  "sip=sip:First@x sip=sip:011@old voice:tel=tel:+4311 sms:tel=tel:+4311",
				"+4312":  "none: 2.1.3.4.e164.arpa. has no NAPTR record",
				"+4313":  "none: 3.1.3.4.e164.arpa. does not exist",
				"+4391":  "error: only refers to ns.elsewhere.test. for 9.3.4.e164.arpa.",
				"+4411":  "error: refuses",
				"+4320":  "sip=sip:other-zone@x",
				"+4321":  "none: absent.example. does not exist",
				"+4322":  "error: unserved.test. NAPTR",
				"+43231": "sip=sip:dname@x",
				"+43232": "none: 2.moved.example. does not exist",
				"+4324":  "error: loop",
				"+4325":  "error: only refers to",
				"+4326":  "sip=sip:alias@x",
				"+4327":  "error: more than 16 aliases",
				"+4330":  "sip=sip:+4330@late sip=sip:second@x",
				"+4331":  "none: no rule at",
				"+4332":  "sip=sip:backup@x missed",
				"+4333":  "error: refuses",
				"+4334":  "sip=sip:hop@x",
				"+4335":  "error: more than 5 non-terminal rules",
				"+4336":  "sip=sip:fan@x",
				"+4337":  "error: more than 32 domains",
				"+4340":  "sip=sip:over-tcp@x",
			} {
				expect(t, r, number, "", want)
			}
			for services, want := range map[string]string{
				"E2U+SMS":       "sms:tel=tel:+4311",
				"voice:tel,p-x": "p-x=x:private voice:tel=tel:+4311",
				"voice:sip":     "none: gives a URI for voice:sip",
				"si":            "none: gives a URI for si",
			} {
				expect(t, newResolver(t, stub, "e164.arpa", strings.Split(services, ",")...), "+4311", "", want)
			}
			expect(t, newResolver(t, stub, "private"), "+1", "", "p-x=x:private")
		})
	}
}

func TestBranches(t *testing.T) {
	t.Parallel()
	stub := startPeer(t, daemon.Knot, map[string]string{
		"3.4.e164.arpa.": `
txt TXT "2"
txt TXT "a remark"
ebl TYPE65300 \# 12 030178076578616d706c6500
naptr NAPTR 0 0 "u" "E2U+X-blr" "!^.*$!data:,2!" .
alias CNAME txt
split TXT "2"
split TXT "3"
far TXT "9"
five.3.2.1 TXT "5"
six.4.3.2.1 TXT "6"
child NS ns.elsewhere.test.
9 NS ns.elsewhere.test.
` + sipAt("1.txt", "txt") + sipAt("1.naptr", "naptr") + sipAt("1.alias", "alias") + sipAt("4.five.3.2.1", "five") +
			sipAt("5.six.4.3.2.1", "six") + sipAt("1.9.i", "interim"),
		"4.4.e164.arpa.":   "i DNAME 4.4.example.",
		"1.e164.arpa.":     "i TXT \"4\"\n" + sipAt("5.i.2.1.2", "published"),
		"9.9.e164.arpa.":   "carrier TXT \"2\"\n" + sipAt("1.9.carrier", "irregular"),
		"3.8.8.e164.arpa.": sipAt("9.i.0.0.1.5", "network"),
		"example.":         sipAt("2.x.1.3.4", "ebl") + sipAt("2.4.4", "long-term"),
	})
	r := newResolver(t, stub, "E164.arpa.")
	for _, test := range [][3]string{
		{"+431", "TXT", "sip=sip:txt@x"},
		{"+4312", "ebl", "sip=sip:ebl@x"},
		{"+431", "naptr", "sip=sip:naptr@x"},
		{"+43", "naptr", "none: no rule at"},
		{"+431", "alias", "sip=sip:alias@x"},
		{"+431", "split", "error: disagree"},
		{"+431", "far", "none: ends before the branch"},
		{"+431234", "five", "sip=sip:five@x"},
		{"+432234", "five", "none: no branch location record"},
		{"+4312345", "six", "none: no branch location record"},
		{"+431", "child", "error: only refers to"},
		{"+4391", "carrier", "error: only refers to"},
		{"+491", "carrier", "error: refuses"},
		{"+9991", "carrier", "sip=sip:irregular@x"},
		{"+4391", "i", "sip=sip:interim@x"},
		{"+442", "i", "sip=sip:long-term@x"},
		{"+12125", "i", "sip=sip:published@x"},
		{"+88351009", "i", "sip=sip:network@x"},
		{"+88351", "i", "none: ends before the branch"},
	} {
		expect(t, r, test[0], test[1], test[2])
	}
}

func TestBranchIsFetchedOncePerCountryCode(t *testing.T) {
	server := startScript(t, map[string]reply{
		"c.3.4.e164.arpa. NAPTR":   {answer: `NAPTR 0 0 "u" "E2U+X-blr" "!^.*$!data:,2!" .`},
		"c.7.e164.arpa. NAPTR":     {authority: "e164.arpa. SOA a. b. 1 1 1 1 1"},
		"c.7.e164.arpa. TYPE65300": {rcode: 2},
		"c.7.e164.arpa. TXT":       {answer: `TXT "0"`},
	})
	r := newResolver(t, stubOf(server), "e164.arpa")
	for _, number := range []string{"+431", "+71", "+432", "+72"} {
		expect(t, r, number, "c", "none: does not exist")
	}
	want := []string{
		"c.3.4.e164.arpa. NAPTR", "1.c.3.4.e164.arpa. NAPTR",
		"c.7.e164.arpa. NAPTR", "c.7.e164.arpa. TYPE65300", "c.7.e164.arpa. TXT", "1.7.c.e164.arpa. NAPTR",
		"2.c.3.4.e164.arpa. NAPTR", "2.7.c.e164.arpa. NAPTR",
	}
	if got := server.questions(); !slices.Equal(got, want) {
		t.Errorf("asked %q,\n want %q", got, want)
	}
}

func TestFailedBranchLookupIsNotAbsence(t *testing.T) {
	noData := reply{authority: "e164.arpa. SOA a. b. 1 1 1 1 1"}
	for _, failing := range []string{
		"i.3.4.e164.arpa. NAPTR", "i.3.4.e164.arpa. TYPE65300", "i.3.4.e164.arpa. TXT", "i.1.3.4.e164.arpa. NAPTR",
	} {
		script := map[string]reply{
			"i.3.4.e164.arpa. NAPTR": noData, "i.3.4.e164.arpa. TYPE65300": noData, "i.3.4.e164.arpa. TXT": noData,
		}
		script[failing] = reply{rcode: 2}
		r := newResolver(t, stubOf(startScript(t, script)), "e164.arpa")
		for range 2 {
			expect(t, r, "+431", "i", "error: SERVFAIL")
		}
	}
}

func TestArgumentsAreChecked(t *testing.T) {
	longest := strings.Repeat("a.", maxSuffix/2)
	number := e164.MustParse("+123456789012345")
	if _, err := New(nil, longest, nil); err != nil || !fitsDNS(number.BranchDomain(strings.Repeat("a", 63), 1, longest)) {
		t.Errorf("the longest apex: %v", err)
	}
	for _, suffix := range []string{"a" + longest, "", "a..b", "a b"} {
		if _, err := New(nil, suffix, nil); err == nil {
			t.Errorf("apex %q is accepted", suffix)
		}
	}
	for label, valid := range map[string]bool{
		"i": true, "44": true, "4": false, "a.b": false, "*": false, strings.Repeat("a", 64): false,
	} {
		if err := CheckLabel(label); (err == nil) != valid {
			t.Errorf("label %q: %v", label, err)
		}
	}
}
