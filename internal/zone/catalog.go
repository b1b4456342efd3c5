package zone

import (
	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/dnswire"
)

// Provider gives the current snapshot of a zone, or nil while it has no data.
type Provider interface{ Snapshot() *Snapshot }

// Snapshot makes a Snapshot a Provider that never changes.
func (s *Snapshot) Snapshot() *Snapshot { return s }

// Foreign is the Provider of a zone that another plugin serves. It takes its names away from the zone above it.
var Foreign Provider = foreign{}

type foreign struct{}

func (foreign) Snapshot() *Snapshot { return nil }

// Catalog is the zones that are served together.
type Catalog struct {
	zones map[key]Provider
	// lengths says which lengths the origins' keys have, which spares most map lookups.
	lengths [4 * dnswire.MaxNameOctets]bool
	// byClient has a Catalog for each client that gets other answers than everybody else.
	byClient map[string]*Catalog
}

// NewCatalog takes the zones by origin.
func NewCatalog(zones map[string]Provider) *Catalog {
	c := &Catalog{zones: make(map[key]Provider, len(zones))}
	for origin, provider := range zones {
		if k, ok := keyOf(origin); ok {
			c.zones[k], c.lengths[len(k)] = provider, true
		}
	}
	return c
}

// For returns the zones as the named client sees them.
func (c *Catalog) For(client string) *Catalog {
	if own, ok := c.byClient[client]; ok {
		return own
	}
	return c
}

func (c *Catalog) find(k key) (origin key, provider Provider) {
	for end := len(k); end >= 0; end-- {
		if c.lengths[end] {
			if provider, ok := c.zones[k[:end]]; ok {
				return k[:end], provider
			}
		}
	}
	return "", nil
}

// Find returns the zone with the longest origin that name lies within.
// A served zone may have no data yet.
func (c *Catalog) Find(name string) (s *Snapshot, served bool) {
	if k, ok := keyOf(name); ok {
		if _, provider := c.find(k); provider != nil {
			return provider.Snapshot(), provider != Foreign
		}
	}
	return nil, false
}

// HoldsTarget reports whether an answer from another Catalog ends in an alias for a name in this one.
func (c *Catalog) HoldsTarget(a *Answer) bool {
	if c == nil || a.outside == "" {
		return false
	}
	_, provider := c.find(a.outside)
	return provider != nil
}

// OutsideTarget returns the name at which the answer's aliases have left its Catalog.
func (a *Answer) OutsideTarget() string { return a.outside.String() }

// Query returns the answer that a client would get over TCP, or nil if name is not served.
func (c *Catalog) Query(name string, qtype uint16) *dns.Msg {
	wire, ok := dnswire.PackName(nil, name)
	var a Answer
	if !ok || !c.Resolve(&a, &Question{Name: wire, Type: qtype}) {
		return nil
	}
	reply := new(dns.Msg)
	if err := dnswire.Unpack(reply, a.AppendTo(nil, dns.MaxMsgSize)); err != nil {
		reply.Rcode = dns.RcodeServerFailure
	}
	return reply
}
