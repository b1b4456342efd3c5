package naptr

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/dialtree/dialtree/internal/testenv"
)

func randomText(random *rand.Rand, most int, pieces ...string) string {
	var text strings.Builder
	for range random.IntN(most + 1) {
		text.WriteString(pieces[random.IntN(len(pieces))])
	}
	return text.String()
}

func randomPattern(random *rand.Rand) string {
	switch random.IntN(4) {
	case 0:
		return "^" + randomText(random, 6, "(", ")", `\+`, "43", "123456", ".*", ".", "*", `\`) + "$"
	case 1:
		return "[" + randomText(random, 7, "[", "]", "][", "^", "-", "-", "0", "9", "a", "+", "\xe9", `\`,
			"[:digit:]", "[:x:]", "[.5.]", "[.ab.]", "[=5=]", "[.", ".]", "[=", "=]", "[:", ":]", ".", ":", "=") + "]"
	case 2:
		return "." + randomText(random, 6, "{", "{1", "{0,", "}", "}", ",", "0", "2", "255", "256", "+", "_", "(", ")")
	}
	return randomText(random, 7, "^", "$", ".", "*", "+", "?", "|", "(", ")", "(4)", "[0-9]", "{2}", "{", "3", "a",
		`\`, `\+`, `\0`, `\1`, `\2`, `\d`, `\!`, "\xff")
}

func randomRule(random *rand.Rand) Rule {
	rule := sipRule("!" + randomPattern(random) + "!sip:a@x!")
	switch random.IntN(8) {
	case 0:
		rule.Regexp = "!" + randomText(random, 3, "(.)", "4") + "!" +
			randomText(random, 3, "x", `\`, `\0`, `\1`, `\2`, `\9`, "!") + "!"
	case 1:
		delimiter := string([]byte{"!!/|(i1I\\\x00 \xe9"[random.IntN(12)]})
		rule.Regexp = strings.ReplaceAll(rule.Regexp+randomText(random, 2, "i", "i", "I", "!", `\`, "\x00"), "!", delimiter)
	case 2:
		rule.Flags = randomText(random, 2, "u", "s", "+", "\x00", "\xe9")
		rule.Service = randomText(random, 3, "E2U", "+", "sip", " ", "\x00", "\xe9")
		rule.Replacement = randomText(random, 2, "sip:a\\@x.", "example.", `\000.`)
		rule.Regexp = randomText(random, 1, rule.Regexp)
	}
	return rule
}

// refusedByBIND returns the indexes of the rules at which named-checkzone reports an error.
func refusedByBIND(t *testing.T, rules []Rule) map[int]bool {
	const headLines = 2
	var zone strings.Builder
	zone.WriteString("@ 60 SOA ns.example. root.example. 1 1 1 1 1\n@ 60 NS ns.example.\n")
	// After an error BIND reads the field again without its quotes, and a ( would swallow the next lines.
	brackets := strings.NewReplacer("(", `\040`, ")", `\041`)
	for i, rule := range rules {
		fmt.Fprintf(&zone, "r%d 60 NAPTR %s\n", i, brackets.Replace(rule.String()))
	}
	path := filepath.Join(t.TempDir(), "rules.zone")
	if err := os.WriteFile(path, []byte(zone.String()), 0o600); err != nil {
		t.Fatal(err)
	}
	output, err := exec.CommandContext(t.Context(), testenv.Tool(t, "named-checkzone"), "test", path).CombinedOutput()
	if exit := new(exec.ExitError); err != nil && !errors.As(err, &exit) {
		t.Fatal(err)
	}
	refused := map[int]bool{}
	for _, match := range regexp.MustCompile(`rules\.zone:(\d+):`).FindAllSubmatch(output, -1) {
		line, _ := strconv.Atoi(string(match[1]))
		refused[line-headLines-1] = true
	}
	return refused
}

func TestFatalIsWhatBINDRefuses(t *testing.T) {
	testenv.Long(t)
	random := rand.New(rand.NewPCG(3403, 1))
	rules := make([]Rule, 60_000)
	for i := range rules {
		rules[i] = randomRule(random)
	}
	refused := refusedByBIND(t, rules)
	if len(refused) < len(rules)/4 || len(refused) > len(rules)*3/4 {
		t.Fatalf("BIND refuses %d of %d rules, which is too lopsided a test", len(refused), len(rules))
	}
	var c Checker
	differences := 0
	for i, rule := range rules {
		findings, fatal := c.Check(wireOf(t, rule), ownNumber), false
		for _, finding := range findings {
			fatal = fatal || finding.Fatal
		}
		if fatal != refused[i] {
			t.Errorf("%s: BIND refuses it: %t; we find %v", rule, refused[i], findings)
			differences++
			if differences == 20 {
				t.FailNow()
			}
		}
	}
	t.Logf("BIND refuses %d of %d rules", len(refused), len(rules))
}

func TestFixedStartAgreesWithRegexp(t *testing.T) {
	random := rand.New(rand.NewPCG(3402, 1))
	var c Checker
	outcomes := map[bool]int{}
	for range 20_000 {
		text := []byte(randomPattern(random))
		var fixed checkedPattern
		if !fixed.readFixedStart(text) {
			continue
		}
		general := c.compiled(text)
		if general.refused != nil || general.groups != fixed.groups {
			t.Fatalf("%s: %+v, but %+v", text, fixed, general)
		}
		for length := 1; length <= ownNumber.Len(); length++ {
			number := ownNumber.Prefix(length)
			want := c.matches(general, number)
			outcomes[want]++
			if c.matches(&fixed, number) != want {
				t.Fatalf("%s on %s: want %t", text, number, want)
			}
		}
	}
	if outcomes[true] < 100 || outcomes[false] < 100 {
		t.Errorf("too few cases: %v", outcomes)
	}
}
