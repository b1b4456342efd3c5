package clients

import (
	"fmt"
	"maps"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"
)

// Others is the name under which strangers are counted. No client may have it.
const Others = "others"

// These bound a List's memory, and the series of the metric.
const (
	MaxClients  = 100_000
	MaxNetworks = 1_000_000
)

// Roster collects the clients of one server block. The zero value is ready.
type Roster struct {
	rates  map[string]int // has every client, with 0 for one that has no rate
	owners map[netip.Prefix]string
}

// Clone returns a Roster that can be added to without changing r.
func (r *Roster) Clone() *Roster { return &Roster{maps.Clone(r.rates), maps.Clone(r.owners)} }

// Has reports whether a client has that name.
func (r *Roster) Has(name string) bool {
	_, ok := r.rates[name]
	return ok
}

// Add gives a client one more network. A rate of 0 says nothing about the client's rate.
func (r *Roster) Add(name string, network netip.Prefix, rate int) error {
	if err := CheckName(name); err != nil {
		return err
	}
	owner, taken := r.owners[network]
	known := r.rates[name]
	switch {
	case taken && owner != name:
		return fmt.Errorf("%s belongs to the client %q already; give each network to one client", network, owner)
	case rate != 0 && known != 0 && rate != known:
		return fmt.Errorf("the client %q has the rate %d already; a rate is for all its networks, so give it once",
			name, known)
	case len(r.rates) == MaxClients && !r.Has(name):
		return fmt.Errorf("there are more than %d clients; split them over several server blocks", MaxClients)
	case len(r.owners) == MaxNetworks && !taken:
		return fmt.Errorf("there are more than %d networks; join neighbours into shorter prefixes", MaxNetworks)
	}
	if r.rates == nil {
		r.rates, r.owners = map[string]int{}, map[netip.Prefix]string{}
	}
	r.rates[name] = max(rate, known)
	r.owners[network] = name
	return nil
}

// namePattern leaves the length to maxName, since a counted repeat of these classes compiles to 2.5 MB.
var namePattern = regexp.MustCompile(`^[\pL\pN][\pL\pM\pN ._&+-]*$`)

const maxName = 63

// CheckName reports why a client cannot have that name.
func CheckName(name string) error {
	if strings.EqualFold(name, Others) {
		return fmt.Errorf("%q stands for all who are not named; give the client another name", name)
	}
	if utf8.RuneCountInString(name) > maxName || !namePattern.MatchString(name) {
		return fmt.Errorf("%.80q is not a client's name; write up to 63 letters, digits, spaces and . _ & + -, "+
			"and start with a letter or a digit", name)
	}
	return nil
}

// ParseNetwork reads a prefix, or a single address.
// If only bits beyond the length are at fault, the network is valid beside the error, without those bits.
func ParseNetwork(text string) (netip.Prefix, error) {
	network, err := netip.ParsePrefix(text)
	address, notBare := netip.ParseAddr(text)
	if notBare == nil && address.Zone() == "" {
		network, err = netip.PrefixFrom(address, address.BitLen()), nil
	}
	if err != nil {
		return network, fmt.Errorf("%.80q is not a network; write one such as 192.0.2.0/24, 2001:db8::/48 or 192.0.2.1", text)
	}
	// A slip in the length would admit the neighbours, so it is not rounded in silence.
	if network != network.Masked() {
		err = fmt.Errorf("%q has bits set beyond its length; write %s for the network, or %s for the one address",
			text, network.Masked(), network.Addr())
		network = network.Masked()
	}
	if network.Addr().Is4In6() {
		const mappedBits = 96
		network = netip.PrefixFrom(network.Addr().Unmap(), network.Bits()-mappedBits)
	}
	return network, err
}

// ParseRate reads a number of look-ups a second.
func ParseRate(text string) (int, error) {
	rate, err := strconv.Atoi(text)
	if err != nil || rate < 1 || rate > MaxRate {
		return 0, fmt.Errorf("%.80q is not a rate; write look-ups a second, from 1 to %d, or leave it out for no limit",
			text, MaxRate)
	}
	return rate, nil
}

// List returns the clients as they are now.
func (r *Roster) List() *List {
	list := &List{}
	places := make(map[string]int32, len(r.rates))
	for i, name := range slices.Sorted(maps.Keys(r.rates)) {
		list.clients = append(list.clients, Client{Name: name, Rate: r.rates[name]})
		places[name] = int32(i)
	}
	networks := make([]ownedNetwork, 0, len(r.owners))
	for network, name := range r.owners {
		networks = append(networks, ownedNetwork{network, places[name]})
	}
	list.index(networks)
	return list
}
