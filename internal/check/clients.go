package check

import (
	"encoding/binary"
	"fmt"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/load/master"
	"github.com/dialtree/dialtree/internal/naptr"
	"github.com/dialtree/dialtree/internal/survey"
	"github.com/dialtree/dialtree/internal/zone"
)

// This file has the notes. Each tells of data that is right and common, but that one kind of client cannot use.

// longDenial is the time in seconds from which a cached NXDOMAIN is worth a note.
const longDenial = 3600

// noteDenials tells of a zone whose new numbers stay hidden for long.
func (c *checker) noteDenials(z *surveyed) {
	soa := z.Snapshot.SOA()
	minimum := binary.BigEndian.Uint32([]byte(soa.Data[len(soa.Data)-4:])) // It is the last field.
	seconds := min(soa.TTL, minimum)                                       // RFC 2308 §3
	hasNumbers := false
	for _, tally := range z.Tallies {
		hasNumbers = hasNumbers || tally.Numbers > 0
	}
	if seconds <= longDenial || !hasNumbers {
		return
	}
	apex := survey.Location{Entry: zone.Entry{Name: z.Snapshot.Origin()}, Table: survey.NoTable}
	c.warn(z, apex, "denials", 1, func() warning {
		return warning{
			isNote: true, blames: func(r master.Record) bool { return r.Type == dns.TypeSOA },
			message: fmt.Sprintf("a resolver that applies RFC 8020 may hide a new number for %s seconds, behind an "+
				"NXDOMAIN from above it; publish whole blocks, or lower the SOA's last field", Grouped(uint64(seconds))),
		}
	})
}

// noteDeepBranch tells of a branch that only its BLR leads to.
func (c *checker) noteDeepBranch(z *surveyed, branch survey.Branch) {
	country := branch.Number.CountryCode()
	if branch.Position == country.Len() {
		return
	}
	c.warn(z, branch.Location, "deep "+branch.Label, 1, func() warning {
		return warning{isNote: true, unit: "country codes", message: fmt.Sprintf(
			"Asterisk does not find the branch %s of %s, since it reaches only one right below the country code; "+
				"for Asterisk, publish the numbers at position %d too", branch.Label, country, country.Len())}
	})
}

// notePlus tells of a rule that matches a number only with its plus sign.
func (c *checker) notePlus(z *surveyed, group survey.Group, rules []naptr.Rule) {
	at := slices.IndexFunc(rules, needsPlus)
	if at < 0 {
		return
	}
	c.warn(z, group.First, "plus", group.Count, func() warning {
		return warning{
			isNote: true, unit: "answers", blames: func(r master.Record) bool { return isRule(r, rules[at]) },
			message: subject(group.First) + `: Asterisk fails the whole lookup if its dial plan leaves out the + ` +
				`that this regexp needs; write \+? in its place`,
		}
	})
}

func needsPlus(rule naptr.Rule) bool {
	if rule.Regexp == "" {
		return false
	}
	pattern := strings.TrimLeft(rule.Regexp[1:], "^(")
	for _, plus := range []string{`\+`, "[+]"} {
		if rest, ok := strings.CutPrefix(pattern, plus); ok {
			return strings.IndexAny(strings.TrimLeft(rest, ")"), "?*") != 0
		}
	}
	return false
}
