package enumsip

import (
	"fmt"
	"strings"
	"testing"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/core/dnsserver"
)

func describe(text string) string {
	c := caddy.NewTestController("dns", text)
	dnsserver.GetConfig(c).ListenHosts = []string{"127.0.0.1"}
	directives, err := parse(c)
	if err == nil {
		err = new(instance).add(directives)
	}
	if err != nil {
		return err.Error()
	}
	d := directives[0]
	return fmt.Sprintln(d.addresses, d.branch, d.suffix, d.services, d.country.Value())
}

func TestParse(t *testing.T) {
	for text, want := range map[string]string{
		"enumsip ::1": "[[::1]:5060 [::1]:5060]   [sip pstn:sip pstn:tel] 0",
		"enumsip :1 {\nbranch I\napex a.b\nservice sip\nservice h323\ncountry +43\n}": "127.0.0.1:1] i a.b. [sip h323] 43",

		"enumsip":                       ":1: wrong arguments; write: enumsip ADDRESS",
		"enumsip host":                  `:1: "host" is not an address`,
		"enumsip :1\nenumsip :1":        ":2: Testfile:1 answers SIP on 127.0.0.1:1 already",
		"enumsip :1 {\nbranch a.b\n}":   `:2: "a.b" is not a branch label`,
		"enumsip :1 {\napex a..b\n}":    `:2: "a..b" is not an ENUM apex`,
		"enumsip :1 {\nservice a/b\n}":  `:2: "a/b" is not an ENUM service`,
		"enumsip :1 {\ncountry +431\n}": `:2: "+431" is not a country code`,
		"enumsip :1 {\ncountry +999\n}": `:2: "+999" is not a country code`,
		"enumsip :1 {\nrate 1\n}":       "use one of: branch, apex, service, country",
		"enumsip :1 {\nreply both\n}":   ":2: wrong arguments; write: reply source|via",
		"enumsip :1 {\nstrip 12-3\n}":   `:2: "12-3" is not a technical prefix`,
	} {
		if got := describe(text); !strings.Contains(got, want) {
			t.Errorf("%q: got %s, want %s", text, got, want)
		}
	}
}
