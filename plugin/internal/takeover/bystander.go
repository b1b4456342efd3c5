package takeover

import (
	"slices"

	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/plugin"

	"github.com/dialtree/dialtree/plugin/internal/coredns"
)

// The ready and cache plugins put their questions only to the handlers of their own block. A
// bystander is a handler that we add to another server block to answer those questions. It lets
// every query pass.
type bystander struct {
	block *dnsserver.Config
	name  string // CoreDNS lists only handlers with a directive's name, so it is one that the block lacks
	build func(coredns.Bystander) plugin.Handler
}

// install puts the handler at the head of the chain, where it changes no label of a metric.
func (b bystander) install() {
	b.block.Plugin = slices.Insert(b.block.Plugin, 0, func(next plugin.Handler) plugin.Handler {
		if next == nil {
			next = plugin.HandlerFunc(refuse)
		}
		return b.build(coredns.Bystander{Handler: next, For: b.name})
	})
}
