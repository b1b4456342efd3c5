package history

import (
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/dnswire"
	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/journal"
	"github.com/dialtree/dialtree/internal/resolver"
	"github.com/dialtree/dialtree/internal/zone"
)

// A replay takes the zones that one number's lookups reach back through their journals.
type replay struct {
	*Archive
	Question
	catalog *zone.Catalog
	zones   []*pastZone // those that any lookup has reached
	// widened says that a lookup has asked for keys whose entries this pass has not read.
	widened bool
}

func newReplay(a *Archive, q Question) *replay {
	r := &replay{Archive: a, Question: q}
	r.catalog = a.Catalog.Replacing(func(origin string, served zone.Provider) zone.Provider {
		return &pastZone{replay: r, origin: origin, served: served}
	})
	return r
}

// restart begins a pass at the present. It will go back no further than until, which may be zero.
func (r *replay) restart(until time.Time) {
	r.widened = false
	for _, z := range r.zones {
		z.restart(until)
	}
}

// newest returns the zone whose next entry is the newest, or nil if none has any left.
func (r *replay) newest() (newest *pastZone) {
	for _, z := range r.zones {
		if len(z.entries) > 0 && (newest == nil || z.peek().Time.After(newest.peek().Time)) {
			newest = z
		}
	}
	return newest
}

// reach returns the time since which the journals of all zones that were reached are complete.
func (r *replay) reach() (reach time.Time) {
	for _, z := range r.zones {
		if z.unrecorded == nil && z.moment.Reach.After(reach) {
			reach = z.moment.Reach
		}
	}
	return reach
}

// A lookup is the number's answer at one point of a pass, and what that rests on.
type lookup struct {
	report resolver.Report
	err    error
	zones  []*pastZone
	// own says where the answer for the number's own name comes from. Its Origin is empty if it has no name.
	own zone.Step
	// tooWide says that the answer depends on more entries than a pass reads.
	tooWide bool
}

// exactSince returns the time since which the journals say all that the lookup rests on.
func (l *lookup) exactSince() (since time.Time) {
	for _, z := range l.zones {
		if z.exactSince.After(since) {
			since = z.exactSince
		}
	}
	return since
}

// lookUp resolves the number in the zones as they are now in the pass, and asks for the keys that
// the answer depends on. withReason is set if it matters why a name has no routes.
func (r *replay) lookUp(withReason bool) *lookup {
	seen := &lookup{}
	for _, z := range r.zones {
		z.asked = false
	}
	watched := r.Resolver.Watching(func(name string, isBLR bool) {
		for _, step := range r.catalog.Explain(name) {
			z := r.zones[slices.IndexFunc(r.zones, func(z *pastZone) bool { return z.origin == step.Origin })]
			seen.tooWide = !z.want(step, withReason && !isBLR) || seen.tooWide
			if !isBLR && seen.own.Origin == "" {
				seen.own = step
			}
		}
	})
	result, err := r.Resolve(watched, r.catalog, r.Number, r.Label)
	seen.report, seen.err = resolver.NewReport(r.Input, r.Number, r.Label, result, err), err
	for _, z := range r.zones {
		if z.asked {
			seen.zones = append(seen.zones, z)
		}
	}
	return seen
}

// want asks for the keys on which the answer for one name depends.
// It reports false if this pass has not read all their entries.
func (z *pastZone) want(step zone.Step, withReason bool) bool {
	name, _ := z.snapshot.ParseName(step.Name)
	z.widen(&z.above, z.above.WithPrefixesOf(z.keyOf(name)))
	if step.Via != zone.ViaNothing && step.Via != zone.ViaWildcard && !z.liesOnWildcard(name) {
		return true
	}
	// The name has no records of its own. Names below it decide whether it exists.
	if (withReason || z.hasWildcardAbove(name)) && !z.wantAllUnder(name) {
		return false
	}
	// A wildcard answers unless a name on the way down from it exists (RFC 4592 §3.3.1).
	for z.hasWildcardAbove(name) && !z.snapshot.ExistsWithoutUpdates(name) {
		name = z.snapshot.Parent(name)
		if z.snapshot.Exists(z.snapshot.Wildcard(name)) {
			break
		}
		if !z.wantAllUnder(name) {
			return false
		}
	}
	return true
}

// liesOnWildcard reports whether a name has updates, through which a wildcard's other types may show.
func (z *pastZone) liesOnWildcard(name zone.Name) bool {
	if !z.hasWildcardAbove(name) {
		return false
	}
	claims := z.snapshot.Claims(name)
	return len(claims) > 0 && claims[0].Source == zone.FromUpdates && !claims[0].Has(dns.TypeNAPTR)
}

func (z *pastZone) hasWildcardAbove(name zone.Name) bool {
	for s := z.snapshot; s.Master().HasWildcards() && !s.IsApex(name); {
		name = s.Parent(name)
		if s.Exists(s.Wildcard(name)) {
			return true
		}
	}
	return false
}

func (z *pastZone) wantAllUnder(name zone.Name) bool {
	if z.tooWide {
		return false
	}
	if key := z.keyOf(name); !z.under.HasAllUnder(key) {
		z.widen(&z.under, z.under.WithAllUnder(key))
		// What lies higher up is wanted only if this name turns out not to exist.
		return false
	}
	return true
}

func (z *pastZone) widen(keys *journal.Keys, wider journal.Keys) {
	if !wider.Equal(*keys) {
		*keys, z.replay.widened = wider, true
	}
}

func (z *pastZone) keyOf(name zone.Name) e164.Number {
	wire, _ := dnswire.PackName(nil, name.String())
	return journal.KeyOfName(string(wire), z.snapshot.Suffix())
}
