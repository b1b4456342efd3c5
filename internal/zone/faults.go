package zone

import (
	"errors"
	"fmt"

	"github.com/miekg/dns"
)

// This file has the rules that the records of a Layer must keep together.

// ErrOutsideZone is the error for a record whose owner is not at or below the origin.
var ErrOutsideZone = errors.New("the name is outside the zone")

// NameError is a fault in what several records say together.
type NameError struct {
	Name   string
	Reason string // gives the cause, then the fix
}

func (e NameError) Error() string { return e.Name + ": " + e.Reason }

const maxNameErrors = 1000

// NameErrors are the first faults of a zone, at most maxNameErrors.
type NameErrors []NameError

func (e NameErrors) Error() string {
	if len(e) > 1 {
		return fmt.Sprintf("%s (and %d more names)", e[0], len(e)-1)
	}
	return e[0].Error()
}

func (e *NameErrors) add(k key, reason string) {
	if reason != "" && len(*e) < maxNameErrors {
		*e = append(*e, NameError{k.String(), reason})
	}
}

// conflict says why s cannot be the records at k, or returns "".
func (l *Layer) conflict(k key, s recordSet) string {
	var soas, cnames, dnames, others int
	s = s.withoutMasks()
	for r := range s.all {
		switch r.rrtype() {
		case dns.TypeCNAME:
			cnames++
			continue
		case dns.TypeRRSIG, dns.TypeNSEC, dns.TypeKEY: // RFC 4035 §2.5
			continue
		case dns.TypeSOA:
			soas++
		case dns.TypeDNAME:
			dnames++
		}
		others++
	}
	switch {
	case len(s) > maxSetOctets:
		return "its records take more than 65,000 octets, which no answer can carry; remove some"
	case cnames > 1:
		return "it has more than one CNAME; keep one"
	case dnames > 1:
		return "it has more than one DNAME; keep one"
	case cnames > 0 && others > 0:
		return "it has a CNAME beside other records; remove the CNAME or the others"
	case soas > 1:
		return "it has more than one SOA; keep one"
	case soas > 0 && k != l.origin:
		return "it has an SOA but is not the top of the zone " + l.origin.String() + "; give that zone a file of its own"
	case dnames > 0 && k != l.origin && s.has(dns.TypeNS):
		return "it has a DNAME beside a delegation (RFC 6672 §2.3); move the DNAME into the child zone"
	}
	return ""
}

// missingAtApex says what the origin lacks, or returns "".
func (l *Layer) missingAtApex() string {
	switch s := l.apexRecords(); {
	case !s.has(dns.TypeSOA):
		return "the zone has no SOA record; start it with: " +
			"@ 3600 IN SOA ns1.example.net. hostmaster.example.net. 1 7200 900 1209600 300"
	case !s.has(dns.TypeNS):
		return "the zone has no NS record; add: @ IN NS ns1.example.net."
	}
	return ""
}
