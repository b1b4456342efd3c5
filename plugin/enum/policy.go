package enum

import (
	"context"
	"slices"

	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/plugin"
	"github.com/coredns/coredns/plugin/tsig"
	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/fastpath"
)

// safePlugins lose nothing when ordinary queries for our zones pass them by: they
// act on other queries, the fast path stands in for them, or they come after us.
var safePlugins = []string{
	"cache", "cancel", "chaos", "dnssec", "errors", "metadata", "nsid", "prometheus", "transfer", "tsig",
	pluginName, "irislwz", "file", "auto", "secondary", "loop", "forward", "grpc", "whoami",
}

// pluginsOf returns the handlers of a block that CoreDNS has compiled.
func pluginsOf(block *dnsserver.Config) []plugin.Handler { return block.Handlers() }

// checkFastpath refuses a fast path that would bypass a policy on its listener.
func (in *instance) checkFastpath(handlersOf func(*dnsserver.Config) []plugin.Handler) error {
	return in.eachFastServer(func(server string, sites []site, asker *block) error {
		for _, s := range sites {
			if culprit := unsafePlugin(s.block, handlersOf(s.block), in.fastBlock(s) != nil); culprit != "" {
				return faultAt(*asker.fastpath, "fastpath would bypass %s on %s (in the block of %s); remove one of the two, or give that block another address", culprit, server, s.config.Zone)
			}
		}
		return nil
	})
}

func unsafePlugin(block *dnsserver.Config, handlers []plugin.Handler, fast bool) string {
	for _, handler := range handlers {
		if !slices.Contains(safePlugins, handler.Name()) {
			return "the plugin " + handler.Name()
		}
		if verifier, ok := handler.(*tsig.TSIGServer); ok && guardsOrdinaryQueries(*verifier) {
			return "`require` of the plugin tsig"
		}
	}
	switch {
	case block.ProxyProtoConnPolicy != nil:
		return "the plugin proxyproto"
	case block.UDPDecorateWriterFunc != nil && !fast:
		return "the plugin shed, or another that guards the socket,"
	case len(handlers) != len(block.Plugin) || len(block.FilterFuncs) > 0:
		return "a plugin that does not give its name"
	}
	return ""
}

// guardsOrdinaryQueries tries an unsigned query of each type on a copy, since the settings are private.
func guardsOrdinaryQueries(verifier tsig.TSIGServer) bool {
	var passed bool
	verifier.Next = plugin.HandlerFunc(func(context.Context, dns.ResponseWriter, *dns.Msg) (int, error) {
		passed = true
		return dns.RcodeSuccess, nil
	})
	verifier.Zones = []string{"."}
	for qtype := range dns.TypeToString {
		passed = false
		_, _ = verifier.ServeDNS(context.Background(), discard{}, new(dns.Msg).SetQuestion(".", qtype))
		if !passed && fastpath.Ordinary(qtype) {
			return true
		}
	}
	return false
}

type discard struct{ dns.ResponseWriter }

func (discard) WriteMsg(*dns.Msg) error { return nil }
