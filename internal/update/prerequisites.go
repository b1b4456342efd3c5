package update

import (
	"slices"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/zone"
)

type rrsetName struct {
	name   string
	rrtype uint16
}

// checkPrerequisites follows RFC 2136 §3.2. It sees what is served, tables too.
func checkPrerequisites(s *zone.Snapshot, prerequisites []dns.RR) *Refusal {
	wanted := make(map[rrsetName][]zone.Record)
	for _, rr := range prerequisites {
		h := rr.Header()
		at := rrsetName{dns.CanonicalName(h.Name), h.Rrtype}
		record, err := canonical(rr)
		switch {
		case h.Ttl != 0:
			return refuse(dns.RcodeFormatError, "%s: a prerequisite has a TTL", at.name)
		case !dns.IsSubDomain(s.Origin(), at.name):
			return refuse(dns.RcodeNotZone, "%s is outside the zone", at.name)
		case h.Class == dns.ClassINET && err == nil:
			if !slices.Contains(wanted[at], record) {
				wanted[at] = append(wanted[at], record)
			}
		case h.Rdlength != 0 || h.Class != dns.ClassANY && h.Class != dns.ClassNONE:
			return refuse(dns.RcodeFormatError, "%s: a prerequisite's class and data do not go together", at.name)
		default:
			if refusal := checkExistence(s, at, h.Class == dns.ClassANY); refusal != nil {
				return refusal
			}
		}
	}
	for at, records := range wanted {
		if !sameRecords(served(s, at), records) {
			return refuse(dns.RcodeNXRrset, "%s has other %s records", at.name, dns.Type(at.rrtype))
		}
	}
	return nil
}

func checkExistence(s *zone.Snapshot, at rrsetName, want bool) *Refusal {
	switch exists := len(served(s, at)) > 0; {
	case exists == want:
		return nil
	case at.rrtype == dns.TypeANY && want:
		return refuse(dns.RcodeNameError, "%s is not in use", at.name)
	case at.rrtype == dns.TypeANY:
		return refuse(dns.RcodeYXDomain, "%s is in use", at.name)
	case want:
		return refuse(dns.RcodeNXRrset, "%s has no %s records", at.name, dns.Type(at.rrtype))
	}
	return refuse(dns.RcodeYXRrset, "%s has %s records", at.name, dns.Type(at.rrtype))
}

// served returns the records with a TTL of zero, as prerequisites have.
func served(s *zone.Snapshot, at rrsetName) (records []zone.Record) {
	for _, r := range s.WireRecords(at.name) {
		r.TTL = 0
		if r.Type == at.rrtype || at.rrtype == dns.TypeANY {
			records = append(records, r)
		}
	}
	return records
}
