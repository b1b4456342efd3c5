package coredns

import (
	"cmp"
	"context"
	"crypto/tls"
	"net"
	"net/netip"
	"slices"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/plugin"
	"github.com/coredns/coredns/plugin/transfer"
)

// TransferRule is what the transfer plugin's directive says about one zone. The zero value allows nobody.
type TransferRule struct {
	Anyone bool             // It says `to *`.
	To     []netip.AddrPort // These may transfer, from any port, and get NOTIFY.
	Source netip.Addr       // If it is valid, NOTIFY is sent from there.
}

// Allows reports whether asker may have the zone.
func (r TransferRule) Allows(asker netip.Addr) bool {
	return r.Anyone || slices.ContainsFunc(r.To, func(to netip.AddrPort) bool {
		return to.Addr().WithZone("") == asker.WithZone("")
	})
}

// TransferRuleOf returns the rule for the zone origin, and reports whether the block has one. As
// in the plugin, the directive with the longest matching zone wins. The plugin's settings are
// private, and its own transfers and NOTIFY lack what secondaries need.
func TransferRuleOf(block *dnsserver.Config, origin string) (rule TransferRule, ok bool) {
	stock, ok := block.Handler("transfer").(*transfer.Transfer)
	if !ok {
		return rule, false
	}
	longest := ""
	for _, directive := range transferDirectivesOf(stock).Seq2() {
		match := plugin.Zones(*transferZonesOf(directive)).Matches(origin)
		if len(match) > len(longest) {
			longest = match
			rule = newTransferRule(*transferToOf(directive), *transferSourceOf(directive))
		}
	}
	return rule, longest != ""
}

func newTransferRule(to []string, source net.IP) (rule TransferRule) {
	for _, text := range to {
		if text == "*" {
			rule.Anyone = true
		}
		if address, err := netip.ParseAddrPort(text); err == nil {
			rule.To = append(rule.To, netip.AddrPortFrom(address.Addr().Unmap(), address.Port()))
		}
	}
	address, _ := netip.AddrFromSlice(source) // Without a source it is the invalid address.
	rule.Source = address.Unmap()
	return rule
}

// GuardedKeys returns the keys of a block for which GuardKeys was called. Unlike KeysOf, it works
// once all blocks are set up, with the controller of any.
func GuardedKeys(c *caddy.Controller, block *dnsserver.Config) Keys {
	for _, all := range generationOf(c).interceptors {
		if all.block == block && all.keyGuard != nil {
			return all.keyGuard.keys
		}
	}
	return nil
}

// LetReloadPass ends a transfer's hold on reloads before its reply begins. The caller must then
// find out by itself whether one has come.
func LetReloadPass(ctx context.Context) {
	if c := clientOf(ctx); c != nil {
		c.decided()
	}
}

// dotProtocol is the ALPN name of DNS over TLS.
const dotProtocol = "dot"

// withDoT returns settings that select dotProtocol if the client offers it. CoreDNS selects none,
// and a client must then not transfer a zone (RFC 9103 §7.1). To name it for every client would
// shut out those that offer only other protocols, which CoreDNS lets in.
func withDoT(stock *tls.Config) *tls.Config {
	settings := stock.Clone()
	settings.GetConfigForClient = func(hello *tls.ClientHelloInfo) (chosen *tls.Config, err error) {
		if stock.GetConfigForClient != nil {
			chosen, err = stock.GetConfigForClient(hello)
		}
		if err != nil || !slices.Contains(hello.SupportedProtos, dotProtocol) {
			return chosen, err
		}
		chosen = cmp.Or(chosen, stock).Clone()
		chosen.NextProtos = []string{dotProtocol}
		return chosen, nil
	}
	return settings
}
