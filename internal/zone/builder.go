package zone

import (
	"bytes"
	"strings"

	"github.com/miekg/dns"
	"github.com/tidwall/btree"

	"github.com/dialtree/dialtree/internal/dnswire"
	"github.com/dialtree/dialtree/internal/store"
)

// Builder collects records, in any order, into a Layer.
type Builder struct {
	// KeepOccluded accepts names below a DNAME, as a transfer must (RFC 5936 §3.5).
	KeepOccluded bool
	// WithoutNS accepts a zone that has no NS record, as the file plugin does.
	WithoutNS bool

	layer   *Layer
	numbers []*store.MapBuilder[recordSet] // one for each of layer.trees

	// The records of one owner are gathered first, since they mostly come together.
	owner, keyBuffer []byte
	name             Name
	pending          setBuilder
}

// NewBuilder starts the zone origin, whose numbers are encoded under suffix.
// Both must be valid names.
func NewBuilder(origin, suffix string) *Builder {
	originKey, _ := keyOf(origin)
	apexKey, _ := keyOf(suffix)
	return &Builder{layer: newLayer(originKey, apexKey)}
}

// NewUpdatesBuilder is NewBuilder for accepted updates, among which there may be masks.
func NewUpdatesBuilder(origin, suffix string) *Builder {
	b := NewBuilder(origin, suffix)
	b.layer.holdsUpdates = true
	return b
}

// Add adds a record whose owner and data are in wire form, uncompressed. It copies both.
func (b *Builder) Add(owner []byte, rrtype uint16, ttl uint32, data []byte) error {
	if len(owner) == 0 || dnswire.NameLength(owner) != len(owner) {
		return dnswire.ErrMalformed
	}
	if !bytes.Equal(owner, b.owner) {
		b.flush()
		b.owner = append(b.owner[:0], owner...)
		b.keyBuffer = appendKey(b.keyBuffer[:0], owner)
		b.name = decodeName(b.layer.suffix, key(viewAsString(b.keyBuffer)))
	}
	if !b.name.key.within(b.layer.origin) {
		return ErrOutsideZone
	}
	if err := b.layer.check(rrtype, data); err != nil {
		return err
	}
	if isOutsideNameSpace(rrtype, data) {
		addToName(b.layer.hashed, b.name.key, recordSet(appendPacked(nil, rrtype, dnswire.ValidTTL(ttl), data, 0)))
	} else {
		b.pending.packed = appendPacked(b.pending.packed, rrtype, dnswire.ValidTTL(ttl), data, b.name.Number)
	}
	return nil
}

// AddRecord is Add for a Record.
func (b *Builder) AddRecord(r Record) error {
	return b.Add([]byte(r.Owner), r.Type, r.TTL, []byte(r.Data))
}

// AddRR is Add for a dns.RR.
func (b *Builder) AddRR(rr dns.RR) error {
	record, err := dnswire.FromRR(rr)
	if err != nil {
		return err
	}
	return b.AddRecord(record)
}

func (b *Builder) flush() {
	s := b.pending.take()
	if s == "" {
		return
	}
	b.layer.addTree(b.name)
	i := b.layer.treeIndex(b.name)
	if i < 0 {
		addToName(b.layer.names, b.name.key, s)
		return
	}
	for len(b.numbers) <= i {
		b.numbers = append(b.numbers, new(store.MapBuilder[recordSet]))
	}
	b.numbers[i].Add(b.name.Number, s)
}

// addToName adds a copy of s to the records at k. A set that is too large already stays as it is.
func addToName(names *btree.Map[key, recordSet], k key, s recordSet) {
	if old, _ := names.Get(k); len(old) <= maxSetOctets {
		names.Set(key(strings.Clone(string(k))), recordSet(appendSet(nil, s.split(old.split(nil)), false)))
	}
}

// Build returns the zone, or NameErrors. The Builder is spent.
func (b *Builder) Build() (*Layer, error) {
	layer, faults, err := b.build()
	if err != nil {
		return nil, NameErrors{{layer.origin.String(), err.Error()}}
	}
	if !b.WithoutNS || !layer.apexRecords().has(dns.TypeSOA) {
		faults.add(layer.origin, layer.missingAtApex())
	}
	if len(faults) > 0 {
		return nil, faults
	}
	return layer, nil
}

// BuildUpdates is Build for accepted updates, which need no SOA or NS.
func (b *Builder) BuildUpdates() (*Layer, error) {
	layer, faults, err := b.build()
	if len(faults) > 0 {
		return nil, faults
	}
	return layer, err
}

func (b *Builder) build() (l *Layer, faults NameErrors, err error) {
	b.flush()
	l = b.layer
	for i, numbers := range b.numbers {
		if l.numbers[i], err = numbers.Build(b.pending.join); err != nil {
			return l, nil, err
		}
	}
	var dnames []key
	inspect := func(k key, s recordSet) bool {
		l.records += s.withoutMasks().count()
		l.index(k, s)
		faults.add(k, l.conflict(k, s))
		if s.has(dns.TypeDNAME) && !b.KeepOccluded {
			dnames = append(dnames, k)
		}
		return true
	}
	l.names.Scan(inspect)
	l.hashed.Scan(func(_ key, s recordSet) bool {
		l.records += s.count()
		return true
	})
	for i, t := range l.trees {
		for number, s := range l.numbers[i].All {
			if records, ok := s.onlyNAPTRs(); ok {
				l.records += records
			} else {
				inspect(encodeNumber(l.suffix, t, number).key, s)
			}
		}
	}
	for _, k := range dnames {
		if l.hasBelow(k) {
			faults.add(k, "it has a DNAME, which hides the names below it (RFC 6672 §2.4); remove them or the DNAME")
		}
	}
	return l, faults, nil
}

// onlyNAPTRs picks out the common set, which needs no further look.
func (s recordSet) onlyNAPTRs() (records int, ok bool) {
	for r := range s.withoutMasks().all {
		if r.rrtype() != dns.TypeNAPTR {
			return 0, false
		}
		records++
	}
	return records, len(s) <= maxSetOctets
}

// hasBelow reports whether there are records strictly below k.
func (l *Layer) hasBelow(k key) bool {
	n := decodeName(l.suffix, k).asAncestor(l.suffix)
	for i, t := range l.trees {
		start := n.Number
		if n.Tree == t {
			start++ // This is no number, but it sorts between n's own and all longer ones.
		}
		if n.LeadsInto(t) && store.StartsWith(l.numbers[i].Next(start), n.Number) {
			return true
		}
	}
	found := false
	l.names.Ascend(k+"\x00", func(next key, _ recordSet) bool {
		found = next.within(k)
		return false
	})
	return found
}
