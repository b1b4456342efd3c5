package block

import (
	"testing"

	"github.com/coredns/caddy"

	"github.com/dialtree/dialtree/internal/registry"
)

func TestPluginsOfOneBlockShareItsRegistrations(t *testing.T) {
	c := caddy.NewTestController("dns", "")
	data := registry.NewData(nil)
	Of(c).OfferRegistrations(func() *registry.Data { return data })
	Of(c).OfferRegistrations(func() *registry.Data { return nil })
	if Of(c).Registrations() != data {
		t.Error("the first offer does not hold")
	}
	c.ServerBlockIndex++
	if Of(c).Registrations() != nil {
		t.Error("another block has the data too")
	}
}
