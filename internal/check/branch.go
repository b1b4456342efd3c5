package check

import (
	"fmt"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/dnswire"
	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/load/master"
	"github.com/dialtree/dialtree/internal/naptr"
	"github.com/dialtree/dialtree/internal/survey"
	"github.com/dialtree/dialtree/internal/zone"
)

// A locator is the BLRs at one name.
type locator struct {
	zone *surveyed
	survey.Location
	blrs []naptr.BLR
	used bool // some branch has data under its label
}

// isBranch tells a branch from any other subdomain, where there are no numbers to go by.
func (c *checker) isBranch(label string) bool { return c.located[label] || isUsual(label) }

func isUsual(label string) bool {
	return label == e164.InterimLabel || label == "carrier" || label == "c"
}

func (c *checker) checkBranches() {
	var locators []*locator
	c.located = make(map[string]bool)
	for _, z := range c.zones {
		for _, at := range z.Locators {
			// A BLR that a cut hides is told of as hidden.
			if blrs, _ := c.ask(at.Name); len(blrs) > 0 {
				if owner, _ := c.catalog.Find(at.Name); owner == z.Snapshot {
					locators = append(locators, &locator{zone: z, Location: at, blrs: blrs})
					c.located[at.Label] = true
				}
			}
		}
	}
	for _, z := range c.zones {
		for _, branch := range z.Branches {
			for _, l := range locators {
				l.used = l.used || l.leadsTo(z, branch)
			}
		}
	}
	for _, l := range locators {
		l.used = l.used || slices.ContainsFunc(c.zones, l.leadsToLiveTree)
		c.checkLocator(l)
	}
	for _, z := range c.zones {
		for _, branch := range z.Branches {
			if (branch.Rules || c.isBranch(branch.Label)) && branch.Number.CountryCode().IsCountryCode() {
				c.checkBranch(z, branch, locators)
			}
		}
	}
}

// sharesCountry allows for a branch that is delegated above its country codes.
func (l *locator) sharesCountry(z *surveyed, branch survey.Branch) bool {
	return l.zone.Snapshot.Suffix() == z.Snapshot.Suffix() && l.Number.HasPrefix(branch.Number.CountryCode())
}

func (l *locator) leadsTo(z *surveyed, branch survey.Branch) bool {
	return l.sharesCountry(z, branch) && slices.ContainsFunc(l.blrs, func(blr naptr.BLR) bool {
		return blr.Label == branch.Label
	})
}

// leadsToLiveTree reports whether z may get numbers under l's label, even if it has none now.
func (l *locator) leadsToLiveTree(z *surveyed) bool {
	suffix := z.Snapshot.Suffix()
	numbers := zone.RowKey{First: l.Number, Last: l.Number, Open: true}
	return suffix == l.zone.Snapshot.Suffix() && zone.ScopeOf(z.Snapshot.Origin(), suffix).Holds(numbers) &&
		slices.ContainsFunc(l.blrs, func(blr naptr.BLR) bool { return slices.Contains(z.LiveLabels, blr.Label) })
}

// ask returns the BLRs that a client gets for name. ours is false if another server answers there.
func (c *checker) ask(name string) (blrs []naptr.BLR, ours bool) {
	for _, rrtype := range []uint16{dns.TypeTXT, naptr.TypeEBL, dns.TypeNAPTR} {
		reply := c.catalog.Query(name, rrtype)
		if reply == nil || !reply.Authoritative {
			return nil, false
		}
		for _, rr := range reply.Answer {
			if blr, ok := naptr.ReadBLR(rr); ok {
				blrs = append(blrs, blr)
			}
		}
	}
	return blrs, true
}

func (c *checker) warnAt(l *locator, topic, format string, args ...any) {
	c.warn(l.zone, l.Location, topic+" "+l.Label, 1, func() warning {
		return warning{unit: "BLRs", message: fmt.Sprintf(format, args...), blames: func(r master.Record) bool {
			wire, _ := dnswire.PackName(nil, l.Name)
			_, isBLR := naptr.ReadBLR(zone.Record{Owner: string(wire), Type: r.Type, Data: r.Data}.RR())
			return isBLR
		}}
	})
}

// checkLocator warns of a BLR that contradicts itself or leads nowhere.
func (c *checker) checkLocator(l *locator) {
	if len(l.blrs) == 1 && !l.used && !isUsual(l.Label) {
		return // any TXT record may hold a small number
	}
	position, suffix := l.blrs[0].Position, l.zone.Snapshot.Suffix()
	for _, blr := range l.blrs {
		if blr.Position != position {
			c.warnAt(l, "forms", "the BLRs at %s give both position %d and %d, so clients part ways; keep one BLR line",
				l.Name, position, blr.Position)
			return
		}
		if blr.Suffix != "" && !strings.EqualFold(blr.Suffix, suffix) {
			if l.used {
				c.warnAt(l, "apex", "the BLR at %s sends ebl clients to %s, but the branch is under %s; "+
					"write a BLR line in its place", l.Name, blr.Suffix, suffix)
			}
			return
		}
	}
	if !l.Number.CountryCode().IsCountryCode() || l.Number.Len() > naptr.MaxBLRDigits {
		c.warnAt(l, "place", "no client looks for a BLR at %s; put it at %s.<country code>.%s", l.Name, l.Label, suffix)
		return
	}
	// Further down, a delegation in the user tree may lead to the branch.
	user := l.zone.Tallies[""]
	if !l.used && (position == l.Position || position > l.Position && (user == nil || user.Cuts == 0)) {
		c.warnAt(l, "empty", "the BLR at %s leads to the branch %s, which has no numbers under %s; "+
			"add them, or fix the label", l.Name, l.Label, l.Number)
	}
}

// find looks for a branch's BLR as a resolver does. ours is false if that leads to another server.
func (c *checker) find(label string, number e164.Number, suffix string) (name string, blrs []naptr.BLR, ours bool) {
	country := number.CountryCode().Len()
	for length := country; length <= min(number.Len(), naptr.MaxBLRDigits); length++ {
		name = number.Prefix(length).BranchDomain(label, length, suffix)
		blrs, ours = c.ask(name)
		if len(blrs) > 0 || !ours && length == country {
			return name, blrs, ours
		}
	}
	return "", nil, true
}

// checkBranch warns of numbers that clients would look for elsewhere.
func (c *checker) checkBranch(z *surveyed, branch survey.Branch, locators []*locator) {
	country := branch.Number.CountryCode()
	name, blrs, ours := c.find(branch.Label, branch.Number, z.Snapshot.Suffix())
	for _, l := range locators {
		// An EBL may name another label than its own.
		if len(blrs) == 0 && l.Label != branch.Label && l.leadsTo(z, branch) {
			name, blrs = l.Name, l.blrs
		}
	}
	if !ours || slices.ContainsFunc(blrs, func(blr naptr.BLR) bool { return blr.Position == branch.Position }) {
		c.noteDeepBranch(z, branch)
		return
	}
	fix := fmt.Sprintf("add `branch %s %d %s` to the zone that holds %s", branch.Label, branch.Position, country,
		country.BranchDomain(branch.Label, country.Len(), z.Snapshot.Suffix()))
	var topic, message string
	switch {
	case len(blrs) > 0:
		topic, message = "position", fmt.Sprintf(
			"the BLR at %s puts the label %s, but %s has it after %d, so no client finds it; fix the BLR or the names",
			name, naptr.After(blrs[0].Position), branch.Name, branch.Position)
	case branch.Label == e164.InterimLabel && branch.Position == branch.Number.InterimPosition():
		topic, message = "interim", fmt.Sprintf("the branch i has no BLR for %s: RFC 5527 clients need none, "+
			"but those set to txt or ebl, such as Kamailio, do; for them %s", country, fix)
	default:
		for _, l := range locators {
			if !l.used && l.sharesCountry(z, branch) {
				fix = fmt.Sprintf("the BLR at %s is for the label %s, so use one label in both places, or %s", l.Name, l.Label, fix)
				break
			}
		}
		topic, message = "missing", fmt.Sprintf("the branch %s has no BLR for %s, so no client finds %s; %s", branch.Label,
			country, branch.Name, fix)
	}
	c.warn(z, branch.Location, topic+" "+branch.Label, 1, func() warning {
		return warning{unit: "country codes", message: message}
	})
}
