package rdap

import (
	"fmt"
	"slices"
	"strings"

	"github.com/dialtree/dialtree/internal/registry"
)

// root is the JSONPath of the topmost object. Paths below it go by index, so no text of a user is in one.
const root = "$"

// lookUpDomain asks what DCHK asks, so that the two agree on which names are free.
func (b *builder) lookUpDomain(text string) (object, error) {
	name, err := registry.ParseName(text)
	if err != nil {
		return object{}, err
	}
	published, registration, err := b.view.Domain(name)
	if err != nil {
		return object{}, err
	}
	o := b.named("domain", name)
	if registration != nil {
		o.Handle = registration.Handle
	}
	for status := range b.view.Statuses(published, registration) {
		o.addStatus(status)
	}
	b.addNameServers(&o, registry.EnumInfo{Name: name, Published: published}, registration)
	b.addDetails(&o, root, registration)
	return o, nil
}

func (b *builder) named(class, name string) object {
	unicodeName, isInternational := registry.UnicodeName(name)
	o := object{Class: class, LDHName: name, Links: b.selfLink(class, name)}
	if isInternational {
		o.UnicodeName = unicodeName
	}
	return o
}

// addNameServers adds those of the zone's NS records, and then those that are only registered.
func (b *builder) addNameServers(o *object, domain registry.EnumInfo, registration *registry.Entity) {
	names := b.view.NameServers(domain)
	for _, ds := range b.view.DelegationSigners(domain.Name) {
		if o.SecureDNS == nil {
			o.SecureDNS = &secureDNS{DelegationSigned: true}
		}
		signer := dsData{ds.KeyTag, ds.Algorithm, ds.DigestType, strings.ToUpper(ds.Digest)}
		o.SecureDNS.DSData = append(o.SecureDNS.DSData, signer)
	}
	for v := range registration.Values(b.view.Access) {
		if v.Field.Name == "nameServer" && v.Target != nil && !slices.Contains(names, v.Target.Name) {
			names = append(names, v.Target.Name)
		}
	}
	for i, name := range names {
		if !b.hasRoom(o) {
			return
		}
		host, _ := b.view.Host(name)
		o.NameServers = append(o.NameServers, b.nameServer(fmt.Sprintf("%s.nameservers[%d]", root, i), host))
	}
}

func (b *builder) lookUpNameServer(text string) (object, error) {
	name, err := registry.ParseName(text)
	if err != nil {
		return object{}, err
	}
	host, known := b.view.Host(name)
	if !known {
		return object{}, b.view.HostNotFound()
	}
	return b.nameServer(root, host), nil
}

func (b *builder) nameServer(path string, host registry.HostInfo) object {
	o := b.named("nameserver", host.Name)
	if host.Registration != nil {
		o.Handle = host.Registration.Handle
	}
	if len(host.Addresses) > 0 {
		o.Addresses = new(ipAddresses)
	}
	for _, address := range host.Addresses {
		if address.Is4() {
			o.Addresses.V4 = append(o.Addresses.V4, address)
		} else {
			o.Addresses.V6 = append(o.Addresses.V6, address)
		}
	}
	b.addDetails(&o, path, host.Registration)
	return o
}

// addDetails adds what every class of object takes from its registration, which may be nil.
func (b *builder) addDetails(o *object, path string, e *registry.Entity) {
	b.addEvents(o, path, e)
	b.addEntities(o, path, e)
	o.Remarks = append(o.Remarks, b.seeAlso(e)...)
}
