package block

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/coredns/coredns/plugin"

	"github.com/dialtree/dialtree/internal/clients"
	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/zone"
)

// Admission is the server block's decision on one request, and the zones as its asker sees them.
type Admission struct {
	clients.Pass
	Catalog *zone.Catalog // nil unless the request is admitted
}

// ClientMention is a table that has lines for one client.
type ClientMention struct {
	load.Place
	Name string
}

// ExpectGate is how the clients plugin says, when it is set up, that the server block has it.
func (b *Block) ExpectGate() { b.hasClients = true }

// HasClients reports whether the server block has the clients plugin.
func (b *Block) HasClients() bool { return b.hasClients }

// MentionClient notes a name that the clients plugin must know.
func (b *Block) MentionClient(mention ClientMention) error {
	if !b.hasClients {
		return mention.Faultf("the client %q is unknown; add to this server block: clients { client %[1]s NETWORK }",
			mention.Name)
	}
	b.mentions = append(b.mentions, mention)
	return nil
}

// ClientMentions returns what MentionClient has noted.
func (b *Block) ClientMentions() []ClientMention { return b.mentions }

// NewCatalog returns a Catalog of zones that has a view for each client that is mentioned.
func (b *Block) NewCatalog(zones map[string]zone.Provider) *zone.Catalog {
	var names []string
	for _, mention := range b.mentions {
		names = append(names, mention.Name)
	}
	slices.Sort(names)
	return zone.NewClientCatalog(zones, slices.Compact(names))
}

// SetGate is how the clients plugin hands over its rules. It does so when it is prepared, which is before enum.
func (b *Block) SetGate(gate *clients.Gate) { b.gate = gate }

// Gate returns the rules of the clients plugin. In a server block without it that is nil, which
// admits everybody.
func (b *Block) Gate() *clients.Gate { return b.gate }

// Admit decides on a request with that count of look-ups, and counts them unless it admits them.
// The front then calls Count once for each. With 0 look-ups, nothing is limited or counted.
// PrepareZones must have been called.
func (b *Block) Admit(asker netip.Addr, front *clients.Front, lookups int) Admission {
	admission := Admission{Pass: b.gate.Admit(clients.Request{Asker: asker, Front: front, Lookups: lookups})}
	if admission.Verdict == clients.Admit {
		admission.Catalog = b.zones.catalog.Load().For(admission.Client)
	}
	return admission
}

// CatalogOf returns the zones as the named client sees them, and reports whether there is such a client.
// Both "" and clients.Others stand for a stranger.
func (b *Block) CatalogOf(client string) (catalog *zone.Catalog, known bool) {
	if client != "" && client != clients.Others && !b.gate.Has(client) {
		return nil, false
	}
	return b.zones.catalog.Load().For(client), true
}

// Suffixes returns the names under which the server block's zones may have numbers, for the log of
// look-ups. The first that a name lies under is its own. They are known once enum is prepared.
func (b *Block) Suffixes() []string {
	suffixes := slices.Clone(b.enum.Suffixes)
	slices.SortFunc(suffixes, func(a, b string) int { return cmp.Or(len(b)-len(a), cmp.Compare(a, b)) })
	// The zones of other plugins have no setting for it.
	for _, key := range b.Keys {
		for _, origin := range plugin.Host(key).NormalizeExact() {
			suffixes = append(suffixes, zone.DefaultSuffix(origin))
		}
	}
	return slices.Compact(suffixes)
}
