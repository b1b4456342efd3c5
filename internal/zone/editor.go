package zone

import (
	"slices"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/e164"
)

// Editor collects changes to a Layer. The Layer itself never changes, and the
// cost follows the changes, not its size.
type Editor struct {
	base    *Layer
	changed map[editedName][]item
}

type editedName struct {
	key    key
	hashed bool
}

// Edit starts a change.
func (l *Layer) Edit() *Editor { return &Editor{l, make(map[editedName][]item)} }

// open returns r as an item, and the records that its owner has so far.
func (e *Editor) open(r Record) (editedName, item, []item, error) {
	if r.Owner == "" || NameLength(r.Owner) != len(r.Owner) {
		return editedName{}, "", nil, errMalformed
	}
	n, data := locate(e.base.apex, keyOfWire(r.Owner)), []byte(r.Data)
	if !n.key.within(e.base.origin) {
		return editedName{}, "", nil, ErrOutsideZone
	}
	if err := checkData(r.Type, data); err != nil {
		return editedName{}, "", nil, err
	}
	edited := editedName{n.key, isHashed(r.Type, data)}
	records, ok := e.changed[edited]
	if !ok {
		records = e.base.stored(edited).split(nil)
	}
	return edited, item(appendItem(nil, r.Type, validTTL(r.TTL), data, n.number)), records, nil
}

func (l *Layer) stored(n editedName) set {
	if n.hashed {
		s, _ := l.hashed.Get(n.key)
		return s
	}
	return l.get(locate(l.apex, n.key))
}

// Add adds r, whose TTL becomes that of its RRset.
func (e *Editor) Add(r Record) error {
	owner, added, records, err := e.open(r)
	if err != nil {
		return err
	}
	records = slices.DeleteFunc(records, func(old item) bool { return old.compare(added) == 0 })
	for i, old := range records {
		if old.rrtype() == r.Type && r.Type != dns.TypeRRSIG && old.ttl() != added.ttl() {
			records[i] = added[:6] + old[6:]
		}
	}
	e.changed[owner] = append(records, added)
	return nil
}

// Remove removes r, whatever its TTL, and reports whether it was there.
func (e *Editor) Remove(r Record) bool {
	owner, removed, records, err := e.open(r)
	at := slices.IndexFunc(records, func(old item) bool { return old.compare(removed) == 0 })
	if err != nil || at < 0 {
		return false
	}
	e.changed[owner] = slices.Delete(records, at, at+1)
	return true
}

// Clear removes all records at owner, a valid name in wire form.
func (e *Editor) Clear(owner string) { e.changed[editedName{key: keyOfWire(owner)}] = nil }

// Commit returns the changed Layer, or NameErrors.
func (e *Editor) Commit() (*Layer, error) {
	base := e.base
	l := &Layer{
		origin: base.origin, apex: base.apex, trees: slices.Clone(base.trees), numbers: slices.Clone(base.numbers),
		names: fork(base.names), hashed: fork(base.hashed), chained: fork(base.chained),
		cutDepths: base.cutDepths, wildcards: base.wildcards, records: base.records,
	}
	var faults NameErrors
	numbers := make(map[int]map[e164.Number]set)
	for edited, records := range e.changed {
		s, names := set(appendSet(nil, records, false)), l.hashed
		l.records += s.count() - base.stored(edited).count()
		faults.add(edited.key, l.conflict(edited.key, s))
		if !edited.hashed {
			n := locate(l.apex, edited.key)
			l.admit(n)
			l.note(n.key, s)
			if i := l.treeOf(n); i >= 0 {
				if numbers[i] == nil {
					numbers[i] = make(map[e164.Number]set)
				}
				numbers[i][n.number] = s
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
		l.numbers[i] = l.numbers[i].with(changes)
	}
	if base.incomplete() == "" {
		faults.add(l.origin, l.incomplete())
	}
	if len(faults) > 0 {
		return nil, faults
	}
	return l, nil
}
