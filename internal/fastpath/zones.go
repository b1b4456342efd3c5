package fastpath

import (
	"github.com/dialtree/dialtree/internal/dnswire"
)

// A zoneTable finds the longest zone that holds a name, as CoreDNS does to pick a server block.
type zoneTable[T any] struct {
	byName  map[string]*T // by the zone's name in wire form and lower case
	lengths [dnswire.MaxNameOctets + 1]bool
}

// add takes a zone's name as text. A nil value hides the zones above it.
func (t *zoneTable[T]) add(name string, value *T) {
	wire, ok := dnswire.PackName(nil, name)
	if !ok {
		return
	}
	if t.byName == nil {
		t.byName = make(map[string]*T)
	}
	t.byName[string(lower(wire, wire))] = value
	t.lengths[len(wire)] = true
}

// find takes a well-formed name in wire form. It returns nil if no zone holds the name.
func (t *zoneTable[T]) find(name []byte, scratch *[dnswire.MaxNameOctets]byte) *T {
	for ; ; name = name[1+name[0]:] { // Each round drops the leftmost label.
		if t.lengths[len(name)] {
			if value, ok := t.byName[string(lower(scratch[:], name))]; ok {
				return value
			}
		}
		if len(name) == 1 {
			return nil
		}
	}
}

func lower(into, name []byte) []byte {
	for i, c := range name {
		if 'A' <= c && c <= 'Z' {
			c += 'a' - 'A'
		}
		into[i] = c
	}
	return into[:len(name)]
}
