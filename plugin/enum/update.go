package enum

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/coredns/coredns/plugin/tsig"
	"github.com/coredns/coredns/request"
	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/logs"
	"github.com/dialtree/dialtree/internal/update"
	"github.com/dialtree/dialtree/plugin/internal/coredns"
)

// serveOther serves what is no ordinary query: UPDATE, NOTIFY, and a transfer
// that the transfer plugin has not taken.
func (h *handler) serveOther(ctx context.Context, w dns.ResponseWriter, r *dns.Msg) (int, error) {
	state := request.Request{W: w, Req: r}
	z := h.zones[state.Name()]
	_, served := h.policy.Catalog.Find(state.Name())
	reply := new(dns.Msg).SetRcode(r, dns.RcodeRefused)
	switch {
	case z == nil && r.Opcode == dns.OpcodeUpdate:
		// Plugins that have not asked for UPDATE would take it for a query.
		reply.Rcode = dns.RcodeNotAuth
	case !served:
		return h.passOn(ctx, w, r)
	case z == nil:
		reply.Rcode = dns.RcodeNotAuth
	case r.Opcode == dns.OpcodeUpdate:
		reply.Rcode = h.serveUpdate(ctx, z, state)
	case r.Opcode == dns.OpcodeNotify:
		if z.takeNotify(ctx, coredns.AskerOf(w)) {
			reply.Rcode, reply.Authoritative = dns.RcodeSuccess, true
		}
	}
	_ = w.WriteMsg(reply) // It fails only if the client is gone.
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
	default:
		refusal = h.checkChildZones(z, state.Req)
		if refusal == nil {
			warnings, refusal = z.Update(key, state.Req)
		}
	}
	rcode := dns.RcodeSuccess
	if refusal == nil {
		logUpdate(z, key, state)
	} else {
		rcode, warnings = refusal.Rcode, []string{dns.RcodeToString[refusal.Rcode] + ": " + refusal.Reason}
	}
	for _, warning := range warnings {
		warnOfUpdate(signed, fmt.Sprintf("%s: update from %s: %s", z.config.Origin, state.IP(), warning))
	}
	updates.WithLabelValues(z.server, z.config.Origin, z.view, dns.RcodeToString[rcode]).Inc()
	return rcode
}

// checkChildZones refuses a name that another zone of the server block answers for, even without a
// delegation.
func (h *handler) checkChildZones(z *servedZone, m *dns.Msg) *update.Refusal {
	for _, rr := range m.Ns {
		name := dns.CanonicalName(rr.Header().Name)
		for at, end := 0, false; !end && name[at:] != z.config.Origin; at, end = dns.NextLabel(name, at) {
			if h.zones[name[at:]] != nil || slices.Contains(coredns.FileOrigins(h.block.Config), name[at:]) {
				return &update.Refusal{Rcode: dns.RcodeNotZone, Reason: fmt.Sprintf("%s is in the zone %s", name, name[at:])}
			}
		}
	}
	return nil
}

// logUpdate is not throttled: only the holder of a key can cause the line, and an audit needs every one.
func logUpdate(z *servedZone, key string, state request.Request) {
	var names []string
	for _, rr := range state.Req.Ns {
		names = append(names, dns.CanonicalName(rr.Header().Name))
	}
	if len(names) == 0 {
		return // It only tested prerequisites.
	}
	slices.Sort(names)
	log.Info(logs.Printable(z.config.Origin + ": accepted an update from " + state.IP() + " with the key " + key +
		" for " + strings.Join(slices.Compact(names), " ")))
}

const linesPerSecond = 10

// Anyone can send unsigned updates, so their log lines must not displace the lines about signed updates.
var signedUpdateLines, unsignedUpdateLines logs.Throttle

func warnOfUpdate(signed bool, line string) {
	throttle := &unsignedUpdateLines
	if signed {
		throttle = &signedUpdateLines
	}
	if throttle.Admit(linesPerSecond, time.Second) {
		log.Warning(logs.Printable(line))
	}
}
