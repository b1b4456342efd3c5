package enum

import (
	"slices"

	"github.com/dialtree/dialtree/plugin/internal/block"
	"github.com/dialtree/dialtree/plugin/internal/coredns"

	"github.com/coredns/coredns/core/dnsserver"

	"github.com/dialtree/dialtree/internal/fastpath"
)

// safePlugins lose nothing when ordinary queries for our zones pass them by: they
// act on other queries, the fast path stands in for them, or they come after us.
var safePlugins = []string{
	"cache", "cancel", "chaos", "dnssec", "errors", "metadata", "nsid", "prometheus", "transfer", "tsig",
	pluginName, "file", "auto", "secondary", "loop", "forward", "grpc", "whoami",
}

// checkFastpath refuses a fast path that would bypass a policy on its listener.
func (in *instance) checkFastpath() error {
	return in.eachFastServer(func(server string, sites []coredns.Site, asker *enumBlock) error {
		for _, s := range sites {
			if culprit := unsafePlugin(s.Block, in.fastBlock(s) != nil); culprit != "" {
				return asker.fastpath.Faultf("fastpath would bypass %s on %s (in the block of %s); "+
					"remove one of the two, or give that block another address", culprit, server, s.Config.Zone)
			}
		}
		return nil
	})
}

func unsafePlugin(config *dnsserver.Config, fast bool) string {
	handlers := coredns.Handlers(config)
	for _, handler := range handlers {
		if !block.IsFront(handler) && !slices.Contains(safePlugins, handler.Name()) {
			return "the plugin " + handler.Name()
		}
		if coredns.RequiresSignature(handler, fastpath.Ordinary) {
			return "`require` of the plugin tsig"
		}
	}
	switch {
	case config.ProxyProtoConnPolicy != nil:
		return "the plugin proxyproto"
	case config.UDPDecorateWriterFunc != nil && !fast:
		return "the plugin shed, or another that guards the socket,"
	case coredns.HasUnnamedPlugin(config) || len(config.FilterFuncs) > 0:
		return "a plugin that does not give its name"
	}
	return ""
}
