package enum

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"
	"time"

	"github.com/coredns/coredns/plugin"
	"github.com/coredns/coredns/plugin/tsig"
	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/answer"
	"github.com/dialtree/dialtree/internal/authority"
	"github.com/dialtree/dialtree/internal/dnswire"
	"github.com/dialtree/dialtree/internal/logs"
	"github.com/dialtree/dialtree/internal/zone"
	"github.com/dialtree/dialtree/plugin/internal/coredns"
	"github.com/dialtree/dialtree/plugin/internal/takeover"
)

// This file sends zones to secondaries. The transfer plugin only says who may have them: by
// itself it refuses IXFR over UDP, has no EDNS EXPIRE, goes on when its client has gone, and lets
// plugins such as minimal alter its messages.

// minRecordSize is the size of a record whose owner is a pointer, and that has no data.
const minRecordSize = 12

// Anyone may be able to ask for a transfer, so the lines about them are bounded.
var transferLines, refusedTransferLines logs.Throttle

// A transferServer is the part of a server block's handler that secondaries speak to.
type transferServer struct {
	*handler
	keys takeover.Keys
}

// intercept runs once tsig and acl have let a request in. It takes the transfers of the server
// block's zones, and adds EDNS EXPIRE to the reply for a zone's SOA.
func (h transferServer) intercept(
	ctx context.Context, w dns.ResponseWriter, r *dns.Msg, next plugin.Handler,
) (int, error) {
	asked := r.Question[0]
	isTransfer := asked.Qtype == dns.TypeAXFR || asked.Qtype == dns.TypeIXFR
	wantsExpire := asked.Qtype == dns.TypeSOA && asksForExpire(r)
	if !isTransfer && !wantsExpire || r.Opcode != dns.OpcodeQuery || asked.Qclass != dns.ClassINET {
		return next.ServeDNS(ctx, w, r)
	}
	z := h.zones[dns.CanonicalName(asked.Name)]
	switch {
	case z == nil:
		return next.ServeDNS(ctx, w, r)
	case wantsExpire:
		return next.ServeDNS(ctx, &expireWriter{ResponseWriter: w, zone: z, query: r}, r)
	}
	if rcode := h.serveTransfer(ctx, z, w, r); rcode != dns.RcodeSuccess {
		_ = w.WriteMsg(new(dns.Msg).SetRcode(r, rcode)) // It fails only if the client is gone.
	}
	return dns.RcodeSuccess, nil
}

// An outgoingTransfer is one AXFR or IXFR request that is allowed.
type outgoingTransfer struct {
	zone   *servedZone
	reply  authority.TransferReply
	serial uint32 // the secondary's serial, for IXFR
	title  string // starts each line in the log
}

// serveTransfer returns NOERROR if it has replied, and otherwise the code to reply with.
func (h transferServer) serveTransfer(ctx context.Context, z *servedZone, w dns.ResponseWriter, r *dns.Msg) int {
	asker, qtype := coredns.AskerOf(w), r.Question[0].Qtype
	t := outgoingTransfer{zone: z, title: fmt.Sprintf("%s: %s to %s", z.config.Origin, dns.Type(qtype), asker)}
	rule, _ := h.block.transfers.For(z.config.Origin)
	if !rule.Allows(asker) {
		if refusedTransferLines.Admit(linesPerSecond, time.Minute) {
			log.Warning(fmt.Sprintf("%s is refused; to allow it, add to the block: transfer { to %s }", t.title, asker))
		}
		return dns.RcodeRefused
	}
	if !t.decode(r) {
		return dns.RcodeFormatError
	}
	if key, signed := tsig.ValidatedKeyName(ctx); signed {
		z.learnKey(asker, h.keys.ForSigning(key))
	}
	if qtype == dns.TypeIXFR && z.IsComparing() {
		takeover.LetReloadPass(ctx) // It may take seconds, and updates would queue behind the reload.
	}
	client, direct := takeover.ClientWriter(ctx, w)
	size := dns.MaxMsgSize
	switch {
	case h.replier.Transport(ctx, w) == answer.UDP:
		if qtype == dns.TypeAXFR {
			return dns.RcodeRefused // RFC 5936 §4.2 does not define it.
		}
		size = int(agreedSize(r))
	case direct:
		return t.stream(client)
	}
	return t.sendOneMessage(client, direct, size-takeover.SignatureSize(ctx))
}

// agreedSize is the most that a datagram in reply to r may take.
func agreedSize(r *dns.Msg) uint16 {
	var asked answer.Request
	if opt := r.IsEdns0(); opt != nil {
		asked.EDNS.UDPSize = opt.UDPSize()
	}
	return asked.AgreedSize()
}

// decode reports whether the request is well-formed.
func (t *outgoingTransfer) decode(r *dns.Msg) bool {
	asked := r.Question[0]
	name, ok := dnswire.PackName(nil, asked.Name)
	t.reply = authority.TransferReply{
		ID: r.Id, RecursionDesired: r.RecursionDesired, Name: string(name), Type: asked.Qtype, OPT: packOPT(t.zone, r),
	}
	if asked.Qtype == dns.TypeAXFR {
		return ok
	}
	if len(r.Ns) != 1 {
		return false
	}
	soa, isSOA := r.Ns[0].(*dns.SOA)
	if isSOA {
		t.serial = soa.Serial
	}
	return ok && isSOA
}

func (t *outgoingTransfer) records() (records iter.Seq[zone.Record], err error) {
	if t.reply.Type == dns.TypeIXFR {
		records, err = t.zone.Transfer(t.serial)
	} else {
		records, err = t.zone.AXFR()
	}
	return records, cmp.Or(err, t.checkRules())
}

var errReloaded = errors.New("a reload has replaced the rules that allowed it; the secondary will ask again")

// checkRules is called once the records are chosen. If a reload has come since the request was
// let in, they may be those of a Corefile that would have refused it.
func (t *outgoingTransfer) checkRules() error {
	if t.zone.last.Load() != nil {
		return errReloaded
	}
	return nil
}

// stream sends the transfer over TCP or TLS. It stops at the first write that fails.
func (t *outgoingTransfer) stream(client dns.ResponseWriter) int {
	records, err := t.records()
	if err != nil {
		return t.fail(err)
	}
	var count int
	var serial uint32
	counted := func(yield func(zone.Record) bool) {
		for record := range records {
			if count == 0 {
				serial = record.Serial()
			}
			count++
			if !yield(record) {
				return
			}
		}
	}
	for message := range t.reply.Messages(counted, authority.StreamMessageSize) {
		if _, err := client.Write(message); err != nil {
			logTransfer(log.Warning, "%s broke off after %d records: %v", t.title, count, err)
			_ = client.Close() // The client must not take a later reply for the rest of this one.
			return dns.RcodeSuccess
		}
	}
	if count > 1 {
		logTransfer(log.Info, "%s has sent %d records of serial %d", t.title, count, serial)
	}
	return dns.RcodeSuccess
}

// sendOneMessage answers over UDP, and over HTTPS, QUIC and gRPC, where CoreDNS sends one reply only.
// Unless w leads directly to the client, it takes only a dns.Msg.
func (t *outgoingTransfer) sendOneMessage(w dns.ResponseWriter, direct bool, size int) int {
	message, err := t.oneMessage(size)
	if err != nil {
		return t.fail(err)
	}
	if direct {
		_, _ = w.Write(message) // It fails only if the client is gone.
		return dns.RcodeSuccess
	}
	reply := &dns.Msg{Compress: true}
	if err := reply.Unpack(message); err != nil {
		return t.fail(err)
	}
	_ = w.WriteMsg(reply) // It fails only if the client is gone.
	return dns.RcodeSuccess
}

var errNotOneMessage = errors.New("the zone does not fit in one message; ask over TCP or TLS")

// oneMessage returns the whole transfer in at most size octets. For an IXFR that does not fit
// it returns the SOA alone, which sends the secondary to TCP (RFC 1995 §2).
func (t *outgoingTransfer) oneMessage(size int) ([]byte, error) {
	if t.reply.Type == dns.TypeAXFR {
		records, err := t.records()
		if err != nil {
			return nil, err
		}
		if message, fits := t.reply.OneMessage(records, size); fits {
			return message, nil
		}
		return nil, errNotOneMessage
	}
	records, err := t.zone.SmallTransfer(t.serial, size/minRecordSize)
	err = cmp.Or(err, t.checkRules())
	if err != nil {
		return nil, err
	}
	for _, part := range [][]zone.Record{records, records[:1]} {
		if message, fits := t.reply.OneMessage(slices.Values(part), size); fits {
			return message, nil
		}
	}
	return t.reply.Truncated(), nil
}

func (t *outgoingTransfer) fail(err error) int {
	logTransfer(log.Error, "%s: refusing a transfer: %v", t.title, err)
	return dns.RcodeServerFailure
}

func logTransfer(write func(string), format string, args ...any) {
	if transferLines.Admit(100, time.Second) {
		write(fmt.Sprintf(format, args...))
	}
}
