package naptr

import (
	"bytes"
	"fmt"
	"strings"
)

// ClientProblems says what Kamailio, Asterisk or FreeSWITCH would reject in a
// rule at a number, even though the RFCs may allow it. Each entry gives the
// cause and the fix. Asterisk also fails on a rule that does not match its
// number, which Checker finds.
func ClientProblems(r Rule) []string {
	if r.Flags == "" {
		return []string{
			`Kamailio ignores a non-terminal rule, and Asterisk fails the whole lookup on it; write "u" rules here, or a CNAME`,
		}
	}
	if !strings.EqualFold(r.Flags, "u") {
		return []string{
			fmt.Sprintf(`Asterisk fails the whole lookup on a rule with the flags %q; keep only "u" rules at a number`, r.Flags),
		}
	}
	var problems []string
	if r.HasReplacement() {
		problems = append(problems, "FreeSWITCH skips a rule that has a replacement; write . there")
	}
	e, err := splitExpression([]byte(r.Regexp))
	if err != nil {
		return problems
	}
	if e.delimiter != '!' {
		problems = append(problems, fmt.Sprintf("Kamailio and FreeSWITCH cannot read the delimiter %q; write !",
			r.Regexp[:1]))
	} else if strings.Count(r.Regexp, "!") > 3 {
		problems = append(problems, `Kamailio cannot read the escaped delimiter \!; write %21 in a URI`)
	}
	if bytes.Contains(e.pattern, []byte(`\d`)) {
		problems = append(problems, `Kamailio cannot match \d; write [0-9]`)
	}
	return problems
}
