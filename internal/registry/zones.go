package registry

import (
	"maps"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/zone"
)

// Zones is an immutable list of zones. Each zone's own data may change.
type Zones struct {
	catalog     *zone.Catalog
	members     []member
	authorities map[string]bool
	ancestor    string
}

type member struct {
	origin string      // with no final dot
	apex   string      // the default, for the real one is known only once there is data
	prefix e164.Number // of its numbers under that apex
	source zone.Source
}

func (m member) prefixIn(s *zone.Snapshot) e164.Number {
	if s.Apex() == m.apex {
		return m.prefix
	}
	return zone.ScopeOf(s.Origin(), s.Apex()).Prefix
}

// NewZones takes the zones by origin.
func NewZones(sources map[string]zone.Source) *Zones {
	z := &Zones{catalog: zone.NewCatalog(sources), authorities: map[string]bool{"": true}}
	for i, fqdn := range slices.Sorted(maps.Keys(sources)) {
		origin := strings.TrimSuffix(dns.CanonicalName(fqdn), ".")
		apex := zone.DefaultApex(fqdn)
		z.members = append(z.members, member{origin, apex, zone.ScopeOf(fqdn, apex).Prefix, sources[fqdn]})
		for name := origin; name != ""; name = parent(name) {
			z.authorities[name] = true
		}
		if i == 0 {
			z.ancestor = origin
		}
		z.ancestor = commonAncestor(z.ancestor, origin)
	}
	return z
}

// Under reports whether a zone is at or under a name in lower case with no final dot.
func (z *Zones) Under(name string) bool { return z.authorities[name] }

func parent(name string) string {
	_, rest, _ := strings.Cut(name, ".")
	return rest
}

func commonAncestor(a, b string) string {
	for a != b {
		if len(a) < len(b) {
			a, b = b, a
		}
		a = parent(a)
	}
	return a
}
