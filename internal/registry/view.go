package registry

import (
	"cmp"
	"errors"
	"net/netip"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/zone"
)

// Why a lookup or search has no result.
var (
	ErrNotFound  = errors.New("there is no such entry")
	ErrNotServed = errors.New("the name is outside the zones of this server")
	ErrDelegated = errors.New("the name is below a delegation or DNAME; ask the server of that zone")
	ErrNoData    = errors.New("the zone has not been loaded or has expired; try again later")
	ErrTooWide   = errors.New("the search matches too much; narrow it")
)

// View is the zones and registration data as one request sees them.
// It is for one goroutine. Names are in lower case with no final dot.
type View struct {
	Access     Access
	MaxResults int

	zones []*Zones
	data  []*Data
	steps int // taken by this request's searches
}

// Reset empties v for another request.
func (v *View) Reset(access Access) {
	clear(v.zones)
	clear(v.data)
	*v = View{Access: access, zones: v.zones[:0], data: v.data[:0]}
}

// Add includes zones, and data unless it is nil. What is added first wins a tie.
func (v *View) Add(zones *Zones, data *Data) {
	v.zones = append(v.zones, zones)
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

// find returns the zone that holds a fully qualified name.
func (v *View) find(fqdn string) (*zone.Snapshot, error) {
	var best *zone.Snapshot
	for _, z := range v.zones {
		s, served := z.catalog.Find(fqdn)
		if served && s == nil {
			return nil, ErrNoData
		}
		if served && (best == nil || len(s.Origin()) > len(best.Origin())) {
			best = s
		}
	}
	if best == nil {
		return nil, ErrNotServed
	}
	return best, nil
}

// snapshots returns the zones that have data.
func (v *View) snapshots() (snapshots []*zone.Snapshot) {
	for _, z := range v.zones {
		for _, m := range z.members {
			if s := m.source.Snapshot(); s != nil {
				snapshots = append(snapshots, s)
			}
		}
	}
	return snapshots
}

// checkLoaded fails if a zone that has no data could hold a number that starts
// with prefix, or that prefix starts with.
func (v *View) checkLoaded(prefix e164.Number) error {
	for _, z := range v.zones {
		for _, m := range z.members {
			if (prefix.HasPrefix(m.prefix) || m.prefix.HasPrefix(prefix)) && m.source.Snapshot() == nil {
				return ErrNoData
			}
		}
	}
	return nil
}

// holds reports whether s, and not a child zone, answers for a name.
func (v *View) holds(s *zone.Snapshot, fqdn string) bool {
	holder, err := v.find(fqdn)
	return err == nil && holder.Origin() == s.Origin()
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
			if entry, ok := locate(s, fqdn); ok {
				registration = v.registration(entry.Number, entry.Label)
			}
		}
		err = presenceErrors[s.Presence(fqdn)]
	}
	if err != nil && registration == nil {
		return false, nil, err
	}
	return err == nil, registration, nil
}

var presenceErrors = [...]error{zone.Absent: ErrNotFound, zone.Published: nil, zone.Elsewhere: ErrDelegated}

// locate is Snapshot.Locate for names that have their branch label where the zone puts it.
func locate(s *zone.Snapshot, fqdn string) (zone.Entry, bool) {
	entry, ok := s.Locate(fqdn)
	if ok && entry.Label != "" && s.Presence(fqdn) != zone.Published {
		ok = nameIn(s, entry.Number, entry.Label) == fqdn
	}
	return entry, ok
}

func nameIn(s *zone.Snapshot, number e164.Number, label string) string {
	return number.BranchDomain(label, min(s.Position(label, number), number.Len()), s.Apex())
}

// EnumInfo is a number in one tree that is published, registered or both.
type EnumInfo struct {
	Number       e164.Number
	Label        string
	Name         string // empty if no zone has a place for it
	Published    bool
	Registration *Entity // may be nil
}

func (v *View) published(entry zone.Entry) EnumInfo {
	return EnumInfo{entry.Number, entry.Label, strings.TrimSuffix(entry.Name, "."), true, v.registration(entry.Number, entry.Label)}
}

// EnumOf returns what is known of a registered enum.
func (v *View) EnumOf(registration *Entity) EnumInfo {
	info := EnumInfo{Number: registration.Number, Label: registration.Name, Registration: registration}
	for _, s := range v.snapshots() {
		for _, entry := range s.Entries(info.Number) {
			if entry.Label == info.Label && v.holds(s, entry.Name) {
				info.Name, info.Published = strings.TrimSuffix(entry.Name, "."), true
				return info
			}
		}
		if fqdn := nameIn(s, info.Number, info.Label); info.Name == "" && v.holds(s, fqdn) {
			info.Name = strings.TrimSuffix(fqdn, ".")
		}
	}
	return info
}

// EnumByHandle returns the registered enum with that handle.
func (v *View) EnumByHandle(handle string) (EnumInfo, error) {
	registration := v.Entity(Enum, handle)
	if registration == nil {
		return EnumInfo{}, ErrNotFound
	}
	return v.EnumOf(registration), v.checkLoaded(registration.Number)
}

// EnumByName returns the enum that a domain name stands for.
func (v *View) EnumByName(name string) (EnumInfo, error) {
	s, err := v.find(name + ".")
	if err != nil {
		return EnumInfo{}, err
	}
	if entry, ok := locate(s, name+"."); ok {
		info := v.published(entry)
		if info.Published = slices.Contains(s.Entries(entry.Number), entry); info.Published || info.Registration != nil {
			return info, nil
		}
	}
	return EnumInfo{}, cmp.Or(presenceErrors[s.Presence(name+".")], ErrNotFound)
}

// Enums returns a number in each tree that has it, the user tree first.
func (v *View) Enums(number e164.Number) ([]EnumInfo, error) {
	if err := v.checkLoaded(number); err != nil {
		return nil, err
	}
	if enums := v.enums(number); len(enums) > 0 {
		return enums, nil
	}
	return nil, ErrNotFound
}

func (v *View) enums(number e164.Number) (enums []EnumInfo) {
	add := func(info EnumInfo) {
		if !slices.Contains(enums, info) {
			enums = append(enums, info)
		}
	}
	for _, s := range v.snapshots() {
		for _, entry := range s.Entries(number) {
			if v.holds(s, entry.Name) {
				add(v.published(entry))
			}
		}
	}
	for _, d := range v.data {
		for _, e := range d.enumsOf(number) {
			add(v.EnumOf(v.registration(number, e.Name)))
		}
	}
	sortEnums(enums)
	return enums
}

func sortEnums(enums []EnumInfo) {
	slices.SortFunc(enums, func(a, b EnumInfo) int {
		return cmp.Or(cmp.Compare(a.Number, b.Number), cmp.Compare(a.Label, b.Label), cmp.Compare(a.Name, b.Name))
	})
}

func (v *View) records(name string) []dns.RR {
	s, err := v.find(name + ".")
	if err != nil {
		return nil
	}
	return s.Records(name + ".")
}

// NameServers returns the names in the NS records at an enum.
func (v *View) NameServers(info EnumInfo) (names []string) {
	if !info.Published {
		return nil
	}
	for _, rr := range v.records(info.Name) {
		if ns, ok := rr.(*dns.NS); ok && ns.Ns != "." {
			names = append(names, strings.TrimSuffix(strings.ToLower(ns.Ns), "."))
		}
	}
	slices.Sort(names)
	return names
}

// HostInfo is a host that is registered, has an address in a zone, or is named by an NS record.
type HostInfo struct {
	Name         string
	Addresses    []netip.Addr // IPv4 first
	Registration *Entity      // may be nil
}

// Host returns what is known of a host, and whether that is anything.
func (v *View) Host(name string) (HostInfo, bool) {
	info := HostInfo{Name: name}
	for _, d := range v.data {
		info.Registration = cmp.Or(info.Registration, d.hosts[name])
	}
	info.Addresses = addressesOf(info.Registration)
	serves := false
	for _, s := range v.snapshots() { // glue may be in any of them
		for _, rr := range s.Records(name + ".") {
			if address, ok := addressIn(rr); ok {
				info.Addresses = append(info.Addresses, address)
			}
		}
		for range s.ServedBy(name + ".") {
			serves = true
			break
		}
	}
	slices.SortFunc(info.Addresses, netip.Addr.Compare)
	info.Addresses = slices.Compact(info.Addresses)
	return info, serves || info.Registration != nil || len(info.Addresses) > 0
}

func addressIn(rr dns.RR) (netip.Addr, bool) {
	switch rr := rr.(type) {
	case *dns.A:
		return netip.AddrFromSlice(rr.A.To4())
	case *dns.AAAA:
		return netip.AddrFromSlice(rr.AAAA)
	}
	return netip.Addr{}, false
}
