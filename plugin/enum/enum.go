package enum

import (
	"context"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/coredns/coredns/plugin"
	"github.com/coredns/coredns/plugin/pkg/transport"
	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/zone"
)

// A handler serves the zones of one server block.
type handler struct {
	next  plugin.Handler
	block *block

	// attach sets these before the servers start.
	zones        map[string]*servedZone
	catalog      *zone.Catalog
	fallsThrough bool
	signedOnline bool
	shedding     bool // the shed plugin sees only replies that are written as a dns.Msg

	plainDNS bool // no key of the block has another transport
	attached atomic.Bool
	sending  atomic.Int32 // replies on their way to a UDP socket
}

func newHandler(b *block) *handler {
	return &handler{block: b, plainDNS: !slices.ContainsFunc(b.keys, func(key string) bool { return !isPlainDNS(key) })}
}

func isPlainDNS(address string) bool { return strings.HasPrefix(address, transport.DNS+"://") }

// attach takes the zones in the order of the block's settings.
func (h *handler) attach(zones []*servedZone) {
	h.zones = make(map[string]*servedZone, len(zones))
	for i, z := range zones {
		h.zones[z.config.Origin] = z
		h.fallsThrough = h.fallsThrough || len(h.block.settings[i].fall.Zones) > 0
	}
	// With nobody to answer in our place, our denial is better than a failure.
	handlers := h.block.server.Handlers()
	last := h.next == nil || h.next.Name() == "irislwz" && len(handlers) > 0 && handlers[len(handlers)-1].Name() == "irislwz"
	h.fallsThrough = h.fallsThrough && !last
	h.catalog = zone.NewCatalog(h.Sources())
	h.signedOnline = h.block.server.Handler("dnssec") != nil
	h.shedding = h.block.server.Handler("shed") != nil
	h.attached.Store(true)
}

// Name implements plugin.Handler.
func (h *handler) Name() string { return pluginName }

// Sources gives irislwz the zones, by origin.
func (h *handler) Sources() map[string]zone.Provider {
	sources := make(map[string]zone.Provider, len(h.zones))
	for origin, z := range h.zones {
		sources[origin] = z.Zone
	}
	return sources
}

// Ready implements ready.Readiness.
func (h *handler) Ready() bool {
	if !h.attached.Load() {
		return false
	}
	for _, z := range h.zones {
		if z.Snapshot() == nil {
			return false
		}
	}
	return true
}

// CacheBypassZones implements cache.ZoneBypasser. A cached answer would outlive a
// porting, and an alias can lead to one from any zone of the block.
func (h *handler) CacheBypassZones() (origins []string) {
	// The fast path's answers never pass the cache, and a secondary that is notified must see the new SOA.
	live := h.block.fastpath != nil || h.block.server.Handler("transfer") != nil
	for _, setting := range h.block.settings {
		live = live || len(setting.Grants)+len(setting.Primaries) > 0 || setting.FollowsDatabase()
		origins = append(origins, setting.Origin)
	}
	if !live {
		return nil
	}
	return origins
}

// A workspace is what one query needs. It is too large for a new goroutine's stack.
type workspace struct {
	question    zone.Question
	answer      zone.Answer
	name, reply []byte
}

var workspaces = sync.Pool{New: func() any { return new(workspace) }}

// ServeDNS implements plugin.Handler.
func (h *handler) ServeDNS(ctx context.Context, w dns.ResponseWriter, r *dns.Msg) (int, error) {
	asked := r.Question[0]
	if r.Opcode != dns.OpcodeQuery || asked.Qtype == dns.TypeAXFR || asked.Qtype == dns.TypeIXFR {
		return h.serveOther(ctx, w, r)
	}
	space, _ := workspaces.Get().(*workspace)
	defer space.release()
	if !space.read(r) || !h.catalog.Resolve(&space.answer, &space.question) {
		return h.passOn(ctx, w, r)
	}
	if !soundEDNS(r) {
		return dns.RcodeFormatError, nil
	}
	if h.fallsThrough && space.answer.Empty() && h.fallsThroughAt(asked.Name) {
		return plugin.NextOrFailure(pluginName, h.next, ctx, w, r)
	}
	if h.signedOnline && space.question.DNSSECOK {
		if space.answer.StopAtAlias(); space.answer.Empty() {
			h.protectFromDenial(space)
		}
	}
	return h.reply(ctx, w, r, space)
}

// soundEDNS reports whether r has at most one OPT record, owned by the root (RFC 6891 §6.1).
func soundEDNS(r *dns.Msg) bool {
	opt := r.IsEdns0()
	return opt == nil || opt.Hdr.Name == "." &&
		!slices.ContainsFunc(r.Extra, func(rr dns.RR) bool { return rr.Header().Rrtype == dns.TypeOPT && rr != opt })
}

func (space *workspace) read(r *dns.Msg) (ok bool) {
	asked := r.Question[0]
	space.name, ok = zone.PackName(space.name[:0], asked.Name)
	space.question = zone.Question{ID: r.Id, Name: space.name, Type: asked.Qtype, RecursionDesired: r.RecursionDesired, CheckingDisabled: r.CheckingDisabled}
	if opt := r.IsEdns0(); opt != nil {
		space.question.EDNS, space.question.UDPSize, space.question.DNSSECOK = true, opt.UDPSize(), opt.Do()
	}
	return ok && asked.Qclass == dns.ClassINET
}

func (space *workspace) release() {
	space.answer.Forget()
	workspaces.Put(space)
}

// passOn is for a name outside our zones.
func (h *handler) passOn(ctx context.Context, w dns.ResponseWriter, r *dns.Msg) (int, error) {
	if h.next == nil {
		return dns.RcodeRefused, nil
	}
	return plugin.NextOrFailure(pluginName, h.next, ctx, w, r)
}

func (h *handler) fallsThroughAt(name string) bool {
	s, _ := h.catalog.Find(name)
	return s != nil && slices.ContainsFunc(h.block.settings, func(setting zoneSetting) bool {
		return setting.Origin == s.Origin() && setting.fall.Through(strings.ToLower(name))
	})
}

// protectFromDenial makes up for the dnssec plugin, whose NSEC records never
// list NAPTR. A resolver that kept one (RFC 8198), say from the A query of QNAME
// minimisation, would deny the number's rules without asking.
func (h *handler) protectFromDenial(space *workspace) {
	rules := space.question
	rules.Type = dns.TypeNAPTR
	if space.question.Type == dns.TypeNAPTR {
		return
	}
	h.catalog.Resolve(&space.answer, &rules)
	hasRules := !space.answer.Empty()
	if h.catalog.Resolve(&space.answer, &space.question); hasRules {
		space.answer.ForbidNegativeCaching()
	}
}
