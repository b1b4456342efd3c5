package enum

import (
	"context"

	"github.com/coredns/coredns/plugin"
	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/answer"
)

// CacheBypassZones implements cache.ZoneBypasser. A cached answer would
// outlive a porting, and a look-up costs less than a hit.
func (h *handler) CacheBypassZones() []string {
	return append(h.block.origins(), h.block.uncacheable...)
}

func (b *enumBlock) origins() (origins []string) {
	for _, setting := range b.settings {
		origins = append(origins, setting.Origin)
	}
	return origins
}

// agreeOnSize is the Interceptor that caps a UDP reply ahead of the cache. CoreDNS fits a reply to the size in
// the original query, and the cache hands on only a copy. Replies would otherwise exceed what enum allows.
func (h *handler) agreeOnSize(ctx context.Context, w dns.ResponseWriter, r *dns.Msg, next plugin.Handler) (int, error) {
	opt := r.IsEdns0()
	if opt != nil && h.replier.Transport(ctx, w) == answer.UDP {
		if _, served := h.policy.Catalog.Find(r.Question[0].Name); served {
			defer opt.SetUDPSize(opt.UDPSize())
			opt.SetUDPSize(agreedSize(r))
		}
	}
	return next.ServeDNS(ctx, w, r)
}
