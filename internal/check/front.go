package check

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/load/table"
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

// Declared is what the Corefile says of numbers that the zones may get later.
type Declared struct {
	Updatable []string                // the labels of the trees that updates may fill
	Tables    map[string][]TableLines // by origin, in the order of the zone's tables
}

// TableLines is the name of a table, and its naptr lines.
type TableLines struct {
	Name  string
	Rules []table.Rule
}

// A holding is a zone.Holding, and the apex that its zone has.
type holding struct {
	zone.Holding
	suffix string
	lines  TableLines // empty unless the source is a table
}

// isEmpty reports whether h is a table without rows. `dialtree check` sees every `state:` table so.
func (h holding) isEmpty() bool { return h.Sample == 0 }

// rules yields the rules that h has. A table without rows has those that its first row will get.
func (h holding) rules(yield func(naptr.Rule) bool) {
	if h.isEmpty() {
		for _, line := range h.lines.Rules {
			if !yield(naptr.Rule{Flags: "u", Service: line.Service, Regexp: line.URI}) {
				return
			}
		}
		return
	}
	for rdata := range h.NAPTRs {
		rule, _ := naptr.FromWire(rdata) // The zone has accepted it.
		if !yield(rule) {
			return
		}
	}
}

// subject names h's numbers at the start of a warning.
func (h holding) subject() string {
	switch {
	case h.isEmpty():
		return "the rows of the table " + h.lines.Name
	case h.Source.IsTable():
		return fmt.Sprintf("the rows of the table %s, such as for %s,", h.lines.Name, h.Sample)
	}
	return fmt.Sprintf("the zone's own records, such as for %s,", h.Sample)
}

// Mistakes returns those of f's settings that the zones show to be wrong. All zones must have data.
func (f Front) Mistakes(zones *zone.Catalog, declared Declared) []Mistake {
	var holdings []holding
	for origin, snapshot := range zones.Zones {
		for _, h := range snapshot.Holdings() {
			next := holding{Holding: h, suffix: snapshot.Suffix()}
			if tables := declared.Tables[origin]; h.Source.IsTable() && int(h.Source) < len(tables) {
				next.lines = tables[h.Source]
			}
			holdings = append(holdings, next)
		}
	}
	if !f.findsRoutes(zones, holdings) {
		if mistake, found := f.wrongTree(zones, holdings, declared.Updatable); found {
			return []Mistake{mistake}
		}
	}
	if f.AnyTree {
		return nil
	}
	holdings = slices.DeleteFunc(holdings, func(h holding) bool {
		return h.suffix != f.Resolver.Suffix() || h.Label != f.Label
	})
	mayGrow := slices.Contains(declared.Updatable, f.Label) || slices.ContainsFunc(holdings, holding.isEmpty)
	return slices.Concat(f.wrongServices(holdings), f.wrongCountry(zones, holdings, mayGrow), f.wrongPrefixes(holdings))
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
		if h.suffix == suffix && h.Label == f.Label && !h.isEmpty() {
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
			mistakes = append(mistakes, Mistake{"service", fmt.Sprintf(
				"%s have only the service %s, so those numbers get no route; "+
					"add it to `service`, or correct it there", h.subject(), strings.Join(forCalls, " and "))})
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
	for rule := range h.rules {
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

// wrongCountry tells of a country that has no numbers. mayGrow says that a tree's first numbers may be yet to come.
func (f Front) wrongCountry(zones *zone.Catalog, holdings []holding, mayGrow bool) []Mistake {
	inCountry := func(h holding) bool { return !h.isEmpty() && h.Sample.HasPrefix(f.Country) }
	if f.Country == 0 || slices.ContainsFunc(holdings, inCountry) {
		return nil
	}
	suffix := f.Resolver.Suffix()
	advice := "correct it"
	for origin := range zones.Zones {
		scope := zone.ScopeOf(origin, suffix)
		holds := scope.Holds(zone.RowKey{First: f.Country, Last: f.Country, Open: true})
		// A zone such as e164.arpa could hold any country, so there only the data can tell.
		if holds && (mayGrow || scope.Prefix.HasPrefix(f.Country) || f.hasNamesOfCountry(zones)) {
			return nil
		}
		if !holds && dns.IsSubDomain(suffix, origin) {
			advice = "correct it for the zone " + origin
		}
	}
	return []Mistake{{"country", fmt.Sprintf(
		"no zone has numbers of %s, so a national number gets no route; %s, or leave `country` out", f.Country, advice)}}
}

// hasNamesOfCountry reports whether the name of f's country code exists, wherever the branch's label may go in.
func (f Front) hasNamesOfCountry(zones *zone.Catalog) bool {
	for position := range f.Country.Len() + 1 {
		label := f.Label
		if position == f.Country.Len() {
			label = "" // A label that goes in here or later is below the code's own name.
		}
		reply := zones.Query(f.Country.BranchDomain(label, position, f.Resolver.Suffix()), dns.TypeNAPTR)
		if reply != nil && reply.Rcode != dns.RcodeNameError {
			return true
		}
	}
	return false
}

// wrongPrefixes tells of a technical prefix that is the start of real numbers.
func (f Front) wrongPrefixes(holdings []holding) (mistakes []Mistake) {
	for _, prefix := range f.Strip {
		at := slices.IndexFunc(holdings, func(h holding) bool {
			return !h.isEmpty() && strings.HasPrefix(h.Sample.String(), "+"+strings.TrimPrefix(prefix, "+"))
		})
		if at >= 0 {
			mistakes = append(mistakes, Mistake{"strip", fmt.Sprintf(
				"%s is cut off numbers such as %s too, which then get another's route or none; "+
					"name the switch's whole prefix, with its # or *", prefix, holdings[at].Sample)})
		}
	}
	return mistakes
}
