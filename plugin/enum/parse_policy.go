package enum

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/dialtree/dialtree/internal/authority"
	"github.com/dialtree/dialtree/internal/corefile"
)

// policySyntax is the settings of a table that play no part in its records.
var policySyntax = corefile.Syntax[authority.Policy]{
	{Usage: "name NAME", MinArgs: 1, MaxArgs: 1, Apply: parseTableName},
	{Usage: "guard PERCENT%", MinArgs: 1, MaxArgs: 1, Apply: parseGuard},
	{Usage: "max_age DURATION", MinArgs: 1, MaxArgs: 1, Apply: parseMaxAge},
}

// tableNamePattern lets a name stand in a command and in a URL without quoting.
var tableNamePattern = regexp.MustCompile(`^[\pL\pN_][\pL\pN_.-]{0,63}$`)

func parseTableName(policy *authority.Policy, s corefile.Statement) error {
	if !tableNamePattern.MatchString(s.Args[0]) {
		return s.Faultf("%.80q cannot name a table; write up to 64 letters, digits, dots, dashes and underscores", s.Args[0])
	}
	policy.Name = s.Args[0]
	return nil
}

func parseGuard(policy *authority.Policy, s corefile.Statement) error {
	number, hasSign := strings.CutSuffix(s.Args[0], "%")
	percent, err := strconv.ParseFloat(number, 64)
	if inRange := percent >= 0 && percent <= 100; err != nil || !hasSign || !inRange {
		return s.Faultf("%.80q is not a share of the rows; write one from 0%% to 100%%, such as 5%% or 0.5%%", s.Args[0])
	}
	policy.Guard = &percent
	return nil
}

func parseMaxAge(policy *authority.Policy, s corefile.Statement) (err error) {
	if policy.MaxAge, err = time.ParseDuration(s.Args[0]); err != nil || policy.MaxAge <= 0 {
		return s.Faultf("%.80q is not an age; write one in hours, minutes or seconds, such as 36h, or 168h for a week", s.Args[0])
	}
	return nil
}

// nameTable gives a table its default name unless it has one. written is its source as the Corefile has it.
func (d *directive) nameTable(t *authority.Table, written string) error {
	isTaken := func(name string) bool {
		return slices.ContainsFunc(d.Tables, func(other authority.Table) bool { return other.Policy.Name == name })
	}
	if t.Policy.Name != "" && isTaken(t.Policy.Name) {
		return t.Place.Faultf("another table of the zone is called %q; give each a name of its own", t.Policy.Name)
	}
	// One source may be read twice, such as for two branches.
	name := cmp.Or(t.Policy.Name, t.SQLName, written)
	t.Policy.Name = name
	for count := 2; isTaken(t.Policy.Name); count++ {
		t.Policy.Name = fmt.Sprintf("%s-%d", name, count)
	}
	return nil
}

func hasGuard(t authority.Table) bool { return t.Policy.Guard != nil }
