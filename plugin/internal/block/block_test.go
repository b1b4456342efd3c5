package block

import (
	"net/netip"
	"testing"

	"github.com/coredns/caddy"

	"github.com/dialtree/dialtree/internal/registry"
)

func TestPluginsOfOneBlockShareItsRegistrations(t *testing.T) {
	c := caddy.NewTestController("dns", "")
	inside, outside := netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("198.51.100.1")
	first := &registry.Entity{Kind: registry.Contact, Handle: "c"}
	for _, contact := range []*registry.Entity{first, {Kind: registry.Contact, Handle: "c"}} {
		data := registry.NewData([]*registry.Entity{contact})
		Of(c).OfferRegistrations(Registrations{
			Data: func() *registry.Data { return data }, From: []netip.Prefix{netip.MustParsePrefix("192.0.2.0/24")},
		})
	}
	if view, ok := Of(c).AnonymousView(inside); !ok || view.Entity(registry.Contact, "c") != first {
		t.Error("the first offer does not hold")
	}
	if _, ok := Of(c).AnonymousView(outside); ok {
		t.Error("an asker outside `from` has a view")
	}
	c.ServerBlockIndex++
	if view, ok := Of(c).AnonymousView(inside); !ok || view.Entity(registry.Contact, "c") != nil {
		t.Error("another block has the data too")
	}
}
