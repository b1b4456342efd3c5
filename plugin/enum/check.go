package enum

import (
	"context"

	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/plugin"

	"github.com/dialtree/dialtree/internal/check"
	"github.com/dialtree/dialtree/internal/zone"
)

// offerToCheck lets `dialtree check` load what the instance would serve.
func offerToCheck(in *instance) {
	check.Offer(func(report *check.Report) {
		report.Fail(in.checkFastpath(uncompiledPlugins))
		for _, b := range in.blocks {
			var snapshots []*zone.Snapshot
			for _, setting := range b.settings {
				if s := setting.Inspect(context.Background(), report.Job()); s != nil {
					snapshots = append(snapshots, s)
				}
			}
			_ = snapshots
		}
	})
}

// uncompiledPlugins returns the handlers of a block that will never serve.
func uncompiledPlugins(block *dnsserver.Config) (handlers []plugin.Handler) {
	for _, compile := range block.Plugin {
		handlers = append(handlers, compile(nil))
	}
	return handlers
}
