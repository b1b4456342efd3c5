package enum

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"github.com/coredns/coredns/plugin"
	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/answer"
	"github.com/dialtree/dialtree/internal/zone"
	"github.com/dialtree/dialtree/plugin/internal/block"
	"github.com/dialtree/dialtree/plugin/internal/chain"
	"github.com/dialtree/dialtree/plugin/internal/coredns"
)

// A handler serves the zones of one server block.
type handler struct {
	next  plugin.Handler
	block *enumBlock
	ready func() bool // speaks for the whole process

	// attach sets these before the servers start.
	zones   map[string]*servedZone
	policy  *answer.Policy
	replier chain.Replier
}

// attach takes the zones in the order of the server block's settings.
func (h *handler) attach(zones []*servedZone) {
	h.zones = make(map[string]*servedZone, len(zones))
	providers := make(map[string]zone.Provider, len(zones))
	for _, z := range zones {
		h.zones[z.config.Origin] = z
		providers[z.config.Origin] = z
	}
	h.policy = &answer.Policy{
		Catalog: h.block.NewCatalog(h.block.withFileZones(providers)), SignedOnline: h.block.Has("dnssec"),
		Gate: h.block.Gate(), Cookies: h.block.cookies.Secrets, Shuffled: h.block.Has("loadbalance"),
	}
	// With nobody to answer in our place, our denial is better than a failure.
	fallsThrough := func(setting zoneSetting) bool { return len(setting.fall.Zones) > 0 }
	if slices.ContainsFunc(h.block.settings, fallsThrough) && block.AnswersDNS(h.next) {
		h.policy.FallsThrough = h.fallsThroughAt
	}
	h.replier = chain.Replier{
		PlainDNS: !slices.ContainsFunc(h.block.Keys, func(key string) bool { return !coredns.IsPlainDNS(key) }),
		Shedding: h.block.Has("shed"),
	}
	h.policy.Neighbours = h.aliasTargets()
	h.block.SetEnumZones(providers)
	h.describe(zones)
}

// describe tells the server block's fronts what they cannot read from the zones' records.
func (h *handler) describe(zones []*servedZone) {
	enum := block.Enum{FallsThrough: h.policy.FallsThrough, Catalog: h.policy.Catalog, Moment: h.moment}
	for _, z := range zones {
		enum.Suffix = cmp.Or(enum.Suffix, z.config.Suffix)
		enum.Suffixes = append(enum.Suffixes, dns.CanonicalName(z.config.Suffix))
		enum.Zones = append(enum.Zones, z.Zone)
	}
	h.block.DescribeEnum(enum)
}

// Name implements plugin.Handler.
func (h *handler) Name() string { return pluginName }

// Ready implements ready.Readiness.
func (h *handler) Ready() bool { return h.ready() }

// NSECAt implements chain.ZoneHolder.
func (h *handler) NSECAt(name string) *dns.NSEC { return h.policy.Catalog.NSECAt(name) }

// ServeDNS implements plugin.Handler.
func (h *handler) ServeDNS(ctx context.Context, w dns.ResponseWriter, r *dns.Msg) (int, error) {
	asked := r.Question[0]
	if r.Opcode != dns.OpcodeQuery || asked.Qtype == dns.TypeAXFR || asked.Qtype == dns.TypeIXFR {
		return h.serveOther(ctx, w, r)
	}
	handled, err := h.serveQuery(ctx, w, r)
	if err != nil {
		return dns.RcodeServerFailure, err
	}
	if !handled {
		return h.passOn(ctx, w, r)
	}
	return dns.RcodeSuccess, nil
}

func (h *handler) passOn(ctx context.Context, w dns.ResponseWriter, r *dns.Msg) (int, error) {
	return block.PassOn(ctx, pluginName, h.next, w, r)
}

func (h *handler) fallsThroughAt(name string) bool {
	s, _ := h.policy.Catalog.Find(name)
	return s != nil && slices.ContainsFunc(h.block.settings, func(setting zoneSetting) bool {
		return setting.Origin == s.Origin() && setting.fall.Through(strings.ToLower(name))
	})
}
