package check

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/naptr"
	"github.com/dialtree/dialtree/internal/resolver"
	"github.com/dialtree/dialtree/internal/zone"
)

// This file holds the settings of a front against the zones. A switch reads 404 as "not ported", so a setting
// that finds no route misroutes calls without a sign. A server runs these checks too, so none passes over all numbers.

// maxRules is how many NAPTRs of one source are searched for a service.
const maxRules = 100_000

// Front is how a plugin such as enumsip looks numbers up.
type Front struct {
	Resolver *resolver.Resolver // It has the apex and the services.
	Label    string             // "" for the user tree
	// AnyTree says that each request names its own tree and services, so that only the apex can be wrong.
	AnyTree bool
	Country e164.Number // 0 for none
	Strip   []string
}

// Mistake is a setting that keeps routes from being found.
type Mistake struct {
	Setting string // its name in the Corefile, where it may have been left out
	Message string
}

// A holding is a zone.Holding, and the apex that its zone has.
type holding struct {
	zone.Holding
	suffix string
}

// Mistakes returns those of f's settings that the zones show to be wrong. All zones must have data.
// updatable are the labels of the trees that updates may fill.
func (f Front) Mistakes(zones *zone.Catalog, updatable []string) []Mistake {
	var holdings []holding
	for _, snapshot := range zones.Zones {
		for _, h := range snapshot.Holdings() {
			holdings = append(holdings, holding{h, snapshot.Suffix()})
		}
	}
	if !f.findsRoutes(zones, holdings) {
		if mistake, found := f.wrongTree(zones, holdings, updatable); found {
			return []Mistake{mistake}
		}
	}
	if f.AnyTree {
		return nil
	}
	holdings = slices.DeleteFunc(holdings, func(h holding) bool {
		return h.suffix != f.Resolver.Suffix() || h.Label != f.Label || h.Sample == 0
	})
	return slices.Concat(f.wrongServices(holdings), f.wrongCountry(zones), f.wrongPrefixes(holdings))
}

// findsRoutes asks for a number of each holding. That also finds a tree which only an alias or an EBL record leads to.
func (f Front) findsRoutes(zones *zone.Catalog, holdings []holding) bool {
	return slices.ContainsFunc(holdings, func(h holding) bool {
		result, _ := f.Resolver.Over(zones, nil).Resolve(context.Background(), h.Sample, f.Label) // A failure has no routes.
		return len(result.Routes) > 0
	})
}

// wrongTree tells why no number of the zones has a route, if the apex or the branch is the cause.
func (f Front) wrongTree(zones *zone.Catalog, holdings []holding, updatable []string) (mistake Mistake, found bool) {
	suffix := f.Resolver.Suffix()
	var labels []string
	hasApex := false
	for _, snapshot := range zones.Zones {
		hasApex = hasApex || snapshot.Suffix() == suffix
	}
	if hasApex {
		labels = slices.Clone(updatable)
	}
	for _, h := range holdings {
		if h.suffix == suffix {
			labels = append(labels, h.Label)
		}
	}
	slices.Sort(labels)
	labels = slices.Compact(labels)

	switch {
	case len(labels) == 0 && len(holdings) > 0:
		return Mistake{"apex", fmt.Sprintf("no zone has numbers under the apex %s, so no route is found; write: apex %s",
			suffix, strings.TrimSuffix(holdings[0].suffix, "."))}, true
	case f.AnyTree:
		return mistake, false // Its RDAP is of use without any number.
	case len(labels) == 0:
		return Mistake{"apex", fmt.Sprintf("no zone has numbers under the apex %s, so no route is found; "+
			"add a `numbers` table to enum, or correct `apex`", suffix)}, true
	case !slices.Contains(labels, f.Label):
		return Mistake{"branch", fmt.Sprintf("%s has no numbers, so no route is found; %s",
			treeName(f.Label), branchAdvice(labels))}, true
	}
	for _, h := range holdings {
		if h.suffix == suffix && h.Label == f.Label && h.Sample != 0 {
			message := Unlocated(zones, suffix, f.Label, h.Sample)
			return Mistake{"branch", message}, message != ""
		}
	}
	return mistake, false
}

func treeName(label string) string {
	if label == "" {
		return "the user tree"
	}
	return "the branch " + label
}

func branchAdvice(labels []string) string {
	var choices []string
	for _, label := range labels {
		if label == "" {
			choices = append(choices, "leave `branch` out for the user tree")
		} else {
			choices = append(choices, "write `branch "+label+"`")
		}
	}
	return strings.Join(choices, ", or ")
}

// Unlocated returns a warning if the zones say that a branch has no location record for number, and else "".
func Unlocated(zones *zone.Catalog, suffix, label string, number e164.Number) string {
	routes, err := resolver.New(nil, suffix, nil)
	if err != nil {
		return ""
	}
	// Only the location is of interest, and a longer number cannot end before it.
	result, err := routes.Over(zones, nil).Resolve(context.Background(), number.Pad(e164.MaxDigits, 0), label)
	if err != nil || result.Domain != "" {
		return ""
	}
	country := number.CountryCode()
	return fmt.Sprintf("the branch %s has no BLR for %s, so no client finds its numbers; "+
		"correct the label, or add to enum: branch %[1]s %[3]d %[2]s", label, country, number.InterimPosition())
}

// wrongServices tells of each source whose routes for calls are all left out. Ported numbers are often
// in a table with a service of its own, so it is not enough that another source has the right one.
func (f Front) wrongServices(holdings []holding) (mistakes []Mistake) {
	var other []string
	anyGiven := false
	for _, h := range holdings {
		given, forCalls, leftOut := f.servicesOf(h)
		anyGiven = anyGiven || given
		other = append(other, leftOut...)
		if !given && len(forCalls) > 0 {
			source := "the zone's own records"
			if h.Source.IsTable() {
				source = "the rows of a table"
			}
			mistakes = append(mistakes, Mistake{"service", fmt.Sprintf(
				"%s, such as for %s, have only the service %s, so those numbers get no route; "+
					"add it to `service`, or correct it there", source, h.Sample, strings.Join(forCalls, " and "))})
		}
	}
	if !anyGiven && len(mistakes) == 0 && len(other) > 0 {
		slices.Sort(other)
		mistakes = append(mistakes, Mistake{"service", fmt.Sprintf(
			"%s has only the service %s, so no route is found; add it to `service`, or correct it there",
			treeName(f.Label), strings.Join(slices.Compact(other), " and "))})
	}
	return mistakes
}

// servicesOf reports whether any rule of h may give f a route. If not, it returns the services of
// the rules whose URIs a switch could call, and those of the others.
func (f Front) servicesOf(h holding) (given bool, forCalls, others []string) {
	const maxNamed = 4
	count := 0
	for rdata := range h.NAPTRs {
		rule, _ := naptr.FromWire(rdata) // The zone has accepted it.
		services := rule.Enumservices()
		if rule.Flags == "" || slices.ContainsFunc(services, f.Resolver.Gives) {
			return true, nil, nil
		}
		for _, service := range services {
			list := &others
			if isForCalls(service, rule) {
				list = &forCalls
			}
			if !slices.Contains(*list, service) && len(*list) < maxNamed {
				*list = append(*list, strings.Clone(service))
			}
		}
		count++
		if count == maxRules {
			break
		}
	}
	return false, forCalls, others
}

// isForCalls goes by the URI too, so that it knows a misspelt service. Messaging services have tel: URIs as well.
func isForCalls(service string, rule naptr.Rule) bool {
	kind, _, _ := strings.Cut(service, ":")
	if slices.Contains([]string{"sms", "ems", "mms", "fax", "unifmsg", "voicemsg", "videomsg"}, kind) {
		return false
	}
	regexp := strings.ToLower(rule.Regexp)
	return strings.Contains(regexp, "sip:") || strings.Contains(regexp, "sips:") || strings.Contains(regexp, "tel:")
}

func (f Front) wrongCountry(zones *zone.Catalog) []Mistake {
	if f.Country == 0 {
		return nil
	}
	suffix := f.Resolver.Suffix()
	advice := "correct it"
	for origin := range zones.Zones {
		if zone.ScopeOf(origin, suffix).Holds(zone.RowKey{First: f.Country, Last: f.Country, Open: true}) {
			return nil
		}
		if dns.IsSubDomain(suffix, origin) {
			advice = "correct it for the zone " + origin
		}
	}
	return []Mistake{{"country", fmt.Sprintf(
		"no zone has numbers of %s, so a national number gets no route; %s, or leave `country` out", f.Country, advice)}}
}

// wrongPrefixes tells of a technical prefix that is the start of real numbers.
func (f Front) wrongPrefixes(holdings []holding) (mistakes []Mistake) {
	for _, prefix := range f.Strip {
		at := slices.IndexFunc(holdings, func(h holding) bool {
			return strings.HasPrefix(h.Sample.String(), "+"+strings.TrimPrefix(prefix, "+"))
		})
		if at >= 0 {
			mistakes = append(mistakes, Mistake{"strip", fmt.Sprintf(
				"%s is cut off numbers such as %s too, which then get another's route or none; "+
					"name the switch's whole prefix, with its # or *", prefix, holdings[at].Sample)})
		}
	}
	return mistakes
}
