package resolver

import (
	"cmp"
	"errors"

	"github.com/dialtree/dialtree/internal/e164"
)

// The statuses of a Report.
const (
	StatusFound    = "found"
	StatusNotFound = "not-found"
	StatusError    = "error"
)

// Report is what one tree says of one number, in the form that is printed as JSON.
type Report struct {
	Input    string   `json:"input"`
	Number   string   `json:"number,omitempty"`
	Tree     string   `json:"tree,omitempty"`
	Status   string   `json:"status"`
	Reason   string   `json:"reason,omitempty"`
	Domain   string   `json:"domain,omitempty"`
	Routes   []Route  `json:"routes"`
	Warnings []string `json:"warnings,omitempty"`
	Steps    []string `json:"steps,omitempty"`

	Delegation *Delegation `json:"delegation,omitempty"`
}

// Delegation says who has the answer, where the server that was asked only refers to another.
type Delegation struct {
	Zone   string `json:"zone"`
	Server string `json:"server"`
}

// NoNumber returns the Report for an input that is no number.
func NoNumber(input, reason string) Report {
	return Report{Input: input, Status: StatusError, Reason: reason, Routes: []Route{}}
}

// NewReport returns the Report for what Resolve has returned.
func NewReport(input string, number e164.Number, label string, result Result, err error) Report {
	report := Report{
		Input:  input,
		Number: number.String(),
		Tree:   cmp.Or(label, "user"),
		Status: StatusFound,
		Domain: result.Domain,
		Routes: result.Routes,
	}
	if report.Routes == nil {
		report.Routes = []Route{} // JSON then has an empty list, and not null.
	}
	switch {
	case err != nil:
		report.Status, report.Reason = StatusError, err.Error()
	case len(result.Routes) == 0:
		report.Status, report.Reason = StatusNotFound, result.Reason
	}
	if referral, ok := errors.AsType[Referral](err); ok {
		report.Delegation = &Delegation{Zone: referral.Zone, Server: referral.Server}
	}
	for _, missed := range result.Missed {
		report.Warnings = append(report.Warnings, missed.Error())
	}
	return report
}

// Suffix returns the name under which r's trees are.
func (r *Resolver) Suffix() string { return r.suffix }

// URIs returns those of the routes. A rule with several services is a route for each, but is listed once.
func URIs(routes []Route) []string {
	var uris []string
	var previous Route
	for _, route := range routes {
		route.Service = ""
		if route != previous {
			uris = append(uris, route.URI)
		}
		previous = route
	}
	return uris
}
