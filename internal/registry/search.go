package registry

import (
	"iter"
	"net/netip"
	"slices"
	"strings"

	"github.com/dialtree/dialtree/internal/e164"
)

// How many index entries the searches of one request may look at, beyond the
// MaxResults that each level of a search may need. A datagram gets few, for its
// source may be forged to get round the rate limit.
const (
	MaxSteps         = 20_000
	maxDatagramSteps = 1_000
)

// StepLimit returns how many index entries this request may look at.
func (v *View) StepLimit() int {
	if v.Datagram {
		return maxDatagramSteps + 2*v.MaxResults
	}
	return MaxSteps + 2*v.MaxResults
}

// step counts one index entry, and reports whether the request may go on.
func (v *View) step() bool {
	v.steps++
	return !v.exhausted()
}

func (v *View) exhausted() bool { return v.steps > v.StepLimit() }

// collect returns the distinct results, and stops as soon as they are too many.
func collect[T comparable](v *View, results iter.Seq[T]) ([]T, error) {
	var list []T
	seen := map[T]bool{}
	for result := range results {
		if !seen[result] {
			seen[result], list = true, append(list, result)
		}
		if len(list) > v.MaxResults {
			return nil, ErrTooWide
		}
	}
	if v.exhausted() {
		return nil, ErrEffort
	}
	return list, nil
}

func (v *View) collectEnums(results iter.Seq[EnumInfo]) ([]EnumInfo, error) {
	enums, err := collect(v, results)
	sortEnums(enums)
	return enums, err
}

// Specificity narrows a search by prefix (RFC 4414 §3.1.1).
type Specificity uint8

// The specificities.
const (
	EqualOrLonger Specificity = iota // the numbers that start with the prefix
	Longer                           // the same, without the prefix itself
	Shorter                          // the numbers that the prefix starts with, without itself
)

// EnumsByPrefix searches by number.
func (v *View) EnumsByPrefix(prefix e164.Number, specificity Specificity) ([]EnumInfo, error) {
	if err := v.checkLoaded(prefix); err != nil {
		return nil, err
	}
	if specificity == Shorter {
		var enums []EnumInfo
		for length := 1; length < prefix.Len() && v.step(); length++ {
			enums = append(enums, v.enums(prefix.Prefix(length))...)
		}
		return v.collectEnums(slices.Values(enums))
	}
	return v.collectEnums(func(yield func(EnumInfo) bool) {
		for info := range v.enumsUnder(prefix) {
			if (specificity != Longer || info.Number != prefix) && !yield(info) {
				return
			}
		}
	})
}

func (v *View) enumsUnder(prefix e164.Number) iter.Seq[EnumInfo] {
	return func(yield func(EnumInfo) bool) {
		for s := range v.snapshots(prefix) {
			for entry := range s.Numbers(prefix) {
				if !v.step() || v.isEnum(s, entry.Name) && !yield(v.published(entry)) {
					return
				}
			}
		}
		for _, d := range v.data {
			for _, e := range d.enumsWhile(prefix, func(n e164.Number) bool { return n.HasPrefix(prefix) }) {
				if !v.step() || !yield(v.EnumOf(v.registration(e.Number, e.Name))) {
					return
				}
			}
		}
	}
}

// Contacts searches by a field of ContactSearches.
func (v *View) Contacts(m Match) ([]*Entity, error) {
	return collect(v, func(yield func(*Entity) bool) {
		for contact := range v.matching(m) {
			// Several server blocks may have loaded the same file.
			if (len(v.data) == 1 || v.Entity(Contact, contact.Handle) == contact) && !yield(contact) {
				return
			}
		}
	})
}

func (v *View) matching(m Match) iter.Seq[*Entity] {
	if m.Field == Contact.Handle {
		return func(yield func(*Entity) bool) {
			for _, d := range v.data {
				if contact := d.handles[handleKey{Contact, Fold(m.Exact)}]; contact != nil && !yield(contact) {
					return
				}
			}
		}
	}
	return func(yield func(*Entity) bool) {
		for _, d := range v.data {
			run, suffix := d.searches[v.Access].fields[m.Field].candidates(m)
			for _, p := range run {
				if !v.step() || strings.HasSuffix(p.key, suffix) && !yield(p.contact) {
					return
				}
			}
		}
	}
}

// EnumsByContact returns the enums that have a matching contact in one of roles.
// The field of m may also be contactHandle.
func (v *View) EnumsByContact(m Match, roles []string) ([]EnumInfo, error) {
	if err := v.checkLoaded(0); err != nil {
		return nil, err
	}
	return v.collectEnums(func(yield func(EnumInfo) bool) {
		for contact := range v.matching(m) {
			for _, role := range roles {
				if !v.yieldReferrers(link{contact, role}, yield) {
					return
				}
			}
		}
	})
}

func (v *View) yieldReferrers(to link, yield func(EnumInfo) bool) bool {
	for _, d := range v.data {
		for _, e := range d.searches[v.Access].referrers[to] {
			if !v.step() || v.registration(e.Number, e.Name) == e && !yield(v.EnumOf(e)) {
				return false
			}
		}
	}
	return true
}

// HostsAt returns the names of the hosts that have an address.
func (v *View) HostsAt(address netip.Addr) ([]string, error) {
	names, err := collect(v, func(yield func(string) bool) {
		for _, d := range v.data {
			for _, name := range d.addresses[address] {
				if !v.step() || !yield(name) {
					return
				}
			}
		}
		for s := range v.snapshots(0) {
			for _, fqdn := range s.HostsAt(address) {
				fqdn = strings.ToLower(fqdn)
				if !v.step() || s.list.reaches(fqdn) && !yield(strings.TrimSuffix(fqdn, ".")) {
					return
				}
			}
		}
	})
	slices.Sort(names)
	return names, err
}

// EnumsByHost returns the enums that have one of the hosts as a name server.
func (v *View) EnumsByHost(names []string) ([]EnumInfo, error) {
	if err := v.checkLoaded(0); err != nil {
		return nil, err
	}
	return v.collectEnums(func(yield func(EnumInfo) bool) {
		for _, name := range names {
			host, _ := v.Host(name)
			if !v.yieldDelegations(name, yield) || !v.yieldReferrers(link{host.Registration, "nameServer"}, yield) {
				return
			}
		}
	})
}

func (v *View) yieldDelegations(host string, yield func(EnumInfo) bool) bool {
	for s := range v.snapshots(0) {
		for owner := range s.ServedBy(host + ".") {
			if !v.step() {
				return false
			}
			if info, err := v.EnumByName(strings.TrimSuffix(owner, ".")); err == nil && !yield(info) {
				return false
			}
		}
	}
	return true
}
