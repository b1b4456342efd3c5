package test

import (
	"fmt"
	"net"
	"strings"
	"testing"

	"github.com/dialtree/dialtree/internal/resolver"
	"github.com/dialtree/dialtree/internal/testenv"
	"github.com/dialtree/dialtree/internal/testenv/daemon"
)

func lookupRule(owner, host string) string {
	return owner + ` NAPTR 100 10 "u" "E2U+sip" "!^(.*)$!sip:\\1@` + host + `!" .` + "\n"
}

// lookupZones have the shapes of the carrier draft's §7, and the names of RFC 5527 §7.
func lookupZones() map[string]string {
	const cut = " NS ns.example.net.\n"
	return map[string]string{
		"3.4.e164.arpa": "carrier" + cut + "5" + cut + lookupRule("6.5.4.3.2.1", "user") +
			`6.5.4.3.2.1 NAPTR 50 20 "u" "E2U+voice:tel+sms:tel" "/^.*$/tel:+43999/" .` + "\n",
		"carrier.3.4.e164.arpa":     "@ BLR 2\n" + lookupRule("6.5.4.3.2.1", "at") + lookupRule("7.5.4.3.2.1", "at"),
		"7.e164.arpa":               "carrier BLR 0\n",
		"7.carrier.e164.arpa":       lookupRule("5.4.3.2.1.0.9", "ru"),
		"1.e164.arpa":               "carrier BLR 4\n4.9.7" + cut + lookupRule("4.3.2.1.0.5.5.5.2.1.2.i", "us"),
		"carrier.4.9.7.1.e164.arpa": lookupRule("7.6.5.4.3.2.1", "npa"),
		"4.4.e164.arpa":             lookupRule("3.2.1.0.6.4.9.7.0.2.i", "gb"),
	}
}

// lookupAt returns a way to run the command against one server.
func lookupAt(t *testing.T, address string) func(stdin, args string) testenv.Result {
	return func(stdin, args string) testenv.Result {
		t.Helper()
		return testenv.Exec(t, "", stdin, testenv.Binary(t), strings.Fields("lookup -server "+address+" "+args)...)
	}
}

func lookupExamples(t *testing.T, address string) {
	lookup := lookupAt(t, address)
	cliPrints(t, lookup("", "-branch carrier +43(1)23456 +7(90)12345 +1(794) 123 4567"),
		"+43123456 carrier 100 10 sip sip:+43123456@at",
		"+79012345 carrier 100 10 sip sip:+79012345@ru",
		"+17941234567 carrier 100 10 sip sip:+17941234567@npa")
	cliPrints(t, lookup("", "-branch i +1 21255501234 +44 2079460123"),
		"+121255501234 i 100 10 sip sip:+121255501234@us",
		"+442079460123 i 100 10 sip sip:+442079460123@gb")
}

func TestLookupAgainstKnotWithTXT(t *testing.T) {
	t.Parallel()
	var config daemon.Config
	files := testenv.Files{}
	for origin, text := range lookupZones() {
		config.Zones = append(config.Zones, daemon.Zone{Origin: origin + ".", File: origin})
		files[origin] = checkedHead + strings.ReplaceAll(text, " BLR ", " TXT ")
	}
	lookupExamples(t, testenv.StartPeer(t, daemon.Knot, config, files).Addr)
}

func TestLookup(t *testing.T) {
	t.Parallel()
	zones := lookupZones()
	for i := range 40 {
		zones["3.4.e164.arpa"] += lookupRule("4.4", fmt.Sprint("one-of-too-many-for-udp-", i))
	}
	zones["3.4.e164.arpa"] += lookupRule("6.6", `x\226\128\174`) + lookupRule("6.6", `\027[2J`)
	server := cliServe(t, zones, testenv.Files{})
	server.Start()
	lookupExamples(t, server.Addr)
	lookup := lookupAt(t, server.Addr)

	cliPrints(t, lookup("", "-both 0043 1 23456"),
		"+43123456 user 50 20 voice:tel tel:+43999",
		"+43123456 user 50 20 sms:tel tel:+43999",
		"+43123456 user 100 10 sip sip:+43123456@user",
		"+43123456 carrier 100 10 sip sip:+43123456@at")
	cliPrints(t, lookup("", "+43123456 -service sms"), "+43123456 user 50 20 sms:tel tel:+43999")
	cliSays(t, lookup("", "-v +4344"), 0, "asking over TCP", "40 found")
	cliSays(t, lookup("", "-v -branch carrier +43123456 +43123457"), 0,
		"; the country code is +43", "carrier goes in after 2 digits", "; 6.5.4.3.2.1.carrier.3.4.e164.arpa. NAPTR",
		`; rule 100 10 "u"`, "+43123456 carrier", "(cached)", "+43123457 carrier")
	if result := lookup("", "-v +4366"); strings.ContainsAny(result.Stdout+result.Stderr, "\x1b\u202e") ||
		!strings.Contains(result.Stdout, `\027[2J`) {
		t.Errorf("a control character must be written out: %q", result)
	}

	cliSays(t, lookup("", "-both +43123457"), 0, "+43123457 carrier 100", "+43123457 user: not found")
	cliSays(t, lookup("", "+43123456 +43123458"), 1, "sip:+43123456@user",
		"not found: 8.5.4.3.2.1.3.4.e164.arpa. does not exist")
	cliSays(t, lookup("", "-service h323 +43123456"), 1, "gives a URI for h323")
	cliSays(t, lookup("", "-branch carrier +442079460123"), 1, "+44 has no branch location record")
	cliSays(t, lookup("", "+4351"), 2, "could not ask", "only refers to ns.example.net.")
	cliSays(t, lookup("", "+4930123"), 2, "could not ask", "refuses")
	cliSays(t, lookup("", ""), 2, "give a number")

	cliSays(t, lookup("\ufeff# ported\r\n+43 1 23456\r\n\r\n01 23456\r\ntel:+7-90-12345", "-branch carrier"), 2,
		"sip:+43123456@at", "sip:+79012345@ru", `stdin:4: "01 23456" is not a phone number`)

	type report struct {
		Input, Number, Tree, Status, Reason, Domain string
		Routes                                      []resolver.Route
		Steps                                       []string
	}
	result := lookup("+7 90 12345\nx\n", "-both -json -v")
	reports := cliReports[report](t, result, 3)
	want := resolver.Route{
		Order: 100, Preference: 10, Service: "sip", URI: "sip:+79012345@ru", Domain: "5.4.3.2.1.0.9.7.carrier.e164.arpa.",
	}
	if user, carrier, bad := reports[0], reports[1], reports[2]; result.Status != 2 ||
		user.Status != "not-found" || user.Tree != "user" || user.Routes == nil || bad.Status != "error" ||
		bad.Reason == "" ||
		carrier.Status != "found" || carrier.Input != "+7 90 12345" || carrier.Number != "+79012345" ||
		carrier.Domain != want.Domain || carrier.Routes[0] != want || len(carrier.Steps) == 0 {
		t.Error(result)
	}
}

func TestLookupAtASilentServer(t *testing.T) {
	t.Parallel()
	silent, err := net.ListenPacket("udp", "127.0.0.1:0")
	testenv.Must(t, err)
	defer silent.Close()
	cliSays(t, lookupAt(t, silent.LocalAddr().String())("", "-timeout 20ms +431"), 2, "could not ask",
		"does not reply within 20ms")
}
