package compare

import (
	"iter"
	"slices"

	"github.com/dialtree/dialtree/internal/zone"
)

// LayerChanges is what differs between two versions of a master file, or of the accepted updates.
type LayerChanges struct {
	old, next *zone.Layer
	counts    Counts
	names     iter.Seq[zone.NameDifference]
}

// NameChange is all that a layer had at one name, and has now. That includes masks and NSEC3.
type NameChange struct {
	Owner         string // in wire form
	Before, After []zone.Record
}

// Layers compares two layers of one zone.
func Layers(old, next *zone.Layer) *LayerChanges {
	if old == next {
		return LayerNames(old, next, nil)
	}
	return newLayerChanges(old, next, old.Diff(next))
}

// LayerNames is Layers for a layer that was made from old by edits of these names only. They may repeat.
func LayerNames(old, next *zone.Layer, wireNames []string) *LayerChanges {
	var names []zone.NameDifference
	for _, wire := range wireNames {
		n := old.NameOf(wire)
		if before, after := old.At(n), next.At(n); !slices.Equal(before, after) {
			names = append(names, zone.NameDifference{Name: n, Had: len(before) > 0, Has: len(after) > 0})
		}
	}
	slices.SortFunc(names, func(a, b zone.NameDifference) int { return a.Name.Compare(b.Name) })
	return newLayerChanges(old, next, slices.Values(slices.Compact(names)))
}

func newLayerChanges(old, next *zone.Layer, names iter.Seq[zone.NameDifference]) *LayerChanges {
	c := &LayerChanges{old: old, next: next, names: names}
	var kept []zone.NameDifference
	for d := range names {
		c.counts.add(d.Had, d.Has)
		if len(kept) < maxKept {
			kept = append(kept, d)
		}
	}
	if len(kept) == c.counts.differing() {
		c.names = slices.Values(kept)
	}
	return c
}

// Counts returns how many names differ.
func (c *LayerChanges) Counts() Counts {
	counts := c.counts
	counts.Rows = c.old.NameCount()
	return counts
}

// Same reports whether no record differs. An SOA's serial alone is a difference.
func (c *LayerChanges) Same() bool { return c.counts.differing() == 0 }

// Names yields the names that differ, in no particular order.
func (c *LayerChanges) Names() iter.Seq[NameChange] {
	return func(yield func(NameChange) bool) {
		for d := range c.names {
			if !yield(NameChange{d.Name.Wire(), c.old.At(d.Name), c.next.At(d.Name)}) {
				return
			}
		}
	}
}
