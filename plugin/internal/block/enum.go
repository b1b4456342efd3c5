package block

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/authority"
	"github.com/dialtree/dialtree/internal/corefile"
	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/journal"
	"github.com/dialtree/dialtree/internal/resolver"
	"github.com/dialtree/dialtree/internal/zone"
)

// Enum is what the enum plugin knows beyond its zones' records.
type Enum struct {
	Suffix       string                 // the apex of the first directive
	Suffixes     []string               // those of all directives
	FallsThrough func(name string) bool // nil if no empty answer is left to the next plugin
	Zones        []*authority.Zone

	Catalog *zone.Catalog // enum's own zones, without the mirrors
	// Moment returns the served version of one of them with its journal, or says why it has none.
	Moment func(origin string) (journal.Moment, error)
}

// DescribeEnum is called by the enum plugin when it is prepared.
func (b *Block) DescribeEnum(enum Enum) { b.enum = enum }

// Suffix returns the apex of the server block's first enum, or else e164.arpa. It is known once
// enum is prepared.
func (b *Block) Suffix() string { return cmp.Or(b.enum.Suffix, "e164.arpa.") }

// ParseApex reads the setting `apex NAME`, by which a front departs from the server block's Suffix.
func ParseApex(s corefile.Statement) (string, error) {
	apex, err := resolver.ParseApex(s.Args[0])
	if err != nil {
		return "", s.Faultf("%v", err)
	}
	return apex, nil
}

// Resolve looks a number up in a catalog of this server block. It fails with resolver.ErrNotServed
// where DNS would get its answer from another block or another plugin, since our zones cannot speak
// for those.
func (b *Block) Resolve(
	shared *resolver.Resolver, catalog *zone.Catalog, number e164.Number, label string,
) (resolver.Result, error) {
	result, err := shared.Over(catalog, b).Resolve(context.Background(), number, label)
	if err == nil && result.Domain == "" {
		// No branch location record was found, and this is its usual place.
		country := number.CountryCode()
		err = b.Check(country.BranchDomain(label, country.Len(), shared.Suffix()), true)
	}
	return result, err
}

// Check implements resolver.Bounds.
func (b *Block) Check(name string, empty bool) error {
	name = strings.ToLower(name)
	zones := b.Zones() // nil if `dialtree history` asks a block without a front
	var cause string
	switch {
	case zones != nil && !zones.Reaches(name):
		cause = "it is outside the zones of this server block"
	// Cedes also knows the blocks on other addresses, which take nothing away that our zones have.
	case b.goesToNeighbour(name), empty && zones != nil && zones.Cedes(name):
		cause = "another server block has it"
	case empty && b.enum.FallsThrough != nil && b.enum.FallsThrough(name):
		cause = "it falls through to another plugin"
	default:
		return nil
	}
	return fmt.Errorf("%s: %s; %w", name, cause, resolver.ErrNotServed)
}

// goesToNeighbour reports whether another server block on our addresses has the longest key for
// name, and so its queries.
func (b *Block) goesToNeighbour(name string) bool {
	if len(b.zones.rivals) == 0 {
		return false
	}
	for at, end := 0, false; !end; at, end = dns.NextLabel(name, at) {
		if slices.Contains(b.zones.own, name[at:]) {
			return false
		}
		if b.zones.rivals[name[at:]] {
			return true
		}
	}
	return false
}
