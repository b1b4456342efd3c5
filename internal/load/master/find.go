package master

import (
	"context"
	"strconv"

	"github.com/dialtree/dialtree/internal/dnswire"
	"github.com/dialtree/dialtree/internal/load"
)

// nameFrom names p for someone who is looking at other.
func nameFrom(p, other load.Place) string {
	if p.File == other.File {
		return "line " + strconv.Itoa(p.Line)
	}
	return p.File + ":" + strconv.Itoa(p.Line)
}

// Record is where a record was written.
type Record struct {
	load.Place
	Type uint16
	Data string // in wire form
}

// maxFound is how many records Find returns for one name.
const maxFound = 256

// Find reads a master file again, and returns the records of each of the names in
// the order of the file. It spares every load the memory for line numbers.
// ctx may be nil.
func Find(ctx context.Context, path, origin, suffix string, names []string) map[string][]Record {
	if len(names) == 0 {
		return nil
	}
	var key []byte
	fold := func(name []byte) []byte {
		key = key[:0]
		for _, c := range name {
			key = append(key, lower(c))
		}
		return key
	}
	wanted := make(map[string]string, len(names))
	for _, name := range names {
		wire, _ := dnswire.PackName(nil, name)
		wanted[string(fold(wire))] = name
	}
	found := make(map[string][]Record, len(names))
	p := newParser(&load.Job{Context: ctx}, path, origin, suffix)
	p.emit = func(owner []byte, rrtype uint16, _ uint32, _ []token) error {
		if name, ok := wanted[string(fold(owner))]; ok && len(found[name]) < maxFound {
			found[name] = append(found[name], Record{p.at, rrtype, string(p.data)})
		}
		return nil
	}
	p.run()
	return found
}
