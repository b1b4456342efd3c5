package zone

import (
	"slices"
	"strings"
	"sync"

	"github.com/miekg/dns"
	"github.com/tidwall/btree"

	"github.com/dialtree/dialtree/internal/e164"
)

// maxTrees bounds the cost of a lookup. The names of further trees are kept as plain names.
const maxTrees = 32

// Layer is an immutable map from names to records: a master file, a transferred
// zone, or the accepted updates.
type Layer struct {
	origin, suffix key

	trees   []Tree // trees[0] is the user tree
	numbers []points
	names   *btree.Map[key, recordSet]
	hashed  *btree.Map[key, recordSet]      // NSEC3 records, which are outside the name space (RFC 5155 §7.2.8)
	nsecOwners *btree.Map[key, struct{}] // the owners of NSEC records

	// These only grow. They spare most queries most steps of a lookup.
	cutDepths depthMask
	wildcards bool

	records   int
	hostsOnce sync.Once
	hosts     hostIndex
}

// A depthMask is a set of label counts. The deepest share one bit.
type depthMask uint64

func depthBit(depth int) depthMask { return 1 << min(depth, 63) }

func newLayer(origin, suffix key) *Layer {
	return &Layer{
		origin: origin, suffix: suffix, trees: []Tree{{}}, numbers: []points{{}},
		names: new(btree.Map[key, recordSet]), hashed: new(btree.Map[key, recordSet]), nsecOwners: new(btree.Map[key, struct{}]),
	}
}

// treeIndex returns the index of the tree that stores n, or -1 if n is a plain name.
func (l *Layer) treeIndex(n Name) int {
	if !n.Numeric || n.Number.Len() <= n.Tree.Position {
		return -1
	}
	return slices.Index(l.trees, n.Tree)
}

// addTree makes room for n's tree, or for the tree that the wildcard n answers in.
func (l *Layer) addTree(n Name) {
	if !n.Numeric && n.key.isWildcard() {
		n = decodeName(l.suffix, n.key.parent())
	} else if n.Number.Len() <= n.Tree.Position {
		return
	}
	if n.Numeric && len(l.trees) < maxTrees && !slices.Contains(l.trees, n.Tree) {
		l.trees = append(l.trees, Tree{strings.Clone(n.Tree.Label), n.Tree.Position})
		l.numbers = append(l.numbers, points{})
		l.wildcards = l.wildcards || n.Tree.Label == "*"
	}
}

func (l *Layer) get(n Name) recordSet {
	if l.records == 0 {
		return ""
	}
	if i := l.treeIndex(n); i >= 0 {
		return l.numbers[i].get(n.Number)
	}
	s, _ := l.names.Get(n.key)
	return s
}

// exists reports whether there are records at or below n.
func (l *Layer) exists(n Name) bool {
	if l.records == 0 {
		return false
	}
	for i, t := range l.trees {
		if n.LeadsInto(t) && startsWith(l.numbers[i].next(n.Number), n.Number) {
			return true
		}
	}
	found := false
	l.names.Ascend(n.key, func(k key, _ recordSet) bool {
		found = k.within(n.key)
		return false
	})
	return found
}

// all yields every name with records, in no particular order.
func (l *Layer) all(yield func(Name, recordSet) bool) {
	going := true
	l.names.Scan(func(k key, s recordSet) bool {
		going = yield(decodeName(l.suffix, k), s)
		return going
	})
	for i := 0; going && i < len(l.trees); i++ {
		l.numbers[i].all(func(number e164.Number, s recordSet) bool {
			going = yield(encodeNumber(l.suffix, l.trees[i], number), s)
			return going
		})
	}
}

// index records what lookups must know of the set s at k.
func (l *Layer) index(k key, s recordSet) {
	if s.has(dns.TypeDNAME) || k != l.origin && s.has(dns.TypeNS) {
		l.cutDepths |= depthBit(k.depth())
	}
	if s.has(dns.TypeNSEC) {
		l.nsecOwners.Set(k, struct{}{})
	} else {
		l.nsecOwners.Delete(k)
	}
	l.wildcards = l.wildcards || k.within(wildcardLabel) || strings.Contains(string(k), string("\x00"+wildcardLabel))
}

func (l *Layer) apexRecords() recordSet { return l.get(decodeName(l.suffix, l.origin)) }

// Signed reports whether the layer brings its own DNSSEC signatures.
func (l *Layer) Signed() bool {
	for r := range l.apexRecords().all {
		if r.signs(dns.TypeSOA) {
			return true
		}
	}
	return false
}

// SOA returns the SOA record of a layer that Build has accepted.
func (l *Layer) SOA() Record {
	return node{set: recordSet(l.apexRecords().first(dns.TypeSOA))}.appendRecords(nil, l.origin)[0]
}

// Records returns the records at a name in presentation form.
func (l *Layer) Records(owner string) []Record {
	k, ok := keyOf(owner)
	if !ok {
		return nil
	}
	n := decodeName(l.suffix, k)
	return node{set: l.get(n), number: n.Number}.appendRecords(nil, k)
}

// All yields every record, in no particular order.
func (l *Layer) All(yield func(Record) bool) {
	var records []Record
	going := true
	each := func(n Name, s recordSet) bool {
		records = node{set: s, number: n.Number}.appendRecords(records[:0], n.key)
		going = !slices.ContainsFunc(records, func(r Record) bool { return !yield(r) })
		return going
	}
	if l.all(each); going {
		l.hashed.Scan(func(k key, s recordSet) bool { return each(Name{key: k}, s) })
	}
}

// WithSuffix returns the same records with numbers encoded under another suffix.
func (l *Layer) WithSuffix(suffix string) *Layer {
	b := NewBuilder(l.origin.String(), suffix)
	if b.layer.suffix == l.suffix {
		return l
	}
	for record := range l.All {
		_ = b.AddRecord(record) // accepted once already
	}
	rebuilt, _, _ := b.build()
	return rebuilt
}

// Len returns the count of records.
func (l *Layer) Len() int { return l.records }

// conflict says why s cannot be the records at k, or returns "".
func (l *Layer) conflict(k key, s recordSet) string {
	var soas, cnames, dnames, others int
	for r := range s.all {
		switch r.rrtype() {
		case dns.TypeCNAME:
			cnames++
			continue
		case dns.TypeRRSIG, dns.TypeNSEC, dns.TypeKEY: // RFC 4035 §2.5
			continue
		case dns.TypeSOA:
			soas++
		case dns.TypeDNAME:
			dnames++
		}
		others++
	}
	switch {
	case len(s) > maxSetOctets:
		return "its records take more than 65,000 octets, which no answer can carry; remove some"
	case cnames > 1:
		return "it has more than one CNAME; keep one"
	case dnames > 1:
		return "it has more than one DNAME; keep one"
	case cnames > 0 && others > 0:
		return "it has a CNAME beside other records; remove the CNAME or the others"
	case soas > 1:
		return "it has more than one SOA; keep one"
	case soas > 0 && k != l.origin:
		return "it has an SOA but is not the top of the zone " + l.origin.String() + "; give that zone a file of its own"
	case dnames > 0 && k != l.origin && s.has(dns.TypeNS):
		return "it has a DNAME beside a delegation (RFC 6672 §2.3); move the DNAME into the child zone"
	}
	return ""
}

// missingAtApex says what the origin lacks, or returns "".
func (l *Layer) missingAtApex() string {
	switch s := l.apexRecords(); {
	case !s.has(dns.TypeSOA):
		return "the zone has no SOA record; start it with: @ 3600 IN SOA ns1.example.net. hostmaster.example.net. 1 7200 900 1209600 300"
	case !s.has(dns.TypeNS):
		return "the zone has no NS record; add: @ IN NS ns1.example.net."
	}
	return ""
}
