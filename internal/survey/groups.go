package survey

import "github.com/dialtree/dialtree/internal/zone"

// maxPending bounds the memory for zones in which no two numbers are alike.
const maxPending = 1 << 14

// groups gathers like answers, so that each is checked once and not a million times.
type groups struct {
	zone    *zone.Snapshot
	report  func(Group)
	pending []Group
	index   map[groupKey]int // gives the index in pending
}

// A groupKey is all that the members of a Group share.
type groupKey struct {
	pattern  zone.RecordSet
	tree     zone.Tree
	length   int
	wildcard bool
	table    int
}

func (g *groups) add(l *zone.Listing, at subject, count uint64) {
	key := groupKey{l.Pattern(), at.number.Tree, at.number.Number.Len(), at.name.IsWildcard(), at.table}
	if i, ok := g.index[key]; ok {
		g.pending[i].Count += count
		return
	}
	if len(g.pending) == maxPending {
		g.flush()
	}
	g.index[key] = len(g.pending)
	g.pending = append(g.pending, Group{at.location(), count, g.zone.RecordsAt(l, at.name)})
}

func (g *groups) flush() {
	for _, group := range g.pending {
		g.report(group)
	}
	g.pending = g.pending[:0]
	clear(g.index)
}
