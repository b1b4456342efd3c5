package enumweb

import (
	"cmp"
	"strings"

	"github.com/dialtree/dialtree/internal/clients"
	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/resolver"
)

// logReport writes a look-up that has been counted to the asker's logs.
func logReport(pass *clients.Pass, report *resolver.Report) {
	if !pass.Logged() {
		return
	}
	lookup := lookupOf(report.Number)
	lookup.Name = cmp.Or(report.Domain, report.Input)
	lookup.Tree, lookup.Routes = report.Tree, resolver.URIs(report.Routes)
	pass.Log(lookup)
}

// logUnanswered logs each look-up of a request that has no reports: one that was turned away, or faulty, or RDAP.
func (x exchange) logUnanswered(pass *clients.Pass, lookups int) {
	if !pass.Logged() {
		return
	}
	for i := range lookups {
		input := x.argument
		if i < len(x.batch) {
			input = x.batch[i]
		}
		if x.isRDAP() {
			pass.Log(clients.Lookup{Name: strings.TrimPrefix(input, "domain/")})
		} else {
			pass.Log(lookupOf(input))
		}
	}
}

func lookupOf(input string) clients.Lookup {
	lookup := clients.Lookup{Name: input}
	if number, err := e164.Parse(input); err == nil {
		lookup.Number = number
	}
	return lookup
}
