package coredns

import (
	"net"
	"net/netip"
	"reflect"
	"slices"

	"github.com/coredns/coredns/plugin"
	"github.com/coredns/coredns/plugin/acl"
	"github.com/infobloxopen/go-trees/iptree"
	"github.com/miekg/dns"
	"github.com/prometheus/client_golang/prometheus"
)

// This file lets the fast path tell which queries the acl plugin allows. Asking the plugin would
// cost more than the answer, and count in its metrics. Its rules are private, so they are read by
// reflection. Whatever it does not allow goes to the chain, where the plugin itself deals with it.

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

// aclActionAllow is the value of the plugin's constant actionAllow.
const aclActionAllow = 1

// ReadACL returns the rules of the acl plugin. It reports false if handler
// is another plugin, or keeps its rules in a form that is not known here.
func ReadACL(handler plugin.Handler) (rules ACL, ok bool) {
	original, ok := handler.(acl.ACL)
	if !ok || !hasKnownForm(reflect.TypeOf(original.Rules).Elem()) {
		return nil, false
	}
	for _, rule := range reflect.ValueOf(original.Rules).Seq2() {
		var read aclRule
		for _, zone := range rule.FieldByName("zones").Seq2() {
			read.zones = append(read.zones, zone.String())
		}
		for _, policy := range rule.FieldByName("policies").Seq2() {
			read.policies = append(read.policies, readPolicy(policy))
		}
		rules = append(rules, read)
	}
	return rules, true
}

// hasKnownForm also refuses a further field, which could be a condition that we would miss.
func hasKnownForm(rule reflect.Type) bool {
	if !slices.Equal(fieldsOf(rule), []string{"zones []string", "policies []acl.policy"}) {
		return false
	}
	policy := rule.Field(1).Type.Elem()
	return slices.Equal(fieldsOf(policy),
		[]string{"action acl.action", "qtypes map[uint16]struct {}", "filter *iptree.Tree"}) &&
		policy.Field(0).Type.Kind() == reflect.Int && policy.Field(2).Type == reflect.TypeFor[*iptree.Tree]()
}

func fieldsOf(structure reflect.Type) (fields []string) {
	if structure.Kind() != reflect.Struct {
		return nil
	}
	for field := range structure.Fields() {
		fields = append(fields, field.Name+" "+field.Type.String())
	}
	return fields
}

func readPolicy(policy reflect.Value) aclPolicy {
	read := aclPolicy{
		allows:   policy.FieldByName("action").Int() == aclActionAllow,
		networks: (*iptree.Tree)(policy.FieldByName("filter").UnsafePointer()),
	}
	for _, qtype := range policy.FieldByName("qtypes").MapKeys() {
		read.qtypes = append(read.qtypes, uint16(qtype.Uint()))
	}
	return read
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
