package enumweb

import (
	"errors"
	"fmt"
	"net/url"
	"strings"

	"github.com/dialtree/dialtree/internal/resolver"
	"github.com/dialtree/dialtree/internal/zone"
	"github.com/dialtree/dialtree/plugin/internal/block"
)

const maxServices = 32

// A question is all that a request asks, but for its numbers.
type question struct {
	label    string // It is "" for the user tree.
	resolver *resolver.Resolver
	catalog  *zone.Catalog
}

// checkLabel fails if no zone has the question's branch. To say "not found" instead would tell a client
// with a misspelt label that no number is ported.
func (q *question) checkLabel() error {
	if q.label == "" || q.resolver.MayHaveTree(q.catalog, q.label) {
		return nil
	}
	return fmt.Errorf("no zone has the branch %q; /v1/trees/NUMBER lists the trees", q.label)
}

// parseQuestion reads the query string. It refuses a parameter that it does not know, since a
// misspelt branch would otherwise route the call by the user tree.
func (s *site) parseQuestion(query string, admission block.Admission) (question, error) {
	q := question{resolver: s.resolver, catalog: admission.Catalog}
	if query == "" {
		return q, nil
	}
	parameters, err := url.ParseQuery(query)
	if err != nil {
		return q, fmt.Errorf("the query string is faulty: %w", err)
	}
	for name, values := range parameters {
		switch {
		case name == "service":
			q.resolver, err = s.resolverFor(values)
		case len(values) > 1:
			err = fmt.Errorf("the parameter %.60q is given twice; keep one", name)
		case name == "branch":
			q.label, err = parseLabel(values[0])
		case name == "client" && s.admin:
			q.catalog, err = s.catalogOf(values[0])
		case name == "client":
			err = errors.New("only the admin listener can ask as another client")
		default:
			err = fmt.Errorf("there is no parameter %.60q; use branch or service", name)
		}
		if err != nil {
			return q, err
		}
	}
	q.label = q.resolver.LabelOf(q.catalog, q.label)
	return q, nil
}

func parseLabel(text string) (string, error) {
	if text == "" {
		return "", nil
	}
	return strings.ToLower(text), resolver.CheckLabel(text)
}

func (s *site) resolverFor(lists []string) (*resolver.Resolver, error) {
	var services []string
	for service := range strings.SplitSeq(strings.Join(lists, ","), ",") {
		// In a query string, the plus of E2U+sip stands for a space.
		if service = strings.TrimSpace(service); service != "" {
			services = append(services, strings.ReplaceAll(service, " ", "+"))
		}
	}
	if len(services) > maxServices {
		return nil, fmt.Errorf("there are %d services; name at most %d", len(services), maxServices)
	}
	return resolver.New(nil, s.suffix, services)
}

func (s *site) catalogOf(client string) (*zone.Catalog, error) {
	catalog, known := s.block.CatalogOf(client)
	if !known {
		return nil, fmt.Errorf("there is no client %.60q; /v1/status lists them", client)
	}
	return catalog, nil
}
