package takeover

import (
	"context"
	"sync"

	"github.com/coredns/coredns/plugin"
	"github.com/miekg/dns"
)

// An update or a transfer must not pass one Corefile's rules and then meet another's data. Our own
// servers see to that in ServeDNS. The servers for HTTPS, QUIC and gRPC are CoreDNS's, and go on
// with the old Corefile's plugins for as long as a slow client keeps them from stopping.

// usesLiveZone is true of an update and a transfer. A query reads the data that its own Corefile had last.
func usesLiveZone(r *dns.Msg) bool {
	isTransfer := len(r.Question) > 0 && (r.Question[0].Qtype == dns.TypeAXFR || r.Question[0].Qtype == dns.TypeIXFR)
	return isTransfer || r.Opcode == dns.OpcodeUpdate
}

// holdUpHandover keeps the running Corefile in force until decided is called, which may be done more than once.
func (g *generation) holdUpHandover() (decided func()) {
	g.lineage.deciding.RLock()
	return sync.OnceFunc(g.lineage.deciding.RUnlock)
}

// refuseOnceReplaced is the Interceptor for blocks that have one of CoreDNS's own servers.
func (g *generation) refuseOnceReplaced(
	ctx context.Context, w dns.ResponseWriter, r *dns.Msg, next plugin.Handler,
) (int, error) {
	if !usesLiveZone(r) || clientOf(ctx) != nil {
		return next.ServeDNS(ctx, w, r)
	}
	decided := g.holdUpHandover()
	defer decided()
	if g.replaced.Load() != nil {
		return dns.RcodeRefused, nil
	}
	return next.ServeDNS(ctx, decidingWriter{w, decided}, r)
}

// A decidingWriter calls decided before each write, so that no reload waits for a client.
type decidingWriter struct {
	dns.ResponseWriter
	decided func()
}

// Write implements dns.ResponseWriter.
func (w decidingWriter) Write(wire []byte) (int, error) {
	w.decided()
	return w.ResponseWriter.Write(wire)
}

// WriteMsg implements dns.ResponseWriter.
func (w decidingWriter) WriteMsg(reply *dns.Msg) error {
	w.decided()
	return w.ResponseWriter.WriteMsg(reply)
}

// LetReloadPass ends a transfer's hold on reloads before its reply begins. The caller must then
// find out by itself whether one has come.
func LetReloadPass(ctx context.Context) {
	if c := clientOf(ctx); c != nil {
		c.decided()
	}
}
