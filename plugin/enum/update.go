package enum

import (
	"context"
	"fmt"
	"net/netip"
	"sync"
	"time"

	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/plugin/tsig"
	"github.com/coredns/coredns/request"
	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/update"
)

// serveOther serves what is no ordinary query: UPDATE, NOTIFY, and a transfer
// that the transfer plugin has not taken.
func (h *handler) serveOther(ctx context.Context, w dns.ResponseWriter, r *dns.Msg) (int, error) {
	state := request.Request{W: w, Req: r}
	z := h.zones[state.Name()]
	_, served := h.catalog.Find(state.Name())
	reply := new(dns.Msg).SetRcode(r, dns.RcodeRefused)
	switch {
	case z == nil && r.Opcode == dns.OpcodeUpdate && h.block.server.Handler("dynupdate") == nil:
		// Plugins that have not asked for UPDATE would take it for a query.
		reply.Rcode = dns.RcodeNotAuth
	case !served:
		return h.passOn(ctx, w, r)
	case z == nil:
		reply.Rcode = dns.RcodeNotAuth
	case r.Opcode == dns.OpcodeUpdate:
		reply.Rcode = h.serveUpdate(ctx, z, state)
	case r.Opcode == dns.OpcodeNotify:
		if from, err := netip.ParseAddr(state.IP()); err == nil && z.Notify(from.Unmap()) {
			reply.Rcode, reply.Authoritative = dns.RcodeSuccess, true
		}
	}
	_ = w.WriteMsg(reply) // the client is gone
	return dns.RcodeSuccess, nil
}

func (h *handler) serveUpdate(ctx context.Context, z *servedZone, state request.Request) int {
	var warnings []string
	var refusal *update.Refusal
	key, signed := tsig.ValidatedKeyName(ctx)
	switch {
	case state.QType() != dns.TypeSOA || state.QClass() != dns.ClassINET:
		refusal = &update.Refusal{Rcode: dns.RcodeFormatError, Reason: "the zone section does not ask for IN SOA"}
	case !signed:
		refusal = &update.Refusal{Rcode: dns.RcodeRefused, Reason: "it is not signed with a key of the tsig plugin"}
	case !h.ownsKey(ctx, key):
		reason := fmt.Sprintf("its key %q is that of another server block on this address; give each key a name of its own", key)
		refusal = &update.Refusal{Rcode: dns.RcodeRefused, Reason: reason}
	default:
		if refusal = h.checkChildZones(z, state.Req); refusal == nil {
			warnings, refusal = z.Update(key, state.Req)
		}
	}
	rcode := dns.RcodeSuccess
	if refusal != nil {
		rcode, warnings = refusal.Rcode, []string{dns.RcodeToString[refusal.Rcode] + ": " + refusal.Reason}
	}
	for _, warning := range warnings {
		updateLog.warn(signed, fmt.Sprintf("%s: update from %s: %s", z.config.Origin, state.IP(), warning))
	}
	updates.WithLabelValues(z.server, z.config.Origin, z.view, dns.RcodeToString[rcode]).Inc()
	return rcode
}

// ownsKey reports whether the signature was checked against this block's secret.
// CoreDNS pools the keys of all blocks on an address, and the last of one name wins.
func (h *handler) ownsKey(ctx context.Context, key string) bool {
	server, ok := ctx.Value(dnsserver.Key{}).(*dnsserver.Server)
	return ok && server.TsigSecret[key] == h.block.server.TsigSecret[key]
}

// checkChildZones refuses a name that another zone of the block answers for, even without a delegation.
func (h *handler) checkChildZones(z *servedZone, m *dns.Msg) *update.Refusal {
	for _, rr := range m.Ns {
		name := dns.CanonicalName(rr.Header().Name)
		for at, end := 0, false; !end && name[at:] != z.config.Origin; at, end = dns.NextLabel(name, at) {
			if h.zones[name[at:]] != nil {
				return &update.Refusal{Rcode: dns.RcodeNotZone, Reason: fmt.Sprintf("%s is in the zone %s", name, name[at:])}
			}
		}
	}
	return nil
}

// A throttledLog writes at most linesPerSecond lines for signed updates, and as
// many for unsigned ones, which anyone can send.
type throttledLog struct {
	mu      sync.Mutex
	second  int64
	written map[bool]int
}

const linesPerSecond = 10

var updateLog = throttledLog{written: make(map[bool]int)}

func (l *throttledLog) warn(signed bool, line string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if now := time.Now().Unix(); now != l.second {
		l.second = now
		clear(l.written)
	}
	if l.written[signed]++; l.written[signed] <= linesPerSecond {
		log.Warning(load.Printable(line))
	}
}
