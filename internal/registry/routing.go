package registry

// Reaches reports whether DNS brings a query for a fully qualified name in lower case to these zones.
func (z *Zones) Reaches(fqdn string) bool { return z.reaches(fqdn) }

// Cedes reports whether such a name is under the key of another server block, inside these zones.
func (z *Zones) Cedes(fqdn string) bool {
	if len(z.ceded) == 0 {
		return false
	}
	for name := fqdn; name != "" && !z.isOrigin(name); name = parent(name) {
		if z.ceded[name] {
			return true
		}
	}
	return false
}

func (z *Zones) isOrigin(fqdn string) bool {
	s, _ := z.catalog.Find(fqdn)
	return s != nil && s.Origin() == fqdn
}
