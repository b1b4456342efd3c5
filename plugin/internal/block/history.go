package block

import (
	"cmp"

	"github.com/dialtree/dialtree/internal/history"
	"github.com/dialtree/dialtree/internal/resolver"
	"github.com/dialtree/dialtree/internal/zone"
)

// Archive returns the zones of the server block's enum plugin with their journals, for numbers
// under shared's suffix.
func (b *Block) Archive(shared *resolver.Resolver) *history.Archive {
	catalog := cmp.Or(b.enum.Catalog, zone.NewCatalog(nil))
	return &history.Archive{Catalog: catalog, Resolver: shared, Resolve: b.Resolve, Moment: b.enum.Moment}
}
