package registry

import (
	"cmp"
	"net/netip"
	"slices"
	"strings"

	"github.com/miekg/dns"
)

func (v *View) records(name string) []dns.RR {
	s, err := v.find(name + ".")
	if err != nil {
		return nil
	}
	return s.Records(name + ".")
}

// NameServers returns the names in the NS records at an enum.
func (v *View) NameServers(info EnumInfo) (names []string) {
	if !info.Published || info.Name == "" {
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

// DelegationSigners returns the DS records at a name.
func (v *View) DelegationSigners(name string) (signers []*dns.DS) {
	for _, rr := range v.records(name) {
		if ds, ok := rr.(*dns.DS); ok {
			signers = append(signers, ds)
		}
	}
	return signers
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
	for s := range v.snapshots(0) { // glue may be in any of them
		for _, rr := range s.Records(name + ".") {
			if address, ok := addressIn(rr); ok && s.list.reaches(name+".") {
				info.Addresses = append(info.Addresses, address)
			}
		}
		for owner := range s.ServedBy(name + ".") {
			serves = serves || s.list.reaches(strings.ToLower(owner))
			if serves || !v.step() {
				break
			}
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

// HostNotFound is the error for a host that is not known, which a zone without data may yet name.
func (v *View) HostNotFound() error {
	if v.exhausted() { // Host may have given up
		return ErrEffort
	}
	return cmp.Or(v.checkLoaded(0), ErrNotFound)
}
