package resolver

import (
	"slices"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/zone"
)

// zonesIn returns the snapshots of the zones that can hold numbers under r's suffix, and how many more lack data.
func (r *Resolver) zonesIn(zones *zone.Catalog) (loaded []*zone.Snapshot, lacking int) {
	for origin, snapshot := range zones.Zones {
		switch {
		case !dns.IsSubDomain(r.suffix, origin) && !dns.IsSubDomain(origin, r.suffix):
		case snapshot == nil:
			lacking++
		default:
			loaded = append(loaded, snapshot)
		}
	}
	return loaded, lacking
}

// LacksData reports whether there are zones for r's suffix, and none of them has data.
func (r *Resolver) LacksData(zones *zone.Catalog) bool {
	loaded, lacking := r.zonesIn(zones)
	return len(loaded) == 0 && lacking > 0
}

// LabelOf reads a label as a request gives it. Reports call the tree without a label "user", so that word means it,
// unless a zone is known to have a branch of that name.
func (r *Resolver) LabelOf(zones *zone.Catalog, word string) string {
	const userTree = "user"
	if word != userTree {
		return word
	}
	loaded, _ := r.zonesIn(zones)
	if slices.ContainsFunc(loaded, func(s *zone.Snapshot) bool { return s.HasTree(userTree) }) {
		return word
	}
	return ""
}

// MayHaveTree reports whether any of the zones has the tree with this label, or may once it has data.
func (r *Resolver) MayHaveTree(zones *zone.Catalog, label string) bool {
	loaded, lacking := r.zonesIn(zones)
	for _, snapshot := range loaded {
		// A zone that puts numbers under another suffix knows nothing of the trees under r's.
		if snapshot.HasTree(label) || snapshot.Suffix() != r.suffix {
			return true
		}
	}
	return lacking > 0
}

// Gives reports whether r returns the routes of an ENUM service such as pstn:sip.
func (r *Resolver) Gives(service string) bool { return len(r.services) == 0 || r.isAskedFor(service) }
