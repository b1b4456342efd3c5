package registry

import (
	"cmp"
	"net/netip"
	"slices"
	"sort"

	"github.com/dialtree/dialtree/internal/e164"
)

// Data is indexed registration data. It is immutable.
type Data struct {
	count     int
	handles   map[handleKey]*Entity
	enums     []*Entity // by number, then branch
	hosts     map[string]*Entity
	addresses map[netip.Addr][]string // to host names
	searches  [Full + 1]*searchIndex
}

type handleKey struct {
	kind   *Kind
	folded string
}

// ServiceHandle is the handle of the one entity of kind Service.
const ServiceHandle = "id"

// NewData indexes entities, whose keys must be unique.
func NewData(entities []*Entity) *Data {
	d := &Data{
		count:     len(entities),
		handles:   make(map[handleKey]*Entity, len(entities)),
		hosts:     map[string]*Entity{},
		addresses: map[netip.Addr][]string{},
	}
	for _, e := range entities {
		if e.Handle != "" {
			d.handles[handleKey{e.Kind, Fold(e.Handle)}] = e
		}
		switch e.Kind {
		case Enum:
			d.enums = append(d.enums, e)
		case Host:
			d.hosts[e.Name] = e
			for _, address := range addressesOf(e) {
				d.addresses[address] = append(d.addresses[address], e.Name)
			}
		}
	}
	slices.SortFunc(d.enums, func(a, b *Entity) int {
		return cmp.Or(cmp.Compare(a.Number, b.Number), cmp.Compare(a.Name, b.Name))
	})
	d.searches[Anonymous], d.searches[Full] = newSearchIndex(entities, Anonymous), newSearchIndex(entities, Full)
	return d
}

// Len returns the count of entities.
func (d *Data) Len() int { return d.count }

func addressesOf(host *Entity) (addresses []netip.Addr) {
	for v := range host.Values(Anonymous) {
		if v.Field.Type == IPv4 || v.Field.Type == IPv6 {
			addresses = append(addresses, netip.MustParseAddr(v.Text))
		}
	}
	return addresses
}

// enumsWhile returns the run of enums from start on whose numbers match.
func (d *Data) enumsWhile(start e164.Number, match func(e164.Number) bool) []*Entity {
	rest := d.enums[sort.Search(len(d.enums), func(i int) bool { return d.enums[i].Number >= start }):]
	if len(rest) == 0 || !match(rest[0].Number) {
		return nil
	}
	return rest[:sort.Search(len(rest), func(i int) bool { return !match(rest[i].Number) })]
}

func (d *Data) enumsOf(number e164.Number) []*Entity {
	return d.enumsWhile(number, func(n e164.Number) bool { return n == number })
}
