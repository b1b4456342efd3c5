package registry

import (
	"cmp"
	"slices"
	"strings"

	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/zone"
)

// EnumInfo is a number in one tree that is published, registered or both.
type EnumInfo struct {
	Number       e164.Number
	Label        string
	Name         string // empty if no zone has a place for it
	Published    bool
	Registration *Entity // may be nil
}

func (v *View) published(entry zone.Entry) EnumInfo {
	return EnumInfo{
		entry.Number, entry.Label, strings.TrimSuffix(entry.Name, "."), true, v.registration(entry.Number, entry.Label),
	}
}

// EnumOf returns what is known of a registered enum.
func (v *View) EnumOf(registration *Entity) EnumInfo {
	info := EnumInfo{Number: registration.Number, Label: registration.Name, Registration: registration}
	absent := false
	for s := range v.snapshots(info.Number) {
		for _, entry := range s.Entries(info.Number) {
			if entry.Label == info.Label && v.isEnum(s, entry.Name) {
				info.Name, info.Published = strings.TrimSuffix(entry.Name, "."), true
				return info
			}
		}
		if fqdn := nameIn(s, info.Number, info.Label); info.Name == "" && v.holds(s, fqdn) && v.hasRegistrations(s) {
			info.Name, absent = strings.TrimSuffix(fqdn, "."), s.presence(fqdn) != zone.Elsewhere
		}
	}
	info.Published = !absent && v.declaredActive(registration)
	return info
}

// declaredActive decides for a name of which the zones cannot tell.
func (v *View) declaredActive(registration *Entity) bool {
	for value := range registration.Values(v.Access) {
		if value.Field.Name == "status" && value.Text == "active" && value.Part("disposition").Text == "" {
			return true
		}
	}
	return false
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
	presence := s.presence(name + ".")
	if entry, ok := locate(s, name+"."); ok {
		info := v.published(entry)
		if slices.Contains(s.Entries(entry.Number), entry) && v.isEnum(s, entry.Name) {
			return info, nil
		}
		if info.Registration != nil && v.hasRegistrations(s) {
			info.Published = presence == zone.Elsewhere && v.declaredActive(info.Registration)
			return info, nil
		}
	}
	return EnumInfo{}, cmp.Or(presenceErrors[presence], ErrNotFound)
}

// Enums returns a number in each tree that has it, the user tree first.
func (v *View) Enums(number e164.Number) ([]EnumInfo, error) {
	if err := v.checkLoaded(number); err != nil {
		return nil, err
	}
	if enums := v.enums(number); len(enums) > 0 {
		return enums, nil
	}
	return nil, v.whyNoEnum(number)
}

// whyNoEnum gives ErrNotFound only if a served tree could hold the number, and
// none leaves it to another server.
func (v *View) whyNoEnum(number e164.Number) error {
	why := ErrNotServed
	for s := range v.snapshots(number) {
		if !v.hasRegistrations(s) {
			continue
		}
		for _, label := range labelsAbove(s, number) {
			fqdn := nameIn(s, number, label)
			switch holder, err := v.find(fqdn); {
			case err != nil:
			case holder.presence(fqdn) == zone.Elsewhere:
				return ErrDelegated
			case label == s.Label():
				why = ErrNotFound
			}
		}
	}
	return why
}

// labelsAbove returns the trees in which s may have delegated a number: the
// standard ones, its own, and those that publish a prefix of the number.
func labelsAbove(s servedZone, number e164.Number) []string {
	labels := []string{"", "carrier", e164.InterimLabel, s.Label()}
	for length := 1; length < number.Len(); length++ {
		for _, entry := range s.Entries(number.Prefix(length)) {
			labels = append(labels, entry.Label)
		}
	}
	slices.Sort(labels)
	return slices.Compact(labels)
}

func (v *View) enums(number e164.Number) (enums []EnumInfo) {
	add := func(info EnumInfo) {
		if !slices.Contains(enums, info) {
			enums = append(enums, info)
		}
	}
	for s := range v.snapshots(number) {
		for _, entry := range s.Entries(number) {
			if v.isEnum(s, entry.Name) {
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
