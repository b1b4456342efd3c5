package sip

import (
	"net/netip"
	"strings"

	"github.com/dialtree/dialtree/internal/clients"
	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/zone"
)

// NumberOf returns the number that an INVITE for uri asks for, and reports whether there is one.
func (s *Service) NumberOf(uri string) (e164.Number, bool) {
	number, outcome := numberOf(uri, s.Country, s.Strip...)
	return number, outcome == Redirected
}

// Preview returns the reply over UDP to an INVITE for uri, from a client that gets the verdict and sees the zones.
// It leaves out the headers that every reply has. The status is "" if nothing would be sent. Nothing is counted.
func (s *Service) Preview(uri string, verdict clients.Verdict, zones *zone.Catalog) (status string, headers []string) {
	uncounted := *s
	uncounted.Admit = func(netip.Addr, int) (clients.Pass, *zone.Catalog) { return clients.Pass{Verdict: verdict}, zones }
	invite := &request{method: "INVITE", uri: uri, version: version, vias: []string{""}}
	d := uncounted.decide(invite, netip.Addr{}, true)
	headers = []string{}
	if d.silent {
		return "", headers
	}
	reply := appendReply(nil, invite, &d, netip.AddrPort{}, maxDatagram)
	for line := range strings.SplitSeq(string(reply), lineEnd) {
		if name, _, _ := strings.Cut(line, ":"); name == "Contact" || name == "Warning" {
			headers = append(headers, line)
		}
	}
	return outcomes[d.outcome].status, headers
}
