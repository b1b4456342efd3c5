package zone

import (
	"slices"
	"strings"
	"sync"

	"github.com/miekg/dns"
	"github.com/tidwall/btree"

	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/store"
)

// maxTrees bounds the cost of a lookup. The names of further trees are kept as plain names.
const maxTrees = 32

// Layer is an immutable map from names to records: a master file, a transferred
// zone, or the accepted updates.
type Layer struct {
	origin, suffix key
	holdsUpdates   bool

	trees      []Tree                 // The first is the user tree.
	numbers    []store.Map[recordSet] // one for each of trees
	names      *btree.Map[key, recordSet]
	hashed     *btree.Map[key, recordSet] // NSEC3 (RFC 5155 §7.2.8) and masks are outside the name space.
	nsecOwners *btree.Map[key, struct{}]

	// The next fields say at which depths there are zone cuts, and whether there are wildcards.
	// With them, most queries skip most steps of a lookup. An edit never clears them, which only
	// costs time.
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
		origin: origin, suffix: suffix, trees: []Tree{{}}, numbers: make([]store.Map[recordSet], 1),
		names: new(btree.Map[key, recordSet]), hashed: new(btree.Map[key, recordSet]),
		nsecOwners: new(btree.Map[key, struct{}]),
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
		l.numbers = append(l.numbers, store.Map[recordSet]{})
		l.wildcards = l.wildcards || n.Tree.Label == "*"
	}
}

func (l *Layer) get(n Name) recordSet {
	if l.records == 0 {
		return ""
	}
	if i := l.treeIndex(n); i >= 0 {
		return l.numbers[i].Get(n.Number)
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
		if n.LeadsInto(t) && store.StartsWith(l.numbers[i].Next(n.Number), n.Number) {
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

// next returns the first number of tree t from start on, or store.End.
func (l *Layer) next(t Tree, start e164.Number) e164.Number {
	if i := slices.Index(l.trees, t); i >= 0 {
		return l.numbers[i].Next(start)
	}
	return store.End
}

// all yields every name with records, in no particular order.
func (l *Layer) all(yield func(Name, recordSet) bool) {
	going := true
	l.names.Scan(func(k key, s recordSet) bool {
		going = yield(decodeName(l.suffix, k), s)
		return going
	})
	for i := 0; going && i < len(l.trees); i++ {
		l.numbers[i].All(func(number e164.Number, s recordSet) bool {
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
	// A name below a * label makes that wildcard exist too (RFC 4592 §2.2.1).
	hasStarLabel := k.within(wildcardLabel) || strings.Contains(string(k), string("\x00"+wildcardLabel))
	l.wildcards = l.wildcards || hasStarLabel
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

// Records returns the records at a name in presentation form, and then its masks.
func (l *Layer) Records(owner string) []Record {
	k, ok := keyOf(owner)
	if !ok {
		return nil
	}
	n := decodeName(l.suffix, k)
	stored := l.get(n)
	unmasked := stored.withoutMasks()
	records := node{set: unmasked, number: n.Number}.appendRecords(nil, k)
	if l.holdsUpdates {
		masks := stored[:len(stored)-len(unmasked)] + l.masksAt(k)
		records = node{set: masks}.appendRecords(records, k)
	}
	return records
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
	l.all(each)
	if going {
		l.hashed.Scan(func(k key, s recordSet) bool { return each(Name{key: k}, s) })
	}
}

// WithSuffix returns the same records with numbers encoded under another suffix.
func (l *Layer) WithSuffix(suffix string) *Layer {
	b := NewBuilder(l.origin.String(), suffix)
	if b.layer.suffix == l.suffix {
		return l
	}
	b.layer.holdsUpdates = l.holdsUpdates
	for record := range l.All {
		_ = b.AddRecord(record) // It has been accepted once already.
	}
	rebuilt, _, _ := b.build()
	return rebuilt
}

// Len returns the count of records.
func (l *Layer) Len() int { return l.records }
