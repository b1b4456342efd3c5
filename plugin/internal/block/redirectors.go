package block

import (
	"slices"

	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/sip"
)

// Redirector is one enumsip directive, so that the admin page can show what it would reply.
type Redirector struct {
	Place   load.Place
	Address string
	Service *sip.Service
}

// AddRedirector enters a directive when it is prepared. Of its addresses, only the first is kept.
func (b *Block) AddRedirector(next Redirector) {
	if !slices.ContainsFunc(b.redirectors, func(other Redirector) bool { return other.Place == next.Place }) {
		b.redirectors = append(b.redirectors, next)
	}
}

// Redirectors returns what AddRedirector has added.
func (b *Block) Redirectors() []Redirector { return b.redirectors }
