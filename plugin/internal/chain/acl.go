package chain

import (
	"net"
	"net/netip"
	"slices"
	"strings"

	"github.com/coredns/caddy/caddyfile"
	"github.com/coredns/coredns/plugin"
	"github.com/coredns/coredns/plugin/acl"
	"github.com/infobloxopen/go-trees/iptree"
	"github.com/miekg/dns"
	"github.com/prometheus/client_golang/prometheus"
)

// This file lets the fast path tell which queries the acl plugin allows. Asking the plugin would
// cost more than the answer, and count in its metrics. It does not show its rules, so they are read from
// its directive. Whatever it does not allow goes to the chain, where the plugin itself deals with it.

// ACL is the rules of the acl plugin in one server block.
type ACL []aclRule

type aclRule struct {
	zones    []string
	policies []aclPolicy
}

type aclPolicy struct {
	allows   bool
	qtypes   []uint16 // dns.TypeNone stands for all.
	networks *iptree.Tree
}

// ReadACL reads the `acl` directives as the plugin does, in a server block with the given keys. It
// returns nil if there are none, or if they have a word that is not known here: that could be a
// condition which we would miss.
func ReadACL(words *caddyfile.Dispenser, blockKeys []string) (rules ACL) {
	for words.Next() {
		rule := aclRule{zones: plugin.OriginsFromArgsOrServerBlock(words.RemainingArgs(), blockKeys)}
		for words.NextBlock() {
			action := strings.ToLower(words.Val())
			policy, ok := readPolicy(words.RemainingArgs())
			if !ok || !slices.Contains([]string{"allow", "block", "filter", "drop"}, action) {
				return nil
			}
			policy.allows = action == "allow"
			rule.policies = append(rule.policies, policy)
		}
		rules = append(rules, rule)
	}
	return rules
}

// readPolicy reads what follows an action: any number of `type TYPE...` and `net NETWORK...`.
func readPolicy(words []string) (policy aclPolicy, ok bool) {
	values := make(map[string][]string)
	section := ""
	for _, word := range words {
		if lower := strings.ToLower(word); lower == "type" || lower == "net" {
			section = lower
			continue
		}
		values[section] = append(values[section], word)
	}
	if len(values[""]) > 0 {
		return policy, false
	}
	if len(values["type"]) == 0 || slices.Contains(values["type"], "*") {
		values["type"] = []string{dns.TypeToString[dns.TypeNone]}
	}
	if len(values["net"]) == 0 || slices.Contains(values["net"], "*") {
		values["net"] = []string{"0.0.0.0/0", "::/0"}
	}
	for _, name := range values["type"] {
		qtype, known := dns.StringToType[name]
		if !known {
			return policy, false
		}
		policy.qtypes = append(policy.qtypes, qtype)
	}
	policy.networks = iptree.NewTree()
	for _, text := range values["net"] {
		network := parseNetwork(text)
		if network == nil {
			return policy, false
		}
		policy.networks.InplaceInsertNet(network, struct{}{})
	}
	return policy, true
}

// parseNetwork takes a single address too. It returns nil after a fault.
func parseNetwork(text string) *net.IPNet {
	switch {
	case strings.Contains(text, "/"):
	case strings.Contains(text, ":"):
		text += "/128"
	default:
		text += "/32"
	}
	_, network, _ := net.ParseCIDR(text)
	return network
}

// Zones returns the zones that the rules name.
func (a ACL) Zones() (zones []string) {
	for _, rule := range a {
		zones = append(zones, rule.zones...)
	}
	return zones
}

// At returns a test of whether the plugin allows a query for name. It holds
// for the names below too, down to the next of the Zones.
func (a ACL) At(name string) func(asker netip.Addr, qtype uint16) bool {
	var policies []aclPolicy
	for _, rule := range a {
		if plugin.Zones(rule.zones).Matches(name) != "" {
			policies = append(policies, rule.policies...)
		}
	}
	return func(asker netip.Addr, qtype uint16) bool {
		octets := asker.As16()
		host := net.IPNet{IP: octets[:], Mask: ipv6Host}
		if asker.Is4() {
			host = net.IPNet{IP: octets[12:], Mask: ipv4Host}
		}
		for _, policy := range policies {
			if !slices.Contains(policy.qtypes, dns.TypeNone) && !slices.Contains(policy.qtypes, qtype) {
				continue
			}
			if _, matches := policy.networks.GetByNet(&host); matches {
				return policy.allows
			}
		}
		return true
	}
}

var ipv4Host, ipv6Host = net.CIDRMask(32, 32), net.CIDRMask(128, 128)

// AllowedCounter returns the series in which the acl plugin counts the queries that it allows.
func AllowedCounter(server string) prometheus.Counter {
	return acl.RequestAllowCount.WithLabelValues(server, "")
}
