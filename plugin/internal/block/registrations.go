package block

import (
	"net/netip"
	"slices"

	"github.com/dialtree/dialtree/internal/registry"
)

// Registrations is what one irislwz directive serves, and to whom.
type Registrations struct {
	Data func() *registry.Data // may return nil
	From []netip.Prefix        // if empty, anyone may ask
}

// OfferRegistrations is how irislwz hands over its registration data. In a tie the first offer holds.
func (b *Block) OfferRegistrations(offer Registrations) {
	b.registrations = append(b.registrations, offer)
}

// AnonymousView returns the zones and registration data as IRIS shows them to an asker who has no
// certificate. It reports false if the server block has irislwz, and no `from` of it admits the
// asker.
func (b *Block) AnonymousView(asker netip.Addr) (view *registry.View, admitted bool) {
	asker = asker.Unmap().WithZone("")
	view = &registry.View{Access: registry.Anonymous}
	view.Add(b.Zones(), nil)
	for _, offer := range b.registrations {
		if len(offer.From) == 0 || slices.ContainsFunc(offer.From, func(p netip.Prefix) bool { return p.Contains(asker) }) {
			admitted = true
			view.AddData(offer.Data())
		}
	}
	return view, admitted || len(b.registrations) == 0
}

// OperatorView is AnonymousView for the server block's operator, to whom `from` does not apply.
func (b *Block) OperatorView() *registry.View {
	view := &registry.View{Access: registry.Anonymous}
	view.Add(b.Zones(), nil)
	for _, offer := range b.registrations {
		view.AddData(offer.Data())
	}
	return view
}
