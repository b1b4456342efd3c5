package resolver

import (
	"context"
	"fmt"
	"strings"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/naptr"
)

// publicSuffix is the suffix of public ENUM.
const publicSuffix = "e164.arpa."

// maxSuffix leaves room in a name for 15 digits and the longest label.
const maxSuffix = 160

// Resolver finds the URIs of numbers. It keeps branch locations for its
// lifetime, as the draft says, and is for one goroutine.
type Resolver struct {
	stub     *Stub
	suffix   string
	services []string
	bounds   Bounds // Only Over sets it.
	watch    func(name string, isBLR bool)
	branches map[blrKey]*naptr.BLR
}

// New returns a resolver for the trees under suffix. If any services, such as
// "sip", "pstn:tel" or "E2U+sip", are given, it returns only their routes.
// stub may be nil if the resolver is used only through Over.
func New(stub *Stub, suffix string, services []string) (*Resolver, error) {
	apex, err := ParseApex(suffix)
	if err != nil {
		return nil, err
	}
	r := &Resolver{stub: stub, suffix: apex}
	for _, given := range services {
		service := strings.TrimPrefix(strings.ToLower(strings.TrimSpace(given)), "e2u+")
		if !naptr.IsEnumservice(service) {
			return nil, fmt.Errorf("%.80q is not an ENUM service; write one such as sip or pstn:tel", given)
		}
		r.services = append(r.services, service)
	}
	return r, nil
}

// ParseApex returns in canonical form a name under which numbers can be looked up, such as e164.arpa.
func ParseApex(text string) (string, error) {
	apex := dns.CanonicalName(text)
	if !IsPlainName(text) || len(apex) > maxSuffix {
		return "", fmt.Errorf("%.80q is not an ENUM apex; write a domain name of under %d characters, such as e164.arpa",
			text, maxSuffix)
	}
	return apex, nil
}

// CheckLabel fails if label cannot name a branch.
func CheckLabel(label string) error {
	if !IsPlainName(label) || strings.Contains(label, ".") || len(label) == 1 && '0' <= label[0] && label[0] <= '9' {
		return fmt.Errorf("%.80q is not a branch label; write one label, such as carrier or i", label)
	}
	return nil
}

// Route is one way to reach a number.
type Route struct {
	// Order and Preference rank the route among those at its Domain only.
	Order      uint16 `json:"order"`
	Preference uint16 `json:"preference"`
	Service    string `json:"service"`
	URI        string `json:"uri"`
	// Domain is the owner of the rule.
	Domain string `json:"domain"`
}

// Result is what one tree holds for a number.
type Result struct {
	// Domain is the number's name in the tree, if it has one.
	Domain string
	// Routes are in the sequence in which to try them.
	Routes []Route
	// Reason says why there are no routes.
	Reason string
	// Missed are the failures to follow non-terminal rules, behind which more routes may be.
	Missed []error
}

// Resolve looks number up under the branch label, or in the user tree if that
// is empty. No routes and no error mean that the tree certainly has none.
func (r *Resolver) Resolve(ctx context.Context, number e164.Number, label string) (Result, error) {
	domain, whyNone, err := r.domain(ctx, number, strings.ToLower(label))
	if domain == "" {
		return Result{Reason: whyNone}, err
	}
	w := walk{Resolver: r, number: number, result: Result{Domain: domain}}
	answer, err := w.visit(ctx, domain, 0)
	switch {
	case err != nil, len(w.result.Routes) > 0:
	case len(w.result.Missed) > 0:
		return Result{Domain: domain}, w.result.Missed[0]
	case len(answer.rules) == 0:
		w.result.Reason = answer.absence(dns.TypeNAPTR)
	case len(r.services) > 0:
		w.result.Reason = fmt.Sprintf("no rule at %s gives a URI for %s", answer.Name, strings.Join(r.services, " or "))
	default:
		w.result.Reason = fmt.Sprintf("no rule at %s gives a URI", answer.Name)
	}
	return w.result, err
}
