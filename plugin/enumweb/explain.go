package enumweb

import (
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/authority"
	"github.com/dialtree/dialtree/internal/resolver"
	"github.com/dialtree/dialtree/internal/zone"
)

// An explanation is a look-up, and how the zones came to its answer.
type explanation struct {
	Lookup resolver.Report `json:"lookup"`
	Apex   string          `json:"apex"`
	// Steps has one for the number's name, and one for each name that an alias or a rule leads to.
	Steps []explainedStep `json:"steps"`

	LeftOut    []leftOutRow `json:"leftOut,omitempty"`
	Unsearched []string     `json:"unsearched,omitempty"` // the files that LeftOut does not cover
}

type explainedStep struct {
	Name    string            `json:"name"`
	Zone    string            `json:"zone"`
	Via     zone.Via          `json:"via"`
	Owner   string            `json:"owner,omitempty"`
	Sources []explainedSource `json:"sources"`
}

// An explainedSource is what the updates, the master file or a table's row has for a name.
type explainedSource struct {
	Kind    string   `json:"kind"`
	Name    string   `json:"name,omitempty"`
	Row     string   `json:"row,omitempty"`
	Wins    bool     `json:"wins"`
	Records []string `json:"records"`
}

func (s *site) serveExplanation(x exchange, input string) {
	_, q, ok := s.enterWithQuestion(x, input)
	if !ok {
		return
	}
	report, status := s.lookUp(q, input)
	if status == http.StatusBadRequest {
		writeJSON(x, status, jsonType, report)
		return
	}
	e := explanation{Lookup: report, Apex: s.suffix, Steps: []explainedStep{}}
	zones := s.block.Reports()
	e.follow(q.catalog, zones, report.Domain)
	for _, route := range report.Routes {
		e.follow(q.catalog, zones, route.Domain)
	}
	e.findLeftOut(x.request.Context(), zones, q.label)
	writeJSON(x, http.StatusOK, jsonType, e)
}

// follow adds the steps for a name, unless it has been explained already.
func (e *explanation) follow(catalog *zone.Catalog, zones []authority.Report, name string) {
	if name == "" || slices.ContainsFunc(e.Steps, func(s explainedStep) bool { return strings.EqualFold(s.Name, name) }) {
		return
	}
	for _, found := range catalog.Explain(name) {
		var holder authority.Report
		if at := slices.IndexFunc(zones, func(z authority.Report) bool { return z.Origin == found.Origin }); at >= 0 {
			holder = zones[at]
		}
		next := explainedStep{
			Name: found.Name, Zone: found.Origin, Via: found.Via, Owner: found.Owner, Sources: []explainedSource{},
		}
		for _, offer := range found.Offers {
			next.Sources = append(next.Sources, sourceOf(offer, holder))
		}
		e.Steps = append(e.Steps, next)
	}
}

func sourceOf(offer zone.Offer, holder authority.Report) explainedSource {
	s := explainedSource{Wins: offer.Wins, Records: []string{}}
	switch {
	case offer.Source == zone.FromUpdates:
		s.Kind = "update"
	case offer.Source.IsTable():
		s.Kind, s.Row = "table", offer.Row.String()
		// A reload may have taken the table away since the lookup.
		if int(offer.Source) < len(holder.Tables) {
			s.Name = holder.Tables[offer.Source].Name
		}
	case holder.Secondary:
		s.Kind = "primary"
	default:
		s.Kind = "master"
		if holder.Master != nil {
			s.Name = holder.Master.Name
		}
	}
	for _, record := range offer.Records {
		if record.Type != dns.TypeRRSIG && record.Type != dns.TypeNSEC {
			s.Records = append(s.Records, recordText(record.RR()))
		}
	}
	return s
}

// recordText returns a record's type and data, as a master file has them.
func recordText(rr dns.RR) string {
	const fieldsBeforeData = 4 // These are the owner, the TTL, the class and the type.
	fields := strings.SplitN(rr.String(), "\t", fieldsBeforeData+1)
	return fmt.Sprint(dns.Type(rr.Header().Rrtype), " ", fields[len(fields)-1])
}
