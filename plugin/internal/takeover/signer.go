package takeover

import (
	"context"
	"crypto/tls"
	"encoding/base64"
	"encoding/hex"
	"errors"

	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/plugin"
	"github.com/coredns/coredns/request"
	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/dnswire"
)

// CoreDNS's servers for HTTPS, QUIC and gRPC verify a request's TSIG record, but they pack a reply without
// signing it. So the reply is signed at the head of the chain, where no plugin can change it any more.

// signingKey marks the context of a request whose reply will be signed. A plugin that asks the server on
// that request's behalf passes the mark on.
type signingKey struct{}

// signOnStockServers is the outermost Interceptor of blocks that have one of CoreDNS's own servers.
func signOnStockServers(ctx context.Context, w dns.ResponseWriter, r *dns.Msg, next plugin.Handler) (int, error) {
	if r.IsTsig() == nil || clientOf(ctx) != nil || ctx.Value(signingKey{}) != nil {
		return next.ServeDNS(ctx, w, r)
	}
	signature := verifiedSignature(ctx, w, r.IsTsig())
	if signature == nil {
		return next.ServeDNS(ctx, w, r)
	}
	signer := &messageSigner{ResponseWriter: w, request: r, signature: signature}
	rcode, err := next.ServeDNS(context.WithValue(ctx, signingKey{}, true), signer, r)
	if plugin.ClientWrite(rcode) {
		return rcode, err
	}
	// CoreDNS would write this reply itself, past all interceptors.
	_ = signer.WriteMsg(new(dns.Msg).SetRcode(r, rcode)) // It fails only if the client is gone.
	return dns.RcodeSuccess, err
}

// verifiedSignature returns nil unless CoreDNS has found that the client knows the secret.
func verifiedSignature(ctx context.Context, w dns.ResponseWriter, record *dns.TSIG) *signature {
	server, ok := ctx.Value(dnsserver.Key{}).(*dnsserver.Server)
	s := &signature{request: *record, status: w.TsigStatus()}
	if !ok || !s.canSign() || dnswire.TSIGHash(s.algorithm()) == nil {
		return nil
	}
	var secretErr, macErr error
	s.secret, secretErr = base64.StdEncoding.DecodeString(server.TsigSecret[record.Hdr.Name])
	s.lastMAC, macErr = hex.DecodeString(record.MAC)
	if errors.Join(secretErr, macErr) != nil || len(s.secret) == 0 {
		return nil
	}
	return s
}

// A messageSigner signs a reply that its server will pack once more. That gives the same octets again.
type messageSigner struct {
	dns.ResponseWriter
	request   *dns.Msg
	signature *signature
}

// WriteMsg implements dns.ResponseWriter.
func (w *messageSigner) WriteMsg(original *dns.Msg) error {
	if record := original.IsTsig(); record != nil && record.Error == dns.RcodeBadKey {
		return w.ResponseWriter.WriteMsg(original) // The key is another block's (RFC 8945 §5.3.2).
	}
	reply := original.Copy()
	reply.Extra = recordsWhere(reply.Extra, func(rrtype uint16) bool { return rrtype != dns.TypeTSIG })
	// CoreDNS's own writer may do these two things, and must find them done.
	state := request.Request{W: w, Req: w.request}
	state.SizeAndDo(reply)
	reply.Compress = true

	wire, err := reply.Pack()
	if err != nil {
		return err
	}
	reply.Extra = append(reply.Extra, w.signature.recordFor(wire))
	return w.ResponseWriter.WriteMsg(reply)
}

// Write implements dns.ResponseWriter.
func (w *messageSigner) Write(wire []byte) (int, error) {
	reply := new(dns.Msg)
	if err := reply.Unpack(wire); err != nil {
		return 0, err
	}
	return len(wire), w.WriteMsg(reply)
}

// ConnectionState implements dns.ConnectionStater.
func (w *messageSigner) ConnectionState() *tls.ConnectionState {
	return connectionStateOf(w.ResponseWriter)
}
