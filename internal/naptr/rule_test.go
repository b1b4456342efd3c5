package naptr

import (
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"
	"pgregory.net/rapid"
)

func TestRuleSurvivesWireAndText(t *testing.T) {
	octets := rapid.Map(rapid.SliceOfN(rapid.Byte(), 0, 60), func(b []byte) string { return string(b) })
	rapid.Check(t, func(rt *rapid.T) {
		rule := Rule{
			rapid.Uint16().Draw(rt, "order"), rapid.Uint16().Draw(rt, "preference"),
			octets.Draw(rt, "flags"), octets.Draw(rt, "service"), octets.Draw(rt, "regexp"),
			rapid.StringMatching(`\.|([a-z]{1,9}\.){1,4}`).Draw(rt, "replacement"),
		}
		wire := wireOf(t, rule)
		rr, _, err := dns.UnpackRRWithHeader(dns.RR_Header{Rrtype: dns.TypeNAPTR, Rdlength: uint16(len(wire))}, wire, 0)
		if err != nil || FromRR(rr.(*dns.NAPTR)) != rule {
			rt.Fatalf("from the wire: %v, %v", rr, err)
		}
		if got, ok := FromWire(wire); !ok || got != rule {
			rt.Fatalf("FromWire gives %v", got)
		}
		if got, ok := FromWire(wire[:rapid.IntRange(0, len(wire)-1).Draw(rt, "cut")]); ok {
			rt.Fatalf("FromWire reads %v in cut data", got)
		}
		if got := ruleOf(t, rule.String()); got != rule {
			rt.Fatalf("from text: %v", got)
		}
	})
}

func TestAppendWireLimits(t *testing.T) {
	longest := strings.Repeat(strings.Repeat("a", 63)+".", 3) + strings.Repeat("a", 61) + "."
	wireOf(t, Rule{Regexp: strings.Repeat("a", 255), Replacement: longest})
	for _, rule := range []Rule{
		{Regexp: strings.Repeat("a", 256)}, {Replacement: longest[:len(longest)-1] + "a."}, {Replacement: "a..b."},
	} {
		if got, err := rule.AppendWire([]byte("kept")); err == nil || string(got) != "kept" {
			t.Errorf("%v: %q, %v", rule, got, err)
		}
	}
}

func TestApply(t *testing.T) {
	for regexp, want := range map[string]string{
		`!^.*$!sip:Info@example.net!`:             "sip:Info@example.net",
		`!^(.*)$!sip:\1@x!i`:                      "sip:+43123456@x",
		`#^\+(43)(1)(.*)$#tel:\3-\2-\1\1#`:        "tel:23456-1-4343",
		`/^.*$/http:\/\/x\//`:                     "http://x/",
		`!\+43(1)!tel:\1!`:                        "tel:1",
		`!^\+(4|43|431)!tel:\1!`:                  "tel:431", // POSIX takes the longest
		`!^[+]([[:digit:]]{2})([^5-9]*)!x:\1.\2!`: "x:43.1234",
		`!^[\+]4(9)?(3)!x:\1\2!`:                  "x:3",
		`!^(\+(4(3)1)(2)3)!x:\1,\2,\3,\4!`:        "x:+43123,431,3,2",
		`!^\+[[.1.]-4]{2,}[[=5=]]6$!x:collating!`: "x:collating",
	} {
		if got, err := sipRule(regexp).Apply(ownNumber); got != want || err != nil {
			t.Errorf("%s: got %q, %v; want %q", regexp, got, err, want)
		}
	}
	for _, regexp := range []string{`!^\+44!x:y!`, `!^\+\d+$!x:y!`, `![[:alpha:]]!x:y!`} {
		if got, err := sipRule(regexp).Apply(ownNumber); !errors.Is(err, errNoMatch) {
			t.Errorf("%s: got %q, %v; want no match", regexp, got, err)
		}
	}
	for _, regexp := range []string{
		``, `!.*!x:y`, `!.*!x:\1!`, `!.*!a@x!`, "!.*!sip:a\r\nb!", `!(.)\1!x:y!`, `!((.{99}){99})?!x:y!`,
		`!^.*$!x:\1!`, `!^(.*)$!x:\2!`,
	} {
		if got, err := sipRule(regexp).Apply(ownNumber); err == nil || errors.Is(err, errNoMatch) {
			t.Errorf("%s: got %q, %v; want a fault", regexp, got, err)
		}
	}
}

func TestEnumservices(t *testing.T) {
	longest := strings.Repeat("a", maxServiceToken)
	for field, want := range map[string][]string{
		"E2U+sip":               {"sip"},
		"e2u+Voice:TEL+sms:tel": {"voice:tel", "sms:tel"},
		"sip+E2U":               {"sip"},
		"E2U+b_d+sip+a:":        {"sip"},
		"E2U+" + longest:        {longest},
		"E2U+a" + longest:       nil,
		"E2U_sip":               nil,
		"E2U":                   nil,
		"SIP+D2U":               nil,
	} {
		if got := (Rule{Service: field}).Enumservices(); !slices.Equal(got, want) {
			t.Errorf("%s: got %q, want %q", field, got, want)
		}
	}
}
