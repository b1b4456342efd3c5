package takeover

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/plugin"
	"github.com/coredns/coredns/request"
	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/dnswire"
	"github.com/dialtree/dialtree/internal/logs"
)

// CoreDNS pools the keys of all blocks on an address, so the tsig plugin takes any of them for its own. Without
// that plugin a signature is ignored, and with it no rejection is logged. A keyGuard rights all three.

// GuardKeys has c's server block reject a signed request within zones, unless one of the block's
// own keys has signed it. Other names are left alone, since a forwarder passes signatures on
// (RFC 8945 §5.5).
func GuardKeys(c *caddy.Controller, zones []string) {
	guard := keyGuardOf(c)
	guard.zones = append(guard.zones, zones...)
}

type keyGuard struct {
	keys  Keys
	zones plugin.Zones

	// The tsig plugin enforces these. The guard only logs.
	required   requirements
	requiredIn plugin.Zones
}

func keyGuardOf(c *caddy.Controller) *keyGuard {
	all := interceptorsOf(c)
	if all.keyGuard == nil {
		all.keyGuard = &keyGuard{keys: KeysOf(c)}
	}
	return all.keyGuard
}

// Each cause has a throttle of its own, so that a flood of one does not hide another.
var unsignedLines, misplacedLines, unknownKeyLines, algorithmLines, secretLines, clockLines, macSizeLines logs.Throttle

func (g *keyGuard) intercept(ctx context.Context, w dns.ResponseWriter, r *dns.Msg, next plugin.Handler) (int, error) {
	asked := r.Question[0]
	first := slices.IndexFunc(r.Extra, func(rr dns.RR) bool { return rr.Header().Rrtype == dns.TypeTSIG })
	if first < 0 {
		required := g.required.types.has(asked.Qtype) || g.required.opcodes.has(r.Opcode)
		if required && g.requiredIn.Matches(dns.CanonicalName(asked.Name)) != "" {
			logRejection(&unsignedLines, w, r, "REFUSED: it is not signed, which `tsig` requires")
		}
		return next.ServeDNS(ctx, w, r)
	}
	if g.zones.Matches(dns.CanonicalName(asked.Name)) == "" {
		return next.ServeDNS(ctx, w, r)
	}
	if first != len(r.Extra)-1 {
		logRejection(&misplacedLines, w, r, "FORMERR: its TSIG record is not the last record, or not the only one")
		return dns.RcodeFormatError, nil
	}
	status := g.verify(ctx, w, r.IsTsig())
	if status == nil {
		return next.ServeDNS(ctx, w, r)
	}
	if errors.Is(status, errMACSize) {
		signed := r.IsTsig()
		logRejection(&macSizeLines, w, r, fmt.Sprintf("FORMERR: the key %s came with a MAC of %d octets, which %s "+
			"cannot have; the client is faulty", signed.Hdr.Name, signed.MACSize, signed.Algorithm))
		return dns.RcodeFormatError, nil
	}
	reject(w, r, status)
	return dns.RcodeSuccess, nil
}

func (g *keyGuard) verify(ctx context.Context, w dns.ResponseWriter, record *dns.TSIG) error {
	secret := g.keys[dns.CanonicalName(record.Hdr.Name)].Secret
	if c := clientOf(ctx); c != nil && c.signature != nil {
		c.signature.verify(secret)
		return c.signature.status
	}
	// Over HTTPS, QUIC and gRPC, CoreDNS has checked it against the last secret of that name on the address.
	server, ok := ctx.Value(dnsserver.Key{}).(*dnsserver.Server)
	if !ok || secret == "" || server.TsigSecret[record.Hdr.Name] != secret {
		return dns.ErrSecret
	}
	// It does not verify a MAC of another length than the hash's.
	return cmp.Or(checkMACSize(record), w.TsigStatus())
}

// reject answers NOTAUTH with the TSIG error for status (RFC 8945 §5.2), and logs the cause.
func reject(w dns.ResponseWriter, r *dns.Msg, status error) {
	signed := r.IsTsig()
	// The tsig plugin gives the time 0 here, for which nsupdate blames the clocks.
	record := replyRecord(signed, uint64(time.Now().Unix()))
	var throttle *logs.Throttle
	var cause string
	switch {
	case errors.Is(status, dns.ErrSecret):
		record.Error, throttle = dns.RcodeBadKey, &unknownKeyLines
		cause = "is not one of this server block's"
	case errors.Is(status, dns.ErrKeyAlg):
		record.Error, throttle = dns.RcodeBadKey, &algorithmLines
		cause = fmt.Sprintf("was used with the algorithm %s; use %s", signed.Algorithm, dnswire.TSIGAlgorithms)
	case errors.Is(status, dns.ErrTime):
		record.Error, throttle = dns.RcodeBadTime, &clockLines
		cause = fmt.Sprintf("was used at a time that is %v from this server's clock", clockDifference(signed).Abs())
	case errors.Is(status, errTruncated):
		record.Error, throttle = dns.RcodeBadTrunc, &macSizeLines
		cause = fmt.Sprintf("came with a MAC that is truncated to %d octets; have the client send it whole", signed.MACSize)
	default:
		record.Error, throttle = dns.RcodeBadSig, &secretLines
		cause = "has another secret at the client, or the message was changed on its way"
	}
	code := dns.RcodeToString[int(record.Error)]
	logRejection(throttle, w, r, fmt.Sprintf("%s: the key %s %s", code, signed.Hdr.Name, cause))

	reply := new(dns.Msg).SetRcode(r, dns.RcodeNotAuth)
	state := request.Request{W: w, Req: r}
	state.SizeAndDo(reply) // CoreDNS would add the OPT record after the TSIG record.
	reply.Extra = append(reply.Extra, record)
	_ = w.WriteMsg(reply) // It fails only if the client is gone.
}

func logRejection(throttle *logs.Throttle, w dns.ResponseWriter, r *dns.Msg, verdict string) {
	const linesPerSecond = 5
	if !throttle.Admit(linesPerSecond, time.Second) {
		return
	}
	state := request.Request{W: w, Req: r}
	kind := dns.OpcodeToString[r.Opcode]
	if r.Opcode == dns.OpcodeQuery {
		kind = state.Type()
	}
	tsigLog.Warning(logs.Printable(fmt.Sprintf("%s %s from %s: %s", kind, state.Name(), state.IP(), verdict)))
}

// GuardedKeys returns the keys of a server block for which GuardKeys was called. Unlike KeysOf, it
// works once all blocks are set up, with the controller of any.
func GuardedKeys(c *caddy.Controller, block *dnsserver.Config) Keys {
	for _, all := range generationOf(c).interceptors {
		if all.block == block && all.keyGuard != nil {
			return all.keyGuard.keys
		}
	}
	return nil
}
