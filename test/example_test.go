package test

import (
	"os"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/testenv"
)

// exampleStart serves corefile.example with DNS on port, and the other fronts on free ports.
func exampleStart(t *testing.T, port string) *testenv.Server {
	t.Helper()
	entries, err := os.ReadDir(testenv.Repo(t, "zones"))
	testenv.Must(t, err)
	files := testenv.Files{}
	for _, entry := range entries {
		files["zones/"+entry.Name()] = testenv.Read(t, testenv.Repo(t, "zones", entry.Name()))
	}
	ports := strings.NewReplacer(":1053", ":"+port, ":1715", ":@lwz@", ":1713", ":@xpc@",
		":8053", ":@web@", ":8054", ":@admin@", ":5053", ":@sip@")
	return testenv.Start(t, ports.Replace(testenv.Read(t, testenv.Repo(t, "corefile.example"))), files)
}

func TestExampleAnswersDig(t *testing.T) {
	t.Parallel()
	s := exampleStart(t, "@dns@")
	if s.CountLog("WARNING")+s.CountLog("ERROR") > 0 {
		t.Error("the example does not start cleanly")
	}
	_, port, _ := strings.Cut(s.Addr, ":")
	rule := func(uri string) string { return `100 10 "u" "E2U+sip" "!^(.*)$!` + uri + `!" .` }
	for question, want := range map[string]string{
		"carrier.3.4.e164.arpa TXT":       `"2"`,
		"carrier.3.4.e164.arpa TYPE65300": `\# 20 0207636172726965720465313634046172706100`,
		"carrier.3.4.e164.arpa NAPTR":     `0 0 "u" "E2U+X-blr" "!^.*$!data:,2!" .`,
		"carrier.7.e164.arpa TXT":         `"0"`,
		"carrier.1.e164.arpa TXT":         `"4"`,
		"i.4.4.e164.arpa TXT":             `"2"`,

		"6.5.4.3.2.1.carrier.3.4.e164.arpa NAPTR":       rule(`sip:\\1@at.example.net`),
		"5.4.3.2.1.0.9.7.carrier.e164.arpa NAPTR":       rule(`sip:\\1@ru.example.net`),
		"7.6.5.4.3.2.1.carrier.4.9.7.1.e164.arpa NAPTR": rule(`sip:\\1@npa794.example.net`),
		"3.2.1.0.6.4.9.7.0.2.i.4.4.e164.arpa NAPTR":     rule(`sip:\\1@gb.example.net`),
		"7.6.5.4.3.2.1.4.6.6.3.4.e164.arpa NAPTR":       `100 10 "u" "E2U+sip" "!^.*$!sip:mobile@example.org!" .`,
		"_iris-lwz._udp.example.net SRV":                "0 0 1715 iris.example.net.",
	} {
		result := testenv.Exec(t, s.Dir, "", "dig",
			append([]string{"-r", "@127.0.0.1", "-p", port, "+short"}, strings.Fields(question)...)...)
		if strings.TrimSpace(result.Stdout) != want {
			t.Errorf("dig %s: want %s, got %v", question, want, result)
		}
	}
	if reply := s.Query(testenv.Name("+431987650", "e164.arpa"), dns.TypeNAPTR); reply.Authoritative ||
		!strings.Contains(testenv.Section(reply.Ns), "ns.example.org.") {
		t.Errorf("want a referral to the holder's server, got %v", reply)
	}
}
