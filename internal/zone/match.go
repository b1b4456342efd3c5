package zone

import (
	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/e164"
)

// This file matches a name against the zone: first its cuts, then its names, then its wildcards.

// A cut is where the zone's authority over the names below ends.
type cut struct {
	key        key
	node       node
	delegation bool // false for a DNAME
}

// cutAbove returns the highest delegation at or above k, or DNAME above k. Only the master file can
// have such zone cuts.
func (s *Snapshot) cutAbove(k key) (cut, bool) {
	depths := s.master.cutDepths
	if depths == 0 {
		return cut{}, false
	}
	// The walk goes down from the apex, and looks only at the depths that have any cut.
	at := s.master.origin
	for depth := at.depth(); ; depth++ {
		if depths&depthBit(depth) != 0 {
			n := s.decode(at)
			records := s.master.get(n)
			delegation := at != s.master.origin && records.has(dns.TypeNS)
			if delegation || at != k && records.has(dns.TypeDNAME) {
				return cut{at, s.node(n, records), delegation}, true
			}
		}
		if at == k {
			return cut{}, false
		}
		at = k.toward(at)
	}
}

// encloser returns the longest existing ancestor of a name that does not exist (RFC 4592 §3.3.1).
func (s *Snapshot) encloser(k key) key {
	for k = k.parent(); k != s.master.origin && !s.Exists(s.decode(k)); {
		k = k.parent()
	}
	return k
}

// A match is what a name that lies under no cut answers with.
type match struct {
	node     node
	exists   bool // The name exists itself, or through a wildcard.
	wildcard key  // the wildcard that answered or would have; "" if the name exists or none is of use
}

// match follows RFC 1034 §4.3.2 step 3 and RFC 4592. It appends to scratch.
func (s *Snapshot) match(k key, scratch *[]byte) match {
	n := s.decode(k)
	if found := s.find(n); found.set != "" {
		return match{node: found, exists: true}
	}
	if s.Exists(n) {
		found, _ := s.matchPastUpdates(n, scratch)
		return found
	}
	if number, ok := s.extended(n); ok {
		return match{node: s.node(number, s.openPrefixAt(number).records), exists: true}
	}
	if !s.master.wildcards && !s.signed {
		return match{}
	}
	if found, ok := s.matchPastUpdates(n, scratch); ok {
		return found
	}
	wildcard := s.decode(concat(scratch, s.encloser(k), wildcardLabel))
	found := s.find(wildcard)
	return match{found, found.set != "" || s.Exists(wildcard), wildcard.key}
}

// matchPastUpdates reports whether a wildcard answers for n once updates are left aside (see fillers.go).
// If none does, the match is that of an empty non-terminal.
func (s *Snapshot) matchPastUpdates(n Name, scratch *[]byte) (match, bool) {
	found := match{exists: true}
	if s.mayNeedFillers() {
		found.wildcard, found.node = s.wildcardOver(n, scratch)
	}
	return found, found.wildcard != ""
}

// extended is for a name that does not exist and has more digits than a number may, as a long
// extension gives it. It returns the first 15 digits, if an open prefix answers for what follows them.
func (s *Snapshot) extended(n Name) (number Name, ok bool) {
	const digitLabel = len("0\x00")
	if n.Numeric || len(s.tables) == 0 || len(n.key) <= len(s.master.suffix)+e164.MaxDigits*digitLabel {
		return Name{}, false
	}
	number = s.decode(s.encloser(n.key))
	if !number.Numeric || number.Number.Len() < e164.MaxDigits {
		return Name{}, false
	}
	for rest := n.key[len(number.key):]; rest != ""; rest = rest[digitLabel:] {
		if rest[0] < '0' || rest[0] > '9' || rest[1] != 0 {
			return Name{}, false
		}
	}
	return number, s.openPrefixAt(number).records != ""
}

// concat joins two parts of a key in scratch.
func concat(scratch *[]byte, head, tail key) key {
	at := len(*scratch)
	*scratch = append(append(*scratch, head...), tail...)
	return key(viewAsString((*scratch)[at:]))
}
