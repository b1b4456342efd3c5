package registry

import (
	"errors"
	"iter"
	"slices"

	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/zone"
)

// Why a lookup or search has no result.
var (
	ErrNotFound  = errors.New("there is no such entry")
	ErrNotServed = errors.New("the name is outside the zones of this server")
	ErrDelegated = errors.New("the name is below a delegation or DNAME, or in a child zone; ask the server of that zone")
	ErrNoData    = errors.New("the zone has not been loaded or has expired; try again later")
	ErrTooWide   = errors.New("the search matches too much; narrow it")
	ErrEffort    = errors.New("the searches of this request take too much work; " +
		"narrow them, send them one by one, or use XPC")
)

// View is the zones and registration data as one request sees them.
// It is for one goroutine. Names are in lower case with no final dot.
type View struct {
	Access     Access
	MaxResults int
	Datagram   bool // the request came over UDP

	zones  []*Zones
	data   []*Data
	steps  int          // taken by this request's searches
	loaded []loadedZone // see snapshots
}

type loadedZone struct {
	servedZone
	prefix e164.Number // of all its numbers
}

// Reset empties v for another request.
func (v *View) Reset(access Access) {
	clear(v.zones)
	clear(v.data)
	clear(v.loaded)
	*v = View{Access: access, zones: v.zones[:0], data: v.data[:0], loaded: v.loaded[:0]}
}

// Add includes zones, and data unless it is nil. What is added first wins a tie.
func (v *View) Add(zones *Zones, data *Data) {
	v.zones = append(v.zones, zones)
	v.AddData(data)
}

// AddData is Add without zones.
func (v *View) AddData(data *Data) {
	if data != nil && !slices.Contains(v.data, data) {
		v.data = append(v.data, data)
	}
}

// Origins returns the names of the zones.
func (v *View) Origins() (origins []string) {
	for _, z := range v.zones {
		for _, m := range z.members {
			origins = append(origins, m.origin)
		}
	}
	return origins
}

// Ancestor returns the longest name that all the zones are at or under.
func (v *View) Ancestor() string {
	name := v.zones[0].ancestor
	for _, z := range v.zones[1:] {
		name = commonAncestor(name, z.ancestor)
	}
	return name
}

// find returns the zone that holds a fully qualified name. Of several with one
// origin, it takes that by which the name is least free.
func (v *View) find(fqdn string) (best servedZone, err error) {
	for _, z := range v.zones {
		s, served := z.catalog.Find(fqdn)
		switch next := (servedZone{s, z}); {
		case !served || !z.reaches(fqdn):
		case s == nil:
			return servedZone{}, ErrNoData
		case best.Snapshot == nil || len(s.Origin()) > len(best.Origin()):
			best = next
		case len(s.Origin()) == len(best.Origin()) && weights[next.presence(fqdn)] > weights[best.presence(fqdn)]:
			best = next
		}
	}
	if best.Snapshot == nil {
		return best, ErrNotServed
	}
	return best, nil
}

var weights = [...]int{zone.Absent: 0, zone.Elsewhere: 1, zone.Published: 2}

// snapshots yields the zones that have data and could hold a number that starts
// with prefix. They are listed once a request, for there may be thousands.
func (v *View) snapshots(prefix e164.Number) iter.Seq[servedZone] {
	if len(v.loaded) == 0 {
		for _, z := range v.zones {
			for _, m := range z.members {
				if s := m.source.Snapshot(); s != nil {
					v.loaded = append(v.loaded, loadedZone{servedZone{s, z}, m.prefixIn(s)})
				}
			}
		}
	}
	return func(yield func(servedZone) bool) {
		for _, z := range v.loaded {
			if overlap(prefix, z.prefix) && !yield(z.servedZone) {
				return
			}
		}
	}
}

func overlap(a, b e164.Number) bool { return a.HasPrefix(b) || b.HasPrefix(a) }

// checkLoaded fails if a zone that has no data could hold a number that starts
// with prefix, or that prefix starts with.
func (v *View) checkLoaded(prefix e164.Number) error {
	for _, z := range v.zones {
		for _, m := range z.members {
			if overlap(prefix, m.prefix) && m.source.Snapshot() == nil {
				return ErrNoData
			}
		}
	}
	return nil
}

// holds reports whether s, and not a child zone, answers for a name.
func (v *View) holds(s servedZone, fqdn string) bool {
	holder, err := v.find(fqdn)
	return err == nil && holder.Origin() == s.Origin() && s.list.reaches(fqdn)
}

// Entity returns the entity with that handle, in any letter case, or nil.
func (v *View) Entity(kind *Kind, handle string) *Entity {
	for _, d := range v.data {
		if e := d.handles[handleKey{kind, Fold(handle)}]; e != nil {
			return e
		}
	}
	return nil
}

func (v *View) registration(number e164.Number, label string) *Entity {
	for _, d := range v.data {
		for _, e := range d.enumsOf(number) {
			if e.Name == label {
				return e
			}
		}
	}
	return nil
}

// Domain reports whether DNS publishes a name, and returns its registration if
// it has one. It fails if there is neither.
func (v *View) Domain(name string) (published bool, registration *Entity, err error) {
	fqdn := name + "."
	s, err := v.find(fqdn)
	if errors.Is(err, ErrNoData) {
		return false, nil, err
	}
	registration = v.Entity(Domain, name)
	if err == nil {
		if registration == nil && len(v.data) > 0 {
			if entry, ok := locate(s, fqdn); ok && (v.hasRegistrations(s) || v.isEnum(s, fqdn)) {
				registration = v.registration(entry.Number, entry.Label)
			}
		}
		err = presenceErrors[s.presence(fqdn)]
	}
	if err != nil && registration == nil {
		return false, nil, err
	}
	return err == nil || !errors.Is(err, ErrNotFound) && v.declaredActive(registration), registration, nil
}

var presenceErrors = [...]error{zone.Absent: ErrNotFound, zone.Published: nil, zone.Elsewhere: ErrDelegated}

// locate is Snapshot.Locate for names that have their branch label where the zone puts it.
func locate(s servedZone, fqdn string) (zone.Entry, bool) {
	entry, ok := s.Locate(fqdn)
	if ok && entry.Label != "" && s.presence(fqdn) != zone.Published {
		ok = nameIn(s, entry.Number, entry.Label) == fqdn
	}
	return entry, ok
}

func nameIn(s servedZone, number e164.Number, label string) string {
	return number.BranchDomain(label, min(s.Position(label, number), number.Len()), s.Suffix())
}
