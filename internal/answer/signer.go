package answer

import (
	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/zone"
)

// prepareForSigner makes up for the dnssec plugin, whose NSEC records never
// list NAPTR. A resolver that kept one (RFC 8198), say from the A query of QNAME
// minimisation, would deny the number's rules without asking.
func (x *Exchange) prepareForSigner(catalog *zone.Catalog) {
	x.answer.StopAtAlias()
	if !x.answer.Empty() || x.Type == dns.TypeNAPTR {
		return
	}
	rules := x.Question
	rules.Type = dns.TypeNAPTR
	catalog.Resolve(&x.answer, &rules)
	hasRules := !x.answer.Empty()
	catalog.Resolve(&x.answer, &x.Question)
	if hasRules {
		x.answer.ForbidNegativeCaching()
	}
}
