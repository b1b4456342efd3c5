package takeover

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"

	"github.com/coredns/caddy"
	"github.com/coredns/caddy/caddyfile"

	"github.com/dialtree/dialtree/internal/check"
	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/plugin/internal/coredns"
)

// warn has `dialtree check` report a warning, and the start log it for the named plugin.
func warn(c *caddy.Controller, pluginName string, warning load.Fault) {
	check.Offer(func(report *check.Report) { report.Job().Warnf(warning.File, warning.Line, "%s", warning.Message) })
	c.OnStartup(func() error {
		coredns.Logger(pluginName).Warning(warning.Error())
		return nil
	})
}

// warnOfViews finds each view that asks for server_ip() on a claimed wildcard address. A TCP connection knows its
// own address, but for a datagram CoreDNS gives the socket's. One asker would get the routes of two views.
func (g *generation) warnOfViews() {
	c := g.controller
	asksForServer := func(word caddyfile.Token) bool { return strings.Contains(word.Text, "server_ip") }
	for _, block := range g.blocks {
		if !slices.ContainsFunc(block.Tokens["view"], asksForServer) {
			continue
		}
		claimed, _ := g.claimOn(c, block)
		if !claimed || !slices.ContainsFunc(block.addresses(c), isWildcardForDatagrams) {
			continue
		}
		warn(c, "view", block.placeOf("view").Faultf("on a wildcard address, server_ip() is the address that was "+
			"asked only over TCP, so UDP and TCP get different views; name each address with `bind`"))
	}
}

// isWildcardForDatagrams reports whether a server's label is for UDP on every address of the host.
func isWildcardForDatagrams(label string) bool {
	scheme, address, _ := strings.Cut(label, "://")
	parsed, _ := netip.ParseAddrPort(address) // It is invalid if there is no host.
	return slices.Contains([]string{"dns", "quic", "https3"}, scheme) &&
		(strings.HasPrefix(address, ":") || parsed.Addr().IsUnspecified())
}

// logNeighbours says at startup which other blocks are affected, because they share a claimed address.
func (g *generation) logNeighbours() {
	c := g.controller
	neighbours := make(map[string][]string)
	for _, block := range g.blocks {
		if block.has(claimants...) {
			continue
		}
		for _, address := range block.addresses(c) {
			if g.claimedAddresses(c)[address] {
				neighbours[address] = append(neighbours[address], coredns.ConfigAt(c, block.index, 0).Zone)
			}
		}
	}
	c.OnStartup(func() error {
		const named = 5
		for _, address := range slices.Sorted(maps.Keys(neighbours)) {
			zones := slices.Compact(neighbours[address])
			if len(zones) > named {
				zones = append(zones[:named], fmt.Sprintf("and %d more", len(zones)-named))
			}
			coredns.Logger("enum").Info(fmt.Sprintf("enum or clients has %s, so its other blocks (%s) differ from stock "+
				"CoreDNS in cookies, forwarded cookies and TSIG; see docs/coredns.md", address, strings.Join(zones, " ")))
		}
		return nil
	})
}
