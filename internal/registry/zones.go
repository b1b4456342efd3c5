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

	routed []string        // nil if DNS brings every name of the zones here
	ceded  map[string]bool // names inside the zones from which DNS is answered by others
}

type member struct {
	origin string      // with no final dot
	suffix string      // the default, for the real one is known only once there is data
	prefix e164.Number // of its numbers under that apex
	source zone.Provider
}

func (m member) prefixIn(s *zone.Snapshot) e164.Number {
	if s.Suffix() == m.suffix {
		return m.prefix
	}
	return zone.ScopeOf(s.Origin(), s.Suffix()).Prefix
}

// NewZones takes the zones by origin.
func NewZones(sources map[string]zone.Provider) *Zones {
	z := &Zones{catalog: zone.NewCatalog(sources), authorities: map[string]bool{"": true}}
	for i, fqdn := range slices.Sorted(maps.Keys(sources)) {
		origin := strings.TrimSuffix(dns.CanonicalName(fqdn), ".")
		suffix := zone.DefaultSuffix(fqdn)
		z.members = append(z.members, member{origin, suffix, zone.ScopeOf(fqdn, suffix).Prefix, sources[fqdn]})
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

// Route tells z, before its first use, which fully qualified names DNS sends to
// it with all below them, and which it sends to other server blocks.
func (z *Zones) Route(own, others []string) {
	origins := map[string]bool{}
	for _, m := range z.members {
		origins[m.origin] = true
		if !slices.ContainsFunc(own, func(key string) bool { return dns.IsSubDomain(key, m.origin+".") }) {
			z.routed = own
		}
	}
	z.ceded = map[string]bool{}
	for _, key := range others {
		for name := strings.TrimSuffix(key, "."); name != ""; {
			name = parent(name)
			if origins[name] && !slices.Contains(own, key) {
				z.ceded[key] = true
			}
		}
	}
}

// reaches reports whether DNS can be asked about a name in these zones.
func (z *Zones) reaches(fqdn string) bool {
	return z.routed == nil || slices.ContainsFunc(z.routed, func(key string) bool {
		return fqdn == key || strings.HasSuffix(fqdn, key) && fqdn[len(fqdn)-len(key)-1] == '.'
	})
}

// Encloses reports whether one of other's zones is at or under one of z.
func (z *Zones) Encloses(other *Zones) bool {
	return slices.ContainsFunc(z.members, func(m member) bool { return other.Under(m.origin) })
}

// A servedZone is a zone's data, and the list that the zone is in.
type servedZone struct {
	*zone.Snapshot
	list *Zones
}

// presence is Presence, but takes another block's zone for a delegation.
func (s servedZone) presence(fqdn string) zone.Presence {
	presence := s.Presence(fqdn)
	if presence == zone.Absent && len(s.list.ceded) > 0 {
		for name := fqdn; len(name) > len(s.Origin()); name = parent(name) {
			if s.list.ceded[name] {
				return zone.Elsewhere
			}
		}
	}
	return presence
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
