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

	Anyone bool             // says `to *`
	To     []netip.AddrPort // the secondaries that may transfer, from any port, and get NOTIFY

	source netip.Addr     // that of one directive; invalid if it has none
	merged []TransferRule // the directives that For has made this rule of
}

// SourceFor returns the address from which to send NOTIFY to a secondary, or the invalid one to let the system choose.
// A `source` holds only for its own family. For a secondary that a directive names, only that directive's counts.
func (r TransferRule) SourceFor(secondary netip.AddrPort) netip.Addr {
	candidates := r.merged
	at := slices.IndexFunc(r.merged, func(rule TransferRule) bool { return slices.Contains(rule.To, secondary) })
	if at >= 0 {
		candidates = r.merged[at : at+1]
	}
	for _, rule := range candidates {
		if rule.source.IsValid() && rule.source.Is4() == secondary.Addr().Is4() {
			return rule.source
		}
	}
	return netip.Addr{}
}

// Allows reports whether asker may have the zone.
func (r TransferRule) Allows(asker netip.Addr) bool {
	return r.Anyone || slices.ContainsFunc(r.To, func(to netip.AddrPort) bool {
		return to.Addr().WithZone("") == asker.WithZone("")
	})
}

// TransferRules are the `transfer` directives of one server block.
type TransferRules []TransferRule

// ReadTransferRules reads the directives as the plugin does, in a server block with the given keys.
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
		r.source = address.Unmap()
	}
}

// For returns the rule for the zone origin, and reports whether there is one.
// As in the plugin, the directive with the longest matching zone wins. Several for that zone add up,
// where the plugin would ignore all but the first.
func (rules TransferRules) For(origin string) (chosen TransferRule, ok bool) {
	longest := ""
	for _, rule := range rules {
		match := rule.zones.Matches(origin)
		if len(match) > len(longest) {
			longest, chosen = match, TransferRule{}
		}
		if match != "" && match == longest {
			chosen.Anyone = chosen.Anyone || rule.Anyone
			chosen.To = append(chosen.To, rule.To...)
			chosen.merged = append(chosen.merged, rule)
		}
	}
	return chosen, longest != ""
}
