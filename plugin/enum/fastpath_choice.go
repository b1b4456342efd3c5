package enum

import (
	"fmt"
	"slices"
	"sync"

	"github.com/coredns/coredns/core/dnsserver"

	"github.com/dialtree/dialtree/internal/fastpath"
	"github.com/dialtree/dialtree/plugin/internal/coredns"
)

// This file decides where the fast path serves: wherever it changes no answer, policy or metric.

// probeKernel is asked once, since the kernel does not change under a process.
var probeKernel = sync.OnceValue(fastpath.Probe)

// A pathChoice says which path serves the zones of one site.
type pathChoice struct {
	coredns.Site
	block    *enumBlock // nil if the site has no enum
	obstacle string     // says why the fast path does not serve the site; empty if it does
}

// choose decides for each site on one address.
func (in *instance) choose(server string, sites []coredns.Site) (choices []pathChoice) {
	for _, s := range sites {
		c := pathChoice{Site: s, obstacle: "its block has no enum"}
		at := slices.IndexFunc(in.blocks, func(b *enumBlock) bool { return b.Config == s.Block })
		if at >= 0 {
			c.block = in.blocks[at]
			c.obstacle = in.obstacle(c.block, s.Config.Zone, server, sites)
		}
		choices = append(choices, c)
	}
	return choices
}

// obstacle says why the fast path cannot serve one zone of a server block on an address, or returns "".
func (in *instance) obstacle(b *enumBlock, origin, server string, sites []coredns.Site) string {
	if b.fastpathOff {
		return "the Corefile says `fastpath off`"
	}
	bypasses := func(culprit, origin string) string {
		return fmt.Sprintf("fastpath would bypass %s on %s (in the block of %s)", culprit, server, origin)
	}
	// Queries for another server block are handed to the chain, so its plugins matter only if they
	// act before that.
	for _, s := range sites {
		switch {
		case s.Block.ProxyProtoConnPolicy != nil:
			return bypasses("the plugin proxyproto", s.Config.Zone)
		case in.guardsSocket(s.Block):
			return bypasses("the plugin shed, or another that guards the socket,", s.Config.Zone)
		case s.Config.Zone == origin && (len(s.Config.FilterFuncs) > 0 || coredns.Has(s.Block, "view")):
			return bypasses("the plugin view", origin)
		}
	}
	if culprit := b.unsafePlugin(); culprit != "" {
		return bypasses(culprit, origin)
	}
	if err := probeKernel(); err != nil {
		return "fastpath cannot run here: " + err.Error()
	}
	return ""
}

// guardsSocket reports whether a server block has another plugin's hook on its UDP socket.
func (in *instance) guardsSocket(config *dnsserver.Config) bool {
	ours := func(b *enumBlock) bool { return b.Config == config && b.hooked }
	return config.UDPDecorateWriterFunc != nil && !slices.ContainsFunc(in.blocks, ours)
}

// checkFastpath refuses a Corefile that demands the fast path where it cannot be had.
func (in *instance) checkFastpath() error {
	if !slices.ContainsFunc(in.blocks, func(b *enumBlock) bool { return b.fastpath != nil }) {
		return nil
	}
	for server, sites := range coredns.SitesByServer(in.controller) {
		for _, c := range in.choose(server, sites) {
			if c.block != nil && c.block.fastpath != nil && c.obstacle != "" {
				return c.block.fastpath.Faultf("%s; remove `fastpath` or what stands in its way", c.obstacle)
			}
		}
	}
	return nil
}
