package chain

import (
	"net/netip"
	"slices"

	"github.com/coredns/caddy/caddyfile"
	"github.com/coredns/coredns/plugin"
	"github.com/coredns/coredns/plugin/pkg/parse"
	"github.com/coredns/coredns/plugin/pkg/transport"
)

// The transfer plugin's own transfers and NOTIFY lack what secondaries need, so enum does both by that
// plugin's rules. The plugin does not show them, so they are read from its directive.

// TransferRule is what the transfer plugin's directive says about one zone. The zero value allows nobody.
type TransferRule struct {
	zones plugin.Zones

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

// TransferRules are the `transfer` directives of one server block.
type TransferRules []TransferRule

// ReadTransferRules reads the directives as the plugin does, in a block with the given keys.
// The plugin reports their faults.
func ReadTransferRules(words *caddyfile.Dispenser, blockKeys []string) (rules TransferRules) {
	for words.Next() {
		rule := TransferRule{zones: plugin.OriginsFromArgsOrServerBlock(words.RemainingArgs(), blockKeys)}
		for words.NextBlock() {
			setting := words.Val()
			for _, value := range words.RemainingArgs() {
				rule.add(setting, value)
			}
		}
		rules = append(rules, rule)
	}
	return rules
}

func (r *TransferRule) add(setting, value string) {
	switch {
	case setting == "to" && value == "*":
		r.Anyone = true
	case setting == "to":
		withPort, _ := parse.HostPort(value, transport.Port) // After a fault it is no address.
		if address, err := netip.ParseAddrPort(withPort); err == nil {
			r.To = append(r.To, netip.AddrPortFrom(address.Addr().Unmap(), address.Port()))
		}
	case setting == "source":
		address, _ := netip.ParseAddr(value) // After a fault it is the invalid address.
		r.Source = address.Unmap()
	}
}

// For returns the rule for the zone origin, and reports whether there is one.
// As in the plugin, the directive with the longest matching zone wins.
func (rules TransferRules) For(origin string) (chosen TransferRule, ok bool) {
	longest := ""
	for _, rule := range rules {
		if match := rule.zones.Matches(origin); len(match) > len(longest) {
			longest, chosen = match, rule
		}
	}
	return chosen, longest != ""
}
