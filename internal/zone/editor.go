package zone

import (
	"slices"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/dnswire"
	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/store"
)

// Editor collects changes to a Layer. The Layer itself never changes, and the
// cost follows the changes, not its size.
type Editor struct {
	base    *Layer
	changed map[editedName][]packedRecord
}

type editedName struct {
	key    key
	hashed bool
}

// count returns what s adds to the count of a layer's records. The mask for ANY adds nothing.
func (n editedName) count(s recordSet) int {
	if n.hashed {
		return s.count()
	}
	return s.withoutMasks().count()
}

// Edit starts a change.
func (l *Layer) Edit() *Editor { return &Editor{l, make(map[editedName][]packedRecord)} }

// open returns r as a packedRecord, and the records that its owner has so far.
func (e *Editor) open(r Record) (editedName, packedRecord, []packedRecord, error) {
	if r.Owner == "" || dnswire.NameLength(r.Owner) != len(r.Owner) {
		return editedName{}, "", nil, dnswire.ErrMalformed
	}
	n, data := decodeName(e.base.suffix, keyOfWire(r.Owner)), []byte(r.Data)
	if !n.key.within(e.base.origin) {
		return editedName{}, "", nil, ErrOutsideZone
	}
	if err := e.base.check(r.Type, data); err != nil {
		return editedName{}, "", nil, err
	}
	edited := editedName{n.key, isOutsideNameSpace(r.Type, data)}
	records, ok := e.changed[edited]
	if !ok {
		records = e.base.stored(edited).split(nil)
	}
	return edited, packedRecord(appendPacked(nil, r.Type, dnswire.ValidTTL(r.TTL), data, n.Number)), records, nil
}

func (l *Layer) stored(n editedName) recordSet {
	if n.hashed {
		s, _ := l.hashed.Get(n.key)
		return s
	}
	return l.get(decodeName(l.suffix, n.key))
}

// Add adds r, whose TTL becomes that of its RRset.
func (e *Editor) Add(r Record) error {
	owner, added, records, err := e.open(r)
	if err != nil {
		return err
	}
	records = slices.DeleteFunc(records, func(old packedRecord) bool { return old.compare(added) == 0 })
	for i, old := range records {
		if old.rrtype() == r.Type && r.Type != dns.TypeRRSIG && old.ttl() != added.ttl() {
			records[i] = old.withTTL(added.ttl())
		}
	}
	e.changed[owner] = append(records, added)
	return nil
}

// Remove removes r, whatever its TTL, and reports whether it was there.
func (e *Editor) Remove(r Record) bool {
	owner, removed, records, err := e.open(r)
	at := slices.IndexFunc(records, func(old packedRecord) bool { return old.compare(removed) == 0 })
	if err != nil || at < 0 {
		return false
	}
	e.changed[owner] = slices.Delete(records, at, at+1)
	return true
}

// Clear removes all records and masks at owner, a valid name in wire form.
func (e *Editor) Clear(owner string) {
	k := keyOfWire(owner)
	e.changed[editedName{key: k}] = nil
	if e.base.holdsUpdates {
		e.changed[editedName{key: k, hashed: true}] = nil
	}
}

// Commit returns the changed Layer, or NameErrors.
func (e *Editor) Commit() (*Layer, error) {
	base := e.base
	l := &Layer{
		origin: base.origin, suffix: base.suffix, trees: slices.Clone(base.trees), numbers: slices.Clone(base.numbers),
		names: store.Fork(base.names), hashed: store.Fork(base.hashed), nsecOwners: store.Fork(base.nsecOwners),
		cutDepths: base.cutDepths, wildcards: base.wildcards, records: base.records, holdsUpdates: base.holdsUpdates,
	}
	var faults NameErrors
	numbers := make(map[int]map[e164.Number]recordSet)
	for edited, records := range e.changed {
		s, names := recordSet(appendSet(nil, records, false)), l.hashed
		l.records += edited.count(s) - edited.count(base.stored(edited))
		faults.add(edited.key, l.conflict(edited.key, s))
		if !edited.hashed {
			n := decodeName(l.suffix, edited.key)
			l.addTree(n)
			l.index(n.key, s)
			if i := l.treeIndex(n); i >= 0 {
				if numbers[i] == nil {
					numbers[i] = make(map[e164.Number]recordSet)
				}
				numbers[i][n.Number] = s
				continue
			}
			names = l.names
		}
		if s == "" {
			names.Delete(edited.key)
		} else {
			names.Set(edited.key, s)
		}
	}
	for i, changes := range numbers {
		l.numbers[i] = l.numbers[i].With(changes)
	}
	if base.missingAtApex() == "" {
		faults.add(l.origin, l.missingAtApex())
	}
	if len(faults) > 0 {
		return nil, faults
	}
	return l, nil
}
