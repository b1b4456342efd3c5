package survey

import (
	"slices"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/naptr"
	"github.com/dialtree/dialtree/internal/zone"
)

// LostService is rows of one table that win over rows of another, and lack a service that those have.
type LostService struct {
	First   Location // in the table that wins
	Loser   int      // the index of the other table
	Service string   // an enumservice, such as sip
	Rows    uint64
}

type lostKey struct {
	winner, loser zone.Source
	service       string
}

// serviceCheck finds each LostService.
type serviceCheck struct {
	zone     *zone.Snapshot
	lost     []LostService
	index    map[lostKey]int // into lost
	services map[zone.RecordSet][]string
}

func newServiceCheck(s *zone.Snapshot) serviceCheck {
	return serviceCheck{zone: s, index: map[lostKey]int{}, services: map[zone.RecordSet][]string{}}
}

// visit compares a row with the other claims on its first number. Where two rows overlap,
// they do so at the first number of one of them, so no other number needs a look.
func (c *serviceCheck) visit(l *zone.Listing, at subject, claims []zone.Claim) {
	own := slices.IndexFunc(claims, func(claim zone.Claim) bool { return claim.Source == l.Source })
	isSingle := l.Kind == zone.ListedNumber
	if own < 0 || own > 0 && isSingle {
		return // A single number that loses hides nothing, and the row that beats it has its own visit.
	}
	for _, weaker := range claims[own+1:] {
		c.compare(claims[own], weaker, at, 1)
	}
	for _, stronger := range claims[:own] {
		c.compare(stronger, claims[own], at, 0) // That row is counted at its own first number.
	}
}

func (c *serviceCheck) compare(winner, loser zone.Claim, at subject, rows uint64) {
	if !winner.Source.IsTable() || !loser.Source.IsTable() {
		return
	}
	kept := c.servicesOf(winner, at.name)
	for _, service := range c.servicesOf(loser, at.name) {
		if slices.Contains(kept, service) {
			continue
		}
		key := lostKey{winner.Source, loser.Source, service}
		if _, known := c.index[key]; !known {
			at.table = int(winner.Source)
			c.index[key] = len(c.lost)
			c.lost = append(c.lost, LostService{First: at.location(), Loser: int(loser.Source), Service: service})
		}
		c.lost[c.index[key]].Rows += rows
	}
}

func (c *serviceCheck) servicesOf(claim zone.Claim, name zone.Name) []string {
	services, known := c.services[claim.Pattern()]
	if known {
		return services
	}
	for _, record := range c.zone.RecordsOf(claim, name) {
		if rr, ok := record.RR().(*dns.NAPTR); ok {
			services = append(services, naptr.FromRR(rr).Enumservices()...)
		}
	}
	slices.Sort(services)
	services = slices.Compact(services)
	const maxRecalled = 1 << 17 // North America has some 30,000 routing numbers.
	if len(c.services) == maxRecalled {
		clear(c.services)
	}
	c.services[claim.Pattern()] = services
	return services
}
