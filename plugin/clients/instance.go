package clients

import (
	"slices"

	"github.com/dialtree/dialtree/internal/clients"
	"github.com/dialtree/dialtree/plugin/internal/coredns"
)

// An instance is all that one version of the Corefile asks of this plugin.
// It takes over the allowances of the running one.
type instance struct {
	blocks []*clientsBlock
}

var instances coredns.Instances[instance, *instance]

// Prepare implements coredns.Instance.
func (in *instance) Prepare(previous *instance) error {
	for _, b := range in.blocks {
		b.SetGate(clients.NewGate(b.roster.List(), b.strangers, previous.gateOf(b)))
	}
	return nil
}

// gateOf returns the gate of the block that next replaces, or nil if next is a new block.
func (in *instance) gateOf(next *clientsBlock) *clients.Gate {
	for _, b := range in.blocks {
		sharesKey := slices.ContainsFunc(b.Keys, func(key string) bool { return slices.Contains(next.Keys, key) })
		sharesHost := slices.ContainsFunc(b.Config.ListenHosts, func(host string) bool {
			return slices.Contains(next.Config.ListenHosts, host)
		})
		if sharesKey && sharesHost && b.Config.ViewName == next.Config.ViewName {
			return b.Gate()
		}
	}
	return nil
}

// Commit implements coredns.Instance.
func (in *instance) Commit() {}

// Release implements coredns.Instance.
func (in *instance) Release() {}
