package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/naptr"
	"github.com/dialtree/dialtree/internal/resolver"
)

const (
	// maxDelegations is how many non-terminal S-NAPTR rules may follow each other.
	maxDelegations = 5
	// maxQuestions bounds the DNS questions about one domain's service.
	maxQuestions = 64
	// maxEndpoints is how many servers of one domain are tried for each transport.
	maxEndpoints = 16
)

// service is what DNS says of the IRIS service of one domain.
type service struct {
	endpoints []Endpoint // best first
	err       error      // the first failure of DNS
	isHost    bool       // the endpoints are the domain's own addresses
}

// discovery finds the service of one domain.
type discovery struct {
	service
	stub      *resolver.Stub
	authority string
	registry  string
	answers   map[dns.Question]resolver.Answer
	visited   map[string]bool // for the transport in hand
}

// published follows S-NAPTR one transport at a time (RFC 3958 §2.2.5), and then IRIS-LW's SRV.
func (d *discovery) published(ctx context.Context) service {
	domain := d.authority + "."
	d.query(ctx, domain, dns.TypeNAPTR)
	if d.err != nil {
		return d.service
	}
	for _, t := range []Transport{LWZ, XPC, XPCS} {
		d.visited = map[string]bool{}
		d.followRules(ctx, t, domain, 0)
	}
	if name := dns.Fqdn("_iris-lw._udp." + d.authority); resolver.IsPlainName(name) {
		d.followSRV(ctx, LW, name)
	}
	return d.service
}

// query returns no records after a failure, so that the search backtracks (RFC 3958 §2.2.4).
func (d *discovery) query(ctx context.Context, name string, qtype uint16) resolver.Answer {
	question := dns.Question{Name: dns.CanonicalName(name), Qtype: qtype}
	answer, known := d.answers[question]
	switch {
	case known:
	case len(d.answers) == maxQuestions:
		d.err = cmp.Or(d.err, fmt.Errorf("the records of %s need more than %d DNS questions", d.authority, maxQuestions))
	default:
		var err error
		answer, err = d.stub.Query(ctx, name, qtype)
		d.answers[question], d.err = answer, cmp.Or(d.err, err)
	}
	return answer
}

// followRules reads the rules at domain, which depth non-terminal rules have led to.
func (d *discovery) followRules(ctx context.Context, t Transport, domain string, depth int) {
	d.visited[domain] = true
	for _, rule := range d.query(ctx, domain, dns.TypeNAPTR).Rules() {
		target := dns.CanonicalName(rule.Replacement)
		switch flags := strings.ToLower(rule.Flags); {
		case !rule.HasReplacement(), !d.offers(rule, t):
		case flags == "s":
			d.followSRV(ctx, t, target)
		case flags == "a":
			d.addHost(ctx, t, Authority{Host: target})
		case flags == "" && depth < maxDelegations && !d.visited[target]:
			d.followRules(ctx, t, target, depth+1)
		}
	}
}

// offers reads a service field such as DCHK1:iris.lwz:iris.xpc. Any registry type has version information.
func (d *discovery) offers(rule naptr.Rule, t Transport) bool {
	tags := strings.Split(strings.ToLower(rule.Service), ":")
	return (d.registry == "" || tags[0] == d.registry) && slices.Contains(tags[1:], "iris."+string(t))
}

func (d *discovery) followSRV(ctx context.Context, t Transport, name string) {
	var records []*dns.SRV
	for _, rr := range d.query(ctx, name, dns.TypeSRV).Records {
		if srv, ok := rr.(*dns.SRV); ok && srv.Target != "." && srv.Target != "" && srv.Port != 0 {
			records = append(records, srv)
		}
	}
	for _, srv := range orderSRV(records, rand.ExpFloat64) {
		d.addHost(ctx, t, Authority{srv.Target, srv.Port})
	}
}

// orderSRV sorts by priority, and within one at random in proportion to weight (RFC 2782).
// Of waiting times drawn from exponential distributions, each is the shortest in proportion to its rate.
func orderSRV(records []*dns.SRV, exponential func() float64) []*dns.SRV {
	const zeroWeight = 0.01 // "a very small chance"
	wait := make(map[*dns.SRV]float64, len(records))
	for _, srv := range records {
		wait[srv] = exponential() / max(float64(srv.Weight), zeroWeight)
	}
	return slices.SortedFunc(slices.Values(records), func(a, b *dns.SRV) int {
		return cmp.Or(cmp.Compare(a.Priority, b.Priority), cmp.Compare(wait[a], wait[b]))
	})
}

func (d *discovery) addHost(ctx context.Context, t Transport, host Authority) {
	for _, address := range d.addresses(ctx, host) {
		endpoint := endpointAt(t, Authority{address, host.Port}, d.authority)
		others := slices.DeleteFunc(slices.Clone(d.endpoints), func(e Endpoint) bool { return e.Transport != t })
		if len(others) < maxEndpoints && !slices.Contains(others, endpoint) {
			d.stub.Tracef("found %s at %s", host.Host, endpoint)
			d.endpoints = append(d.endpoints, endpoint)
		}
	}
}

func (d *discovery) addresses(ctx context.Context, host Authority) []string {
	name := dns.CanonicalName(host.Host)
	switch {
	case host.isAddress():
		return []string{host.Host}
	case name == "localhost.": // RFC 6761 §6.3
		return []string{"127.0.0.1", "::1"}
	}
	var addresses []string
	for _, qtype := range []uint16{dns.TypeA, dns.TypeAAAA} {
		for _, rr := range d.query(ctx, name, qtype).Records {
			if address := dns.Field(rr, 1); address != "" {
				addresses = append(addresses, address)
			}
		}
	}
	return addresses
}

// domains returns the names at which a method looks for the service, in order.
func (m Method) domains(authority string) []string {
	name := dns.Fqdn(authority)
	if m != BottomUp && m != TopDown {
		return []string{name}
	}
	var names []string
	for _, start := range dns.Split(name) {
		names = append(names, name[start:])
	}
	if m == TopDown {
		names = append(names, ".")
		slices.Reverse(names)
	}
	return names
}

// discoveryKey is a key of the client's cache of services. With a registry type, it
// stands for what the domain publishes; with a transport, for the host itself.
type discoveryKey struct {
	at        Authority
	registry  string
	transport Transport
}

// maxPlaces bounds that cache.
const maxPlaces = 8192

func (c *Client) service(ctx context.Context, p discoveryKey) service {
	s, known := c.services[p]
	if known {
		return s
	}
	if c.dnsDown != nil && !p.at.isAddress() {
		return service{err: c.dnsDown}
	}
	d := discovery{stub: c.DNS, authority: p.at.name(), registry: p.registry, answers: map[dns.Question]resolver.Answer{}}
	if p.transport != "" {
		d.addHost(ctx, p.transport, p.at)
		s = service{d.endpoints, d.err, true}
	} else {
		s = d.published(ctx)
	}
	if errors.Is(s.err, resolver.ErrSilent) && c.dnsDown == nil {
		// One lame zone is passed over, but a dead resolver must not cost a timeout for each label.
		if _, err := c.DNS.Query(ctx, ".", dns.TypeNS); errors.Is(err, resolver.ErrSilent) {
			c.dnsDown = s.err
		}
	}
	if c.services == nil || len(c.services) == maxPlaces {
		c.services = map[discoveryKey]service{}
	}
	c.services[p] = s
	return s
}
