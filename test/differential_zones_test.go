package test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"

	"github.com/miekg/dns"
)

// A diffZone is a random zone that Knot and NSD both load. Its few labels make
// names meet often: as ancestors, as targets, and under wildcards and cuts.
type diffZone struct {
	origin string
	owners []string
	types  map[string][]string // by owner
	text   strings.Builder
}

type diffMaker struct {
	*rand.Rand
	zones []*diffZone
}

func (m *diffMaker) pick(choices ...string) string { return choices[m.IntN(len(choices))] }

func (m *diffMaker) below(name string, most int) string {
	for range 1 + m.IntN(most) {
		name = m.pick("0", "1", "1", "2", "2", "9", "c", "i", "12", "*", `a\.b`, `\000`) + "." + name
	}
	return name
}

// near returns a name that z has, or one close to it.
func (m *diffMaker) near(z *diffZone) string {
	name := m.pick(z.owners...)
	if next, _ := dns.NextLabel(name, 0); name != z.origin && m.IntN(4) == 0 {
		name = name[next:]
	}
	if m.IntN(3) == 0 {
		name = m.below(name, 2)
	}
	return name
}

func (m *diffMaker) target(z *diffZone) string {
	switch m.IntN(12) {
	case 0:
		return "elsewhere.example."
	case 1:
		return m.near(m.zones[m.IntN(len(m.zones))])
	}
	return m.near(z)
}

// add adds an RRset, unless the zone would then be faulty.
func (m *diffMaker) add(z *diffZone, owner, rrtype string, data ...string) bool {
	has := z.types[owner]
	structural := rrtype == "NS" || rrtype == "DNAME"
	if slices.Contains(has, rrtype) || slices.Contains(has, "CNAME") || rrtype == "CNAME" && len(has) > 0 ||
		structural && (strings.HasPrefix(owner, "*.") || slices.Contains(has, "NS") || slices.Contains(has, "DNAME")) {
		return false
	}
	for _, other := range z.owners {
		if other != owner && (slices.Contains(z.types[other], "DNAME") && dns.IsSubDomain(other, owner) ||
			rrtype == "DNAME" && dns.IsSubDomain(owner, other)) {
			return false
		}
	}
	if len(has) == 0 {
		z.owners = append(z.owners, owner)
	}
	z.types[owner] = append(has, rrtype)
	ttl := m.pick("0", "30", "300", "86400")
	for _, one := range data {
		fmt.Fprintf(&z.text, "%s %s IN %s %s\n", owner, ttl, rrtype, one)
	}
	return true
}

func (m *diffMaker) addHost(z *diffZone, host string) {
	m.add(z, host, "A", fmt.Sprintf("192.0.2.%d", m.IntN(256)))
	if m.IntN(2) == 0 {
		m.add(z, host, "AAAA", fmt.Sprintf("2001:db8::%x", m.IntN(256)))
	}
}

func (m *diffMaker) addRules(z *diffZone, owner string, count int) {
	var digits string
	for _, label := range dns.SplitDomainName(owner) {
		if len(label) == 1 && label[0]-'0' <= 9 {
			digits = label + digits
		}
	}
	var rules []string
	for i := range count {
		user := m.pick(`\\1`, "+"+digits, "office"+strings.Repeat("x", m.IntN(40)))
		rules = append(rules, fmt.Sprintf(`%d 10 "u" "E2U+sip" "!^(.*)$!sip:%s@example.net!" .`, i, user))
	}
	m.add(z, owner, "NAPTR", rules...)
}

// delegate returns whether it could. Hosts lie in the child, beside it, or outside the zone.
func (m *diffMaker) delegate(z *diffZone, child string) bool {
	var hosts []string
	for i := range []int{1, 2, 2, 3, 13}[m.IntN(5)] {
		hosts = append(hosts, fmt.Sprintf("ns%d.%s", i, m.pick(child, child, m.near(z), "example.")))
	}
	if !m.add(z, child, "NS", hosts...) {
		return false
	}
	for _, host := range hosts {
		if dns.IsSubDomain(z.origin, host) && m.IntN(6) > 0 {
			m.addHost(z, host)
		}
	}
	if m.IntN(2) == 0 {
		m.add(z, child, "DS", "1 13 2 "+strings.Repeat("AB", 32))
	}
	return true
}

// make adds the zone origin and some of its descendants.
func (m *diffMaker) make(origin string, generations int) {
	z := &diffZone{origin: origin, types: map[string][]string{}}
	m.zones = append(m.zones, z)
	m.add(z, origin, "SOA", fmt.Sprintf("ns.%s noc.example. 1 3600 600 86400 %s", origin, m.pick("5", "60", "3600")))
	m.add(z, origin, "NS", "ns."+origin, "ns.example.")
	m.addHost(z, "ns."+origin)
	for range 10 + m.IntN(40) {
		owner := m.below(m.pick(origin, origin, m.near(z)), 3)
		if len(owner) > 100 {
			continue
		}
		switch m.IntN(20) {
		case 0, 1, 2:
			m.add(z, owner, "CNAME", m.target(z))
		case 3:
			other := m.below(origin, 3)
			m.add(z, owner, "CNAME", other)
			m.add(z, other, "CNAME", m.pick(owner, other, m.target(z)))
		case 4, 5:
			m.add(z, owner, "DNAME", m.pick(m.target(z), m.target(z), m.target(z), owner,
				strings.Repeat(strings.Repeat("x", 61)+".", 4)+"net."))
		case 6, 7:
			m.delegate(z, owner)
		case 8:
			m.add(z, m.near(z), "TXT", `"2"`, `"a \"b\" \\ \200" ""`)
		case 9:
			host := m.near(z)
			m.addHost(z, host)
			m.add(z, owner, "MX", "10 "+host)
			m.add(z, owner, "SRV", "0 0 5060 "+m.target(z))
		case 10:
			m.addRules(z, owner, 5+m.IntN(20))
		case 11:
			m.add(z, m.near(z), "TYPE65300", `\# 4 02016900`)
		case 12:
			m.addRules(z, strings.Repeat("1.", 10+m.IntN(6))+origin, 1) // around the longest number
		case 13, 14:
			m.addRules(z, "*."+m.near(z), 1)
		default:
			m.addRules(z, owner, 1+m.IntN(2))
		}
	}
	child := m.pick("3.", "c.3.", "3.1.") + origin
	if generations > 1 && m.delegate(z, child) {
		m.make(m.pick(child, child, child, "4."+child), generations-1) // or a grandchild whose parent is elsewhere
	}
}

func (m *diffMaker) question() (network string, query *dns.Msg) {
	name := []byte(m.near(m.zones[m.IntN(len(m.zones))]))
	for i, c := range name {
		if 'a' <= c && c <= 'z' && m.IntN(4) == 0 {
			name[i] -= 'a' - 'A'
		}
	}
	types := []uint16{
		dns.TypeNAPTR, dns.TypeNAPTR, dns.TypeNAPTR, dns.TypeNAPTR, dns.TypeA, dns.TypeAAAA, dns.TypeNS, dns.TypeDS,
		dns.TypeSOA,
		dns.TypeCNAME, dns.TypeDNAME, dns.TypeTXT, dns.TypeMX, dns.TypeSRV, dns.TypeANY, dns.TypeRRSIG, dns.TypeNSEC, 65300,
	}
	query = new(dns.Msg).SetQuestion(string(name), types[m.IntN(len(types))])
	query.RecursionDesired = m.IntN(2) == 0
	if m.IntN(2) == 0 {
		sizes := []uint16{0, 511, 512, uint16(512 + m.IntN(720)), 1232, 1400, 4096, 65535}
		query.SetEdns0(sizes[m.IntN(len(sizes))], m.IntN(3) == 0)
		switch opt := query.IsEdns0(); m.IntN(20) {
		case 0:
			opt.SetVersion(uint8(1 + m.IntN(255)))
		case 1:
			opt.Option = []dns.EDNS0{&dns.EDNS0_LOCAL{Code: 65001, Data: []byte("unknown")}}
		case 2:
			opt.SetZ(0x80)
		}
	}
	return m.pick("udp", "udp", "udp", "tcp"), query
}
