package block

import "github.com/dialtree/dialtree/internal/load"

// Unguarded returns a warning for each plugin of the block that guards DNS, but not the
// front at place, which speaks protocol. With clients, every front is guarded.
func (b *Block) Unguarded(place load.Place, protocol string) (warnings []load.Fault) {
	for _, name := range []string{"acl", "view"} {
		if b.Has(name) && !b.Has("clients") {
			warnings = append(warnings, place.Faultf("%s does not apply to %s, so anyone may ask about these zones; "+
				"add `clients` with the networks that may", name, protocol))
		}
	}
	return warnings
}
