package zone

import (
	"cmp"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/e164"
)

// Tree is one way to encode numbers as names: with Label put in after Position
// digits. The zero value is the user tree.
type Tree struct {
	Label    string
	Position int
}

// Name is a domain name, and the number that it encodes, if any. The suffix encodes the empty number.
type Name struct {
	key     key
	Tree    Tree
	Number  e164.Number
	Numeric bool
}

// decodeName reads k as digits with at most one other label among them, under suffix.
func decodeName(suffix, k key) Name {
	if !k.within(suffix) {
		return Name{key: k}
	}
	n := Name{key: k, Numeric: true}
	for rest := k[len(suffix):]; rest != ""; {
		// A character below 0 wraps around, so one comparison tells a digit.
		if digit := rest[0] - '0'; digit <= 9 && rest[1] == 0 {
			if n.Number.Len() == e164.MaxDigits {
				return Name{key: k}
			}
			n.Number, rest = n.Number.Append(digit), rest[2:]
			continue
		}
		if n.Tree.Label != "" {
			return Name{key: k}
		}
		end := strings.IndexByte(string(rest), 0)
		n.Tree, rest = Tree{string(rest[:end]), n.Number.Len()}, rest[end+1:]
	}
	return n
}

// encodeNumber is the inverse of decodeName. The number has at least t.Position digits.
func encodeNumber(suffix key, t Tree, number e164.Number) Name {
	b := append(make([]byte, 0, len(suffix)+len(t.Label)+1+2*number.Len()), suffix...)
	for i := 0; i <= number.Len(); i++ {
		if t.Label != "" && i == t.Position {
			b = append(append(b, t.Label...), 0)
		}
		if i < number.Len() {
			b = append(b, '0'+number.Digit(i), 0)
		}
	}
	return Name{key(viewAsString(b)), t, number, true}
}

// LeadsInto reports whether the numbers of t that start with n's digits lie at or below n.
func (n Name) LeadsInto(t Tree) bool {
	return n.Numeric && (n.Tree == t || n.Tree.Label == "" && n.Number.Len() <= t.Position)
}

// DefaultSuffix returns e164.arpa for a zone under it, and else origin without
// its leading digits and its branch label. A label counts as that if digits
// follow it or it is among branchLabels.
func DefaultSuffix(origin string, branchLabels ...string) string {
	const public = "e164.arpa."
	origin = dns.CanonicalName(origin)
	if dns.IsSubDomain(public, origin) || dns.IsSubDomain(origin, public) {
		return public
	}
	isDigit := func(label string) bool { return len(label) == 1 && label[0]-'0' <= 9 }
	labels := dns.SplitDomainName(origin)
	for branched := false; len(labels) > 1; labels = labels[1:] {
		if isDigit(labels[0]) {
			continue
		}
		if branched || !isDigit(labels[1]) && !slices.Contains(branchLabels, labels[0]) {
			break
		}
		branched = true
	}
	return strings.Join(labels, ".") + "."
}

// String returns the name in presentation form.
func (n Name) String() string { return n.key.String() }

// Wire returns the name in wire form.
func (n Name) Wire() string { return n.key.wire() }

// Compare orders names canonically (RFC 4034 §6.1), so that a name comes right before those below it.
func (n Name) Compare(other Name) int { return cmp.Compare(n.key, other.key) }

// Within reports whether n is ancestor or lies below it.
func (n Name) Within(ancestor Name) bool { return n.key.within(ancestor.key) }

// IsWildcard reports whether the leftmost label is *.
func (n Name) IsWildcard() bool { return n.key.isWildcard() }

// asAncestor lets a name above the suffix count as the empty number, since every number lies below it.
func (n Name) asAncestor(suffix key) Name {
	n.Numeric = n.Numeric || suffix.within(n.key)
	return n
}

// AsAncestor returns n ready for LeadsInto even if it lies above the zone's suffix.
func (s *Snapshot) AsAncestor(n Name) Name { return n.asAncestor(s.master.suffix) }

// ParseName reads a name in presentation form. It reports false for one outside the zone.
func (s *Snapshot) ParseName(text string) (Name, bool) {
	k, ok := keyOf(text)
	return s.decode(k), ok && k.within(s.master.origin)
}

// NameOf returns the name of number in tree t. The number has at least t.Position digits.
func (s *Snapshot) NameOf(t Tree, number e164.Number) Name {
	return encodeNumber(s.master.suffix, t, number)
}

// IsApex reports whether n is the zone's own name.
func (s *Snapshot) IsApex(n Name) bool { return n.key == s.master.origin }

// Parent returns the name above n, which is not the root.
func (s *Snapshot) Parent(n Name) Name { return s.decode(n.key.parent()) }

// Wildcard returns the wildcard below n.
func (s *Snapshot) Wildcard(n Name) Name { return s.decode(n.key + wildcardLabel) }
