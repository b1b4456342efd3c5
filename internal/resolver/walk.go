package resolver

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/naptr"
)

const (
	// maxChain is how many non-terminal rules may follow each other (RFC 6116 §5.2.1).
	maxChain = 5
	// maxDomains bounds one lookup, however widely its rules fan out.
	maxDomains = 32
)

// walk applies the rules for one number (RFC 6116 §5.2).
type walk struct {
	*Resolver
	number  e164.Number
	visited []string
	result  Result
}

// A ruleSet is the rules of a name, in the sequence in which to try them. Its Records may be left out.
type ruleSet struct {
	Answer
	rules []naptr.Rule
}

// rulesAt returns no rules with an error.
func (r *Resolver) rulesAt(ctx context.Context, domain string) (found ruleSet, err error) {
	if r.watch != nil {
		r.watch(domain, false)
	}
	direct := false
	if r.stub.zones != nil {
		found, direct = directRules(r.stub.zones, domain)
	}
	if !direct {
		found.Answer, err = r.stub.Query(ctx, domain, dns.TypeNAPTR)
		found.rules = found.Rules()
	}
	if err == nil && r.bounds != nil {
		err = r.bounds.Check(domain, len(found.rules) == 0)
	}
	if err != nil {
		return ruleSet{}, err
	}
	return found, nil
}

// visit adds the routes at domain, which depth non-terminal rules have led to.
func (w *walk) visit(ctx context.Context, domain string, depth int) (ruleSet, error) {
	w.visited = append(w.visited, domain)
	answer, err := w.rulesAt(ctx, domain)
	for _, rule := range answer.rules {
		if w.stub.Trace != nil { // Passing the rule would allocate, even if nobody listens.
			w.stub.Tracef("rule %s", rule)
		}
		var skipped error
		switch {
		case rule.Flags == "":
			skipped = w.follow(ctx, rule, depth)
		case strings.EqualFold(rule.Flags, "u"):
			skipped = w.apply(rule, answer.Name)
		default:
			skipped = errors.New("ENUM knows only the flag u")
		}
		if skipped != nil {
			w.stub.Tracef("  skipped: %v", skipped)
		}
	}
	return answer, err
}

// Rules returns the answer's NAPTRs in the sequence in which to try them.
func (a Answer) Rules() []naptr.Rule {
	var rules []naptr.Rule
	for _, rr := range a.Records {
		if rr, ok := rr.(*dns.NAPTR); ok {
			rules = append(rules, naptr.FromRR(rr))
		}
	}
	slices.SortStableFunc(rules, naptr.Compare)
	return rules
}

// follow takes a non-terminal rule, or says why not.
func (w *walk) follow(ctx context.Context, rule naptr.Rule, depth int) error {
	var err error
	switch {
	case !rule.HasReplacement():
		return errors.New("it has neither a flag nor a replacement")
	case slices.ContainsFunc(w.visited, func(seen string) bool { return sameName(seen, rule.Replacement) }):
		return errors.New("that domain has been visited already")
	case depth == maxChain:
		err = fmt.Errorf("%s is behind more than %d non-terminal rules in a row", rule.Replacement, maxChain)
	case len(w.visited) == maxDomains:
		err = fmt.Errorf("non-terminal rules lead to more than %d domains, %s among them", maxDomains, rule.Replacement)
	default:
		_, err = w.visit(ctx, rule.Replacement, depth+1)
	}
	if err != nil {
		w.result.Missed = append(w.result.Missed, err)
	}
	return err
}

// apply adds the routes of a terminal rule, or says why it has none.
func (w *walk) apply(rule naptr.Rule, owner string) error {
	services := rule.Enumservices()
	switch {
	case rule.IsBLR():
		return errors.New("it is a branch location record")
	case len(services) == 0:
		return errors.New("it has no ENUM service")
	case slices.ContainsFunc(services, w.isForeign):
		return errors.New("its service is for a private network; ask for it by name")
	}
	services = slices.DeleteFunc(services, func(service string) bool {
		return len(w.services) > 0 && !w.isAskedFor(service)
	})
	if len(services) == 0 {
		return errors.New("another service is asked for")
	}
	uri, err := rule.Apply(w.number)
	if err != nil {
		return err
	}
	w.stub.Tracef("  gives %s", uri)
	for _, service := range services {
		w.result.Routes = append(w.result.Routes, Route{rule.Order, rule.Preference, service, uri, owner})
	}
	return nil
}

// isForeign reports whether service is private, with no sign that we are in its network (RFC 6116 §3.4.3.1).
func (r *Resolver) isForeign(service string) bool {
	return strings.HasPrefix(service, "p-") && dns.IsSubDomain(publicSuffix, r.suffix) && !r.isAskedFor(service)
}

// isAskedFor lets a type stand for all its subtypes.
func (r *Resolver) isAskedFor(service string) bool {
	kind, subtypes, _ := strings.Cut(service, ":")
	return slices.ContainsFunc(r.services, func(wanted string) bool {
		wantedKind, wantedSubtypes, _ := strings.Cut(wanted, ":")
		return wantedKind == kind && (wantedSubtypes == "" || strings.Contains(":"+subtypes+":", ":"+wantedSubtypes+":"))
	})
}
