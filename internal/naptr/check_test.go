package naptr

import (
	"fmt"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/e164"
)

var ownNumber = e164.MustParse("+43123456")

// ruleOf reads the data of a NAPTR as a master file has it.
func ruleOf(t testing.TB, text string) Rule {
	t.Helper()
	rr, err := dns.NewRR(". NAPTR " + text)
	if err != nil {
		t.Fatal(err)
	}
	return FromRR(rr.(*dns.NAPTR))
}

func wireOf(t testing.TB, r Rule) []byte {
	t.Helper()
	wire, err := r.AppendWire(nil)
	if err != nil {
		t.Fatal(err)
	}
	return wire
}

func sipRule(regexp string) Rule { return Rule{100, 10, "u", "E2U+sip", regexp, "."} }

func TestCheckPassesSoundRules(t *testing.T) {
	var c Checker
	for _, text := range []string{
		`"u" "E2U+sip" "!^.*$!sip:info@example.net!" .`,
		`"U" "e2u+SIP" "!^(.*)$!sip:\\1@example.net!i" .`,
		`"u" "E2U+sip" "!^(.*)$!sip:\0921@example.net!" .`,
		`"u" "E2U+voice:tel+sms:tel" "/^(\\+43123456)$/tel:\\1/" .`,
		`"u" "E2U+pstn:sip" "!^\\+43([0-9]{1,9})$!sip:0\\1;npdi;rn=%2B43@[2001:db8::1]!" .`,
		`"u" "E2U+sip" "!^.*$!sip:1@example.net!" .`,
		`"u" "E2U+X-blr" "!^.*$!data:,2!" .`,
		`"" "" "" next.example.net.`,
		`"" "E2U+sip" "" next.example.net.`,
		`"s" "DCHK1:iris.lwz" "" _iris._udp.example.net.`,
	} {
		if findings := c.Check(wireOf(t, ruleOf(t, "100 10 "+text)), ownNumber); findings != nil {
			t.Errorf("%s: %v", text, findings)
		}
	}
}

func TestCheckNamesFieldAndFix(t *testing.T) {
	tests := []struct {
		text       string
		fatal      bool
		field, fix string
	}{
		{`"u" "E2U+sip" "!(.*)!sip:\1@x!" .`, false, FieldRegexp, `write \\1`},
		{`"u" "E2U+sip" "!(.*)!sip:\001@x!" .`, false, FieldRegexp, `write \\1`},
		{`"u" "E2U+sip" "!^\+43(.*)$!sip:\\1@x!" .`, true, FieldRegexp, `written \\+`},
		{`"u" "E2U+sip" "" sip:info@example.net.`, false, FieldReplacement, "write the URI in the regexp"},
		{`"u" "E2U+sip" "!^.*$!sip:a@x!" example.net.`, false, FieldReplacement, "write . here"},
		{`"u" "E2U_sip" "!^.*$!sip:a@x!" .`, false, FieldService, `write "E2U+sip"`},
		{`"u" "h323+E2U" "!^.*$!h323:a@x!" .`, false, FieldService, `write "E2U+h323"`},
		{`"u" "pstn:tel" "!^.*$!tel:+43123456!" .`, false, FieldService, `write "E2U+pstn:tel"`},
		{`"u" "E2U+sip" "" .`, false, FieldRegexp, "yields no URI"},
		{`"u" "E2U+sip" "!^.*$!info@example.net!" .`, false, FieldRegexp, "not a URI"},
		{`"u" "E2U+sip" "!^.*$!!" .`, false, FieldRegexp, "not a URI"},
		{`"u" "E2U+sip" "!^.*$!sip:a b@x!" .`, false, FieldRegexp, "write %20"},
		{`"u" "E2U+sip" "!^.*$!sip:5%@x!" .`, false, FieldRegexp, "write %25"},
		{`"u" "E2U+sip" "!^\\+43123457$!sip:a@x!" .`, false, FieldRegexp, "does not match +43123456"},
		{`"u" "E2U+sip" "!^43(.*)$!sip:\\1@x!" .`, false, FieldRegexp, "does not match +43123456"},
		{`"u" "E2U+sip" "!^\\+(\\d+)$!sip:\\1@x!" .`, false, FieldRegexp, "write [0-9]"},
		{`"u" "E2U+sip" "!^.*$!sip:\\1@x!" .`, true, FieldRegexp, "group 1"},
		{`"u" "E2U+sip" "!^.*$!sip:a@x" .`, true, FieldRegexp, "fewer than three"},
		{`"u" "E2U+sip" "!^.*$!sip:a!b@x!" .`, true, FieldRegexp, "write %21"},
		{`"s" "E2U+sip" "!^.*$!sip:a@x!" .`, false, FieldFlags, `write "u"`},
		{`"" "E2U+sip" "!^.*$!sip:a@x!" .`, false, FieldFlags, `write "u"`},
		{`"" "E2U+sip" "!^.*$!x!" next.example.`, false, FieldRegexp, `write ""`},
		{`"s" "SIP+D2U" "!a!b!" next.example.`, false, FieldReplacement, "never both"},
		{`"s" "SIP+D2U" "" .`, false, FieldReplacement, "neither"},
		{`"E2U+sip" "u" "!^.*$!sip:a@x!" .`, false, FieldFlags, "order of the fields"},
	}
	var c Checker
	for _, test := range tests {
		got := c.Check(wireOf(t, ruleOf(t, "100 10 "+test.text)), ownNumber)
		if len(got) != 1 || got[0].Fatal != test.fatal || got[0].Field != test.field ||
			!strings.Contains(got[0].Message, test.fix) {
			t.Errorf("%s: got %#v, want fatal=%t in %s with %q", test.text, got, test.fatal, test.field, test.fix)
		}
	}
}

func TestCheckRefusesCutData(t *testing.T) {
	var c Checker
	wire := wireOf(t, Rule{Flags: "s", Service: "SIP+D2U", Replacement: "example.net."})
	for length := range wire {
		if got := c.Check(wire[:length], 0); len(got) != 1 || !got[0].Fatal {
			t.Errorf("%d of %d octets: %v", length, len(wire), got)
		}
	}
}

func TestCheckerCacheIsBounded(t *testing.T) {
	var c Checker
	for i := range 2*maxCachedPatterns + 1 {
		c.Check(wireOf(t, sipRule(fmt.Sprintf("!%d!sip:a@x!", i))), 0)
		if len(c.patterns) > maxCachedPatterns {
			t.Fatalf("%d patterns are cached", len(c.patterns))
		}
	}
}

// numberedRules returns rules that differ only in their digits, and their numbers.
func numberedRules(t testing.TB, format string) (wires [][]byte, numbers []e164.Number) {
	for i := range 4 * maxCachedPatterns {
		number := e164.MustParse(fmt.Sprint(436640000000 + 977*i))
		wires = append(wires, wireOf(t, sipRule(fmt.Sprintf(format, number))))
		numbers = append(numbers, number)
	}
	return wires, numbers
}

var numberedFormats = map[string]string{
	"in URI":     `!^.*$!sip:%s@carrier17.example.net!`,
	"in pattern": `!^(\%s)$!sip:\1@carrier17.example.net!`,
}

func TestCheckDoesNotAllocate(t *testing.T) {
	for name, format := range numberedFormats {
		var c Checker
		wires, numbers := numberedRules(t, format)
		i := 0
		if allocations := testing.AllocsPerRun(len(wires)-1, func() { c.Check(wires[i], numbers[i]); i++ }); allocations > 0 {
			t.Errorf("digits %s: %v allocations a rule", name, allocations)
		}
	}
}

func BenchmarkCheck(b *testing.B) {
	for name, format := range numberedFormats {
		b.Run(name, func(b *testing.B) {
			var c Checker
			wires, numbers := numberedRules(b, format)
			for i := 0; b.Loop(); i = (i + 1) % len(wires) {
				c.Check(wires[i], numbers[i])
			}
		})
	}
}

func TestClientProblems(t *testing.T) {
	for text, want := range map[string]string{
		`"u" "E2U+sip" "!^(.*)$!sip:\\1@x!" .`: "",
		`"u" "E2U+sip" "/^.*$/sip:a@x/" .`:     "cannot read the delimiter",
		`"u" "E2U+sip" "!^.*$!sip:a\\!b@x!" .`: "escaped delimiter",
		`"u" "E2U+sip" "!\\d!sip:a@x!" .`:      `cannot match \d`,
		`"u" "E2U+sip" "!^.*$!sip:a@x!" x.`:    "FreeSWITCH skips",
		`"" "" "" next.example.`:               "Kamailio ignores",
		`"s" "SIP+D2U" "" next.example.`:       "Asterisk fails",
	} {
		got := ClientProblems(ruleOf(t, "1 1 "+text))
		if want == "" && got != nil || want != "" && (len(got) != 1 || !strings.Contains(got[0], want)) {
			t.Errorf("%s: got %q, want %q", text, got, want)
		}
	}
}

// FuzzCheck holds the checker, with its shortcuts, to what Apply really does.
func FuzzCheck(f *testing.F) {
	for _, seed := range []string{
		`!^.*$!sip:a@x!`, `!^(\+43)(1.*)$!tel:\1\2!i`, `/[^[:alpha:]a-z]{2,}|\+/x:\//`, `!^\+43123456$!x:y!`,
	} {
		f.Add(seed)
	}
	var c Checker
	f.Fuzz(func(t *testing.T, regexp string) {
		c.Check([]byte(regexp), ownNumber)
		rule := sipRule(regexp)
		wire, err := rule.AppendWire(nil)
		if err != nil {
			return
		}
		findings := c.Check(wire, ownNumber)
		uri, err := rule.Apply(ownNumber)
		if len(findings) > 0 && findings[0].Fatal && err == nil {
			t.Errorf("gives %q despite %v", uri, findings)
		}
		// What a back-reference holds is beyond the checker.
		if len(findings) == 0 && err != nil && !strings.Contains(err.Error(), "not a URI") {
			t.Errorf("no finding, but %v", err)
		}
	})
}
