package enum

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/dialtree/dialtree/internal/authority"
	"github.com/dialtree/dialtree/internal/corefile"
	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/load/written"
)

// policySyntax is the settings of a table that play no part in its records.
var policySyntax = corefile.Syntax[authority.Policy]{
	{Usage: "name NAME", MinArgs: 1, MaxArgs: 1, Apply: parseTableName},
	{Usage: "guard PERCENT%", MinArgs: 1, MaxArgs: 1, Apply: parseGuard},
	{Usage: "max_age DURATION", MinArgs: 1, MaxArgs: 1, Apply: parseMaxAge},
	{Usage: "write TOKEN PREFIX...", MinArgs: 2, MaxArgs: many, Repeats: true, Apply: parseWrite},
}

func parseTableName(policy *authority.Policy, s corefile.Statement) error {
	if !corefile.IsName(s.Args[0]) {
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
		return s.Faultf("%.80q is not an age; write one in hours, minutes or seconds, such as 36h, or 168h for a week",
			s.Args[0])
	}
	return nil
}

func parseWrite(policy *authority.Policy, s corefile.Statement) error {
	prefixes, err := parsePrefixes(s, s.Args[1:])
	if err != nil {
		return err
	}
	policy.Writers = append(policy.Writers, written.Grant{Token: s.Args[0], Prefixes: prefixes})
	return nil
}

// parseStateName makes t a table in the state file, if its source is state:NAME.
func (d *directive) parseStateName(t *authority.Table) error {
	name, inState := strings.CutPrefix(t.Source, "state:")
	switch {
	case !inState:
		return nil
	case !corefile.IsName(name):
		return t.Place.Faultf("%.80q cannot name a table; write up to 64 letters, digits, dots, dashes and underscores", name)
	case slices.ContainsFunc(d.Tables, func(other authority.Table) bool { return other.StateName == name }):
		return t.Place.Faultf("another table of the zone keeps its rows there too; give each state: table a name of its own")
	}
	t.StateName = name
	return nil
}

// writeWarnings tells of a table that no request can write to as its lines say.
func (b *enumBlock) writeWarnings(setting zoneSetting) (warnings []load.Fault) {
	for _, t := range setting.Tables {
		if t.StateName != "" && t.Policy.Writers == nil {
			warnings = append(warnings, t.Place.Faultf("the table has no `write` line, so nobody can write to it; "+
				"add: write TOKEN PREFIX"))
		}
		for _, grant := range t.Policy.Writers {
			if !b.DefinesToken(grant.Token) {
				warnings = append(warnings, t.Place.Faultf("no enumweb of this server block knows the token %q; "+
					"add to one: token %[1]s SHA256", grant.Token))
			}
			for _, prefix := range grant.Prefixes {
				if !b.directiveHolds(setting, prefix) {
					warnings = append(warnings, t.Place.Faultf("no number that starts with %s is in this zone, so the token "+
						"%s cannot write any; write the prefix with its country code", prefix, grant.Token))
				}
			}
		}
	}
	return warnings
}

// nameTable gives a table its default name unless it has one. asWritten is its source as the Corefile has it.
func (d *directive) nameTable(t *authority.Table, asWritten string) error {
	isTaken := func(name string) bool {
		return slices.ContainsFunc(d.Tables, func(other authority.Table) bool { return other.Policy.Name == name })
	}
	if t.Policy.Name != "" && isTaken(t.Policy.Name) {
		return t.Place.Faultf("another table of the zone is called %q; give each a name of its own", t.Policy.Name)
	}
	// One source may be read twice, such as for two branches.
	name := cmp.Or(t.Policy.Name, t.SQLName, t.StateName, asWritten)
	t.Policy.Name = name
	for count := 2; isTaken(t.Policy.Name); count++ {
		t.Policy.Name = fmt.Sprintf("%s-%d", name, count)
	}
	return nil
}

func hasGuard(t authority.Table) bool { return t.Policy.Guard != nil }

func isInState(t authority.Table) bool { return t.StateName != "" }
