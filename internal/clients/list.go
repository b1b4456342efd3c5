package clients

import (
	"cmp"
	"iter"
	"net/netip"
	"slices"
)

// Client is one named client.
type Client struct {
	Name string
	Rate int // look-ups a second; 0 for no limit
}

// List is an immutable set of clients and their networks.
type List struct {
	clients []Client // sorted by name

	// The networks are cut into runs of addresses that do not overlap. Run i begins at starts[i],
	// lasts until the next one begins, and belongs to clients[owners[i]] or to nobody.
	starts []netip.Addr
	owners []int32
}

const nobody = -1

type ownedNetwork struct {
	netip.Prefix
	owner int32
}

// index cuts the networks into runs of addresses. Two prefixes are either disjoint or nested. So
// after sorting, the prefixes that hold an address form a stack with the longest on top.
func (l *List) index(networks []ownedNetwork) {
	slices.SortFunc(networks, func(a, b ownedNetwork) int {
		return cmp.Or(a.Addr().Compare(b.Addr()), cmp.Compare(a.Bits(), b.Bits()))
	})
	var open []ownedNetwork
	closeInnermost := func() {
		after := addressAfter(open[len(open)-1].Prefix)
		open = open[:len(open)-1]
		switch {
		case !after.IsValid():
		case len(open) > 0:
			l.beginRun(after, open[len(open)-1].owner)
		default:
			l.beginRun(after, nobody)
		}
	}
	for _, network := range networks {
		for len(open) > 0 && !open[len(open)-1].Contains(network.Addr()) {
			closeInnermost()
		}
		open = append(open, network)
		l.beginRun(network.Addr(), network.owner)
	}
	for len(open) > 0 {
		closeInnermost()
	}
}

// beginRun adds a run. It replaces the last one if that begins at the same address.
func (l *List) beginRun(start netip.Addr, owner int32) {
	last := len(l.starts) - 1
	if last >= 0 && l.starts[last] == start {
		l.owners[last] = owner
		return
	}
	l.starts = append(l.starts, start)
	l.owners = append(l.owners, owner)
}

// addressAfter returns the first address past a network, or none at the end of IPv6.
// IPv6 follows IPv4, as it does when addresses are compared.
func addressAfter(network netip.Prefix) netip.Addr {
	last := lastAddress(network)
	if last.Is4() && !last.Next().IsValid() {
		return netip.IPv6Unspecified()
	}
	return last.Next()
}

func lastAddress(network netip.Prefix) netip.Addr {
	octets := network.Addr().AsSlice()
	for bit := network.Bits(); bit < 8*len(octets); bit++ {
		octets[bit/8] |= 0x80 >> (bit % 8)
	}
	last, _ := netip.AddrFromSlice(octets)
	return last
}

// find returns the place of the client whose longest network holds address, or nobody.
func (l *List) find(address netip.Addr) int32 {
	run, exact := slices.BinarySearchFunc(l.starts, address.Unmap().WithZone(""), netip.Addr.Compare)
	if !exact {
		run--
	}
	if run < 0 {
		return nobody
	}
	return l.owners[run]
}

// Ranges yields the first and the last address of each run that belongs to a client, in their order.
func (l *List) Ranges() iter.Seq2[netip.Addr, netip.Addr] {
	return func(yield func(first, last netip.Addr) bool) {
		for run, first := range l.starts {
			if l.owners[run] == nobody {
				continue
			}
			last := lastAddress(netip.PrefixFrom(first, 0))
			if run+1 < len(l.starts) && l.starts[run+1].Is4() == first.Is4() {
				last = l.starts[run+1].Prev()
			}
			if !yield(first, last) {
				return
			}
		}
	}
}

// placeOf returns the place of the client with that name, or nobody.
func (l *List) placeOf(name string) int {
	at, found := slices.BinarySearchFunc(l.clients, name, func(c Client, name string) int {
		return cmp.Compare(c.Name, name)
	})
	if !found {
		return nobody
	}
	return at
}
