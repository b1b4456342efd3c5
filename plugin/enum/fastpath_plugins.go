package enum

import (
	"math"
	"slices"
	"strconv"

	"github.com/coredns/caddy/caddyfile"
	"github.com/coredns/coredns/plugin/pkg/edns"
	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/fastpath"
	"github.com/dialtree/dialtree/plugin/internal/block"
	"github.com/dialtree/dialtree/plugin/internal/chain"
	"github.com/dialtree/dialtree/plugin/internal/coredns"
	"github.com/dialtree/dialtree/plugin/internal/takeover"
)

// This file says what each plugin ahead of enum can do to a query that the fast path could answer.

// A pluginScope is the query types and the EDNS options that a plugin acts on. Such queries take the chain.
type pluginScope struct{ types, options []uint16 }

// pluginScopes has the plugins that may stand ahead of enum on the fast path. Any other keeps its whole
// server block off it.
var pluginScopes = map[string]pluginScope{
	"any":   {types: []uint16{dns.TypeANY}},
	"dns64": {types: []uint16{dns.TypeAAAA}},
	"nsid":  {options: []uint16{dns.EDNS0NSID}},

	// These do nothing to an ordinary query that enum answers.
	"cache": {}, "cancel": {}, "chaos": {}, "errors": {}, "metadata": {}, "transfer": {}, "tsig": {},
	// The fast path does their work itself.
	"bufsize": {}, "prometheus": {},
	// The server block's answer.Policy tells which replies these would change.
	"dnssec": {}, "loadbalance": {},
}

// unsafePlugin names a plugin ahead of enum that would miss the queries which the fast path answers.
func (b *enumBlock) unsafePlugin() string {
	if takeover.HasUnnamedPlugin(b.Config) {
		return "a plugin that does not give its name"
	}
	for _, handler := range coredns.Handlers(b.Config) {
		name := handler.Name()
		_, isKnown := pluginScopes[name]
		isReadableACL := name == "acl" && b.acl != nil
		switch {
		case name == pluginName:
			return "" // The later plugins get only what enum passes on, and that goes through the chain.
		case chain.RequiresSignature(handler, fastpath.Ordinary):
			return "`require` of the plugin tsig"
		case !isKnown && !isReadableACL && !block.IsFront(handler):
			return "the plugin " + name
		}
	}
	return ""
}

// pluginScope returns what the server block's plugins act on, all together.
func (b *enumBlock) pluginScope() (all pluginScope) {
	for _, handler := range coredns.Handlers(b.Config) {
		one := pluginScopes[handler.Name()]
		all.types = slices.Concat(all.types, one.types)
		all.options = slices.Concat(all.options, one.options)
	}
	return all
}

// echoedOptions returns the EDNS options that CoreDNS copies into replies. A plugin in any server
// block can ask for that, as rewrite does. CoreDNS offers no list of them.
func echoedOptions() (codes []uint16) {
	for code := range math.MaxUint16 + 1 {
		if edns.SupportedOption(uint16(code)) {
			codes = append(codes, uint16(code))
		}
	}
	return codes
}

// readBufsize returns the size that a bufsize directive sets, or 0 if there is none. The plugin has checked it.
func readBufsize(words *caddyfile.Dispenser) uint16 {
	const pluginDefault = 1232
	if !words.Next() {
		return 0
	}
	if !words.NextArg() {
		return pluginDefault
	}
	size, _ := strconv.Atoi(words.Val())
	return uint16(size)
}
