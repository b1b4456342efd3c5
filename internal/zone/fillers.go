package zone

import "github.com/miekg/dns"

// This file keeps an update from hiding a wildcard of the master file.
//
// By RFC 4592 §2.2, a new name ends a wildcard's reach for all names below its ancestors. So porting one
// number would take the route from its neighbours. Here, a name that exists only through updates
// does not count: the wildcard answers for it and below it as before, but for the updated types.
//
// A secondary knows only the plain rule. So in the written-out zone each such name has the
// wildcard's records as a filler, and a copy of the wildcard below it.

// HasWildcards reports false if the layer is sure to have no wildcard.
func (l *Layer) HasWildcards() bool { return l.wildcards }

// mayNeedFillers reports false if it is sure that no update lies under a wildcard.
func (s *Snapshot) mayNeedFillers() bool { return s.master.wildcards && s.updates.records > 0 }

// existsWithoutUpdates reports whether the master file or a table has records at or below n.
func (s *Snapshot) existsWithoutUpdates(n Name) bool {
	n = s.AsAncestor(n)
	for source := range s.sources {
		if source != FromUpdates && s.reaches(source, n) {
			return true
		}
	}
	return false
}

// wildcardOver returns the wildcard that would answer for n if there were no updates, and its
// records. The records are empty if no wildcard would answer. It appends to scratch.
func (s *Snapshot) wildcardOver(n Name, scratch *[]byte) (wildcard key, records node) {
	if !s.master.wildcards || !n.key.within(s.master.origin) || s.existsWithoutUpdates(n) {
		return "", node{}
	}
	encloser := n.key.parent()
	for !s.existsWithoutUpdates(s.decode(encloser)) {
		encloser = encloser.parent()
	}
	owner := s.decode(concat(scratch, encloser, wildcardLabel))
	set := s.master.get(owner)
	// A copy of a DNAME would redirect the updated names below it (RFC 4592 §4.4).
	if set == "" || set.has(dns.TypeDNAME) {
		return "", node{}
	}
	return owner.key, s.node(owner, set)
}

// wildcardClaim returns what a wildcard offers the name n, beneath the updates there.
func (s *Snapshot) wildcardClaim(n Name) Claim {
	if !s.mayNeedFillers() || s.updates.get(n) == "" {
		return noClaim
	}
	filler := s.fillerAt(n)
	if filler == "" {
		return noClaim
	}
	return Claim{FromMaster, filler, rankWildcard}
}

// fillerAt returns the records of the wildcard over n, if n exists only through updates.
// No digits are taken out of them, so they suit any owner.
func (s *Snapshot) fillerAt(n Name) recordSet {
	if !s.mayNeedFillers() || !s.updates.exists(s.AsAncestor(n)) {
		return ""
	}
	var scratch []byte
	wildcard, found := s.wildcardOver(n, &scratch)
	var b setBuilder
	for _, r := range found.appendRecords(nil, wildcard) {
		b.packed = appendPacked(b.packed, r.Type, r.TTL, []byte(r.Data), 0)
	}
	return b.take()
}
